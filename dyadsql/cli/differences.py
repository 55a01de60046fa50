"""Compares an answer with a CSV file of expected rows: by value, and in any order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import duckdb

from dyadsql.errors import DataError
from dyadsql.execution.answers import Answer
from dyadsql.export.files import write_draft
from dyadsql.sources.options import lined_up, loose
from dyadsql.syntax.files import read_text
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TRUTH

_Row = tuple[str | None, ...]
_MOST_SHOWN = 20


def differences(path: Path, answer: Answer, checks_names: bool) -> list[str]:
    """Returns a header, and a line for each row that is missing or extra. It is empty if there is no difference."""
    write_draft(answer, found_path := answer.engine.folder / "found.csv", "csv")
    (copy := answer.engine.folder / "expected.csv").write_text(read_text(path), encoding="utf-8", newline="")
    kinds = answer.kinds or [TRUTH]
    (names, *found), (own_names, *expected) = _rows(found_path, len(kinds), path), _rows(copy, len(kinds), path)
    # Names may differ in part, and a constraint has none of its own. But a file that shares none has no header.
    if checks_names and not {loose(name or "") for name in names} & {loose(name or "") for name in own_names}:
        return [*_lines("header", [own_names]), *_lines("is not", [names])]
    order = lined_up([name or "" for name in own_names], [name or "" for name in names], False) or range(len(names))
    expected = [tuple(row[index] for index in order) for row in expected]
    lines = [
        *_lines("missing", _surplus(expected, found, kinds)),
        *_lines("extra", _surplus(found, expected, kinds)),
    ]
    return [*_lines("", [names]), *lines] if lines else []


def _rows(path: Path, width: int, shown: Path) -> list[_Row]:
    """Returns the header and the rows of a file. An empty cell is None, unless it is in quotes."""
    reading = """FROM read_csv(?, columns = ?, auto_detect = false, header = false, sep = ',', quote = '"',
        escape = '"', allow_quoted_nulls = false)"""
    try:
        with duckdb.connect() as connection:
            rows = connection.execute(reading, [str(path), {f"c{n}": "TEXT" for n in range(width)}]).fetchall()
    except duckdb.Error as error:
        where = str(error).splitlines()[0].rpartition("CSV Error on ")[2].lower()
        raise DataError(f"{shown} must have {width} cells in each row, but does not at {where}") from None
    if not rows:
        raise DataError(f"{shown} is empty", hint="even with no rows, it needs its header")
    return rows


def _surplus(rows: Sequence[_Row], others: Sequence[_Row], kinds: Sequence[Kind]) -> list[_Row]:
    """Returns the rows that are left once each of the others has been matched with an equal one."""
    unmatched, left = Counter(tuple(map(_value, row, kinds)) for row in others), []
    for row in rows:
        unmatched[values := tuple(map(_value, row, kinds))] -= 1
        left += [row] if unmatched[values] < 0 else []
    return left


def _value(cell: str | None, kind: Kind) -> object:
    with suppress(ValueError, ArithmeticError):
        if cell and kind.sort == Sort.NUMBER and not (number := Decimal(cell)).is_nan():
            return number
        if cell and kind.is_time and not kind.is_fine:
            time = datetime.fromisoformat(cell)
            return time if time.tzinfo else time.replace(tzinfo=UTC)
    return cell.lower() if cell and kind.sort == Sort.TRUTH else cell


def _lines(label: str, rows: Sequence[_Row]) -> list[str]:
    def written(cell: str | None) -> str:
        is_plain = cell is None or (cell and not set(cell) & set(',"\n'))
        return cell or "" if is_plain else '"' + str(cell).replace('"', '""') + '"'

    lines = [f"{label:<8} {','.join(map(written, row))}" for row in rows[:_MOST_SHOWN]]
    return [*lines, f"{label:<8} and {len(rows) - _MOST_SHOWN:,} more"] if rows[_MOST_SHOWN:] else lines
