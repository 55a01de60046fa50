"""Finds what a body with groups binds and tests, before it is in normal form."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from dyadsql.rules import (
    Aggregate,
    Call,
    Form,
    Group,
    Rule,
    Term,
    Variable,
    parts_of,
    variables_in,
)
from dyadsql.rules.terms import Logic


def conjunction(one: Rule, other: Rule) -> Rule:
    """Returns the conjunction of two bodies, with the head of the first."""
    return replace(
        one,
        body=(*one.body, *other.body),
        negated=(*one.negated, *other.negated),
        conditions=(*one.conditions, *other.conditions),
        groups=(*one.groups, *other.groups),
    )


def variables_of_group(group: Group) -> dict[Variable, None]:
    return Rule((), groups=(group,)).variables()


def assigned_by(test: Term, bound: Collection[Variable]) -> Variable | None:
    """Returns the variable to which an equation gives its value, once the `bound` variables have theirs."""
    sides = test.arguments if isinstance(test, Call) and test.function == "=" else ()
    for target, value in (sides, sides[::-1]) if sides else ():
        if isinstance(target, Variable) and target not in bound and all(v in bound for v in variables_in(value)):
            return target
    return None


def bound_by(rule: Rule, given: Iterable[Variable] = (), optionally: bool = True) -> dict[Variable, None]:
    """Returns the variables that have a value in every match of a body."""
    bound = {**dict.fromkeys(given), **dict.fromkeys(rule.positions)}
    while True:
        before = len(bound)
        for group in rule.groups:
            if group.form == Form.EITHER or (group.form == Form.OPTIONAL and optionally):
                first, *others = (bound_by(own, bound, optionally) for own in group.alternatives)
                bound |= {variable: None for variable in first if all(variable in other for other in others)}
        for test in rule.conditions:
            if target := assigned_by(test, bound):
                bound[target] = None
        if len(bound) == before:
            return bound


def windows_in(term: Term) -> list[Aggregate]:
    return [part for part in parts_of(term) if isinstance(part, Aggregate) and part.window]


def can_fail(term: Term) -> bool:
    """Returns whether some value, such as a word in place of a number, could make a term stop the run."""
    calls = (part for part in parts_of(term) if isinstance(part, Call))
    return not all(call.function in ("=", "!=", "is_unknown", *Logic) for call in calls)
