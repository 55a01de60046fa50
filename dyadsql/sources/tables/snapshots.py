"""Reads the tables and queries that have no version of their own, by way of a copy of the columns that are used.

The copy is the version. A run reads it, and so sees one state of the table however the table changes meanwhile. The
next call compares the two, cell by cell: a hash that is quick enough to compute also collides on ordinary values.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.sources.failures import changed_while_read
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Request, Scan, TypedCell, TypedSource
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Sort
from dyadsql.values.sql_types import kind_of_type


class _Snapshot(NamedTuple):
    name: str
    indexes: tuple[int, ...]
    rows: int
    cells: Sequence[TypedCell]


class LiveTable(TypedSource):
    @abstractmethod
    def open(self, engine: Engine) -> Scan:
        """Returns the table as it is now."""

    def version(self, last: Reading) -> object:
        if not last.tracks_changes:
            return None
        if snapshot := last.stored.get(_Snapshot):
            with last.engine.with_users_settings():
                live = self.open(last.engine)
                if live.cells == snapshot.cells and _are_alike(live.table, snapshot, last.engine):
                    return last.version
        return object()

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header([cell.name for cell in reading.once(Scan, lambda: self.open(reading.engine)).cells])

    def scan(self, reading: Reading, request: Request) -> Scan:
        engine = reading.engine
        live = reading.once(Scan, lambda: self.open(engine))
        if not reading.tracks_changes:
            return live
        known: _Snapshot | None = reading.stored.get(_Snapshot)
        if not known or not set(known.indexes).issuperset(request.columns):
            indexes = tuple(sorted({*request.columns, *(known.indexes if known else ())}))
            name = engine.names.fresh(f"{self.name} snapshot")
            columns = [build.column(f"c{index}") for index in indexes] or [build.aliased(exp.true(), "present")]
            with engine.with_users_settings():
                rows = engine.store(name, build.select(columns, live.table))
            if known and not _are_alike(build.table(name), known, engine):
                raise changed_while_read(self)
            if known:  # what was loaded from the narrower copy now reads this one
                engine.view(known.name, build.everything(build.table(name)))
            reading.stored[_Snapshot] = known = _Snapshot(name, indexes, rows, live.cells)
            reading.tables[name] = name
        return Scan(build.table(known.name), live.cells, live.origin)


def _are_alike(table: Node, snapshot: _Snapshot, engine: Engine) -> bool:
    """Returns whether a table has the same rows as a snapshot, as often each, in the snapshot's columns."""
    if engine.fetch(build.select([build.count_rows()], table))[0][0] != snapshot.rows:
        return False
    if not snapshot.indexes:
        return True
    # A month equals 30 days, for instance, so the engine's own types are compared as they print.
    is_plain = {n: kind_of_type(snapshot.cells[n].type).sort != Sort.OTHER for n in snapshot.indexes}
    names = [f"c{index}" for index in is_plain]
    cells = [c if plain else build.cast(c, "TEXT") for c, plain in zip(map(build.column, names), is_plain.values())]
    now, then = (build.select(map(build.aliased, cells, names), rows) for rows in (table, build.table(snapshot.name)))
    if engine.dialect.positional_joins:  # the rows nearly always come in the same order
        differ = (build.compare(exp.NullSafeNEQ, build.column(n, "now"), build.column(n, "then")) for n in names)
        beside = exp.Join(this=build.subquery(then, "then"), method="POSITIONAL")
        unlike = build.select([exp.true()], build.subquery(now, "now"), [beside], [build.any_of(list(differ))], limit=1)
        if not engine.fetch(unlike):
            return True
    surplus = build.subquery(exp.Except(this=now, expression=then, distinct=False), "surplus")
    return not engine.fetch(build.select([exp.true()], surplus, limit=1))
