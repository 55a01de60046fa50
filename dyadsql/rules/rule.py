"""A rule. Facts, queries, constraints and equality rules are rules too, told apart by their heads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from dyadsql.errors import Span
from dyadsql.rules.names import EQUALS
from dyadsql.rules.terms import (
    Aggregate,
    Atom,
    Position,
    Substitution,
    Term,
    Variable,
    show,
    substitute,
    variables_in,
    variables_of,
)


@dataclass(frozen=True)
class Rule:
    """`head :- body, not negated, assignments, conditions`.

    An assignment uses only variables of the body and of the assignments before it.
    """

    head: tuple[Atom, ...]
    body: tuple[Atom, ...] = ()
    negated: tuple[Atom, ...] = ()
    assignments: tuple[tuple[Variable, Term], ...] = ()
    conditions: tuple[Term, ...] = ()
    origin: Span | None = field(default=None, compare=False)
    label: str | None = field(default=None, compare=False)
    via: tuple[Span, ...] = field(default=(), compare=False)  # the rules that were unfolded into this one

    @cached_property
    def positions(self) -> dict[Variable, list[Position]]:
        """Where each body variable stands in the body."""
        found: dict[Variable, list[Position]] = {}
        for atom in self.body:
            for variable, position in atom.places():
                found.setdefault(variable, []).append(position)
        return found

    @cached_property
    def frontier(self) -> tuple[Variable, ...]:
        """The variables that the head shares with the body."""
        return tuple(variable for variable in variables_of(self.head) if variable in self.positions)

    @cached_property
    def existentials(self) -> tuple[Variable, ...]:
        """The variables that only the head has."""
        assigned = dict(self.assignments)
        return tuple(v for v in variables_of(self.head) if v not in self.positions and v not in assigned)

    @cached_property
    def aggregates(self) -> tuple[Aggregate, ...]:
        return tuple(term for atom in self.head for term in atom.terms if isinstance(term, Aggregate))

    @property
    def counts_everything(self) -> bool:
        """Whether the head is a count with no group, and so has a row even if the body has no match."""
        return any(a.function == "count" for a in self.aggregates) and len(self.aggregates) == len(self.head[0].terms)

    def requiring(self, *conditions: Term) -> Rule:
        return replace(self, conditions=(*self.conditions, *conditions)) if conditions else self

    @property
    def is_conjunctive(self) -> bool:
        """Whether the rule is made of positive atoms alone."""
        return not (self.negated or self.assignments or self.conditions or self.aggregates)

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
        """What a rule with one head atom derives."""
        return self.head[0].predicate

    @property
    def origins(self) -> tuple[Span, ...]:
        return (self.origin, *self.via) if self.origin else self.via

    def expressions(self) -> Iterator[Term]:
        yield from (value for _, value in self.assignments)
        yield from self.conditions

    def atoms(self) -> tuple[Atom, ...]:
        return (*self.head, *self.body, *self.negated)

    def with_head(self, *head: Atom) -> Rule:
        return Rule(head, self.body, self.negated, self.assignments, self.conditions, self.origin, self.label, self.via)

    def map_atoms(self, change: Callable[[Atom], Atom]) -> Rule:
        head, body, negated = (tuple(map(change, atoms)) for atoms in (self.head, self.body, self.negated))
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
        """How a message names this rule."""
        if self.origin is None:
            return "the rule that reads the data"
        return f"the rule [{self.label}] at {self.origin}" if self.label else f"the rule at {self.origin}"

    def show_body(self) -> str:
        assignments = (f"{variable} = {show(value)}" for variable, value in self.assignments)
        negated = (f"not {atom}" for atom in self.negated)
        return ", ".join([*map(str, self.body), *assignments, *map(str, self.conditions), *negated])

    def __str__(self) -> str:
        head = ", ".join(" = ".join(map(show, a.terms)) if a.predicate == EQUALS else str(a) for a in self.head)
        return f"{head or '!'} :- {self.show_body()}." if self.show_body() else f"{head} :- ."
