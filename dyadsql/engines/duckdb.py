"""DuckDB. All that a run makes is temporary, and a user's connection gets its settings back."""

from __future__ import annotations

import glob
import re
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import duckdb
from sqlglot import exp

from dyadsql.engines.base import Engine, Format, StatementError
from dyadsql.errors import DataError, ExecutionError, InputError
from dyadsql.sources import Frame, Layout, ParquetFiles, Source, StoredTable
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB

_LONGEST_LINE = 2**26


def _option(name: str, value: Node) -> Node:
    return exp.EQ(this=exp.var(name), expression=value)


def _is_unicode(text: str) -> bool:
    return not re.search("[\ud800-\udfff]", text)


def _paths(paths: Sequence[Path]) -> Node:
    if not all(_is_unicode(str(path.absolute())) for path in paths):
        raise StatementError("its name is not valid Unicode")
    literals = [build.string(glob.escape(str(path.absolute()))) for path in paths]
    return literals[0] if len(literals) == 1 else exp.Array(expressions=literals)


def create(kind: Literal["TABLE", "VIEW"], name: str, query: Node) -> Node:
    temporary = exp.Properties(expressions=[exp.TemporaryProperty()])
    return exp.Create(this=build.table(name), kind=kind, expression=query, replace=True, properties=temporary)


def insert(name: str, query: Node) -> Node:
    return exp.Insert(this=build.table(name), expression=query)


def attach(path: Path, alias: str) -> Node:
    options = [
        exp.AttachOption(this=exp.var("READ_ONLY")),
        exp.AttachOption(this=exp.var("TYPE"), expression=exp.var("duckdb")),
    ]
    return exp.Attach(
        this=exp.Alias(this=build.string(str(path.absolute())), alias=build.name(alias)), expressions=options
    )


