"""Defines `Stage`: the queries and SELECTs that one run of the rules serves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from dyadsql.compiler.environment import Environment
from dyadsql.rules import Query

if TYPE_CHECKING:
    from dyadsql.selects.planning import SelectPlan


class Stage(NamedTuple):
    environment: Environment
    queries: Sequence[Query]
    plans: Sequence[SelectPlan] = ()
    stored_as: str | None = None  # the table of its one SELECT, if that is a view which later rules read

    @property
    def all_queries(self) -> list[Query]:
        """The user's queries, and then those that the SELECTs need."""
        return [*self.queries, *(query for plan in self.plans for query in plan.queries)]
