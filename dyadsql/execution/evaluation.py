"""From queries to their answers: compiles them, and runs the plan, or the bounds if the chase may not end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dyadsql.compiler.context import Context
from dyadsql.compiler.ontologies import omitted, without_guesses
from dyadsql.compiler.pipeline import Compilation, Reasoned, plan, reason
from dyadsql.errors import ExecutionError, counted
from dyadsql.execution.answers import Answer
from dyadsql.execution.cache.store import Cache
from dyadsql.execution.chase.bounds import Tightening
from dyadsql.execution.executor import TIMED_OUT
from dyadsql.execution.relations import Overflow
from dyadsql.execution.run import Run
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.plan import stream_answers
from dyadsql.rules import Query
from dyadsql.tuning import Shortcut


@contextmanager
def scratch(context: Context, deadline: Deadline) -> Iterator[set[str]]:
    """Runs a block under a deadline, and then drops all that it made except the tables that it puts in the set."""
    engine = context.engine
    before, kept = engine.objects(), set[str]()
    try:
        with engine.within(deadline):
            yield kept
    finally:
        for name in engine.objects() - before - kept - context.loader.tables:
            engine.drop(name)


def despite_omissions(
    queries: Sequence[Query], context: Context, run: Callable[[Sequence[Query], Context], list[Answer]]
) -> list[Answer]:
    """Returns the answers of a run, marked as incomplete if an ontology has axioms that the rules lack."""
    if not (omissions := omitted(context.bound.program)):
        return run(queries, context)
    program, unsound = without_guesses(context.bound.program)
    gap = f"{counted(len(omissions), 'axiom')} could not be used"
    sound = [query for query in queries if query.predicate not in unsound]
    found = run(sound, replace(context, bound=replace(context.bound, program=program)))
    found = [replace(a, gap=a.gap or gap, undecided=None) if a.query.columns or not a.size else a for a in found]
    for place, query in enumerate(queries):
        if query.predicate in unsound:
            found.insert(place, Answer.nothing(query, context.engine, "none", gap))
    return found


def evaluate(queries: Sequence[Query], context: Context, cache: Cache | None) -> list[Answer]:
    """Returns the answers. The first try bets on 64-bit integers, and an overflow starts a second with wide ones."""
    deadline = Deadline.after(context.timeout)
    try:
        if not needs_wide_integers(context):
            with suppress(Overflow):
                return _evaluate(queries, context, cache, deadline, wide_integers=False)
        return _evaluate(queries, context, cache, deadline, wide_integers=True)
    except Overflow:
        if queries and context.bound.program.constraints:  # a violation is often the cause, and says more
            with suppress(ExecutionError):
                _evaluate([], context, cache, deadline, wide_integers=True)
        raise


def needs_wide_integers(context: Context) -> bool:
    """Returns whether a run must not bet, because a statement that fails would abort the user's transaction."""
    return context.engine.in_transaction()


def plan_answers(queries: Sequence[Query], reasoned: Reasoned, context: Context) -> Compilation:
    """Returns the plan that a run takes for some queries, unless their chase may not end."""
    compilation = plan(reasoned, context)
    # An answer that is cut short or timed has to be worked out inside the run.
    if context.timeout or context.trace.by_rule or not context.tuning.allows(Shortcut.STREAMING):
        return compilation
    answers = [query.predicate for query in queries]
    return replace(compilation, plan=stream_answers(compilation.plan, compilation.program, answers))


def _evaluate(
    queries: Sequence[Query], context: Context, cache: Cache | None, deadline: Deadline, wide_integers: bool
) -> list[Answer]:
    engine = context.engine
    try:
        with engine.within(deadline):
            reasoned = reason(queries, context, wide_integers, short_rewriting_budget=True)
        if reasoned.routing.gave_up_rewriting:
            if answers := Tightening(reasoned, context, cache, deadline).quick_answers(queries):
                return answers
            with engine.within(deadline):
                reasoned = reason(queries, context, wide_integers)
        if reasoned.routing.open_ended:
            return Tightening(reasoned, context, cache, deadline).answers(queries)
        with engine.within(deadline):
            run = Run(plan_answers(queries, reasoned, context), context, cache, context.timeout)
    except OutOfTime:
        return [Answer.nothing(query, engine, "none", TIMED_OUT) for query in queries]
    run.verify()
    return [run.answer(query, str(reasoned.routing.route_of(query.predicate)), run.gap(query)) for query in queries]
