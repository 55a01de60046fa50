"""Datalog over relations of values, with three additions.

Every rule has one head atom. Existential variables may fill its last columns: each new combination of the other columns
then gets fresh values there, once. Aggregates in a head pool the matches of all the relation's rules. The two
values in each row of an *equated* relation are merged, if one is a null.

A variable that occurs twice has the very same value in both places, even if it is a computed unknown value.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from dyadsql.errors import Span
from dyadsql.rules import Aggregate, Atom, Constant, Helper, Role, Rule, Term, any_row, variables_in, variables_of
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Kind

Row = tuple[Constant, ...]
Definitions = Mapping[str, Sequence[Rule]]


class Schema(dict[str, int]):
    """The number of columns of each relation."""

    def __init__(self, arities: Mapping[str, int]) -> None:
        super().__init__(arities)
        self.numbered: set[str] = set()  # the relations whose existential variables get integers rather than nulls
        self.chosen: set[str] = set()  # the null tables whose one key is the number that its null must have
        self.ordered: set[str] = set()  # those whose bodies should be joined in the order in which they stand
        self.outer: set[str] = set()  # those whose one rule keeps the matches for which its last atom has no row
        self.deferred: set[str] = set()  # those that a loop need not derive until all else is still
        self.whole: set[str] = set()  # those that demand should leave alone
        self.key_columns: dict[str, frozenset[int]] = {}  # of some sources
        self.meanings: dict[str, object] = {}  # whose `str` tells a reader what a made-up relation holds

    def __copy__(self) -> Schema:
        twin = Schema(self)
        vars(twin).update({name: part.copy() for name, part in vars(self).items()})
        return twin

    def declare(self, title: str, arity: int, numbered: bool = False) -> str:
        """The name of a new relation."""
        name = Helper(title, Role.RELATION, len(self))
        self[name] = arity
        if numbered:
            self.numbered.add(name)
        return name

    def any_row(self, relation: str) -> Atom:
        return any_row(relation, self[relation])


class Statistics(Protocol):
    def distinct(self, column: int) -> int:
        """About how many different values it has."""

    @property
    def key(self) -> frozenset[int] | None:
        """Columns on which no two rows agree, if that is cheap to show."""

    def is_key(self, columns: frozenset[int]) -> bool:
        """Whether it is certain that no two rows agree on these columns."""

    def has_key(self, columns: frozenset[int]) -> bool:
        """The same, but it spends a sort only where that is likely to show it."""


class Given(NamedTuple):
    """What is known of a relation that a source fills. Its rows may repeat."""

    rows: int
    kinds: tuple[Kind, ...]
    statistics: Statistics | None = None


@dataclass
class Datalog:
    schema: Schema
    outputs: list[str]
    inputs: dict[str, Given] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)  # relations written out in full
    rules: list[Rule] = field(default_factory=list)
    equated: list[str] = field(default_factory=list)
    without_repeats: set[str] = field(default_factory=set)  # the relations whose rules give no row twice
    stored: set[str] = field(default_factory=set)  # those that must be tables, however seldom they are read
    open_ended: dict[Span, str] = field(default_factory=dict)  # the rules whose recursion may never end, and why

    @property
    def size(self) -> int:
        return sum(given.rows for given in self.inputs.values()) + sum(map(len, self.tables.values()))

    @property
    def is_provisional(self) -> bool:
        """Whether rows may be merged, or a loop cut short. No pass may then bring in an aggregate or a negation."""
        return bool(self.equated or self.open_ended)

    @property
    def read(self) -> set[str]:
        """The relations that some rule reads."""
        return {atom.predicate for rule in self.rules for atom in (*rule.body, *rule.negated)}

    @property
    def readers(self) -> Counter[str]:
        """How many atoms read each relation, and one more for a root."""
        return Counter([*self.roots, *(a.predicate for rule in self.rules for a in (*rule.body, *rule.negated))])

    @property
    def roots(self) -> list[str]:
        """The relations that something other than a rule reads."""
        return [*self.outputs, *self.equated]


def is_simple(rule: Rule) -> bool:
    """Whether a rule only joins, filters by kind of value, and projects."""
    filters = all(is_call(test, Own.IS_CONSTANT, Own.IS_NULL, Own.NAMED) for test in rule.conditions)
    return filters and not (rule.negated or rule.assignments) and is_plain(rule)


def only_tested(rule: Rule, schema: Schema) -> set[int]:
    """The places of the atoms whose variables another one has too. SQL only tests them, so their repeats never show."""
    if rule.predicate in schema.ordered:
        return set()
    atoms = [set(atom.variables) for atom in (rule.body[:-1] if rule.predicate in schema.outer else rule.body)]
    return {place for place, own in enumerate(atoms) if own in atoms[:place] or any(own < other for other in atoms)}


def joined_atoms(rule: Rule, schema: Schema) -> list[Atom]:
    """Those of the body that are not only tested."""
    tested = only_tested(rule, schema)
    return [atom for place, atom in enumerate(rule.body) if place not in tested]


def is_thinned(atom: Atom, rule: Rule, schema: Schema) -> bool:
    """Whether an atom of a join has unused columns, without which its rows may repeat. SQL then drops those first."""
    others = variables_of(other for other in rule.body if other is not atom)
    used = {*others, *rule.ground, *(variable for term in rule.head[0].terms for variable in variables_in(term))}
    unused, key = set(atom.variables) - used, schema.key_columns.get(atom.predicate)
    return len(rule.body) > 1 and bool(unused) and (key is None or any(atom.terms[column] in unused for column in key))


def calls_in(rule: Rule, definitions: Definitions) -> list[int]:
    """The indexes of the body's atoms that read the recursion."""
    return [index for index, atom in enumerate(rule.body) if atom.predicate in definitions]


def is_linear(definitions: Definitions) -> bool:
    """Whether each new row of a recursion follows from at most one of its rows."""
    rules = (rule for rules in definitions.values() for rule in rules)
    return all(is_plain(rule) and len(calls_in(rule, definitions)) <= 1 for rule in rules)


def grouped_by(rule: Rule) -> tuple[Term, ...]:
    """The terms of a head that are no aggregates."""
    return tuple(term for term in rule.head[0].terms if not isinstance(term, Aggregate))


def keeps_extremes(rule: Rule) -> bool:
    return bool(rule.aggregates) and all(a.function in ("min", "max") and not a.window for a in rule.aggregates)


def collects(rule: Rule) -> bool:
    return any(aggregate.function == Own.COLLECT for aggregate in rule.aggregates)


def summarises(rule: Rule) -> bool:
    """Whether it has an aggregate of the user's, which is right only once all its matches are there."""
    return any(aggregate.function != Own.COLLECT for aggregate in rule.aggregates)


def minds_repeats(rule: Rule) -> bool:
    return any(aggregate.minds_repeats for aggregate in rule.aggregates)


def is_plain(rule: Rule) -> bool:
    """Whether each match of the body gives its row without regard to the other matches."""
    return not (rule.aggregates or rule.existentials)
