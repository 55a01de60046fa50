"""The entry point of execution: compiles queries, and starts one `Run`, or several if their chase may not end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.ontologies.omissions import lacking, omitted, reaching, without_guesses
from dyadsql.compiler.pipeline import Compilation, Reasoned, plan, reason
from dyadsql.engines.base import StatementError
from dyadsql.errors import ExecutionError, RuleError, counted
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
def scratch(environment: Environment, deadline: Deadline) -> Iterator[set[str]]:
    """Runs a block under a deadline, and then drops all that it made except the tables that it puts in the set."""
    engine = environment.engine
    before, kept = engine.objects(), set[str]()
    try:
        with engine.within(deadline):
            yield kept
    finally:
        for name in engine.objects() - before - kept - environment.loader.tables:
            engine.drop(name)


def allowing_for_omissions(
    queries: Sequence[Query], environment: Environment, run: Callable[[Sequence[Query], Environment], list[Answer]]
) -> list[Answer]:
    """Returns the answers of a run, marked as incomplete if an ontology has axioms that the rules lack."""
    if not (omissions := omitted(environment.bound.program)):
        return run(queries, environment)
    whole = replace(environment.bound.program, queries=(*environment.bound.program.queries, *queries))
    (program, unsound), unsure = without_guesses(whole), lacking(whole, omissions)
    asked = reaching(whole, omissions, queries) if queries else omissions
    axioms = [omission for omission in asked if omission.is_axiom]
    gap = f"{counted(len(axioms), 'axiom')} could not be used" if axioms else (asked or omissions)[0].reason
    sound = [query for query in queries if query.predicate not in unsound]
    found = run(sound, replace(environment, bound=replace(environment.bound, program=program)))
    for number, answer in enumerate(found):
        if (answer.query.predicate in unsure or not queries) and (answer.query.columns or not answer.size):
            found[number] = replace(answer, gap=answer.gap or gap, undecided=None)
    for place, query in enumerate(queries):
        if query.predicate in unsound:
            found.insert(place, Answer.nothing(query, environment.engine, "none", gap))
    if environment.is_strict and axioms and any(answer.gap == gap for answer in found):
        hint = "to answer without it, pass --ignore-unsupported"
        raise RuleError(f"this axiom is left out, as {axioms[0].reason}", axioms[0].origin, hint)
    return found


def evaluate(queries: Sequence[Query], environment: Environment, cache: Cache | None) -> list[Answer]:
    """Returns the answers. The first try bets on 64-bit integers, and an overflow starts a second with wide ones."""
    deadline = Deadline.after(environment.timeout)
    try:
        if not needs_wide_integers(environment):
            # A foreign function is first called bare too, which costs one evaluation. Any error may then be its own.
            with suppress(*(ExecutionError, StatementError) if environment.bound.calls_foreign else (Overflow,)):
                return _evaluate(queries, environment, cache, deadline, wide_integers=False)
        return _evaluate(queries, environment, cache, deadline, wide_integers=True)
    except Overflow:
        if queries and environment.bound.program.constraints:  # a violation is often the cause, and says more
            with suppress(ExecutionError):
                _evaluate([], environment, cache, deadline, wide_integers=True)
        raise


def needs_wide_integers(environment: Environment) -> bool:
    """Returns whether a run must not bet, because a statement that fails would abort the user's transaction."""
    return environment.engine.in_transaction()


def plan_answers(queries: Sequence[Query], reasoned: Reasoned, environment: Environment) -> Compilation:
    """Returns the plan that a run takes for some queries, unless their chase may not end."""
    compilation = plan(reasoned, environment)
    # An answer that is cut short or timed, or that may fail, has to be worked out inside the run.
    may_fail = environment.bound.calls_foreign
    if (
        environment.timeout
        or may_fail
        or environment.trace.by_rule
        or not environment.tuning.allows(Shortcut.STREAMING)
    ):
        return compilation
    answers = [query.predicate for query in queries]
    return replace(compilation, plan=stream_answers(compilation.plan, compilation.program, answers))


def _evaluate(
    queries: Sequence[Query], environment: Environment, cache: Cache | None, deadline: Deadline, wide_integers: bool
) -> list[Answer]:
    engine = environment.engine
    try:
        with engine.within(deadline):
            reasoned = reason(queries, environment, wide_integers, short_rewriting_budget=True)
        if reasoned.routing.gave_up_rewriting:
            if answers := Tightening(reasoned, environment, cache, deadline).quick_answers(queries):
                return answers
            with engine.within(deadline):
                reasoned = reason(queries, environment, wide_integers)
        if reasoned.routing.open_ended:
            return Tightening(reasoned, environment, cache, deadline).answers(queries)
        with engine.within(deadline):
            run = Run(plan_answers(queries, reasoned, environment), environment, cache, environment.timeout)
    except OutOfTime:
        return [Answer.nothing(query, engine, "none", TIMED_OUT) for query in queries]
    run.verify()
    return [run.answer(query, str(reasoned.routing.route_of(query.predicate)), run.gap(query)) for query in queries]