class DuckDBEngine(Engine):
    dialect = DUCKDB
    scans_many_files = True

    def __init__(
        self,
        connection: duckdb.DuckDBPyConnection | None,
        memory_limit: str | None,
        threads: int | None,
        work_dir: Path | None,
    ) -> None:
        super().__init__("" if connection is None else f"dyadsql_{uuid.uuid4().hex[:8]}_", work_dir)
        self._borrowed = connection is not None
        self._connection = connection or duckdb.connect()
        self._objects: dict[str, str] = {}
        self._frames: dict[Source, str] = {}
        self.attached: dict[Path, str] = {}
        self._restore: dict[str, str] = {}
        settings: dict[str, object] = {"memory_limit": memory_limit, "threads": threads}
        if not self._borrowed:
            off = ("autoinstall_known_extensions", "autoload_known_extensions", "enable_progress_bar")
            settings |= dict.fromkeys((*off, "python_enable_replacements", "preserve_insertion_order"), False)
            settings["temp_directory"] = self.folder / "spill"
        try:
            with self._translating_errors():
                settings["default_collation"] = "" if self._borrowed and self._setting("default_collation") else None
            self._configure({name: str(value) for name, value in settings.items() if value is not None})
        except BaseException:
            self.close()
            raise

    def _configure(self, settings: Mapping[str, str]) -> None:
        for name, value in settings.items():
            try:
                before = self._setting(name) if self._borrowed else ""
                self._set(name, value)
                if self._borrowed:
                    self._restore[name] = before
            except duckdb.Error as error:
                raise InputError(f"cannot set {name.replace('_', ' ')} to {value}: {_first_line(error)}") from None

    def _setting(self, name: str) -> str:
        return str(self._execute(build.select([build.call("current_setting", build.string(name))])).fetchall()[0][0])

    def _set(self, name: str, value: str) -> None:
        self._execute(exp.Set(expressions=[exp.SetItem(this=_option(name, build.string(value)))]))

    def _execute(self, statement: Node) -> duckdb.DuckDBPyConnection:
        return self._connection.execute(DUCKDB.text(statement))

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except duckdb.OutOfMemoryException as error:
            raise ExecutionError(
                f"out of memory: {_first_line(error)}", hint="raise --memory-limit, or lower --threads"
            ) from None
        except duckdb.ConnectionException:
            raise InputError("the connection is closed") from None
        except duckdb.Error as error:
            if re.search("No space left|File too large|quota exceeded|Could not write", str(error)):
                raise ExecutionError(f"the disk is full: {_first_line(error)}") from None
            raise StatementError(_first_line(error)) from None

    def _parse(self, statement: Node) -> duckdb.Statement:
        with self._translating_errors():
            return self._connection.extract_statements(DUCKDB.text(statement))[0]

    def _run(self, statement: str | duckdb.Statement) -> list[tuple[Any, ...]]:
        with self._translating_errors():
            return self._perform(lambda: self._connection.execute(statement).fetchall())

    def storing(self, name: str, query: Node) -> Callable[[], int]:
        statement = self._parse(create("TABLE", name, query))

        def run() -> int:
            if self._objects.get(name) == "VIEW":
                self.drop(name)
            self._objects[name] = "TABLE"
            return int(self._run(statement)[0][0])

        return run

    def appending(self, name: str, other: str) -> Callable[[], object]:
        statement = self._parse(insert(name, build.everything(build.table(other))))
        return lambda: self._run(statement)

    def view(self, name: str, query: Node) -> None:
        if self._objects.get(name) == "TABLE":
            self.drop(name)
        self._objects[name] = "VIEW"
        self._run(DUCKDB.text(create("VIEW", name, query)))

    def drop(self, name: str) -> None:
        if kind := self._objects.pop(name, None):
            with suppress(duckdb.Error):
                self._connection.execute(f"DROP {kind} IF EXISTS {DUCKDB.text(build.name(name))}")

    def objects(self) -> set[str]:
        return set(self._objects)

    def fetch(self, query: Node) -> list[tuple[Any, ...]]:
        return self._run(DUCKDB.text(query))

    def reads_in_place(self, layout: Layout) -> bool:
        """A failed attempt would abort the user's open transaction, and SQL cannot name a path that is not Unicode."""
        transaction = build.select([build.call("txid_current")])
        in_transaction = self._borrowed and self.fetch(transaction) == self.fetch(transaction)
        return not in_transaction and _is_unicode(str(layout.path.absolute()))

    def scan_text(self, layouts: Sequence[Layout]) -> Node:
        first = layouts[0]
        columns = (
            exp.PropertyEQ(this=exp.to_identifier(f"c{n}"), expression=build.string("VARCHAR"))
            for n in range(first.width)
        )
        options = {
            "columns": exp.Struct(expressions=list(columns)),
            "header": exp.Boolean(this=first.starts_with_header),
            "delim": build.string(first.delimiter),
            "quote": build.string('"'),
            "escape": build.string('"'),
            "allow_quoted_nulls": exp.false(),
            "auto_detect": exp.false(),
            "hive_partitioning": exp.false(),
            "compression": build.string("gzip" if first.compressed else "none"),
        }
        if first.is_copy:
            options |= {
                "new_line": build.string("\\n"),
                "max_line_size": build.number(min(_LONGEST_LINE, first.path.stat().st_size + 2**21)),
            }
        paths = _paths([layout.path for layout in layouts])
        return exp.Table(this=build.call("read_csv", paths, *(_option(name, value) for name, value in options.items())))

    def open(self, source: Source) -> tuple[Node, list[tuple[str, str]]]:
        table = self._table(source)
        columns = [(str(row[0]), str(row[1])) for row in self.fetch(exp.Describe(this=build.everything(table)))]
        table.set(
            "alias",
            exp.TableAlias(this=build.name("source"), columns=[build.name(f"c{n}") for n in range(len(columns))]),
        )
        if isinstance(source, ParquetFiles):
            self._refuse_lossy_types(source)
            return table, columns
        # A column's own collation could make two different texts equal.
        cells = [build.column(f"c{n}") for n in range(len(columns))]
        exact = [
            exp.Collate(this=c, expression=build.name("binary")) if kind == "VARCHAR" else c
            for c, (_, kind) in zip(cells, columns)
        ]
        return build.subquery(
            build.select(map(build.aliased, exact, (c.name for c in cells)), table), "source"
        ), columns

    def _refuse_lossy_types(self, source: ParquetFiles) -> None:
        """DuckDB casts the files of one scan to a common type, and a very wide decimal to a double."""
        schema = exp.Table(this=build.call("parquet_schema", _paths(source.paths)))
        types: dict[str, set[str]] = {}
        for name, kind, precision in self.fetch(
            build.select(map(build.column, ("name", "duckdb_type", "precision")), schema, distinct=True)
        ):
            if (precision or 0) > 38:
                raise DataError(
                    f"{source.place}, column {name}: its decimals have more than 38 digits", hint="store them as text"
                )
            if kind not in (None, '"NULL"') and len(source.paths) > 1:
                types.setdefault(name, set()).add(re.sub("^(TINYINT|SMALLINT|INTEGER)$", "BIGINT", kind))
        for name, kinds in types.items():
            if len(kinds) > 1:
                hint = f"give each kind of file apart, as in -d {source.name}=A -d {source.name}=B"
                raise DataError(
                    f"{source.place}, column {name}: the files differ in type ({', '.join(sorted(kinds))})", hint=hint
                )

    def _table(self, source: Source) -> Node:
        if isinstance(source, ParquetFiles):
            options = {"hive_partitioning": source.partitioned} | (
                {"union_by_name": True} if len(source.paths) > 1 else {}
            )
            flags = (_option(name, exp.Boolean(this=value)) for name, value in options.items())
            return exp.Table(this=build.call("read_parquet", _paths(source.paths), *flags))
        if isinstance(source, StoredTable):
            database = build.name(self._attach(source.database)) if source.database else None
            return exp.Table(this=build.name(source.table), db=database)
        assert isinstance(source, Frame)
        if source not in self._frames:
            self._frames[source] = self._register(source)
        return build.table(self._frames[source])

    def _register(self, source: Frame) -> str:
        name, frame = self.names.fresh(f"{source.name} frame"), source.frame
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
            raise DataError(f"cannot read {source.place}: {_first_line(error)}") from None
        return name

    def _attach(self, path: Path) -> str:
        if path not in self.attached:
            alias = self.names.fresh(f"{path.stem} db")
            try:
                self._execute(attach(path, alias))
            except duckdb.Error as error:
                raise DataError(f"cannot open the database {path}: {_first_line(error)}") from None
            self.attached[path] = alias
        return self.attached[path]

    def user_tables(self, database: Path | None = None) -> list[str]:
        if database is None and not self._borrowed:
            return []
        catalogs = (
            [build.string(self._attach(database))]
            if database
            else [build.call("current_database"), build.string("temp")]
        )
        schemas = [build.string("main"), *([] if database else [build.call("current_schema")])]
        where = [
            exp.In(this=build.column(c), expressions=v)
            for c, v in (("table_catalog", catalogs), ("table_schema", schemas))
        ]
        listing = exp.Table(this=build.name("tables"), db=build.name("information_schema"))
        names = (
            row[0]
            for row in self.fetch(build.select([build.column("table_name")], listing, where=where, distinct=True))
        )
        return sorted(name for name in names if not re.match("dyadsql_[0-9a-f]{8}_", name))

    def write(self, query: Node, path: Path, format: Format) -> None:
        ordered = bool(query.args.get("order")) and not self._borrowed
        options = [exp.CopyParameter(this=exp.var("FORMAT"), expression=exp.var(format))]
        options.append(exp.CopyParameter(this=exp.var("USE_TMP_FILE"), expression=exp.false()))
        if ordered:
            options.append(exp.CopyParameter(this=exp.var("PRESERVE_ORDER"), expression=exp.true()))
        self._run(
            DUCKDB.text(
                exp.Copy(this=build.subquery(query), kind=False, files=[build.string(str(path))], params=options)
            )
        )

    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any:
        if kind == "spark":
            raise InputError("only a connection to Spark gives a Spark DataFrame")
        with self._translating_errors():
            if kind == "pandas":
                return self._perform(lambda: self._execute(query).df())
            return self._perform(lambda: self._execute(query).to_arrow_table())

    def _interrupt(self) -> None:
        self._connection.interrupt()

    def close(self) -> None:
        with suppress(duckdb.Error):
            if self._borrowed:
                self._leave_as_found()
            else:
                self._connection.close()
        super().close()

    def _leave_as_found(self) -> None:
        for name in reversed(list(self._objects)):
            self.drop(name)
        while self._frames:
            self._connection.unregister(self._frames.popitem()[1])
        while self.attached:
            self._execute(exp.Detach(this=build.name(self.attached.popitem()[1])))
        while self._restore:
            name, before = self._restore.popitem()
            self._connection.execute(f"RESET {name}")  # a size reads back rounded, so the default is tried first
            if self._setting(name) != before:
                self._set(name, before)


def _first_line(error: Exception) -> str:
    return re.sub(r"^[\w ]+ Error: ", "", str(error).strip().split("\n")[0])
