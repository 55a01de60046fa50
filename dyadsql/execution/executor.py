"""Runs a plan's steps in order, and keeps track of which relations may be incomplete."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Protocol

from dyadsql.datalog.program import is_plain, summarises
from dyadsql.engines.base import Engine
from dyadsql.execution.loop import Loop
from dyadsql.execution.one_query import OneQuery
from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.execution.streams import try_streaming
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.plan import Derive, Fixpoint, Plan, Step, Values
from dyadsql.rules import Rule
from dyadsql.sql import build, statements
from dyadsql.sql.catalog import Table
from dyadsql.sql.rules import select_rule

TIMED_OUT = "the time ran out"
BUDGET_SECONDS = 20.0  # for all loops that may not end, if there is no timeout
BUDGET_ROWS_PER_SECOND = 20_000  # and a second more for this many rows of input
_MOST_TIMED_ALONE = 40


def budget(engine: Engine, input_rows: int) -> float:
    return BUDGET_SECONDS * engine.slowness + input_rows / BUDGET_ROWS_PER_SECOND


class Shortcuts(Protocol):
    def restore(self, step: Step) -> bool:
        """Says whether the step has no need to run."""

    def keep(self, step: Step, partial: Mapping[str, str]) -> None: ...


class Executor:
    """Every row that it stores is certain. `partial` has the relations that may lack some, each with the reason."""

    def __init__(
        self,
        relations: Relations,
        timeout: float | None,
        shortcuts: Shortcuts | None = None,
        start: Mapping[str, Table] | None = None,
    ) -> None:
        """`start` has rows that some relations are known to have, which their loops need not find again."""
        self._shortcuts, self._start = shortcuts, start or {}
        self._relations, self._engine, self._catalog = relations, relations.engine, relations.catalog
        self._deadline = self._engine.deadline
        self._grace = min(5.0, max(0.5, 0.2 * timeout)) if timeout else 0.0
        self.partial: dict[str, str] = {}

    def run(self, plan: Plan, input_rows: int) -> None:
        open_loops = sum(isinstance(step, Fixpoint) and bool(step.open_ended) for step in plan)
        share = budget(self._engine, input_rows) / max(1, open_loops)
        for step in plan:
            if self._deadline.left <= 0 and self._grace:
                # A little more time turns what was found into answers.
                self._deadline, self._grace = Deadline.after(self._grace), 0.0
            self._engine.deadline = self._deadline
            try:
                if self._shortcuts and self._shortcuts.restore(step):
                    continue
                if isinstance(step, Values):
                    rows = statements.packed_rows(self._catalog[step.relation], step.rows)
                    self._relations.sizes[step.relation] = self._engine.store(self._catalog[step.relation].name, rows)
                elif isinstance(step, Derive):
                    self._derive(step)
                else:
                    bounded = self._deadline.is_set or not step.open_ended
                    self._fixpoint(step, self._deadline if bounded else Deadline.after(share))
            except OutOfTime:
                self._lacks(step.definitions if isinstance(step, Fixpoint) else [step.relation], TIMED_OUT)
            if self._shortcuts:
                self._engine.deadline = Deadline()
                self._shortcuts.keep(step, self.partial)
        self._engine.deadline = Deadline()

    def _lacks(self, relations: Iterable[str], reason: str) -> None:
        for relation in relations:
            self.partial.setdefault(relation, reason)

    def _reason(self, rules: Iterable[Rule]) -> str | None:
        reads = (atom.predicate for rule in rules for atom in (*rule.body, *rule.negated))
        return (
            next((self.partial[relation] for relation in reads if relation in self.partial), None)
            if self.partial
            else None
        )

    def _is_sound(self, rule: Rule) -> bool:
        """That something was not found in an incomplete relation proves nothing."""
        optional = rule.body[-1:] if rule.predicate in self._catalog.schema.outer else ()
        return not any(atom.predicate in self.partial for atom in (*rule.negated, *optional))

    def _shortened(self, rule: Rule) -> Rule:
        """Without the negations of what is empty, which would still cost a join."""
        negated = tuple(atom for atom in rule.negated if self._relations.sizes.get(atom.predicate))
        return rule if negated == rule.negated else replace(rule, negated=negated)

    def _derive(self, step: Derive) -> None:
        relations, name = self._relations, self._catalog[step.relation].name
        if reason := self._reason(step.rules):
            self._lacks([step.relation], reason)
            if summarises(step.rules[0]):
                return
        rules = [self._shortened(rule) for rule in step.rules if self._is_sound(rule) and relations.can_fire(rule)]
        if not rules or (not reason and try_streaming(step, rules, relations)):
            return
        divisible = step.stored and step.distinct and is_plain(rules[0]) and 1 < len(rules) <= _MOST_TIMED_ALONE
        if relations.trace.by_rule and divisible:
            branches = [(rule, select_rule(rule, self._catalog)) for rule in rules]
            query, rules = statements.unseen(build.union_all(relations.separately(branches, name)), None, ()), []
        else:
            query = statements.derive(rules, self._catalog, step.distinct)
        if step.renames:
            source = rules[0].body[0].predicate
            self._catalog.redirect(step.relation, self._catalog[source].name, query)
            relations.sizes[step.relation] = relations.sizes[source]
            return
        if not step.stored:
            self._engine.view(name, query)
            relations.sizes[step.relation] = UNCOUNTED
            return
        if rules and rules[0].existentials:
            relations.sizes[step.relation] = relations.invent(name, query, rules)
        else:
            with self._engine.joining_as_written() if step.ordered else nullcontext():
                relations.sizes[step.relation] = relations.run(self._engine.storing(name, query), rules)
        relations.trace.found(relations.sizes[step.relation])

    def _fixpoint(self, step: Fixpoint, deadline: Deadline) -> None:
        if reason := self._reason(rule for rules in step.definitions.values() for rule in rules):
            self._lacks(step.definitions, reason)
        sound = {relation: list(filter(self._is_sound, rules)) for relation, rules in step.definitions.items()}
        step = replace(step, definitions={relation: rules for relation, rules in sound.items() if rules})
        if not step.definitions:
            return
        self._relations.trace.round = 0
        one_query = OneQuery(step, self._relations)
        self._engine.deadline = deadline
        one_query.store_what_it_reads()
        # A CTE that is cut short gives nothing, so some time is kept for a loop, which gives what it has.
        self._engine.deadline = deadline.share(0.5) if step.open_ended else deadline
        try:
            if one_query.is_possible and one_query.is_linear:
                one_query.run()
                return
            one_query.start_a_sum()
        except OutOfTime:
            if deadline.left <= 0:
                deadline, self._grace = Deadline.after(self._grace / 2), self._grace / 2
        self._engine.deadline = deadline
        for relation in step.definitions:
            if relation in self._start:
                self._relations.start_from(relation, self._start[relation])
        loop = Loop(step, self._relations)
        try:
            while loop.round():
                deadline.check()
                if one_query.should_take_over(loop.rounds, loop.last_rows):
                    one_query.run(resuming=True)
                    break
        except OutOfTime:
            cause = TIMED_OUT if self._deadline.is_set else "the budget ran out"
            self._lacks(loop.unfinished(), f"{cause}, and {step.open_ended}" if step.open_ended else cause)
        self._engine.deadline = Deadline()
        for relation, rules in step.definitions.items():
            if relation in self.partial and summarises(rules[0]):
                self._relations.clear(relation)  # its values are not final
