"""The way from a problem to a plan."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog, optimise
from dyadsql.engines.base import Engine
from dyadsql.engines.loader import Loader
from dyadsql.engines.trace import Trace
from dyadsql.errors import RuleWarning
from dyadsql.normalise.redundancy import drop_implied_atoms
from dyadsql.pipeline.binding import BoundProgram
from dyadsql.pipeline.exposure import share_small_files
from dyadsql.pipeline.inputs import Input, headings, load_inputs
from dyadsql.pipeline.lint import unquoted_values
from dyadsql.pipeline.problem import Problem
from dyadsql.pipeline.settling import settle_domains
from dyadsql.plan import Plan, make_plan
from dyadsql.reasoners import Routing, Strategy
from dyadsql.rules import Call, Constant, Rule
from dyadsql.rules.functions import NAMED
from dyadsql.sources.options import find_column
from dyadsql.sql.catalog import Catalog, Names
from dyadsql.values import Domains


@dataclass(frozen=True)
class Context:
    """What a run works with."""

    bound: BoundProgram
    engine: Engine
    loader: Loader
    trace: Trace
    strategy: Strategy
    timeout: float | None


@dataclass(frozen=True)
class Compilation:
    program: Datalog
    plan: Plan
    catalog: Catalog
    inputs: dict[str, Input]
    routing: Routing


def compile_problem(problem: Problem, context: Context, readable: bool = False) -> Compilation:
    """A `readable` plan is for people: it has a relation for each file and predicate, and views where it can."""
    return reason(problem, *load(problem, context), context, readable)


def reason(
    problem: Problem,
    inputs: dict[str, Input],
    domains: Domains,
    context: Context,
    readable: bool = False,
    every_input: bool = False,
) -> Compilation:
    """With `every_input`, each source stays a relation of its own."""
    with context.trace.during("reason"):
        schema = problem.schema()
        rules = drop_implied_atoms(Dependencies(problem.rules).cone([*problem.outputs, *problem.equated]))
        routing = Routing(
            rules, problem.equated, context.bound.program.rules, schema, context.strategy, context.engine.deadline
        )
        for position in routing.stored_nulls:
            domains.box(position)
    with context.trace.during("plan"):
        catalog = Catalog(schema, domains, headings(problem, inputs), Names() if readable else context.engine.names)
        program = Datalog(schema, problem.outputs, tables=fact_tables(problem), equated=routing.merging)
        program.open_ended = problem.open_ended | routing.open_ended
        hides = any(term.hidden for rows in program.tables.values() for row in rows for term in row)
        program.rules = routing.rules if hides else list(map(_without_named, routing.rules))
        inputs = inputs if readable or every_input else share_small_files(program, inputs, domains)
        program.inputs = {name: given.loaded.rows or readable for name, given in inputs.items()}
        program = optimise(program, domains, readable)
        return Compilation(program, make_plan(program, domains, views=readable), catalog, inputs, routing)


def load(problem: Problem, context: Context) -> tuple[dict[str, Input], Domains]:
    """Reads the sources, and respells the problem's constants as the types of their columns require."""
    with context.trace.during("read"):
        inputs = load_inputs(context.bound, problem, context.loader)
        domains = settle_domains(problem, inputs, context.loader)
    known = [given.names or [str(n + 1) for n in range(max(given.columns, default=0) + 1)] for given in inputs.values()]
    for column, _ in context.loader.defaults.types or ():
        if known and not any(find_column(column, names) for names in known):
            warnings.warn(
                RuleWarning(f"a type is set for `{column}`, but no source read has that column"), stacklevel=2
            )
    samples = {problem.feeds[name].predicate: i.loaded.layout for name, i in inputs.items() if i.loaded.layout}
    for warning in unquoted_values(context.bound.program, samples):
        warnings.warn(warning, stacklevel=2)
    if context.trace.on_read:
        context.trace.on_read([given.loaded.summary() for given in inputs.values()])
    problem.rules = [rule.map_atoms(domains.canonical) for rule in problem.rules if domains.can_match(rule)]
    problem.facts = {name: [(domains.canonical(a), o) for a, o in facts] for name, facts in problem.facts.items()}
    return inputs, domains


def fact_tables(problem: Problem) -> dict[str, list[tuple[Constant, ...]]]:
    return {name: list({atom.terms: None for atom, _ in facts}) for name, facts in problem.facts.items()}  # type: ignore[misc]


def _without_named(rule: Rule) -> Rule:
    """The reasoners keep nulls out of these variables, so the test is needed only if some fact has a variable."""
    conditions = tuple(c for c in rule.conditions if not (isinstance(c, Call) and c.function == NAMED))
    return rule if conditions == rule.conditions else replace(rule, conditions=conditions)
