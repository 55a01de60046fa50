"""Defines the interface of an engine, and runs its statements so that deadlines and Ctrl-C can interrupt them."""

from __future__ import annotations

import os
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from dyadsql.engines.turns import removed_with
from dyadsql.errors import DataError, ExecutionError, InputError, RuleError
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.places.visits import Visits
from dyadsql.rules import Macro
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Names
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.duckdb import TextScan

_STOP_SECONDS = 15.0
_LONGEST_WAIT = 1e8  # in seconds. A longer one overflows the clock
T = TypeVar("T")
NO_DATABASE = "this connection has no database of yours to hold a table"
Format = Literal["csv", "json", "parquet"]


class Field(NamedTuple):
    name: str
    type: str  # by DuckDB's name for it
    digits: int = 0  # of a decimal in a Parquet file


class TableName(NamedTuple):
    name: str
    schema: str | None = None
    catalog: str | None = None
    is_in_sight: bool = True  # whether the bare name finds it, as its schema is on the search path
    is_view: bool = False


Opened = tuple[Node, list[Field]]  # a table with the columns c0, c1, ..., and what those are


class StatementError(Exception):
    """Raised when a statement fails because of some value or file. The caller knows which source to blame."""


class Engine(ABC):
    """An SQL engine. Methods raise StatementError, ExecutionError if resources run out, OutOfTime past `deadline`."""

    dialect: Dialect
    is_borrowed: bool  # whether the connection or session is the user's own
    fixes_join_order = False  # whether `joining_as_written` has any effect
    slowness = 1  # how many times longer than on DuckDB a small statement takes; budgets grow by as much
    scans_many_files: bool  # whether `scan_text` can take several, and has a FILE_NUMBER

    def __init__(self, prefix: str, work_dir: Path | None) -> None:
        self.names = Names(prefix)
        self._deadline = Deadline()
        self.next_id = 1  # for invented values, which kept tables may hold from one run to the next
        self.lasting: list[object] = []  # whatever must live until the end
        try:
            if work_dir:
                work_dir.mkdir(parents=True, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix="dyadsql-", dir=work_dir)).absolute()
        except OSError as error:
            raise ExecutionError(
                f"cannot make a work folder in {work_dir or 'the temporary folder'}: {error.strerror}"
            ) from None
        self.visits = Visits(self.folder / "mirrors")
        self._remove_folder = removed_with(self, self.folder)
        self._process, self.lock, self._calls = os.getpid(), threading.RLock(), 0
        self._worker = futures.ThreadPoolExecutor(1, "dyadsql")
        self.is_closed = False
        self._is_stuck = False  # in a statement, so that any further call would wait for ever

    @property
    def deadline(self) -> Deadline:
        return self._deadline

    @property
    def is_inherited(self) -> bool:
        """Whether this process is a fork of the one that started the engine."""
        return os.getpid() != self._process

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Runs one call of the user's, while other threads wait.

        Between calls, no setting is changed and no file open.
        """
        if self.is_inherited:
            raise InputError(
                "this connection belongs to the process that this one was forked from", hint="connect again"
            )
        with self.lock:
            self._calls += 1
            try:
                if self._calls == 1:
                    self.visits.start_call()
                    self._begin_call()
                yield
            finally:
                self._calls -= 1
                if not self._calls:
                    self.visits.release()
                    self._end_call()

    def _begin_call(self) -> None:  # noqa: B027
        """Gives the engine the settings that the SQL relies on."""

    def _end_call(self) -> None:  # noqa: B027
        """Puts the user's settings back, and closes the database files that were opened."""

    @contextmanager
    def with_users_settings(self) -> Iterator[None]:
        """Runs a block under the user's own settings, so that a view of theirs has the rows that they see in it."""
        yield

    @contextmanager
    def within(self, deadline: Deadline) -> Iterator[None]:
        """Runs the statements of a block under a deadline, in place of the one that holds outside it."""
        outer, self._deadline = self._deadline, deadline
        try:
            yield
        finally:
            self._deadline = outer

    @abstractmethod
    def storing(self, name: str, query: Node) -> Callable[[], int]:
        """Prepares a statement that creates or replaces a table and counts its rows. It may read the old table."""

    @abstractmethod
    def appending(self, name: str, other: str) -> Callable[[], object]:
        """Prepares a statement that appends the rows of the table `other` to the table `name`."""

    @abstractmethod
    def view(self, name: str, query: Node) -> None: ...

    @abstractmethod
    def drop(self, name: str) -> None: ...

    @abstractmethod
    def objects(self) -> set[str]:
        """Returns the names of the tables and views that were created and still exist."""

    @abstractmethod
    def fetch(self, query: Node) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def describe(self, query: Node) -> list[Field]:
        """Returns the columns of a query, without running it."""

    @abstractmethod
    def scan_text(self, scan: TextScan) -> Node:
        """Returns a table that reads delimited files into the text columns c0, c1, ..."""

    @abstractmethod
    def parquet_fields(self, paths: Sequence[Path]) -> list[list[Field]]:
        """Returns the columns of each Parquet file."""

    @abstractmethod
    def open_parquet(self, paths: Sequence[Path], with_path: bool) -> Opened:
        """Opens Parquet files as one table. `with_path` adds the column FILE_PATH."""

    @abstractmethod
    def open_table(self, table: TableName, database: Path | None = None) -> Opened:
        """Opens a table of a DuckDB database file, or else of the user's own connection."""

    @abstractmethod
    def ingest(self, name: str, batches: Any) -> list[Field]:
        """Stores a `pyarrow.RecordBatchReader` as a table, one batch at a time, and returns its columns."""

    @abstractmethod
    def open_frame(self, key: object, title: str, frame: Any) -> Opened:
        """Opens a data frame as a table, which keeps its name for as long as the frame comes with the same key."""

    @abstractmethod
    def user_tables(self, database: Path | None = None) -> list[TableName]:
        """Returns the tables in a database file, or else in the user's own connection."""

    @abstractmethod
    def write(self, query: Node, path: Path, format: Format) -> None:
        """Writes a query's rows to one file, or for Parquet perhaps to a folder. JSON has one object to a line."""

    def write_to_url(self, query: Node, url: str, format: Format) -> None:
        """Does what `write` does at a URL of the engine's cluster, but JSON is one array."""
        raise NotImplementedError

    def name_of_file(self, path: Path) -> str:
        """Returns what the column FILE_PATH has for the rows of a file."""
        return str(path.absolute())

    @abstractmethod
    def user_schemas(self) -> list[str]:
        """Returns the schemas in which `save` can make a table."""

    @abstractmethod
    def save(self, table: TableName, query: Node, replace: bool) -> None:
        """Makes a table of the user's own, which outlasts the connection."""

    @abstractmethod
    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    def store(self, name: str, query: Node) -> int:
        return self.storing(name, query)()

    def reads_in_place(self, scan: TextScan) -> bool:
        """Returns whether the engine may try to read a UTF-8 file directly, without a clean copy."""
        return True

    @contextmanager
    def joining_as_written(self, probing: bool = False) -> Iterator[None]:
        """Keeps the order of joins, if the engine can. With `probing`, each row so far also probes the next table."""
        yield

    def define_macros(self, macros: Sequence[Macro]) -> None:
        """Defines the program's macros until the call ends."""
        for macro in macros:
            raise RuleError("a macro is DuckDB's, and Spark cannot run it", macro.origin)

    def types_of(self, query: Node) -> list[str]:
        """Returns the types of a DuckDB query's columns, or raises `duckdb.Error`, which harms no transaction."""
        raise NotImplementedError

    def open_database(self, path: Path) -> str:
        """Opens a DuckDB database file for reading until the call ends, and returns its alias."""
        raise DataError(f"the database {path} can be read by DuckDB only", hint="export its tables to Parquet")

    def close_databases(self) -> None:  # noqa: B027
        """Closes the database files that are open for reading, which locks them against writers."""

    def forget_frames(self, kept: Collection[object]) -> None:  # noqa: B027
        """Releases the frames whose keys are not in `kept`."""

    def in_transaction(self) -> bool:
        """Returns whether the user has a transaction open, which a failing statement would abort."""
        return False

    def close(self) -> None:
        self.is_closed = True
        self.visits.release()
        self._worker.shutdown(wait=not self._is_stuck)
        self._remove_folder()

    def _perform(self, work: Callable[[], T]) -> T:
        """Runs a statement on another thread, so that this one is free to notice Ctrl-C and the deadline."""
        self._check_alive()
        self.deadline.check()
        try:
            running = self._worker.submit(work)
        except RuntimeError:
            raise InputError("the connection is closed") from None
        try:
            return running.result(max(0, self.deadline.left) if self.deadline.left < _LONGEST_WAIT else None)
        except BaseException as error:
            if running.done() and error is running.exception():
                raise
            self._stop(running)
            if not isinstance(error, TimeoutError):
                raise
        self._check_alive()
        if running.exception():
            raise OutOfTime
        return running.result()

    def _check_alive(self) -> None:
        if self._is_stuck:
            raise ExecutionError("the engine was interrupted, and did not stop", hint="run again, or connect again")

    def _stop(self, running: futures.Future[Any]) -> None:
        """Interrupts a statement after a short wait, since DuckDB can lock up if a recursive query is interrupted."""
        patience = Deadline.after(_STOP_SECONDS * self.slowness)
        while futures.wait([running], 0.05).not_done and patience.left > 0:
            self._interrupt()
        self._is_stuck = not running.done()
