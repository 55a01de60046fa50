"""Datalog over relations of values, with three additions.

Every rule has one head atom. Existential variables may fill its last columns: each new combination of the other columns
then gets fresh values there, once. Aggregates in a head pool the matches of all the relation's rules. The two
values in each row of an *equated* relation are merged, if one is a null.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from dyadsql.errors import Span
from dyadsql.rules import Atom, Call, Constant, Position, Rule, Term, Variable, local_name
from dyadsql.rules.functions import IS_CONSTANT, IS_NULL, NAMED

Row = tuple[Constant, ...]


class Schema(dict[str, tuple[Position, ...]]):
    """For each column of each relation, a position in the user's rules that holds the same kind of value."""

    def __init__(self, positions: Mapping[str, tuple[Position, ...]]) -> None:
        super().__init__(positions)
        self.pairings: set[str] = set()  # the relations whose rows combine values that share a null
        self.meanings: dict[str, object] = {}  # whose `str` tells a reader what a made-up relation holds

    def declare(self, title: str, positions: Iterable[Position]) -> str:
        """The name of a new relation."""
        name = f"{title} {len(self)}"
        self[name] = tuple(positions)
        return name

    def locate(self, variables: Iterable[Term], atoms: Iterable[Atom]) -> list[Position]:
        places = {term: self[atom.predicate][index] for atom in atoms for index, term in enumerate(atom.terms)}
        return [places[variable] for variable in variables]

    def any_row(self, relation: str) -> Atom:
        return Atom(relation, tuple(Variable(f"#{index}") for index in range(len(self[relation]))))


def title(relation: str) -> str:
    """The part of a relation's name that means something to the user."""
    first, _, rest = relation.partition(" \n")[0].partition(" ")
    return rest if first == "?" else local_name(first)


@dataclass
class Datalog:
    schema: Schema
    outputs: list[str]
    inputs: dict[str, int] = field(default_factory=dict)  # loaded relations, with their numbers of rows
    tables: dict[str, list[Row]] = field(default_factory=dict)  # relations written out in full
    rules: list[Rule] = field(default_factory=list)
    equated: list[str] = field(default_factory=list)
    without_repeats: set[str] = field(default_factory=set)  # the relations whose rules give no row twice
    open_ended: dict[Span, str] = field(default_factory=dict)  # the rules whose recursion may never end, and why

    @property
    def size(self) -> int:
        return sum(self.inputs.values()) + sum(map(len, self.tables.values()))

    @property
    def roots(self) -> list[str]:
        """The relations that something other than a rule reads."""
        return [*self.outputs, *self.equated]


def is_simple(rule: Rule) -> bool:
    """Whether a rule only joins, filters by kind of value, and projects."""
    filters = all(isinstance(c, Call) and c.function in (IS_CONSTANT, IS_NULL, NAMED) for c in rule.conditions)
    return filters and not (rule.negated or rule.assignments) and is_plain(rule)


def is_linear(definitions: Mapping[str, list[Rule]]) -> bool:
    """Whether each new row of a recursion follows from at most one of its rows."""
    rules = (rule for rules in definitions.values() for rule in rules)
    return all(is_plain(rule) and sum(atom.predicate in definitions for atom in rule.body) <= 1 for rule in rules)


def is_plain(rule: Rule) -> bool:
    """Whether each match of the body gives its row without regard to the other matches."""
    return not (rule.aggregates or rule.existentials)
