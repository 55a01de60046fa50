"""Which relations can have no row twice, so that nobody has to look for repeats."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog
from dyadsql.rules import Aggregate, Atom, Rule, Term, Variable, variables_in

PROVE_FROM_ROWS = 20_000  # below this, dropping a source's repeats costs no more than showing that it has none
_DEEPEST = 20


class Keys:
    """A key is a set of columns that decide the others. All the columns of a derived relation always are one."""

    def __init__(self, program: Datalog) -> None:
        self._program, self._definitions = program, Dependencies(program.rules).definitions
        self._known: dict[str, list[frozenset[int]]] = {}

    def gives_no_repeats(self, rules: Sequence[Rule]) -> bool:
        """Whether different matches give different rows, provided that no derived relation of the body has repeats."""
        return (
            len(rules) == 1
            and not (rules[0].existentials or rules[0].unnested)
            and self.decide(rules[0], rules[0].head[0].terms)
        )

    def decide(self, rule: Rule, terms: Iterable[Term], depth: int = 0) -> bool:
        """Whether the values of some terms leave only one match of a body."""
        known, waiting = {term for term in terms if isinstance(term, Variable)}, list(rule.body)
        if rule.predicate in self._program.schema.outer:  # rows without a partner all look alike on the right
            left = Rule((Atom("", ()),), rule.body[:-1])
            if not self.decide(left, known & left.positions.keys(), depth):
                return False
        while waiting:
            for atom in waiting:
                fixed = {i for i, term in enumerate(atom.terms) if known.issuperset(variables_in(term))}
                is_whole = len(fixed) == len(atom.terms) and atom.predicate not in self._program.inputs
                if is_whole or (fixed and any(key <= fixed for key in self._of(atom.predicate, depth + 1))):
                    known.update(atom.variables)
                    waiting.remove(atom)
                    break
            else:
                return False
        return True

    def _of(self, relation: str, depth: int) -> list[frozenset[int]]:
        if relation not in self._known and depth < _DEEPEST:
            self._known[relation] = []  # while it is being worked out
            self._known[relation] = self._find(relation, depth)
        return self._known.get(relation, [])

    def _find(self, relation: str, depth: int) -> list[frozenset[int]]:
        if given := self._program.inputs.get(relation):
            key = given.statistics.key if given.statistics and given.rows >= PROVE_FROM_ROWS else None
            return [] if key is None else [frozenset([key])]
        if not (rules := self._definitions.get(relation)):
            return []
        terms = rules[0].head[0].terms
        if rules[0].aggregates and not rules[0].is_window:
            return [frozenset(index for index, term in enumerate(terms) if not isinstance(term, Aggregate))]
        if len(rules) > 1 or rules[0].existentials or rules[0].unnested:
            return []
        return [frozenset([index]) for index, term in enumerate(terms) if self.decide(rules[0], [term], depth)]
