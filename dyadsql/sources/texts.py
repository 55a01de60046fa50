"""Makes each source of text readable by the engine: in place if it is clean, and else as a working copy."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.sources import conversion, delimited, jsonlines, workbooks
from dyadsql.sources.layout import Layout
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Source, TextSource
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import TextScan, can_name


class Texts:
    def __init__(self, engine: Engine, defaults: ReadOptions) -> None:
        self._engine, self._defaults = engine, defaults
        self.layouts: dict[tuple[Source, int | None], Layout] = {}  # by the number of columns that the rules expect
        self.pipes: dict[Source, TextSource] = {}  # each with its saved copy

    def layout(self, source: TextSource, arity: int | None) -> Layout:
        if (source, arity) not in self.layouts:
            options = source.options.over(self._defaults)
            self.layouts[source, arity] = self._inspect(self._rereadable(source), options, arity)
        return self.layouts[source, arity]

    def mend(self, source: TextSource, arity: int | None) -> None:
        """Rewrites a file that the engine refused with the slow reader, which repairs it or reports the bad line."""
        layout, options = self.layouts[source, arity], source.options.over(self._defaults)
        self.layouts[source, arity] = delimited.clean_copy(
            self._rereadable(source), options, layout.original or layout, self._scratch(), self._engine.deadline
        )

    def forget(self, source: Source) -> None:
        for layout in [self.layouts.pop(key) for key in list(self.layouts) if key[0] is source]:
            if layout.path.parent == self._engine.folder:
                layout.path.unlink(missing_ok=True)

    def _rereadable(self, source: TextSource) -> TextSource:
        """Returns a source that can be read repeatedly: a pipe is first saved to a file."""
        if source not in self.pipes and source.format != "rows" and not os.path.isfile(source.content):
            with open(source.content, "rb") as pipe, (path := self._scratch()).open("wb") as saved:
                shutil.copyfileobj(pipe, saved)
            self.pipes[source] = replace(source, content=path)
        return self.pipes.get(source, source)

    def _inspect(self, source: TextSource, options: ReadOptions, arity: int | None) -> Layout:
        engine, deadline = self._engine, self._engine.deadline
        if self._suits_the_engine(source, options) and (
            read := jsonlines.convert(source.content, self._scratch(), engine)
        ):
            return read
        if source.format == "xlsx":
            return workbooks.convert(source, options, arity, self._scratch(), deadline)
        if source.format != "csv":
            return conversion.convert(source, options, arity, self._scratch(), deadline)
        layout = delimited.inspect(source, options, arity, deadline)
        direct: Layout | None = layout
        if layout.needs_copy:
            direct = None if layout.irregular else delimited.recoded_copy(source, layout, self._scratch(), deadline)
        if direct and engine.reads_in_place(scan_of([direct])):
            return direct
        return delimited.clean_copy(source, options, layout, self._scratch(), deadline)

    def _suits_the_engine(self, source: TextSource, options: ReadOptions) -> bool:
        """Returns whether the source is JSON Lines that the engine may try to read itself."""
        is_plain = source.format == "jsonl" and can_name(source.content) and not options.encoding
        return is_plain and self._engine.dialect.raw_json and not self._engine.in_transaction()

    def _scratch(self) -> Path:
        return self._engine.folder / f"{self._engine.names.fresh('copy')}.csv"


def scan_of(layouts: Sequence[Layout]) -> TextScan:
    first, paths = layouts[0], tuple(layout.path for layout in layouts)
    return TextScan(
        paths, first.width, first.delimiter, first.starts_with_header, first.compressed, first.quoted, first.is_copy
    )


def some_cell_filled(layout: Layout) -> Node:
    return build.is_filled(build.call("coalesce", *(build.column(f"c{n}") for n in range(layout.width)), exp.Null()))
