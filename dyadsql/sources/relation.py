"""Turns a loaded source into the relation that rules read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from dyadsql.sources.inference.columns import Column
from dyadsql.sources.loaded import Loaded
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Table
from dyadsql.sql.duckdb import FILE_NUMBER
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import TEXT
from dyadsql.values.sql_types import kind_of_type
from dyadsql.values.storage import HIDDEN

_ROW = "row__number"
_COLUMN_BITS = 16  # an empty cell's id is made of the number of its row and that of its column


def id_of(label: Node, salt: int) -> Node:
    """Returns the id of an invented value, a digest of its label. It lies above the ids of the variables of facts."""
    template = f"CAST(md5_number_lower(:b || :a) & {2**60 - 1} AS BIGINT) + {HIDDEN + 2**60}"
    return fill(template, label, build.string(str(salt)))


class Copies(NamedTuple):
    """Numbers the copies of each row, so that no two sources of a predicate use the same number."""

    part: int
    parts: int

    def number(self, cells: Sequence[Node]) -> Node:
        rank = build.row_number()
        if cells:
            rank.set("partition_by", list(cells))
            rank.set("order", exp.Order(expressions=[build.ordered(cells[0].copy())]))  # which Spark insists on
        return fill(f":a * {self.parts} + {self.part}", rank)


COPY_NUMBER = kind_of_type("BIGINT")


@dataclass(frozen=True)
class Input:
    """A relation that has some columns of a source."""

    loaded: Loaded
    indexes: tuple[int, ...]
    names: Sequence[str] | None  # of all the source's columns, if it has any of its own
    unknown: tuple[int, ...]  # for each column with empty cells, a bit that no other column has
    as_written: frozenset[int] = frozenset()  # the indexes of the columns of numbers that are read as text
    files: tuple[int, ...] = ()  # if it holds several small files, each under its number in one more, first column
    is_first: bool = True  # of its predicate's sources
    salt: int = 0  # with which no two labels of invented values get one id
    copies: Copies | None = None  # if it has one more, last column, which numbers the copies of each row

    @property
    def columns(self) -> list[Column]:
        return [self.loaded.columns[index] for index in self.indexes]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        kinds = (TEXT if index in self.as_written else self.loaded.columns[index].kind for index in self.indexes)
        marks = zip(kinds, self.unknown, self.columns)
        own = tuple(kind._replace(unknown=bit, anonymous=column.has_labels) for kind, bit, column in marks)
        return (*own, COPY_NUMBER) if self.copies else own

    def query(self, table: Table, scan: Node | None = None) -> Node:
        """Returns a query for the rows as `table` stores them. `scan`, if given, replaces the loaded table."""
        source, where = (scan, []) if scan else (self.loaded.table, self.loaded.where)
        selected: list[Node] = []
        if self.files:
            where = [build.is_in(build.column(FILE_NUMBER), map(build.number, self.files))]
            selected.append(build.cast(build.column(FILE_NUMBER), "BIGINT"))
        if any(kind.unknown for kind in table.kinds):
            numbered = build.select([exp.Star(), build.aliased(build.row_number(), _ROW)], source, where=where)
            source, where = build.subquery(numbered, "numbered"), []
        for index, column, own, kind in zip(self.indexes, self.columns, self.kinds, table.kinds[len(selected) :]):
            plain = column.raw.cell if index in self.as_written else column.value
            template = f"CASE WHEN :a IS NULL THEN :b * {2**_COLUMN_BITS} + {kind.unknown.bit_length()} ELSE 0 END"
            identity = fill(template, plain, build.column(_ROW)) if kind.unknown else None
            if column.has_labels and (label := column.raw.label):
                identity = build.case(
                    (build.is_filled(label), id_of(label, self.salt)), default=identity or build.number(0)
                )
            selected.append(values.stored(Value(own.literal, plain, identity), kind))
        if self.copies:
            selected.append(self.copies.number([column.value for column in self.columns]))
        columns = list(map(build.aliased, selected, table.columns)) or [build.aliased(exp.true(), NO_COLUMNS)]
        return build.select(columns, source, where=where)

    def needs_storing(self, table: Table) -> bool:
        """Returns whether to materialise the input, so that its cells are numbered or parsed once, not at each read."""
        is_parsed = self.loaded.layout is not None and any(c.value is not c.raw.cell for c in self.columns)
        return is_parsed or any(kind.unknown or kind.anonymous for kind in table.kinds)
