"""Judges the type of a source's columns, always on all of their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.sources import Layout, ReadOptions
from dyadsql.sources.layout import NUMBERS
from dyadsql.sql import build, cells, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ValueType
from dyadsql.values.types import BOOLEAN, DATE, NOTHING, PLAIN_NUMBER, exact

Ask = Callable[[Sequence[Node]], Sequence[Any]]  # aggregates over all rows of the source
_DIGITS_AND_SIGNS = re.compile(r"[-0-9.,/: ]+")
DECIMAL_COMMAS = "decimal commas"
_NANOSECONDS = ValueType("other", declared=True, name="TIMESTAMP_NS")
_INTEGER_TYPE = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?")
_KINDS = {
    "DOUBLE": ValueType("double", declared=True),
    "FLOAT": ValueType("double", declared=True),
    "DATE": DATE,
    "BOOLEAN": BOOLEAN,
    '"NULL"': NOTHING,
    "VOID": NOTHING,
    **dict.fromkeys(
        ("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NTZ"), ValueType("timestamp", declared=True)
    ),
}


@dataclass(frozen=True)
class RawColumn:
    """A column as its source has it. `cell` gives its values, as text if `is_text`."""

    place: str
    cell: Node
    is_text: bool
    type: ValueType | None = None  # None until it is judged
    wanted: str | None = None  # the type that the user set
    has_unknowns: bool = False
    local_dates: bool = False  # whether every value is written like 31/12/2026
    note: str | None = None
    written: Node | None = None  # the cell before a number was respelled, for a domain that turns out to be text
    from_numbers: bool = False  # whether its format wrote the text, so that no local spelling can occur
    may_be_thousands: str | None = None  # a value such as 1.234, if all are like that

    @property
    def iso_dates(self) -> bool:
        """Whether it is text of which some value is written like 2026-12-31."""
        return (
            self.is_text and self.type is not None and bool(re.search(f'holds "{cells.ISO_DATE}', self.type.evidence))
        )

    @property
    def measure_count(self) -> int:
        return 1 if self.type else 4 if self.is_text else 3

    def measures(self, dialect: Dialect) -> list[Node]:
        """The aggregates that `judged` needs."""
        if self.type is not None:
            return [cells.unknowns(self.cell)]
        if self.is_text:
            return [cells.unknowns(self.cell), *cells.number_measures(self.cell, dialect)]
        return [cells.unknowns(self.cell), build.call("min", self.cell), build.call("max", self.cell)]


def text_column(place: str, index: int, layout: Layout, options: ReadOptions, wanted: str | None) -> RawColumn:
    cell = (
        cells.without_leading_spaces(build.column(f"c{index}"))
        if layout.spaced and index
        else build.column(f"c{index}")
    )
    cell = cells.without_words(cell, options.null or ())
    known = layout.types[index] if layout.types else None
    if known == NUMBERS and wanted != "text":
        return RawColumn(place, cell, True, None, wanted, from_numbers=True)
    known = None if wanted else known
    words = (v for v in layout.values(index) if not _DIGITS_AND_SIGNS.fullmatch(v) and v not in (options.null or ()))
    if wanted == "text" or (known and known.kind == "text"):
        known = ValueType("text", evidence=f"{place} is declared text")
    elif not wanted and (word := next(words, None)):  # one word is proof enough
        known = _text(place, word)
    return RawColumn(place, cell, True, known, wanted)


def typed_column(place: str, index: int, sql_type: str, options: ReadOptions, wanted: str | None) -> RawColumn:
    cell = build.column(f"c{index}")
    if wanted or re.match("VARCHAR|STRING|CHAR|ENUM", sql_type):
        cell = cells.without_words(
            cell if sql_type in ("VARCHAR", "STRING") else build.cast(cell, "TEXT"), options.null or ()
        )
        known = None if wanted not in (None, "text") else ValueType("text", evidence=f"{place} is of a text type")
        return RawColumn(place, cell, True, known, wanted)
    cell = cells.without_words(cell, options.null or ())
    if _INTEGER_TYPE.fullmatch(sql_type):
        return RawColumn(place, cell, False)
    known = _KINDS.get(sql_type, ValueType("other", declared=True, name=sql_type))
    if found := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql_type):
        known = ValueType("decimal", int(found[1]) - int(found[2]), int(found[2]), int(found[2]), declared=True)
    if sql_type == "FLOAT":  # by way of text, 0.1 stays 0.1
        cell = build.cast(cell, "TEXT")
    stored = values.sql_type(known)
    return RawColumn(place, cell if stored == sql_type else build.cast(cell, stored), False, known)


def ambiguous_number(column: RawColumn, example: str) -> DataError:
    hint = "pass --decimal , or --decimal . to say which sign starts the fraction, or --type COLUMN=text"
    return DataError(f'{column.place}: "{example}" can be read in more than one way', hint=hint)


def _text(place: str, example: str) -> ValueType:
    return ValueType("text", evidence=f'{place} holds "{example[:40]}"')


class Judge:
    def __init__(self, ask: Ask, dialect: Dialect, options: ReadOptions, layout: Layout | None, rows: int) -> None:
        self._ask, self._dialect, self._options, self._layout, self._rows = ask, dialect, options, layout, rows

    def judged(self, column: RawColumn, measured: Sequence[Any]) -> RawColumn:
        column = replace(column, has_unknowns=measured[0] > 0)
        if measured[0] == self._rows:
            return replace(column, type=NOTHING, cell=build.cast(exp.Null(), "BIGINT"), is_text=False)
        if column.type == _NANOSECONDS:
            coarse = build.cast(column.cell, "TIMESTAMP")
            if self._ask([build.call("bool_and", build.equal(build.cast(coarse, "TIMESTAMP_NS"), column.cell))])[0]:
                return replace(column, cell=coarse, type=_KINDS["TIMESTAMP"])
        if column.type is not None:
            return column
        if not column.is_text:
            low, high = int(measured[1]), int(measured[2])
            found = replace(exact(len(str(max(-low, high))), 0, low >= -(2**63) and high < 2**63), declared=True)
            return replace(column, type=found, cell=build.cast(column.cell, values.sql_type(found)))
        column = self._judge_text(column, *measured[1:])
        assert column.type is not None
        if column.wanted in ("number", "integer") and (
            column.type.kind in ("text", "date") or (column.wanted == "integer" and column.type.scale)
        ):
            problem = column.type.evidence.removeprefix(column.place) or " holds fractions"
            raise DataError(
                f"{column.place} should be of type {column.wanted}, but{problem}",
                hint="declare such a word with --null",
            )
        return column

    def _judge_text(self, column: RawColumn, example: str | None, digits: int, scale: int) -> RawColumn:
        """`example` is a value that is no plain number."""
        if column.wanted == "date":
            return self._declared_dates(column)
        column = replace(column, type=exact(digits, scale) if example is None else _text(column.place, example))
        delimiter = self._layout.delimiter if self._layout else ","
        if example is None:
            settled = not scale or self._options.decimal == "." or (delimiter == "," and not self._options.decimal)
            return column if settled or column.from_numbers else self._local_numbers(column)
        if _DIGITS_AND_SIGNS.fullmatch(example):
            if self._all_match(column, cells.LOCAL_DATE):
                return self.as_dates(column) if self._options.dates else replace(column, local_dates=True)
            column = self._local_numbers(column)
        if column.wanted and column.type and column.type.kind == "text":  # the user says that these are numbers
            if self._all_match(column, r"[-+]?[0-9]{1,20}(\.[0-9]{1,18})?"):
                wide = build.cast(column.cell, "DECIMAL(38, 18)")
                return self._respelled(column, values.as_text(wide, exact(20, 18), self._dialect), None)
            if column.wanted == "number" and self._all_match(column, r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]{1,2})?"):
                return replace(column, type=ValueType("double"))
        return column

    def _all_match(self, column: RawColumn, pattern: str) -> bool:
        return self._ask([cells.example_unlike(column.cell, pattern, self._dialect)])[0] is None

    def _local_numbers(self, column: RawColumn) -> RawColumn:
        """Numbers with a decimal comma, or with a sign between the thousands."""
        patterns = (cells.POINT_NUMBER, cells.COMMA_NUMBER, "[^,]*", "[^.]*")
        not_point, not_comma, comma, point = self._ask(
            [cells.example_unlike(column.cell, p, self._dialect) for p in patterns]
        )
        fitting = [sign for sign, against in ((".", not_point), (",", not_comma)) if against is None]
        if option := self._options.decimal:
            if option in fitting:
                return self._respelled(column, cells.plain_number(column.cell, option), None)
            if fitting:
                hint = f"set it for one source: --decimal NAME={option}"
                raise DataError(f'{column.place}: "{point or comma}" does not fit --decimal {option}', hint=hint)
        elif "," in fitting and not comma:
            if "." in fitting and self._beside_decimal_commas():
                raise ambiguous_number(column, point)
            return replace(column, may_be_thousands=point if "." in fitting else None)
        elif "," in fitting:
            if "." in fitting or not self._layout or self._layout.delimiter == ",":
                raise ambiguous_number(column, comma)
            return self._respelled(column, cells.plain_number(column.cell, ","), DECIMAL_COMMAS)
        return column

    def _respelled(self, column: RawColumn, cell: Node, note: str | None) -> RawColumn:
        _, digits, scale = self._ask(cells.number_measures(cell, self._dialect))
        return replace(column, cell=cell, type=exact(digits, scale), note=note, written=column.cell)

    def _beside_decimal_commas(self) -> bool:
        """Whether 1.234 could be a thousand and more, since another column writes 2,5."""
        if self._layout is None or self._layout.delimiter == ",":
            return False
        samples = map(self._layout.values, range(len(self._layout.columns)))
        return any(
            all(re.fullmatch(cells.COMMA_NUMBER, v) for v in s) and not all(re.fullmatch(PLAIN_NUMBER, v) for v in s)
            for s in samples
        )

    def _declared_dates(self, column: RawColumn) -> RawColumn:
        (unlike,) = self._ask([cells.example_unlike(column.cell, cells.ISO_DATE, self._dialect)])
        if unlike is not None:
            return self.as_dates(column)
        if (wrong := self._ask([cells.example_of_no_date(column.cell, column.cell)])[0]) is not None:
            raise DataError(f'{column.place}: "{wrong}" is no date')
        return replace(column, type=DATE)

    def as_dates(self, column: RawColumn) -> RawColumn:
        if column.iso_dates and not column.wanted:
            exact_moments = self._all_match(column, cells.ISO_MOMENT)
            if not exact_moments or self._ask([cells.example_of_no_date(column.cell, column.cell)])[0] is not None:
                return column
            return replace(column, type=DATE if self._all_match(column, cells.ISO_DATE) else _KINDS["TIMESTAMP"])
        orders = [self._options.dates] if self._options.dates else ["dmy", "mdy"]
        dates = [cells.iso_date(column.cell, order) for order in orders]
        example, *wrong = self._ask(
            [build.call("min", column.cell), *(cells.example_of_no_date(column.cell, d) for d in dates)]
        )
        if None not in wrong:
            raise DataError(
                f'{column.place}: "{wrong[0]}" is no date with a full year',
                hint="check --dates, or pass --type COLUMN=text",
            )
        if wrong == [None, None]:
            raise DataError(
                f'{column.place}: "{example}" could have the day or the month first',
                hint="pass --dates dmy or --dates mdy",
            )
        chosen = wrong.index(None)
        return replace(
            column,
            cell=dates[chosen],
            type=DATE if self._all_match(column, "[^:]*") else _KINDS["TIMESTAMP"],
            local_dates=False,
            note=f"dates as {orders[chosen]}",
        )
