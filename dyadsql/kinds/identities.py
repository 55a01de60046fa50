"""Finds the columns whose empty cells need an identity. The others can be plain NULLs, which cost nothing."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.kinds.flow import Kinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Constant, Role, Rule, Term, Variable, parts_of, role_of, variables_in
from dyadsql.rules.own import Own, is_call

IsKey = Callable[[str, frozenset[int]], bool]  # whether no two rows of a source look alike in some columns
_DEEPEST = 20


def columns_with_identities(problem: Problem, kinds: Kinds, is_key: IsKey) -> int:
    """Returns a bit for each column whose empty cells can self-join, be counted, be merged, or get a null each."""
    counting = (
        r for r in problem.rules if role_of(r.predicate) == Role.LATEST or any(a.minds_repeats for a in r.aggregates)
    )
    counted = {rule.body[0].predicate for rule in counting}
    keys = _SourceKeys(problem, is_key)
    bits = 0
    for rule in problem.rules:
        seen: dict[Variable, int] = {}
        tests = (part for test in rule.conditions for part in parts_of(test))
        compared = {variable for test in tests if is_call(test, Own.SAME) for variable in variables_in(test)}
        for atom in rule.reads:
            for column, (term, kind) in enumerate(zip(atom.terms, kinds.get(atom.predicate, ()))):
                if not (kind.unknown and isinstance(term, Variable)):
                    continue
                bits |= kind.unknown & seen.get(term, 0)
                seen[term] = seen.get(term, 0) | kind.unknown
                if len(rule.positions.get(term, ())) > 1:
                    continue  # only a cell that meets itself is in any match
                counts = (
                    rule.predicate in counted and not rule.aggregates and not keys.determine(atom, atom.terms, column)
                )
                if counts or term in compared or (rule.existentials and term in rule.frontier):
                    bits |= kind.unknown
    for name in problem.equated:
        for kind in kinds.get(name, ()):
            bits |= kind.unknown
    return bits


class _SourceKeys:
    """Traces functional dependencies: a cell needs no identity to be counted if a key of its source goes with it."""

    def __init__(self, problem: Problem, is_key: IsKey) -> None:
        self._rules, self._is_key = problem.rules, is_key

    @cached_property
    def _definitions(self) -> dict[str, list[Rule]]:
        return Dependencies(self._rules).definitions

    def determine(self, atom: Atom, known: Collection[Term], column: int, depth: int = 0) -> bool:
        """Returns whether the `known` terms of an atom functionally determine the very cell in a column."""
        key = frozenset(index for index, term in enumerate(atom.terms) if term in known or isinstance(term, Constant))
        if not (rules := self._definitions.get(atom.predicate)):
            return self._is_key(atom.predicate, key)
        rule, *others = rules
        if others or rule.head[1:] or rule.aggregates or depth > _DEEPEST:
            return False
        terms = rule.head[0].terms
        places = ((a, index) for a in rule.body for index, term in enumerate(a.terms) if term == terms[column])
        source, index = next(places, (None, 0))
        return source is not None and self.determine(source, [terms[index] for index in key], index, depth + 1)
