"""Runs SQL on Spark. Each table is Parquet in the work folder, which cuts its lineage and fixes null ids on retry."""

from __future__ import annotations

import gzip
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import duckdb

from dyadsql.engines.base import NO_DATABASE, Engine, Field, Format, Opened, StatementError, T, TableName
from dyadsql.engines.parquet import top_level_fields
from dyadsql.engines.spark_files import WorkFolder, in_one_file, literally
from dyadsql.engines.spark_session import SETTINGS, active_session, cause_of, start_session
from dyadsql.engines.turns import lock_of
from dyadsql.errors import DataError, ExecutionError, InputError
from dyadsql.places.hadoop import Hadoop
from dyadsql.places.urls import scheme_of
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB, SPARK
from dyadsql.sql.duckdb import FILE_PATH, TextScan, parquet_schema

_NO_CELL = "\x01dyadsql\x01"  # stands for an empty cell while Spark parses, so that `""` can stay the empty string
_PARTITIONS_TO_MERGE = 16
_WRITING = {
    "escape": '"',
    "emptyValue": '""',
    "nullValue": "",
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
    "ignoreNullFields": "false",
    "timestampNTZFormat": "yyyy-MM-dd HH:mm:ss[.SSSSSS]",
}
_TYPES = {
    "int": "INTEGER",
    "string": "VARCHAR",
    "timestamp": "TIMESTAMP WITH TIME ZONE",
    "timestamp_ntz": "TIMESTAMP",
    "binary": "BLOB",
    "void": '"NULL"',
}
_SCHEME_AND_HOST = "^[^:/]+:(//[^/]*)?/*"
_PATH_OF_FILE = f"url_decode(replace(regexp_replace(_metadata.file_path, '{_SCHEME_AND_HOST}', '/'), '+', '%2B'))"


def _qualified(table: TableName) -> str:
    return ".".join(SPARK.text(build.name(part)) for part in (table.schema, table.name) if part)


def _has_carriage_return(path: Path) -> bool:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return b"\r" in file.read(2**16)


def _plain(value: Any) -> Any:
    """Converts a value from Spark to the Python type that DuckDB would return."""
    if hasattr(value, "asDict"):
        return value.asDict(recursive=True)
    if isinstance(value, list):
        return list(map(_plain, value))
    return bytes(value) if isinstance(value, bytearray) else value


def _field(field: Any) -> Field:
    name = field.dataType.simpleString()
    if element := re.fullmatch(r"array<([^<>]*)>", name):
        return Field(field.name, f"{_TYPES.get(element[1]) or element[1].upper()}[]")
    return Field(field.name, _TYPES.get(name) or (name if "<" in name else name.upper()))


