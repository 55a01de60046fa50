"""Inspects CSV and TSV files. A clean one is read in place; any other gets a clean copy, or an error with its line."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO

from dyadsql import encodings
from dyadsql.encodings import opened
from dyadsql.errors import DataError, counted
from dyadsql.limits import Deadline
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.reading import Reading
from dyadsql.sources.text.header import filled_width
from dyadsql.sources.text.layout import Layout, choose_delimiter, lay_out, sample_rows, scan_of
from dyadsql.sources.text.source import TextFile

_HEAD_BYTES, _TAIL_BYTES = 2**16, 2**12
_SIMPLE_RECORD = re.compile(r'(("([^"\r\n]|"")*"|[^",\r\n]*),)*("([^"\r\n]|"")*"|[^",\r\n]*)([\r\n]|$)')


class DelimitedFile(TextFile):
    def lay_out(self, reading: Reading, arity: int | None) -> Layout:
        source, deadline = self.rereadable(reading), reading.engine.deadline
        layout = _inspect(source, reading.options, arity, deadline)
        direct: Layout | None = layout
        if layout.needs_copy or not reading.engine.reads_in_place(scan_of([layout])):
            self._fetch_whole(reading)
        if layout.needs_copy:
            direct = None if layout.irregular else _recoded_copy(source, layout, reading.scratch(), deadline)
        if direct and reading.engine.reads_in_place(scan_of([direct])):
            return direct
        return _clean_copy(source, reading.options, layout, reading.scratch(), deadline)

    def mended(self, reading: Reading, layout: Layout) -> Layout | None:
        if layout.is_copy:
            return None
        self._fetch_whole(reading)
        source, original = self.rereadable(reading), layout.original or layout
        return _clean_copy(source, reading.options, original, reading.scratch(), reading.engine.deadline)

    def _fetch_whole(self, reading: Reading) -> None:
        for mirror in self.mirrors:
            reading.engine.visits.mirror(mirror.url, mirror.path)


def _inspect(source: TextFile, options: ReadOptions, arity: int | None, deadline: Deadline) -> Layout:
    with opened(source.path, source.place) as file:
        head = file.read(_HEAD_BYTES)
        while (
            len(head) % _HEAD_BYTES == 0
            and head.count(b"\n") + head.count(b"\r") < 4
            and (more := file.read(len(head)))
        ):
            head += more
        whole = not file.read(1)
        compressed = isinstance(file, gzip.GzipFile)
        tail = head if whole else _tail(file, deadline)
    encoding = options.encoding or encodings.detect(head, whole)
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head, whole).removeprefix("\ufeff")
    if "\0" in text:
        raise DataError(
            f"{source.place} is not text: line {text.count(chr(10), 0, text.index(chr(0))) + 1} has a zero byte"
        )
    if stated := re.match(r"sep=([^\r\n\"])[\r\n]", text):  # as Excel reads and some programs write
        options = replace(options, delimiter=options.delimiter or stated[1], skip=options.skip or 1)
    delimiter, skip = options.delimiter or choose_delimiter(source, options, text, whole, arity), options.skip or 0
    rows = sample_rows(text, delimiter, whole, skip)
    cuts = text.count(delimiter)
    if spaced := len(rows) > 1 and 0 < cuts == text.count(f"{delimiter} "):
        rows = sample_rows(text, delimiter, whole, skip, spaced)
    layout = lay_out(source, options, source.path, delimiter, rows, arity)
    # Engines skip a header without reading it as they read other rows.
    odd_header = layout.header and '"' in text and not _SIMPLE_RECORD.match(text.replace(delimiter, ","))
    encoding = encoding.removesuffix("-sig")
    notes = (*layout.notes, *([encoding] if encoding != "utf-8" else []))
    layout = replace(layout, encoding=encoding, compressed=compressed, quoted='"' in text, spaced=spaced, notes=notes)
    last = tail.decode(encoding, "replace").rstrip(f"\r\n {delimiter}").splitlines()[-1:]
    last_row = next(csv.reader(last, delimiter=delimiter), [])
    return replace(layout, irregular=odd_header or (encoding == "utf-8" and tail.endswith(b"\0")), last_row=last_row)


def _tail(file: IO[bytes], deadline: Deadline) -> bytes:
    """Returns a file's last bytes. Reading all of a gzip file verifies it: DuckDB accepts a damaged one silently."""
    if not isinstance(file, gzip.GzipFile):
        file.seek(-_TAIL_BYTES, os.SEEK_END)
    tail = b""
    while chunk := file.read(2**22):
        deadline.check()
        tail = (tail + chunk)[-_TAIL_BYTES:]
    return tail


