"""Reads the tables of a DuckDB database file, and those of the user's own connection or Spark session."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dyadsql.engines.base import Engine, TableName
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Request, Scan, Source, TypedSource, Unreadable
from dyadsql.sources.tables.parquet import cells_of
from dyadsql.sources.tables.snapshots import LiveTable
from dyadsql.sources.versions import file_stamp


@dataclass(frozen=True, eq=False)
class DatabaseTable(TypedSource):
    """A table of a DuckDB database file, which is open, and so locked against writers, only during a call."""

    table: TableName
    database: Path

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.database,)

    @property
    def identity(self) -> Hashable:
        return self.name, self.database, self.table[:2]

    def addresses(self) -> set[Hashable]:
        return _addresses(self.database, self.table)

    def version(self, last: Reading) -> object:
        log = self.database.with_name(f"{self.database.name}.wal")
        stamps = [file_stamp(self.database, by_content=False), log.exists() and file_stamp(log)]
        last.engine.open_database(self.database)  # so that what was loaded in an earlier call can be read in this one
        return stamps

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header([cell.name for cell in self._open(reading).cells])

    def scan(self, reading: Reading, request: Request) -> Scan:
        return self._open(reading)

    def _open(self, reading: Reading) -> Scan:
        table, fields = reading.once(Scan, lambda: reading.engine.open_table(self.table, self.database))
        return Scan.in_place(table, cells_of(fields))


@dataclass(frozen=True, eq=False)
class OwnTable(LiveTable):
    """A table or a view that the engine finds by its name: in the user's own connection, or in a database file."""

    table: TableName
    database: Path | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.database,) if self.database else ()

    @property
    def identity(self) -> Hashable:
        return self.name, self.database, self.table[:2]

    def addresses(self) -> set[Hashable]:
        return _addresses(self.database, self.table)

    def open(self, engine: Engine) -> Scan:
        table, fields = engine.open_table(self.table, self.database)
        return Scan.in_place(table, cells_of(fields))


def tables_of_file(database: Path, place: str, engine: Engine) -> Iterator[Source]:
    """Yields a source for each table. If schemas share a table name, those outside `main` are named SCHEMA_TABLE."""
    tables = engine.user_tables(database)
    names = [table.name for table in tables]
    for table in tables:
        name = table.name if table.schema == "main" or names.count(table.name) == 1 else f"{table.schema}_{table.name}"
        kind = OwnTable if table.is_view else DatabaseTable  # a view may read other files, which have no stamp here
        yield kind(name, f"{place}:{name}", table, database)


def own_tables(tables: Sequence[TableName]) -> dict[Hashable, Source]:
    """Returns a source for each of the user's own tables. One that is out of sight is named SCHEMA_TABLE."""
    found: dict[Hashable, Source] = {
        table.name: OwnTable(table.name, f"the table {table.name}", TableName(table.name))
        for table in tables
        if table.is_in_sight
    }
    hidden: dict[str, list[TableName]] = {}
    for table in tables:
        if not table.is_in_sight:
            hidden.setdefault(f"{table.catalog if table.schema == 'main' else table.schema}_{table.name}", []).append(
                table
            )
    for name, namesakes in hidden.items():
        places = [".".join(filter(None, (t.catalog, t.schema, t.name))) for t in namesakes]
        if namesakes[1:]:
            problem, hint = f"`{name}` could be {' or '.join(places)}", "register one of them as a relation"
            found[tuple(namesakes)] = Unreadable(name, places[0], problem, hint, is_fallback=True)
        else:
            found[namesakes[0]] = OwnTable(name, f"the table {places[0]}", namesakes[0], is_fallback=True)
    return found


def _addresses(database: Path | None, table: TableName) -> set[Hashable]:
    return {(os.path.realpath(database), table.schema, table.name)} if database else set()
