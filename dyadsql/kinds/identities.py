"""Finds the columns whose empty cells need an identity. The others can be plain NULLs, which cost nothing."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, reduce
from operator import or_

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.kinds.flow import Kinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Constant, Role, Rule, Term, Variable, parts_of, role_of, variables_in
from dyadsql.rules.own import Own, is_call

IsKey = Callable[[str, frozenset[int]], bool]  # whether no two rows of a source look alike in some columns
_DEEPEST = 20


def columns_with_identities(problem: Problem, kinds: Kinds, is_key: IsKey) -> int:
    """Returns a bit for each column whose empty cells can join with themselves, be counted, or be merged."""
    counting = (
        r for r in problem.rules if role_of(r.predicate) == Role.LATEST or any(a.minds_repeats for a in r.aggregates)
    )
    counted = {rule.body[0].predicate for rule in counting}
    keys, bits = _SourceKeys(problem, is_key), _self_joined(problem.rules, kinds)
    for rule in problem.rules:
        tests = (part for test in rule.conditions for part in parts_of(test))
        compared = {variable for test in tests if is_call(test, Own.SAME) for variable in variables_in(test)}
        for atom, column, variable, unknown in _cells(rule, kinds):
            # A variable that is joined on is empty only where a cell joins with itself.
            is_counted = rule.predicate in counted and not rule.aggregates and len(rule.positions[variable]) == 1
            if variable in compared or (is_counted and not keys.determine(atom, atom.terms, column)):
                bits |= unknown
    return reduce(or_, (kind.unknown for name in problem.equated for kind in kinds.get(name, ())), bits)


def columns_that_name_nulls(datalog: Sequence[Rule], kinds: Kinds) -> int:
    """Returns a bit for each column that the reasoners' rules join on, or that is a key of a null table."""
    keys = (
        bit for r in datalog if r.existentials for _, _, variable, bit in _cells(r, kinds) if variable in r.frontier
    )
    return reduce(or_, keys, _self_joined(datalog, kinds))


def _cells(rule: Rule, kinds: Kinds) -> Iterator[tuple[Atom, int, Variable, int]]:
    """Yields each place where a rule reads a variable that can be an empty cell, with the bits of those cells."""
    for atom in rule.reads:
        for column, (term, kind) in enumerate(zip(atom.terms, kinds.get(atom.predicate, ()))):
            if kind.unknown and isinstance(term, Variable) and term in rule.positions:
                yield atom, column, term, kind.unknown


def _self_joined(rules: Sequence[Rule], kinds: Kinds) -> int:
    bits = 0
    for rule in rules:
        seen: dict[Variable, int] = {}
        for _, _, variable, unknown in _cells(rule, kinds):
            bits |= unknown & seen.get(variable, 0)
            seen[variable] = seen.get(variable, 0) | unknown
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
