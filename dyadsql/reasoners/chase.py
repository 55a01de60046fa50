"""Route 2: the Skolem chase.

Each existential rule has a null table, from the values of its frontier to the nulls that it invented for them. So a
null is an exact identity, and no rule fires twice for one frontier.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dyadsql.analysis.invasion import Invasion
from dyadsql.datalog import Schema
from dyadsql.rules import Atom, Call, Helper, Role, Rule, variables_of
from dyadsql.rules.own import Own


class Chase:
    def __init__(self, invasion: Invasion, schema: Schema) -> None:
        self._invasion, self._schema = invasion, schema
        self._chased: set[Rule] = set()
        self.rules: list[Rule] = []
        self.complete: set[str] = set()  # the predicates that have all their rules here

    def add(self, main: Iterable[Rule]) -> None:
        for rule in main:
            if rule not in self._chased:
                self._chased.add(rule)
                self.rules += skolemise(rule, self._schema)

    def answer(self, query: Rule) -> Rule:
        """Returns `query` restricted to answers without nulls. The rules that it depends on must have been added."""
        wanted = (v for v in query.positions if v in query.frontier or v in query.ground)
        risky = (v for v in wanted if self._invasion.kinds_at(query.positions[v]) > 1)
        return replace(query, conditions=(*(Call(Own.IS_CONSTANT, (v,)) for v in risky), *query.conditions))


def skolemise(rule: Rule, schema: Schema) -> list[Rule]:
    """Returns the rule that fills the null table, if there is one, and a rule for each head atom."""
    if not rule.existentials:
        return [replace(rule, head=(atom,)) for atom in rule.head]
    columns = (*(v for v in variables_of(rule.head) if v not in rule.existentials), *rule.existentials)
    nulls = Atom(Helper(rule.predicate, Role.NULLS, len(schema)), columns)
    schema[nulls.predicate] = len(columns)
    return [replace(rule, head=(nulls,)), *(Rule((atom,), (nulls,), origin=rule.origin) for atom in rule.head)]
