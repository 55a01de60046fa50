"""Reads the tables of a PostgreSQL database. The query casts each column whose type ADBC would not bring exactly."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.places.databases import Listed, Postgres
from dyadsql.places.visits import Visits
from dyadsql.sources.filters import Test, as_condition
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request
from dyadsql.sources.tables.arrow import ArrowStream
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Sort
from dyadsql.values.numbers import EXACT_DIGITS

# The type beneath each column's domains, and that of its elements if it is an array.
_COLUMNS = """
    WITH RECURSIVE typed(place, name, type, modifier) AS (
        SELECT attnum, attname, atttypid, atttypmod FROM pg_attribute
        WHERE attrelid = CAST(:name AS regclass) AND attnum > 0 AND NOT attisdropped
        UNION ALL SELECT place, name, typbasetype, typtypmod FROM typed JOIN pg_type ON oid = type WHERE typtype = 'd')
    SELECT name::text, t.typname::text, modifier, e.typname::text FROM typed JOIN pg_type t ON t.oid = type
    LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A' WHERE t.typtype <> 'd' ORDER BY place"""
_AS_THEY_ARE = ("int2", "int4", "int8", "float4", "float8", "bool", "text", "varchar", "bytea", "time", "interval")
_SORTS = {
    **dict.fromkeys(("int2", "int4", "int8", "numeric"), Sort.NUMBER),
    **dict.fromkeys(("timestamp", "timestamptz"), Sort.TIMESTAMP),
    **dict.fromkeys(("float4", "float8", "bool", "bytea", "time", "interval", "money"), Sort.OTHER),
    "date": Sort.DATE,
}
_UUID = re.compile("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# ADBC overflows on an endless timestamp, so the server sends a stand-in that no clock has shown.
_STAND_INS = {datetime(9999, 12, 31, 23, 59, 59, 123457): 2**63 - 1, datetime(1, 1, 1, 0, 0, 0, 123457): 1 - 2**63}


def database_at(url: str, visits: Visits) -> Postgres:
    return visits.hold(url, lambda: Postgres(url, visits.deadline, is_writing=False))


def _with(template: str, **parts: Node) -> Node:
    """Returns a fixed piece of PostgreSQL's SQL with its `:names` filled in. sqlglot does not translate it."""
    return exp.var(re.sub(r"(?<!:):([a-z]+)", lambda found: parts[found[1]].sql("postgres"), template))


class _Column(NamedTuple):
    name: str
    type: str
    modifier: int
    element: str | None

    @property
    def decimal(self) -> tuple[int, int] | None:
        """The digits and places of a `numeric` that the engine has a type for."""
        digits, places = divmod(self.modifier - 4, 2**16)
        return (digits, places) if self.type == "numeric" and 0 < digits <= EXACT_DIGITS and places <= digits else None

    def selected(self, place: str) -> Node:
        cell = build.column(self.name)
        if self.element:
            if self.element in ("numeric", "money", "date", "timestamp", "timestamptz"):
                raise DataError(f"{place}, column {self.name}: an array of {self.element} cannot be read exactly")
            # ADBC would flatten an array of several dimensions, so the cast is made to fail on one.
            flat = f":c::{self.element if self.element in _AS_THEY_ARE else 'text'}[]"
            return _with(
                f"CASE WHEN array_ndims(:c) > 1 AND ('nested array ' || :c::text)::bool THEN NULL ELSE {flat} END",
                c=cell,
            )
        if self.type == "date":
            ends = f"WHEN :c = 'infinity' THEN {2**31 - 1} WHEN :c = '-infinity' THEN {1 - 2**31}"
            return _with(f"CASE WHEN isfinite(:c) THEN :c - DATE '1970-01-01' {ends} END", c=cell)
        if self.type in ("timestamp", "timestamptz"):
            last, first = (build.string(str(time)) for time in _STAND_INS)
            ends = "WHEN 'infinity' THEN :last WHEN '-infinity' THEN :first"
            return _with(f"CASE :c {ends} ELSE :c::{self.type} END", c=cell, last=last, first=first)
        if self.type in ("numeric", "money"):
            number = ":c::numeric::text" if self.decimal else "replace(:c::numeric::text, 'Infinity', 'inf')"
            return _with(f"nullif({number}, 'NaN')", c=cell)
        return _with(f":c::{self.type if self.type in _AS_THEY_ARE else 'text'}", c=cell)

    def converted(self, array: Any) -> Any:
        import pyarrow
        from pyarrow import compute

        if self.decimal:
            return array.cast(pyarrow.decimal128(*self.decimal))
        if self.type == "date":
            return array.view(pyarrow.date32())
        for stand_in, end in _STAND_INS.items() if self.type in ("timestamp", "timestamptz") else ():
            is_endless = compute.equal(array, pyarrow.scalar(stand_in, array.type))
            array = compute.if_else(is_endless, pyarrow.scalar(end, array.type), array)
        return array

    def tested(self, test: Test) -> Node:
        """Returns the column as a filter reads it: bare where that means the same, so that an index can serve."""
        is_text = self.type in ("text", "varchar", "bpchar") or (self.type == "uuid" and _UUID.fullmatch(test.value))
        return (
            build.column(self.name) if is_text or self.type in _SORTS else build.cast(build.column(self.name), "TEXT")
        )


@dataclass(frozen=True, eq=False)
class PostgresTable(ArrowStream):
    url: str = field(repr=False)
    table: Listed
    key: object  # of the database

    takes_filters = True

    def addresses(self) -> set[Hashable]:
        return {(self.key, self.table.schema, self.table.name)}

    def version(self, last: Reading) -> object:
        database = database_at(self.url, last.engine.visits)
        return object() if self.table.is_computed else (database.key, database.snapshot)

    def _columns(self, reading: Reading) -> list[_Column]:
        def columns() -> list[_Column]:
            query = _with(_COLUMNS, name=build.string(self.table.node.sql("postgres")))
            return [_Column(*row) for row in database_at(self.url, reading.engine.visits).rows(query, self.place)]

        return reading.once(_Column, columns)

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header([column.name for column in self._columns(reading)])

    def holds(self, reading: Reading, index: int) -> Holds:
        return Holds.NUMBERS if self._columns(reading)[index].type in ("numeric", "money") else Holds.TEXTS

    def sorts(self, reading: Reading, indexes: Sequence[int]) -> dict[int, Sort]:
        text = Sort.TEXT if database_at(self.url, reading.engine.visits).is_unicode else Sort.OTHER
        return {n: _SORTS.get(own.type, text) for n, own in enumerate(self._columns(reading)) if not own.element}

    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        import pyarrow

        every = self._columns(reading)
        columns = [every[index] for index in request.columns]
        row = [build.aliased(column.selected(self.place), f"c{n}") for n, column in enumerate(columns)]
        where = as_condition(request.rows, lambda test: every[test.column].tested(test))
        query = build.select(row or [exp.true()], self.table.node, where=where)
        for batch in database_at(self.url, reading.engine.visits).batches(query, self.place):
            arrays = list(map(_Column.converted, columns, batch.columns)) or batch.columns
            yield pyarrow.record_batch(arrays, batch.schema.names)


def tables_at(url: str, visits: Visits) -> list[PostgresTable]:
    database = database_at(url, visits)
    return [
        PostgresTable(table.name, f"{database.place}#{table.schema}.{table.name}", url, table, database.key)
        for table in database.tables
    ]
