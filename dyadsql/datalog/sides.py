"""Takes a body apart: into some of its atoms, with all that can be said of them alone, and the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.datalog.program import grouped_by
from dyadsql.rules import Atom, Rule, Term, Variable, variables_in, variables_of


class Sides(NamedTuple):
    """What a body has at the `far` end of a closure, with all that it aggregates, and at the `near` one."""

    inner: Rule
    outer: Rule
    far: Variable
    near: Variable

    @property
    def groups(self) -> tuple[Term, ...]:
        """What the head shows of the far side."""
        return self.inner.head[0].terms


def sides_of(rule: Rule, closure: Atom, far_column: int) -> Sides | None:
    """None unless the closure is all that connects the two, and its far end is not shown."""
    if len(set(closure.variables)) < 2 or rule.unnested:
        return None
    far, near = closure.variables[far_column], closure.variables[1 - far_column]
    ends = Atom("far", (far,)), Atom("near", (near,))
    rule = replace(rule, body=(*ends, *(atom for atom in rule.body if atom is not closure)))
    side = next(group for group in graphs.linked_groups(rule.body, lambda atom: atom.variables) if ends[0] in group)
    aggregated = {variable for aggregate in rule.aggregates for variable in variables_in(aggregate)}
    if ends[1] in side or not aggregated <= known_from(rule, side):
        return None
    inner, outer = (replace(each, body=each.body[1:]) for each in apart(rule, side))
    sides = Sides(inner, outer, far, near)
    return None if far in sides.groups or outer.with_head().variables().keys() & set(sides.groups) else sides


def known_from(rule: Rule, atoms: Sequence[Atom]) -> set[Variable]:
    known = set(variables_of(atoms))
    for variable, value in rule.assignments:
        if known.issuperset(variables_in(value)):
            known.add(variable)
    return known


def apart(rule: Rule, side: Sequence[Atom]) -> tuple[Rule, Rule]:
    """One side, with the variables that are needed beyond it as its head, and the rule without it."""
    known = known_from(rule, side)

    def is_inside(*terms: Term) -> bool:
        return all(variable in known for term in terms for variable in variables_in(term))

    outer = replace(
        rule,
        body=tuple(atom for atom in rule.body if atom not in side),
        negated=tuple(atom for atom in rule.negated if not is_inside(*atom.terms)),
        assignments=tuple(each for each in rule.assignments if each[0] not in known),
        conditions=tuple(test for test in rule.conditions if not is_inside(test)),
    )
    groups = Atom("", grouped_by(rule))
    needed = tuple(variable for variable in outer.with_head(groups).variables() if variable in known)
    inner = replace(
        rule,
        head=(Atom("", needed),),
        body=tuple(side),
        negated=tuple(atom for atom in rule.negated if is_inside(*atom.terms)),
        assignments=tuple(each for each in rule.assignments if each[0] in known),
        conditions=tuple(filter(is_inside, rule.conditions)),
    )
    return inner, outer
