"""Infers the type (kind) of each column from all of its values, independently of the other columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources import dates
from dyadsql.sources.columns import DIGITS_AND_SIGNS, NUMBER_TYPE, Column, RawColumn, example_unlike, number_measures
from dyadsql.sources.layout import Layout
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Holds
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import nothing_of
from dyadsql.sql.spelling import matches, read_time, shortest_number
from dyadsql.sql.templates import fill
from dyadsql.values import Kind, Numbers, Sort, Words
from dyadsql.values.kind import DATE, FLOAT, NOTHING, TEXT, TIMESTAMP, TRUTH, number_kind
from dyadsql.values.numbers import CODE, FLOATS, NUMBER, PLAIN_NUMBER, exact_numbers, is_number, numbers_between
from dyadsql.values.storage import sql_type
from dyadsql.values.words import DISGUISED, MARK, SIGNED, SUSPECT

Ask = Callable[[Sequence[Node]], Sequence[Any]]  # aggregates over all rows of the source
DECIMAL_COMMAS = "decimal commas"
_COMMA_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?"
_POINT_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]+)?"
_DECLARED_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
_ZONED = TIMESTAMP._replace(zoned=True)
_OF_TYPE = {"DATE": DATE, "BOOLEAN": TRUTH, **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS"), TIMESTAMP)}
_OF_CELLS = {
    Holds.FLOATS: FLOAT,
    Holds.TRUTHS: TRUTH,
    Holds.DATES: DATE,
    Holds.TIMES: TIMESTAMP,
    Holds.INSTANTS: _ZONED,
}


def ambiguous_number(column: RawColumn, example: str) -> DataError:
    hint = "pass --decimal , or --decimal . to say which sign starts the fraction, or --type COLUMN=text"
    return DataError(f'{column.place}: "{example}" can be read in more than one way', hint=hint)


class Judge:
    def __init__(self, ask: Ask, options: ReadOptions, layout: Layout | None, rows: int) -> None:
        self._ask, self._options, self._layout, self._rows = ask, options, layout, rows

    def judged(self, raw: RawColumn, measured: Sequence[Any]) -> Column:
        """Returns the column with its inferred type. `measured` has the results of the column's `measures`."""
        filled, *measured = measured
        labels = self._ask([build.call("count", raw.label)])[0] if raw.label else 0
        if not filled:
            column = Column(raw, NOTHING, nothing_of(NOTHING))
        elif raw.type:
            column = self._typed(raw, measured)
        elif raw.is_plainly_text:
            column = _text(raw)
        else:
            column = self._cells(raw, measured)
        return replace(column, has_unknowns=column.has_unknowns or filled + labels < self._rows, has_labels=labels > 0)

    def surveyed(self, column: Column) -> Column:
        """Returns a text column with what ordering and arithmetic need to know about its words and numbers."""
        cell = column.raw.cell
        if column.raw.holds == Holds.TEXTS:
            return dates.among_strings(column, self._ask)
        tests = (CODE, NUMBER, f"{MARK}|{SIGNED}", DISGUISED)
        word = example_unlike(cell, f"{NUMBER}|{SUSPECT}")
        example, codes, numbers, marks, disguised = self._ask(
            [word, *(build.call("bool_or", matches(cell, t)) for t in tests)]
        )
        if codes and column.raw.holds == Holds.ANYTHING:
            return replace(column, is_surveyed=True)
        words = Words.WORDS if example is not None else Words.DISGUISED if disguised else Words.MARKS
        if marks and example is not None and dates.looks_like_a_time(example) and not numbers:
            (other,) = self._ask([fill("bool_or(NOT :a AND :b IS NULL)", matches(cell, MARK), read_time(cell))])
            words = words if other else Words.AMONG_TIMES
        if numbers:
            only = shortest_number(build.case((matches(cell, NUMBER), cell)))
            numbers = _numbers(self._ask(number_measures(only)))
        return replace(column, kind=Kind(Sort.TEXT, numbers or None, words), is_surveyed=True)

    def _typed(self, raw: RawColumn, measured: Sequence[Any]) -> Column:
        assert raw.type is not None
        if found := NUMBER_TYPE.fullmatch(raw.type):
            kind = number_kind(numbers_between(*measured, int(found["places"] or 0))._replace(declared=True))  # type: ignore[call-arg]
            return Column(raw, kind, raw.cell if sql_type(kind) == raw.type else build.cast(raw.cell, sql_type(kind)))
        if raw.type == "DOUBLE":
            low, has_nan = measured
            kind = number_kind(FLOATS._replace(negative=not low >= 0, zero=not low > 0, declared=True))
            return Column(
                raw, kind, fill("CASE WHEN NOT isnan(:a) THEN :a END", raw.cell) if has_nan else raw.cell, has_nan
            )
        if raw.type == "TIMESTAMP WITH TIME ZONE":
            return Column(raw, _ZONED, fill("make_timestamp(epoch_us(:a))", raw.cell))
        if raw.type == "TIMESTAMP_NS":
            coarse = build.cast(raw.cell, "TIMESTAMP")
            if self._ask([build.call("bool_and", build.equal(build.cast(coarse, raw.type), raw.cell))])[0]:
                return Column(raw, TIMESTAMP, coarse)
        kind = _OF_TYPE.get(raw.type, Kind(Sort.OTHER, name=raw.type))
        return Column(raw, kind, raw.cell if sql_type(kind) == raw.type else build.cast(raw.cell, sql_type(kind)))

    def _cells(self, raw: RawColumn, measured: Sequence[Any]) -> Column:
        example, first = measured[:2]
        if raw.wanted in ("date", "timestamp"):
            return dates.declared(raw, first, self._ask, self._options)
        if raw.holds in _OF_CELLS and not raw.wanted:
            kind = _OF_CELLS[raw.holds]
            kind = number_kind(FLOATS._replace(declared=True)) if kind == FLOAT else kind
            return Column(raw, kind, build.cast(raw.cell, sql_type(kind)))
        if example is not None and not raw.wanted and (times := dates.found(raw, example, self._ask, self._options)):
            return times
        if raw.holds == Holds.TEXTS_OR_TIMES and not raw.wanted:
            return _text(raw)
        column = self._numbers(raw, measured)
        if raw.wanted == "integer" and column.kind.numbers and column.kind.numbers.places:
            raise DataError(f"{raw.place} should be of type integer, but holds fractions", hint="make its type number")
        return column

    def _numbers(self, raw: RawColumn, measured: Sequence[Any]) -> Column:
        example, _, _, places, is_long = measured
        is_local = raw.holds != Holds.NUMBERS
        if example is None:
            delimiter, sign = self._layout.delimiter if self._layout else ",", self._options.decimal
            plain = _number_column(raw, raw.cell, _numbers(measured), bool(is_long))
            settled = not places or sign == "." or (delimiter == "," and not sign)
            return plain if settled or not is_local else self._local_numbers(plain)
        column = _text(raw)
        if DIGITS_AND_SIGNS.fullmatch(example) and is_local:
            column = self._local_numbers(column)
        if column.kind.sort == Sort.NUMBER or not (raw.wanted or is_number(example)):
            return column
        pattern = _DECLARED_NUMBER if raw.wanted else NUMBER
        (word,) = self._ask([example_unlike(raw.cell, pattern)])
        if word is None:
            return self._respelt(raw, shortest_number(raw.cell), pattern)
        if raw.wanted:
            problem = f'{raw.place} should be of type {raw.wanted}, but holds "{word[:40]}"'
            raise DataError(problem, hint=f"if that means a missing value, pass {null_option(word)}")
        return column

    def _local_numbers(self, column: Column) -> Column:
        """Reads the column as numbers with a decimal comma or a thousands separator, if its values fit."""
        raw = column.raw
        patterns = (_POINT_NUMBER, _COMMA_NUMBER, "[^,]*", "[^.]*")
        not_point, not_comma, comma, point = self._ask([example_unlike(raw.cell, pattern) for pattern in patterns])
        fitting = [sign for sign, against in ((".", not_point), (",", not_comma)) if against is None]
        if option := self._options.decimal:
            if option in fitting:
                return self._respelt(
                    raw, _plain_number(raw.cell, option), _COMMA_NUMBER if option == "," else _POINT_NUMBER
                )
            if fitting:
                hint = f"set it for one source: --decimal NAME={option}"
                raise DataError(f'{raw.place}: "{point or comma}" does not fit --decimal {option}', hint=hint)
        elif "," in fitting and not comma:
            if "." in fitting and self._beside_decimal_commas():
                raise ambiguous_number(raw, point)
            return replace(column, may_be_thousands=point if "." in fitting else None)
        elif "," in fitting:
            if "." in fitting or not self._layout or self._layout.delimiter == ",":
                raise ambiguous_number(raw, comma)
            return replace(self._respelt(raw, _plain_number(raw.cell, ","), _COMMA_NUMBER), note=DECIMAL_COMMAS)
        return column

    def _respelt(self, raw: RawColumn, plain: Node, pattern: str) -> Column:
        numbers = _numbers(self._ask(number_measures(plain)))
        return replace(_number_column(raw, plain, numbers, is_long=not raw.wanted), pattern=pattern)

    def _beside_decimal_commas(self) -> bool:
        """Returns whether another sampled column has decimal commas (2,5), so that 1.234 could mean 1234."""
        if self._layout is None or self._layout.delimiter == ",":
            return False
        samples = map(self._layout.values, range(len(self._layout.columns)))
        return any(
            all(re.fullmatch(_COMMA_NUMBER, v) for v in s) and not all(re.fullmatch(PLAIN_NUMBER, v) for v in s)
            for s in samples
        )


