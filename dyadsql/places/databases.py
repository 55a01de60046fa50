"""Holds one transaction in PostgreSQL or SQLite, through ADBC, which moves rows as Arrow batches."""

from __future__ import annotations

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sqlglot import exp

from dyadsql.errors import need
from dyadsql.limits import Deadline
from dyadsql.places.requests import Requests
from dyadsql.places.urls import shown

T = TypeVar("T")
_BATCH_ROWS = 122_880
_CLOSING_SECONDS = 0.5
_POSTGRES_DEFAULTS = {
    "connect_timeout": "20",
    "keepalives_idle": "30",
    "keepalives_count": "3",
    "client_encoding": "UTF8",
}
_POSTGRES_TABLES = """
    SELECT relname::text, nspname::text, pg_table_is_visible(c.oid),
        relkind IN ('v', 'f', 'p') OR relrowsecurity OR relhassubclass,
        (SELECT string_agg(quote_ident(p.relname), ' ') FROM pg_inherits JOIN pg_class p ON p.oid = inhrelid
         WHERE inhparent = c.oid)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'v', 'm', 'f', 'p') AND nspname <> 'information_schema' AND nspname !~ '^pg_'
    ORDER BY 1, 2"""
_SQLITE_TABLES = """SELECT name, 'main', 1, type = 'view', CASE type WHEN 'view' THEN sql ELSE '' END FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\' ORDER BY 1"""


class Listed(NamedTuple):
    """A table or a view, as its database lists it."""

    name: str
    schema: str
    is_in_sight: bool = True  # whether the bare name finds it
    is_computed: bool = False  # whether its rows can change although nothing is written to it
    definition: str | None = None  # a text that names the tables which it reads, unless the database protects those

    @property
    def node(self) -> exp.Table:
        return exp.table_(self.name, self.schema, quoted=True)


class Database(ABC):
    dialect: str
    key: object  # which is the same for each way to name this database
    schema: str  # in which new tables are made

    def __init__(self, url: str, deadline: Deadline, is_writing: bool, place: str | None = None) -> None:
        self.url, self.place, self._deadline = url, place or shown(url), deadline
        self._verb = "write to" if is_writing else "read"
        self._in_use = threading.Lock()  # ADBC may crash if a connection is closed in the middle of a request
        self._connection: Any = None
        self._cursor: Any = None
        self._make(lambda: self._connect(is_writing))
        self.tables = [Listed(*row) for row in self.rows(self._listing())]

    @abstractmethod
    def _connect(self, is_writing: bool) -> None:
        """Connects and begins the transaction."""

    @abstractmethod
    def _listing(self) -> str: ...

    def _make(self, request: Callable[[], T], place: str | None = None) -> T:
        def alone() -> T:
            with self._in_use:
                return request()

        return Requests(self.url, self._deadline, self._verb, place or self.place).make(alone)

    def _execute(self, statement: str | exp.Expr) -> Any:
        self._cursor.execute(statement if isinstance(statement, str) else statement.sql(self.dialect))
        return self._cursor

    def rows(self, query: str | exp.Expr, place: str | None = None) -> Sequence[tuple[Any, ...]]:
        """Returns the few rows of a query about the database itself."""
        return self._make(lambda: list(self._execute(query).fetchall()), place)

    def batches(self, query: exp.Expr, place: str) -> Iterator[Any]:
        """Yields an empty record batch with a query's schema, and then its rows."""
        import pyarrow

        reader = self._make(lambda: self._execute(query).fetch_record_batch(), place)
        yield pyarrow.RecordBatch.from_pylist([], reader.schema)
        while (batch := self._make(lambda: next(reader, None), place)) is not None:
            yield batch

    def create(self, table: Listed, batches: Any, replace: bool) -> None:
        """Makes a table from a `pyarrow.RecordBatchReader`. Nobody sees it before `commit`."""
        if replace:
            self._make(lambda: self._execute(f"DROP TABLE {table.node.sql(self.dialect)}"))
        schema = table.schema if self.dialect == "postgres" else None
        self._make(lambda: self._cursor.adbc_ingest(table.name, batches, "create", db_schema_name=schema))

    def commit(self) -> None:
        self._make(self._connection.commit)

    def close(self) -> None:
        """Rolls back and disconnects. A request that is still under way is cancelled, and not waited for."""

        def close() -> None:
            with suppress(Exception):
                if self._in_use.locked():
                    self._cursor.adbc_cancel()
            for part in (self._cursor, self._connection):
                with suppress(Exception), self._in_use:
                    part.close()

        (closing := threading.Thread(target=close, name="dyadsql request", daemon=True)).start()
        closing.join(_CLOSING_SECONDS)


class Postgres(Database):
    dialect = "postgres"
    snapshot: str  # which stays the same for as long as no transaction writes anything
    is_unicode: bool

    def _connect(self, is_writing: bool) -> None:
        driver = need("adbc_driver_postgresql.dbapi", "postgres", f"opening {self.place}")
        defaults = {key: value for key, value in _POSTGRES_DEFAULTS.items() if f"{key}=" not in self.url}
        defaults["connect_timeout"] = os.environ.get("PGCONNECT_TIMEOUT") or defaults.get("connect_timeout", "")
        settings = "&".join(f"{key}={value}" for key, value in defaults.items() if value)
        url = self.url + ("&" if "?" in self.url.rpartition("@")[2] else "?") * bool(settings) + settings
        self._connection = driver.connect(url)
        self._cursor = self._connection.cursor()
        if not is_writing:
            self._execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        # The server's settings would otherwise change what a literal means, and what a type is as text.
        for setting in ("standard_conforming_strings = on", "TimeZone = 'UTC'", "DateStyle = ISO"):
            self._execute(f"SET LOCAL {setting}")
        facts = """SELECT txid_current_snapshot()::text, pg_postmaster_start_time()::text, current_database()::text,
            coalesce(current_schema(), 'public')::text, current_setting('server_encoding') = 'UTF8'"""
        self.snapshot, started, name, self.schema, self.is_unicode = self._execute(facts).fetchall()[0]
        self.key = started, name

    def _listing(self) -> str:
        return _POSTGRES_TABLES


class SQLite(Database):
    dialect, schema = "sqlite", "main"

    def _connect(self, is_writing: bool) -> None:
        driver = need("adbc_driver_sqlite.dbapi", "sqlite", f"opening {self.place}")
        self.key = os.path.realpath(self.url)
        self._connection = driver.connect(f"{Path(self.url).as_uri()}?mode={'rwc' if is_writing else 'ro'}")
        self._cursor = self._connection.cursor()
        self._cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(_BATCH_ROWS)})
        self._execute("PRAGMA busy_timeout = 10000").fetchall()

    def _listing(self) -> str:
        return _SQLITE_TABLES
