"""Judges the type of a source's columns, always on all of their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.sources import Layout, ReadOptions
from dyadsql.sql import build, cells, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ValueType
from dyadsql.values.types import BOOLEAN, DATE, NOTHING, PLAIN_NUMBER, exact

Ask = Callable[[Sequence[Node]], Sequence[Any]]  # aggregates over all rows of the source
_DIGITS_AND_SIGNS = re.compile(r"[-0-9.,/]+")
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
    cell = cells.without_words(build.column(f"c{index}"), options.null or ())
    known = layout.types[index] if layout.types and not wanted else None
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
    if _INTEGER_TYPE.fullmatch(sql_type):
        return RawColumn(place, cell, False)
    known = _KINDS.get(sql_type, ValueType("other", declared=True, name=sql_type))
    if found := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql_type):
        known = ValueType("decimal", int(found[1]) - int(found[2]), int(found[2]), declared=True)
    if sql_type == "FLOAT":  # by way of text, 0.1 stays 0.1
        cell = build.cast(cell, "TEXT")
    stored = values.sql_type(known)
    return RawColumn(place, cell if stored == sql_type else build.cast(cell, stored), False, known)


def _text(place: str, example: str) -> ValueType:
    return ValueType("text", evidence=f'{place} holds "{example[:40]}"')


class Judge:
    def __init__(self, ask: Ask, dialect: Dialect, options: ReadOptions, layout: Layout | None, rows: int) -> None:
        self._ask, self._dialect, self._options, self._layout, self._rows = ask, dialect, options, layout, rows

    def judged(self, column: RawColumn, measured: Sequence[Any]) -> RawColumn:
        column = replace(column, has_unknowns=measured[0] > 0)
        if measured[0] == self._rows:
            return replace(column, type=NOTHING, cell=build.cast(exp.Null(), "BIGINT"), is_text=False)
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
        if column.wanted == "date":
            return self._declared_dates(column)
        option = self._options.decimal
        if (example is None and not (scale or option)) or (
            example is None and option != "," and not self._beside_decimal_commas()
        ):
            return replace(column, type=exact(digits, scale))
        patterns = (cells.POINT_NUMBER, cells.COMMA_NUMBER, cells.LOCAL_DATE, "[^,]*", r"[^.]*")
        if example is None or _DIGITS_AND_SIGNS.fullmatch(example):
            not_point, not_comma, not_date, comma, point = self._ask(
                [cells.example_unlike(column.cell, p, self._dialect) for p in patterns]
            )
            if not_date is None:
                column = replace(column, type=_text(column.place, str(example)), local_dates=True)
                return self.as_dates(column) if self._options.dates else column
            fitting = [
                sign
                for sign, against in ((".", not_point), (",", not_comma))
                if against is None and option in (None, sign)
            ]
            if (
                option is None
                and "," in fitting
                and ("." in fitting or (self._layout and self._layout.delimiter == ","))
            ):
                hint = "pass --decimal , or --decimal . to say which sign starts the fraction, or --type COLUMN=text"
                raise DataError(f'{column.place}: "{comma or point}" can be read in more than one way', hint=hint)
            if option and not fitting and example is None:
                raise DataError(
                    f'{column.place}: "{point}" does not fit --decimal {option}',
                    hint="set it for one source: --decimal NAME=,",
                )
            if fitting == [","] or (fitting and option):
                return self._respelled(
                    column,
                    cells.plain_number(column.cell, fitting[0]),
                    "decimal commas" if fitting == [","] and comma else None,
                )
        if example is None:
            return replace(column, type=exact(digits, scale))
        if column.wanted:  # the user says that 007 and 1e3 are numbers
            wide = build.try_cast(column.cell, "DECIMAL(38, 18)")
            if (
                self._ask([cells.example_unlike(column.cell, r"[-+]?[0-9]{1,20}(\.[0-9]{1,18})?", self._dialect)])[0]
                is None
            ):
                return self._respelled(column, values.as_text(wide, exact(20, 18), self._dialect), None)
        return replace(column, type=_text(column.place, example))

    def _respelled(self, column: RawColumn, cell: Node, note: str | None) -> RawColumn:
        _, digits, scale = self._ask(cells.number_measures(cell, self._dialect))
        return replace(column, cell=cell, type=exact(digits, scale), note=note)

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
        orders = [self._options.dates] if self._options.dates else ["dmy", "mdy"]
        dates = [cells.iso_date(column.cell, order) for order in orders]
        example, *wrong = self._ask(
            [build.call("min", column.cell), *(cells.example_of_no_date(column.cell, d) for d in dates)]
        )
        if None not in wrong:
            raise DataError(
                f'{column.place}: "{wrong[0]}" is no date', hint="check --dates, or pass --type COLUMN=text"
            )
        if wrong == [None, None]:
            raise DataError(
                f'{column.place}: "{example}" could have the day or the month first',
                hint="pass --dates dmy or --dates mdy",
            )
        chosen = wrong.index(None)
        return replace(column, cell=dates[chosen], type=DATE, local_dates=False, note=f"dates as {orders[chosen]}")
