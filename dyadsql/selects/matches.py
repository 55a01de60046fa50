"""Writes the rule queries whose answers are the rows of a SELECT's tables.

Tables that are joined on columns which can hold invented values form a *cluster*, and a reasoner finds the certain
matches of that join. Each table then gets one row for each match, with the match's number in those columns, so that the
SELECT's own equalities put the same matches together again. Any other table is a cluster by itself.

A cluster's query also has the filters, and some of the tables, that the SELECT joins it to. These only narrow what the
rules compute: the SELECT applies them again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from dyadsql import graphs
from dyadsql.errors import RuleError, Span
from dyadsql.rules import Anonymous, Atom, Call, Constant, Query, Rule, Term, Variable
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.own import Own
from dyadsql.selects.scopes import Analysis, Block, Column, Occurrence
from dyadsql.sources.filters import MOST_ALTERNATIVES, RowFilter, Test
from dyadsql.syntax.normal_form import normal_form
from dyadsql.syntax.sql_trees import Tree
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import DATE, TEXT, kind_of, literal_kind_of
from dyadsql.values.numbers import FLOAT_DIGITS, is_number, shortest_number

_MOST_COUNTED = 5  # columns of invented values whose matches are counted. Each doubles the number of queries
_MOST_CONTEXT = 3  # tables that are joined in to narrow a cluster


@dataclass
class Cluster:
    tables: list[Occurrence]
    visible: list[Column]  # the columns that have named values
    hidden: list[list[Column]]  # the classes of equal columns that may be invented, of which the SELECT sees no value
    counted: list[int] = field(default_factory=list)  # the classes whose names, where they have any, tell matches apart
    queries: dict[tuple[int, ...], Query] = field(default_factory=dict)  # by those of them that each has names for

    @property
    def linking(self) -> set[Column]:
        return {column for own in self.hidden if own[1:] for column in own}

    @property
    def columns(self) -> list[Column]:
        """The columns of the table of its matches."""
        return [*self.visible, *(self.hidden[number][0] for number in self.counted)]


def clusters_of(analysis: Analysis, origin: Span) -> list[Cluster]:
    """Returns the clusters of the tables that are not plain sources, and marks the columns of named joins as used."""
    equal: graphs.Partition[Column] = graphs.Partition()
    for one, other in analysis.links:
        equal.union(one, other)
    classes: dict[Column, list[Column]] = {}
    for table in analysis.occurrences:
        for place in range(len(table.names)):
            classes.setdefault(equal.find(Column(table, place)), []).append(Column(table, place))
    joined: graphs.Partition[Occurrence] = graphs.Partition()
    hidden, linked = [], {column for link in analysis.links for column in link}
    for own in classes.values():
        if all(place in table.predicate.invadable and place not in table.used for table, place in own):
            hidden.append(own)
            for table, _ in own:
                joined.union(table, own[0].table)
        else:
            for table, place in linked.intersection(own):
                table.used.add(place)
    members: dict[Occurrence, list[Occurrence]] = {}
    for table in analysis.occurrences:
        if not table.predicate.is_source:
            members.setdefault(joined.find(table), []).append(table)
    return [_cluster(tables, [own for own in hidden if own[0].table in tables], origin) for tables in members.values()]


def _cluster(tables: list[Occurrence], hidden: list[list[Column]], origin: Span) -> Cluster:
    blank = {column for own in hidden for column in own}
    columns = (Column(table, place) for table in tables for place in range(len(table.names)))
    visible = [c for c in columns if c not in blank and (c.place in c.table.used or c.table.block.counts)]
    counted = [number for number, own in enumerate(hidden) if any(column.table.block.counts for column in own)]
    tested = sum(not table.block.counts for table in tables)
    if len(counted) > _MOST_COUNTED or (counted and tested > 1):
        hint = "write SELECT DISTINCT, or count over a predicate without those columns"
        raise RuleError(
            "this counts the matches of too many columns or subqueries that take invented values", origin, hint
        )
    return Cluster(tables, visible, hidden, counted)


class Queries:
    """Writes the queries of a SELECT's clusters."""

    def __init__(self, analysis: Analysis, origin: Span, label: str) -> None:
        self._analysis, self._origin = analysis, origin
        self._labels = (f"{label}.{number}" for number in itertools.count(1))

    def _query(self, columns: Sequence[Term], atoms: Sequence[Atom], tests: Sequence[Term] = ()) -> Query:
        rule = Rule((Atom(UNLABELLED, tuple(columns)),), tuple(atoms), conditions=tuple(tests), origin=self._origin)
        return Query(normal_form(rule), tuple(f"c{n + 1}" for n in range(len(columns)))).labelled(next(self._labels))

    def probe(self, table: Occurrence, places: Sequence[int]) -> Query:
        """Returns the query for some columns of a table, which is typed to learn their kinds, and never run."""
        terms = tuple(Variable(f"X{n}") if n in places else Anonymous(n) for n in range(len(table.names)))
        return self._query([terms[place] for place in places], [Atom(table.predicate.name, terms)])

    def write(self, cluster: Cluster, kinds: Mapping[Column, Kind]) -> None:
        """Gives a cluster a query for each set of its counted columns."""
        blocks = list(dict.fromkeys(block for table in cluster.tables for block in table.block.around()))
        equal: graphs.Partition[Column] = graphs.Partition()
        for own in cluster.hidden:
            for column in own:
                equal.union(column, own[0])
        for one, other in (pair for block in blocks for pair in block.equalities):
            if one in kinds and other in kinds and _compare_alike(kinds[one], kinds[other]):
                equal.union(one, other)
        tests = list(_tests(blocks, kinds))
        tables = [*cluster.tables, *self._context(cluster, blocks, equal.find, {column for column, _, _ in tests})]
        names: dict[Column, Variable] = {}
        for table in tables:
            for place, name in enumerate(table.names):
                written = f"{name[:1].upper()}{name[1:]}" if name.isidentifier() else "X"
                names.setdefault(equal.find(Column(table, place)), Variable(f"{written}_{len(names) + 1}"))
        rows = (tuple(names[equal.find(Column(table, n))] for n in range(len(table.names))) for table in tables)
        atoms = list(dict.fromkeys(Atom(table.predicate.name, row) for table, row in zip(tables, rows)))
        conditions: dict[Term, None] = {}
        for column, sign, constants in tests:
            if variable := names.get(equal.find(column)):
                options = tuple(Call(sign, (variable, constant)) for constant in constants)
                conditions[Call(Own.ANY, options) if options[1:] else options[0]] = None
        for size in range(len(cluster.counted) + 1):
            for named in itertools.combinations(cluster.counted, size):
                columns = [*cluster.visible, *(cluster.hidden[number][0] for number in named)]
                cluster.queries[named] = self._query([names[equal.find(c)] for c in columns], atoms, list(conditions))

    def _context(
        self, cluster: Cluster, blocks: Sequence[Block], find: Callable[[Column], Column], filtered: set[Column]
    ) -> list[Occurrence]:
        """Returns the nearest tables that narrow a costly cluster: cheap ones, and costly ones that have a filter."""
        if not (cluster.linking or any(table.predicate.is_costly for table in cluster.tables)):
            return []

        def classes(table: Occurrence) -> set[Column]:
            return {find(Column(table, place)) for place in range(len(table.names))}

        others = [
            table for table in self._analysis.occurrences if table.block in blocks and table not in cluster.tables
        ]
        others = [t for t in others if not t.predicate.is_costly or any(column.table is t for column in filtered)]
        reached, chosen = set().union(*map(classes, cluster.tables)), list[Occurrence]()
        while len(chosen) < _MOST_CONTEXT and (table := next((t for t in others if classes(t) & reached), None)):
            others.remove(table)
            chosen.append(table)
            reached |= classes(table)
        return chosen


