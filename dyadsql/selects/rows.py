"""Builds the query for the rows that each table of a SELECT has, in the SQL types that the SELECT is to see."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp

from dyadsql.selects.matches import Cluster
from dyadsql.selects.scopes import Column, Occurrence
from dyadsql.sources.relation import Input
from dyadsql.sql import build, spelling
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.conversion import convert
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TIMESTAMP, as_times
from dyadsql.values.storage import is_numeral

MATCH = "match"


class Typing(NamedTuple):
    meant: Kind  # what a column's values are to the rules
    declared: Kind | None  # what its sources' types make it on any data
    is_parsed: bool  # whether its times come from a text file or from facts, and so are real times to SQL


def for_sql(value: Value, typing: Typing) -> Node:
    """Returns a value as a SELECT sees it."""
    kind, declared = typing.meant, typing.declared
    if not kind.sort:
        return convert(exp.Null(), kind, declared) if declared and declared.sort else exp.Null()
    cell = value.to(kind.literal) if not (kind.spelling and value.kind.is_time) else value.to(as_times(kind))
    if kind.spelling and not value.kind.is_time:
        read = spelling.read_fine_time if kind.spelling.is_fine else spelling.read_time
        cell, kind = read(cell, [kind.spelling.format]), as_times(kind)
        cell = cell if kind.is_fine else convert(cell, TIMESTAMP, kind)
    if kind.as_text and not typing.is_parsed:
        return spelling.as_text(cell, kind)
    if kind.is_fine:
        return build.cast(cell, "TIMESTAMP_NS")
    if kind.zoned:
        return fill("coalesce(make_timestamptz(epoch_us(:a)), CAST(:a AS TIMESTAMPTZ))", cell)
    if is_numeral(kind) and kind.numbers and kind.numbers.inexact:
        return build.cast(cell, "DOUBLE")
    is_decimal = declared and declared.numbers and declared.numbers.declared and declared.numbers.places
    return convert(cell, kind, declared) if declared and is_decimal and kind.sort == Sort.NUMBER else cell


def source_rows(table: Occurrence, parts: Sequence[Input], typings: Mapping[Column, Typing]) -> Node:
    """Returns the rows of a predicate's sources as they are. `parts` have the columns that the SELECT uses."""
    selects = []
    for part in parts:
        cells: dict[int, Node] = {}
        for place, column in zip(sorted(table.used), part.columns):
            is_float = column.kind.numbers and column.kind.numbers.floats
            if column.raw.type and not parts[1:] and not (is_float and column.has_unknowns):  # NaN is unknown
                cells[place] = column.raw.cell
            else:
                cells[place] = for_sql(Value(column.kind.literal, column.value), typings[Column(table, place)])
        selects.append(build.select(_row(table, cells), part.loaded.table, where=part.loaded.where))
    return build.union_all(selects)


def _row(table: Occurrence, cells: Mapping[int, Node]) -> list[Node]:
    named = [build.aliased(cells.get(place, exp.Null()), name) for place, name in enumerate(table.predicate.columns)]
    return named or [build.aliased(exp.true(), "holds")]


def matches_of(cluster: Cluster, answers: Mapping[tuple[int, ...], Table], typings: Mapping[Column, Typing]) -> Node:
    """Returns a cluster's matches. One is left out if another differs from it only by having more names."""
    names = {column: f"c{number}" for number, column in enumerate(cluster.columns)}

    def rows(named: tuple[int, ...]) -> Node:
        columns = [*cluster.visible, *(cluster.hidden[number][0] for number in named)]
        cells = {c: for_sql(value, typings[c]) for c, value in zip(columns, answers[named].values("found"))}
        row = [build.aliased(cells.get(column, exp.Null()), name) for column, name in names.items()]
        return build.select(
            row or [build.aliased(exp.true(), "holds")], answers[named].source("found"), limit=None if columns else 1
        )

    def maximal(named: tuple[int, ...]) -> Node:
        shared = [names[c] for c in (*cluster.visible, *(cluster.hidden[number][0] for number in named))]
        joins = []
        for number in set(cluster.counted) - set(named):
            fuller = build.subquery(rows(tuple(sorted({*named, number}))), alias := f"fuller{number}")
            same = [build.not_distinct(build.column(name, "own"), build.column(name, alias)) for name in shared]
            joins.append(build.join(fuller, same, "ANTI"))
        return build.everything(build.subquery(rows(named), "own"), joins=joins) if joins else rows(named)

    every = build.union_all(list(map(maximal, cluster.queries)))
    if not cluster.linking:
        return every
    # A table in EXISTS must not multiply the rows outside it, so matches that differ only there share a number.
    outside = [name for column, name in names.items() if column.table.block.counts or column not in cluster.visible]
    is_shared = any(table.block.counts for table in cluster.tables) and not all(t.block.counts for t in cluster.tables)
    order = [build.ordered(build.column(name)) for name in (outside if is_shared else names.values())]
    number = exp.Window(this=build.call("dense_rank"), order=exp.Order(expressions=order)) if order else build.number(1)
    return build.select([exp.Star(), build.aliased(number, MATCH)], build.subquery(every, "matches"))


def table_rows(table: Occurrence, cluster: Cluster, matches: Node) -> Node:
    """Returns the rows of one of a cluster's tables, from the table of its matches."""
    cells = {c.place: build.column(f"c{n}") for n, c in enumerate(cluster.visible) if c.table is table}
    cells |= {place: build.column(MATCH) for own, place in cluster.linking if own is table}
    repeats = bool(cluster.linking) and table.block.counts and not all(own.block.counts for own in cluster.tables)
    return build.select(_row(table, cells), matches, distinct=repeats)
