"""Transitive closures: each is brought into the linear form, which follows one link at a time.

- A closure that joins itself steps along its base instead, as below.
- A recursion that steps along a closure steps along the links of that closure.
- Steps that refuse to return to their start give a plain closure less its diagonal, since no shortest path returns.
  The columns must have no unknown values, which differ from nothing.
- In a symmetric relation, a step reads its pair in the direction that leaves one column where it was.

Before:

    path(X, Y) :- link(X, Y).
    path(X, Z) :- path(X, Y), path(Y, Z).
    ?(X, Y) :- path(X, Y).

After:

    path_step(X, Y) :- link(X, Y).
    path(X, Y) :- path_step(X, Y).
    path(X, Z) :- path(X, Y), path_step(Y, Z).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.containment import is_contained
from dyadsql.datalog.program import calls_in, deriving
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import (
    Recursion,
    Step,
    is_symmetric,
    is_symmetry_rule,
    reversed_link,
    transitivity_atoms,
)
from dyadsql.rules import Atom, Call, Rule, Term, title


def linearise(recursion: Recursion, _: Analyses, schema: Schema) -> list[Rule] | None:
    loop, *others = recursion.loops
    if others or not recursion.is_plain or not (atoms := transitivity_atoms(loop)):
        return None
    row = schema.any_row(recursion.relation)
    base = schema.declare(f"{title(recursion.relation)}_step", len(row.terms))
    return [
        Rule((row,), (row.renamed(base),)),
        replace(loop, body=(atoms[0], atoms[1].renamed(base))),
        *(deriving(rule, base) for rule in recursion.bases),
    ]


def step_along_links(rule: Rule, program: Analyses, _: Schema) -> list[Rule] | None:
    calls = calls_in(rule, [rule.predicate])
    if len(rule.body) != 2 or len(calls) != 1 or not rule.is_conjunctive or rule.existentials:
        return None
    step, closure = Step(rule, rule.body[calls[0]]), rule.body[1 - calls[0]]
    ends = {term for column in step.moved for term in (step.call.terms[column], step.head.terms[column])}
    only_steps = len(step.moved) == 1 and len(ends) == 2 and ends == set(closure.variables)
    recursion = program.recursions.get(closure.predicate)
    return unfold(rule, 1 - calls[0], links) if only_steps and recursion and (links := recursion.closed_links) else None


def lift_inequality(recursion: Recursion, program: Analyses, schema: Schema) -> list[Rule] | None:
    name, steps = recursion.relation, [rule for rule in recursion.loops if not is_symmetry_rule(rule)]
    if len(recursion.columns) != 2 or not recursion.is_plain or not steps or not all(map(_ends_differ, steps)):
        return None
    free = [replace(r, conditions=tuple(test for test in r.conditions if test not in _ends_differ(r))) for r in steps]
    closure = recursion.with_rules([*(rule for rule in recursion.rules if rule not in steps), *free])
    if not (all(map(transitivity_atoms, free)) or closure.closed_links):
        return None
    if any(kind.may_be_unknown or kind.has_identities for kind in program.kinds.get(name, ())):
        return None
    whole, row = schema.declare(title(name), 2), schema.any_row(name)
    return [
        *(r.map_atoms(lambda atom: atom.renamed(whole) if atom.predicate == name else atom) for r in closure.rules),
        Rule((row,), (row.renamed(whole),), conditions=(Call("!=", row.terms),), origin=steps[0].origin),
        *(base for base in recursion.bases if not _ends_differ(base)),
    ]


def _ends_differ(rule: Rule) -> list[Term]:
    """Returns the tests which say that the two terms of a head differ."""
    ends = rule.head[0].terms
    return [
        t for t in rule.conditions if isinstance(t, Call) and t.function == "!=" and t.arguments in (ends, ends[::-1])
    ]


def orient_symmetric_recursion(recursion: Recursion, _: Analyses, __: Schema) -> list[Rule] | None:
    rules = recursion.rules
    if len(recursion.columns) != 2 or not recursion.separable:
        return None
    if not (any(map(is_symmetry_rule, rules)) or is_symmetric(rules)):
        return None
    both = [_oriented(way) for rule in rules if not is_symmetry_rule(rule) for way in (rule, reversed_link(rule))]
    return [rule for number, rule in enumerate(both) if not any(is_contained(rule, other) for other in both[:number])]


def _oriented(rule: Rule) -> Rule:
    for index in calls_in(rule, [rule.predicate]):
        turned = Atom(rule.predicate, rule.body[index].terms[::-1])
        other = replace(rule, body=(*rule.body[:index], turned, *rule.body[index + 1 :]))
        if len(Step(other, turned).moved) < len(Step(rule, rule.body[index]).moved):
            return other
    return rule
