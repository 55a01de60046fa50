"""Opens the sources that have types of their own: Parquet files, tables and frames."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from sqlglot import exp

from dyadsql.engines.base import Engine, Field
from dyadsql.errors import DataError
from dyadsql.sources.options import loose
from dyadsql.sources.source import Frame, Holds, ParquetFiles, Selection, Source, StoredTable, TypedCell
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import FILE_PATH
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.kind import kind_of
from dyadsql.values.numbers import EXACT_DIGITS

_NO_PARTITION = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")


def open_typed(source: Source, engine: Engine) -> tuple[Node, list[TypedCell]]:
    """Opens a typed source, and returns its table and its columns."""
    if isinstance(source, Selection):
        return source.table(), list(source.cells)
    if isinstance(source, ParquetFiles):
        return _open_parquet(source, engine)
    if isinstance(source, StoredTable):
        table, fields = engine.open_table(source.table, source.database, source.schema)
        return table, _cells(fields)
    assert isinstance(source, Frame)
    table, fields = engine.open_frame(source, source.name, source.frame)
    cells = _cells(fields, source.names)
    return table, [cell._replace(holds=source.holds.get(index, Holds.TEXTS)) for index, cell in enumerate(cells)]


def _cells(fields: Sequence[Field], names: Sequence[str] = ()) -> list[TypedCell]:
    """Returns the fields as cells. The source's `names` win, since engines rename columns that differ only in case."""
    names = names if len(names) == len(fields) else [field.name for field in fields]
    return [TypedCell(name, build.column(f"c{n}"), field.type) for n, (name, field) in enumerate(zip(names, fields))]


def _open_parquet(source: ParquetFiles, engine: Engine) -> tuple[Node, list[TypedCell]]:
    parts = engine.parquet_fields(source.paths)
    _refuse_lossy_parts(source, parts)
    own = {field.name.casefold() for part in parts for field in part}
    folders = [_partitions(path, source.root) for path in source.paths] if source.root else []
    keys = [key for key in {key: None for found in folders for key in found} if key.casefold() not in own]
    table, fields = engine.open_parquet(source.paths, with_path=bool(keys))
    cells = _cells(fields, [field.name for field in parts[0]])
    return table, [*cells, *(_partition(key, source.paths, [found.get(key) for found in folders]) for key in keys)]


def _partitions(path: Path, root: Path) -> dict[str, str]:
    pairs = (folder.split("=", 1) for folder in path.parent.relative_to(root).parts if "=" in folder)
    return {unquote(key): unquote(value) for key, value in pairs if value not in _NO_PARTITION}


def _partition(key: str, paths: Sequence[Path], values: Sequence[str | None]) -> TypedCell:
    texts = [build.cast(exp.Null(), "TEXT") if value is None else build.string(value) for value in values]
    files = exp.Array(expressions=[build.string(str(path.absolute())) for path in paths])
    cell = fill("list_extract(:a, list_position(:b, :c))", exp.Array(expressions=texts), files, build.column(FILE_PATH))
    sorts = {kind_of(value).sort for value in values if value is not None}
    holds = Holds.DATES if sorts == {Sort.DATE} else Holds.TIMES if sorts == {Sort.TIMESTAMP} else Holds.ANYTHING
    return TypedCell(key, cell, "VARCHAR", holds)


def _refuse_lossy_parts(source: ParquetFiles, parts: Sequence[Sequence[Field]]) -> None:
    """Raises if a scan would lose data: engines cast its files to a common type, and very wide decimals to floats."""
    seen: dict[str, tuple[int, Field]] = {}
    hint = f"give each kind of file apart, as in -d {source.name}=A -d {source.name}=B"
    for number, part in enumerate(parts):
        names = [loose(field.name) for field in part]
        for name, field in zip(names, part):
            place = f"{source.place}, column {field.name}"
            if field.digits > EXACT_DIGITS:
                raise DataError(f"{place}: its decimals have over {EXACT_DIGITS} digits", hint="store them as text")
            if field.type == '"NULL"':
                continue
            first, other = seen.setdefault(name if names.count(name) == 1 else field.name, (number, field))
            if first != number and other.name.casefold() != field.name.casefold():
                raise DataError(f"{place}: another file calls it `{other.name}`", hint=hint)
            if first != number and _widened(other.type) != _widened(field.type):
                types = ", ".join(sorted((other.type, field.type)))
                raise DataError(f"{place}: the files differ in type ({types})", hint=hint)


def _widened(sql_type: str) -> str:
    return re.sub("^(TINYINT|SMALLINT|INTEGER)$", "BIGINT", sql_type)
