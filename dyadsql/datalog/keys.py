"""Which relations can have no row twice, so that nobody has to look for repeats."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations, starmap

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_thinned, joined_atoms, only_tested
from dyadsql.datalog.sizes import Sizes
from dyadsql.rules import Aggregate, Atom, Constant, Rule, Term, Variable, variables_in
from dyadsql.values.times import read_time

PROVE_FROM_ROWS = 20_000  # below this, dropping a source's repeats costs no more than showing that it has none
_SMALL_SHARE = 0.1  # of the largest atom of a body
_DEEPEST = _MOST_RULES = 20


def note_keys(program: Datalog) -> None:
    """Looks for a key in each large source that a join would otherwise have to thin."""
    large = {name: given.statistics for name, given in program.inputs.items() if given.rows >= PROVE_FROM_ROWS}
    for rule in program.rules if large else ():
        for atom in joined_atoms(rule, program.schema):
            statistics = large.get(atom.predicate)
            if statistics and is_thinned(atom, rule, program.schema) and statistics.key is not None:
                program.schema.key_columns[atom.predicate] = statistics.key


class Keys:
    """A key is a set of columns that decide the others. All the columns of a derived relation always are one.

    To show that some columns are a key of a source takes a sort, unless they are dense integers. That is spent only
    on a source that is small beside the join, or if the caller is `thorough`.
    """

    def __init__(self, program: Datalog, thorough: bool = False) -> None:
        self._program, self._dependencies, self._thorough = program, Dependencies(program.rules), thorough
        self._known: dict[tuple[str, frozenset[int], float], bool] = {}

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes(self._program, self._dependencies)

    def gives_no_repeats(self, rules: Sequence[Rule]) -> bool:
        """Whether different matches give different rows, if no derived relation that is joined has repeats."""
        if len(rules) > _MOST_RULES or not all(starmap(_are_disjoint, combinations(rules, 2))):
            return False
        return all(not (rule.existentials or rule.unnested) and self.decide(rule, rule.head[0].terms) for rule in rules)

    def decide(self, rule: Rule, terms: Iterable[Term], depth: int = 0, largest: float = 0) -> bool:
        """Whether the values of some terms leave only one match of a body, or of one that has it as a part."""
        known = {term for term in terms if isinstance(term, Variable)}
        for variable, value in reversed(rule.assignments):
            if variable in known and isinstance(value, Variable):
                known.add(value)
        if rule.predicate in self._program.schema.outer:  # rows without a partner all look alike on the right
            left = Rule((Atom("", ()),), rule.body[:-1])
            if not self.decide(left, known & left.positions.keys(), depth, largest):
                return False
        waiting = joined_atoms(rule, self._program.schema)
        largest = max(largest, self._sizes.of_body(rule.body))
        while waiting:
            # A costly proof for a small source is of no use while a large one is open.
            is_narrow = all(self._is_small(atom.predicate, largest) for atom in waiting)
            for atom in waiting:
                fixed = frozenset(i for i, term in enumerate(atom.terms) if known.issuperset(variables_in(term)))
                if self._is_key(atom.predicate, fixed, depth + 1, largest if is_narrow else 0):
                    known.update(atom.variables)
                    waiting.remove(atom)
                    break
            else:
                return False
        return True

    def decide_strictly(self, rule: Rule, terms: Iterable[Term]) -> bool:
        """The same, however the body is joined or split. A source that it only tests may have repeats."""
        tested = (rule.body[place].predicate for place in only_tested(rule, self._program.schema))
        return self._program.inputs.keys().isdisjoint(tested) and self.decide(rule, terms)

    def has_key(self, relation: str, column: int) -> bool:
        return self._is_key(relation, frozenset([column]), 0, 0)

    def _is_small(self, relation: str, largest: float) -> bool:
        return largest >= PROVE_FROM_ROWS and self._sizes.rows.get(relation, 0) <= _SMALL_SHARE * largest

    def _is_key(self, relation: str, columns: frozenset[int], depth: int, largest: float) -> bool:
        if relation not in self._program.inputs and len(columns) == self._program.schema[relation]:
            return True
        if (question := (relation, columns, largest)) not in self._known and columns and depth < _DEEPEST:
            self._known[question] = False  # while it is being worked out
            self._known[question] = self._prove(relation, columns, depth, largest)
        return self._known.get(question, False)

    def _prove(self, relation: str, columns: frozenset[int], depth: int, largest: float) -> bool:
        if given := self._program.inputs.get(relation):
            if not given.statistics:
                return False
            if given.rows >= PROVE_FROM_ROWS and (key := given.statistics.key) and key <= columns:
                return True
            return (self._thorough or self._is_small(relation, largest)) and given.statistics.is_key(columns)
        if not (rules := self._dependencies.definitions.get(relation)):
            return False
        terms = rules[0].head[0].terms
        if rules[0].aggregates and not rules[0].is_window:
            return all(index in columns or isinstance(term, Aggregate) for index, term in enumerate(terms))
        if relation in self._program.schema.numbered:  # it has one number for each combination of the other columns
            return len(terms) - 1 in columns or columns >= set(range(len(terms) - len(rules[0].existentials)))
        if len(rules) > 1 or rules[0].existentials or rules[0].unnested:
            return False
        return self.decide(rules[0], [terms[index] for index in columns], depth, largest)


def _are_disjoint(one: Rule, other: Rule) -> bool:
    """Whether their heads have different constants in some column. One time can be written in two ways."""
    pairs = zip(one.head[0].terms, other.head[0].terms)
    return any(
        isinstance(own, Constant) and isinstance(theirs, Constant) and own != theirs and not read_time(own.text)
        for own, theirs in pairs
    )
