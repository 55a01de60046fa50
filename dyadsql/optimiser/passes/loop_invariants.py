"""Loop-invariant code motion: what a recursive rule reads from outside its loop is filtered and projected only once.

An atom is hoisted together with the atoms that only test it or look something up for it, so the result does not grow.

Before:

    reach(X) :- start(X).
    reach(Y) :- reach(X), road(X, Y, Km), Km < 50.
    ?(X) :- reach(X).

After:

    road_2(X, Y) :- road(X, Y, Km), Km < 50.
    reach(Y) :- reach(X), road_2(X, Y).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import aggregated_variables, minds_repeats
from dyadsql.datalog.bodies import split_body
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Rule, title, variables_of

_ABOUT_ONE = 1.5


def hoist_invariants(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    fixed = [atom for atom in rule.body if not program.graph.in_one_recursion(atom.predicate, rule.predicate)]
    hoisted: list[Rule] = []
    for atom in sorted(fixed, key=lambda atom: -len(atom.terms)) if len(fixed) < len(rule.body) else ():
        if atom not in rule.body:
            continue
        group = _with_lookups(atom, [other for other in fixed if other in rule.body], program)
        inner, outer = split_body(rule, group, computes=False)
        needed = {*inner.head[0].terms, *aggregated_variables(rule)}
        kept = tuple(variable for variable in inner.positions if variable in needed or minds_repeats(rule))
        if len(group) > 1 or len(kept) < len(atom.terms) or inner.conditions or inner.negated:
            row = Atom(schema.declare(title(group[0].predicate), len(kept)), kept)
            hoisted.append(inner.with_head(row))
            rule = replace(outer, body=(*outer.body, row))
    return [*hoisted, rule]


def _with_lookups(first: Atom, atoms: list[Atom], program: Analyses) -> list[Atom]:
    """Returns an atom and those that are joined to it, directly or not, with about one row for each of its rows."""
    group = [first]
    for atom in atoms * len(atoms):
        known = variables_of(group)
        if atom not in group and (not atom.variables or not known.keys().isdisjoint(atom.variables)):
            group += [atom] if program.estimates.fan_out([atom], known) <= _ABOUT_ONE else []
    return group
