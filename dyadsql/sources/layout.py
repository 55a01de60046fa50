"""Works out, from the first rows of a table of text, its delimiter, its width and its header."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dyadsql.errors import DataError
from dyadsql.sources.kinds import TextSource
from dyadsql.sources.options import ReadOptions
from dyadsql.values import ValueType

SAMPLE_ROWS = 200
_DELIMITERS = ",;\t|"
_FIGURE = re.compile(r"[-+]?[0-9][0-9.,:/ TZ+-]*|true|false", re.IGNORECASE)
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Layout:
    """A file that the engine can read as it is, unless `encoding` or `skip` say that it needs a clean copy."""

    path: Path
    delimiter: str
    columns: tuple[str, ...]
    header: bool
    sample: Rows  # the first rows below the header
    skip: int = 0  # rows above the header
    encoding: str = "utf-8"
    compressed: bool = False
    quoted: bool = True  # whether a quote was seen
    is_copy: bool = False
    marked: bool = False  # whether each row ends in one more cell, so that none is blank, and no header is written
    named: bool = False  # whether the columns have names of their own, rather than numbers
    types: tuple[ValueType | None, ...] = ()  # where the format itself tells
    notes: tuple[str, ...] = ()

    @property
    def starts_with_header(self) -> bool:
        return self.header and not self.marked

    @property
    def width(self) -> int:
        return len(self.columns) + self.marked

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row) and row[column]]


def is_blank(row: Sequence[str]) -> bool:
    return not any(row) or (len(row) == 1 and not row[0].strip())


def filled_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def sample_rows(text: str, delimiter: str, whole: bool) -> list[list[str]]:
    csv.field_size_limit(2**31 - 1)
    rows = list(islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), SAMPLE_ROWS))
    return rows if whole or len(rows) in (1, SAMPLE_ROWS) else rows[:-1]


def choose_delimiter(source: TextSource, text: str, whole: bool, arity: int | None, skip: int) -> str:
    by_name = "\t" if ".tsv" in source.place.lower()[-7:] else ","
    scores = {}
    for delimiter in filter(text.__contains__, _DELIMITERS):
        rows = [row for row in sample_rows(text, delimiter, whole)[skip:] if not is_blank(row)]
        if not rows:
            continue
        width, agreeing = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])
        tidy = agreeing == len(rows)
        if max(width, len(rows[0])) > 1 and (tidy or arity != 1) and (agreeing * 2 > len(rows) or len(rows[0]) > 1):
            fits = arity is not None and any(filled_width(row) <= arity <= len(row) for row in rows[-1:] + rows[:1])
            headed = any(len(row) == width for row in rows[:1])
            scores[delimiter] = (tidy, fits, headed, delimiter == by_name != ",", agreeing * (width > 1))
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        options = " or ".join(f"--delimiter {delimiter!r}" for delimiter in best)
        raise DataError(
            f"{source.place}: line 1 splits as well on {' as on '.join(map(repr, best))}", hint=f"pass {options}"
        )
    return best[0] if best and not (arity == 1 and by_name == "\t" != best[0]) else by_name


def lay_out(
    source: TextSource, options: ReadOptions, path: Path, delimiter: str, rows: Rows, arity: int | None
) -> Layout:
    skip = options.skip or 0
    skip += next((index for index, row in enumerate(rows[skip:]) if not is_blank(row) or list(row) == [""]), 0)
    rows = rows[skip:]
    if all(is_blank(row) and list(row) != [""] for row in rows):
        if not source.declared:
            raise DataError(
                f"{source.place} is empty: it has no line 1", hint="an empty table still needs its header row"
            )
        return Layout(path, delimiter, tuple(map(str, range(1, (arity or 1) + 1))), False, [])
    header = options.header is not False
    title = _title_rows(rows) if header and options.skip is None else 0
    first, *body = rows[title:]
    body = [row for row in body if not is_blank(row)]
    if options.header is None and (reason := looks_like_data(first, body)):
        raise unclear_header(source, skip + title + 1, reason)
    width = max(filled_width(first), *(min(filled_width(row), len(first)) for row in body), min(arity or 1, len(first)))
    names = [cell.strip() for cell in first] if header else list(source.columns)
    columns = tuple(names[index] if index < len(names) and names[index] else str(index + 1) for index in range(width))
    notes = (f"{title} rows above the header skipped" if title > 1 else "title skipped",) if title else ()
    sample = body if header else [first, *body]
    return Layout(path, delimiter, columns, header, sample, skip + title, named=bool(names), notes=notes)


def unclear_header(source: TextSource, line: int, reason: str) -> DataError:
    hint = f"say which it is with --header or --no-header, or for this file alone with --header-of {source.name}=no"
    return DataError(f"{source.place}: line {line} should be a header, but looks like data: {reason}", hint=hint)


def _title_rows(rows: Rows) -> int:
    """How many rows stand above the header. Each has one cell of text, or is part of a block that a blank row ends."""
    widest = max(map(filled_width, rows))
    for index, row in enumerate(rows[:20]):
        if filled_width(row) == widest:
            above = rows[:index]
            notes = all(filled_width(other) <= 1 for other in above) or (above and is_blank(above[-1]))
            return (
                index
                if notes and widest > 1 and all(row[1:widest]) and not looks_like_data(row, rows[index + 1 :])
                else 0
            )
    return 0


def heads_figures(body: Rows) -> bool:
    """Whether some column holds only numbers or dates, so that a word above it can only be its name."""
    columns = ([cell for cell in column if cell] for column in zip(*body))
    return any(column and all(map(_FIGURE.fullmatch, column)) for column in columns)


def looks_like_data(first: Sequence[str], body: Rows) -> str | None:
    """Why a row is probably no header."""
    cells = {index: cell.strip() for index, cell in enumerate(first) if cell.strip()}
    below = {index: [row[index] for row in body if index < len(row) and row[index]] for index in cells}
    for cell in cells.values():
        if _FIGURE.fullmatch(cell) or re.search(r"\w@\w+\.|://", cell):
            return f'"{cell}" is a value'
    if heads_figures([[row[index] for index in cells] for row in body if len(row) > max(cells, default=0)]):
        return None
    everything = {cell for row in body for cell in row}
    for index, cell in cells.items():
        if cell in everything or list(cells.values()).count(cell) > 1:
            return f'"{cell}" occurs again'
        pattern = re.sub("[0-9]+", "0", cell)
        if "0" in pattern and any(re.sub("[0-9]+", "0", value) == pattern for value in below[index]):
            return f'"{cell}" is like the values below it'
    return None
