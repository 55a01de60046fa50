"""The rows that were inserted into a predicate or deleted from it. Its own sources are never written to.

Each edit has a number, and adds its rows as text to one of two logs. The logs are files that never change, so a call
that fails, or a transaction that the user rolls back, cannot damage them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError, counted
from dyadsql.sources.columns import Column
from dyadsql.sources.loader import Loaded, Loader, Request
from dyadsql.sources.options import loose
from dyadsql.sources.source import Holds, Source
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import as_text, matches, read_time, shortest_text
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TIMESTAMP
from dyadsql.values.times import ONE_WAY

_REWRITTEN_UP_TO_ROWS = 50_000  # so that many small edits do not make many files
_REAL = {Sort.DATE: Holds.DATES, Sort.TIMESTAMP: Holds.TIMES, Sort.TRUTH: Holds.TRUTHS}


@dataclass(frozen=True)
class Log:
    """A table with the columns c0, c1, ..., the number of each row's edit, and each cell again `as_time`."""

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
    holds: Mapping[int, Sequence[Holds]] = field(default_factory=dict)  # for each insertion, by column

    @property
    def files(self) -> tuple[Path, ...]:
        return (*self.inserted.files, *self.deleted.files)

    def followed_by(self, source: Source, number: int, is_deletion: bool, loader: Loader) -> Edits:
        order = self._order(source, loader)
        (loaded,) = loader.load([Request(source, self.width, order)])
        if not loaded.rows:
            return self
        columns = [loaded.columns[index] for index in order]
        cells = [
            *(build.cast(c.or_label(as_text(c.value, c.kind)), "TEXT") for c in columns),
            build.cast(build.number(number), "INT"),
        ]
        cells += [
            as_time(cell) if _may_be_time(column, loaded, loader) else cell for cell, column in zip(cells, columns)
        ]
        named = (build.aliased(cell, f"c{index}") for index, cell in enumerate(cells))
        rows = build.select(named, loaded.table, where=loaded.where)
        if is_deletion:
            return replace(self, deleted=self.deleted.extended(rows, loaded.rows, number, loader.engine))
        inserted = self.inserted.extended(rows, loaded.rows, number, loader.engine)
        return replace(self, inserted=inserted, holds={**self.holds, number: tuple(map(_holds, columns))})

    def _order(self, source: Source, loader: Loader) -> tuple[int, ...]:
        """Columns that have the predicate's names are lined up by them."""
        names, named = loader.column_names(source, self.width)
        if len(names) != self.width:
            raise DataError(f"{source.place}: {counted(len(names), 'column')}, but `{source.name}` has {self.width}")
        own, wanted = list(map(loose, names if named else ())), list(map(loose, self.names or ()))
        if sorted(own) == sorted(wanted) and len(set(own)) == self.width:
            return tuple(map(own.index, wanted))
        if any(one != other and one in wanted for one, other in zip(own, wanted)):
            raise DataError(f"{source.place}: the columns differ from those of `{source.name}`, {', '.join(wanted)}")
        return tuple(range(self.width))


def as_time(text: Node, kind: Kind = TIMESTAMP) -> Node:
    """A text, in its shortest spelling if it is a time."""
    formats = [kind.spelling.format, *ONE_WAY] if kind.spelling else ONE_WAY
    return build.call("coalesce", shortest_text(read_time(text, formats), TIMESTAMP), text)


def _may_be_time(column: Column, loaded: Loaded, loader: Loader) -> bool:
    if column.kind.sort != Sort.TEXT:
        return column.kind.is_time
    return bool(loader.ask(loaded, [build.call("bool_or", matches(column.value, ".*[0-9]{4}.*"))])[0])


def _holds(column: Column) -> Holds:
    kind = column.kind
    if kind.sort == Sort.NUMBER:
        return Holds.FLOATS if kind.numbers and kind.numbers.floats else Holds.NUMBERS
    if kind.sort in _REAL and not kind.as_text:
        return Holds.INSTANTS if kind.zoned else _REAL[kind.sort]
    may_have_numbers = not column.raw.type and column.raw.holds in (Holds.ANYTHING, Holds.MIXED)
    return Holds.MIXED if may_have_numbers and not column.raw.wanted else Holds.TEXTS_OR_TIMES
