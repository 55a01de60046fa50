"""Stores the columns of text sources in the engine. Small files with one layout are read by a single scan."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from sqlglot import exp

from dyadsql.engines.base import StatementError
from dyadsql.sources.failures import blaming
from dyadsql.sources.inference.columns import RawColumn, declared_types, text_column
from dyadsql.sources.loaded import Loaded, in_batches
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Request
from dyadsql.sources.text.layout import Layout, scan_of
from dyadsql.sources.text.source import TextSource
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import FILE_NUMBER

_SMALL_FILE_BYTES = 2**18
_FILES_WORTH_ONE_SCAN = 8
_NARROW = 8  # a file with at most so many columns is stored whole, so that later queries need not read it again


class _Stored(NamedTuple):
    loaded: Loaded
    indexes: Collection[int]  # of the columns that its table has, of which only some may have been judged


class _Load:
    """Some columns of one source, on their way into the engine."""

    def __init__(self, request: Request, reading: Reading, indexes: Sequence[int]) -> None:
        assert isinstance(request.source, TextSource)
        self.source, self.reading, self.indexes, self._arity = request.source, reading, tuple(indexes), request.arity
        with blaming(self.source):
            self.layout: Layout = self.source.layout(reading, request.arity)

    @cached_property
    def columns(self) -> dict[int, RawColumn]:
        names, options = self.layout.columns, self.reading.options
        wanted = declared_types(self.source, options, names)
        places = {index: f"{self.source.place}, column {names[index]}" for index in self.indexes}
        return {i: text_column(place, i, self.layout, options, wanted.get(i)) for i, place in places.items()}

    @property
    def batch(self) -> object:
        """A key that is equal for small files which one scan can read and one query can infer types for."""
        layout = self.layout
        if (
            not self.reading.engine.scans_many_files
            or layout.is_copy
            or layout.path.stat().st_size >= _SMALL_FILE_BYTES
        ):
            return self.source
        shape = (layout.width, layout.delimiter, layout.header, layout.compressed, layout.spaced)
        return shape, self.indexes, self.reading.options, *(column.is_plainly_text for column in self.columns.values())

    def store_alone(self) -> None:
        with blaming(self.source):
            try:
                _store([self])
            except StatementError:
                if not (mended := self.source.mended(self.reading, self.layout)):
                    raise
                self.layout = self.reading.found["layout", self._arity] = mended
                _store([self])


def load_texts(requests: Mapping[Request, Reading]) -> dict[Request, Loaded]:
    """Returns the rows for each request, and reads only those files of which the engine lacks a column."""
    wanted: dict[Reading, tuple[Request, dict[int, None]]] = {}
    for request, reading in requests.items():
        wanted.setdefault(reading, (request, {}))[1].update(dict.fromkeys(request.columns))
    batches: dict[object, list[_Load]] = {}
    for reading, (request, indexes) in wanted.items():
        known: _Stored | None = reading.stored.get(_Stored)
        if not known or not set(known.indexes).issuperset(indexes):
            load = _Load(request, reading, list({**indexes, **(known.loaded.columns if known else {})}))
            batches.setdefault(load.batch, []).append(load)
        elif more := [index for index in indexes if index not in known.loaded.columns]:
            with blaming(request.source):
                known.loaded.columns.update(known.loaded.judged(_Load(request, reading, more).columns).columns)
    are_many = any(len(batch) >= _FILES_WORTH_ONE_SCAN for batch in batches.values())
    for batch in batches.values():
        if not (are_many and len(batch) > 1 and _try_to_store(batch)):
            for load in batch:
                load.store_alone()
    return {request: reading.stored[_Stored].loaded for request, reading in requests.items()}


def _try_to_store(loads: Sequence[_Load]) -> bool:
    try:
        _store(loads)
    except StatementError:
        return False
    return True


def _store(loads: Sequence[_Load]) -> None:
    """Reads files of one layout into one table, and measures their columns in one more scan of it."""
    first, layouts = loads[0], [load.layout for load in loads]
    engine, width = first.reading.engine, len(first.layout.columns)
    name = engine.names.fresh(f"{first.source.name} file")
    file = [build.column(FILE_NUMBER)] if loads[1:] else []
    indexes = range(max(1, width)) if first.reading.tracks_changes and width <= _NARROW else first.indexes or (0,)
    cells = [build.column(f"c{index}") for index in indexes]
    filled = build.call("count", build.call("coalesce", *cells, exp.Null()))
    measures = [build.count_rows(), filled, *(m for column in first.columns.values() for m in column.measures())]

    def measure(where: list[Node]) -> dict[int, Sequence[Any]]:
        engine.store(name, build.select([*cells, *file], engine.scan_text(scan_of(layouts)), where=where))
        found: dict[int, Sequence[Any]] = {}
        for part in in_batches(measures):
            by_file = build.select([*(file or [build.number(0)]), *part], build.table(name), group=file)
            found |= {number: (*found.get(number, ()), *rest) for number, *rest in engine.fetch(by_file)}
        return found

    every = kept = measure([])
    if any(every.get(number, [0])[0] < len(layout.sample) for number, layout in enumerate(layouts)):
        raise StatementError("the engine found fewer rows than there are")
    if any(row[1] < row[0] for row in every.values()) and not first.layout.marked:
        # Only now is it worth looking at every column, to tell blank rows from rows with unknown values.
        kept = measure([first.layout.some_cell_filled])
    for number, load in enumerate(loads):
        rows, _, *measured = kept.get(number) or [0] * len(measures)
        reading = load.reading
        loaded = Loaded(
            load.source, engine, reading.options, build.table(name), layout=load.layout, stamp=reading.number
        )
        loaded = replace(loaded, blank_rows=every[number][0] - rows if number in every else 0)
        if file:
            loaded = replace(loaded, file_number=number, stamp=(name, number))
        reading.stored[_Stored] = _Stored(loaded.judged(load.columns, [rows, *measured]), indexes)
        reading.tables[_Stored] = name
