"""Prints a query's rewriting as one SELECT, which depends on the names and types of the sources and not on
their rows."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from sqlglot import exp

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.inputs import Inputs, load_inputs
from dyadsql.compiler.parameters import require_values
from dyadsql.compiler.pipeline import reason_over
from dyadsql.compiler.violations import violation_queries
from dyadsql.datalog import Datalog, Given
from dyadsql.datalog.storage import stored_kinds, without_dead_rules
from dyadsql.errors import InputError, RuleError
from dyadsql.export.script import sound_environment
from dyadsql.export.statement.ctes import Ctes
from dyadsql.export.statement.flavours import FLAVOURS, Flavour
from dyadsql.kinds.elaboration import Elaborated, elaborate
from dyadsql.kinds.identities import columns_that_name_nulls, columns_with_identities
from dyadsql.normalise.problem import pose
from dyadsql.optimiser import PASS_NAMES, optimise
from dyadsql.rules import Query
from dyadsql.selects.stage import Stage
from dyadsql.selects.translation import translated
from dyadsql.selects.views import ViewRows
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.syntax.sql_trees import walk
from dyadsql.tuning import MODES
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TEXT, as_times
from dyadsql.values.sql_types import kind_of_type

# These leave a program shorter or make a recursion linear, and need to know no sizes.
_PASSES = ("inline", "canonicalise", "eliminate-recursion", "closures", "push-selections")


def write_statement(stage: Stage, constraint: str | None, dialect: str) -> str:
    """Returns the SELECT for a stage's one question, or else for the violations of a constraint."""
    if dialect not in FLAVOURS:
        raise InputError(f"the dialect must be one of {', '.join(FLAVOURS)}, not {dialect!r}")
    environment, queries, flavour = sound_environment(stage), stage.all_queries, FLAVOURS[dialect]
    if constraint:
        environment, checks = violation_queries(environment)
        queries = [query for query in checks if query.label == constraint]
    elif len(stage.queries) + len(stage.plans) != 1:
        raise InputError("one SELECT answers one query", hint="name it with -q")
    typed, sources, program = _compiled(queries, environment, flavour)
    kinds = stored_kinds(program)
    program = without_dead_rules(program, kinds)
    ctes = Ctes(
        program, kinds, sources, flavour, [source.name for own in environment.bound.sources.values() for source in own]
    )
    if stage.plans:
        (select,) = stage.plans
        for name, rows, _ in select.relations(
            lambda query: ctes.table(query.predicate), ctes.names.fresh, ctes.by_name
        ):
            if dialect != "duckdb" and any(rows.find_all(exp.Anonymous, exp.Join)):
                raise RuleError(f"the tables of this SELECT cannot be written for {dialect}", select.select.origin)
            ctes.add(name, rows)
        macros = {macro.name.casefold() for macro in environment.bound.program.macros}
        for name in macros.intersection(own.get("function_name") for own in walk(select.analysis.tree)):
            raise RuleError(f"one statement cannot define the macro `{name}`", select.select.origin)
        last = exp.var(select.text()) if dialect == "duckdb" else translated(select, dialect)
        final: Node = build.everything(build.subquery(last, "answer"))
    else:
        final = ctes.answers(queries[0], typed.kinds.get(queries[0].predicate))
    return flavour.text(ctes.around(final))


def _compiled(queries: list[Query], environment: Environment, flavour: Flavour) -> tuple[Elaborated, Inputs, Datalog]:
    bound = environment.bound
    problem = pose(replace(bound.program, constraints=()), queries, bound.parts)
    dependencies, equated = Dependencies(problem.rules), problem.equated
    problem = replace(problem, checks=[]).pruned()
    require_values(problem)
    inventing = {rule for rule in problem.rules if rule.existentials}
    for name in (name for name in equated if inventing.intersection(dependencies.cone([name]))):
        origin = dependencies.definitions[name][0].origin
        raise RuleError("one statement cannot merge the invented values that this rule equates", origin)
    for _, origin in bound.program.same:
        raise RuleError("one statement cannot make two names one thing", origin)
    if edited := bound.edits.keys() & {source.name for own in bound.sources.values() for source in own}:
        raise InputError(f"one statement cannot carry the rows that were inserted into or deleted from `{min(edited)}`")
    sources, bits = load_inputs(problem, environment), (1 << number for number in itertools.count())
    kinds = {
        name: (*(kind._replace(unknown=next(bits)) for kind in _on_any_data(given)), *given.kinds[len(given.indexes) :])
        for name, given in sources.items()
    }
    typed = elaborate(problem, kinds, wide_integers=True, finds_faults=False)
    given = {name: Given(1, row) for name, row in kinds.items()}
    program = reason_over(typed, sources, given, replace(environment, strategy="rewrite")).program
    # An empty cell needs a number of its own only where some rule can tell it from another.
    told_apart = columns_with_identities(problem, typed.kinds, lambda *_: False)
    if any(rule.existentials for rule in problem.rules):
        told_apart |= columns_that_name_nulls(program.rules, stored_kinds(program))
    plain = {
        name: Given(
            1, tuple(k if k.unknown & told_apart or not k.unknown else k._replace(unknown=0, blank=True) for k in row)
        )
        for name, row in kinds.items()
    }
    tuning = replace(MODES["auto"], many_rules=math.inf).without(*(name for name in PASS_NAMES if name not in _PASSES))
    return typed, sources, optimise(replace(program, inputs=plain), tuning)[0]


def _on_any_data(given: Input) -> list[Kind]:
    """Returns the kinds of a source's columns from their SQL types, or from those that a SELECT would see today."""
    if isinstance(source := given.loaded.source, ViewRows):
        raise RuleError(
            f"one statement cannot hold rules that read the view `{source.name}`", source.answer.query.rule.origin
        )
    kinds: list[Kind] = []
    for index, column in zip(given.indexes, given.columns):
        kind = column.raw.declared or given.loaded.surveyed(given.indexes).columns[index].kind
        if kind.is_mixed or column.has_labels or not kind.sort:
            what = "invented values" if column.has_labels else "both numbers and words" if kind.sort else "no values"
            raise InputError(f"{column.raw.place} has {what}, so it has no SQL type", hint="give it one with --type")
        if kind.numbers and not column.raw.declared:
            places = kind.numbers.places
            kind = kind_of_type(
                "DOUBLE"
                if kind.numbers.inexact
                else f"DECIMAL({max(18, places + kind.numbers.digits)},{places})"
                if places
                else "BIGINT"
            )
        kinds.append(
            as_times(kind)._replace(zoned=kind.zoned)
            if kind.is_time
            else TEXT
            if kind.sort == Sort.TEXT
            else kind._replace(as_text=False)
        )
    return kinds
