"""Builds the report of `check`: the classes that the rules are in, their complexity, and each query's route."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from dyadsql import plugin
from dyadsql.analysis.classes import CLASSES, Classification
from dyadsql.analysis.witness import Witness
from dyadsql.api.guard import guarded
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.ontologies.omissions import omitted
from dyadsql.datalog import Schema
from dyadsql.execution.outside_reasoner import choose_pair
from dyadsql.limits import Deadline
from dyadsql.normalise.problem import pose, with_any_data
from dyadsql.normalise.redundancy import drop_implied_atoms
from dyadsql.reasoners import Route, Routing
from dyadsql.rules import Query, Rule
from dyadsql.rules.terms import show

_ORDER = ("AC0", "NP", "PTIME", "PSPACE", "EXPTIME", "2EXPTIME")


class Report:
    """The result of `check`. The rules are in each of `classes`, and in Dyadic-C for each class C in `dyadic`."""

    def __init__(
        self,
        environment: Environment,
        queries: Sequence[Query],
        hg_rules: Sequence[Rule],
        reasoner: plugin.Reasoner | None,
    ) -> None:
        self._environment, self._queries, self._reasoner = environment, queries, reasoner
        rules = environment.bound.program.theory
        self._verdicts = Classification(rules)
        paired = Classification([rule for rule in rules if rule not in hg_rules]) if hg_rules else self._verdicts
        self._against = {name: self._verdicts.against(name) for name in CLASSES}
        self._against_dyadic = {
            name: witness and (not hg_rules or paired.against(name)) and self._verdicts.against_dyadic(name)
            for name, witness in self._against.items()
        }
        self.classes: set[str] = {name for name, witness in self._against.items() if not witness}
        self.dyadic: set[str] = {name for name, witness in self._against_dyadic.items() if not witness}
        if reasoner and (pair := choose_pair(environment.bound.program, hg_rules, reasoner)):
            self.dyadic.add(reasoner.name)
            self.classes.update([] if pair.hg else [reasoner.name])

    @property
    def witnesses(self) -> dict[str, str]:
        """The reason why the rules are not in a class, under its name; for its dyadic class, under `dyadic-NAME`."""
        named = {**self._against, **{f"dyadic-{name}": witness for name, witness in self._against_dyadic.items()}}
        return {name: str(witness) for name, witness in named.items() if witness}

    @cached_property
    @guarded()
    def _routing(self) -> tuple[dict[str, str], list[str]]:
        bound, queries = self._environment.bound, self._queries
        if self._reasoner:
            return {str(query.label): self._reasoner.name for query in queries}, []
        parts = bound.parts if bound.sources or bound.program.facts else with_any_data(bound.program, bound.arities)
        problem = pose(bound.program, queries, parts)
        deadline = Deadline.after(self._environment.timeout)
        rules = drop_implied_atoms(problem.rules)
        routing = Routing(
            rules, problem.equated, bound.program.rules, Schema(problem.arities), self._environment.strategy, deadline
        )
        routes = {str(query.label): routing.route_of(query.predicate) for query in queries}
        notes = [
            f"A run may not end, and is under a budget: {why}." for why in dict.fromkeys(problem.open_ended.values())
        ]
        notes += [
            f"A run will try, under a budget, to prove its answers complete for its data, and may not succeed: {why}."
            for why in dict.fromkeys(routing.open_ended.values())
        ]
        notes += [
            f"Some answers may be missing: {origin} is left out, as {reason}."
            for origin, reason, *_ in omitted(bound.program)
        ]
        if not self.dyadic and Route.REWRITING in routes.values():
            notes.append(
                "The rules are in no class, but their rewriting ends, so the answers on that route are complete (FUS)."
            )
        return {label: str(route) for label, route in routes.items()}, notes

    @property
    def routes(self) -> dict[str, str]:
        """The route that each query will take, by its label."""
        return dict(self._routing[0])

    @property
    def notes(self) -> list[str]:
        """Notes, as sentences, on whether runs end and whether their answers are complete."""
        return list(self._routing[1])

    def to_dict(self) -> dict[str, Any]:
        """Returns the whole report, as `dyadsql check --json` prints it."""
        bounds = [(CLASSES[name].data, CLASSES[name].combined) for name in self.classes & CLASSES.keys()]
        bounds += [(CLASSES[name].dyadic_data, CLASSES[name].dyadic_combined) for name in self.dyadic & CLASSES.keys()]
        data, combined = (min(column, key=_ORDER.index) for column in zip(*bounds)) if bounds else (None, None)
        invasion = self._verdicts.invasion
        return {
            "classes": sorted(self.classes),
            "dyadic": sorted(self.dyadic),
            "complexity": {"data": data, "combined": combined},
            "verdicts": {
                name: {
                    "class": _verdict(self._against[name], kind.data, kind.combined),
                    "dyadic": _verdict(self._against_dyadic[name], kind.dyadic_data, kind.dyadic_combined),
                }
                for name, kind in CLASSES.items()
            },
            "invents": [
                {
                    "rule": str(rule.origin),
                    "variables": list(map(show, rule.existentials)),
                    "for_each": list(map(show, rule.frontier)),
                    "atoms": [str(atom) for atom in rule.head if not set(rule.existentials).isdisjoint(atom.terms)],
                }
                for rule in invasion.rules
                if rule.existentials
            ],
            "routes": self.routes,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"Report(classes={sorted(self.classes)}, dyadic={sorted(self.dyadic)})"


def _verdict(witness: Witness | None, data: str, combined: str) -> dict[str, Any]:
    holds = witness is None or (False if witness.decided else None)
    against = witness and {"rule": str(witness.rule.origin), "reason": witness.reason}
    return {"holds": holds, "data": data, "combined": combined, "witness": against}
