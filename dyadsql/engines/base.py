"""What every engine does."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from dyadsql.errors import ExecutionError, InputError
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Names
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.duckdb import TextScan

_STOP_SECONDS = 15.0
T = TypeVar("T")
NO_DATABASE = "this connection has no database of yours to hold a table"
Format = Literal["csv", "json", "parquet"]


class Field(NamedTuple):
    name: str
    type: str  # by DuckDB's name for it
    digits: int = 0  # of a decimal in a Parquet file


Opened = tuple[Node, list[Field]]  # a table with the columns c0, c1, ..., and what those are


class StatementError(Exception):
    """The engine refused a statement for the sake of some value or file. The caller knows whose."""


class Engine(ABC):
    """Its methods raise StatementError, ExecutionError for lack of resources, and OutOfTime past `deadline`."""

    dialect: Dialect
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
        self._remove_folder = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self._worker = futures.ThreadPoolExecutor(1, "dyadsql")
        self._is_stuck = False  # in a statement, so that any further call would wait for ever

    @property
    def deadline(self) -> Deadline:
        return self._deadline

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
        """A statement that makes or replaces a table, and counts its rows. The query may read the old table."""

    @abstractmethod
    def appending(self, name: str, other: str) -> Callable[[], object]:
        """A statement that adds the rows of the table `other`."""

    @abstractmethod
    def view(self, name: str, query: Node) -> None: ...

    @abstractmethod
    def drop(self, name: str) -> None: ...

    @abstractmethod
    def objects(self) -> set[str]:
        """The names of the tables and views that were made, and are still there."""

    @abstractmethod
    def fetch(self, query: Node) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def scan_text(self, scan: TextScan) -> Node:
        """A table of text, with the columns c0, c1, ..."""

    @abstractmethod
    def parquet_fields(self, paths: Sequence[Path]) -> list[list[Field]]:
        """The columns of each file."""

    @abstractmethod
    def open_parquet(self, paths: Sequence[Path], with_path: bool) -> Opened:
        """`with_path` adds the column FILE_PATH."""

    @abstractmethod
    def open_table(self, name: str, database: Path | None, schema: str | None) -> Opened: ...

    @abstractmethod
    def open_frame(self, key: object, title: str, frame: Any) -> Opened:
        """A frame keeps its name in the engine for as long as it comes with the same key."""

    @abstractmethod
    def user_tables(self, database: Path | None = None) -> list[tuple[str, str]]:
        """The schema and name of each table of a database file, or of the connection that the user handed over."""

    @abstractmethod
    def write(self, query: Node, path: Path, format: Format) -> None:
        """One file, or for Parquet perhaps a folder. JSON is one object to a line."""

    @abstractmethod
    def save(self, name: str, query: Node, replace: bool) -> None:
        """Makes a table of the user's own, which outlasts the connection."""

    @abstractmethod
    def export(self, query: Node, kind: Literal["pandas", "arrow", "spark"]) -> Any: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    def store(self, name: str, query: Node) -> int:
        return self.storing(name, query)()

    def reads_in_place(self, scan: TextScan) -> bool:
        """Whether a UTF-8 file may be tried without a clean copy."""
        return True

    @contextmanager
    def joining_as_written(self, probing: bool = False) -> Iterator[None]:
        """Keeps the order of joins, if the engine can. With `probing`, each row so far also probes the next table."""
        yield

    def forget_frames(self, kept: Collection[object]) -> None:  # noqa: B027
        """Lets go of the frames that came with any other key."""

    def in_transaction(self) -> bool:
        """Whether the user has one open, which a statement that fails would abort."""
        return False

    def close(self) -> None:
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
            return running.result(max(0, self.deadline.left) if self.deadline.is_set else None)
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
        """Now and then DuckDB locks up if a recursive query is interrupted, so a short one is left to end by itself."""
        patience = Deadline.after(_STOP_SECONDS * self.slowness)
        while futures.wait([running], 0.05).not_done and patience.left > 0:
            self._interrupt()
        self._is_stuck = not running.done()
