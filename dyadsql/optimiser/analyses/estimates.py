"""Cardinality estimates, made before any relation is derived. They decide how a program runs, never what it gives."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.bodies import makes_pairs
from dyadsql.rules import Atom, Constant, Position, Rule, Term, Variable

_SELECTIVITY_OF_A_CONSTANT = 0.01
_UNKNOWN_FAN_OUT = 4.0
_GROWTH_OF_A_CLOSURE = 1.5  # the exponent: between a shallow tree, at 1, and a chain, at 2
_MOST_ROWS = 1e18
_DEEPEST = 6


class Estimates:
    """`rows` is the expected size of a relation, in which joins and recursions grow.

    `base_rows` is the size of the largest source behind a relation, after selections. It needs no statistics, and is
    the measure for the work that a relation takes if no join in it is many-to-many.
    """

    def __init__(self, program: Datalog, graph: Dependencies) -> None:
        self._program, self._graph, total = program, graph, program.size
        self.base_rows: dict[str, float] = {name: given.rows for name, given in program.inputs.items()}
        self.base_rows |= {name: len(rows) for name, rows in program.tables.items()}
        self._input_rows, self._rows = dict(self.base_rows), dict(self.base_rows)
        self._distinct: dict[Position, float] = {}
        self._most_rows: dict[str, float] = {}  # of any relation on the way to each one
        # The relations that have, or that are derived from one that has:
        self.after_recursion: set[str] = set()
        self.after_pairing: set[str] = set()  # a rule that can give more rows than any of its atoms has
        self.after_aggregate: set[str] = set()
        for members in graph.components:
            if not (rules := [rule for member in members for rule in graph.definitions.get(member, ())]):
                continue
            below = {atom.predicate for rule in rules for atom in rule.reads}
            self.base_rows |= dict.fromkeys(members, max(self.largest_atom(rule.joined) for rule in rules))
            self._input_rows |= dict.fromkeys(members, min(total, sum(self._input_rows.get(n, 0) for n in below)))
            for marked, has_it in (
                (self.after_recursion, graph.is_recursive(members[0])),
                (self.after_pairing, any(map(makes_pairs, rules))),
                (self.after_aggregate, any(rule.aggregates for rule in rules)),
            ):
                if has_it or not marked.isdisjoint(below):
                    marked.update(members)

    def rows_read(self) -> float:
        """Returns how many rows the rules read in all, if no join is many-to-many. It needs no statistics."""
        rules = self._graph.cone(self._program.roots)
        return sum(self.base_rows_of_atom(atom) for rule in rules for atom in rule.reads)

    def reads_at_least(self, relation: str, rows: float) -> bool:
        """Returns whether the sources behind a relation have so many rows together."""
        return self._input_rows.get(relation, 0) >= rows

    def may_label_components(self, relation: str) -> bool:
        """Returns whether a relation follows a recursion and an aggregate, as the labels of connected components do."""
        return relation in self.after_recursion and relation in self.after_aggregate

    def involves(self, relation: str, rows: float) -> bool:
        """Returns whether a relation reads so many rows, or is likely to derive so many on the way."""
        if self.reads_at_least(relation, rows):
            return True
        if relation not in self.after_pairing or not self.reads_at_least(relation, rows ** (1 / _GROWTH_OF_A_CLOSURE)):
            return False  # which spares small data the statistics
        self.rows(relation)
        return self._most_rows[relation] >= rows

    def rows(self, relation: str) -> float:
        if relation not in self._rows and relation in self._graph.component:
            graph = self._graph
            for number in sorted({graph.component[name] for name in graphs.reachable(graph.edges, [relation])}):
                if (members := graph.components[number])[0] not in self._rows:
                    rows = self._rows_of_component(members)
                    below = (self._most_rows.get(need, 0) for name in members for need in graph.edges.get(name, ()))
                    self._most_rows |= dict.fromkeys(members, max([rows, *below]))
                    self._rows |= dict.fromkeys(members, rows)
        return self._rows.get(relation, 0)

    def _rows_of_component(self, members: Sequence[str]) -> float:
        rules = [rule for member in members for rule in self._graph.definitions.get(member, ())]
        loops = [rule for rule in rules if any(atom.predicate in members for atom in rule.body)]
        rows = sum(self._rows_of_rule(rule) for rule in rules if rule not in loops)
        if loops:
            rows = max(rows, self.base_rows[members[0]])
        return min(_MOST_ROWS, rows**_GROWTH_OF_A_CLOSURE if any(map(makes_pairs, loops)) else rows)

    def _rows_of_rule(self, rule: Rule) -> float:
        if not (largest := max(rule.body, key=self.rows_of_atom, default=None)):
            return 1
        others = (atom for atom in rule.body if atom is not largest)
        return self.rows_of_atom(largest) * (self.fan_out(others, largest.variables) if makes_pairs(rule) else 1)

    def rows_of_atom(self, atom: Atom) -> float:
        return _selected(atom, self.rows(atom.predicate))

    def base_rows_of_atom(self, atom: Atom) -> float:
        return _selected(atom, self.base_rows.get(atom.predicate, 0))

    def largest_atom(self, atoms: Iterable[Atom]) -> float:
        """Returns the base rows of the largest of some atoms."""
        return max(map(self.base_rows_of_atom, atoms), default=1.0)

    def distinct(self, position: Position, depth: int = 0) -> float:
        """Returns how many different values a column has. One that is copied has at most those of its origin."""
        relation, index = position
        rows = self.base_rows.get(relation, math.inf)
        if relation not in self._graph.definitions or depth > _DEEPEST:
            return rows / (self._rows_per_value(position) or 1.0)
        if position not in self._distinct:
            self._distinct[position] = 0  # a recursion adds no values by copying its own
            terms = ((rule, rule.head[0].terms[index]) for rule in self._graph.definitions[relation])
            self._distinct[position] = min(rows, max(self._values_of(term, rule, depth + 1) for rule, term in terms))
        return self._distinct[position]

    def _values_of(self, term: Term, rule: Rule, depth: int) -> float:
        places = rule.positions.get(term, ()) if isinstance(term, Variable) else ()
        counts = (self.distinct(place, depth) for place in places)
        return 1 if isinstance(term, Constant) else min(counts, default=math.inf)

    def selected_rows(self, atom: Atom) -> float:
        """Returns the rows of an atom with constants, if all values of those columns are equally common."""
        columns = (index for index, term in enumerate(atom.terms) if isinstance(term, Constant))
        values = math.prod(max(1.0, self.distinct((atom.predicate, column))) for column in columns)
        return self.base_rows.get(atom.predicate, 0) / values

    def fan_out(self, atoms: Iterable[Atom], known: Collection[Term]) -> float:
        """Returns how many matches some atoms have for one value of the `known` variables."""
        waiting, known, product = list(atoms), set(known), 1.0
        while waiting:
            atom = max(waiting, key=lambda atom: len(known.intersection(atom.terms)))
            waiting.remove(atom)
            if not known.issuperset(atom.variables):
                ways = (self._rows_per_value(place) or _UNKNOWN_FAN_OUT for v, place in atom.places() if v in known)
                product *= min(ways, default=self.base_rows_of_atom(atom))
                known.update(atom.variables)
        return product

    def rows_per_group(self, atoms: Sequence[Atom], group: Iterable[Term]) -> float:
        """Returns how many rows of the largest atom agree in some terms, if those vary independently."""

        def values(term: Term) -> float:
            places = (place for atom in atoms for variable, place in atom.places() if variable == term)
            counts = (self.base_rows.get(p[0], 0) / (self._rows_per_value(p) or _UNKNOWN_FAN_OUT) for p in places)
            return min(counts, default=1.0)

        return self.largest_atom(atoms) / max(1.0, math.prod(map(values, group)))

    def _rows_per_value(self, position: Position, depth: int = 0) -> float | None:
        """Returns the rows for each value of a column that is only copied from sources, and otherwise None."""
        relation, index = position
        if (given := self._program.inputs.get(relation)) and given.statistics:
            return given.rows / given.statistics.distinct(index)
        if rows := self._program.tables.get(relation):
            return len(rows) / len({row[index] for row in rows})
        total = 0.0
        for rule in self._graph.definitions.get(relation, ()):
            term = rule.head[0].terms[index]
            holders = [atom for atom in rule.body if set(rule.frontier).issubset(atom.terms) and term in atom.terms]
            if depth > _DEEPEST or not holders or self._graph.is_recursive(relation):
                return None
            if not (own := self._rows_per_value((holders[0].predicate, holders[0].terms.index(term)), depth + 1)):
                return None
            total += own
        return total


def _selected(atom: Atom, rows: float) -> float:
    constants = sum(isinstance(term, Constant) for term in atom.terms)
    return max(1.0, rows * _SELECTIVITY_OF_A_CONSTANT**constants)