def _recoded_copy(source: TextFile, layout: Layout, target: Path, deadline: Deadline) -> Layout | None:
    """Copies a file as UTF-8 without parsing its rows. Returns None at a decoding error or a zero byte."""
    try:
        with opened(source.path, source.place) as file, target.open("w", encoding="utf-8", newline="") as copy:
            text = io.TextIOWrapper(file, "utf-8-sig" if layout.encoding == "utf-8" else layout.encoding, newline="")
            for _ in islice(csv.reader(iter(text.readline, ""), delimiter=layout.delimiter), layout.skip):
                pass
            while block := text.read(2**22):
                deadline.check()
                if "\0" in block:
                    return None
                copy.write(block if copy.tell() else block.removeprefix("\ufeff"))
    except UnicodeError:
        return None
    return replace(layout, path=target, skip=0, encoding="utf-8", compressed=False, original=layout)


def _clean_copy(source: TextFile, options: ReadOptions, layout: Layout, target: Path, deadline: Deadline) -> Layout:
    """Copies the rows as UTF-8 with one kind of line end, dropping titles, blank rows and surplus empty cells."""
    if layout.encoding == "utf-8" and not options.encoding and _is_windows_text(source):
        layout = replace(layout, encoding="cp1252", notes=(*layout.notes, "cp1252"))
    width, expect_header, blanks = len(layout.columns), layout.header, 0
    with target.open("w", encoding="utf-8", newline="") as copy:
        copy.write(layout.delimiter.join("c" * width) + "\n" if layout.header else "")
        for number, (line, row, raw) in enumerate(_records(source, layout)):
            if not number % 4096:
                deadline.check()
            if raw and width == 1 and not raw.strip(" ") and not expect_header:
                copy.write(f'"{raw}"\n')  # in one column, spaces are a cell
            elif not raw.strip(layout.delimiter) or not raw.strip(" "):
                blanks += 1
            elif expect_header:
                expect_header = False
            elif len(row) < width or filled_width(row) > width:
                hint = (
                    "quote a cell that holds the delimiter, or set it with --delimiter; a short last row may be cut off"
                )
                raise DataError(
                    f"{source.place}: line {line} has {len(row)} cells, but the table has {width}: {raw[:80]}",
                    hint=hint,
                )
            else:
                for _ in row[width:]:
                    raw = raw[: raw.rindex(layout.delimiter)]
                copy.write(raw + "\n")
    notes = (*layout.notes, *blank_rows_note(blanks))
    return replace(
        layout,
        path=target,
        skip=0,
        encoding="utf-8",
        compressed=False,
        quoted=True,
        irregular=False,
        is_copy=True,
        notes=notes,
    )


def blank_rows_note(count: int) -> list[str]:
    return [f"{counted(count, 'blank row')} skipped"] if count else []


def _is_windows_text(source: TextFile) -> bool:
    """Returns whether the file's first non-ASCII bytes, however late they come, are cp1252 rather than UTF-8."""
    with opened(source.path, source.place) as file:
        while chunk := file.read(2**20):
            if not chunk.isascii():
                return encodings.detect(chunk + file.read(4)) == "cp1252"
    return False


def text_lines(source: TextFile, encoding: str | None) -> Iterator[str]:
    with opened(source.path, source.place) as file:
        encoding = encoding or encodings.detect(file.read(_HEAD_BYTES))
        file.seek(0)
        number = 0
        try:
            errors = "strict" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
            for number, line in enumerate(io.TextIOWrapper(file, encoding, errors, newline=""), 1):
                if "\0" in line:
                    raise DataError(f"{source.place} is cut off or damaged: line {number} has a zero byte")
                if not line.isascii() and re.search("[\udc80-\udcff]", line):
                    raise DataError(f"{source.place}: line {number} is not {encoding} text", hint="name its --encoding")
                yield line.removeprefix("\ufeff") if number == 1 else line
        except UnicodeError:
            message = f"{source.place} is cut off, or is not {encoding} text, after line {number}"
            raise DataError(message, hint="name its --encoding") from None


def _records(source: TextFile, layout: Layout) -> Iterator[tuple[int, list[str], str]]:
    """Yields each unskipped record's line number, cells and raw text, which tells `""` from an empty cell."""
    lines: list[str] = []

    def remember() -> Iterator[str]:
        for text in text_lines(source, layout.encoding):
            lines.append(text)
            yield text

    line, texts = 1, remember()
    for _ in islice(csv.reader(texts, delimiter=layout.delimiter), layout.skip):  # a title may hold any quotes
        line += len(lines)
        lines.clear()
    reader = csv.reader(texts, delimiter=layout.delimiter, strict=True, skipinitialspace=layout.delimiter != " ")
    try:
        for row in reader:
            yield line, row, "".join(lines).rstrip("\r\n")
            line += len(lines)
            lines.clear()
    except csv.Error as error:
        cut_off = "end of data" in str(error)
        problem = (
            "a quote that is never closed, so the file may be cut off" if cut_off else "text after a closing quote"
        )
        raise DataError(
            f"{source.place}: line {line} has {problem}", hint='inside quotes, a quote is written ""'
        ) from None
