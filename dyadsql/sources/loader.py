"""Loads the columns that a run needs into the engine, and caches them for as long as their source is unchanged."""

from __future__ import annotations

import errno
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from sqlglot import exp

from dyadsql.engines.base import Engine, StatementError
from dyadsql.errors import DataError, ExecutionError, counted
from dyadsql.sources import delimited
from dyadsql.sources.columns import Column, RawColumn, text_column, typed_column
from dyadsql.sources.layout import Layout
from dyadsql.sources.opening import open_typed
from dyadsql.sources.options import ReadOptions, find_column
from dyadsql.sources.source import Frame, GraphFile, ParquetFiles, Source, TextSource, TypedCell
from dyadsql.sources.stamps import checksum, file_stamp, is_live
from dyadsql.sources.texts import Texts, scan_of, some_cell_filled
from dyadsql.sources.type_inference import Judge
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import FILE_NUMBER
from dyadsql.syntax.rdf import Syntax, syntax_of

if TYPE_CHECKING:
    from dyadsql.sources.graphs import Graph

_SMALL_FILE_BYTES = 2**18
_FILES_WORTH_ONE_SCAN = 8
_NARROW = 8  # a file with at most so many columns is stored whole, so that later queries need not read it again
Stamps: TypeAlias = dict[tuple[Source, tuple[int, ...]], object]
Changes: TypeAlias = tuple[Node | None, Node | None]  # tables of the rows that were added, and removed


class Request(NamedTuple):
    source: Source
    arity: int
    columns: tuple[int, ...]
    inspected: frozenset[int] = frozenset()  # the columns in which it matters whether text also holds numbers


class _Opened(NamedTuple):
    stamp: object
    typed: Source  # which keeps a graph's working copy alive
    table: Node
    cells: list[TypedCell]


@dataclass(frozen=True)
class Loaded:
    source: Source
    table: Node  # with a column cN for each column N that was asked for
    rows: int
    columns: dict[int, Column]
    layout: Layout | None = None
    file_number: int | None = None  # where several files share the table
    blank_rows: int = 0
    stamp: object = None
    version: int = 0  # the number of the last edit that it reflects
    unedited: Loaded | None = None
    changes: Callable[[int], Changes | None] | None = None  # the delta since an edit, if it is known
    asked: dict[str, Sequence[Any]] = field(default_factory=dict, init=False)
    edited: dict[tuple[object, ...], Loaded] = field(default_factory=dict, init=False)

    @property
    def where(self) -> list[Node]:
        return (
            [] if self.file_number is None else [build.equal(build.column(FILE_NUMBER), build.number(self.file_number))]
        )

    def summary(self) -> str:
        notes = [counted(self.rows, "row")]
        if self.layout and isinstance(self.source, TextSource) and self.source.format in ("csv", "xlsx"):
            notes.append("first row taken as header" if self.layout.header else "no header")
            if self.layout.delimiter != ",":
                notes.append(f"delimiter {self.layout.delimiter!r}")
            notes += [*self.layout.notes, *delimited.blank_rows_note(self.blank_rows)]
        notes += {column.note: None for column in self.columns.values() if column.note}
        return f"{self.source.name}: {', '.join(notes)} ({self.source.place})"


