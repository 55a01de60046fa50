"""Has aggregates and windows count a source's repeated rows, by giving each copy of a row a number.

In `total(I, sum(A)) :- sale(I, A)`, the atom becomes `copies of sale(I, A, _)`. The matches are still a set, but two
copies of a row now differ in the last column. Every other rule goes on reading `sale`.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import replace

from dyadsql.rules import Aggregate, Anonymous, Atom, Form, Helper, Program, Role, Rule, parts_of


def copies_of(predicate: str) -> Helper:
    return Helper(predicate, Role.COPIES)


def copied(predicate: str) -> str:
    """Returns the predicate whose copies a relation numbers, or else the relation itself."""
    return predicate.owner if isinstance(predicate, Helper) and predicate.role == Role.COPIES else predicate


def minds_repeats(rule: Rule) -> bool:
    """Returns whether a rule has an aggregate or a window that one more copy of a match could change."""
    parts = (part for term in rule.terms() for part in parts_of(term))
    return any(isinstance(part, Aggregate) and part.minds_repeats for part in parts)


def with_copies(program: Program, kept: Collection[str]) -> Program:
    """Returns a program in which the rules that mind repeats read the numbered copies of the `kept` predicates."""

    def counting(rule: Rule) -> Rule:
        numbers = itertools.count()

        def numbered(atom: Atom) -> Atom:
            if atom.predicate not in kept:
                return atom
            return Atom(copies_of(atom.predicate), (*atom.terms, Anonymous(f"copy {next(numbers)}")))

        def joining(part: Rule) -> Rule:
            groups = (own.map(joining) if _is_joined(own.form, own.alternatives) else own for own in part.groups)
            return replace(part, body=tuple(map(numbered, part.body)), groups=tuple(groups))

        return joining(rule) if minds_repeats(rule) else rule

    return program.map_rules(counting) if kept else program


def _is_joined(form: Form, alternatives: Collection[Rule]) -> bool:
    """Returns whether a group adds to a match, rather than only testing it."""
    return form != Form.NOT and len(alternatives) == 1
