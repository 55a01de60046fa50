"""Reads the tables of an SQLite file. A declared type binds no cell there, so each column's cells are looked at."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.places.databases import Listed, SQLite
from dyadsql.places.visits import Visits
from dyadsql.sources.filters import Test, as_condition
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request
from dyadsql.sources.tables.arrow import ArrowStream
from dyadsql.sources.versions import file_stamp
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Sort
from dyadsql.values.numbers import is_number

_EXAMPLES = {"integer": "0", "real": "0.0", "text": "''", "blob": "x'00'"}  # of each of SQLite's storage classes


class _Snapshot(NamedTuple):
    database: SQLite
    version: object

    def close(self) -> None:
        self.database.close()


def _snapshot(path: Path, place: str, visits: Visits) -> _Snapshot:
    def stamps() -> object:
        log = path.with_name(f"{path.name}-wal")
        return file_stamp(path), log.exists() and log.stat().st_size and file_stamp(log)

    def begin() -> _Snapshot:
        before, database = stamps(), SQLite(str(path), visits.deadline, False, place)
        return _Snapshot(database, before if stamps() == before else object())

    return visits.hold(path, begin)


@dataclass(frozen=True, eq=False)
class SQLiteTable(ArrowStream):
    path: Path
    table: Listed

    takes_filters = True

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def identity(self) -> Hashable:
        return self.name, self.path, self.table

    def addresses(self) -> set[Hashable]:
        return {(os.path.realpath(self.path), self.table.schema, self.table.name)}

    def version(self, last: Reading) -> object:
        version = _snapshot(self.path, self.place, last.engine.visits).version
        return object() if self.table.is_computed else version

    def _database(self, reading: Reading) -> SQLite:
        return _snapshot(self.path, self.place, reading.engine.visits).database

    def header(self, reading: Reading, arity: int | None) -> Header:
        query = build.everything(self.table.node, limit=0)

        def header() -> Header:
            empty, *_ = self._database(reading).batches(query, self.place)
            return Header(empty.schema.names)

        return reading.once(Header, header)

    def _classes(self, reading: Reading, indexes: Sequence[int]) -> list[list[str]]:
        """Returns the storage classes that occur in each of some columns."""
        names, known = self.header(reading, None).names, reading.once("classes", dict[int, list[str]])
        if new := [index for index in indexes if index not in known]:
            types = (exp.Distinct(expressions=[build.call("typeof", build.column(names[index]))]) for index in new)
            query = build.select([build.call("group_concat", own) for own in types], self.table.node)
            for index, found in zip(new, self._database(reading).rows(query, self.place)[0]):
                known[index] = [name for name in _EXAMPLES if name in (found or "")] or ["integer"]
        return [known[index] for index in indexes]

    def holds(self, reading: Reading, index: int) -> Holds:
        (classes,) = self._classes(reading, [index])
        if "blob" in classes and classes[1:]:
            raise DataError(
                f"{self.place}, column {self.header(reading, None).names[index]}: only some cells are bytes"
            )
        return Holds.TEXTS_OR_TIMES if classes == ["text"] else Holds.MIXED if "text" in classes else Holds.NUMBERS

    def sorts(self, reading: Reading, indexes: Sequence[int]) -> dict[int, Sort]:
        sorts: dict[tuple[str, ...], Sort] = {("integer",): Sort.NUMBER, ("text",): Sort.TEXT}
        return {
            index: sorts.get(tuple(own), Sort.OTHER) for index, own in zip(indexes, self._classes(reading, indexes))
        }

    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        """Fetches each storage class as a column of its own. ADBC types those by a first row, which is made up."""
        import pyarrow
        from pyarrow import compute

        names, classes = self.header(reading, None).names, self._classes(reading, request.columns)
        cells = [
            _of_class(names[index], name) if own[1:] else build.column(names[index])
            for index, own in zip(request.columns, classes)
            for name in own
        ]
        first = build.select([exp.var(_EXAMPLES[name]) for own in classes for name in own] or [build.number(0)])

        def tested(test: Test) -> Node:  # or the column's affinity could make a number of the constant
            cell = build.column(names[test.column])
            return build.cast(cell, "TEXT") if isinstance(test.value, str) and is_number(test.value.strip()) else cell

        rows = build.select(cells or [build.number(0)], self.table.node, where=as_condition(request.rows, tested))
        for number, batch in enumerate(self._database(reading).batches(build.union_all([first, rows]), self.place)):
            parts = iter((batch := batch.slice(1) if number == 1 else batch).columns)
            groups = [[next(parts) for _ in own] for own in classes]
            arrays = [
                reduce(compute.coalesce, (part.cast(pyarrow.string()) for part in own)) if own[1:] else own[0]
                for own in groups
            ]
            yield pyarrow.record_batch(arrays, list(map(str, request.columns))) if arrays else batch


def _of_class(column: str, name: str) -> Node:
    return build.case(
        (build.equal(build.call("typeof", build.column(column)), build.string(name)), build.column(column))
    )


def tables_of_sqlite(path: Path, place: str, visits: Visits) -> list[SQLiteTable]:
    tables = _snapshot(path, place, visits).database.tables
    return [SQLiteTable(table.name, f"{place}#{table.name}", path, table) for table in tables]
