"""From queries to their answers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dyadsql.compiler.compilation import Context, planned, reasoned_about
from dyadsql.compiler.ontologies import omitted, without_guesses
from dyadsql.errors import ExecutionError, counted
from dyadsql.execution.answers import Answer
from dyadsql.execution.bounds import Tightening
from dyadsql.execution.executor import TIMED_OUT
from dyadsql.execution.memory import Memory
from dyadsql.execution.relations import Overflow
from dyadsql.execution.run import Run
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.plan import stream_answers
from dyadsql.rules import Query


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


def despite_omissions(
    queries: Sequence[Query], context: Context, run: Callable[[Sequence[Query], Context], list[Answer]]
) -> list[Answer]:
    """Where an ontology has axioms that the rules lack, any answer may be missing."""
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


def evaluate(queries: Sequence[Query], context: Context, memory: Memory | None) -> list[Answer]:
    deadline = Deadline.after(context.timeout)
    try:
        # A statement that fails would abort a user's transaction, so there no bet is made.
        if not context.engine.in_transaction():
            with suppress(Overflow):
                return _evaluate(queries, context, memory, deadline, careful=False)
        return _evaluate(queries, context, memory, deadline, careful=True)
    except Overflow:
        if queries and context.bound.program.constraints:  # a violation is often the cause, and says more
            with suppress(ExecutionError):
                _evaluate([], context, memory, deadline, careful=True)
        raise


def _evaluate(
    queries: Sequence[Query], context: Context, memory: Memory | None, deadline: Deadline, careful: bool
) -> list[Answer]:
    context.engine.deadline = deadline
    try:
        reasoned = reasoned_about(queries, context, careful, hasty=True)
        if reasoned.routing.was_hasty:
            if answers := Tightening(reasoned, context, memory or Memory()).quick_answers(queries):
                return answers
            context.engine.deadline = deadline
            reasoned = reasoned_about(queries, context, careful)
        if reasoned.routing.open_ended:
            return Tightening(reasoned, context, memory or Memory()).answers(queries)
        compilation = planned(reasoned, context)
        # What is remembered, cut short or timed has to be worked out inside the run.
        if not (memory or context.timeout or context.trace.by_rule):
            plan = stream_answers(compilation.plan, compilation.program, [query.predicate for query in queries])
            compilation = replace(compilation, plan=plan)
        run = Run(compilation, context, memory, context.timeout)
    except OutOfTime:
        context.engine.deadline = Deadline()
        return [Answer.nothing(query, context.engine, "none", TIMED_OUT) for query in queries]
    run.verify()
    return [run.answer(query, str(reasoned.routing.route_of(query.predicate)), run.gap(query)) for query in queries]
