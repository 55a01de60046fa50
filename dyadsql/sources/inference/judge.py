"""Infers the type (kind) of each column from all of its values, independently of the other columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dyadsql.errors import DataError
from dyadsql.limits import MAX_DIGITS
from dyadsql.sources.inference import dates
from dyadsql.sources.inference.columns import DIGITS_AND_SIGNS, Column, RawColumn, example_unlike, number_measures
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Holds
from dyadsql.sources.text.layout import Layout
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import convert, nothing_of
from dyadsql.sql.spelling import matches, read_time, shortest_number
from dyadsql.sql.templates import fill
from dyadsql.sql.typed import from_type
from dyadsql.values import Kind, Numbers, Sort, Words
from dyadsql.values.kind import DATE, NOTHING, TEXT, TIMESTAMP, TRUTH, number_kind
from dyadsql.values.numbers import CODE, FLOATS, NUMBER, PLAIN_NUMBER, exact_numbers, is_number, numbers_between
from dyadsql.values.sql_types import FLOAT_TYPES, ZONED, kind_of_type
from dyadsql.values.storage import sql_type
from dyadsql.values.words import DISGUISED, MARK, SIGNED, SUSPECT

Ask = Callable[[Sequence[Node]], Sequence[Any]]  # aggregates over all rows of the source
DECIMAL_COMMAS = "decimal commas"
_COMMA_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?"
_POINT_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]+)?"
_DECLARED_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
_INFINITE = "-?inf"
_OF_CELLS = {
    Holds.FLOATS: kind_of_type("DOUBLE"),
    Holds.TRUTHS: TRUTH,
    Holds.DATES: DATE,
    Holds.TIMES: TIMESTAMP,
    Holds.INSTANTS: ZONED,
    Holds.DURATIONS: kind_of_type("INTERVAL"),
}
_NEVER_NUMBERS = (Holds.TEXTS_OR_TIMES, Holds.LITERALS)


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
        if column.raw.wanted or column.raw.holds in _NEVER_NUMBERS:
            return replace(column, is_surveyed=True)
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
        kind, has_nan = kind_of_type(raw.type), False
        if raw.type in FLOAT_TYPES:
            low, has_nan = measured
            kind = number_kind(FLOATS._replace(negative=not low >= 0, zero=not low > 0, declared=True))
        elif kind.numbers:
            kind = number_kind(numbers_between(measured[0], measured[1], kind.numbers.places)._replace(declared=True))
        elif kind.is_fine:
            kind = kind._replace(is_fine=self._ask([fill("bool_or(epoch_ns(:a) % 1000 <> 0)", raw.cell)])[0] is True)
        return Column(raw, kind, from_type(raw.cell, raw.type, kind, has_nan), has_nan)

    def _cells(self, raw: RawColumn, measured: Sequence[Any]) -> Column:
        example, first = measured[:2]
        if raw.wanted in ("date", "timestamp"):
            return dates.declared(raw, first, self._ask, self._options)
        if raw.wanted:
            return self._as_declared(self._numbers(raw, measured))
        if kind := _OF_CELLS.get(raw.holds):
            is_time = kind.sort == Sort.TIMESTAMP
            return (
                dates.typed(raw, kind, self._ask)
                if is_time
                else Column(raw, kind, build.cast(raw.cell, sql_type(kind)))
            )
        example_time = first if example is None and raw.holds == Holds.LITERALS else example
        if example_time is not None and (times := dates.found(raw, example_time, self._ask, self._options)):
            return times
        # Text beside numbers stays text if it spells one in a longer way, as "1.10" does.
        if raw.holds in _NEVER_NUMBERS or (raw.holds == Holds.MIXED and (example is not None or measured[-1])):
            return _text(raw)
        return self._numbers(raw, measured)

    def _as_declared(self, column: Column) -> Column:
        """Returns a column of numbers in the type that the user gave it. A cell that would be rounded is an error."""
        raw, numbers, declared = column.raw, column.kind.numbers, column.raw.declared
        if not (declared and declared.numbers and numbers):
            return column
        plain, room = column.plain or raw.cell, declared.numbers
        if room.floats:
            value = build.cast(plain, "DOUBLE")
            misfit = fill("NOT isfinite(TRY_CAST(:a AS DOUBLE)) AND NOT ends_with(:a, 'inf')", plain)
        else:
            digits = "+" if raw.wanted == "integer" else f"{{1,{room.digits}}}"
            misfit = build.negate(matches(plain, rf"-?[0-9]{digits}(\.[0-9]{{0,{room.places}}}0*)?"))
        fits = numbers.digits < 300 if room.floats else numbers.digits <= room.digits and numbers.places <= room.places
        wrong = (
            None
            if fits and not numbers.inexact
            else self._ask([fill("min(CASE WHEN :b THEN :a END)", raw.cell, misfit)])[0]
        )
        if wrong is not None:
            hint = "nothing is rounded: correct the cell, or give the column a wider type, such as number"
            raise DataError(f'{raw.place} should be of type {raw.wanted}, but holds "{wrong[:60]}"', hint=hint)
        if room.floats:
            return Column(raw, number_kind(room._replace(negative=numbers.negative)), value, pattern=_DECLARED_NUMBER)
        if raw.wanted == "integer":
            return column
        kind = number_kind(numbers._replace(places=room.places, declared=True))
        return replace(column, kind=kind, value=convert(column.value, column.kind, kind), is_plain=False)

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
        if column.kind.sort == Sort.NUMBER or not (raw.wanted or is_number(example) or not is_local):
            return column
        pattern = _DECLARED_NUMBER if raw.wanted or not is_local else NUMBER
        (word,) = self._ask([example_unlike(raw.cell, pattern)])
        if word is None:
            return self._respelt(raw, shortest_number(raw.cell), pattern)
        may_be_infinite = raw.wanted == "float" or not is_local
        if may_be_infinite and (word := self._ask([example_unlike(raw.cell, f"{pattern}|{_INFINITE}")])[0]) is None:
            return self._with_infinity(raw)
        if raw.wanted:
            problem = f'{raw.place} should be of type {raw.wanted}, but holds "{word[:40]}"'
            raise DataError(problem, hint=f"if that means a missing value, pass {null_option(word)}")
        return column

    def _with_infinity(self, raw: RawColumn) -> Column:
        plain = shortest_number(raw.cell)
        measured = self._ask(
            number_measures(fill("CASE WHEN NOT ends_with(:a, 'inf') THEN :b ELSE '0' END", raw.cell, plain))
        )
        kind = number_kind(_numbers(measured).union(FLOATS))
        return Column(raw, kind, build.cast(plain, sql_type(kind)))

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
    return Column(raw, TEXT, raw.cell, is_surveyed=False)


def _numbers(measured: Sequence[Any]) -> Numbers:
    _, first, digits, places, _ = measured
    return exact_numbers(digits, places, negative=first.startswith("-"), zero=first < "1")


def _number_column(raw: RawColumn, plain: Node, numbers: Numbers, is_long: bool) -> Column:
    if numbers.digits > MAX_DIGITS:
        raise DataError(f"{raw.place} holds a number of over {MAX_DIGITS:,} digits", hint="give it the type text")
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
