"""Logs the rows that were inserted into a predicate or deleted from it. Its own sources are never written to.

Each edit has a number, and adds its rows as text to one of two logs. The logs are files that never change, so a call
that fails, or a transaction that the user rolls back, cannot damage them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError
from dyadsql.sources.loader import Loader
from dyadsql.sources.options import lined_up
from dyadsql.sources.source import Holds, Source
from dyadsql.sql import build
from dyadsql.sql.build import Node

_REWRITTEN_UP_TO_ROWS = 50_000  # so that many small edits do not make many files


@dataclass(frozen=True)
class Log:
    """A table with the columns c0, c1, ..., and then the number of each row's edit."""

    files: tuple[Path, ...] = ()
    rows_in_last: int = 0
    latest: int = 0  # the number of its last edit

    def table(self, engine: Engine) -> Node:
        return engine.open_parquet(self.files, with_path=False)[0]

    def extended(self, rows: Node, count: int, number: int, engine: Engine) -> Log:
        kept, path = self.files, engine.folder / f"{engine.names.fresh('edits')}.parquet"
        if kept and self.rows_in_last < _REWRITTEN_UP_TO_ROWS:
            rows = build.union_all([build.everything(Log(kept[-1:]).table(engine)), rows])
            kept, count = kept[:-1], count + self.rows_in_last
        engine.write(rows, path, "parquet")
        return Log((*kept, path), count, number)


@dataclass(frozen=True, eq=False)
class Edits:
    width: int
    names: Sequence[str] | None  # of the columns
    inserted: Log = Log()
    deleted: Log = Log()
    holds: Mapping[int, Sequence[Holds | str]] = field(default_factory=dict)  # by insertion and column; or SQL's type

    @property
    def files(self) -> tuple[Path, ...]:
        return (*self.inserted.files, *self.deleted.files)

    def order_in(self, source: Source, loader: Loader) -> tuple[int, ...]:
        """Returns the index of the source's column for each column of the logs."""
        names, named = loader.header(source, self.width)
        if len(names) != self.width or (order := lined_up(names, self.names if named else None)) is None:
            hint = "register it again, which forgets those edits"
            raise DataError(f"{source.place} has other columns than when rows were inserted or deleted", hint=hint)
        return order
