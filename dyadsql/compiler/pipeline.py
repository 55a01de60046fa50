"""From queries to a plan: `reason` and then `plan`. Each stage takes what the one before gave, and changes none of it.

pose        gathers the rules that the queries depend on, in normal form
read        loads the sources that those rules use
elaborate   gives every column and call its type
route       turns the existential rules into Datalog, by rewriting or by a chase
optimise    rewrites that Datalog, pass by pass
make_plan   orders it into steps
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.inputs import Inputs, as_stored, load_inputs, share_small_files, with_codes
from dyadsql.compiler.lint import lint_data
from dyadsql.compiler.parameters import require_values
from dyadsql.datalog import Datalog, Given, Schema
from dyadsql.datalog.program import Row, Statistics
from dyadsql.datalog.storage import stored_kinds, without_dead_rules
from dyadsql.kinds.elaboration import Elaborated, elaborate
from dyadsql.kinds.flow import Kinds
from dyadsql.kinds.identities import columns_that_name_nulls, columns_with_identities
from dyadsql.kinds.inference import InferredKinds
from dyadsql.kinds.source_nulls import as_nulls
from dyadsql.normalise.problem import Problem, pose
from dyadsql.normalise.redundancy import drop_implied_atoms
from dyadsql.normalise.synonyms import representatives, with_every_name, with_representatives
from dyadsql.optimiser import Change, optimise
from dyadsql.optimiser.analyses.estimates import Estimates
from dyadsql.plan import Plan, make_plan
from dyadsql.reasoners import Route, Routing
from dyadsql.rules import Query, Rule
from dyadsql.rules.own import Own, is_call
from dyadsql.sources.script_guards import with_guards
from dyadsql.sources.statistics import CopyStatistics, SourceStatistics
from dyadsql.tuning import Shortcut, Tuning
from dyadsql.values import Kind

_SHORT_BUDGET_BELOW_ROWS = 2_000  # on less data than this, bounds cost less than a long rewriting
_COMPARE_ROUTES_FROM_ROWS, _COMPARE_ROUTES_BELOW_RULES = 100_000, 200  # else a second routing costs more than it saves
_CHASE_PENALTY = 2  # for each row, since a chase stores the rows that a rewriting often leaves in views
_ALL_COLUMNS = -1  # as a set of bits


@dataclass(frozen=True)
class Reasoned:
    """Datalog that is not optimised yet."""

    typed: Elaborated
    sources: Inputs  # by the relations of the problem
    routing: Routing
    program: Datalog
    costs: Mapping[Route, float] = field(default_factory=dict)  # the rows that each would read, if there was a choice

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
    changes: Sequence[Change]  # that the passes made
    costs: Mapping[Route, float]  # of the routes that were compared


def reason(
    queries: Sequence[Query], environment: Environment, wide_integers: bool, short_rewriting_budget: bool = False
) -> Reasoned:
    """Returns Datalog for some queries. With a short budget, a long rewriting is given up if there is little data."""
    with environment.trace.during("analyse"):
        problem = pose(environment.bound.program, queries, environment.bound.parts)
    typed, sources = read_and_type(problem, environment, wide_integers)
    is_small = sum(given.loaded.rows for given in sources.values()) < _SHORT_BUDGET_BELOW_ROWS
    measured = sources.items() if environment.assumed is None else ()  # a script must hold for other data too
    statistics: dict[str, Statistics] = {
        name: CopyStatistics(given) if given.copies else SourceStatistics(given) for name, given in measured
    }
    given = stored_inputs(sources, statistics=statistics)
    reasoned = reason_over(typed, sources, given, environment, short_rewriting_budget and is_small)
    if environment.strategy == "auto" and environment.assumed is None:
        reasoned = _on_the_cheaper_route(reasoned, environment)
    if not environment.tuning.allows(Shortcut.PLAIN_NULLS):
        return reasoned
    given = stored_inputs(sources, _identities(problem, reasoned, environment.tuning), statistics)
    return replace(reasoned, program=replace(reasoned.program, inputs=given))


def plan(reasoned: Reasoned, environment: Environment) -> Compilation:
    """Returns the plan for some Datalog, once it is optimised."""
    with environment.trace.during("plan"):
        program, inputs = reasoned.program, reasoned.sources
        if environment.tuning.allows(Shortcut.SHARED_FILES):
            program, inputs = share_small_files(program, inputs)
        program, changes = optimise(program, environment.tuning)
        kinds = stored_kinds(program)
        program = without_dead_rules(program, kinds)
        kinds |= _answer_kinds(reasoned.typed, program)
        steps = make_plan(program, kinds, environment.tuning, for_script=environment.assumed is not None)
        return Compilation(reasoned.typed, reasoned.sources, program, inputs, kinds, steps, changes, reasoned.costs)


def _on_the_cheaper_route(rewritten: Reasoned, environment: Environment) -> Reasoned:
    """Returns the Datalog of the rewriting, or that of the chase if it ends too and would read far fewer rows."""
    typed, program = rewritten.typed, rewritten.program
    if rewritten.size < _COMPARE_ROUTES_FROM_ROWS or len(typed.problem.rules) >= _COMPARE_ROUTES_BELOW_RULES:
        return rewritten
    if not rewritten.routing.has_rewritten:
        return rewritten
    chased = reason_over(typed, rewritten.sources, program.inputs, environment, prefers_chase=True)
    if chased.program.rules == program.rules or not chased.program.open_ended.keys() <= program.open_ended.keys():
        return rewritten
    options = {Route.REWRITING: rewritten, Route.CHASE: chased}
    costs = {route: Estimates(o.program, Dependencies(o.program.rules)).rows_read() for route, o in options.items()}
    is_chase_cheaper = _CHASE_PENALTY * costs[Route.CHASE] < costs[Route.REWRITING]
    return replace(chased if is_chase_cheaper else rewritten, costs=costs)


def _identities(problem: Problem, reasoned: Reasoned, tuning: Tuning) -> int:
    """Returns a bit for each column of a source whose empty cells must be told apart."""
    program = reasoned.program
    if not any(kind.unknown for given in program.inputs.values() for kind in given.kinds):
        return 0

    def is_key(name: str, columns: frozenset[int]) -> bool:
        given = program.inputs.get(name)
        if not (given and given.statistics and tuning.allows(Shortcut.KEY_PROOFS)):
            return False
        return given.rows >= max(1, tuning.key_proofs_from_rows) and given.statistics.has_key(columns)

    invents = any(rule.existentials for rule in problem.rules)
    naming = columns_that_name_nulls(program.rules, stored_kinds(program)) if invents else 0
    return naming | columns_with_identities(problem, reasoned.typed.kinds, is_key)


def read_and_type(problem: Problem, environment: Environment, wide_integers: bool) -> tuple[Elaborated, Inputs]:
    require_values(problem)
    with environment.trace.during("read"):
        inputs = load_inputs(problem, environment)
        for warning in lint_data(environment.bound.program, problem, inputs, environment.loader.defaults):
            environment.warn(warning)
        if environment.trace.on_read:
            environment.trace.on_read([given.loaded.summary() for given in inputs.values()])
        if environment.assumed is not None:
            inputs = {
                name: with_guards(given, environment.engine, environment.assumed) for name, given in inputs.items()
            }
        problem, sources = with_codes(problem, inputs, environment.loader, environment.assumed)
    with environment.trace.during("analyse"):
        if representatives(program := environment.bound.program):
            problem, names = with_representatives(problem, program, _kinds_of(sources))
            sources = {names.get(name, name): given for name, given in sources.items()}
            problem = with_every_name(problem, InferredKinds(problem, _kinds_of(sources), wide_integers).kinds)
        typed = elaborate(problem, _kinds_of(sources), wide_integers)
        if any(kind.anonymous for name in problem.equated for kind in typed.kinds.get(name, ())):
            problem, names = as_nulls(problem, _kinds_of(sources))
            sources = {names.get(name, name): given for name, given in sources.items()}
            typed = elaborate(problem, _kinds_of(sources), wide_integers)
        declared = partial(_declared_kinds, problem, sources)
        return replace(typed, declared=cache(declared)), sources


def _declared_kinds(problem: Problem, sources: Inputs) -> Kinds:
    """Returns the kinds that the relations have on any data, as far as the types of their sources are declared."""
    kinds = {
        name: tuple((column.raw.declared or own)._replace(void=True) for column, own in zip(given.columns, given.kinds))
        + given.kinds[len(given.columns) :]
        for name, given in sources.items()
    }
    is_declared = any(column.raw.declared for given in sources.values() for column in given.columns)
    return InferredKinds(problem, kinds, wide_integers=True).kinds if is_declared else {}


def _kinds_of(sources: Inputs) -> Kinds:
    return {name: given.kinds for name, given in sources.items() if given.loaded.rows}


def reason_over(
    typed: Elaborated,
    sources: Inputs,
    given: dict[str, Given],
    environment: Environment,
    short_rewriting_budget: bool = False,
    prefers_chase: bool = False,
) -> Reasoned:
    with environment.trace.during("reason"):
        problem, written = typed.problem, environment.bound.program.rules
        schema, tables = Schema(problem.arities), fact_tables(problem)
        rules = drop_implied_atoms(Dependencies(problem.rules).cone([*problem.outputs, *problem.equated]))
        routing = Routing(
            rules,
            problem.equated,
            written,
            schema,
            environment.strategy,
            environment.engine.deadline,
            short_rewriting_budget,
            prefers_chase,
        )
        hides = any(term.hidden for rows in tables.values() for row in rows for term in row)
        hides |= any(kind.anonymous for source in given.values() for kind in source.kinds)
        rules = routing.rules if hides else list(map(_without_named, routing.rules))
        open_ended = {**routing.open_ended, **problem.open_ended}
        program = Datalog(schema, problem.outputs, given, tables, rules, routing.merging, open_ended=open_ended)
        return Reasoned(typed, sources, routing, program)


def stored_inputs(
    sources: Inputs, identities: int = _ALL_COLUMNS, statistics: Mapping[str, Statistics] | None = None
) -> dict[str, Given]:
    """Returns how each source is stored. `identities` has a bit for each column whose empty cells keep one."""
    return {name: as_stored(given, identities, (statistics or {}).get(name)) for name, given in sources.items()}


def fact_tables(problem: Problem) -> dict[str, list[Row]]:
    return {name: list({atom.terms: None for atom, _ in facts}) for name, facts in problem.facts.items() if facts}  # type: ignore[misc]


def _without_named(rule: Rule) -> Rule:
    """Returns a rule without its tests for named values, which it needs only if some fact has a variable."""
    conditions = tuple(test for test in rule.conditions if not is_call(test, Own.NAMED))
    return rule if conditions == rule.conditions else replace(rule, conditions=conditions)


def _answer_kinds(typed: Elaborated, program: Datalog) -> Iterable[tuple[str, tuple[Kind, ...]]]:
    """Yields the kinds in which answers are stored: those of their meaning, which no optimisation changes."""
    read = program.read
    for query in typed.problem.asked:
        if query.predicate in typed.kinds and query.predicate not in read:
            row = typed.kinds[query.predicate]
            yield query.predicate, tuple(kind.literal.constants._replace(void=kind.may_be_unknown) for kind in row)
