"""Runs the steps of a plan in order, and keeps track of which relations may be incomplete."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple, Protocol

from dyadsql.datalog.aggregates import summarises
from dyadsql.datalog.program import is_plain
from dyadsql.engines.base import Engine
from dyadsql.execution.fixpoint.recursive_cte import RecursiveCte
from dyadsql.execution.fixpoint.semi_naive import Loop
from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.execution.streaming import try_streaming
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.plan import Derive, Fixpoint, Method, Plan, Step, Storage, Values
from dyadsql.plan.steps import rules_in
from dyadsql.rules import Rule
from dyadsql.sql import build, statements
from dyadsql.sql.catalog import Table
from dyadsql.sql.rules import select_rule

TIMED_OUT = "the time ran out"
BUDGET_SECONDS = 20.0  # for all loops that may not end, if there is no timeout
BUDGET_ROWS_PER_SECOND = 20_000  # and a second more for this many rows of input
_MOST_TIMED_ALONE = 40


def budget(engine: Engine, input_rows: int) -> float:
    """Returns the seconds that a run without a timeout gives to the work that may not end."""
    return BUDGET_SECONDS * engine.slowness + input_rows / BUDGET_ROWS_PER_SECOND


class StepCache(Protocol):
    def restore(self, step: Step) -> bool:
        """Fills the relations of a step from the cache if it can, and returns whether it did."""

    def save(self, step: Step, incomplete: Mapping[str, str]) -> None: ...


class Timing(NamedTuple):
    step: Step
    seconds: float
    rounds: int  # of a loop of statements


class Executor:
    """Every row that it stores is certain. `incomplete` has the relations that may lack some, each with the reason."""

    def __init__(
        self,
        relations: Relations,
        timeout: float | None,
        cache: StepCache | None = None,
        start: Mapping[str, Table] | None = None,
    ) -> None:
        """`start` has rows that some relations are known to have, which their loops need not find again."""
        self._cache, self._start = cache, start or {}
        self._relations, self._engine, self._catalog = relations, relations.engine, relations.catalog
        self._deadline = self._engine.deadline
        self._grace = min(5.0, max(0.5, 0.2 * timeout)) if timeout else 0.0
        self.incomplete: dict[str, str] = {}
        self.timings: list[Timing] = []

    def run(self, plan: Plan, input_rows: int) -> None:
        open_loops = sum(isinstance(step, Fixpoint) and bool(step.open_ended) for step in plan)
        share = budget(self._engine, input_rows) / max(1, open_loops)
        for step in plan:
            if self._deadline.left <= 0 and self._grace:
                # A little more time turns what was found into answers.
                self._deadline, self._grace = Deadline.after(self._grace), 0.0
            started, rounds = time.perf_counter(), 0
            try:
                with self._engine.within(self._deadline):
                    if self._cache and self._cache.restore(step):
                        continue
                    rounds = self._run_step(step, share)
            except OutOfTime:
                self._mark_incomplete(step.definitions, TIMED_OUT)
            self.timings.append(Timing(step, time.perf_counter() - started, rounds))
            if self._cache:
                with self._engine.within(Deadline()):
                    self._cache.save(step, self.incomplete)

    def _run_step(self, step: Step, budget_seconds: float) -> int:
        """Runs one step, and returns how many rounds of statements it took."""
        reads = (atom.predicate for rule in rules_in(step) for atom in rule.reads) if self.incomplete else ()
        if reason := next((self.incomplete[name] for name in reads if name in self.incomplete), None):
            self._mark_incomplete(step.definitions, reason)
        if isinstance(step, Fixpoint):
            is_bounded = self._deadline.is_set or not step.open_ended
            return self._fixpoint(step, self._deadline if is_bounded else Deadline.after(budget_seconds))
        if isinstance(step, Values):
            self._relations.store(step.relation, statements.packed_rows(self._catalog[step.relation], step.rows))
        elif not reason:
            self._derive(step)
        elif not summarises(step.rules[0]):
            self._derive(replace(step, stream=None))
        return 0

    def _mark_incomplete(self, relations: Iterable[str], reason: str) -> None:
        for relation in relations:
            self.incomplete.setdefault(relation, reason)

    def _is_sound(self, rule: Rule) -> bool:
        """Returns whether a rule gives only certain rows. Absence from an incomplete relation proves nothing."""
        return not any(atom and atom.predicate in self.incomplete for atom in (*rule.negated, rule.optional))

    def _without_empty_negations(self, rule: Rule) -> Rule:
        negated = tuple(atom for atom in rule.negated if self._relations.may_have_rows(atom.predicate))
        return rule if negated == rule.negated else replace(rule, negated=negated)

    def _derive(self, step: Derive) -> None:
        relations, name = self._relations, self._catalog[step.relation].name
        rules = [self._without_empty_negations(r) for r in step.rules if self._is_sound(r) and relations.can_fire(r)]
        if not rules or try_streaming(step, rules, relations):
            return
        is_divisible = step.storage == Storage.TABLE and step.distinct and is_plain(rules[0])
        if relations.trace.by_rule and is_divisible and 1 < len(rules) <= _MOST_TIMED_ALONE:
            branches = [(rule, select_rule(rule, self._catalog)) for rule in rules]
            query, rules = statements.unseen(build.union_all(relations.separately(branches, name)), None, ()), []
        else:
            query = statements.derive(rules, self._catalog, step.distinct)
        if step.storage == Storage.ALIAS:
            original = rules[0].body[0].predicate
            self._catalog.redirect(step.relation, self._catalog[original].name, query)
            relations.record(step.relation, relations.size(original))
        elif step.storage == Storage.VIEW:
            self._engine.view(name, query)
            relations.record(step.relation, UNCOUNTED)
        else:
            with self._engine.joining_as_written() if step.relation in self._catalog.schema.ordered else nullcontext():
                invents = rules and rules[0].existentials
                rows = (
                    relations.invent(name, query, rules)
                    if invents
                    else relations.run(self._engine.storing(name, query), rules)
                )
            relations.record(step.relation, rows)
            relations.trace.found(rows)

    def _fixpoint(self, step: Fixpoint, deadline: Deadline) -> int:
        sound = {relation: list(filter(self._is_sound, rules)) for relation, rules in step.definitions.items()}
        step = replace(step, definitions={relation: rules for relation, rules in sound.items() if rules})
        if not step.definitions:
            return 0
        self._relations.trace.round = 0
        cte = RecursiveCte(step, self._relations)
        with self._engine.within(deadline):
            cte.copy_sources()
        try:
            # A CTE that is cut short gives nothing, so some time is kept for a loop, which gives what it has.
            with self._engine.within(deadline.share(0.5) if step.open_ended else deadline):
                if step.method == Method.RECURSIVE_CTE:
                    cte.run()
                    return 0
                if step.method == Method.INCREMENTS_THEN_LOOP:
                    cte.add_up_increments()
        except OutOfTime:
            if deadline.left <= 0:
                deadline, self._grace = Deadline.after(self._grace / 2), self._grace / 2
        with self._engine.within(deadline):
            rounds = self._loop(step, cte)
        with self._engine.within(Deadline()):
            for relation, rules in step.definitions.items():
                if relation in self.incomplete and summarises(rules[0]):
                    self._relations.clear(relation)  # its values are not final
        return rounds

    def _loop(self, step: Fixpoint, cte: RecursiveCte) -> int:
        for relation in step.definitions:
            if relation in self._start:
                self._relations.start_from(relation, self._start[relation])
        loop = Loop(step, self._relations)
        try:
            while loop.round():
                self._engine.deadline.check()
                if step.method == Method.LOOP_THEN_CTE and cte.should_take_over(loop.rounds, loop.last_rows):
                    cte.run(resuming=True)
                    break
        except OutOfTime:
            cause = TIMED_OUT if self._deadline.is_set else "the budget ran out"
            self._mark_incomplete(loop.unfinished(), f"{cause}, and {step.open_ended}" if step.open_ended else cause)
        return loop.rounds
