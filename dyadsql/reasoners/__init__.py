"""The three routes that turn existential rules into Datalog, and the choice among them."""

from dyadsql.reasoners.routing import STRATEGIES, Route, Routing, Strategy

__all__ = ["STRATEGIES", "Route", "Routing", "Strategy"]
