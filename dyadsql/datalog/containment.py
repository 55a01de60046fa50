"""Containment of rules: whether one gives every row that another gives, on any data.

The test looks for a homomorphism between the bodies, so it may miss a containment but never reports a false one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term, substitute, variables_in
from dyadsql.rules.unification import maps_into, match

_SUBSUMPTION_LIMIT = 100
_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def flipped(comparison: Call) -> Call:
    """Returns the same comparison with its sides swapped: `B > A` for `A < B`."""
    typing = comparison.typing and comparison.typing._replace(arguments=comparison.typing.arguments[::-1])
    return Call(_MIRRORED[comparison.function], comparison.arguments[::-1], typing)


def is_contained(rule: Rule, other: Rule) -> bool:
    """Returns whether `other` gives every row that `rule` gives, whatever their heads are called."""
    if rule.assignments or other.assignments:
        return False
    start = match(other.head[0].renamed(""), rule.head[0].renamed(""), {})
    swapped = (flipped(test) for test in rule.conditions if isinstance(test, Call) and test.function in _MIRRORED)
    return start is not None and maps_into(_literals(other), (*_literals(rule), *map(_as_atom, swapped)), start)


def are_equivalent(rules: Sequence[Rule], others: Sequence[Rule]) -> bool:
    """Returns whether two unions of rules give the same rows."""
    both_ways = ((rules, others), (others, rules))
    return all(any(is_contained(rule, other) for other in theirs) for own, theirs in both_ways for rule in own)


def _literals(rule: Rule) -> tuple[Atom, ...]:
    negated = (atom.renamed(f"not {atom.predicate}") for atom in rule.negated)
    return (*rule.body, *negated, *map(_as_atom, rule.conditions))


def _as_atom(test: Term) -> Atom:
    """Returns a test as an atom over its variables. Two tests get one predicate only if their types agree too."""
    if isinstance(test, Call) and not test.typing and not any(isinstance(side, Call) for side in test.arguments):
        return Atom(f"test {test.function}", test.arguments)
    variables = tuple(variables_in(test))
    return Atom(f"test {substitute(test, dict.fromkeys(variables, Fresh('any')))!r}", variables)


def reduce_rules(rules: Iterable[Rule]) -> list[Rule]:
    """Returns the rules of one relation without repeats, tautologies, and rules that another one subsumes."""
    kept: dict[Rule, None] = {}
    if (rules := list(rules)) and rules[0].aggregates:  # two that have become alike still count twice
        return rules
    for rule in rules:
        if rule.head[0] not in rule.body:
            if len(rule.body) > 1 or len(rule.conditions) > 1:
                rule = replace(
                    rule, body=tuple(dict.fromkeys(rule.body)), conditions=tuple(dict.fromkeys(rule.conditions))
                )
            kept.setdefault(rule)
    return _without_special_cases(list(kept)) if len(kept) > 1 else list(kept)


def _without_special_cases(rules: list[Rule]) -> list[Rule]:
    def key(atom: Atom) -> tuple[object, ...]:
        return atom.predicate, *(term for term in atom.terms[:1] if isinstance(term, Constant))

    readers: dict[object, list[int]] = {}
    for number, rule in enumerate(rules):
        for read in {read for atom in rule.body for read in (key(atom), (atom.predicate,))}:
            readers.setdefault(read, []).append(number)
    dropped: set[int] = set()
    for number, general in enumerate(rules):
        if number not in dropped and general.body and general.is_conjunctive and not general.existentials:
            for other in readers[key(general.body[0])][:_SUBSUMPTION_LIMIT]:
                start = None if other == number else match(general.head[0], rules[other].head[0], {})
                if start is not None and maps_into(general.body, rules[other].body, start):
                    dropped.add(other)
    return [rule for number, rule in enumerate(rules) if number not in dropped]
