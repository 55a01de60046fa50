"""Detects a table's header row, telling it from titles and data. An unclear case is an error that names an option."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dyadsql.errors import DataError
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Source

Rows = Sequence[Sequence[str]]
_FIGURE = re.compile(r" *[-+]?\.?[0-9][0-9.,:/ TZ+-]*(e[-+]?[0-9]+)?|true|false", re.IGNORECASE)
_MOST_TITLE_ROWS = 20


def is_blank(row: Sequence[str]) -> bool:
    return not any(row) or (len(row) == 1 and not row[0].strip())


def filled_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def find_header(source: Source, options: ReadOptions, rows: Rows, first_line: int) -> int:
    """Returns the index of the header among the rows. The first row must not be blank."""
    title = _title_rows(rows) if options.skip is None else 0
    first, body = rows[title], [row for row in rows[title + 1 :] if not is_blank(row)]
    if options.header is None and (reason := _looks_like_data(first, body, options.null or ())):
        raise unclear_header(source, first_line + title, reason)
    if options.skip is None and not title and (reason := _looks_like_a_title(rows, bool(options.header))):
        hint = "pass --skip with the number of rows above the header, --skip 0 if this is it, or --no-header"
        raise DataError(f"{source.place}: line {first_line} may be a title, a header or data: {reason}", hint=hint)
    return title


def unclear_header(source: Source, line: int, reason: str) -> DataError:
    hint = f"say which it is with --header or --no-header, or for this file alone with --header-of {source.name}=no"
    return DataError(f"{source.place}: line {line} should be a header, but looks like data: {reason}", hint=hint)


def heads_figures(first: Sequence[str], body: Rows) -> bool:
    """Returns whether a word stands above a column of numbers or dates, so that it can only be that column's name."""
    columns = ([cell for cell in column if cell] for column in zip(*(row for row in body if not is_blank(row))))
    return any(
        name and not _FIGURE.fullmatch(name) and column and all(map(_FIGURE.fullmatch, column))
        for name, column in zip(first, columns)
    )


def _names_every_column(row: Sequence[str], width: int) -> bool:
    return len(row) >= width and all(row[1:width])  # pandas leaves the first one unnamed


def _title_rows(rows: Rows) -> int:
    """Counts the title rows above the header: each has one cell, and something else shows that they are not data."""
    start = next((index for index, row in enumerate(rows[:_MOST_TITLE_ROWS]) if sum(map(bool, row)) > 1), 0)
    above, header, body = [row for row in rows[:start] if not is_blank(row)], rows[start], rows[start + 1 :]
    width = max(map(filled_width, rows))
    if not start or _names_every_column(rows[0], width) or not _names_every_column(header, width):
        return 0
    set_apart = is_blank(rows[start - 1]) or all(len(row) < width for row in above)
    prose = all(" " in "".join(row).strip() for row in above) or (len(above) == 1 and width > 2)
    return start if (set_apart or prose or heads_figures(header, body)) and not _looks_like_data(header, body) else 0


def _looks_like_a_title(rows: Rows, said_to_be_header: bool) -> str | None:
    first, body = rows[0], rows[1:]
    width = max(map(filled_width, rows))
    if len(first) >= width and not _names_every_column(first, width):
        if sum(map(bool, first)) < 2 or not (said_to_be_header or heads_figures(first, body)):
            return "some columns below it have no name"
    elif sum(map(bool, first)) == 1 and body and all(len(row) > len(first) for row in body if not is_blank(row)):
        return "it has one cell, and the rows below it have more" if width > 1 else None
    for index in range(2, min(len(rows), _MOST_TITLE_ROWS // 2)):
        words = all(cell and not _FIGURE.fullmatch(cell) for cell in rows[index])
        figures_above = any(_FIGURE.fullmatch(cell) for row in rows[1:index] for cell in row)
        if is_blank(rows[index - 1]) and words and not figures_above and heads_figures(rows[index], rows[index + 1 :]):
            return "a blank row and another header follow it"
    return None


def _looks_like_data(first: Sequence[str], body: Rows, null_words: Sequence[str] = ()) -> str | None:
    cells = {index: cell.strip() for index, cell in enumerate(first) if cell.strip()}
    for cell in cells.values():
        if _FIGURE.fullmatch(cell) or cell in null_words or re.search(r"\w@\w+\.|://", cell):
            return f'"{cell}" is a value'
    if heads_figures(first, body):
        return None
    everything = {cell for row in body for cell in row}
    for index, cell in cells.items():
        if cell in everything or list(cells.values()).count(cell) > 1:
            return f'"{cell}" occurs again'
        pattern = re.sub("[0-9]+", "0", cell)
        if "0" in pattern and any(re.sub("[0-9]+", "0", row[index]) == pattern for row in body if index < len(row)):
            return f'"{cell}" is like the values below it'
    return None
