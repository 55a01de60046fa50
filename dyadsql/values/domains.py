"""Domains: the sets of positions that the rules connect. All positions of one are stored in one type."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.errors import RuleError
from dyadsql.rules import Aggregate, Atom, Call, Constant, Position, Rule, Term, Variable, variables_in
from dyadsql.rules.functions import FUNCTIONS, NAMED, NON_NEGATIVE, sort_of_parameter
from dyadsql.values.types import (
    BOOLEAN,
    INTEGER,
    NOTHING,
    TEXT,
    Mismatch,
    ValueType,
    aggregate_type,
    can_hold,
    canonical,
    result_type,
    type_of_constant,
)

ID: Position = ("id ", 0)  # for the columns in which a reasoner keeps its own numbers
ID_SET: Position = ("ids ", 0)


class Column(NamedTuple):
    """What a source holds at one position."""

    type: ValueType
    has_unknowns: bool = False


@dataclass(frozen=True)
class Domain:
    type: ValueType
    boxed: bool = False  # whether some values are unknown or invented, so that each is stored with an identity

    @property
    def storage(self) -> tuple[object, ...]:
        return (*self.type.storage, self.boxed)


class Domains:
    def __init__(self, rules: Sequence[Rule], is_needed: Callable[[Position], bool] = lambda _: True) -> None:
        """A position that no answer needs connects nothing. It only has to hold what is copied to it."""
        self._rules = rules
        self._sets: graphs.Partition[Position] = graphs.Partition()
        self._types: dict[Position, ValueType] = {ID: INTEGER, ID_SET: ValueType("ids")}
        self._boxed: set[Position] = set()
        self._copies: list[tuple[Position, Position]] = []
        self.is_mixed = False  # whether the values of some column are read differently because of another's
        for rule in rules:
            first: dict[Term, Position] = {}
            for atom in (*rule.body, *rule.negated, *rule.head):
                for variable, position in atom.places():
                    if is_needed(position) or variable not in rule.positions:
                        self._sets.union(first.setdefault(variable, position), position)
                    elif atom in rule.head:
                        self._copies.append((rule.positions[variable][0], position))

    def key(self, position: Position) -> Position:
        """The same position for all those of one domain."""
        return self._sets.find(position)

    def __getitem__(self, position: Position) -> Domain:
        key = self.key(position)
        return Domain(_settled(self._types.get(key, NOTHING)), key in self._boxed)

    def box(self, position: Position) -> None:
        self._boxed.add(self.key(position))

    def admit(self, position: Position, column: Column) -> bool:
        """Widens a domain to hold more values, and says whether that changed it."""
        key = self.key(position)
        before = (self._types.get(key, NOTHING), key in self._boxed)
        self._types[key] = before[0].join(column.type)
        kinds = {_settled(found).kind for found in (before[0], column.type, self._types[key])} - {"nothing"}
        self.is_mixed |= len(kinds) > 1 and kinds != {"integer", "decimal"}
        if column.has_unknowns:
            self._boxed.add(key)
        return before != (self._types[key], key in self._boxed)

    def admit_constants(self, atom: Atom) -> None:
        for index, term in enumerate(atom.terms):
            if isinstance(term, Constant):
                found = Column(NOTHING, True) if term.hidden else Column(type_of_constant(term.text))
                self.admit((atom.predicate, index), found)

    def needs_dates(self) -> set[Position]:
        """The keys of the domains whose values are ordered, handed to date functions, or meet dates."""
        keys = {key for key, value_type in self._types.items() if value_type.is_temporal}
        for rule in self._rules:
            keys.update(
                self.key(p) for p, constant in _constants(rule.body) if type_of_constant(constant.text).is_temporal
            )
            uses = [*rule.expressions(), *(a for a in rule.aggregates if a.function in ("min", "max"))]
            for variable in (variable for use in uses for variable in _read_as_dates(use)):
                keys.update(self.key(position) for position in rule.positions.get(variable, ()))
        return keys

    def admit_rule_values(self) -> None:
        """Widens domains until they hold what the rules derive, and refuses a function of the wrong type.

        A constant in a body only looks for a value, so it changes no column that has a type for it to be read in.
        """
        computing = [rule for rule in self._rules if not rule.is_conjunctive]
        for atom in (atom for rule in self._rules for atom in rule.head):
            self.admit_constants(atom)
        for position, _ in (found for rule in self._rules for found in _constants(rule.body)):
            if self[position].type.kind == "other":
                self.admit(position, Column(TEXT))
        changed = True
        while changed:
            changed = any([self._compute(rule) for rule in computing])  # noqa: C419  every rule gets its turn
            for source, target in self._copies:
                changed |= self.admit(target, Column(self[source].type, self[source].boxed))

    def can_match(self, rule: Rule) -> bool:
        return all(can_hold(self[position].type, constant.text) for position, constant in _constants(rule.body))

    def _compute(self, rule: Rule) -> bool:
        types = {variable: self[positions[0]].type for variable, positions in rule.positions.items()}
        for variable, value in rule.assignments:
            types[variable] = _type_of(value, types, rule)
        for condition in rule.conditions:
            _type_of(condition, types, rule)
        changed = False
        for atom in (*rule.head, *rule.negated):
            for index, term in enumerate(atom.terms):
                if isinstance(term, Aggregate):
                    result = Column(_type_of(term, types, rule), self._may_be_empty(term, rule))
                    changed |= self.admit((atom.predicate, index), result)
                elif isinstance(term, Variable) and term in types and term not in rule.positions:
                    changed |= self.admit((atom.predicate, index), Column(types[term]))
        return changed

    def _may_be_empty(self, aggregate: Aggregate, rule: Rule) -> bool:
        """Whether a row can exist for which an aggregate has no value."""
        if aggregate.function == "count":
            return False
        if rule.counts_everything:
            return True
        return any(self[rule.positions[variable][0]].boxed for variable in variables_in(aggregate))

    def canonical(self, atom: Atom) -> Atom:
        """The atom with one spelling for each value, so that comparing constants is comparing their text."""
        if not any(isinstance(term, Constant) for term in atom.terms):
            return atom
        terms = (
            Constant(canonical(term.text, self[atom.predicate, index].type))
            if isinstance(term, Constant) and not term.hidden and can_hold(self[atom.predicate, index].type, term.text)
            else term
            for index, term in enumerate(atom.terms)
        )
        return Atom(atom.predicate, tuple(terms))


def _constants(atoms: Iterable[Atom]) -> Iterator[tuple[Position, Constant]]:
    for atom in atoms:
        yield from (((atom.predicate, i), term) for i, term in enumerate(atom.terms) if isinstance(term, Constant))


def _settled(value_type: ValueType) -> ValueType:
    only_looks_so = (value_type.is_temporal or value_type.kind == "boolean") and not value_type.declared
    return TEXT if only_looks_so else value_type


def _read_as_dates(term: Term) -> list[Variable]:
    if isinstance(term, Aggregate):
        return list(variables_in(term))
    if not isinstance(term, Call) or term.function not in FUNCTIONS:
        return []
    found = [variable for argument in term.arguments for variable in _read_as_dates(argument)]
    for index, argument in enumerate(term.arguments):
        ordered = sort_of_parameter(term.function, index) in ("date", "any") and term.function not in ("=", "!=")
        if ordered and isinstance(argument, Variable):
            found.append(argument)
    return found


def _type_of(term: Term, types: Mapping[Variable, ValueType], rule: Rule) -> ValueType:
    if isinstance(term, Variable):
        return types[term]
    if isinstance(term, Constant):
        return type_of_constant(term.text)
    parts = term.arguments if isinstance(term, Call) else (term.argument,)
    arguments = [_type_of(part, types, rule) for part in parts]
    if term.function == NAMED:
        return BOOLEAN
    try:
        if term.function == NON_NEGATIVE:
            return replace(result_type(Call("abs", parts), arguments), digits=arguments[0].digits)
        if isinstance(term, Aggregate):
            return aggregate_type(term.function, arguments[0])
        return result_type(term, arguments)
    except Mismatch as mismatch:
        what = "arithmetic" if term.function == NON_NEGATIVE else f"`{term}`"
        hint = "if a word there means that the value is missing, declare it with --null WORD"
        raise RuleError(f"type mismatch in {rule.cite()}: {what} {mismatch}", rule.origin, hint) from None
