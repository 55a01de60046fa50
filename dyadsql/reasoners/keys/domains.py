"""Finds the domains of mergeable nulls, the keys on each, and the values that name each of its nulls."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.datalog.keys import Key, key_of
from dyadsql.rules import Atom, Position, Role, Rule, Term, Variable, role_of

Function = Key | tuple[Rule, Variable]  # a Skolem function: a key, or else a rule with one of its existential variables


class Name(NamedTuple):
    """The Skolem term of a null."""

    function: Function
    arguments: tuple[Term, ...]


class Merging(NamedTuple):
    """What has to be derived before the merges of a domain can be found."""

    needed: set[str]  # the predicates that the unsatisfied equality rules depend on
    unmerged: set[str]  # those of them that depend on a null of the domain, and so are derived before merging too
    functions: Mapping[Function, int]  # those whose nulls they can hold, each with its number of arguments
    readers: list[Rule]  # those equality rules, and the rules that invent with those functions


def domains_of(rules: Sequence[Rule], equated: Sequence[str]) -> Iterator[Domain]:
    """Yields each domain that has equality rules and holds no constant."""
    if not equated:
        return
    invasion, linked = Invasion(rules, mergeable=True), graphs.Partition[Position]()
    for rule in rules:
        places = [place for atom in (*rule.head, *rule.body) for place in atom.places()]
        first = dict(places)
        carriers = {*rule.existentials, *invasion.harmful(rule)}
        for variable, position in places:
            if variable in carriers:
                linked.union(first[variable], position)
    mergeable = {linked.find((name, 0)): None for name in equated if (name, 0) in invasion.invaded}
    for root in mergeable:
        positions = {position for position in invasion.invaded if linked.find(position) == root}
        if not any(invasion.kinds_at([position]) & CONSTANT for position in positions):
            others = {position for position in invasion.invaded - positions if linked.find(position) in mergeable}
            yield Domain(positions, others, invasion, [name for name in equated if (name, 0) in positions])


class Domain:
    def __init__(self, positions: set[Position], others: set[Position], invasion: Invasion, equated: list[str]) -> None:
        """`others` has the positions of the other domains that have equality rules."""
        self.positions, self.equated, self._others, self._invasion = positions, equated, others, invasion
        live = [rule for rule in invasion.rules if self._can_match(rule)]
        self.rules = [rule for rule in live if rule.predicate not in equated]
        self._equalities = [
            r for r in live if r.predicate in equated and not any(a.predicate in equated for a in r.body)
        ]

    def _can_match(self, rule: Rule) -> bool:
        """Returns whether a body asks for no constant in a column of the domain."""
        terms = (term for atom in rule.body for term in self.terms_in(atom))
        return all(isinstance(term, Variable) and self._invasion.attackers(rule, term) for term in terms)

    def terms_in(self, atom: Atom) -> list[Term]:
        return [term for index, term in enumerate(atom.terms) if (atom.predicate, index) in self.positions]

    def invented_by(self, rule: Rule) -> list[Variable]:
        return [variable for variable in rule.existentials if any(variable in self.terms_in(a) for a in rule.head)]

    def has_other_nulls(self, atom: Atom) -> bool:
        columns = {(atom.predicate, index) for index in range(len(atom.terms))}
        return not self._invasion.invaded.isdisjoint(columns - self.positions)

    @cached_property
    def keys(self) -> dict[Rule, Key]:
        """The equality rules that are keys on columns without nulls."""
        keys = {rule: key for rule in self._equalities if (key := key_of(rule))}
        invaded = self._invasion.invaded
        return {rule: key for rule, key in keys.items() if invaded.isdisjoint((key.predicate, c) for c in key.agreeing)}

    @cached_property
    def names(self) -> dict[tuple[Rule, Term], Name]:
        """The name of each null. Where several keys could name one, the key that names the most nulls does."""
        inventions = [(rule, variable) for rule in self.rules for variable in self.invented_by(rule)]
        names: dict[tuple[Rule, Term], Name] = {each: Name(each, _given(each[0])) for each in inventions}
        keys = (key for key in self.keys.values() if not key.conditions)
        named = {key: {each: name for each in inventions for name in _named_by(key, *each)} for key in keys}
        # Among equals, a key on the nulls of an earlier domain goes last and wins: it is an attribute of those.
        for key in sorted(named, key=lambda key: (len(named[key]), role_of(key.predicate) == Role.RELATION)):
            names.update(named[key].items())
        return names

    @cached_property
    def unsatisfied(self) -> list[Rule]:
        """The equality rules that may still equate two different names."""
        return [rule for rule in self._equalities if rule not in self.keys or not self.is_satisfied(self.keys[rule])]

    def is_satisfied(self, key: Key) -> bool:
        """Returns whether a key names the null in every row of its predicate."""
        heads = ((rule, atom) for rule in self.rules for atom in rule.head if atom.predicate == key.predicate)
        return all(self.names.get((rule, a.terms[key.column])) == Name(key, key.values_in(a)) for rule, a in heads)

    @cached_property
    def merging(self) -> Merging:
        graph = Dependencies(self.rules)
        inventing = graph.downstream(atom.predicate for rule, _ in self.names for atom in rule.head)
        readers, before = list(self.unsatisfied), -1
        while before < (before := len(readers)):
            needed = set(graphs.reachable(graph.edges, (atom.predicate for rule in readers for atom in rule.reads)))
            reached = ((r, n) for (r, _), n in self.names.items() if not needed.isdisjoint(a.predicate for a in r.head))
            functions = {name.function: len(name.arguments) for _, name in reached}
            readers = [
                *self.unsatisfied,
                *(rule for (rule, _), name in self.names.items() if name.function in functions),
            ]
        return Merging(needed, needed & inventing, functions, readers)

    def is_stratified(self, numbered: set[str]) -> bool:
        """Returns whether all merges can be found before any is applied, from final names without nulls."""
        needed, unmerged, _, readers = self.merging
        if any(self._has_nulls(rule, name.arguments) for (rule, _), name in self.names.items()):
            return False
        if not numbered.isdisjoint(unmerged) or any(predicate in needed for predicate, _ in self._others):
            return False
        first = (rule for rule in self.rules if not unmerged.isdisjoint(atom.predicate for atom in rule.head))
        return not any(map(self._joins_on_nulls, (*first, *readers)))

    def _has_nulls(self, rule: Rule, terms: Sequence[Term]) -> bool:
        return not {*rule.existentials, *self._invasion.harmful(rule)}.isdisjoint(terms)

    def _joins_on_nulls(self, rule: Rule) -> bool:
        variables = [term for atom in rule.body for term in self.terms_in(atom)]
        return len(set(variables)) < len(variables)


def _given(rule: Rule) -> tuple[Term, ...]:
    """Returns the variables of a head that are not invented."""
    return tuple(
        {variable: None for atom in rule.head for variable in atom.variables if variable not in rule.existentials}
    )


def _named_by(key: Key, rule: Rule, null: Variable) -> Iterator[Name]:
    for atom in rule.head:
        if atom.predicate == key.predicate and atom.terms[key.column] == null:
            yield Name(key, key.values_in(atom))
