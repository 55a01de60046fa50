"""`explain`: the route of each query, what each optimiser pass changed, and the plan that a run takes."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.ontologies.omissions import omitted, without_guesses
from dyadsql.compiler.pipeline import Compilation, Reasoned, reason
from dyadsql.execution.answers import Answer
from dyadsql.execution.chase.bounds import Tightening
from dyadsql.execution.evaluation import allowing_for_omissions, evaluate, needs_wide_integers, plan_answers
from dyadsql.explain.notation import Notation
from dyadsql.explain.passes import describe_passes
from dyadsql.explain.steps import describe_plan
from dyadsql.limits import Deadline
from dyadsql.rules import Query

_WIDTH = 110
_BOUNDS = (
    "A run chases to ever greater depths, and compares each chase with a finite model until the two agree or its budget"
    " is spent. The plan below is that of {} chase."
)
_QUICK_BOUNDS = "On so little data, a run first tries a few shallow chases, and takes this plan only if they fail."


def explain(queries: Sequence[Query], environment: Environment, analyze: bool) -> str:
    lines = _analysed(queries, environment) if analyze else _planned(queries, environment)
    return "\n".join(lines) + "\n"


def _planned(queries: Sequence[Query], environment: Environment) -> Iterator[str]:
    notes, deadline, wide_integers = [], Deadline.after(environment.timeout), needs_wide_integers(environment)
    if omissions := omitted(environment.bound.program):
        program, unsound = without_guesses(environment.bound.program)
        environment = replace(environment, bound=replace(environment.bound, program=program))
        queries = [query for query in queries if query.predicate not in unsound]
        notes += [f"Answers may be missing: {origin} is left out, as {why}." for origin, why, *_ in omissions]
    with environment.engine.within(deadline):
        reasoned = reason(queries, environment, wide_integers, short_rewriting_budget=True)
        if reasoned.routing.gave_up_rewriting:
            notes.append(_QUICK_BOUNDS)
            reasoned = reason(queries, environment, wide_integers)
        compilation = _compilation(queries, reasoned, environment, notes)
    notes += _route_costs(compilation)
    yield from _routes([(query, str(reasoned.routing.route_of(query.predicate))) for query in queries], notes)
    notation = Notation(compilation)
    yield from describe_passes(compilation, environment.tuning, notation)
    yield from describe_plan(compilation, notation, None)


def _compilation(
    queries: Sequence[Query], reasoned: Reasoned, environment: Environment, notes: list[str]
) -> Compilation:
    if not (reasons := reasoned.routing.open_ended):
        return plan_answers(queries, reasoned, environment)
    notes += [f"The chase may not end: {next(iter(reasons.values()))}.", _BOUNDS.format("the first")]
    return Tightening(reasoned, environment, None, Deadline()).first_plan()


def _analysed(queries: Sequence[Query], environment: Environment) -> Iterator[str]:
    environment = replace(environment, trace=replace(environment.trace, stages={}))
    answers = allowing_for_omissions(queries, environment, lambda asked, sound: evaluate(asked, sound, None))
    runs = list({id(answer.run): answer.run for answer in answers if answer.run}.values())
    notes = [*map(_outcome, answers), *(note for run in runs for note in _route_costs(run.compilation))]
    if any(answer.route.startswith("bounds") or answer.undecided for answer in answers):
        notes.append(_BOUNDS.format("the last"))
    yield from _routes([(answer.query, answer.route) for answer in answers], notes)
    for run in runs:
        notation = Notation(run.compilation)
        yield from describe_passes(run.compilation, environment.tuning, notation)
        yield from describe_plan(run.compilation, notation, run)
    stages = ", ".join(f"{stage} {seconds:.3f} s" for stage, seconds in environment.trace.stages.items())
    yield from ("", f"Time: {stages}")


def _route_costs(compilation: Compilation) -> list[str]:
    costs = [f"the {route} about {float(f'{rows:.2g}'):,.0f} rows" for route, rows in compilation.costs.items()]
    return [f"Two routes are complete. Before any pass, they would read: {', and '.join(costs)}."] if costs else []


def _outcome(answer: Answer) -> str:
    count = answer.count()
    state = f"some may be missing: {answer.gap}" if answer.gap else "complete"
    return f"{answer.query.label} has {count:,} {'answer' if count == 1 else 'answers'} ({state})."


def _routes(routes: Sequence[tuple[Query, str]], notes: Sequence[str]) -> Iterator[str]:
    yield "Route"
    for query, route in routes:
        yield f"  {query.label}: {route}"
    for note in notes:
        yield from textwrap.wrap(note, _WIDTH, initial_indent="  ", subsequent_indent="  ")
