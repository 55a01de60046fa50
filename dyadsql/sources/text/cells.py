"""Writes Python values as the cells of a CSV working copy, keeping every digit."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence, Set
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Holds
from dyadsql.sources.text.layout import Layout
from dyadsql.values.numbers import shortest_number

MARKER = "1"  # ends every row, so that one of unknown values is not taken for a blank one


def marked_layout(path: Path, columns: Sequence[str], is_named: bool, holds: Iterable[Holds]) -> Layout:
    return Layout(path, ",", tuple(columns), False, [], is_copy=True, named=is_named, holds=tuple(holds), marked=True)


def copy_of(
    rows: Iterable[Sequence[Any]], columns: Sequence[str], is_named: bool, place: str, reading: Reading
) -> Layout:
    """Writes rows of Python values to a working copy, and returns its layout."""
    kinds: list[set[Holds | None]] = [set() for _ in columns]
    with (target := reading.scratch()).open("w", encoding="utf-8", newline="") as file:
        for number, row in enumerate(rows):
            if not number % 4096:
                reading.engine.deadline.check()
            cells = []
            for seen, (text, kind) in zip(kinds, map(cell_of, row)):
                seen.add(kind)
                cells.append("" if text is None else quoted(text))
            try:
                file.write(",".join([*cells, MARKER]) + "\n")
            except UnicodeError:
                raise DataError(f"{place}: row {number + 1} holds text that is not Unicode") from None
    return marked_layout(target, columns, is_named, map(held_by, kinds))


def text_of(value: Any) -> str | None:
    """Returns the text of a Python value as a CSV cell, or None if the value is missing."""
    return cell_of(value)[0]


def cell_of(value: Any) -> tuple[str | None, Holds | None]:
    """Returns a Python value's text, and the kind of column that it needs."""
    if type(value) is str:
        return value, Holds.TEXTS_OR_TIMES
    if type(value).__module__ == "numpy":
        value = _from_numpy(value)
    if isinstance(value, bytes):
        raise DataError(f"cannot read the bytes {value[:20]!r} as a value", hint="decode them to text")
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None, None
    if isinstance(value, bool):
        return str(value).lower(), Holds.TRUTHS
    if isinstance(value, int | float | Decimal):
        exact = Decimal(repr(value) if isinstance(value, float) else value)
        if exact.is_nan():
            return None, None
        if exact.is_infinite():
            return "-inf" if exact < 0 else "inf", Holds.FLOATS
        return _plainly(exact), Holds.FLOATS if isinstance(value, float) else Holds.NUMBERS
    if isinstance(value, datetime):  # also pandas' own, whose text has its nanoseconds
        if value.tzinfo:
            return str(value.astimezone(UTC).replace(tzinfo=None)), Holds.INSTANTS
        return str(value), Holds.TIMES
    if isinstance(value, date):
        return str(value), Holds.DATES
    if isinstance(value, timedelta):
        return _duration(value), Holds.DURATIONS
    return _json(value) if isinstance(value, dict | list) else str(value), Holds.TEXTS_OR_TIMES


def _plainly(number: Decimal) -> str:
    return format(number, "f") if abs(number.adjusted()) < 400 or number.as_tuple().exponent == 0 else str(number)


def _duration(span: timedelta) -> str:
    if getattr(span, "nanoseconds", 0):
        raise DataError(f"cannot read the duration {span} exactly", hint="round it to microseconds")
    sign, size = "-" if span < timedelta() else "", abs(span)
    return f"{sign}{size.days} days {sign}{size.seconds * 10**6 + size.microseconds} microseconds"


def _from_numpy(value: Any) -> Any:
    if value.dtype.kind in "Mm" and not value.ndim and isinstance(value.item(), int):  # finer than microseconds
        coarse = value.astype(f"{value.dtype.kind}8[us]")
        if coarse != value and value.dtype.kind == "m":
            raise DataError(f"cannot read the duration {value} exactly", hint="round it to microseconds")
        return coarse.item() if coarse == value else str(value)
    return float(str(value)) if value.dtype.kind == "f" and not value.ndim else value.tolist()


def _json(value: Any) -> str:
    """Returns the canonical JSON of a value: no spaces, keys in order, and each number in its shortest spelling."""
    if isinstance(value, dict):
        pairs = sorted((str(key), _json(item)) for key, item in value.items())
        return "{" + ",".join(f"{_json(key)}:{item}" for key, item in pairs) + "}"
    if isinstance(value, list | tuple) or bool(getattr(value, "ndim", None)):
        return "[" + ",".join(map(_json, value)) + "]"
    text, holds = cell_of(value)
    if text is None or holds == Holds.TRUTHS:
        return text or "null"
    if holds in (Holds.NUMBERS, Holds.FLOATS) and not text.endswith("inf"):
        return text if "E" in text else shortest_number(text)
    return json.dumps(text, ensure_ascii=False)


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def held_by(needs: Set[Holds | None]) -> Holds:
    """Returns the one kind of column that can hold values of all the given kinds."""
    kinds = {kind for kind in needs if kind}
    if len(kinds) == 1:
        return kinds.pop()
    if kinds <= {Holds.NUMBERS, Holds.FLOATS}:
        return Holds.NUMBERS
    if kinds <= {Holds.DATES, Holds.TIMES, Holds.INSTANTS}:
        return Holds.INSTANTS if Holds.INSTANTS in kinds else Holds.TIMES
    return Holds.MIXED if kinds & {Holds.NUMBERS, Holds.FLOATS} else Holds.TEXTS_OR_TIMES
