"""Runs a fixpoint as one recursive CTE: from its base rules, or from the rows that a loop has found so far.

The engine plans the joins of a CTE once, for all rounds. On large data their order is therefore fixed, so that each
round probes the tables with its new rows.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace

from dyadsql.datalog.aggregates import minds_repeats
from dyadsql.datalog.program import calls_in
from dyadsql.execution.fixpoint import tree_proofs
from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.plan import Fixpoint
from dyadsql.plan.fixpoints import probes_by_key
from dyadsql.plan.steps import rules_in
from dyadsql.rules import Rule
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.recursion import RecursiveQuery


class RecursiveCte:
    def __init__(self, step: Fixpoint, relations: Relations) -> None:
        self._step, self._relations, self._engine, self._tuning = step, relations, relations.engine, relations.tuning
        calls = {rule: len(calls_in(rule, step.definitions)) for rule in rules_in(step)}
        self._is_linear = max(calls.values()) <= 1
        self._fixed = {atom.predicate for rule in calls if calls[rule] for atom in rule.reads} - step.definitions.keys()

    def copy_sources(self) -> None:
        """Stores the sources that the recursive rules read, which would otherwise be scanned in every round."""
        for relation in self._fixed:
            self._relations.copy_source(relation)

    def _rows_read(self) -> int:
        return sum(map(self._relations.rows, (*self._fixed, *self._step.definitions)))

    def should_take_over(self, rounds: int, last_rows: int) -> bool:
        """Returns whether the rounds of a loop are so many and so small that to plan them is all their cost."""
        tuning = self._tuning
        enough = tuning.rounds_before_indexed_cte if probes_by_key(self._step.definitions) else tuning.rounds_before_cte
        is_small = last_rows <= max(1.0, tuning.small_round * self._rows_read())
        return rounds >= enough and is_small and not self._relations.trace.by_rule

    def _found_so_far(self, recursion: RecursiveQuery) -> list[Node]:
        """Returns the rows to resume from. A sum starts afresh, since each row that it has added is passed on again."""
        start: list[Node] = []
        for name, rules in self._step.definitions.items():
            if minds_repeats(rules[0]):
                start += recursion.start(name)
            elif self._relations.may_have_rows(name):
                start.append(recursion.stored(name))
        return start

    def _live(self) -> dict[str, list[Rule]]:
        inside = self._step.definitions

        def can_fire(rule: Rule) -> bool:
            return self._relations.can_fire(
                replace(rule, body=tuple(a for a in rule.body if a.predicate not in inside))
            )

        return {name: list(filter(can_fire, rules)) for name, rules in inside.items()}

    def _stored_start(self, recursion: RecursiveQuery, start: list[Node], rules: list[Rule]) -> tuple[Table, int]:
        """Stores the first rows, so that the engine plans their joins freely, and returns their table and count."""
        first = self._relations.catalog[rules[0].predicate].named(f"{recursion.name}__start")
        statement = self._engine.storing(first.name, build.union_all(start))
        return first, self._relations.run(statement, [r for r in rules if not calls_in(r, self._step.definitions)])

    def add_up_increments(self) -> None:
        """Takes a sum of its own totals as far as increments can. The loop then finds little or nothing to change."""
        relations, inside = self._relations, self._step.definitions
        ((name, rules),) = self._live().items()
        if self._rows_read() >= self._tuning.fixed_join_order_from_rows and {
            bool(calls_in(r, inside)) for r in rules
        } == {True, False}:
            recursion = RecursiveQuery({name: rules}, relations.catalog)
            first, _ = self._stored_start(recursion, recursion.start(), rules)
            statement = self._engine.storing(
                recursion.name, recursion.increments(build.everything(first.source("first")))
            )
            with self._engine.joining_as_written(probing=True):
                relations.record(name, relations.run(statement, rules, in_sql=True))
            relations.trace.found(relations.rows(name))

    def run(self, resuming: bool = False) -> None:
        """Runs the CTE. If it is `resuming`, it starts from the rows that a loop has found."""
        relations, inside, live = self._relations, self._step.definitions, self._live()
        rules = [rule for rules in live.values() for rule in rules]
        if not rules:
            return
        recursion = RecursiveQuery(live, relations.catalog)
        start = self._found_so_far(recursion) if resuming else recursion.start()
        if not start:
            return
        fix_order = self._rows_read() >= self._tuning.fixed_join_order_from_rows and (
            self._is_linear or probes_by_key(inside)
        )
        bases, may_repeat = [rule for rule in rules if not calls_in(rule, inside)], True
        may_be_trees = tree_proofs.may_pay(self._step, relations)
        if not resuming and (may_be_trees or (fix_order and any(len(rule.body) > 1 for rule in bases))):
            first, rows = self._stored_start(recursion, start, rules)
            start = [build.everything(build.table(first.name))]
            may_repeat = not (may_be_trees and tree_proofs.paths_differ(self._step, first, rows, relations))
        with self._engine.joining_as_written(probing=True) if fix_order else nullcontext():
            query = recursion.query(start, not self._is_linear, may_repeat)
            rows = relations.run(self._engine.storing(recursion.name, query), rules, in_sql=True)
        relations.trace.found(rows)
        for relation in inside:
            if recursion.is_shared:
                relations.catalog.redirect(
                    relation, recursion.name, recursion.slots.part(relation, build.table(recursion.name))
                )
            relations.record(relation, UNCOUNTED if recursion.is_shared and rows else rows)
