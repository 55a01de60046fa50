"""Tightens the bounds on a chase that may not end, until they meet or the budget is spent."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.pipeline import Compilation, Reasoned, plan
from dyadsql.datalog import Datalog
from dyadsql.errors import counted
from dyadsql.execution.answers import Answer
from dyadsql.execution.cache.store import Cache
from dyadsql.execution.executor import TIMED_OUT, budget
from dyadsql.execution.relations import Overflow, Relations
from dyadsql.execution.run import Run
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.plan import Fixpoint
from dyadsql.reasoners import Route
from dyadsql.reasoners.bounds import Bounds
from dyadsql.rules import Query
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.tuning import Shortcut

# Each depth with a cycle. No cycle divides another, so a loop that one model has by accident is not in the next.
_ROUNDS = ((1, 1), (2, 2), (3, 3), (4, 5), (6, 7), (8, 11), (12, 13), *((2**n, 17) for n in range(4, 11)))
_SHARE_OF_A_MODEL = 0.5  # of the time that is left
_QUICK_ROUNDS, _QUICK_SHARE = 5, 0.2


class _Known(NamedTuple):
    """What is known of one relation: a run that has only certain rows, and the rows that may be missing from it."""

    below: Run | None = None
    undecided: Table | None = None
    size: int | None = None  # of the undecided rows

    @property
    def is_settled(self) -> bool:
        return self.size == 0


class Tightening:
    def __init__(self, reasoned: Reasoned, environment: Environment, cache: Cache | None, deadline: Deadline) -> None:
        self._reasoned, self._environment, self._engine, self._deadline = (
            reasoned,
            environment,
            environment.engine,
            deadline,
        )
        self._cache = cache or (Cache() if environment.tuning.allows(Shortcut.CACHE) else None)  # the rounds share much
        self._problem, routing = reasoned.typed.problem, reasoned.routing
        self._bounds = Bounds(reasoned.program, routing.open_ended.keys())
        self._reason = next(iter(routing.open_ended.values()))
        self._known = dict.fromkeys(self._problem.outputs, _Known())
        self._start: dict[str, Table] = {}  # what the last chase below has found
        # If one of these has a row, there is no model.
        self._fatal = [fault.predicate for fault in reasoned.typed.faults]
        self._fatal += [c.query.predicate for c in self._problem.checks if c.is_equality and routing.merging]

    def answers(self, queries: Sequence[Query]) -> list[Answer]:
        given = self._deadline
        deadline = given if given.is_set else Deadline.after(budget(self._engine, self._reasoned.size))
        try:
            self._tighten(_ROUNDS, deadline)
            cause = "no finite model that was tried settles them"
        except OutOfTime:
            cause = TIMED_OUT if given.is_set else "the budget ran out"
        return [self._answer(query, f"{cause}, and {self._reason}") for query in queries]

    def quick_answers(self, queries: Sequence[Query]) -> list[Answer] | None:
        """Returns the answers if the first rounds settle them all, and otherwise None."""
        seconds = min(self._deadline.left, budget(self._engine, 0)) * _QUICK_SHARE
        with suppress(OutOfTime):
            self._tighten(_ROUNDS[:_QUICK_ROUNDS], Deadline.after(seconds))
        is_settled = all(known.is_settled for known in self._known.values())
        return [self._answer(query, self._reason) for query in queries] if is_settled else None

    def _tighten(self, rounds: Sequence[tuple[int, int]], deadline: Deadline) -> None:
        for depth, cycle in rounds:
            if outputs := [name for name, known in self._known.items() if not known.is_settled]:
                self._round(list(dict.fromkeys([*outputs, *self._fatal])), depth, cycle, deadline)

    def first_plan(self) -> Compilation:
        """Returns the plan of the shallowest chase from below."""
        outputs = list(dict.fromkeys([*self._known, *self._fatal]))
        return self._plan(self._bounds.below(outputs, _ROUNDS[0][0]))

    def _plan(self, program: Datalog) -> Compilation:
        return plan(replace(self._reasoned, program=program), self._environment)

    def _run(self, program: Datalog, deadline: Deadline, grace: float | None = None) -> Run:
        with self._engine.within(deadline):
            return Run(self._plan(program), self._environment, self._cache, grace, self._start)

    def _round(self, outputs: list[str], depth: int, cycle: int, deadline: Deadline) -> None:
        """Runs the chase from below and then that from above, for the relations that are still unsettled."""
        bounds, is_first = self._bounds, depth == _ROUNDS[0][0]
        below = self._run(bounds.below(outputs, depth), deadline, self._environment.timeout if is_first else None)
        if below.incomplete and not is_first:
            raise OutOfTime
        has_ended = not below.incomplete and not below.relations.count(bounds.beyond)
        sound = [name for name in outputs if has_ended or not bounds.gates(name)]
        below.verify(sound)
        for name in sound:
            is_exact = has_ended or (not bounds.is_bounded(name) and name not in below.incomplete)
            is_yes = not below.relations.catalog.schema[name] and below.relations.count(name)
            self._known[name] = _Known(below, None, 0) if is_exact or is_yes else self._narrowed(name, below)
        if below.incomplete:
            raise OutOfTime
        if not all(self._known[name].is_settled for name in outputs):
            self._start = self._lasting(below) if self._cache else {}
            with suppress(Overflow, OutOfTime):
                self._compare(outputs, below, bounds.above(outputs, depth, cycle), deadline)
        deadline.check()

    def _lasting(self, below: Run) -> dict[str, Table]:
        """Returns the tables of its loops that later chases can start from."""
        looped = (name for step in below.compilation.plan if isinstance(step, Fixpoint) for name in step.definitions)
        relations = below.relations
        tables = {n: relations.catalog[n] for n in looped if relations.may_have_rows(n) and self._bounds.only_grows(n)}
        # Another run may number the empty cells of a source in another way.
        return {} if any(kind.unknown for table in tables.values() for kind in table.kinds) else tables

    def _compare(self, outputs: list[str], below: Run, program: Datalog, deadline: Deadline) -> None:
        above = self._run(program, deadline.share(_SHARE_OF_A_MODEL))
        if above.incomplete:
            return
        gates = {name: self._bounds.gates(name) for name in outputs}
        unmet = {gate for gate in set().union(*gates.values()) if self._differ(gate, below.relations, above.relations)}
        sound = [name for name in outputs if unmet.isdisjoint(gates[name])]
        below.verify(sound)
        is_model = not any(above.relations.count(name) for name in self._fatal)
        for name in sound:
            if not self._known[name].is_settled:
                self._known[name] = self._narrowed(name, below, above if is_model else None)

    def _differ(self, name: str, below: Relations, above: Relations) -> bool:
        if below.count(name) != above.count(name):
            return True
        extra = _compared(above.catalog[name], below.catalog[name], "ANTI", limit=1)
        return self._bounds.is_aggregate(name) and bool(self._engine.fetch(extra))

    def _narrowed(self, name: str, below: Run, above: Run | None = None) -> _Known:
        """Returns what is now known of a relation. Its undecided rows are in every model so far, and not below."""
        rows = self._known[name].undecided
        if above:
            if above.relations.count(name) == below.relations.count(name):
                return _Known(below, None, 0)
            model = above.relations.catalog[name]
            rows = replace(model, query=_compared(model, rows, "SEMI")) if rows else model
        if rows is None:
            return _Known(below)
        below.relations.ensure(name)
        left, query = self._engine.names.fresh("undecided"), _compared(rows, below.relations.catalog[name], "ANTI")
        return _Known(below, rows.named(left), self._engine.store(left, query))

    def _answer(self, query: Query, reason: str) -> Answer:
        known, route = self._known[query.predicate], self._reasoned.routing.route_of(query.predicate)
        gap = None if known.is_settled else reason
        if gap and known.size:
            gap = f"{counted(known.size, 'answer')} {'is' if known.size == 1 else 'are'} undecided, as {gap}"
        for name, rule in self._reasoned.typed.tests:
            if not self._known[name].is_settled:
                state = (
                    "is undecided: only folded models violate it" if self._known[name].size else "could not be checked"
                )
                gap = gap or f"{rule.cite()} {state}: {reason}"
        name = PROVED if route == Route.OPEN_CHASE and not gap else str(route)
        if known.below is None:
            return Answer.nothing(query, self._engine, name, gap)
        answer = known.below.answer(query, name, gap)
        if known.size is None or not answer.gap:
            return answer
        rest = (
            replace(answer, table=known.undecided, size=known.size, gap=None) if known.undecided else answer.emptied()
        )
        return replace(answer, undecided=rest)


PROVED = "bounds, proved complete for this data"


def _compared(one: Table, other: Table, kind: str, limit: int | None = None) -> Node:
    same = [test for pair in zip(one.values("one"), other.values("other")) for test in values.same(*pair)]
    return build.everything(one.source("one"), joins=[build.join(other.source("other"), same, kind)], limit=limit)
