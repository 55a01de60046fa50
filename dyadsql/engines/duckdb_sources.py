"""Opens typed sources on a DuckDB connection: Parquet files, tables and frames."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
from sqlglot import exp

from dyadsql.engines.base import StatementError
from dyadsql.errors import DataError
from dyadsql.sources import Frame, ParquetFiles, Source, StoredTable
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Names
from dyadsql.values.types import DECIMAL_DIGITS


class TypedSources:
    def __init__(
        self, connection: duckdb.DuckDBPyConnection, fetch: Callable[[Node], list[tuple[Any, ...]]], names: Names
    ) -> None:
        self._connection, self._fetch, self._names = connection, fetch, names
        self._frames: dict[Source, str] = {}
        self.attached: dict[Path, str] = {}

    def open(self, source: Source) -> tuple[Node, list[tuple[str, str]]]:
        table = self._table(source)
        schema = [(str(row[0]), str(row[1])) for row in self._fetch(exp.Describe(this=build.everything(table)))]
        names = [f"c{index}" for index in range(len(schema))]
        table.set("alias", build.table_alias("source", names))
        if isinstance(source, ParquetFiles):
            self._refuse_lossy_types(source)
            return table, schema
        cells = [_exact(build.column(name), kind) for name, (_, kind) in zip(names, schema)]
        return build.subquery(build.select(map(build.aliased, cells, names), table), "source"), schema

    def attach(self, path: Path) -> str:
        if path not in self.attached:
            alias = self._names.fresh(f"{path.stem} db")
            try:
                self._fetch(sql.attach(path, alias))
            except StatementError as error:
                raise DataError(f"cannot open the database {path}: {error}") from None
            self.attached[path] = alias
        return self.attached[path]

    def release(self) -> None:
        while self._frames:
            self._connection.unregister(self._frames.popitem()[1])
        while self.attached:
            self._fetch(exp.Detach(this=build.name(self.attached.popitem()[1])))

    def _table(self, source: Source) -> Node:
        if isinstance(source, ParquetFiles):
            return sql.read_parquet(source)
        if isinstance(source, StoredTable):
            database = build.name(self.attach(source.database)) if source.database else None
            return exp.Table(this=build.name(source.table), db=database)
        assert isinstance(source, Frame)
        if source not in self._frames:
            self._frames[source] = self._register(source)
        return build.table(self._frames[source])

    def _register(self, source: Frame) -> str:
        name, frame = self._names.fresh(f"{source.name} frame"), source.frame
        if type(frame).__name__ == "RecordBatchReader":  # it can be read only once
            frame = frame.read_all()
        try:
            try:
                self._connection.register(name, frame)
            except duckdb.InvalidInputException:
                if not isinstance(frame, duckdb.DuckDBPyRelation):
                    raise
                self._connection.register(name, frame.to_arrow_table())  # it belongs to another connection
        except (duckdb.Error, ImportError) as error:
            raise DataError(f"cannot read {source.place}: {str(error).splitlines()[0]}") from None
        return name

    def _refuse_lossy_types(self, source: ParquetFiles) -> None:
        """DuckDB casts the files of one scan to a common type, and a very wide decimal to a double."""
        types: dict[str, set[str]] = {}
        for name, kind, precision in self._fetch(sql.parquet_types(source)):
            place = f"{source.place}, column {name}"
            if (precision or 0) > DECIMAL_DIGITS:
                raise DataError(f"{place}: its decimals have over {DECIMAL_DIGITS} digits", hint="store them as text")
            if kind not in (None, '"NULL"') and len(source.paths) > 1:
                types.setdefault(name, set()).add(re.sub("^(TINYINT|SMALLINT|INTEGER)$", "BIGINT", kind))
                if len(types[name]) > 1:
                    hint = f"give each kind of file apart, as in -d {source.name}=A -d {source.name}=B"
                    raise DataError(f"{place}: the files differ in type ({', '.join(sorted(types[name]))})", hint=hint)


def _exact(cell: Node, sql_type: str) -> Node:
    """A column's own collation could make two different texts equal."""
    return exp.Collate(this=cell, expression=build.name("binary")) if sql_type == "VARCHAR" else cell