class Loader:
    def __init__(self, engine: Engine, defaults: ReadOptions) -> None:
        self.engine, self.defaults = engine, defaults
        self._texts = Texts(engine, defaults)
        self._loaded: dict[Source, Loaded] = {}
        self._stored: dict[Source, Collection[int]] = {}  # the columns that a text file's table has
        self._typed: dict[tuple[Source, tuple[int, ...]], Loaded] = {}
        self._raw_columns: dict[Request, list[RawColumn]] = {}
        self._read_at: dict[Source, object] = {}
        self._opened: dict[Source, _Opened] = {}
        self.tracks_changes = True  # whether more than one question may come, and the sources may change in between
        self.stamps: Stamps = {}  # the fingerprints of all sources read in this call

    @property
    def tables(self) -> set[str]:
        """The names of the tables that the loader keeps between runs."""
        return {loaded.table.name for loaded in self._loaded.values()}

    def start_call(self, sources: Collection[Source]) -> None:
        """Starts a call: evicts all other sources from the caches, and has these checked for changes again."""
        self.stamps, present = {}, set(sources)
        self._typed = {key: loaded for key, loaded in self._typed.items() if key[0] in present}
        self._opened = {source: opened for source, opened in self._opened.items() if source in present}
        for source in self._read_at.keys() - present:
            self._forget(source)
        self.engine.forget_frames(present)

    def _forget(self, source: Source) -> None:
        for kept in (self._read_at, self._loaded, self._stored):
            kept.pop(source, None)
        self._texts.forget(source)

    def stamp(self, source: Source, columns: tuple[int, ...] = ()) -> object:
        key = (source, columns if is_live(source) else ())
        if key not in self.stamps:
            with _reading(source):
                content = self.tracks_changes and (
                    checksum(source, columns, self.engine) if is_live(source) else list(map(file_stamp, source.files))
                )
            self.stamps[key] = (source.serial, content)
        return self.stamps[key]

    def graph(self, path: Path) -> Graph:
        from dyadsql.sources.graphs import Graph  # most runs have no use for it

        if (syntax := syntax_of(path)) in (Syntax.OWL_XML, Syntax.FUNCTIONAL):
            raise DataError(f"{path} has no triples to be the rows of a predicate", hint="give it without a name")
        return Graph(path, syntax, self.engine)

    def _open(self, source: Source) -> tuple[Node, list[TypedCell]]:
        if not isinstance(source, GraphFile | ParquetFiles):
            return open_typed(source, self.engine)
        stamp = self.stamp(source)
        if source not in self._opened or self._opened[source].stamp != stamp:
            typed: Source = source
            if isinstance(source, GraphFile):
                names = ("subject", "predicate", "object")
                typed = self.graph(source.path).whole().selection(source.name, names, reads_times=True)
            self._opened[source] = _Opened(stamp, typed, *open_typed(typed, self.engine))
        return self._opened[source].table, self._opened[source].cells

    def options(self, source: Source) -> ReadOptions:
        return source.options.over(self.defaults)

    def column_names(self, source: Source, arity: int | None = None) -> tuple[Sequence[str], bool]:
        """Returns the names of a source's columns, and whether they are real names rather than numbers."""
        if isinstance(source, TextSource):
            layout = self._layout(source, arity)
            return layout.columns, layout.named
        with _reading(source):
            return [cell.name for cell in self._open(source)[1]], True

    def load(self, requests: Sequence[Request]) -> list[Loaded]:
        self._raw_columns.clear()
        present = self.engine.objects()
        groups: dict[object, list[Request]] = {}
        for request in requests:
            source = request.source
            if not isinstance(source, TextSource):
                self._load_typed(request)
                continue
            self._layout(source, request.arity)
            known = self._loaded.get(source)
            if known and known.table.name in present and set(self._stored[source]).issuperset(request.columns):
                self._infer_missing_columns(known, request)
            else:
                request = request._replace(
                    columns=tuple(dict.fromkeys([*request.columns, *(known.columns if known else ())]))
                )
                groups.setdefault(self._batch_key(request), []).append(request)
        many = any(len(group) >= _FILES_WORTH_ONE_SCAN for group in groups.values())
        for group in groups.values():
            if not many or len(group) == 1 or not self._try_together(group):
                for request in group:
                    self._load_alone(request)
        found = (self._loaded.get(r.source) or self._typed[r.source, r.columns] for r in requests)
        return [self.surveyed(loaded, request.inspected) for loaded, request in zip(found, requests)]

    def ask(self, loaded: Loaded, aggregates: Sequence[Node]) -> Sequence[Any]:
        """Returns the values of aggregates over a source's rows. Plain cells are taken from an arbitrary row."""
        return self.answer(loaded, build.select(aggregates, loaded.table, where=loaded.where, limit=1))

    def answer(self, loaded: Loaded, query: Node) -> Sequence[Any]:
        """Returns the single row of a query that reads only this source, and caches it."""
        if (key := self.engine.dialect.text(query)) not in loaded.asked:
            loaded.asked[key] = self.engine.fetch(query)[0]
        return loaded.asked[key]

    def surveyed(self, loaded: Loaded, inspected: frozenset[int]) -> Loaded:
        for index in inspected:
            if not loaded.columns[index].is_surveyed:
                loaded.columns[index] = self._judge(loaded).surveyed(loaded.columns[index])
        return loaded

    def judged(self, loaded: Loaded, columns: Mapping[int, RawColumn]) -> Loaded:
        measures = [column.measures() for column in columns.values()]
        rows, *measured = self.ask(loaded, [build.count_rows(), *chain(*measures)])
        loaded = replace(loaded, rows=rows)
        judged = map(self._judge(loaded).judged, columns.values(), _split(measured, map(len, measures)))
        return replace(loaded, columns=dict(zip(columns, judged)))

    def _infer_missing_columns(self, loaded: Loaded, request: Request) -> None:
        if more := tuple(index for index in request.columns if index not in loaded.columns):
            with _reading(request.source):
                columns = dict(zip(more, self._describe(request._replace(columns=more))))
                loaded.columns.update(self.judged(loaded, columns).columns)

    def _batch_key(self, request: Request) -> object:
        """Returns a key that is equal for small files which one scan can read and one query can infer types for."""
        layout = self._texts.layouts[request[:2]]
        if not self.engine.scans_many_files or layout.is_copy or layout.path.stat().st_size >= _SMALL_FILE_BYTES:
            return request.source
        shape = (layout.width, layout.delimiter, layout.header, layout.compressed, layout.spaced)
        return (
            shape,
            request.columns,
            self.options(request.source),
            *(c.is_plainly_text for c in self._columns(request)),
        )

    def _layout(self, source: TextSource, arity: int | None) -> Layout:
        with _reading(source):
            if source not in self._texts.pipes and self._read_at.get(source, stamp := self.stamp(source)) != stamp:
                self._forget(source)
            self._read_at[source] = self.stamps.get((source, ()))
            return self._texts.layout(source, arity)

    def _columns(self, request: Request) -> list[RawColumn]:
        if request not in self._raw_columns:
            self._raw_columns[request] = self._describe(request)
        return self._raw_columns[request]

    def _describe(self, request: Request) -> list[RawColumn]:
        source, layout, options = request.source, self._texts.layouts[request[:2]], self.options(request.source)
        wanted = _column_types(source, options, layout.columns)
        return [
            text_column(_place(source, layout.columns, i), i, layout, options, wanted.get(i)) for i in request.columns
        ]

    def _try_together(self, requests: list[Request]) -> bool:
        try:
            self._load_text(requests)
        except StatementError:
            return False
        return True

    def _load_alone(self, request: Request) -> None:
        source, layout = request.source, self._texts.layouts[request[:2]]
        assert isinstance(source, TextSource)
        with _reading(source):
            if layout.is_copy:
                self._load_text([request])
            elif not self._try_together([request]):
                self._texts.mend(source, request.arity)
                self._load_text([request])

    def _load_text(self, requests: list[Request]) -> None:
        layouts = [self._texts.layouts[request[:2]] for request in requests]
        name = self.engine.names.fresh(f"{requests[0].source.name} file")
        file = [build.column(FILE_NUMBER)] if len(requests) > 1 else []
        width = len(layouts[0].columns)
        stored = range(max(1, width)) if self.tracks_changes and width <= _NARROW else requests[0].columns or (0,)
        picked = [*(build.column(f"c{index}") for index in stored), *file]
        columns = [self._columns(request) for request in requests]
        filled = build.call("count", build.call("coalesce", *picked[: len(picked) - len(file)], exp.Null()))
        measures = [build.count_rows(), filled, *(measure for column in columns[0] for measure in column.measures())]
        counts = [len(column.measures()) for column in columns[0]]

        def measure(where: list[Node]) -> dict[int, Sequence[Any]]:
            self.engine.store(name, build.select(picked, self.engine.scan_text(scan_of(layouts)), where=where))
            by_file = build.select([*(file or [build.number(0)]), *measures], build.table(name), group=file)
            return {row[0]: row[1:] for row in self.engine.fetch(by_file)}

        first = final = measure([])
        if any(first.get(number, [0])[0] < len(layout.sample) for number, layout in enumerate(layouts)):
            raise StatementError("the engine found fewer rows than there are")
        if any(row[1] < row[0] for row in first.values()) and not layouts[0].marked:
            # Only now is it worth looking at every column, to tell blank rows from rows with unknown values.
            final = measure([some_cell_filled(layouts[0])])
        for number, (request, layout) in enumerate(zip(requests, layouts)):
            rows, _, *measured = final.get(number) or [0] * len(measures)
            blank = first[number][0] - rows if number in first else 0
            loaded = Loaded(request.source, build.table(name), rows, {}, layout, number if file else None, blank)
            loaded = replace(loaded, stamp=(name, number) if file else self.stamp(request.source))
            self._stored[request.source] = stored
            self._loaded[request.source] = self._infer(loaded, request, columns[number], _split(measured, counts))

    def _load_typed(self, request: Request) -> None:
        key = (request.source, request.columns)
        stamp = self.stamp(*key)
        if key not in self._typed or self._typed[key].stamp != stamp:
            with _reading(request.source):
                self._typed[key] = replace(self._open_typed(request), stamp=stamp)

    def _open_typed(self, request: Request) -> Loaded:
        source, options = request.source, self.options(request.source)
        table, cells = self._open(source)
        names = [cell.name for cell in cells]
        wanted = _column_types(source, options, names)
        columns = []
        for index in request.columns:
            place, (_, cell, sql_type, holds, label) = _place(source, names, index), cells[index]
            if isinstance(source, Frame) and (error := source.unreadable.get(index)):
                raise DataError(f"{place}: {error.message}", hint=error.hint)
            column = typed_column(place, cell, sql_type, holds, options, wanted.get(index))
            columns.append(replace(column, label=label) if label else column)
        return self.judged(Loaded(source, table, 0, {}), dict(zip(request.columns, columns)))

    def _judge(self, loaded: Loaded) -> Judge:
        return Judge(partial(self.ask, loaded), self.options(loaded.source), loaded.layout, loaded.rows)

    def _infer(self, loaded: Loaded, request: Request, columns: list[RawColumn], measured: list[list[Any]]) -> Loaded:
        return replace(loaded, columns=dict(zip(request.columns, map(self._judge(loaded).judged, columns, measured))))


def _split(values: Iterable[Any], counts: Iterable[int]) -> list[list[Any]]:
    rest = iter(values)
    return [list(islice(rest, count)) for count in counts]


def _place(source: Source, names: Sequence[str], index: int) -> str:
    return f"{source.place}, column {names[index]}"


def _column_types(source: Source, options: ReadOptions, names: Sequence[str]) -> dict[int, str]:
    for column, _ in source.options.types or ():
        if not find_column(column, names):
            raise DataError(
                f"{source.place} has no column `{column}` to give a type", hint=f"it has {', '.join(names)}"
            )
    return options.column_types(names)


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except StatementError as error:
        raise DataError(f"cannot read {source.place}: {error}") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ExecutionError(f"the disk is full: cannot make a working copy of {source.place}") from None
        raise DataError(f"cannot read {source.place}: {error.strerror}") from None
