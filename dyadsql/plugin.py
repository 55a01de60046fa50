"""Defines the protocol for outside reasoners. Given one for a class C, `connect` answers Dyadic-C with it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Protocol

__all__ = ["Atom", "Query", "Reasoner", "Rule", "Variable"]


@dataclass(frozen=True)
class Variable:
    """A variable, whose name is `V` and a number."""

    name: str


@dataclass(frozen=True)
class Atom:
    """A predicate with terms. A string term is a constant; two are one value exactly if their texts are equal."""

    predicate: str
    terms: tuple[Variable | str, ...]

    @property
    def variables(self) -> set[Variable]:
        return {term for term in self.terms if isinstance(term, Variable)}


@dataclass(frozen=True)
class Rule:
    head: tuple[Atom, ...]
    body: tuple[Atom, ...]

    @property
    def existentials(self) -> set[Variable]:
        """The variables that only the head has."""
        return {v for atom in self.head for v in atom.variables} - {v for atom in self.body for v in atom.variables}


@dataclass(frozen=True)
class Query:
    """A conjunctive query. `answer` holds distinct variables of the body, and is empty for a yes/no query."""

    answer: tuple[Variable, ...]
    body: tuple[Atom, ...]


class Reasoner(Protocol):
    name: str

    def recognises(self, rules: Sequence[Rule]) -> bool:
        """Returns whether these rules are in the reasoner's class."""

    def answer(
        self, rules: Sequence[Rule], database: Mapping[str, Set[tuple[str, ...]]], queries: Sequence[Query]
    ) -> Sequence[Iterable[tuple[str, ...]]]:
        """Returns all the certain answers of each query, under rules that the reasoner has recognised."""
