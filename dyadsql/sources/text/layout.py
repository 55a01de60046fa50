"""Detects the delimiter, width and header of a table of text from its first rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sqlglot import exp

from dyadsql.encodings import plain_name
from dyadsql.errors import DataError
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Holds
from dyadsql.sources.text.header import Rows, filled_width, find_header, is_blank
from dyadsql.sources.text.source import TextFile
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import TextScan

SAMPLE_ROWS = 200
_TOTAL = re.compile(r"((grand|overall|sub)[ -]?)?(totals?|sum)( \(.*\))?:?|gesamt|summe|totale|totaal", re.IGNORECASE)
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Layout:
    """The settings with which a file of delimited text is read."""

    path: Path
    delimiter: str
    columns: tuple[str, ...]
    header: bool
    sample: Rows  # the first rows below the header
    skip: int = 0  # rows above the header
    encoding: str = "utf-8"
    compressed: bool = False
    quoted: bool = True  # whether a quote was seen
    spaced: bool = False  # whether a space follows every delimiter
    irregular: bool = False  # whether it has something that only the slow, row-by-row reader gets right
    is_copy: bool = False  # whether dyadsql wrote its rows, which are therefore regular
    original: Layout | None = None  # if it is the text of another file, only in UTF-8 and without a title
    marked: bool = False  # whether each row ends in one more cell, so that none is blank, and no header is written
    is_detected: bool = False  # whether it was found out from the first rows, and so is worth a line in the summary
    named: bool = False  # whether the columns have names of their own, rather than numbers
    holds: tuple[Holds, ...] = ()  # where the format itself tells
    last_row: Sequence[str] = ()
    notes: tuple[str, ...] = ()

    @property
    def needs_copy(self) -> bool:
        return bool(self.skip) or self.encoding != "utf-8" or self.irregular

    @property
    def starts_with_header(self) -> bool:
        return self.header and not self.marked

    @property
    def width(self) -> int:
        return len(self.columns) + self.marked

    @property
    def total(self) -> str | None:
        """The word that makes the last row look like a sum of the others, if one does."""
        has_figure = any(re.search("[0-9]", cell) for cell in self.last_row)
        for index, cell in enumerate(self.last_row if has_figure and len(self.sample) > 1 else ()):
            if _TOTAL.fullmatch(cell.strip()) and self.values(index).count(cell) < 2:
                return cell.strip()
        return None

    @property
    def some_cell_filled(self) -> Node:
        """The test that a row is not blank."""
        return build.is_filled(build.call("coalesce", *(build.column(f"c{n}") for n in range(self.width)), exp.Null()))

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row) and row[column]]


def scan_of(layouts: Sequence[Layout]) -> TextScan:
    first, paths = layouts[0], tuple(layout.path for layout in layouts)
    return TextScan(
        paths, first.width, first.delimiter, first.starts_with_header, first.compressed, first.quoted, first.is_copy
    )


def sample_rows(text: str, delimiter: str, whole: bool, skip: int, spaced: bool = False) -> list[list[str]]:
    csv.field_size_limit(2**31 - 1)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=spaced)
    rows = list(islice(reader, skip + SAMPLE_ROWS))
    return rows if whole or len(rows) in (1, skip + SAMPLE_ROWS) else rows[:-1]


def choose_delimiter(source: TextFile, options: ReadOptions, text: str, whole: bool, arity: int | None) -> str:
    is_tsv = plain_name(Path(source.place)).suffix.lower() == ".tsv"
    commas_are_decimal = options.decimal == "," and '"' not in text
    scores = {}
    for delimiter in filter(text.__contains__, _DELIMITERS[commas_are_decimal:]):
        rows = sample_rows(text, delimiter, whole, options.skip or 0)[options.skip :]
        widths = [len(row) for row in rows if not is_blank(row)] or [0]
        width, agreeing = max(Counter(widths).items(), key=lambda item: item[::-1])
        tidy, below_a_title = agreeing == len(widths), set(widths[1:]) == {width} != {1}
        if max(width, widths[0]) > 1 and (tidy or arity != 1) and (agreeing * 2 > len(widths) or widths[0] > 1):
            fits = any(filled_width(row) <= (arity or -1) <= len(row) for row in rows[-1:] + rows[:1])
            named = is_tsv and delimiter == "\t"
            scores[delimiter] = (tidy, below_a_title, fits, widths[0] == width, named, agreeing * (width > 1))
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        hint = "pass " + " or ".join(f"--delimiter {delimiter!r}" for delimiter in best)
        raise DataError(f"{source.place}: line 1 splits as well on {' as on '.join(map(repr, best))}", hint=hint)
    if is_tsv and (arity == 1 or not best):
        return "\t"
    return best[0] if best else ";" if commas_are_decimal else ","


def lay_out(
    source: TextFile, options: ReadOptions, path: Path, delimiter: str, rows: Rows, arity: int | None
) -> Layout:
    header, skip = options.header is not False, options.skip or 0
    filled = (index for index in range(skip, len(rows)) if (not is_blank(rows[index]) if header else rows[index]))
    if (start := next(filled, None)) is None:
        if source.declared:
            return Layout(path, delimiter, tuple(map(str, range(1, (arity or 1) + 1))), False, [])
        if skip:
            raise DataError(f"{source.place} has no row in its first 64 KB after the {skip} that are skipped")
        raise DataError(f"{source.place} is empty: it has no line 1", hint="an empty table still needs its header row")
    title = find_header(source, options, rows[start:], start + 1) if header else 0
    first, *body = rows[start + title :]
    body = [row for row in body if not is_blank(row)]
    width = min(len(first), max(arity or 1, *map(filled_width, (first, *body))))
    names = [cell.strip() for cell in first] if header else list(source.columns)
    columns = tuple(names[index] if index < len(names) and names[index] else str(index + 1) for index in range(width))
    notes = (f"{title} rows above the header skipped" if title > 1 else "title skipped",) if title else ()
    sample = body if header or is_blank(first) else [first, *body]
    return Layout(
        path, delimiter, columns, header, sample, start + title, named=bool(names), is_detected=True, notes=notes
    )
