"""Represents tables of RDF terms. A file is parsed once, into a working copy from which each source selects rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.engines.duckdb import DuckDBEngine
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request, Scan, TypedCell, TypedSource
from dyadsql.sources.text.cells import held_by
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import fine_digits, matches, to_microseconds, with_fine_digits
from dyadsql.sql.templates import fill
from dyadsql.sql.terms import XSD_DAY, XSD_ZONE, type_column
from dyadsql.syntax.rdf import TermType

_HOLDS = {
    TermType.INTEGER: Holds.NUMBERS,
    TermType.DECIMAL: Holds.NUMBERS,
    TermType.DOUBLE: Holds.FLOATS,
    TermType.FLOAT: Holds.FLOATS,
    TermType.BOOLEAN: Holds.TRUTHS,
}
_TIMES = {
    TermType.DATE: Holds.DATES,
    TermType.TIME: Holds.TIMES,
    TermType.INSTANT: Holds.INSTANTS,
    TermType.LITERAL: Holds.LITERALS,
}


@dataclass(frozen=True, eq=False)
class Selection(TypedSource):
    """A subset of the rows in the working copy of a file. A file that changes gets a new copy, and new selections."""

    path: Path
    table: Callable[[], Node]
    cells: tuple[TypedCell, ...]

    has_blank_nodes = True

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def identity(self) -> Hashable:
        return self.name, self.path, len(self.cells)  # one IRI can be a class and a property

    def version(self, last: Reading) -> object:
        return None

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header([cell.name for cell in self.cells])

    def scan(self, reading: Reading, request: Request) -> Scan:
        return Scan(self.table(), self.cells, None)


@contextmanager
def parser_for(engine: Engine) -> Iterator[Engine]:
    """Yields a DuckDB engine in which a statement may fail without aborting the user's transaction."""
    if isinstance(engine, DuckDBEngine) and not engine.in_transaction():
        yield engine
        return
    own = DuckDBEngine(None, None, None, engine.folder)
    try:
        with own.within(engine.deadline):
            yield own
    finally:
        own.close()


@dataclass(frozen=True, eq=False)
class Terms:
    """The rows of a working copy that have certain values in certain columns."""

    engine: Engine
    file: Path
    copy: tuple[Path, ...]
    types: Mapping[str, Collection[TermType]]  # of each column that is shown
    where: tuple[tuple[str, str], ...] = ()

    def table(self) -> Node:
        table, fields = self.engine.open_parquet(self.copy, with_path=False)
        named = (build.aliased(build.column(f"c{index}"), field.name) for index, field in enumerate(fields))
        rows = build.subquery(build.select(named, table), "copy")
        tests = [build.equal(build.column(name), build.string(value)) for name, value in self.where]
        return build.subquery(build.everything(rows, where=tests), "terms")

    def selection(self, predicate: str, names: Sequence[str] = (), reads_times: bool = False) -> Selection:
        """Returns these rows as a source for a predicate. Times stay as written unless `reads_times` is set."""
        cells = [
            _cell(column, title, types, reads_times)
            for (column, types), title in zip(self.types.items(), names or self.types)
        ]
        return Selection(predicate, str(self.file), self.file.absolute(), self.table, tuple(cells))

    def source(self, predicate: str) -> Selection:
        return self.selection(predicate)

    @cached_property
    def columns(self) -> list[dict[TermType, _Column]]:
        return [{kind: _Column(self, name, kind) for kind in types} for name, types in self.types.items()]

    def with_property(self, iri: str) -> Terms | None:
        return None


def types_in(terms: Terms, columns: Sequence[str]) -> Terms:
    kinds = [build.column(type_column(name)) for name in columns]
    found = terms.engine.fetch(build.select(kinds, terms.table(), distinct=True)) if kinds else []
    return replace(terms, types={name: sorted({TermType(row[n]) for row in found}) for n, name in enumerate(columns)})


def _cell(column: str, title: str, types: Collection[TermType], reads_times: bool) -> TypedCell:
    value, label = build.column(column), None
    if TermType.NULL in types:
        template = f"CASE WHEN :b %s {int(TermType.NULL)} THEN :a END"
        value, label = (fill(template % sign, value, build.column(type_column(column))) for sign in ("<>", "="))
    known = _HOLDS | _TIMES if reads_times else _HOLDS
    holds = held_by({known.get(kind, Holds.TEXTS) for kind in types if kind != TermType.NULL})
    if holds == Holds.DATES:
        value = _day(value)
    elif holds in (Holds.TIMES, Holds.INSTANTS):
        value = _in_utc(value)
    return TypedCell(title, value, "VARCHAR", holds, label)


def _day(text: Node) -> Node:
    """Returns the day of an `xsd:date`, without its zone."""
    return build.call("regexp_extract", text, build.string(f"^{XSD_DAY}"), build.number(0))


def _in_utc(text: Node) -> Node:
    """Returns an `xsd:dateTime` in UTC, or an `xsd:date` as its midnight, as text that a cast can read."""
    local = fill("regexp_replace(:a, :b, '')", to_microseconds(text), build.string(f"({XSD_ZONE})$"))
    zone = fill("regexp_extract(:a, 'T.*([-+]..:..)$', 1)", text)
    minutes = "TRY_CAST(substr(:b, 1, 3) AS INT) * 60 + TRY_CAST(concat(substr(:b, 1, 1), substr(:b, 5, 2)) AS INT)"
    template = f"""CAST(replace(:a, 'T24:', 'T00:') AS TIMESTAMP)
        + to_minutes(CASE WHEN contains(:a, 'T24:') THEN 1440 ELSE 0 END - coalesce({minutes}, 0))"""
    return with_fine_digits(fill(template, local, zone), fine_digits(text))


@dataclass(frozen=True, eq=False)
class _Column:
    terms: Terms
    name: str
    type: TermType

    def _values(self, *tests: Node, limit: int | None = None) -> Node:
        is_own = build.equal(build.column(type_column(self.name)), build.number(int(self.type)))
        return build.select([build.column(self.name)], self.terms.table(), where=[is_own, *tests], limit=limit)

    def shared(self, other: object) -> str | None:
        value = build.column(self.name)
        if isinstance(other, _Column):
            test: Node = exp.In(this=value, query=build.subquery(other._values()))
        elif isinstance(other, re.Pattern):
            test = matches(value, other.pattern)
        else:
            assert isinstance(other, Collection)
            test = build.is_in(value, map(build.string, other))
        found = self.terms.engine.fetch(self._values(test, limit=1))
        return str(found[0][0]) if found else None
