"""Converts a sheet of an Excel workbook to a CSV working copy, keeping every digit."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from dyadsql.encodings import plain_name
from dyadsql.errors import DataError, did_you_mean, need
from dyadsql.limits import Deadline
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Holds
from dyadsql.sources.text.cells import MARKER, quoted, text_of
from dyadsql.sources.text.delimited import blank_rows_note
from dyadsql.sources.text.header import filled_width
from dyadsql.sources.text.layout import SAMPLE_ROWS, Layout, lay_out
from dyadsql.sources.text.source import TextFile


class Workbook(TextFile):
    def lay_out(self, reading: Reading, arity: int | None) -> Layout:
        is_packed = plain_name(self.path) != self.path  # a workbook is itself a zip archive, which must stay one
        source = replace(self, path=reading.plain_file(self.path, self.place)) if is_packed else self
        return _convert(source, reading.options, arity, reading.scratch(), reading.engine.deadline)


def _convert(source: TextFile, options: ReadOptions, arity: int | None, target: Path, deadline: Deadline) -> Layout:
    columns = list(zip(*_rows(source, options)))
    margin = next((index for index, cells in enumerate(columns) if cells.count("") < len(cells)), 0)
    columns, texts = columns[margin:], []
    for cells in columns:
        deadline.check()
        texts.append([cell if type(cell) is str else _text(cell) for cell in cells])
    rows = list(zip(*texts))
    sample = [list(row) if any(row) else [] for row in rows[: (options.skip or 0) + SAMPLE_ROWS]]
    layout = lay_out(source, options, target, ",", sample, arity)
    width, start = len(layout.columns), layout.skip + layout.header
    for number, row in enumerate(rows[start:] if len(columns) > width else (), start + 1):
        if filled_width(row) > width:
            raise DataError(f"{source.place}: row {number} has {filled_width(row)} cells, but the table has {width}")
    kept = [row[:width] for row in rows[start:] if any(row)]
    with target.open("w", encoding="utf-8", newline="") as file:
        for row in kept:
            file.write(",".join([*(text and quoted(text) for text in row), MARKER]) + "\n")
    return replace(
        layout,
        skip=0,
        is_copy=True,
        marked=True,
        holds=tuple(_held(cells[start:]) for cells in columns[:width]),
        notes=(*layout.notes, *blank_rows_note(len(rows) - start - len(kept))),
        last_row=list(kept[-1]) if kept else [],
    )


def _rows(source: TextFile, options: ReadOptions) -> list[list[Any]]:
    python_calamine = need("python_calamine", "excel", f"reading {source.place}")
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.path.read_bytes()))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            hint = did_you_mean(options.sheet, book.sheet_names) or f"its sheets are {', '.join(book.sheet_names)}"
            raise DataError(f"{source.place} has no sheet `{options.sheet}`", hint=hint)
        visible = [s.name for s in book.sheets_metadata if s.visible == python_calamine.SheetVisibleEnum.Visible]
        sheets = map(book.get_sheet_by_name, visible if options.sheet is None else [options.sheet])
        filled = [sheet for sheet in sheets if sheet.height or options.sheet is not None]
        if len(filled) > 1:
            names = ", ".join(sheet.name for sheet in filled)
            raise DataError(f"{source.place} has several sheets: {names}", hint="choose one with --sheet")
        sheet = filled[0] if filled else book.get_sheet_by_index(0)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    except (python_calamine.CalamineError, OSError) as error:
        raise DataError(f"cannot read {source.place}, which may be cut off or damaged: {error}") from None
    return rows


def _text(cell: Any) -> str:
    if isinstance(cell, float) and (cell == 0 or 1e-4 <= abs(cell) < 1e16):  # Python writes these without an exponent
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return str(cell) if isinstance(cell, date) else text_of(cell) or ""


def _held(cells: Sequence[Any]) -> Holds:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds == {timedelta}:
        return Holds.DURATIONS
    return Holds.NUMBERS if kinds <= {int, float} else Holds.ANYTHING
