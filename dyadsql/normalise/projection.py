"""Projection pushdown: drops the columns that no answer depends on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dyadsql import graphs
from dyadsql.rules import Atom, Position, Rule, Variable


class Projection:
    def __init__(self, rules: Sequence[Rule], whole: Iterable[str]) -> None:
        """`whole` names the predicates that keep every column."""
        kept = {*whole, *(rule.predicate for rule in rules if rule.aggregates)}
        roots: list[Position] = []
        feeds: dict[Position, list[Position]] = {}
        for rule in rules:
            for atom in rule.head:
                for variable, position in atom.places():
                    feeds.setdefault(position, []).extend(rule.positions.get(variable, ()))
            for atom in rule.atoms():
                if atom.predicate in kept:
                    roots += [(atom.predicate, index) for index in range(len(atom.terms))]
            for atom in rule.reads:
                for index, term in enumerate(atom.terms):
                    if not isinstance(term, Variable) or term in rule.ground or len(rule.positions[term]) > 1:
                        roots.append((atom.predicate, index))
        self._needed = graphs.reachable(feeds, roots)

    def columns(self, predicate: str, arity: int) -> list[int]:
        return [index for index in range(arity) if (predicate, index) in self._needed]

    def __call__(self, atom: Atom) -> Atom:
        columns = self.columns(atom.predicate, len(atom.terms))
        return atom if len(columns) == len(atom.terms) else Atom(atom.predicate, tuple(atom.terms[i] for i in columns))