def null_option(word: str) -> str:
    """Returns the `--null` option, quoted for a shell, that makes a word an unknown value."""
    quoted = word if re.fullmatch(r"[\w./-]+", word) else "'" + word.replace("'", "'\\''") + "'"
    return f"--null={quoted}" if word.startswith("-") else f"--null {quoted}"


def _text(raw: RawColumn) -> Column:
    return Column(raw, TEXT, raw.cell, is_surveyed=bool(raw.wanted) or raw.holds == Holds.TEXTS_OR_TIMES)


def _numbers(measured: Sequence[Any]) -> Numbers:
    _, first, digits, places, _ = measured
    return exact_numbers(digits, places, negative=first.startswith("-"), zero=first < "1")


def _number_column(raw: RawColumn, plain: Node, numbers: Numbers, is_long: bool) -> Column:
    kind = number_kind(numbers)
    if (stored := sql_type(kind)) == "TEXT":
        value = shortest_number(plain)
    else:
        value = build.cast(fill("split_part(:a, '.', 1)", plain) if is_long and not numbers.places else plain, stored)
    return Column(
        raw,
        kind,
        value,
        is_long=is_long and raw.holds == Holds.ANYTHING,
        is_plain=plain is raw.cell and not is_long,
        plain=plain,
    )


def _plain_number(cell: Node, decimal: str) -> Node:
    return fill("replace(replace(:a, '.', ''), ',', '.')" if decimal == "," else "replace(:a, ',', '')", cell)
