"""Runs SQL on DuckDB. All that a run creates is temporary, and a user's connection gets its settings back."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import duckdb
from sqlglot import exp

from dyadsql.engines.base import NO_DATABASE, Engine, Field, Format, Opened, StatementError, TableName
from dyadsql.engines.duckdb_settings import BorrowedSettings, configure
from dyadsql.engines.parquet import top_level_fields
from dyadsql.engines.turns import lock_of
from dyadsql.errors import DataError, Error, ExecutionError, InputError, RuleError
from dyadsql.rules import Macro
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB

_OWN_NAME = re.compile("dyadsql_[0-9a-f]{8}_")


class DuckDBEngine(Engine):
    dialect = DUCKDB
    scans_many_files = True

    def __init__(
        self, own: duckdb.DuckDBPyConnection | None, memory: str | None, threads: int | None, work_dir: Path | None
    ) -> None:
        """Uses the user's connection `own`, or else opens an in-memory database."""
        super().__init__("" if own is None else f"dyadsql_{uuid.uuid4().hex[:8]}_", work_dir)
        self.is_borrowed = own is not None
        self._duckdb = own or duckdb.connect()
        self._objects: dict[str, str] = {}
        self.lock, self.fixes_join_order = lock_of(self._duckdb), not self.is_borrowed
        self._macros: dict[str, str] = {}
        self.frames: dict[object, str] = {}
        self.attached: dict[Path, str] = {}  # the database files that are open, with their aliases
        self._aliases: dict[Path, str] = {}  # which stay the same from call to call
        limits = {
            name: str(value) for name, value in (("memory_limit", memory), ("threads", threads)) if value is not None
        }
        run = partial(self._run, timed=False)
        self._settings = BorrowedSettings(run, limits) if self.is_borrowed else None
        try:
            if not self.is_borrowed:
                configure(run, limits, self.folder / "spill")
            with self.turn():  # which refuses a limit that is not valid
                pass
        except BaseException:
            self.close()
            raise

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        self._check_alive()
        return self._duckdb

    def _begin_call(self) -> None:
        if self._settings and not self.is_closed:
            self._settings.apply()

    def _end_call(self) -> None:
        self.close_databases()
        while self._macros:
            with suppress(StatementError, Error):
                self._run(
                    f"DROP MACRO IF EXISTS temp.{DUCKDB.text(build.name(self._macros.popitem()[0]))}", timed=False
                )
        if self._settings:
            self._settings.restore()

    @contextmanager
    def with_users_settings(self) -> Iterator[None]:
        if self._settings:
            self._settings.restore()
        try:
            yield
        finally:
            with suppress(StatementError):
                self._begin_call()

    def _parse(self, statement: Node) -> duckdb.Statement:
        with _translating_errors():
            return self._connection.extract_statements(DUCKDB.text(statement))[0]

    def _run(self, statement: str | duckdb.Statement, timed: bool = True) -> list[tuple[Any, ...]]:
        with _translating_errors():
            if not timed:
                return self._connection.execute(statement).fetchall()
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
        if self.is_borrowed:  # a rollback of the user's takes with it what was made in that transaction
            with suppress(StatementError):
                present = {name for name, *_ in self._run(DUCKDB.text(sql.tables(None)), timed=False)}
                self._objects = {name: kind for name, kind in self._objects.items() if name in present}
        return set(self._objects)

    @contextmanager
    def joining_as_written(self, probing: bool = False) -> Iterator[None]:
        if (
            not self.fixes_join_order
        ):  # the setting is a whole database's, so the user's other cursors would have it too
            yield
            return
        self.fetch(sql.assign("disabled_optimizers", "join_order,build_side_probe_side" if probing else "join_order"))
        try:
            yield
        finally:
            with suppress(StatementError):
                self._run(DUCKDB.text(sql.assign("disabled_optimizers", "")), timed=False)

    def in_transaction(self) -> bool:
        if not self.is_borrowed:
            return False
        transaction = build.select([build.call("txid_current")])
        return self.fetch(transaction) == self.fetch(transaction)

    def reads_in_place(self, scan: sql.TextScan) -> bool:
        return not self.in_transaction() and all(map(sql.can_name, scan.paths))

    def scan_text(self, scan: sql.TextScan) -> Node:
        return sql.read_csv(scan)

    def parquet_fields(self, paths: Sequence[Path]) -> list[list[Field]]:
        return top_level_fields(paths, self.fetch(sql.parquet_schema(paths)))

    def open_parquet(self, paths: Sequence[Path], with_path: bool) -> Opened:
        table = sql.read_parquet(paths, with_path)
        fields = [field for field in self._describe(table) if field.name != sql.FILE_PATH]
        table.set("alias", build.table_alias("source", (f"c{index}" for index in range(len(fields)))))
        return table, fields

    def open_table(self, table: TableName, database: Path | None = None) -> Opened:
        catalog = self.open_database(database) if database else table.catalog
        schema, outer = (build.name(part) if part else None for part in (table.schema, catalog))
        named = exp.Table(this=build.name(table.name), db=schema, catalog=outer)
        fields = self._describe(named)
        names = [f"c{index}" for index in range(len(fields))]
        named.set("alias", build.table_alias("source", names))
        cells = [_without_collation(build.column(name), field.type) for name, field in zip(names, fields)]
        return build.subquery(build.select(map(build.aliased, cells, names), named), "source"), fields

    def ingest(self, name: str, batches: Any) -> list[Field]:
        stream = self.names.fresh("stream")
        with _translating_errors():
            self._connection.register(stream, batches)
        try:
            self.store(name, build.everything(build.table(stream)))
        finally:
            with suppress(duckdb.Error, Error):
                self._connection.unregister(stream)
        return self._describe(build.table(name))

    def name_frame(self, key: object, title: str) -> None:
        if key not in self.frames:
            self.frames[key] = self.names.fresh(f"{title} frame")

    def open_frame(self, key: object, title: str, frame: Any) -> Opened:
        self.name_frame(key, title)
        try:
            try:
                self._connection.register(self.frames[key], frame)
            except duckdb.InvalidInputException:
                if not isinstance(frame, duckdb.DuckDBPyRelation):
                    raise
                self._connection.register(self.frames[key], frame.to_arrow_table())  # it is another connection's
        except (duckdb.Error, ImportError) as error:
            raise StatementError(str(error).splitlines()[0]) from None
        return self.open_table(TableName(self.frames[key]))

    def define_macros(self, macros: Sequence[Macro]) -> None:
        waiting = [macro for macro in macros if self._macros.get(macro.name) != macro.definition]
        while waiting:  # a macro may call one that comes later
            failures = []
            for macro in waiting:
                try:
                    self.fetch(sql.create_macro(macro, replace=macro.name in self._macros))
                    self._macros[macro.name] = macro.definition
                except StatementError as error:
                    failures.append((macro, error))
            if len(failures) == len(waiting):
                raise RuleError(f"cannot define this macro: {failures[0][1]}", failures[0][0].origin)
            waiting = [macro for macro, _ in failures]

    def types_of(self, query: Node) -> list[str]:
        return [str(row[1]) for row in self._connection.execute(DUCKDB.text(exp.Describe(this=query))).fetchall()]

    def _describe(self, table: Node) -> list[Field]:
        return self.describe(build.everything(table))

    def describe(self, query: Node) -> list[Field]:
        return [Field(str(row[0]), str(row[1])) for row in self.fetch(exp.Describe(this=query))]

    def open_database(self, path: Path) -> str:
        if path not in self.attached:
            alias = self._aliases[path] = self._aliases.get(path) or self.names.fresh(f"{path.stem} db")
            try:
                self.fetch(sql.attach(path, alias))
            except StatementError as error:
                raise DataError(f"cannot open the database {path}: {error}") from None
            self.attached[path] = alias
        return self.attached[path]

    def close_databases(self) -> None:
        for path, alias in list(self.attached.items()):
            with suppress(StatementError, Error):
                self._run(DUCKDB.text(sql.detach(alias)), timed=False)
                del self.attached[path]

    def user_tables(self, database: Path | None = None) -> list[TableName]:
        if database is None and not self.is_borrowed:
            return []
        rows = self.fetch(sql.tables(self.open_database(database) if database else None))
        tables = (TableName(*row) for row in rows)
        return sorted(
            t for t in tables if not _OWN_NAME.match(t.name) and (database or not _OWN_NAME.match(str(t.catalog)))
        )

    def user_schemas(self) -> list[str]:
        return [name for (name,) in self.fetch(sql.schemas())] if self.is_borrowed else []

    def write(self, query: Node, path: Path, format: Format) -> None:
        self.fetch(sql.copy_to(query, path, format))

    def save(self, table: TableName, query: Node, replace: bool) -> None:
        if not self.is_borrowed:
            raise InputError(NO_DATABASE, hint="pass your own to connect(), or use write() or df()")
        self.fetch(sql.save(table.name, query, replace, table.schema))

    def forget_frames(self, kept: Collection[object]) -> None:
        for key in self.frames.keys() - kept:
            with suppress(duckdb.Error):
                self._connection.unregister(self.frames.pop(key))

    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any:
        if kind == "spark":
            raise InputError("only a connection to Spark gives a Spark DataFrame")

        def convert() -> Any:
            result = self._connection.sql(DUCKDB.text(query))
            return result.df() if kind == "pandas" else result.to_arrow_table()

        with _translating_errors():
            return self._perform(convert)

    def _interrupt(self) -> None:
        self._connection.interrupt()

    def close(self) -> None:
        with suppress(duckdb.Error, StatementError, Error):  # the user may have closed it already
            self._leave_as_found() if self.is_borrowed else self._connection.close()
        super().close()

    def _leave_as_found(self) -> None:
        for name in reversed(list(self._objects)):
            self.drop(name)
        self.forget_frames(())
        self._end_call()


def _without_collation(cell: Node, sql_type: str) -> Node:
    """Returns a text cell with binary collation, since its column's collation could make different texts equal."""
    if re.fullmatch(r"VARCHAR(\[\d*\])+", sql_type):  # the elements of a list lose theirs only in a real conversion
        return build.cast(build.cast(cell, "JSON"), sql_type)
    return exp.Collate(this=cell, expression=build.name("binary")) if sql_type == "VARCHAR" else cell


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
