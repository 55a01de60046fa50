"""Fits a rule to a missing fact, and puts its body in an order in which it can be tried one part at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace

from dyadsql.rules import (
    Aggregate,
    Anonymous,
    Atom,
    Call,
    Constant,
    Form,
    Fresh,
    Helper,
    Role,
    Rule,
    Term,
    Variable,
    parts_of,
    rewrite,
    substitute,
    variables_in,
)
from dyadsql.rules.unification import unify
from dyadsql.syntax.normal_form import is_sugared, normal_form

_numbers = itertools.count()


class WindowValue(Fresh):
    """A variable that stands for the result of a window."""

    __slots__ = ()


@dataclass(frozen=True)
class Attempt:
    """A way in which a rule could give a fact. Each part is a rule without a head, with one atom, test or group."""

    rule: Rule
    parts: Sequence[Rule]
    computed: Atom | None = None  # the fact with a variable for each value that an aggregate or a window gives
    invented: Variable | None = None  # an existential variable that stands where the fact has a constant
    helpers: Sequence[Rule] = ()  # that the parts read


def attempts(goal: Atom, rule: Rule) -> Iterator[Attempt]:
    """Yields an attempt for each head atom of a rule that can be the goal."""
    equations = (Call("=", assignment) for assignment in rule.assignments)
    opened = replace(rule, assignments=(), conditions=(*equations, *rule.conditions))
    for head in (atom for atom in rule.head if atom.predicate == goal.predicate):
        pairs = list(zip(goal.terms, head.terms))
        plain = [(wanted, term) for wanted, term in pairs if isinstance(term, Variable | Constant)]
        if (unifier := unify([wanted for wanted, _ in plain], [term for _, term in plain])) is None:
            continue
        body, helpers = _with_windows_apart(opened.with_head())
        # What an optional group gives is compared afterwards, since the group holds whether or not it matches.
        late = {v: unifier.pop(v) for v in _optional_variables(body) if isinstance(unifier.get(v), Constant)}
        body = body.requiring(*(Call("=", pair) for pair in late.items()))
        tests = [Call("=", (term, wanted)) for wanted, term in pairs if isinstance(term, Call) and not _sums_up(term)]
        body = body.requiring(*(test for test in tests if isinstance(test.arguments[1], Constant)))
        freed = tuple(Fresh(f"value {n}") if _sums_up(term) else wanted for n, (wanted, term) in enumerate(pairs))
        unbound = (v for v in head.variables if v not in body.variables() and isinstance(unifier.get(v), Constant))
        yield Attempt(
            rule,
            in_order(with_values(body, unifier)),
            Atom(goal.predicate, freed) if freed != goal.terms else None,
            next(unbound, None),
            helpers,
        )


def _optional_variables(body: Rule) -> set[Variable]:
    optionals = (own for group in body.groups if group.form == Form.OPTIONAL for own in group.alternatives)
    return {variable for own in optionals for variable in own.variables()} - body.positions.keys()


def _sums_up(term: Term) -> bool:
    return any(isinstance(part, Aggregate) for part in parts_of(term))


def _with_windows_apart(body: Rule) -> tuple[Rule, list[Rule]]:
    """Returns a body that reads its windows from a helper, which sees all matches and not just those of one fact."""
    windows: dict[Term, Variable] = {}

    def named(term: Term) -> Term:
        return windows.setdefault(term, WindowValue(f"window {len(windows)}")) if isinstance(term, Aggregate) else term

    tests = [rewrite(test, named) for test in body.conditions]
    if not windows:
        return body, []
    after, bound = set(windows.values()), {v for atom in body.with_head().atoms() for v in atom.variables}
    for test in tests * len(tests):
        if after.intersection(variables_in(test)) and (target := _target(test, bound | after)):
            after.add(target)
        elif target := _target(test, bound):
            bound.add(target)
    before = [test for test in tests if not after.intersection(variables_in(test))]
    row = Atom(Helper("why not", Role.STAGE, next(_numbers)), (*body.positions, *windows.values()))
    definitions = [Call("=", (variable, window)) for window, variable in windows.items()]
    return replace(body, body=(*body.body, row), conditions=tuple(tests)), [
        replace(body, head=(row,), conditions=(*before, *definitions))
    ]


def with_values(rule: Rule, values: dict[Variable, Term]) -> Rule:
    return rule.map_terms(lambda term: substitute(term, values))


def in_order(body: Rule) -> list[Rule]:
    """Returns the parts of a body, so that each needs only values that those before it give.

    Atoms come first, and each shares a value with what is known if it can, so that no prefix is a cross product.
    """
    empty = Rule((), origin=body.origin)
    body = with_values(body, {v: Fresh(f"any {next(_numbers)}") for v in body.positions if v.is_anonymous})
    waiting = [
        *(replace(empty, body=(atom,)) for atom in body.body),
        *(replace(empty, conditions=(test,)) for test in body.conditions),
        *(replace(empty, groups=(group,)) for group in body.groups if group.form != Form.NOT),
        *(replace(empty, negated=(atom,)) for atom in body.negated),
        *(replace(empty, groups=(group,)) for group in body.groups if group.form == Form.NOT),
    ]
    parts, bound, optional = list[Rule](), set[Variable](), _optional_variables(body)
    while waiting:
        parts.append(min(waiting, key=lambda part: _lateness(part, bound, optional - bound)))
        waiting.remove(parts[-1])
        bound.update(parts[-1].variables())
    return parts


def _lateness(part: Rule, bound: Set[Variable], awaited: Set[Variable]) -> int:
    if not part.groups and not awaited.isdisjoint(part.variables()):
        return 8
    for atom in part.body:
        if not all(v in bound for term in atom.terms if isinstance(term, Call) for v in variables_in(term)):
            return 9
        is_joined = any(isinstance(term, Constant) or term in bound for term in atom.terms)
        return 4 if isinstance(atom.predicate, Helper) else 0 if is_joined else 1
    for test in part.conditions:
        return 2 if bound >= set(variables_in(test)) else 3 if _target(test, bound) else 9
    if part.negated:
        return 6 if all(v in bound or isinstance(v, Anonymous) for v in part.variables()) else 9
    return 7 if part.groups[0].form == Form.NOT else 5


def _target(test: Term, bound: Set[Variable]) -> Variable | None:
    """Returns the variable to which a test can give a value, once those that are `bound` have theirs."""
    sides = test.arguments if isinstance(test, Call) and test.function == "=" else ()
    for target, value in (sides, sides[::-1]) if sides else ():
        if isinstance(target, WindowValue):
            continue
        if isinstance(target, Variable) and target not in bound and bound >= set(variables_in(value)):
            return target
    return None


def joined(head: Atom, parts: Sequence[Rule], rule: Rule) -> Rule:
    """Returns the rule whose body is some parts of an attempt, ready to be compiled."""
    whole = Rule(
        (head,),
        tuple(atom for part in parts for atom in part.body),
        tuple(atom for part in parts for atom in part.negated),
        conditions=tuple(test for part in parts for test in part.conditions),
        groups=tuple(group for part in parts for group in part.groups),
        origin=rule.origin,
    )
    return whole if is_sugared(whole) else normal_form(whole)


def given_by(parts: Sequence[Rule]) -> list[Variable]:
    """Returns the variables that have a value in every match of some parts."""
    found: dict[Variable, None] = {}
    for part in (part for part in parts if not part.negated):
        options = [own.variables() for group in part.groups if group.form != Form.NOT for own in group.alternatives]
        shared = [v for v in part.variables() if options and all(v in own for own in options)]
        found |= dict.fromkeys(v for v in (shared if part.groups else part.variables()) if not v.is_anonymous)
    return list(found)
