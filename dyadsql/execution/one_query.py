"""Hands a fixpoint to the engine as one recursive query, where that beats a loop of statements.

A linear recursion always goes there. Any other starts in the loop, whose joins are planned anew for each round, and is
handed over once its rounds are many and small: then planning them, and scanning what stays, is all their cost.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace

from dyadsql.datalog.program import calls_in
from dyadsql.datalog.sums import adds_increments, adds_matches
from dyadsql.execution import trees
from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.plan import Fixpoint
from dyadsql.rules import Rule
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.recursion import Recursion, fits_one_query, probes_by_key

_FIX_ORDER_FROM_ROWS = 10_000  # below this, no order of joins is slow
_ROUNDS_IF_INDEXED, _ROUNDS_OTHERWISE = 5, 100
_SMALL_ROUND = 0.01  # of the rows that the recursion reads


class OneQuery:
    def __init__(self, step: Fixpoint, relations: Relations) -> None:
        self._step, self._relations, self._engine = step, relations, relations.engine
        inside, rules = step.definitions, [rule for rules in step.definitions.values() for rule in rules]
        calls = [len(calls_in(rule, inside)) for rule in rules]
        self._adds_up = adds_matches(inside, relations.catalog.kinds)
        self.is_linear = max(calls) <= 1
        self.is_possible = (
            self._engine.dialect.recursive_ctes
            and not (step.equated or step.waiting)
            and (self._adds_up or fits_one_query(inside, relations.catalog))
        )
        self._fixed = {
            a.predicate for rule, n in zip(rules, calls) if n for a in (*rule.body, *rule.negated)
        } - inside.keys()

    def store_what_it_reads(self) -> None:
        """A view would be worked out again in every round."""
        for relation in self._fixed:
            self._relations.store_view(relation)

    def _rows_read(self) -> int:
        return sum(
            max(0, self._relations.sizes.get(relation, 0)) for relation in (*self._fixed, *self._step.definitions)
        )

    def should_take_over(self, rounds: int, last_rows: int) -> bool:
        if not self.is_possible or self.is_linear or self._step.open_ended or self._relations.trace.by_rule:
            return False
        patience = _ROUNDS_IF_INDEXED if probes_by_key(self._step.definitions) else _ROUNDS_OTHERWISE
        return rounds >= patience and last_rows <= max(1.0, _SMALL_ROUND * self._rows_read())

    def _found_so_far(self, recursion: Recursion) -> list[Node]:
        """A sum starts afresh, since each row that it has counted will be passed on once more."""
        start: list[Node] = []
        for name, rules in self._step.definitions.items():
            if self._adds_up and rules[0].aggregates:
                start += recursion.start(name)
            elif self._relations.sizes.get(name):
                start.append(recursion.stored(name))
        return start

    def _live(self) -> dict[str, list[Rule]]:
        inside = self._step.definitions

        def can_fire(rule: Rule) -> bool:
            return self._relations.can_fire(
                replace(rule, body=tuple(a for a in rule.body if a.predicate not in inside))
            )

        return {name: list(filter(can_fire, rules)) for name, rules in inside.items()}

    def _stored_start(self, recursion: Recursion, start: list[Node], rules: list[Rule]) -> tuple[Table, int]:
        """The first rows are found once, so the engine had better plan their joins."""
        first = self._relations.catalog[rules[0].predicate].named(f"{recursion.name}__start")
        statement = self._engine.storing(first.name, build.union_all(start))
        return first, self._relations.run(statement, [r for r in rules if not calls_in(r, self._step.definitions)])

    def start_a_sum(self) -> None:
        """Takes a sum of its own totals as far as increments can. The loop then finds little or nothing to change."""
        relations, inside = self._relations, self._step.definitions
        if not (self._engine.dialect.recursive_ctes and adds_increments(inside, relations.catalog.kinds)):
            return
        ((name, rules),) = self._live().items()
        if self._rows_read() >= _FIX_ORDER_FROM_ROWS and {bool(calls_in(r, inside)) for r in rules} == {True, False}:
            recursion = Recursion({name: rules}, relations.catalog)
            first, _ = self._stored_start(recursion, recursion.start(), rules)
            statement = self._engine.storing(
                recursion.name, recursion.increments(build.everything(first.source("first")))
            )
            with self._engine.joining_as_written(probing=True):
                relations.sizes[name] = relations.run(statement, rules, in_sql=True)
            relations.trace.found(relations.sizes[name])

    def run(self, resuming: bool = False) -> None:
        """If it is `resuming`, it starts from the rows that a loop has found."""
        relations, inside, live = self._relations, self._step.definitions, self._live()
        rules = [rule for rules in live.values() for rule in rules]
        if not rules:
            return
        recursion = Recursion(live, relations.catalog)
        start = self._found_so_far(recursion) if resuming else recursion.start()
        if not start:
            return
        fix_order = self._rows_read() >= _FIX_ORDER_FROM_ROWS and (self.is_linear or probes_by_key(inside))
        bases, may_repeat = [rule for rule in rules if not calls_in(rule, inside)], True
        walk = self._step.walk if self._step.walk and trees.may_pay(self._step.walk, relations) else None
        if not resuming and (walk or (fix_order and any(len(rule.body) > 1 for rule in bases))):
            first, rows = self._stored_start(recursion, start, rules)
            start = [build.everything(build.table(first.name))]
            may_repeat = not (walk and trees.paths_differ(walk, first, rows, relations))
        with self._engine.joining_as_written(probing=True) if fix_order else nullcontext():
            query = recursion.query(start, not self.is_linear, may_repeat)
            rows = relations.run(self._engine.storing(recursion.name, query), rules, in_sql=True)
        relations.trace.found(rows)
        for relation in inside:
            if recursion.is_shared:
                relations.catalog.redirect(
                    relation, recursion.name, recursion.slots.part(relation, build.table(recursion.name))
                )
            relations.sizes[relation] = UNCOUNTED if recursion.is_shared and rows else rows
