"""Functional dependencies: which columns of a relation are a key, and which terms determine a match of a body.

All the columns of a derived relation together are a key, and so are the grouping columns of an aggregate. The rows of
a source may repeat, so a key of a source has to be proved on its data. Dense or sorted integers take one scan. Any
other proof takes a sort, which is spent only on a source that is small beside the join, or if the caller is `thorough`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations, starmap

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.bodies import fully_joined_atoms, semi_joined_atoms
from dyadsql.datalog.program import Statistics
from dyadsql.optimiser.analyses.estimates import Estimates
from dyadsql.rules import Aggregate, Atom, Constant, Rule, Term, Variable, variables_in
from dyadsql.tuning import Shortcut, Tuning
from dyadsql.values.times import read_time

_DEEPEST = _MOST_RULES = 20


class FunctionalDependencies:
    def __init__(
        self, program: Datalog, graph: Dependencies, estimates: Estimates, tuning: Tuning, thorough: bool = False
    ) -> None:
        self._program, self._graph, self._estimates, self._tuning = program, graph, estimates, tuning
        self._thorough = thorough
        self._known: dict[tuple[str, frozenset[int], float], bool] = {}

    def thorough(self) -> FunctionalDependencies:
        """Returns the same analysis, but willing to sort a source of any size."""
        return FunctionalDependencies(self._program, self._graph, self._estimates, self._tuning, thorough=True)

    def is_duplicate_free(self, rules: Sequence[Rule]) -> bool:
        """Returns whether different matches give different rows, provided that no derived input has repeats."""
        if len(rules) > _MOST_RULES or not all(starmap(_are_disjoint, combinations(rules, 2))):
            return False
        return all(not (r.existentials or r.unnested) and self.determines(r, r.head[0].terms) for r in rules)

    def determines(self, rule: Rule, terms: Iterable[Term], depth: int = 0, largest: float = 0) -> bool:
        """Returns whether some terms functionally determine a match of the body, with its semi-joins done as such.

        `largest` is the size of the largest input of the join that asks, if this body is only a part of it.
        """
        known = _with_copies(terms, rule)
        if rule.optional:  # the rows without a partner all look alike on the right
            left = Rule((Atom("", ()),), rule.body)
            if not self.determines(left, known & left.positions.keys(), depth, largest):
                return False
        waiting = fully_joined_atoms(rule, self._program.schema)
        largest = max(largest, self._estimates.largest_atom(rule.joined))
        while waiting:
            # A costly proof for a small source is of no use while a large one is undetermined.
            beside = largest if all(self._is_small(atom.predicate, largest) for atom in waiting) else 0
            keyed = (atom for atom in waiting if self._is_key(atom.predicate, _fixed(atom, known), depth + 1, beside))
            if (atom := next(keyed, None)) is None:
                return False
            known.update(atom.variables)
            waiting.remove(atom)
        return True

    def determines_in_any_order(self, rule: Rule, terms: Iterable[Term]) -> bool:
        """Returns the same as `determines`, but also for a body that is split, which may undo a semi-join."""
        semi_joined = (rule.body[index].predicate for index in semi_joined_atoms(rule, self._program.schema))
        return self._program.inputs.keys().isdisjoint(semi_joined) and self.determines(rule, terms)

    def determined_by(self, rule: Rule, terms: Iterable[Term]) -> set[Variable]:
        """Returns the variables among some terms, and those that they determine whatever the sources hold."""
        known, before = _with_copies(terms, rule), -1
        while before < (before := len(known)):
            for atom in rule.body:
                if self._without_proofs._is_key(atom.predicate, _fixed(atom, known), 0, 0):
                    known.update(atom.variables)
        return known

    @cached_property
    def _without_proofs(self) -> FunctionalDependencies:
        tuning = self._tuning.without(Shortcut.KEY_PROOFS)
        return FunctionalDependencies(self._program, self._graph, self._estimates, tuning)

    def is_key(self, relation: str, column: int) -> bool:
        """Returns whether it is cheap to show that one column of a relation is a key."""
        return self._is_key(relation, frozenset([column]), 0, 0)

    def statistics_for_proofs(self, source: str) -> Statistics | None:
        """Returns the statistics of a source, if it is large enough for a key proof to pay."""
        given = self._program.inputs.get(source)
        is_worth_it = given and given.rows >= self._tuning.key_proofs_from_rows
        return given.statistics if given and is_worth_it and self._tuning.allows(Shortcut.KEY_PROOFS) else None

    def _is_small(self, relation: str, largest: float) -> bool:
        rows = self._estimates.base_rows.get(relation, 0)
        return largest >= self._tuning.key_proofs_from_rows and rows <= self._tuning.small_side * largest

    def _is_key(self, relation: str, columns: frozenset[int], depth: int, largest: float) -> bool:
        if relation not in self._program.inputs and len(columns) == self._program.schema[relation]:
            return True
        if (question := (relation, columns, largest)) not in self._known and columns and depth < _DEEPEST:
            self._known[question] = False  # while it is being worked out
            self._known[question] = self._prove(relation, columns, depth, largest)
        return self._known.get(question, False)

    def _prove(self, relation: str, columns: frozenset[int], depth: int, largest: float) -> bool:
        if given := self._program.inputs.get(relation):
            if (statistics := self.statistics_for_proofs(relation)) and statistics.key and statistics.key <= columns:
                return True
            may_sort = self._tuning.allows(Shortcut.KEY_PROOFS) and (
                self._thorough or self._is_small(relation, largest)
            )
            return may_sort and given.statistics is not None and given.statistics.is_key(columns)
        if not (rules := self._graph.definitions.get(relation)):
            return False
        terms = rules[0].head[0].terms
        if rules[0].aggregates and not rules[0].is_window:
            return all(index in columns or isinstance(term, Aggregate) for index, term in enumerate(terms))
        if relation in self._program.schema.numbered:  # it has one number for each combination of the other columns
            return len(terms) - 1 in columns or columns >= set(range(len(terms) - len(rules[0].existentials)))
        if len(rules) > 1 or rules[0].existentials or rules[0].unnested:
            return False
        return self.determines(rules[0], [terms[index] for index in columns], depth, largest)


def _with_copies(terms: Iterable[Term], rule: Rule) -> set[Variable]:
    """Returns the variables among some terms, and the variables that those are assigned from unchanged."""
    known = {term for term in terms if isinstance(term, Variable)}
    for variable, value in reversed(rule.assignments):
        if variable in known and isinstance(value, Variable):
            known.add(value)
    return known


def _fixed(atom: Atom, known: set[Variable]) -> frozenset[int]:
    return frozenset(index for index, term in enumerate(atom.terms) if known.issuperset(variables_in(term)))


def _are_disjoint(one: Rule, other: Rule) -> bool:
    """Returns whether two heads have different constants in some column. One time can be written in two ways."""
    return any(
        isinstance(own, Constant) and isinstance(theirs, Constant) and own != theirs and not read_time(own.text)
        for own, theirs in zip(one.head[0].terms, other.head[0].terms)
    )