def needed_rows_of(table: Occurrence) -> RowFilter:
    """Returns a filter, over the columns of a source that the SELECT uses, which each row that it needs passes."""

    def tests(place: int, sign: str, node: Tree) -> frozenset[Test]:
        if number := _constant(node, Kind(Sort.NUMBER), sign):
            # To SQL the text '07' is 7. A range, unlike an equality, is never handed to a column of text.
            return frozenset(Test(place, own, number.text) for own in ((">=", "<=") if sign == "=" else (sign,)))
        constant = _constant(node, DATE, sign) or _constant(node, TEXT, sign)
        return frozenset([Test(place, sign, constant.text)] if constant else [])

    alternatives = {frozenset[Test]()}
    for column, sign, values in table.block.filters:
        if column.table is table and len(alternatives) * len(values) <= MOST_ALTERNATIVES:
            place = sorted(table.used).index(column.place)
            alternatives = {others | tests(place, sign, value) for others in alternatives for value in values}
    return frozenset(alternatives)


def _tests(blocks: Sequence[Block], kinds: Mapping[Column, Kind]) -> Iterator[tuple[Column, str, list[Constant]]]:
    for column, sign, values in (each for block in blocks for each in block.filters):
        constants = [_constant(value, kinds[column], sign) for value in values] if column in kinds else [None]
        if all(constants):
            yield column, sign, list(filter(None, constants))


def _compare_alike(one: Kind, other: Kind) -> bool:
    """Returns whether SQL and the rules agree on which values of two kinds are equal. To SQL, '07' is 7."""
    if one.numbers and other.numbers and one.sort == other.sort == Sort.NUMBER:
        return one.numbers.inexact == other.numbers.inexact and (not one.numbers.inexact or one.numbers.floats)
    if one.is_time or other.is_time:
        return one.sort == other.sort != Sort.TEXT and one.as_text == other.as_text
    return one.sort == other.sort and one.sort in (Sort.TEXT, Sort.TRUTH)


def _constant(node: Tree, column: Kind, sign: str) -> Constant | None:
    """Returns a literal as a constant, if the rules compare it with a column just as SQL does."""
    is_cast = node["class"] == "CAST" and node["type_expr"].get("type_name", "").casefold() in ("date", "timestamp")
    literal = (node["child"] if is_cast else node).get("literal")
    if not literal or "text" not in literal:
        return None
    text, is_string = literal["text"], literal["kind"] == "STRING"
    if column.sort == Sort.NUMBER and not is_string and is_number(text) and "e" not in text.lower():
        is_exact = not (column.numbers and column.numbers.inexact) or len(text) <= FLOAT_DIGITS
        return Constant(shortest_number(text)) if is_exact else None
    if column.sort in (Sort.DATE, Sort.TIMESTAMP) and is_string and literal_kind_of(text).sort == Sort.DATE:
        return Constant(text, quoted=True)
    is_word = is_string and not is_cast and not kind_of(text).is_time
    return (
        Constant(text, quoted=True)
        if column.sort == Sort.TEXT and not column.is_time and is_word and sign == "="
        else None
    )
