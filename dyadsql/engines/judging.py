"""Judges the type of a source's columns, always on all of their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sqlglot import exp

from dyadsql.engines.columns import DIGITS_AND_SIGNS, NANOSECONDS, RawColumn, text_because
from dyadsql.errors import DataError
from dyadsql.sources import Layout, ReadOptions
from dyadsql.sql import build, cells, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ValueType
from dyadsql.values.types import DATE, NOTHING, PLAIN_NUMBER, TIMESTAMP, exact

Ask = Callable[[Sequence[Node]], Sequence[Any]]  # aggregates over all rows of the source
DECIMAL_COMMAS = "decimal commas"


def ambiguous_number(column: RawColumn, example: str) -> DataError:
    hint = "pass --decimal , or --decimal . to say which sign starts the fraction, or --type COLUMN=text"
    return DataError(f'{column.place}: "{example}" can be read in more than one way', hint=hint)


class Judge:
    def __init__(self, ask: Ask, dialect: Dialect, options: ReadOptions, layout: Layout | None, rows: int) -> None:
        self._ask, self._dialect, self._options, self._layout, self._rows = ask, dialect, options, layout, rows

    def judged(self, column: RawColumn, measured: Sequence[Any]) -> RawColumn:
        column = replace(column, has_unknowns=measured[0] > 0)
        if measured[0] == self._rows:
            return replace(column, type=NOTHING, cell=build.cast(exp.Null(), "BIGINT"), is_text=False)
        if column.type == NANOSECONDS:
            coarse = build.cast(column.cell, "TIMESTAMP")
            if self._ask([build.call("bool_and", build.equal(build.cast(coarse, "TIMESTAMP_NS"), column.cell))])[0]:
                return replace(column, cell=coarse, type=TIMESTAMP)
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
        column = replace(column, type=exact(digits, scale) if example is None else text_because(column.place, example))
        delimiter = self._layout.delimiter if self._layout else ","
        if example is None:
            settled = not scale or self._options.decimal == "." or (delimiter == "," and not self._options.decimal)
            return column if settled or column.from_numbers else self._local_numbers(column)
        if DIGITS_AND_SIGNS.fullmatch(example):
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
            return replace(column, type=DATE if self._all_match(column, cells.ISO_DATE) else TIMESTAMP)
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
            type=DATE if self._all_match(column, "[^:]*") else TIMESTAMP,
            local_dates=False,
            note=f"dates as {orders[chosen]}",
        )
