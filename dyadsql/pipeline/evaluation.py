"""Runs a compiled problem, checks its constraints, and keeps nothing but the answers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dyadsql.engines.executor import TIMED_OUT, Executor
from dyadsql.engines.relations import Relations
from dyadsql.errors import ExecutionError, ViolationError
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.pipeline.answers import Answer
from dyadsql.pipeline.compilation import Compilation, Context, compile_problem
from dyadsql.pipeline.exposure import expose
from dyadsql.pipeline.problem import Check, Problem, pose
from dyadsql.pipeline.settling import Entangled
from dyadsql.rules import Query
from dyadsql.sql import build
from dyadsql.sql.catalog import Catalog
from dyadsql.values import Domains

_SAMPLE_ROWS = 5


@contextmanager
def scratch(context: Context) -> Iterator[set[str]]:
    """Starts the clock. At the end, drops all that was made except the tables whose names are put in the set."""
    engine = context.engine
    before, kept = engine.objects(), set[str]()
    engine.deadline = Deadline.after(context.timeout)
    try:
        yield kept
    finally:
        engine.deadline = Deadline()
        for name in engine.objects() - before - kept - context.loader.tables:
            engine.drop(name)


def evaluate(queries: Sequence[Query], context: Context) -> list[Answer]:
    deadline = Deadline.after(context.timeout)
    try:
        return _evaluate_together(queries, context)
    except ExecutionError:
        if queries and context.bound.program.constraints:  # a violation is often the cause, and says more
            with suppress(ExecutionError):
                _evaluate_together([], context)
        raise
    except Entangled:
        timeouts = (context.timeout and max(deadline.left, 1e-9) for _ in queries)
        return [
            _evaluate_together([query], replace(context, timeout=left))[0] for query, left in zip(queries, timeouts)
        ]


def _evaluate_together(queries: Sequence[Query], context: Context) -> list[Answer]:
    with scratch(context) as kept:
        try:
            with context.trace.during("analyse"):
                problem = pose(context.bound, queries)
            compilation = compile_problem(problem, context)
            relations, gaps = execute(problem, compilation, context)
            routes = [str(compilation.routing.route_of(query.predicate)) for query in queries]
        except OutOfTime:
            context.engine.deadline, problem = Deadline(), Problem(list(queries))
            catalog = Catalog(problem.schema(), Domains([]), {}, context.engine.names)
            relations = Relations(context.engine, catalog, context.trace)
            gaps, routes = dict.fromkeys(problem.outputs, TIMED_OUT), ["none"] * len(queries)
        answers = [_answer(query, relations, route, gaps.get(query.predicate)) for query, route in zip(queries, routes)]
        kept.update(answer.table.name for answer in answers)
        return answers


def execute(
    problem: Problem, compilation: Compilation, context: Context, every_input: bool = False
) -> tuple[Relations, dict[str, str]]:
    """The relations, and why some may be incomplete."""
    program = compilation.program
    relations = Relations(context.engine, compilation.catalog, context.trace)
    with context.trace.during("read"):
        read = {*program.outputs, *(atom.predicate for rule in program.rules for atom in (*rule.body, *rule.negated))}
        expose(compilation.inputs, set(compilation.inputs) if every_input else read, relations)
    with context.trace.during("run"):
        executor = Executor(relations, context.timeout)
        executor.run(compilation.plan, program.size)
        gaps = executor.partial
        for check in problem.checks:
            if relations.sizes.get(check.query.predicate):
                _raise_if_violated(check, _answer(check.query, relations, "", None))
            if gap := gaps.get(check.query.predicate):
                # If it is violated after all, everything follows.
                gaps = dict.fromkeys(problem.outputs, f"{check.query.rule.cite()} could not be checked: {gap}") | gaps
    return relations, gaps


def _answer(query: Query, relations: Relations, route: str, gap: str | None) -> Answer:
    relations.ensure(query.predicate)
    table, size = relations.catalog[query.predicate], relations.sizes[query.predicate]
    if size < 0:
        size = relations.engine.fetch(build.select([build.count_rows()], table.source("found")))[0][0]
    return Answer(query, relations.engine, table, size, route, gap if size == 0 or query.columns else None)


def _raise_if_violated(check: Check, answer: Answer) -> None:
    rule, columns = check.query.rule, check.query.columns
    rows = answer.rows(limit=_SAMPLE_ROWS * 2)
    if not rows:
        return
    shown = [["unknown" if value is None else str(value) for value in row] for row in rows]
    count = answer.count()
    if check.is_equality:
        pairs = {frozenset(pair): (row, f"{pair[0]} = {pair[1]}") for row, pair in zip(rows[::-1], shown[::-1])}
        rows, lines = (list(part)[::-1] for part in zip(*pairs.values()))
        count, what = max(1, count // 2), "key"
        problem = "it equates different constants"
    else:
        lines = [", ".join(f"{column} = {value}" for column, value in zip(columns, row)) for row in shown if row]
        what, problem = (
            "constraint",
            f"its body has {count:,} match{'es' * (count > 1)}" if columns else "its body has a match",
        )
    lines = lines[:_SAMPLE_ROWS] + [f"and {count - _SAMPLE_ROWS:,} more"] * (count > _SAMPLE_ROWS)
    message = f"{rule.cite().replace('rule', what, 1)} is violated: {problem}" + "".join(
        f"\n  {line}" for line in lines
    )
    raise ViolationError(message, rule.label or str(rule.origin), columns, rows[:_SAMPLE_ROWS])
