"""Scans Parquet files in place: one file, or the parts and partitions of one table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from sqlglot import exp

from dyadsql.encodings import plain_name
from dyadsql.engines.base import Field
from dyadsql.errors import DataError
from dyadsql.sources.options import loose
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request, Scan, TypedCell, TypedSource
from dyadsql.sql import build
from dyadsql.sql.duckdb import FILE_PATH
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.kind import kind_of
from dyadsql.values.numbers import EXACT_DIGITS

_NO_PARTITION = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")


@dataclass(frozen=True, eq=False)
class ParquetFiles(TypedSource):
    paths: tuple[Path, ...]
    root: Path | None = None  # the folder below which names such as `year=2026` are columns

    @property
    def files(self) -> tuple[Path, ...]:
        return self.paths

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header([cell.name for cell in reading.once(Scan, lambda: self._open(reading)).cells])

    def scan(self, reading: Reading, request: Request) -> Scan:
        return reading.once(Scan, lambda: self._open(reading))

    def _open(self, reading: Reading) -> Scan:
        paths = tuple(path if plain_name(path) == path else reading.plain_file(path, self.place) for path in self.paths)
        parts = reading.engine.parquet_fields(paths)
        _refuse_lossy_parts(self, parts)
        own = {field.name.casefold() for part in parts for field in part}
        folders = [partitions(path.parent.relative_to(self.root).parts) for path in self.paths] if self.root else []
        keys = [key for key in {key: None for found in folders for key in found} if key.casefold() not in own]
        table, fields = reading.engine.open_parquet(paths, with_path=bool(keys))
        too_wide = {field.name.casefold() for part in parts for field in part if field.digits > EXACT_DIGITS}
        problem = f"its decimals have over {EXACT_DIGITS} digits, which would be rounded; store them as text"
        cells = cells_of(fields, [field.name for field in parts[0]])
        cells = [cell._replace(problem=problem) if cell.name.casefold() in too_wide else cell for cell in cells]
        names = list(map(reading.engine.name_of_file, paths)) if keys else []
        cells += [_partition(key, names, [found.get(key) for found in folders]) for key in keys]
        return Scan(table, cells, table if paths == self.paths else None)


def cells_of(fields: Sequence[Field], names: Sequence[str] = ()) -> list[TypedCell]:
    """Returns the fields as cells. The source's `names` win, since engines rename columns that differ only in case."""
    names = names if len(names) == len(fields) else [field.name for field in fields]
    return [TypedCell(name, build.column(f"c{n}"), field.type) for n, (name, field) in enumerate(zip(names, fields))]


def partitions(folders: Sequence[str]) -> dict[str, str]:
    """Returns the values that the names of a file's folders give, as `year=2026` does."""
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {unquote(key): unquote(value) for key, value in pairs if value not in _NO_PARTITION}


def _partition(key: str, paths: Sequence[str], values: Sequence[str | None]) -> TypedCell:
    texts = [build.cast(exp.Null(), "TEXT") if value is None else build.string(value) for value in values]
    files = exp.Array(expressions=list(map(build.string, paths)))
    cell = fill("list_extract(:a, list_position(:b, :c))", exp.Array(expressions=texts), files, build.column(FILE_PATH))
    return TypedCell(key, cell, "VARCHAR", held_by_partition(values))


def held_by_partition(values: Sequence[str | None]) -> Holds:
    sorts = {kind_of(value).sort for value in values if value is not None}
    return Holds.DATES if sorts == {Sort.DATE} else Holds.TIMES if sorts == {Sort.TIMESTAMP} else Holds.ANYTHING


def _refuse_lossy_parts(source: ParquetFiles, parts: Sequence[Sequence[Field]]) -> None:
    """Raises if a scan would lose data: engines cast its files to a common type."""
    seen: dict[str, tuple[int, Field]] = {}
    hint = f"give each kind of file apart, as in -d {source.name}=A -d {source.name}=B"
    for number, part in enumerate(parts):
        names = [loose(field.name) for field in part]
        for name, field in zip(names, part):
            place = f"{source.place}, column {field.name}"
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
