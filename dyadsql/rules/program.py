"""Defines `Program`, which holds everything that some rule files say, and its queries and directives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

from dyadsql.errors import Span
from dyadsql.rules.names import Helper, Role, serves_a_question
from dyadsql.rules.rule import Rule
from dyadsql.rules.terms import Atom, Constant, show


@dataclass(frozen=True)
class Query:
    """A rule whose one head atom holds the answer terms. `label` is None until the query has its place."""

    rule: Rule
    columns: tuple[str, ...]
    label: str | None = None
    order: tuple[tuple[int, bool], ...] = ()  # columns, each with whether it descends
    limit: Constant | None = None

    @property
    def predicate(self) -> str:
        return self.rule.predicate

    def labelled(self, label: str) -> Query:
        head = (Atom(Helper(label, Role.QUERY), self.rule.head[0].terms),)
        return replace(self, rule=replace(self.rule, head=head, label=label), label=label)

    def __str__(self) -> str:
        keys = ", ".join(f"{column + 1} desc" if descends else str(column + 1) for column, descends in self.order)
        ending = (f" order by {keys}" if keys else "") + (f" limit {self.limit}" if self.limit else "")
        return f"[{self.label}] ?({', '.join(map(show, self.rule.head[0].terms))}) :- {self.rule.show_body()}{ending}."


@dataclass(frozen=True)
class Binding:
    """A file that the program itself names as the data of a predicate."""

    predicate: str
    path: Path
    columns: tuple[str, ...] = ()
    text_columns: frozenset[int] = frozenset()
    source: object = None  # if the file has been read already


class Select(NamedTuple):
    """A SELECT in DuckDB's dialect: a query under its label, or a view under its name."""

    name: str
    text: str
    origin: Span  # of the text
    columns: tuple[str, ...] = ()  # the names that a view gives to its first columns
    parameters: tuple[Default, ...] = ()


class Macro(NamedTuple):
    name: str
    definition: str  # what follows the name: `(a, b) AS a + b`
    origin: Span


class Entity(NamedTuple):
    """A class or a property of an ontology or a graph."""

    name: str
    arity: int
    individuals: tuple[int, ...]  # the arguments that are individuals, as far as one mention shows


class Omission(NamedTuple):
    """An axiom that the rules do not say, or not in full."""

    origin: Span
    reason: str
    unless: str | None = None  # the ontology that would make up for it
    names: tuple[str, ...] | None = None  # the predicates that may lack facts because of it; None for all ontologies'
    is_axiom: bool = True  # or else a view, whose rows may be incomplete


class Default(NamedTuple):
    """The value that a program gives one of its own parameters."""

    name: str
    value: Constant | None
    is_fixed: bool = False  # whether it was used as the program was read, and so can have no other


@dataclass(frozen=True)
class Program:
    facts: tuple[Rule, ...] = ()
    rules: tuple[Rule, ...] = ()
    constraints: tuple[Rule, ...] = ()
    equalities: tuple[Rule, ...] = ()
    queries: tuple[Query, ...] = ()
    bindings: tuple[Binding, ...] = ()
    prefixes: tuple[tuple[str, str], ...] = ()  # and the base, as `@base`: a query given later may use them
    tops: tuple[tuple[str, Span], ...] = ()  # the predicates that `@top` makes true of everything
    defaults: tuple[Default, ...] = ()
    entities: tuple[Entity, ...] = ()
    shared_prefixes: tuple[tuple[str, str], ...] = ()  # an ontology's, which any rules read later may use
    ontologies: tuple[str, ...] = ()  # by their IRIs
    omissions: tuple[Omission, ...] = ()
    same: tuple[tuple[tuple[str, ...], Span], ...] = ()  # names that are asserted to be of one thing
    different: tuple[tuple[tuple[str, ...], Span], ...] = ()  # and names that are asserted not to be
    columns: tuple[tuple[Atom, Span], ...] = ()  # from `@columns`: atoms whose constants are the names
    warned: tuple[tuple[str, Span], ...] = ()  # from `@warn`: the labels of the constraints that stop nothing
    selects: tuple[Select, ...] = ()
    views: tuple[Select, ...] = ()
    macros: tuple[Macro, ...] = ()

    def __add__(self, other: Program) -> Program:
        return Program(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))

    @property
    def known_prefixes(self) -> dict[str, str]:
        return dict((*self.shared_prefixes, *self.prefixes))

    @property
    def column_names(self) -> dict[str, list[str]]:
        """The names that `@columns` gives, by predicate."""
        return {atom.predicate: [t.text for t in atom.terms if isinstance(t, Constant)] for atom, _ in self.columns}

    @property
    def theory(self) -> tuple[Rule, ...]:
        """The rules that decide the classes of the program: all but the helpers of its queries and checks."""
        return tuple(rule for rule in self.rules if not serves_a_question(rule.predicate))

    def statements(self) -> Iterator[Rule]:
        yield from (*self.facts, *self.rules, *self.constraints, *self.equalities)
        yield from (query.rule for query in self.queries)

    def map_rules(self, change: Callable[[Rule], Rule]) -> Program:
        return replace(
            self,
            facts=tuple(map(change, self.facts)),
            rules=tuple(map(change, self.rules)),
            constraints=tuple(map(change, self.constraints)),
            equalities=tuple(map(change, self.equalities)),
            queries=tuple(replace(query, rule=change(query.rule)) for query in self.queries),
        )
