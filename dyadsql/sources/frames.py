"""Wraps the data frames, tables and streams of other libraries as sources."""

from __future__ import annotations

from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources.conversion import cell_of, held_by
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Frame, Holds

LIBRARIES = {"pandas", "polars", "pyarrow", "duckdb", "_duckdb", "pyspark"}


def frame_source(name: str, data: Any, libraries: set[str], options: ReadOptions) -> Frame:
    place = f"the frame `{name}`"
    if "pandas" in libraries:
        return _from_pandas(name, place, data.to_frame() if data.ndim == 1 else data, options)
    if "pyarrow" in libraries and hasattr(data, "read_all"):  # a stream can be read only once
        data = data.read_all()
    if "polars" in libraries and hasattr(data, "collect_schema"):
        names = data.collect_schema().names()
    else:
        names = getattr(data, "column_names", ())
    if "polars" in libraries:
        data = data.clone()
    is_lazy = type(data).__name__ not in ("Table", "RecordBatch", "DataFrame") or "pyspark" in libraries
    return Frame(name, place, data, tuple(names), options=options, is_lazy=is_lazy)


def _from_pandas(name: str, place: str, frame: Any, options: ReadOptions) -> Frame:
    """Wraps a pandas frame. Object columns become text, since DuckDB would guess their type from a sample."""
    import pandas
    from pandas.api.types import infer_dtype

    frame = frame.copy(deep=int(pandas.__version__.split(".")[0]) < 3)  # later ones copy on writing
    holds: dict[int, Holds] = {}
    unreadable: dict[int, DataError] = {}
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind != "O" or "string" in str(dtype) or str(dtype) == "str" or "arrow" in str(dtype):
            continue
        column = frame.iloc[:, index].astype(object)
        if infer_dtype(column) != "string":
            try:
                cells = list(map(cell_of, column))
            except DataError as error:
                unreadable[index], cells = error, [(None, None)] * len(column)
            holds[index] = held_by({held for _, held in cells})
            column = pandas.Series([text for text, _ in cells], column.index, object)
        frame.isetitem(index, column.astype("string"))
    return Frame(name, place, frame, tuple(map(str, frame.columns)), holds, unreadable, options=options)
