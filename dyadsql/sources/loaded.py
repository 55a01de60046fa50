"""Defines `Loaded`: a source's rows as the engine can read them, with what is known about their columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, TypeAlias

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.errors import counted
from dyadsql.sources.inference import arrays
from dyadsql.sources.inference.columns import Column, RawColumn
from dyadsql.sources.inference.judge import Judge
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Source
from dyadsql.sources.text.delimited import blank_rows_note
from dyadsql.sources.text.layout import Layout
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import FILE_NUMBER
from dyadsql.sql.typed import json_elements
from dyadsql.values import Sort

_MOST_AGGREGATES = 200
Changes: TypeAlias = tuple[Node | None, Node | None]  # tables of the rows that were added, and removed


@dataclass(frozen=True)
class Loaded:
    source: Source
    engine: Engine
    options: ReadOptions
    table: Node  # with a column cN for each column N that was asked for
    rows: int = 0
    columns: dict[int, Column] = field(default_factory=dict)
    origin: Node | None = None  # the rows of a typed source where they live, if plain SQL can read them there
    layout: Layout | None = None  # of a source of text
    file_number: int | None = None  # where several files share the table
    blank_rows: int = 0
    stamp: object = None  # by which the cache knows these rows, before any edit
    version: int = 0  # the number of the last edit that it reflects
    unedited: Loaded | None = None
    changes: Callable[[int], Changes | None] | None = None  # the delta since an edit, if it is known
    asked: dict[str, Sequence[Any]] = field(default_factory=dict, init=False)
    edited: dict[tuple[object, ...], Loaded] = field(default_factory=dict, init=False)

    @property
    def where(self) -> list[Node]:
        if self.file_number is None:
            return []
        return [build.equal(build.column(FILE_NUMBER), build.number(self.file_number))]

    def ask(self, aggregates: Sequence[Node]) -> Sequence[Any]:
        """Returns the values of aggregates over the rows. Plain cells are taken from an arbitrary row."""
        queries = (build.select(part, self.table, where=self.where, limit=1) for part in in_batches(aggregates))
        return [value for query in queries for value in self.answer(query)]

    def answer(self, query: Node) -> Sequence[Any]:
        """Returns the single row of a query that reads only these rows, and caches it."""
        if (key := self.engine.dialect.text(query)) not in self.asked:
            self.asked[key] = self.engine.fetch(query)[0]
        return self.asked[key]

    def judged(self, columns: Mapping[int, RawColumn], measured: Sequence[Any] | None = None) -> Loaded:
        """Returns the rows with a kind for some columns.

        `measured` has their count and measures, if those are known.
        """
        measures = [column.measures() for column in columns.values()]
        rows, *rest = measured or self.ask([build.count_rows(), *chain(*measures)])
        counted_rows = replace(self, rows=rows)
        judged = map(counted_rows._judge().judged, columns.values(), _split(rest, map(len, measures)))
        return replace(counted_rows, columns=dict(zip(columns, judged)))

    def surveyed(self, indexes: Iterable[int]) -> Loaded:
        """Finds out what the texts of some columns hold: numbers, marks for a missing value, or JSON arrays."""
        for index in indexes:
            if not (column := self.columns[index]).is_surveyed:
                column = self._judge().surveyed(column)
                self.columns[index] = self._with_elements(column) if column.kind.sort == Sort.TEXT else column
        return self

    def _with_elements(self, column: Column) -> Column:
        """Returns a column that knows the kind of its elements, if every cell is a JSON array."""
        cell = column.raw.cell
        (first,) = self.answer(build.select([cell], self.table, where=[*self.where, build.is_filled(cell)], limit=1))
        if not first.startswith("[") or not (holds := arrays.held_in(column.raw, self.ask)):
            return column
        each = build.select([build.aliased(exp.Explode(this=json_elements(cell)), "c0")], self.table, where=self.where)
        elements = Loaded(self.source, self.engine, ReadOptions(decimal="."), build.subquery(each, "elements"))
        element = elements.judged({0: RawColumn(column.raw.place, build.column("c0"), holds)}).surveyed([0]).columns[0]
        return replace(column, kind=column.kind._replace(element=element.kind))

    def _judge(self) -> Judge:
        return Judge(self.ask, self.options, self.layout, self.rows)

    def summary(self) -> str:
        notes = [counted(self.rows, "row")]
        if (layout := self.layout) and layout.is_detected:
            notes.append("first row taken as header" if layout.header else "no header")
            if layout.delimiter != ",":
                notes.append(f"delimiter {layout.delimiter!r}")
            notes += [*layout.notes, *blank_rows_note(self.blank_rows)]
        notes += {column.note: None for column in self.columns.values() if column.note}
        return f"{self.source.name}: {', '.join(notes)} ({self.source.place})"


def _split(values: Iterable[Any], counts: Iterable[int]) -> list[list[Any]]:
    rest = iter(values)
    return [list(islice(rest, count)) for count in counts]


def in_batches(aggregates: Sequence[Node]) -> list[Sequence[Node]]:
    """Splits the aggregates of a wide table, since the time to plan one query grows with their square."""
    return [aggregates[start : start + _MOST_AGGREGATES] for start in range(0, len(aggregates), _MOST_AGGREGATES)]
