"""One run of a plan: has the `Executor` fill its relations, checks for failures and violations, and gives answers."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.pipeline import Compilation
from dyadsql.errors import ViolationError, ViolationWarning, counted
from dyadsql.execution.answers import Answer, show_value
from dyadsql.execution.cache.lookup import Lookup
from dyadsql.execution.cache.store import Cache
from dyadsql.execution.executor import Executor
from dyadsql.execution.fault_messages import first_fault
from dyadsql.execution.relations import Relations
from dyadsql.normalise.problem import Check
from dyadsql.rules import Query
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.tuning import Shortcut

_SAMPLE_ROWS = 5


class Run:
    def __init__(
        self,
        compilation: Compilation,
        environment: Environment,
        cache: Cache | None,
        timeout: float | None,
        start: Mapping[str, Table] | None = None,
    ) -> None:
        """With a `timeout`, a little more time is taken after the deadline, to turn what was found into answers."""
        program, engine, trace = compilation.program, environment.engine, environment.trace
        self.compilation, self._enforces = compilation, environment.enforces
        self._warned = dict(environment.bound.program.warned)
        self.relations = Relations(
            engine, Catalog(program.schema.copy(), compilation.kinds, engine.names), trace, environment.tuning
        )
        may_update = bool(environment.bound.edits) and environment.tuning.allows(Shortcut.INCREMENTAL_UPDATE)
        # An update that is given up would abort a user's transaction.
        may_update = may_update and program.size >= environment.tuning.update_from_rows and not engine.in_transaction()
        lookup = Lookup(cache, self.relations, may_update) if cache else None
        with trace.during("read"):
            read = {*program.outputs, *program.read}
            for name, given in compilation.inputs.items():
                if name in read:
                    (lookup or self.relations).expose(name, given, program.inputs[name].rows)
        with trace.during("run"):
            executor = Executor(self.relations, timeout, lookup, start)
            executor.run(compilation.plan, program.size)
        self.incomplete: Mapping[str, str] = executor.incomplete
        self.timings = executor.timings

    def verify(self, among: Collection[str] | None = None) -> None:
        """Raises the first violation or failure, of all or of some relations."""
        typed = self.compilation.typed
        faults = [fault for fault in typed.faults if among is None or fault.predicate in among]
        fault = first_fault(faults, self.compilation, self.relations)
        for check in (own for own in typed.problem.checks if self._enforces and not own.is_supposed):
            is_found = self.relations.may_have_rows(check.query.predicate) and (
                among is None or check.query.predicate in among
            )
            # A fault leaves rows out, and so could make a negation or an aggregate look violated.
            if is_found and not (fault and typed.rests_on_faults(check)):
                violation = _violation(check, self.answer(check.query, "", None))
                if violation and violation.label in self._warned:
                    warnings.warn(ViolationWarning(violation.message), stacklevel=2)
                elif violation:
                    raise violation
        if fault:
            raise fault

    def gap(self, query: Query) -> str | None:
        """Returns why answers may be missing. If a constraint is violated after all, everything follows."""
        unchecked = (
            f"{rule.cite()} could not be checked: {self.incomplete[relation]}"
            for relation, rule in self.compilation.typed.tests
            if relation in self.incomplete
        )
        return self.incomplete.get(query.predicate) or next(unchecked, None)

    def answer(self, query: Query, route: str, gap: str | None) -> Answer:
        size = self.relations.rows(query.predicate) or self.relations.count(query.predicate)
        table = self.relations.catalog[query.predicate]
        kinds = self.compilation.typed.kinds.get(query.predicate) or table.kinds
        gap = gap if query.columns or not size else None
        return Answer(query, self.relations.engine, table, kinds, size, route, gap, run=self)


def _violation(check: Check, answer: Answer) -> ViolationError | None:
    rule, columns = check.query.rule, check.query.columns
    if not (rows := answer.rows(limit=_SAMPLE_ROWS * 2)):
        return None
    shown = [["unknown" if value is None else show_value(value) for value in row] for row in rows]
    count = answer.count()
    if check.is_equality:
        pairs = {frozenset(pair): (row, f"{pair[0]} = {pair[1]}") for row, pair in zip(rows[::-1], shown[::-1])}
        rows, lines = (list(part)[::-1] for part in zip(*pairs.values()))
        count, what, problem = max(1, count // 2), "key", "it equates different constants"
    else:
        lines = [", ".join(f"{column} = {value}" for column, value in zip(columns, row)) for row in shown if row]
        what, problem = "constraint", f"its body has {counted(count, 'match', 'matches') if columns else 'a match'}"
    lines = [*lines[:_SAMPLE_ROWS], *([f"and {count - _SAMPLE_ROWS:,} more"] if count > _SAMPLE_ROWS else [])]
    message = "\n  ".join([f"{rule.cite().replace('rule', what, 1)} is violated: {problem}", *lines])
    return ViolationError(message, rule.label or str(rule.origin), columns, rows[:_SAMPLE_ROWS])
