"""Loads the columns that a run needs, and keeps them for as long as their source is unchanged."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError
from dyadsql.sources.failures import blaming, changed_while_read
from dyadsql.sources.filters import ALL_ROWS, for_columns, in_order
from dyadsql.sources.inference.columns import Column, declared_types, require_typed_columns, typed_column
from dyadsql.sources.loaded import Loaded
from dyadsql.sources.options import ReadOptions, loose
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request, Source, TypedSource
from dyadsql.sources.text.loading import load_texts
from dyadsql.values import Sort

_MOST_FILTERED = 8  # parts of one source that are kept for later questions


class Loader:
    def __init__(self, engine: Engine, defaults: ReadOptions) -> None:
        self.engine, self.defaults = engine, defaults
        self.declared: dict[str, ReadOptions] = {}  # a project's options, by the loose names of their sources
        self.tracks_changes = True  # whether more than one question may come, and the sources may change in between
        self.current: dict[Source, Reading] = {}  # the readings whose version this call has checked
        self._readings: dict[Source, Reading] = {}
        self._scanned_in_place: dict[Source, None] = {}  # the files that this call reads for as long as it runs

    @property
    def tables(self) -> set[str]:
        """The names of the tables that the loader keeps between runs."""
        return {name for reading in self._readings.values() for name in reading.tables.values()}

    def start_call(self, sources: Collection[Source]) -> None:
        """Starts a call: forgets all other sources, and has these checked for changes again."""
        self.current, self._scanned_in_place, kept = {}, {}, set(sources)
        for source in self._readings.keys() - kept:
            self._readings.pop(source).discard()
        present = self.engine.objects() if self._readings else set()
        for reading in self._readings.values():
            if not present.issuperset(reading.tables.values()):
                reading.stored, reading.tables = {}, {}
            filtered = [key for key in reading.stored if isinstance(key, Request) and key.rows != ALL_ROWS]
            for request in filtered[:-_MOST_FILTERED]:
                del reading.stored[request], reading.tables[request]
        self.engine.forget_frames(kept)

    def options(self, source: Source) -> ReadOptions:
        own, declared = source.options.over(self.defaults), self.declared.get(loose(source.name))
        return own.over(declared) if declared else own

    def reading(self, source: Source) -> Reading:
        """Returns the reading of a source's present version, which is the last one if nothing has changed."""
        if source not in self.current:
            last = self._readings.get(source)
            fresh = Reading(self.engine, self.options(source), self.tracks_changes)
            with blaming(source):
                fresh.version = source.version(last or fresh)
            is_same = last and (last.version, last.options) == (fresh.version, fresh.options)
            if last and not is_same:
                last.discard()
            self.current[source] = self._readings[source] = last if last and is_same else fresh
        return self.current[source]

    def header(self, source: Source, arity: int | None = None) -> Header:
        with blaming(source):
            header = source.header(self.reading(source), arity)
        require_typed_columns(source, self.declared.get(loose(source.name), ReadOptions()), header.names)
        return header

    def load(self, requests: Sequence[Request]) -> list[Loaded]:
        texts = {
            request: self.reading(request.source) for request in requests if not isinstance(request.source, TypedSource)
        }
        loaded = load_texts(texts)
        self.verify(request.source for request in texts)
        return [(loaded.get(request) or self._load_rows(request)).surveyed(request.inspected) for request in requests]

    def verify(self, sources: Iterable[Source] | None = None) -> None:
        """Raises if some sources, by default the files that are scanned in place, have changed since the call began."""
        for source in self._scanned_in_place if sources is None else sources:
            with blaming(source):
                if source.files and source.version(self.current[source]) != self.current[source].version:
                    raise changed_while_read(source)

    def _load_rows(self, request: Request) -> Loaded:
        """Returns the rows that pass a request's filter, or all if the others could change what a column is."""
        source, reading = request.source, self.reading(request.source)
        assert isinstance(source, TypedSource)
        whole = request._replace(inspected=frozenset(), rows=ALL_ROWS)
        if request.rows == ALL_ROWS or whole in reading.stored or reading.options.types or reading.options.invented:
            return self._load_typed(whole)
        with blaming(source):
            tested = sorted({test.column for tests in request.rows for test in tests})
            rows = for_columns(request.rows, source.sorts(reading, tested))
        loaded = self._load_typed(whole._replace(rows=rows)).surveyed(request.inspected)
        return loaded if all(map(_is_typed_alone, loaded.columns.values())) else self._load_typed(whole)

    def _load_typed(self, request: Request) -> Loaded:
        source, reading = request.source, self.reading(request.source)
        assert isinstance(source, TypedSource)
        if request not in reading.stored:
            with blaming(source):
                table, cells, origin = source.scan(reading, request)
                wanted, columns = declared_types(source, reading.options, [cell.name for cell in cells]), {}
                for index in request.columns:
                    place = f"{source.place}, column {cells[index].name}"
                    if cells[index].problem:
                        raise DataError(f"{place}: {cells[index].problem}")
                    columns[index] = typed_column(place, cells[index], reading.options, wanted.get(index))
                stamp = reading.number if request.rows == ALL_ROWS else (reading.number, in_order(request.rows))
                rows = Loaded(source, self.engine, reading.options, table, origin=origin, stamp=stamp)
                reading.stored[request] = rows.judged(columns)
        loaded: Loaded = reading.stored[request]
        if loaded.origin is loaded.table:
            self._scanned_in_place[source] = None
        return loaded


def _is_typed_alone(column: Column) -> bool:
    """Returns whether a column of some rows has the kind that it would have among any others."""
    if column.raw.type or column.raw.holds == Holds.NUMBERS or not column.kind.sort:
        return True
    is_text = column.kind.sort == Sort.TEXT and not (column.kind.is_time or column.kind.element)
    return is_text and column.raw.holds in (Holds.TEXTS, Holds.TEXTS_OR_TIMES)
