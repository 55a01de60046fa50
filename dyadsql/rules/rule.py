"""Defines `Rule`. Facts, queries, constraints and equality rules are rules too, told apart by their heads."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dyadsql.errors import Span
from dyadsql.rules.names import EQUALS
from dyadsql.rules.terms import (
    Aggregate,
    Atom,
    Call,
    Position,
    Substitution,
    Term,
    Variable,
    show,
    substitute,
    variables_in,
    variables_of,
)


class Form(enum.Enum):
    EITHER = ""
    NOT = "not "
    OPTIONAL = "optional "


class Group(NamedTuple):
    """A part of a body in brackets. Its alternatives are rules without a head."""

    form: Form
    alternatives: tuple[Rule, ...]
    as_atom: Atom | None = None  # what the same text means if there is a predicate `not` or `optional`

    def map(self, change: Callable[[Rule], Rule]) -> Group:
        return self._replace(alternatives=tuple(map(change, self.alternatives)))

    def __str__(self) -> str:
        return f"{self.form.value}({' ; '.join(rule.show_body() for rule in self.alternatives)})"


@dataclass(frozen=True)
class Rule:
    """`head :- body, not negated, assignments, conditions`.

    An assignment uses only variables of the body and of the assignments before it. Only a rule that is
    not yet in normal form has groups. Only a rule that the optimiser has made has an `optional` atom, which is
    left-joined to the body: where it has no matching row, the variables that only it binds are unknown.
    """

    head: tuple[Atom, ...]
    body: tuple[Atom, ...] = ()
    negated: tuple[Atom, ...] = ()
    assignments: tuple[tuple[Variable, Term], ...] = ()
    conditions: tuple[Term, ...] = ()
    origin: Span | None = field(default=None, compare=False)
    label: str | None = field(default=None, compare=False)
    via: tuple[Span, ...] = field(default=(), compare=False)  # the rules that were unfolded into this one
    groups: tuple[Group, ...] = ()
    optional: Atom | None = None

    @property
    def joined(self) -> tuple[Atom, ...]:
        """The atoms that give the variables their values: the body, and the optional atom."""
        return (*self.body, self.optional) if self.optional else self.body

    @property
    def reads(self) -> tuple[Atom, ...]:
        """All the atoms that the rule reads, the negated ones included."""
        return self.joined + self.negated

    @cached_property
    def positions(self) -> dict[Variable, list[Position]]:
        """Where each body variable stands in the body."""
        found: dict[Variable, list[Position]] = {}
        for atom in self.joined:
            for variable, position in atom.places():
                found.setdefault(variable, []).append(position)
        return found

    @cached_property
    def frontier(self) -> tuple[Variable, ...]:
        """The variables that the head shares with the body."""
        return tuple([variable for variable in variables_of(self.head) if variable in self.positions])

    @cached_property
    def existentials(self) -> tuple[Variable, ...]:
        """The variables that only the head has."""
        assigned = dict(self.assignments)
        return tuple([v for v in variables_of(self.head) if v not in self.positions and v not in assigned])

    @cached_property
    def aggregates(self) -> tuple[Aggregate, ...]:
        return tuple([term for atom in self.head for term in atom.terms if isinstance(term, Aggregate)])

    @property
    def counts_everything(self) -> bool:
        """Whether the head is a count with no group, and so has a row even if the body has no match."""
        if not self.aggregates or len(self.aggregates) != len(self.head[0].terms):
            return False
        return any(aggregate.function == "count" and not aggregate.window for aggregate in self.aggregates)

    def requiring(self, *conditions: Term) -> Rule:
        return replace(self, conditions=(*self.conditions, *conditions)) if conditions else self

    @property
    def is_conjunctive(self) -> bool:
        """Whether the rule is made of positive atoms alone."""
        return not (
            self.negated or self.assignments or self.conditions or self.groups or self.optional or self.aggregates
        )

    @cached_property
    def ground(self) -> frozenset[Variable]:
        """The variables that may never bind to an invented value, because of how they are used."""
        if self.is_conjunctive:
            return frozenset()
        assigned = [variable for variable, _ in self.assignments]
        if self.aggregates:
            return frozenset([*self.positions, *assigned])
        used = [variable for term in self.expressions() for variable in variables_in(term)]
        return frozenset([*assigned, *used, *(v for v in variables_of(self.negated) if v in self.positions)])

    @property
    def predicate(self) -> str:
        """The predicate that a rule with one head atom derives."""
        return self.head[0].predicate

    @property
    def origins(self) -> tuple[Span, ...]:
        return (self.origin, *self.via) if self.origin else self.via

    def depending_on(self, variables: Iterable[Term]) -> set[Term]:
        """Returns the given variables, and those that assignments compute from them."""
        found = set(variables)
        for variable, value in self.assignments:
            if not found.isdisjoint(variables_in(value)):
                found.add(variable)
        return found

    def expressions(self) -> Iterator[Term]:
        yield from (value for _, value in self.assignments)
        yield from self.conditions

    def atoms(self) -> tuple[Atom, ...]:
        own = self.head + self.body + self.negated if self.optional is None else self.head + self.reads
        return (
            (*own, *(a for g in self.groups for rule in g.alternatives for a in rule.atoms())) if self.groups else own
        )

    def terms(self) -> Iterator[Term]:
        """Yields every term in an atom, an assignment or a condition, however deep in groups."""
        yield from self._own_terms()
        yield from (term for group in self.groups for rule in group.alternatives for term in rule.terms())

    def _own_terms(self) -> Iterator[Term]:
        yield from (term for atom in self.head + self.reads for term in atom.terms)
        yield from (*dict(self.assignments), *self.expressions())

    def variables(self) -> dict[Variable, None]:
        return dict(self._variables)

    @cached_property
    def _variables(self) -> dict[Variable, None]:
        found = {variable: None for term in self._own_terms() for variable in variables_in(term)}
        for group in self.groups:
            for rule in group.alternatives:
                found |= rule._variables
        return found

    def map_terms(self, change: Callable[[Term], Term]) -> Rule:
        def atoms(given: tuple[Atom, ...]) -> tuple[Atom, ...]:
            return tuple(atom._replace(terms=tuple(map(change, atom.terms))) for atom in given)

        return replace(
            self,
            head=atoms(self.head),
            body=atoms(self.body),
            negated=atoms(self.negated),
            assignments=tuple((variable, change(value)) for variable, value in self.assignments),
            conditions=tuple(map(change, self.conditions)),
            groups=tuple(group.map(lambda rule: rule.map_terms(change)) for group in self.groups),
            optional=self.optional and atoms((self.optional,))[0],
        )

    @property
    def is_window(self) -> bool:
        return any(aggregate.window for aggregate in self.aggregates)

    @property
    def unnested(self) -> list[Variable]:
        """The variables that take each element of a list in turn."""
        return [v for v, value in self.assignments if isinstance(value, Call) and value.function == "unnest"]

    def with_head(self, *head: Atom) -> Rule:
        return Rule(
            head,
            self.body,
            self.negated,
            self.assignments,
            self.conditions,
            self.origin,
            self.label,
            self.via,
            self.groups,
            self.optional,
        )

    def map_atoms(self, change: Callable[[Atom], Atom]) -> Rule:
        head, body = tuple(map(change, self.head)), tuple(map(change, self.body))
        negated = tuple(map(change, self.negated)) if self.negated else ()
        if self.groups or self.optional:
            groups = tuple(group.map(lambda rule: rule.map_atoms(change)) for group in self.groups)
            optional = self.optional and change(self.optional)
            return replace(self, head=head, body=body, negated=negated, groups=groups, optional=optional)
        if (head, body, negated) == (self.head, self.body, self.negated):
            return self  # with all that it has cached
        return Rule(head, body, negated, self.assignments, self.conditions, self.origin, self.label, self.via)

    def substitute(self, mapping: Substitution) -> Rule:
        rule = self.map_atoms(lambda atom: atom.substitute(mapping))
        if not (self.assignments or self.conditions):
            return rule
        return replace(
            rule,
            assignments=tuple((variable, substitute(value, mapping)) for variable, value in self.assignments),
            conditions=tuple(substitute(condition, mapping) for condition in self.conditions),
        )

    def cite(self) -> str:
        """Returns the phrase by which a message names this rule."""
        if self.origin is None:
            return "the rule that reads the data"
        return f"the rule [{self.label}] at {self.origin}" if self.label else f"the rule at {self.origin}"

    def show_body(self) -> str:
        assignments = (f"{variable} = {show(value)}" for variable, value in self.assignments)
        negated = (f"not {atom}" for atom in self.negated)
        atoms = [*map(str, self.body), *([f"optional {self.optional}"] if self.optional else [])]
        return ", ".join([*atoms, *assignments, *map(str, self.conditions), *negated, *map(str, self.groups)])

    def __str__(self) -> str:
        head = ", ".join(" = ".join(map(show, a.terms)) if a.predicate == EQUALS else str(a) for a in self.head)
        return f"{head or '!'} :- {self.show_body()}." if self.show_body() else f"{head} :- ."
