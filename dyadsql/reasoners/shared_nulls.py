"""Shared nulls: a rule invents one null for many frontiers, where no rule or query could tell those nulls apart.

    has_condition(P, C), condition_type(C, Code) :- diagnosis(P, Code).

If nothing asks whether two patients have the same condition, one C for each Code will do. What follows from the code
is then derived once, and not for each patient. A chase that had no end often has one afterwards.

The true chase has many *copies* of a shared null, and of each null below it. A column of a predicate is *existential*
if a row holds only for some copy of the value there, whichever copies stand in its other columns. A body finds nothing
false if it is a tree: no variable stands in two existential columns, and none depends on itself through them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.invasion import Invasion
from dyadsql.datalog import Schema
from dyadsql.rules import Atom, Position, Rule, Variable, title

_MOST_INVENTING = 40  # rules. Each choice takes a pass over all the rules
Keys = Mapping[Rule, tuple[Variable, ...]]  # the part of its frontier on which the nulls of a rule depend


def share_nulls(invasion: Invasion, queries: Sequence[Rule], schema: Schema) -> dict[Rule, list[Rule]]:
    """Returns the rules that replace each main rule whose nulls can be shared, with the same answers to the queries."""
    inventing = [rule for rule in invasion.rules if rule.existentials and _is_built_upon(rule, invasion)]
    keys: dict[Rule, tuple[Variable, ...]] = {}
    # To drop a null from a frontier can end a chase, so those rules choose first.
    for rule in sorted(inventing, key=lambda r: not invasion.dangerous(r)) if len(inventing) <= _MOST_INVENTING else ():
        found = {key: _Copies({**keys, rule: key}, invasion).existential(queries) for key in _choices(rule, invasion)}
        if safe := {key: len(columns) for key, columns in found.items() if columns is not None}:
            keys[rule] = min(safe, key=lambda key: (len(key), safe[key]))
    return {rule: _sharing(rule, key, schema) for rule, key in keys.items()}


def _bits(rule: Rule, invasion: Invasion) -> int:
    return sum(2 << number for number, (inventor, _) in enumerate(invasion.existentials) if inventor is rule)


def _is_built_upon(rule: Rule, invasion: Invasion) -> bool:
    """Returns whether some rule derives more about the nulls of a rule. Otherwise to share them saves nothing."""
    bits = _bits(rule, invasion)
    return any(invasion.kinds_of(other, variable) & bits for other in invasion.rules for variable in other.frontier)


def _choices(rule: Rule, invasion: Invasion) -> list[tuple[Variable, ...]]:
    """Returns the smaller frontiers to try: none at all, and the constants of each head atom."""
    dangerous = set(invasion.dangerous(rule))
    own = (tuple(variable for variable in rule.frontier if variable in atom.terms) for atom in rule.head)
    return [key for key in dict.fromkeys([(), *own]) if dangerous.isdisjoint(key) and key != rule.frontier]


def _sharing(rule: Rule, key: tuple[Variable, ...], schema: Schema) -> list[Rule]:
    columns = (*key, *rule.existentials)
    shared = Atom(schema.declare(f"{title(rule.predicate)}_shared", len(columns)), columns)
    own = [atom for atom in rule.head if set(columns).issuperset(atom.variables)]
    others = (replace(rule, head=(atom,), body=(*rule.body, shared)) for atom in rule.head if atom not in own)
    return [rule.with_head(shared, *own), *others]


class _Copies:
    """Works out the existential columns for one choice of shared nulls."""

    def __init__(self, keys: Keys, invasion: Invasion) -> None:
        self._keys, self._invasion = keys, invasion
        self._columns: set[Position] = set()
        self._bits, before = sum(_bits(rule, invasion) for rule in keys), 0  # of the nulls that have copies
        while before < (before := self._bits):
            for rule in invasion.rules:
                if rule.existentials and not self._copied(rule).isdisjoint(rule.frontier):
                    self._bits |= _bits(rule, invasion)

    def existential(self, queries: Sequence[Rule]) -> set[Position] | None:
        """Returns the existential columns, or None if the body of some rule or query is not a tree."""
        before = -1
        while before < (before := len(self._columns)):
            for rule in self._invasion.rules:
                self._columns.update(list(self._made_existential(rule)))
        return self._columns if all(map(self._is_a_tree, (*self._invasion.rules, *queries))) else None

    def _copied(self, rule: Rule) -> set[Variable]:
        """Returns the variables of a body that can stand for a null with copies. Those that a query shows cannot."""
        shown = () if rule.predicate in self._invasion.derived else rule.frontier
        return {v for v in rule.positions if self._invasion.kinds_of(rule, v) & self._bits and v not in shown}

    def _made_existential(self, rule: Rule) -> Iterator[Position]:
        copied = self._copied(rule)
        new = set(rule.existentials) if rule.existentials and _bits(rule, self._invasion) & self._bits else set()
        some = {variable for variable in copied if not self._columns.isdisjoint(rule.positions[variable])}
        parents = copied | (set(rule.frontier) - set(self._keys[rule]) if rule in self._keys else set())
        for atom in rule.head:
            earlier: set[Variable] = set()
            for variable, position in atom.places():
                follows = variable in new and not (parents.isdisjoint(atom.terms) and new.isdisjoint(earlier))
                if variable in some or follows or (variable in copied and variable in earlier):
                    yield position
                earlier.add(variable)

    def _is_a_tree(self, rule: Rule) -> bool:
        copied = self._copied(rule)
        if any(sum(position in self._columns for position in rule.positions[v]) > 1 for v in copied):
            return False
        depends_on: dict[Variable, list[Variable]] = {}
        for atom in rule.body:
            places = [(variable, position) for variable, position in atom.places() if variable in copied]
            given = [variable for variable, position in places if position not in self._columns]
            depends_on |= {variable: given for variable, position in places if position in self._columns}
        return all(variable not in graphs.reachable(depends_on, given) for variable, given in depends_on.items())
