"""Recursions in which each rule moves one group of columns, and hands the others on unseen.

Such a relation is its base, with each group walked by itself. So a group whose values are known can be walked
backwards from them, whichever way its rules were written.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from dyadsql import graphs
from dyadsql.datalog.program import is_plain
from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, Variable, variables_of

Columns: TypeAlias = tuple[int, ...]


def pick(atom: Atom, columns: Columns) -> tuple[Term, ...]:
    return tuple(atom.terms[column] for column in columns)


@dataclass(frozen=True)
class Step:
    """A rule with one recursive atom, its `call`."""

    rule: Rule
    call: Atom

    @property
    def head(self) -> Atom:
        return self.rule.head[0]

    @property
    def others(self) -> tuple[Atom, ...]:
        return tuple(atom for atom in self.rule.body if atom is not self.call)

    @property
    def moved(self) -> Columns:
        """The columns that it changes or looks at."""

        def is_handed_on(term: Term, given: Term) -> bool:
            is_copied = isinstance(term, Variable) and term == given and self.head.terms.count(term) == 1
            return is_copied and len(self.rule.positions[term]) == 1 and term not in self.rule.ground  # type: ignore[index]

        return tuple(i for i, terms in enumerate(zip(self.head.terms, self.call.terms)) if not is_handed_on(*terms))

    def can_go_back(self, columns: Columns) -> bool:
        known = {*variables_of(self.others), *pick(self.head, columns)}
        decided = all(term in known or isinstance(term, Constant) for term in pick(self.call, columns))
        return decided and dict(self.rule.assignments).keys().isdisjoint(self.head.terms)


@dataclass(frozen=True)
class Group:
    columns: Columns
    steps: tuple[Step, ...]

    def walk(self, walk: str, magic: Atom, wanted: Sequence[Term]) -> Iterator[Rule]:
        """Rules that pair each `wanted` value of the magic set with every value that leads to it."""
        seeds = tuple(Fresh(f"seed{column}") for column in self.columns)
        yield Rule((Atom(walk, (*wanted, *wanted)),), (magic,))
        for step in self.steps:
            reached, further = (Atom(walk, (*seeds, *pick(atom, self.columns))) for atom in (step.head, step.call))
            yield replace(step.rule, head=(further,), body=(reached, *step.others))


@dataclass(frozen=True)
class Separable:
    bases: tuple[Rule, ...]
    groups: tuple[Group, ...]
    unchanged: Columns

    @staticmethod
    def of(rules: Sequence[Rule]) -> Separable | None:
        """`rules` are all those of a relation that is recursive through no other."""
        predicate = rules[0].predicate
        calls = [[atom for atom in rule.body if atom.predicate == predicate] for rule in rules]
        if not all(map(is_plain, rules)) or any(own[1:] for own in calls):
            return None
        steps = [Step(rule, own[0]) for rule, own in zip(rules, calls) if own]
        groups = tuple(
            Group(tuple(sorted({column for step in linked for column in step.moved})), tuple(linked))
            for linked in graphs.linked_groups(steps, lambda step: step.moved)
        )
        columns = range(len(rules[0].head[0].terms))
        unchanged = tuple(i for i in columns if all(step.head.terms[i] == step.call.terms[i] for step in steps))
        return Separable(tuple(rule for rule, own in zip(rules, calls) if not own), groups, unchanged)