class SparkEngine(Engine):
    dialect = SPARK
    slowness = 30
    scans_many_files = False

    def __init__(
        self, session: Any, master: str | None, memory: str | None, threads: int | None, work_dir: str | None
    ) -> None:
        session = session or active_session()
        if session and (memory or threads or master not in (None, session.conf.get("spark.master"))):
            raise InputError("a Spark session that is already running has its own master, memory and cores")
        if not work_dir and not (session.conf.get("spark.master") if session else master or "local").startswith(
            "local"
        ):
            raise InputError(
                "on a cluster, Spark needs a work folder that every executor can reach", hint="pass --work-dir"
            )
        self._tag = f"dyadsql_{uuid.uuid4().hex[:8]}"
        shared = work_dir if scheme_of(work_dir) else None
        super().__init__(f"{self._tag}_", Path(work_dir) if work_dir and not shared else None)
        self.is_borrowed = session is not None
        self._parts: dict[str, list[str]] = {}
        self._schemas: dict[str, Any] = {}
        self._views: set[str] = set()
        self._sources: dict[object, str] = {}
        try:
            self._session = session or start_session(master, memory, threads, self.folder)
        except BaseException:
            super().close()
            raise
        self.lock, self.visits.cluster = lock_of(self._session), Hadoop(self._session)
        self._work = WorkFolder(self.visits.cluster, self.visits.mirrored, self.folder, shared)

    @contextmanager
    def _statement(self) -> Iterator[None]:
        from py4j.protocol import Py4JError
        from pyspark.errors import PySparkException

        if self.is_closed:
            raise InputError("the connection is closed")
        conf = self._session.conf
        before = {key: conf.get(key, None) for key in SETTINGS} if self.is_borrowed else {}
        try:
            for key in before:
                conf.set(key, SETTINGS[key])
            yield
        except (PySparkException, Py4JError) as error:
            if re.search("No space left|OutOfMemory|UNABLE_TO_ACQUIRE_MEMORY", str(error)):
                raise ExecutionError(f"Spark ran out of memory or disk: {cause_of(error)}") from None
            raise StatementError(cause_of(error)) from None
        finally:
            with suppress(Py4JError, OSError):
                for key, old in before.items():
                    conf.unset(key) if old is None else conf.set(key, old)

    def _job(self, action: Callable[[], T]) -> T:
        """Runs a Spark action under our job tag. Tags are per thread, so cancelling ours spares the user's jobs."""

        def tagged() -> T:
            self._session.sparkContext.addJobTag(self._tag)
            return action()

        return self._perform(tagged)

    def storing(self, name: str, query: Node) -> Callable[[], int]:
        text = SPARK.text(query)

        def run() -> int:
            from pyspark.sql import Observation, functions

            with self._statement():
                frame, seen = self._session.sql(text), Observation()
                path = self._save(frame.observe(seen, functions.count(functions.lit(1)).alias("rows")))
                self._schemas[name] = frame.schema
                self._publish(name, [path])
                # Counted while writing, a retried task could be counted twice, but never an empty table as full.
                return int(seen.get["rows"])

        return run

    def _save(self, frame: Any) -> str:
        url = self._work.fresh()
        self._job(lambda: frame.write.parquet(url))
        return url

    def _publish(self, name: str, parts: list[str]) -> None:
        old, self._parts[name] = self._parts.get(name, []), parts
        self._read(name).createOrReplaceTempView(name)
        self._views.add(name)
        self._release(old)

    def _read(self, name: str) -> Any:
        return self._session.read.schema(self._schemas[name]).parquet(*map(literally, self._parts[name]))

    def _release(self, parts: list[str]) -> None:
        for url in set(parts).difference(*self._parts.values()):
            self._work.remove(url)

    def appending(self, name: str, other: str) -> Callable[[], object]:
        def run() -> None:
            with self._statement():
                self._publish(name, self._parts[name] + self._parts[other])
                if len(self._parts[name]) > _PARTITIONS_TO_MERGE:
                    self._publish(name, [self._save(self._read(name))])

        return run

    def view(self, name: str, query: Node) -> None:
        with self._statement():
            self._session.sql(SPARK.text(query)).createOrReplaceTempView(name)
        self._views.add(name)
        self._release(self._parts.pop(name, []))

    def drop(self, name: str) -> None:
        if name in self._views:
            self._views.remove(name)
            self._session.catalog.dropTempView(name)
            self._release(self._parts.pop(name, []))

    def objects(self) -> set[str]:
        return self._views - set(self._sources.values())

    def fetch(self, query: Node) -> list[tuple[Any, ...]]:
        with self._statement():
            return [tuple(map(_plain, row)) for row in self._job(self._session.sql(SPARK.text(query)).collect)]

    def describe(self, query: Node) -> list[Field]:
        with self._statement():
            return list(map(_field, self._session.sql(SPARK.text(query)).schema.fields))

    def reads_in_place(self, scan: TextScan) -> bool:
        # Spark skips files with these names, and knows a compressed one only by its suffix. It also drops a row of
        # spaces, and unless it is told the line end, it changes those inside quotes.
        (path,) = scan.paths
        is_regular = scan.width > 1 and not (scan.quoted and _has_carriage_return(path))
        return is_regular and not path.name.startswith((".", "_")) and scan.compressed == (path.suffix == ".gz")

    def scan_text(self, scan: TextScan) -> Node:
        from pyspark.sql import functions

        (path,) = scan.paths
        names = [f"c{index}" for index in range(scan.width)]
        options = {"sep": scan.delimiter.replace("\\", "\\\\"), "header": scan.header}
        options |= {"mode": "FAILFAST", "nullValue": _NO_CELL, "unescapedQuoteHandling": "RAISE_ERROR"}
        # Only a file without quotes can be split among tasks.
        options |= {"quote": '"', "escape": '"', "multiLine": True} if scan.quoted else {"quote": ""}
        options |= {"lineSep": "\n"} if scan.is_copy else {}
        with self._statement():
            reader = self._session.read.schema(", ".join(f"{name} STRING" for name in names))
            frame = reader.options(**options).csv(literally(self._work.url_of(path)))
            if not scan.is_copy:
                # Spark puts U+FFFD for bytes that are not UTF-8. Failing here makes the loader write a clean copy.
                suspect = functions.concat_ws("", *names).rlike("[\ufffd\ufeff]" if scan.quoted else '[\ufffd\ufeff"]')
                frame = frame.where(functions.when(suspect, functions.raise_error("needs a copy")).otherwise(True))
            return self._register(path, frame)

    def _register(self, key: object, frame: Any) -> Node:
        if key not in self._sources:
            self._sources[key] = self.names.fresh("source")
        frame.createOrReplaceTempView(self._sources[key])
        self._views.add(self._sources[key])
        return build.table(self._sources[key])

    def _opened(self, key: object, frame: Any, *more: str) -> Opened:
        """Registers a frame with the columns c0, c1, ..., except that the last ones are named by `more`."""
        fields = list(map(_field, frame.schema.fields))[: len(frame.columns) - len(more)]
        return self._register(key, frame.toDF(*(f"c{index}" for index in range(len(fields))), *more)), fields

    def parquet_fields(self, paths: Sequence[Path]) -> list[list[Field]]:
        """Reads each file's schema with DuckDB, since Spark cannot report the schemas of several files separately."""
        try:
            with duckdb.connect() as connection:
                return top_level_fields(paths, connection.execute(DUCKDB.text(parquet_schema(paths))).fetchall())
        except duckdb.Error as error:
            raise StatementError(str(error).splitlines()[0]) from None

    def open_parquet(self, paths: Sequence[Path], with_path: bool) -> Opened:
        with self._statement():
            reader = self._session.read.options(mergeSchema=len(paths) > 1, recursiveFileLookup=True)
            frame = reader.parquet(*(literally(self._work.url_of(path)) for path in paths))
            if with_path:
                return self._opened(tuple(paths), frame.selectExpr("*", _PATH_OF_FILE), FILE_PATH)
            return self._opened(tuple(paths), frame)

    def name_of_file(self, path: Path) -> str:
        return re.sub(_SCHEME_AND_HOST, "/", self._work.url_of(path))

    def open_table(self, table: TableName, database: Path | None = None) -> Opened:
        with self._statement():
            return self._opened(table, self._session.table(_qualified(table)))

    def ingest(self, name: str, batches: Any) -> list[Field]:
        from pyarrow import parquet

        with parquet.ParquetWriter(path := self.folder / f"{name}.parquet", batches.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
        with self._statement():
            self._work.files.upload(path, url := f"{self._work.fresh()}.parquet")
            path.unlink()
            self._schemas[name] = self._session.read.parquet(literally(url)).schema
            self._publish(name, [url])
        return list(map(_field, self._schemas[name].fields))

    def open_frame(self, key: object, title: str, frame: Any) -> Opened:
        if not hasattr(frame, "sparkSession"):
            hint = "give Spark a path, a table or a DataFrame of its own: spark.createDataFrame(frame)"
            raise DataError(f"the frame `{title}` can be read by DuckDB only", hint=hint)
        with self._statement():
            return self._opened(key, frame)

    def user_tables(self, database: Path | None = None) -> list[TableName]:
        if database:
            self.open_database(database)
        if not self.is_borrowed:
            return []
        with self._statement():
            tables = [TableName(row["tableName"]) for row in self._session.sql("SHOW TABLES").collect()]
            for schema in set(self.user_schemas()) - {self._session.catalog.currentDatabase()}:
                rows = self._session.sql(f"SHOW TABLES IN {SPARK.text(build.name(schema))}").collect()
                tables += [TableName(row["tableName"], schema, None, False) for row in rows if not row["isTemporary"]]
        return [table for table in tables if not re.match("dyadsql_[0-9a-f]{8}_", table.name)]

    def user_schemas(self) -> list[str]:
        with self._statement():
            return (
                [row[0].strip("`") for row in self._session.sql("SHOW SCHEMAS").collect()] if self.is_borrowed else []
            )

    def write(self, query: Node, path: Path, format: Format) -> None:
        """Has Spark write the rows. For CSV and JSON, its part files are then concatenated byte for byte."""
        with self._statement():
            frame, url = self._session.sql(SPARK.text(query)), self._work.fresh()
            self._job(lambda: frame.write.options(**_WRITING).format(format).save(url))
            parts = path if format == "parquet" else self.folder / self.names.fresh("parts")
            self._work.files.download(url, parts)
            self._work.remove(url)
        if format == "parquet":
            return
        with path.open("wb") as whole:
            if format == "csv":
                cells = (
                    '"' + name.replace('"', '""') + '"' if re.search('[",\r\n]', name) else name
                    for name in frame.columns
                )
                whole.write(f"{','.join(cells)}\n".encode())
            for part in sorted(parts.glob("part-*")):
                with part.open("rb") as file:
                    shutil.copyfileobj(file, whole)
        shutil.rmtree(parts)

    def write_to_url(self, query: Node, url: str, format: Format) -> None:
        """Has the executors write the rows. CSV and JSON go through one task, so that they are one file."""
        with self._statement():
            frame = self._session.sql(SPARK.text(query))
            if format == "parquet":
                self._job(lambda: frame.write.parquet(url))
                return
            writer = in_one_file(frame, format == "json", _WRITING).write.options(**_WRITING, header=True)
            self._job(lambda: writer.format("text" if format == "json" else format).save(f"{url}.parts"))
            (part,) = (
                own for own in self._work.files.entries(f"{url}.parts", False) if "/part-" in own.url[len(url) :]
            )
            self._work.files.move(part.url, url)

    def save(self, table: TableName, query: Node, replace: bool) -> None:
        if not self.is_borrowed:
            raise InputError(NO_DATABASE, hint="pass your own Spark session to connect(), or use write()")
        with self._statement():
            writer = self._session.sql(SPARK.text(query)).write.mode("overwrite" if replace else "error")
            self._job(lambda: writer.saveAsTable(_qualified(table)))

    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any:
        with self._statement():
            frame = self._session.sql(SPARK.text(query))
            if kind == "spark":
                return frame
            table = self._job(frame.toArrow)
            return table if kind == "arrow" else table.to_pandas(integer_object_nulls=True)

    def _interrupt(self) -> None:
        self._session.sparkContext.cancelJobsWithTag(self._tag)

    def close(self) -> None:
        self.is_closed = True
        with suppress(Exception):
            self._work.remove(self._work.url)
        with suppress(Exception):  # whatever became of the cluster, the local folder must go
            for name in list(self._views) if self.is_borrowed else ():
                self.drop(name)
            if not self.is_borrowed:
                self._session.stop()
        super().close()
