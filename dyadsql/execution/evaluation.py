"""Runs compiled queries, checks the constraints, and keeps nothing but the answers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from dyadsql.compiler.compilation import Compilation, Context, compile_queries
from dyadsql.datalog import Schema
from dyadsql.errors import ExecutionError, ViolationError, counted
from dyadsql.execution.answers import Answer, show_value
from dyadsql.execution.executor import TIMED_OUT, Executor
from dyadsql.execution.faults import first_fault
from dyadsql.execution.relations import Overflow, Relations
from dyadsql.kinds.flow import Kinds
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.normalise.problem import Check, Problem
from dyadsql.rules import Query
from dyadsql.sql.catalog import Catalog

_SAMPLE_ROWS = 5


@contextmanager
def scratch(context: Context, deadline: Deadline) -> Iterator[set[str]]:
    """At the end, drops all that was made except the tables whose names are put in the set."""
    engine = context.engine
    before, kept = engine.objects(), set[str]()
    engine.deadline = deadline
    try:
        yield kept
    finally:
        engine.deadline = Deadline()
        for name in engine.objects() - before - kept - context.loader.tables:
            engine.drop(name)


def evaluate(queries: Sequence[Query], context: Context) -> list[Answer]:
    deadline = Deadline.after(context.timeout)
    try:
        # A statement that fails would abort a user's transaction, so there no bet is made.
        if not context.engine.in_transaction():
            with suppress(Overflow):
                return _evaluate(queries, context, deadline, careful=False)
        return _evaluate(queries, context, deadline, careful=True)
    except Overflow:
        if queries and context.bound.program.constraints:  # a violation is often the cause, and says more
            with suppress(ExecutionError):
                _evaluate([], context, deadline, careful=True)
        raise


def _evaluate(queries: Sequence[Query], context: Context, deadline: Deadline, careful: bool) -> list[Answer]:
    with scratch(context, deadline) as kept:
        try:
            compilation = compile_queries(queries, context, careful)
            catalog = Catalog(compilation.program.schema, compilation.kinds, context.engine.names)
            relations = Relations(context.engine, catalog, context.trace)
            gaps = execute(compilation, relations, context.timeout)
            kinds, routes = compilation.typed.kinds, [str(compilation.routing.route_of(q.predicate)) for q in queries]
        except OutOfTime:
            context.engine.deadline, problem = Deadline(), Problem(queries)
            relations = Relations(
                context.engine, Catalog(Schema(problem.arities), {}, context.engine.names), context.trace
            )
            gaps, kinds, routes = dict.fromkeys(problem.outputs, TIMED_OUT), {}, ["none"] * len(queries)
        answers = [answer_of(q, relations, kinds, route, gaps.get(q.predicate)) for q, route in zip(queries, routes)]
        kept.update(answer.table.name for answer in answers)
        return answers


def execute(compilation: Compilation, relations: Relations, timeout: float | None) -> Mapping[str, str]:
    """Fills the relations, and says why some may be incomplete."""
    program, problem = compilation.program, compilation.typed.problem
    with relations.trace.during("read"):
        read = {*program.outputs, *(atom.predicate for rule in program.rules for atom in (*rule.body, *rule.negated))}
        for name, given in compilation.inputs.items():
            if name in read:
                relations.expose(name, given, program.inputs[name].rows)
    with relations.trace.during("run"):
        executor = Executor(relations, timeout)
        executor.run(compilation.plan, program.size)
        gaps = executor.partial
        fault = first_fault(compilation, relations)
        for check in problem.checks:
            # A fault leaves rows out, and so could make a negation or an aggregate look violated.
            if relations.sizes.get(check.query.predicate) and not (fault and compilation.typed.rests_on_faults(check)):
                _raise_if_violated(check, answer_of(check.query, relations, compilation.typed.kinds, "", None))
        if fault:
            raise fault
    unchecked = [(c.query.predicate, c.query.rule) for c in problem.checks]
    for relation, rule in (*unchecked, *((fault.predicate, fault.rule) for fault in compilation.typed.faults)):
        if gap := gaps.get(relation):  # if it is violated after all, everything follows
            gaps = dict.fromkeys(problem.outputs, f"{rule.cite()} could not be checked: {gap}") | gaps
    return gaps


def answer_of(query: Query, relations: Relations, meant: Kinds, route: str, gap: str | None) -> Answer:
    size, table = relations.count(query.predicate), relations.catalog[query.predicate]
    kinds = meant.get(query.predicate) or table.kinds
    return Answer(query, relations.engine, table, kinds, size, route, gap if size == 0 or query.columns else None)


def _raise_if_violated(check: Check, answer: Answer) -> None:
    rule, columns = check.query.rule, check.query.columns
    if not (rows := answer.rows(limit=_SAMPLE_ROWS * 2)):
        return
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
    raise ViolationError(message, rule.label or str(rule.origin), columns, rows[:_SAMPLE_ROWS])
