"""Wraps the data frames, tables and queries of other libraries as sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError, need
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request, Scan, Source, TypedSource
from dyadsql.sources.tables.arrow import FINER_DURATIONS, Reader, for_the_engine
from dyadsql.sources.tables.parquet import cells_of
from dyadsql.sources.tables.snapshots import LiveTable
from dyadsql.sources.text.cells import cell_of, held_by

LIBRARIES = {"pandas", "polars", "pyarrow", "duckdb", "_duckdb", "pyspark"}


@dataclass(frozen=True, eq=False)
class Frame(TypedSource):
    """A private copy of a pandas frame or an Arrow table, which therefore never changes."""

    frame: Any
    names: tuple[str, ...]
    readers: Mapping[int, Reader] = field(default_factory=dict)  # of the columns that were converted

    is_python_object = True

    def version(self, last: Reading) -> object:
        if last.stored and last.engine.is_borrowed:  # a rollback of the user's may have unregistered it
            last.engine.open_frame(self, self.name, self.frame)
        return None

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(self.names)

    def scan(self, reading: Reading, request: Request) -> Scan:
        table, fields = reading.engine.open_frame(self, self.name, self.frame)
        readers = (self.readers.get(index, Reader()) for index in range(len(fields)))
        return Scan.in_place(table, list(map(Reader.cell, readers, self.names, range(len(fields)), fields)))


@dataclass(frozen=True, eq=False)
class LazyFrame(LiveTable):
    """A query of another library's, whose rows can change."""

    frame: Any
    names: tuple[str, ...] = ()  # of its columns, where its library tells

    is_python_object = True

    def open(self, engine: Engine) -> Scan:
        table, fields = engine.open_frame(self, self.name, self.frame)
        return Scan.in_place(table, cells_of(fields, self.names))


def frame_source(name: str, data: Any, libraries: set[str], options: ReadOptions) -> Source:
    place, kind = f"the frame `{name}`", type(data).__name__
    if "pandas" in libraries:
        return Frame(name, place, *_from_pandas(data.to_frame() if data.ndim == 1 else data), options=options)
    if "polars" in libraries and kind in ("DataFrame", "Series"):
        return Frame(name, place, *_from_polars(data.to_frame() if kind == "Series" else data, place), options=options)
    if "pyarrow" in libraries and (kind in ("Table", "RecordBatch") or hasattr(data, "read_all")):
        return Frame(name, place, *_from_arrow(data.read_all() if hasattr(data, "read_all") else data), options=options)
    names = data.collect_schema().names() if "polars" in libraries and hasattr(data, "collect_schema") else ()
    return LazyFrame(name, place, data, tuple(names), options=options)


def _from_arrow(table: Any) -> tuple[Any, tuple[str, ...], dict[int, Reader]]:
    import pyarrow

    columns, readers = [], {}
    for index, column in enumerate(table.columns):
        column, readers[index] = for_the_engine(column)
        chunks = getattr(column, "chunks", [column])
        # Any column but one of text may lie over a NumPy array, which its owner can write to.
        is_text = pyarrow.types.is_string(column.type) or pyarrow.types.is_large_string(column.type)
        columns.append(
            pyarrow.chunked_array(chunks if is_text else [pyarrow.concat_arrays([c]) for c in chunks], column.type)
        )
    return pyarrow.table(columns, names=table.column_names), tuple(table.column_names), readers


def _from_polars(frame: Any, place: str) -> tuple[Any, tuple[str, ...], dict[int, Reader]]:
    need("pyarrow", "arrow", f"reading {place}")
    import polars

    own: dict[int, Reader] = {}
    for index, (name, dtype) in enumerate(frame.schema.items()):
        if str(dtype) in ("Int128", "UInt128"):  # Arrow has no such type
            frame, own[index] = frame.with_columns(frame[name].cast(polars.String)), Reader(Holds.NUMBERS)
        elif "Object" in str(dtype) or "Int128" in str(dtype):
            frame = frame.with_columns(polars.lit(None, polars.Int64).alias(name))
            own[index] = Reader(problem=f"its type, {dtype}, cannot be read exactly")
    table, names, readers = _from_arrow(frame.to_arrow())
    return table, names, readers | own


def _from_pandas(frame: Any) -> tuple[Any, tuple[str, ...], dict[int, Reader]]:
    """Copies a pandas frame. Object columns become text, since DuckDB would guess their type from a sample."""
    import pandas

    frame, readers = frame.copy(deep=True), {}
    for index, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, index]
        if isinstance(dtype, pandas.ArrowDtype):
            converted, readers[index] = for_the_engine(column.array.__arrow_array__())
            column = pandas.Series(pandas.arrays.ArrowExtensionArray(converted), column.index)
        elif dtype.kind == "m":  # DuckDB would make months of its days
            microsecond = pandas.Timedelta(1, "us")
            is_exact = (column.dropna() % microsecond == pandas.Timedelta(0)).all()
            readers[index] = Reader(Holds.DURATIONS) if is_exact else Reader(problem=FINER_DURATIONS)
            column = (column.fillna(pandas.Timedelta(0)) // microsecond).astype("Int64").mask(column.isna())
        elif str(dtype) == "float16":
            column = column.astype(str).astype(float)
        elif isinstance(dtype, pandas.SparseDtype) or (
            dtype.kind in "Oc" and not isinstance(dtype, pandas.StringDtype)
        ):
            column, readers[index] = _as_text(column.astype(object))
        else:
            continue
        frame.isetitem(index, column)
    return frame, tuple(map(str, frame.columns)), readers


def _as_text(column: Any) -> tuple[Any, Reader]:
    import pandas

    if pandas.api.types.infer_dtype(column) == "string":
        return column.astype("string"), Reader()
    try:
        cells = list(map(cell_of, column))
        reader = Reader(held_by({held for _, held in cells}))
    except DataError as error:
        cells, reader = [(None, None)] * len(column), Reader(problem=f"{error.message}; {error.hint}")
    return pandas.Series([text for text, _ in cells], column.index, object).astype("string"), reader
