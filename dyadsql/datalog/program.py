"""The Datalog that every reasoner compiles to: rules over stored relations, with three additions.

Every rule has one head atom. Existential variables may fill its last columns, which makes its relation a *null table*:
each new combination of the other columns gets fresh values there, once. Aggregates in a head pool the matches of all
the relation's rules. The two values in each row of an *equated* relation are merged, if one of them is a null.

A variable that occurs twice has the very same value in both places, even if it is a computed unknown value.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from dyadsql.errors import Span
from dyadsql.rules import Atom, Constant, Helper, Role, Rule, any_row
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Kind

Row = tuple[Constant, ...]
Definitions = Mapping[str, Sequence[Rule]]


class Schema(dict[str, int]):
    """The number of columns of each relation, and the properties that some relations have.

    A stage that adds relations works on a copy, so that the program that it was given stays as it is.
    """

    def __init__(self, arities: Mapping[str, int]) -> None:
        super().__init__(arities)
        # The reasoners set these, and they are part of what the program means.
        self.numbered: set[str] = set()  # the null tables that hand out integers in place of nulls
        self.chosen: set[str] = set()  # the null tables whose one key is the number that its null must have
        self.deferred: set[str] = set()  # the relations that a loop need not derive until no other one changes
        self.meanings: dict[str, object] = {}  # whose `str` tells a reader what a made-up relation holds
        # The optimiser sets these.
        self.ordered: set[str] = set()  # the relations whose bodies are joined in the order in which they stand
        self.unrestricted: set[str] = set()  # those that magic sets must leave alone
        self.materialised: set[str] = set()  # those that must be tables, however seldom they are read
        self.duplicate_free: set[str] = set()  # those whose rules give no row twice
        self.key_columns: dict[str, frozenset[int]] = {}  # a proven key, for some sources

    def copy(self) -> Schema:
        twin = Schema(self)
        vars(twin).update({name: part.copy() for name, part in vars(self).items()})
        return twin

    @property
    def hints(self) -> tuple[object, ...]:
        """All that the optimiser has noted."""
        return self.ordered, self.unrestricted, self.materialised, self.duplicate_free, self.key_columns

    def declare(self, title: str, arity: int, numbered: bool = False) -> str:
        """Adds a relation, and returns its name."""
        name = Helper(title, Role.RELATION, len(self))
        self[name] = arity
        if numbered:
            self.numbered.add(name)
        return name

    def any_row(self, relation: str) -> Atom:
        return any_row(relation, self[relation])


class Statistics(Protocol):
    """What the optimiser may ask about a source."""

    def distinct(self, column: int) -> int:
        """Returns about how many different values a column has."""

    @property
    def key(self) -> frozenset[int] | None:
        """Columns on which no two rows agree, if that is cheap to show."""

    def is_key(self, columns: frozenset[int]) -> bool:
        """Returns whether it is certain that no two rows agree on these columns."""

    def has_key(self, columns: frozenset[int]) -> bool:
        """Returns the same as `is_key`, or False where a sample makes the sort look wasted."""


class Given(NamedTuple):
    """What is known of a relation that a source fills. Its rows may repeat."""

    rows: int
    kinds: tuple[Kind, ...]
    statistics: Statistics | None = None


@dataclass(frozen=True)
class Datalog:
    schema: Schema
    outputs: list[str]
    inputs: dict[str, Given] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)  # relations written out in full
    rules: list[Rule] = field(default_factory=list)
    equated: list[str] = field(default_factory=list)
    open_ended: dict[Span, str] = field(default_factory=dict)  # the rules whose recursion may never end, and why

    @property
    def size(self) -> int:
        return sum(given.rows for given in self.inputs.values()) + sum(map(len, self.tables.values()))

    @property
    def read(self) -> set[str]:
        """The relations that some rule reads."""
        return {atom.predicate for rule in self.rules for atom in rule.reads}

    @property
    def readers(self) -> Counter[str]:
        """How many atoms read each relation. A root counts as read once more."""
        return Counter([*self.roots, *(a.predicate for rule in self.rules for a in rule.reads)])

    @property
    def roots(self) -> list[str]:
        """The relations that something other than a rule reads."""
        return [*self.outputs, *self.equated]


def is_plain(rule: Rule) -> bool:
    """Returns whether each match of a body gives its row without regard to the other matches."""
    return not (rule.aggregates or rule.existentials)


def is_select_project_join(rule: Rule) -> bool:
    """Returns whether a rule only joins, projects, and tests whether values are constants or nulls."""
    filters = all(is_call(test, Own.IS_CONSTANT, Own.IS_NULL, Own.NAMED) for test in rule.conditions)
    return filters and not (rule.negated or rule.assignments or rule.optional) and is_plain(rule)


def is_alias(rules: Sequence[Rule]) -> bool:
    """Returns whether the rules of a relation only filter or rearrange one other relation."""
    return len(rules) == 1 and len(rules[0].body) == 1 and is_select_project_join(rules[0])


def calls_in(rule: Rule, relations: Container[str]) -> list[int]:
    """Returns the indexes of the body's atoms that read one of some relations, such as those of a recursion."""
    return [index for index, atom in enumerate(rule.body) if atom.predicate in relations]


def deriving(rule: Rule, relation: str) -> Rule:
    """Returns a rule with another relation in its head."""
    return rule.with_head(rule.head[0].renamed(relation))
