"""DuckDB. All that a run makes is temporary, and a user's connection gets its settings back."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import duckdb

from dyadsql.engines.base import Engine, Format, StatementError
from dyadsql.engines.duckdb_sources import TypedSources
from dyadsql.errors import Error, ExecutionError, InputError
from dyadsql.sources import Layout, Source
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB

_SWITCHED_OFF = (
    "autoinstall_known_extensions",
    "autoload_known_extensions",
    "enable_progress_bar",
    "preserve_insertion_order",
    "python_enable_replacements",
)


class DuckDBEngine(Engine):
    dialect = DUCKDB
    scans_many_files = True

    def __init__(
        self, own: duckdb.DuckDBPyConnection | None, memory: str | None, threads: int | None, work_dir: Path | None
    ) -> None:
        """`own` is the user's connection, if there is one."""
        super().__init__("" if own is None else f"dyadsql_{uuid.uuid4().hex[:8]}_", work_dir)
        self._borrowed = own is not None
        self._connection = own or duckdb.connect()
        self._objects: dict[str, str] = {}
        self._restore: dict[str, str] = {}
        self.sources = TypedSources(self._connection, self.fetch, self.names)
        settings: dict[str, object] = {"memory_limit": memory, "threads": threads}
        try:
            if not self._borrowed:
                settings |= {**dict.fromkeys(_SWITCHED_OFF, False), "temp_directory": self.folder / "spill"}
            elif self._setting("default_collation"):
                settings["default_collation"] = ""
            for name, value in settings.items():
                if value is not None:
                    self._configure(name, str(value))
        except BaseException:
            self.close()
            raise

    def _configure(self, name: str, value: str) -> None:
        before = self._setting(name) if self._borrowed else ""
        try:
            self.fetch(sql.assign(name, value))
        except (StatementError, ExecutionError) as error:
            raise InputError(f"cannot set {name.replace('_', ' ')} to {value}: {error}") from None
        self._restore[name] = before

    def _setting(self, name: str) -> str:
        return str(self.fetch(build.select([build.call("current_setting", build.string(name))]))[0][0])

    def _parse(self, statement: Node) -> duckdb.Statement:
        with _translating_errors():
            return self._connection.extract_statements(DUCKDB.text(statement))[0]

    def _run(self, statement: str | duckdb.Statement) -> list[tuple[Any, ...]]:
        with _translating_errors():
            return self._perform(lambda: self._connection.execute(statement).fetchall())

    def fetch(self, query: Node) -> list[tuple[Any, ...]]:
        return self._run(DUCKDB.text(query))

    def storing(self, name: str, query: Node) -> Callable[[], int]:
        statement = self._parse(sql.create("TABLE", name, query))

        def run() -> int:
            self._claim(name, "TABLE")
            return int(self._run(statement)[0][0])

        return run

    def appending(self, name: str, other: str) -> Callable[[], object]:
        statement = self._parse(sql.insert(name, build.everything(build.table(other))))
        return lambda: self._run(statement)

    def view(self, name: str, query: Node) -> None:
        self._claim(name, "VIEW")
        self.fetch(sql.create("VIEW", name, query))

    def _claim(self, name: str, kind: str) -> None:
        if self._objects.get(name, kind) != kind:
            self.drop(name)
        self._objects[name] = kind

    def drop(self, name: str) -> None:
        if kind := self._objects.pop(name, None):
            with suppress(duckdb.Error):
                self._connection.execute(f"DROP {kind} IF EXISTS {DUCKDB.text(build.name(name))}")

    def objects(self) -> set[str]:
        return set(self._objects)

    def reads_in_place(self, layout: Layout) -> bool:
        """A failed attempt would abort the user's open transaction."""
        transaction = build.select([build.call("txid_current")])
        in_transaction = self._borrowed and self.fetch(transaction) == self.fetch(transaction)
        return not in_transaction and sql.can_name(layout.path)

    def scan_text(self, layouts: Sequence[Layout]) -> Node:
        return sql.read_csv(layouts)

    def open(self, source: Source) -> tuple[Node, list[tuple[str, str]]]:
        return self.sources.open(source)

    def user_tables(self, database: Path | None = None) -> list[str]:
        if database is None and not self._borrowed:
            return []
        names = (row[0] for row in self.fetch(sql.table_names(self.sources.attach(database) if database else None)))
        return sorted(name for name in names if not re.match("dyadsql_[0-9a-f]{8}_", name))

    def write(self, query: Node, path: Path, format: Format) -> None:
        self.fetch(sql.copy_to(query, path, format))

    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any:
        if kind == "spark":
            raise InputError("only a connection to Spark gives a Spark DataFrame")

        def convert() -> Any:
            result = self._connection.execute(DUCKDB.text(query))
            return result.df() if kind == "pandas" else result.to_arrow_table()

        with _translating_errors():
            return self._perform(convert)

    def _interrupt(self) -> None:
        self._connection.interrupt()

    def close(self) -> None:
        with suppress(duckdb.Error, StatementError, Error):  # the user may have closed it already
            self._leave_as_found() if self._borrowed else self._connection.close()
        super().close()

    def _leave_as_found(self) -> None:
        for name in reversed(list(self._objects)):
            self.drop(name)
        self.sources.release()
        for name, before in self._restore.items():
            self._run(f"RESET {name}")  # a size reads back rounded, so the default is tried first
            if self._setting(name) != before:
                self.fetch(sql.assign(name, before))


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except duckdb.ConnectionException:
        raise InputError("the connection is closed") from None
    except duckdb.Error as error:
        cause = re.sub(r"^[\w ]+ Error: ", "", str(error).strip().split("\n")[0])
        if isinstance(error, duckdb.OutOfMemoryException):
            raise ExecutionError(f"out of memory: {cause}", hint="raise --memory-limit, or lower --threads") from None
        if re.search("No space left|File too large|quota exceeded|Could not write", str(error)):
            raise ExecutionError(f"the disk is full: {cause}") from None
        raise StatementError(cause) from None
