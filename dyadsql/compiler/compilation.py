"""The way from queries to a plan. Each stage takes what the one before it gave, and changes none of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.binding import BoundProgram
from dyadsql.compiler.inputs import Inputs, as_stored, load_inputs, share_small_files, with_codes
from dyadsql.compiler.lint import lint_data
from dyadsql.compiler.parameters import require_values
from dyadsql.datalog import Datalog, Given, Schema, keys, optimise
from dyadsql.datalog.program import Row, Statistics
from dyadsql.datalog.storage import stored_kinds, without_dead_rules
from dyadsql.engines.base import Engine
from dyadsql.kinds.elaboration import Elaborated, elaborate
from dyadsql.kinds.flow import Kinds
from dyadsql.kinds.identities import told_apart
from dyadsql.kinds.unnamed import as_nulls
from dyadsql.normalise.problem import Problem, pose
from dyadsql.normalise.redundancy import drop_implied_atoms
from dyadsql.plan import Plan, make_plan
from dyadsql.reasoners import Routing, Strategy
from dyadsql.rules import Query, Rule
from dyadsql.rules.own import Own, is_call
from dyadsql.sources.later import Assumption, for_later
from dyadsql.sources.loader import Loader
from dyadsql.sources.statistics import SourceStatistics
from dyadsql.trace import Trace
from dyadsql.values import Kind

_HASTY_BELOW_ROWS = 2_000  # on less data than this, bounds cost less than a long rewriting


@dataclass(frozen=True)
class Context:
    """What a question is asked of, and how."""

    bound: BoundProgram
    loader: Loader
    trace: Trace
    strategy: Strategy
    timeout: float | None
    enforces: bool = True  # whether a violation stops the run
    assumed: list[Assumption] | None = None  # if the plan is for later data too, gathers all that it relies on

    @property
    def engine(self) -> Engine:
        return self.loader.engine


@dataclass(frozen=True)
class Reasoned:
    """Datalog that is not optimised yet."""

    typed: Elaborated
    sources: Inputs  # by the relations of the problem
    routing: Routing
    program: Datalog

    @property
    def size(self) -> int:
        return self.program.size


@dataclass(frozen=True)
class Compilation:
    typed: Elaborated
    sources: Inputs  # by the relations of the problem
    program: Datalog
    inputs: Inputs  # by those of the program
    kinds: Kinds  # as they are stored
    plan: Plan


def reasoned_about(queries: Sequence[Query], context: Context, careful: bool, hasty: bool = False) -> Reasoned:
    with context.trace.during("analyse"):
        problem = pose(context.bound.program, queries, context.bound.parts)
    typed, sources = read_and_type(problem, context, careful)
    measured = sources.items() if context.assumed is None else ()
    statistics = {name: SourceStatistics(given, context.loader) for name, given in measured}
    large = {name for name in statistics if sources[name].loaded.rows >= keys.PROVE_FROM_ROWS}
    identities = told_apart(problem, typed.kinds, lambda name, key: name in large and statistics[name].has_key(key))
    is_small = sum(given.loaded.rows for given in sources.values()) < _HASTY_BELOW_ROWS
    return reasoned_on(typed, sources, stored_inputs(sources, identities, statistics), context, hasty and is_small)


def read_and_type(problem: Problem, context: Context, careful: bool) -> tuple[Elaborated, Inputs]:
    require_values(problem)
    with context.trace.during("read"):
        inputs = load_inputs(problem, context.bound, context.loader)
        for warning in lint_data(context.bound.program, problem, inputs, context.loader.defaults):
            warnings.warn(warning, stacklevel=2)
        if context.trace.on_read:
            context.trace.on_read([given.loaded.summary() for given in inputs.values()])
        if context.assumed is not None:
            inputs = {name: for_later(given, context.engine, context.assumed) for name, given in inputs.items()}
        problem, sources = with_codes(problem, inputs, context.loader, context.assumed)
    with context.trace.during("analyse"):
        typed = elaborate(problem, _kinds_of(sources), careful)
        if any(kind.anonymous for name in problem.equated for kind in typed.kinds.get(name, ())):
            problem, names = as_nulls(problem, _kinds_of(sources))
            sources = {names.get(name, name): given for name, given in sources.items()}
            typed = elaborate(problem, _kinds_of(sources), careful)
        return typed, sources


def _kinds_of(sources: Inputs) -> Kinds:
    return {name: given.kinds for name, given in sources.items() if given.loaded.rows}


def reasoned_on(
    typed: Elaborated, sources: Inputs, given: dict[str, Given], context: Context, hasty: bool = False
) -> Reasoned:
    with context.trace.during("reason"):
        problem, written = typed.problem, context.bound.program.rules
        schema, tables = Schema(problem.arities), fact_tables(problem)
        rules = drop_implied_atoms(Dependencies(problem.rules).cone([*problem.outputs, *problem.equated]))
        routing = Routing(rules, problem.equated, written, schema, context.strategy, context.engine.deadline, hasty)
        hides = any(term.hidden for rows in tables.values() for row in rows for term in row)
        hides |= any(kind.anonymous for source in given.values() for kind in source.kinds)
        rules = routing.rules if hides else list(map(_without_named, routing.rules))
        open_ended = {**routing.open_ended, **problem.open_ended}
        program = Datalog(schema, problem.outputs, given, tables, rules, routing.merging, open_ended=open_ended)
        return Reasoned(typed, sources, routing, program)


def planned(
    reasoned: Reasoned,
    context: Context,
    program: Datalog | None = None,
    readable: bool = False,
    share_files: bool = True,
) -> Compilation:
    """`program` stands for the one that was reasoned. A `readable` plan has a relation for each file and predicate."""
    with context.trace.during("plan"):
        program, inputs = program or reasoned.program, reasoned.sources
        if share_files and not readable:
            program, inputs = share_small_files(program, inputs)
        program = optimise(program, readable)
        kinds = stored_kinds(program)
        program = without_dead_rules(program, kinds)
        kinds |= _answer_kinds(reasoned.typed, program)
        plan = make_plan(program, kinds, views=readable)
        return Compilation(reasoned.typed, reasoned.sources, program, inputs, kinds, plan)


def stored_inputs(
    sources: Inputs, identities: int = -1, statistics: Mapping[str, Statistics] | None = None
) -> dict[str, Given]:
    """`identities` has the bits of the columns whose empty cells must be told apart."""
    return {name: as_stored(given, identities, (statistics or {}).get(name)) for name, given in sources.items()}


def fact_tables(problem: Problem) -> dict[str, list[Row]]:
    return {name: list({atom.terms: None for atom, _ in facts}) for name, facts in problem.facts.items() if facts}  # type: ignore[misc]


def _without_named(rule: Rule) -> Rule:
    """The reasoners keep nulls out of these variables, so the test is needed only if some fact has a variable."""
    conditions = tuple(test for test in rule.conditions if not is_call(test, Own.NAMED))
    return rule if conditions == rule.conditions else replace(rule, conditions=conditions)


def _answer_kinds(typed: Elaborated, program: Datalog) -> Iterable[tuple[str, tuple[Kind, ...]]]:
    """Answers are stored in the types of what they mean, which no optimisation changes, and without identities."""
    read = program.read
    for query in typed.problem.asked:
        if query.predicate in typed.kinds and query.predicate not in read:
            row = typed.kinds[query.predicate]
            yield query.predicate, tuple(kind.literal.constants._replace(void=kind.may_be_unknown) for kind in row)
