"""Infers whether a column of text holds dates or timestamps, and in which format."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources.inference.columns import Column, RawColumn, example_unlike
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Holds
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import fine_digits, matches, read_fine_time, read_time, to_microseconds, with_fine_digits
from dyadsql.sql.templates import fill
from dyadsql.sql.terms import XSD_ZONE
from dyadsql.values import Kind, Sort, Spelling, Words, times
from dyadsql.values.kind import DATE, TIMESTAMP, Doubt, time_kind, unread_times
from dyadsql.values.storage import sql_type
from dyadsql.values.times import (
    ISO_DATE,
    LARGEST_UNIT_FIRST,
    LIKE_A_TIME,
    LIKE_TWO_WAY,
    ONE_WAY,
    TWO_WAY,
    Format,
    same_shape,
    shape_of,
)
from dyadsql.values.words import MARK

_Ask = Callable[[Sequence[Node]], Sequence[Any]]


def looks_like_a_time(text: str) -> bool:
    return bool(times.read_time(text))


def found(raw: RawColumn, example: str, ask: _Ask, options: ReadOptions) -> Column | None:
    """Returns the column as times if every cell is one, as text in doubt if all only look like times, or else None."""
    return _readable(raw, example, ask, options) or _in_doubt(raw, example, ask)


def typed(raw: RawColumn, kind: Kind, ask: _Ask) -> Column:
    """Returns a column whose format says that it holds timestamps, in the spelling that the engine's cast reads."""
    if not ask([_is_fine(raw)])[0]:
        return Column(raw, kind, build.cast(raw.cell, "TIMESTAMP"))
    coarse = build.cast(to_microseconds(raw.cell), "TIMESTAMP")
    return Column(raw, kind._replace(is_fine=True), with_fine_digits(coarse, fine_digits(raw.cell)))


def _in_doubt(raw: RawColumn, example: str, ask: _Ask) -> Column | None:
    """Returns a column of text that cannot be ordered, if its cells look like times whose order as text may
    be wrong."""
    pattern = f"{LIKE_A_TIME}|-?[0-9]{{4,}}(-[0-9]{{2}})?({XSD_ZONE})?" if raw.holds == Holds.LITERALS else LIKE_A_TIME
    if not re.fullmatch(pattern, example):
        return None
    is_unread = fill("NOT :a AND :b IS NULL", matches(raw.cell, MARK), read_time(to_microseconds(raw.cell)))
    unread = build.call("min", build.case((is_unread, raw.cell)))
    word, unlike, unread_example = ask(
        [*(example_unlike(raw.cell, p) for p in (f"{pattern}|{MARK}", same_shape(example))), unread]
    )
    is_in_order = unlike is None and re.fullmatch(f"{LARGEST_UNIT_FIRST}|[0-9]{{4}}", example)
    if word is not None or is_in_order or unread_example is None:
        return None
    return Column(raw, Kind(Sort.TEXT, words=Words.WORDS, doubt=unread_times(raw.place, unread_example)), raw.cell)


def _readable(raw: RawColumn, example: str, ask: _Ask, options: ReadOptions) -> Column | None:
    """Returns the column as times if every cell is one. They still show as text, unless the user gave a format."""
    own = [[format] for format in ONE_WAY if format.read(example)]
    for formats in (*own, list(ONE_WAY)) if own else ():
        if _first_unreadable(raw, formats, ask) is None:
            return _as_text(raw, example, formats, ask)
    if not (own or re.fullmatch(LIKE_TWO_WAY, example)):
        return None
    others: Sequence[Format] = ()
    if ask([example_unlike(raw.cell, LIKE_TWO_WAY)])[0] is not None:
        others, unread = (
            ONE_WAY,
            fill("CASE WHEN :b IS NULL THEN :a END", raw.cell, read_time(to_microseconds(raw.cell))),
        )
        word, example = ask([example_unlike(unread, LIKE_TWO_WAY), build.call("min", unread)])
        if word is not None:
            return None
    format = _day_or_month_first(raw, example, others, ask, options)
    if isinstance(format, Doubt) and options.dates:
        raise DataError(format.problem, hint=format.hint)
    if isinstance(format, Doubt):
        return Column(raw, Kind(Sort.TEXT, words=Words.WORDS, doubt=format), raw.cell)
    return _as_time(raw, [format, *others], ask) if options.dates else _as_text(raw, example, [format, *others], ask)


