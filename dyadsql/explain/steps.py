"""The part of `explain` that shows the steps of a plan, and after a run their rows and times."""

from __future__ import annotations

from collections.abc import Iterator

from dyadsql.compiler.pipeline import Compilation
from dyadsql.errors import counted, printable
from dyadsql.execution.run import Run
from dyadsql.explain.notation import Notation
from dyadsql.plan import Derive, Fixpoint, Step, Storage
from dyadsql.plan.steps import rules_in

_MOST_RULES = 60  # of one step
_MOST_NAMES = 8


def describe_plan(compilation: Compilation, notation: Notation, run: Run | None) -> Iterator[str]:
    program = compilation.program
    yield from ("", "Plan")
    read = {*program.read, *program.outputs}
    for name, given in compilation.inputs.items():
        if name in read:
            used = (given.names[index] if given.names else f"column {index + 1}" for index in given.indexes)
            columns = f"({', '.join(used)})"
            place = "several files" if given.files else given.loaded.source.place
            rows = counted(program.inputs[name].rows, "row")
            yield printable(f"  read {notation.name(name)}{columns} from {place}: {rows}")
    timings = {id(timing.step): timing for timing in run.timings} if run else {}
    for number, step in enumerate(compilation.plan, 1):
        yield f"  {number}. {_heading(step, compilation, notation)}"
        if run and (timing := timings.get(id(step))):
            rounds = f", {counted(timing.rounds, 'round')}" if timing.rounds else ""
            sizes = (_size(name, step, run, notation) for name in step.definitions)
            is_view = isinstance(step, Derive) and not run.relations.size(step.relation).is_counted
            time = "its time counts where it is read" if is_view else f"{timing.seconds:.3f} s"
            yield f"       => {', '.join(sizes)}{rounds}, {time}"
        rules = rules_in(step)
        yield from (f"       {notation.rule(rule)}" for rule in rules[:_MOST_RULES])
        if len(rules) > _MOST_RULES:
            yield f"       and {len(rules) - _MOST_RULES:,} more rules"
    derived = {name for step in compilation.plan for name in step.definitions}
    for name in (query.predicate for query in compilation.typed.problem.queries if query.predicate not in derived):
        yield f"  {notation.name(name)} is empty: no rule for it can match the data"


def _size(name: str, step: Step, run: Run, notation: Notation) -> str:
    rows = counted(run.relations.count(name), "row") + (" (incomplete)" if name in run.incomplete else "")
    return f"{notation.name(name)} {rows}" if len(step.definitions) > 1 else rows


def _heading(step: Step, compilation: Compilation, notation: Notation) -> str:
    names = list(map(notation.name, step.definitions))
    listed = ", ".join(names[:_MOST_NAMES]) + (f" and {len(names) - _MOST_NAMES:,} more" if names[_MOST_NAMES:] else "")
    if isinstance(step, Fixpoint):
        return "; ".join([f"recursion {listed}: {step.method.value}", *_about_a_recursion(step, notation)])
    if isinstance(step, Derive):
        return ", ".join([f"{step.storage.value} {listed}", *_about_a_relation(step, compilation)])
    return f"facts {listed}: {counted(len(step.rows), 'row')}"


def _about_a_relation(step: Derive, compilation: Compilation) -> Iterator[str]:
    rule = step.rules[0]
    if rule.aggregates:
        yield "with a window" if rule.is_window else "GROUP BY"
    elif rule.existentials:
        yield "with new values for each distinct row"
    elif step.storage != Storage.ALIAS:
        yield "DISTINCT" if step.distinct else "no DISTINCT needed"
    if step.relation in compilation.program.schema.ordered:
        yield "joined in the order written"
    if step.stream:
        yield "or streamed to the output if it is large"


def _about_a_recursion(step: Fixpoint, notation: Notation) -> Iterator[str]:
    if step.equated:
        yield "equated values are merged between rounds"
    if step.traversal:
        yield f"without DISTINCT if {notation.name(step.traversal.links)} is large and proves to be a forest"
    if step.open_ended:
        yield f"under a budget, since {step.open_ended}"
