"""Runs passes over a program. It checks their preconditions for each relation, and records what each one changed.

A pass is a pure function. It reads a program through its analyses, declares any new relations in a copy of the
schema, and returns new rules. It works on each rule, on each recursion, or on the whole program.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog, Schema
from dyadsql.normalise.redundancy import drop_idle_rules
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Recursion
from dyadsql.rules import Rule
from dyadsql.tuning import Tuning

Precondition: TypeAlias = Callable[[Analyses, str], bool]  # on one relation
# These two return the rules that take the place of the given ones, with those of any new relations; or else None.
RuleRewrite: TypeAlias = Callable[[Rule, Analyses, Schema], Sequence[Rule] | None]
RecursionRewrite: TypeAlias = Callable[[Recursion, Analyses, Schema], Sequence[Rule] | None]
ProgramRewrite: TypeAlias = Callable[[Analyses, Schema], Datalog]


class Rewrite(NamedTuple):
    """One run of a function of a pass. The name of the pass is that of the function's file."""

    name: str
    apply: ProgramRewrite


class Change(NamedTuple):
    """The program before and after one rewrite that changed it."""

    name: str
    before: Datalog
    after: Datalog


def _name_of(function: Callable[..., object]) -> str:
    return function.__module__.partition(".passes.")[2].replace("_", "-")


def whole_program(function: ProgramRewrite) -> Rewrite:
    return Rewrite(_name_of(function), function)


def each_rule(function: RuleRewrite, *preconditions: Precondition) -> Rewrite:
    def apply(program: Analyses, schema: Schema) -> Datalog:
        eligible = {name for name in program.graph.definitions if all(holds(program, name) for holds in preconditions)}
        rules: list[Rule] = []
        for rule in program.datalog.rules:
            rewritten = function(rule, program, schema) if rule.predicate in eligible else None
            rules += [rule] if rewritten is None else rewritten
        return replace(program.datalog, rules=rules)

    return Rewrite(_name_of(function), apply)


def each_recursion(function: RecursionRewrite, *preconditions: Precondition) -> Rewrite:
    def apply(program: Analyses, schema: Schema) -> Datalog:
        replaced: dict[str, Sequence[Rule]] = {}
        for name, recursion in program.recursions.items():
            is_eligible = all(holds(program, name) for holds in preconditions)
            if is_eligible and (rewritten := function(recursion, program, schema)) is not None:
                replaced[name] = rewritten
        if not replaced:
            return program.datalog
        rules = [rule for name, own in program.graph.definitions.items() for rule in replaced.get(name, own)]
        return replace(program.datalog, rules=rules)

    return Rewrite(_name_of(function), apply)


def run(rewrites: Iterable[Rewrite], program: Datalog, tuning: Tuning) -> tuple[Datalog, list[Change]]:
    """Returns the program after the rewrites that are allowed. Each of them is given a pruned program."""
    current, changes = Analyses(prune(program), tuning), []
    for rewrite in (rewrite for rewrite in rewrites if tuning.allows(rewrite.name)):
        before, schema = current.datalog, current.datalog.schema.copy()
        after = rewrite.apply(current, schema)
        if after.rules != before.rules or schema.hints != before.schema.hints:
            current = Analyses(prune(replace(after, schema=schema)), tuning)
            changes.append(Change(rewrite.name, before, current.datalog))
    return current.datalog, changes


def prune(program: Datalog) -> Datalog:
    """Returns a program without the rules that have no data to match, and those that no output depends on."""
    filled = [*(name for name, given in program.inputs.items() if given.rows), *program.tables]
    rules = Dependencies(drop_idle_rules(program.rules, filled)).cone(program.roots)
    read = {*program.roots, *(atom.predicate for rule in rules for atom in rule.reads)}
    return replace(program, rules=rules, tables={name: rows for name, rows in program.tables.items() if name in read})
