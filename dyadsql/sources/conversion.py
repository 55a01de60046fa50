"""Converts JSON Lines and Python rows to a CSV working copy, keeping every digit."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from dyadsql.errors import DataError
from dyadsql.limits import Deadline
from dyadsql.sources.delimited import text_lines
from dyadsql.sources.layout import Layout
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Holds, TextSource

MARKER = "1"  # ends every row, so that one of unknown values is not taken for a blank one


def convert(source: TextSource, options: ReadOptions, arity: int | None, target: Path, deadline: Deadline) -> Layout:
    if source.format == "jsonl":
        columns = list({key: None for _, record in _objects(source, options, deadline) for key in record})
        if not columns:
            raise DataError(f"{source.place} is empty: it has no line 1")
        rows: Iterable[Sequence[Any]] = (
            [record.get(key) for key in columns] for _, record in _objects(source, options, deadline)
        )
    else:
        columns, rows = _python_rows(source, arity)
    holds = _write(source, rows, len(columns), target, deadline)
    columns = list(source.columns) or columns
    named = (
        source.format == "jsonl"
        or bool(source.columns)
        or any(isinstance(row, Mapping) or hasattr(row, "_fields") for row in source.content[:1])
    )
    return Layout(target, ",", tuple(columns), False, [], is_copy=True, named=named, holds=holds, marked=True)


def _objects(source: TextSource, options: ReadOptions, deadline: Deadline) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(text_lines(source, options.encoding), 1):
        deadline.check()
        if line.strip():
            try:
                record = json.loads(line, parse_float=Decimal, parse_int=Decimal)
            except (ValueError, RecursionError) as error:
                raise DataError(
                    f"{source.place}: line {number} is not JSON, or is cut off: {getattr(error, 'msg', error)}"
                ) from None
            if not isinstance(record, dict):
                raise DataError(
                    f"{source.place}: line {number} is not an object", hint='write each row as {"column": value}'
                )
            yield number, record


def _python_rows(source: TextSource, arity: int | None) -> tuple[list[str], list[Sequence[Any]]]:
    given: list[Any] = [list(row) if getattr(row, "ndim", 0) else row for row in source.content]
    if given and all(isinstance(row, Mapping) for row in given):
        keys = list({key: None for row in given for key in row})
        return list(map(str, keys)), [[row.get(key) for key in keys] for row in given]
    rows = [row if isinstance(row, Sequence) and not isinstance(row, str | bytes) else (row,) for row in given]
    width = len(rows[0]) if rows else source.width or arity or 0
    for number, row in enumerate(rows, 1):
        if len(row) != width:
            raise DataError(f"{source.place}: row {number} has {len(row)} values, but the first has {width}")
    return list(getattr(rows[0], "_fields", ()) if rows else ()) or [str(n + 1) for n in range(width)], rows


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
        text = format(exact, "f") if exact.is_finite() and abs(exact.adjusted()) < 400 else str(value)
        return text, Holds.FLOATS if isinstance(value, float) else Holds.NUMBERS
    if isinstance(value, datetime) and not getattr(value, "nanosecond", 0):
        if value.tzinfo:
            return str(value.astimezone(UTC).replace(tzinfo=None)), Holds.INSTANTS
        return str(value), Holds.TIMES
    if isinstance(value, date) and not isinstance(value, datetime):
        return str(value), Holds.DATES
    return _json(value) if isinstance(value, dict | list) else str(value), Holds.TEXTS_OR_TIMES


def _from_numpy(value: Any) -> Any:
    if value.dtype.kind == "M" and isinstance(value.item(), int):  # finer than Python's microseconds
        return coarse.item() if (coarse := value.astype("datetime64[us]")) == value else str(value)
    return float(str(value)) if value.dtype.kind == "f" and not value.ndim else value.tolist()


def _json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_json(str(key))}:{_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_json, value)) + "]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False, default=str)


def _write(
    source: TextSource, rows: Iterable[Sequence[Any]], width: int, target: Path, deadline: Deadline
) -> tuple[Holds, ...]:
    kinds: list[set[Holds | None]] = [set() for _ in range(width)]
    with target.open("w", encoding="utf-8", newline="") as file:
        for number, row in enumerate(rows):
            if not number % 4096:
                deadline.check()
            cells = []
            for seen, (text, kind) in zip(kinds, map(cell_of, row)):
                seen.add(kind)
                cells.append("" if text is None else quoted(text))
            try:
                file.write(",".join([*cells, MARKER]) + "\n")
            except UnicodeError:
                raise DataError(f"{source.place}: row {number + 1} holds text that is not Unicode") from None
    return tuple(map(held_by, kinds))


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
