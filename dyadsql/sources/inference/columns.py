"""Describes a source's columns before type inference (`RawColumn`) and after it (`Column`)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.sources.options import ReadOptions, find_column
from dyadsql.sources.source import Holds, Source, TypedCell
from dyadsql.sources.text.layout import Layout
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import as_text, matches
from dyadsql.sql.templates import fill
from dyadsql.sql.typed import from_type
from dyadsql.values import Kind, Sort
from dyadsql.values.numbers import PLAIN_NUMBER, is_number
from dyadsql.values.sql_types import FLOAT_TYPES, kind_of_type
from dyadsql.values.times import LIKE_A_TIME, LIKE_TWO_WAY, read_time

DIGITS_AND_SIGNS = re.compile(r"[-0-9.,/: ]+")
_LIKE_A_TIME = re.compile(f"{LIKE_TWO_WAY}|{LIKE_A_TIME}")
_SQL_TYPES = {"text": "VARCHAR", "integer": "BIGINT", "float": "DOUBLE"}


@dataclass(frozen=True)
class RawColumn:
    place: str
    cell: Node  # text, unless it has a `type`
    holds: Holds = Holds.ANYTHING
    type: str | None = None  # its SQL type, if the source has types
    wanted: str | None = None  # the type that the user set
    sample: Sequence[str] = ()
    label: Node | None = None  # the name of an invented value, in the rows that have one in place of a cell

    def with_labels(self, options: ReadOptions) -> RawColumn:
        if not options.invented or self.type:
            return self
        cell, label = (fill(f"CASE WHEN {word} starts_with(:a, '_:') THEN :a END", self.cell) for word in ("NOT", ""))
        sample = [value for value in self.sample if not value.startswith("_:")]
        return replace(self, cell=cell, label=label, sample=sample)

    @property
    def is_plainly_text(self) -> bool:
        """Whether the column is text without a scan: it is declared so, or its sample has a word."""
        if self.wanted or self.type or self.holds not in (Holds.ANYTHING, Holds.TEXTS_OR_TIMES):
            return self.wanted == "text" or (self.holds == Holds.TEXTS and not self.wanted)
        return any(map(_is_word, self.sample))

    def measures(self) -> list[Node]:
        """Returns the aggregates that the first scan computes for the column. The first counts its filled cells."""
        filled = build.call("count", self.cell)
        if self.type is None:
            return [filled] if self.is_plainly_text else [filled, *number_measures(self.cell)]
        if self.type in FLOAT_TYPES:
            return [filled, build.call("min", self.cell), fill("bool_or(isnan(:a))", self.cell)]
        if kind_of_type(self.type).numbers:
            return [filled, build.call("min", self.cell), build.call("max", self.cell)]
        return [filled]

    @property
    def declared(self) -> Kind | None:
        """The kind of the column on any data, if its source or the user gives it a type."""
        if self.wanted:
            return None if self.wanted == "number" else kind_of_type(_SQL_TYPES.get(self.wanted, self.wanted.upper()))
        return kind_of_type(self.type or "VARCHAR") if self.type or self.holds == Holds.TEXTS else None


@dataclass(frozen=True)
class Column:
    raw: RawColumn
    kind: Kind  # of its constants
    value: Node  # in the type of that kind
    has_unknowns: bool = False
    is_long: bool = False  # whether it holds a number that is not in its shortest spelling, such as 1.50
    is_surveyed: bool = True  # false for text that may yet turn out to have numbers among its words
    is_plain: bool = False  # whether it holds numbers that need no more than a cast
    note: str | None = None
    may_be_thousands: str | None = None  # a value such as 1.234, if all are like that
    has_labels: bool = False
    pattern: str | None = None  # that every cell matches, where `value` relies on it
    plain: Node | None = None  # of numbers from text: each in digits, with at most a minus and a point

    @property
    def as_written(self) -> Node:
        return self.or_label(build.cast(self.raw.cell, "TEXT"))

    def or_label(self, text: Node) -> Node:
        return build.call("coalesce", text, self.raw.label) if self.raw.label else text


def _is_word(text: str) -> bool:
    return not (DIGITS_AND_SIGNS.fullmatch(text) or is_number(text) or _LIKE_A_TIME.fullmatch(text) or read_time(text))


def example_unlike(cell: Node, pattern: str) -> Node:
    """Returns an aggregate that gives some value which does not match the pattern, or NULL if all match."""
    return build.call("min", build.case((build.negate(matches(cell, pattern)), cell)))


def number_measures(cell: Node) -> list[Node]:
    """Returns aggregates: a value that is no plain number, the least text, most digits, most places, trailing zeros."""
    point = "instr(:a, '.')"
    digits = fill(f"CASE WHEN {point} > 0 THEN {point} - 1 ELSE length(:a) END", cell)
    trimmed = "CASE WHEN ends_with(:a, '0') THEN length(rtrim(:a, '0')) ELSE length(:a) END"  # `rtrim` is slow
    places = fill(f"CASE WHEN {point} > 0 THEN {trimmed} - {point} ELSE 0 END", cell)
    is_long = fill(f"CASE WHEN {point} > 0 THEN ends_with(:a, '0') ELSE :a = '-0' END", cell)
    aggregates = map(build.call, ("min", "max", "max", "bool_or"), (cell, digits, places, is_long))
    return [example_unlike(cell, PLAIN_NUMBER), *aggregates]


def _without_words(cell: Node, words: Sequence[str] | None) -> Node:
    if not words:
        return cell
    return build.case((build.is_in(build.cast(cell, "TEXT"), map(build.string, words)), exp.Null()), default=cell)


def text_column(place: str, index: int, layout: Layout, options: ReadOptions, wanted: str | None) -> RawColumn:
    cell = build.column(f"c{index}")
    if layout.spaced and index:
        cell = fill("nullif(ltrim(:a, ' '), '')", cell)
    sample = [value for value in layout.values(index) if value not in (options.null or ())]
    holds = layout.holds[index] if layout.holds else Holds.ANYTHING
    return RawColumn(place, _without_words(cell, options.null), holds, None, wanted, sample).with_labels(options)


def typed_column(place: str, typed: TypedCell, options: ReadOptions, wanted: str | None) -> RawColumn:
    """Returns a typed source's column. Text, and what the user gives another type, is judged as a file's cells are."""
    kind, cell, holds = kind_of_type(typed.type), typed.cell, typed.holds
    if typed.type == "BIGNUM":
        holds = Holds.NUMBERS
    elif not wanted and kind.sort != Sort.TEXT:
        return RawColumn(place, _without_words(cell, options.null), type=typed.type)
    elif kind.zoned or typed.type in FLOAT_TYPES:
        cell = from_type(cell, typed.type, kind)
        cell = as_text(cell, kind) if kind.zoned else cell
    text = cell if typed.type == "VARCHAR" else build.cast(cell, "TEXT")
    column = RawColumn(place, _without_words(text, options.null), holds, None, wanted).with_labels(options)
    return replace(column, label=typed.label) if typed.label else column


def declared_types(source: Source, options: ReadOptions, names: Sequence[str]) -> dict[int, str]:
    """Returns the types that the user gives to a source's columns, by their indexes."""
    require_typed_columns(source, source.options, names)
    return options.column_types(names)


def require_typed_columns(source: Source, options: ReadOptions, names: Sequence[str]) -> None:
    """Raises if options that are meant for one source give a type to a column which it lacks."""
    for column, _ in options.types or ():
        if not find_column(column, names):
            hint = f"it has {', '.join(names)}"
            raise DataError(f"{source.place} has no column `{column}` to give a type", hint=hint)
