"""Rough sizes of relations, before any is derived. They decide how a program runs, and never what it gives."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog
from dyadsql.rules import Atom, Constant, Position, Rule, Term

_SHARE_OF_A_CONSTANT = 0.01
_UNKNOWN_FAN_OUT = 4.0
_DEEPEST = 6


class Sizes:
    def __init__(self, program: Datalog, dependencies: Dependencies) -> None:
        self._program, self._dependencies = program, dependencies
        self.rows: dict[str, float] = {name: given.rows for name, given in program.inputs.items()}
        self.rows |= {name: len(rows) for name, rows in program.tables.items()}
        self.recursive: set[str] = set()  # the relations that are recursive, or that rest on one that is
        self.quadratic: set[str] = set()  # those that can be far larger than what they are made from
        self.aggregated: set[str] = set()
        for members in dependencies.components:
            rules = [rule for member in members for rule in dependencies.definitions.get(member, ())]
            if not rules:
                continue
            below = {atom.predicate for rule in rules for atom in (*rule.body, *rule.negated)}
            self.rows |= dict.fromkeys(members, max(self.of_body(rule.body) for rule in rules))
            for marked, own in (
                (self.recursive, dependencies.is_recursive(members[0])),
                (self.quadratic, any(map(pairs, rules))),
                (self.aggregated, any(rule.aggregates for rule in rules)),
            ):
                if own or not marked.isdisjoint(below):
                    marked.update(members)

    def of_atom(self, atom: Atom) -> float:
        constants = sum(isinstance(term, Constant) for term in atom.terms)
        return max(1.0, self.rows.get(atom.predicate, 0) * _SHARE_OF_A_CONSTANT**constants)

    def of_body(self, atoms: Iterable[Atom]) -> float:
        return max(map(self.of_atom, atoms), default=1.0)

    def distinct(self, position: Position) -> float:
        """How many different values a column has."""
        return self.rows.get(position[0], math.inf) / (self._fan_out(position, 0) or 1.0)

    def fan_out(self, atoms: Iterable[Atom], known: Collection[Term]) -> float:
        """How many matches some atoms have for one value of the `known` variables."""
        waiting, known, product = list(atoms), set(known), 1.0
        while waiting:
            atom = max(waiting, key=lambda atom: len(known.intersection(atom.terms)))
            waiting.remove(atom)
            if not known.issuperset(atom.variables):
                ways = (self._fan_out(place, 0) or _UNKNOWN_FAN_OUT for v, place in atom.places() if v in known)
                product *= min(ways, default=self.of_atom(atom))
                known.update(atom.variables)
        return product

    def rows_per_group(self, atoms: Sequence[Atom], group: Iterable[Term]) -> float:
        """How many rows of the largest atom agree in some variables, if those vary independently."""

        def values(variable: Term) -> float:
            places = (place for atom in atoms for other, place in atom.places() if other == variable)
            return min(self.rows.get(p[0], 0) / (self._fan_out(p, 0) or _UNKNOWN_FAN_OUT) for p in places)

        return self.of_body(atoms) / max(1.0, math.prod(map(values, group)))

    def _fan_out(self, position: Position, depth: int) -> float | None:
        """The rows for each value of a column, as far as it is only copied from sources."""
        relation, index = position
        if (given := self._program.inputs.get(relation)) and given.statistics:
            return given.rows / given.statistics.distinct(index)
        if rows := self._program.tables.get(relation):
            return len(rows) / len({row[index] for row in rows})
        total = 0.0
        for rule in self._dependencies.definitions.get(relation, ()):
            term = rule.head[0].terms[index]
            holders = [atom for atom in rule.body if set(rule.frontier).issubset(atom.terms) and term in atom.terms]
            if depth > _DEEPEST or not holders or self._dependencies.is_recursive(relation):
                return None
            if not (own := self._fan_out((holders[0].predicate, holders[0].terms.index(term)), depth + 1)):
                return None
            total += own
        return total


def pairs(rule: Rule) -> bool:
    """Whether a head has values that no one atom of the body has together."""
    frontier = set(rule.frontier)
    return bool(frontier) and not any(frontier.issubset(atom.terms) for atom in rule.body)