def among_strings(column: Column, ask: _Ask) -> Column:
    """Types strings that are all like 2026-01-15 as dates: they join, sort and show as before, and allow arithmetic."""
    cell, surveyed = column.raw.cell, replace(column, is_surveyed=True)
    if not re.fullmatch(ISO_DATE, ask([cell])[0] or ask([build.call("min", cell)])[0] or ""):
        return surveyed
    is_date = fill("CAST(TRY_CAST(:a AS DATE) AS TEXT) = :a AND length(:a) = 10", cell)
    if ask([fill("bool_or(:a IS NOT NULL AND NOT coalesce(:b, FALSE))", cell, is_date)])[0]:
        return surveyed
    return replace(surveyed, kind=DATE._replace(as_text=True), value=build.cast(cell, "DATE"))


def declared(raw: RawColumn, example: str, ask: _Ask, options: ReadOptions) -> Column:
    formats = list(ONE_WAY)
    if re.fullmatch(LIKE_TWO_WAY, example):
        if isinstance(format := _day_or_month_first(raw, example, formats, ask, options), Doubt):
            raise DataError(format.problem, hint=format.hint)
        formats = [format, *formats]
    elif (wrong := _first_unreadable(raw, formats, ask)) is not None:
        raise DataError(
            f'{raw.place}: "{wrong}" is no date', hint="if it means a missing value, declare it with --null"
        )
    return _as_time(raw, formats, ask)


def _first_unreadable(raw: RawColumn, formats: Sequence[Format], ask: _Ask) -> str | None:
    time = read_time(to_microseconds(raw.cell), formats)
    wrong: str | None = ask([fill("min(CASE WHEN :b IS NULL THEN :a END)", raw.cell, time)])[0]
    return wrong


def _day_or_month_first(
    raw: RawColumn, example: str, others: Sequence[Format], ask: _Ask, options: ReadOptions
) -> Format | Doubt:
    formats = [TWO_WAY[options.dates]] if options.dates else list(TWO_WAY.values())
    wrong = [_first_unreadable(raw, [format, *others], ask) for format in formats]
    if None not in wrong:
        return Doubt(
            f'{raw.place}: "{wrong[0]}" is no date with a full year', "check --dates, or pass --type COLUMN=text"
        )
    if wrong == [None, None]:
        return Doubt(
            f'{raw.place}: "{example}" could have the day or the month first', "pass --dates dmy or --dates mdy"
        )
    return formats[wrong.index(None)]


def _note(formats: Sequence[Format]) -> str | None:
    return f"dates as {formats[0].order}" if formats[0] in TWO_WAY.values() else None


def _has_clock(raw: RawColumn) -> Node:
    return fill("bool_or(contains(:a, ':'))", raw.cell)


def _is_fine(raw: RawColumn) -> Node:
    return fill("bool_or(CASE WHEN length(:a) > 23 THEN :b <> '' ELSE FALSE END)", raw.cell, fine_digits(raw.cell))


def _read_as(raw: RawColumn, formats: Sequence[Format], kind: Kind) -> Node:
    return (
        read_fine_time(raw.cell, formats) if kind.is_fine else build.cast(read_time(raw.cell, formats), sql_type(kind))
    )


def _as_time(raw: RawColumn, formats: Sequence[Format], ask: _Ask) -> Column:
    has_clock, is_fine = ask([_has_clock(raw), _is_fine(raw)])
    kind = TIMESTAMP._replace(is_fine=is_fine) if raw.wanted == "timestamp" or has_clock else DATE
    return Column(raw, kind, _read_as(raw, formats, kind), note=_note(formats))


def _as_text(raw: RawColumn, example: str, formats: Sequence[Format], ask: _Ask) -> Column:
    """Returns a column of times that shows as text. Cells stay as written, unless one time has two spellings."""
    unlike, has_clock, is_fine = ask([example_unlike(raw.cell, same_shape(example)), _has_clock(raw), _is_fine(raw)])
    shape = shape_of(example) if unlike is None else raw.place
    kind = (TIMESTAMP if has_clock else DATE)._replace(as_text=True, is_fine=is_fine)
    time = _read_as(raw, formats, kind)
    if len(formats) > 1 or (unlike is not None and _spells_a_time_twice(raw, time, ask)):
        return Column(raw, kind, time, note=_note(formats))
    kind = time_kind(Spelling(formats[0], shape, has_clock, is_fine))
    value = raw.cell if kind.spelling else build.cast(raw.cell, sql_type(kind))
    return Column(raw, kind, value, note=_note(formats), pattern=same_shape(example) if unlike is None else None)


def _spells_a_time_twice(raw: RawColumn, time: Node, ask: _Ask) -> bool:
    texts, moments = ask([fill("count(DISTINCT :a)", raw.cell), fill("count(DISTINCT :a)", time)])
    return bool(texts != moments)
