"""Recognises an equality rule that is a key: it equates one column of any two rows that agree in some others."""

from __future__ import annotations

from typing import NamedTuple

from dyadsql.rules import Atom, Rule, Term, variables_in


class Key(NamedTuple):
    predicate: str
    column: int  # that is equated
    agreeing: tuple[int, ...]
    conditions: tuple[Term, ...]  # on the values that agree

    def values_in(self, atom: Atom) -> tuple[Term, ...]:
        return tuple(atom.terms[column] for column in self.agreeing)

    def covers(self, atom: Atom) -> bool:
        """Returns whether an atom has no column besides those of the key."""
        return len(atom.terms) == len(self.agreeing) + 1


def key_of(rule: Rule) -> Key | None:
    """Returns the key that a rule such as `equal(A, B) :- p(A, K, _), p(B, K, _)` states, if it states one."""
    if len(rule.body) != 2 or rule.negated or rule.assignments or rule.body[0].predicate != rule.body[1].predicate:
        return None
    if any(len(set(atom.variables)) < len(atom.terms) for atom in rule.body):
        return None
    pairs = list(zip(rule.body[0].terms, rule.body[1].terms))
    agreeing = tuple(column for column, (one, other) in enumerate(pairs) if one == other)
    equated = [
        column for column, pair in enumerate(pairs) if column not in agreeing and {*pair} == {*rule.head[0].terms}
    ]
    values = {pairs[column][0] for column in agreeing}
    if not equated or len(rule.positions) != 2 * len(pairs) - len(agreeing):
        return None
    is_on_the_key = all(values.issuperset(variables_in(test)) for test in rule.conditions)
    return Key(rule.body[0].predicate, equated[0], agreeing, rule.conditions) if is_on_the_key else None
