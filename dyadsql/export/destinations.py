"""Tells what kind of place the answers go to, and sends them there without replacing anything that the run reads."""

from __future__ import annotations

import enum
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dyadsql.engines.base import Engine, Format
from dyadsql.errors import InputError
from dyadsql.execution.answers import Answer
from dyadsql.export.database import write_database
from dyadsql.export.files import write_files
from dyadsql.export.table_names import Tables
from dyadsql.places import urls
from dyadsql.sources import Source, formats


class Database(enum.Enum):
    DUCKDB = enum.auto()
    POSTGRES = enum.auto()
    SQLITE = enum.auto()


def database_at(location: str, has_format: bool = False) -> Database | None:
    """Returns the kind of database that a location is, or None if it is for files.

    A name that ends in `.db` is told by the file's first bytes. A new one is SQLite, unless a file format was chosen.
    """
    if urls.is_postgres(location):
        return Database.POSTGRES
    path = Path(urls.split_table(location)[0])
    if (suffix := path.suffix.lower()) not in (".duckdb", ".sqlite", ".sqlite3", ".db") or path.is_dir():
        return None
    if urls.scheme_of(location):
        raise InputError(f"cannot write {urls.shown(location)}: a database file must be on a local disk")
    if suffix == ".db" and path.is_file() and path.stat().st_size:
        kinds = {formats.Format.DUCKDB: Database.DUCKDB, formats.Format.SQLITE: Database.SQLITE}
        return kinds.get(formats.format_of(path, location))
    return Database.DUCKDB if suffix == ".duckdb" else None if has_format and not path.exists() else Database.SQLITE


@dataclass(frozen=True)
class Writer:
    """Writes answers, all of them or none."""

    engine: Engine
    inputs: Sequence[Source]  # which must not be written over
    verify: Callable[[], None] = lambda: None  # is called before anything is put in place, and may raise

    def _addresses(self) -> set[Hashable]:
        return {address for source in self.inputs for address in source.addresses()}

    def tables(self, answers: Sequence[Answer], location: str, kind: Database, replace: bool) -> list[str]:
        """Writes each answer as a table, and returns the tables' names. DuckDB's are replaced without being asked."""
        database, name = urls.split_table(location)
        if name and answers[1:]:
            raise InputError(
                f"{urls.shown(location)} is one table, but there are several answers", hint="pick one with -q"
            )
        tables = Tables({name or str(own.query.label): own for own in answers}, self._addresses(), replace)
        if kind == Database.DUCKDB:
            return write_database(tables, Path(database), self.verify)
        from dyadsql.export.remote import write_tables  # most runs have no use for it

        return write_tables(tables, database, self.engine, self.verify)

    def files(self, answers: Mapping[str, Answer], format: Format) -> None:
        """Writes each answer to its path or URL. All are in one folder."""
        self._refuse_overwriting(answers)
        if any(map(urls.scheme_of, answers)):
            from dyadsql.export.remote import upload_files

            upload_files(answers, format, self.engine, self.verify)
        else:
            write_files({Path(path): answer for path, answer in answers.items()}, format, self.verify)

    def exists(self, location: str) -> bool:
        if not urls.scheme_of(location):
            return os.path.exists(location)
        files = self.engine.visits.file_system(location)
        return self.engine.visits.requests(location, "write to").make(lambda: files.exists(location))

    def _refuse_overwriting(self, locations: Iterable[str]) -> None:
        targets = {own if urls.scheme_of(own) else os.path.realpath(own): own for own in locations}
        for address in (own for own in self._addresses() if isinstance(own, str)):
            for target, location in targets.items():
                # Parquet from Spark is a folder of files, and so is a Delta table.
                if f"{address}/".startswith(f"{target}/") or target.startswith(f"{address}/"):
                    hint = "choose another --out, or another label"
                    raise InputError(f"{urls.shown(location)} is an input, and the answers would replace it", hint=hint)
