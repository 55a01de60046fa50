"""Defines the kinds of data source. Sources are compared by identity."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dyadsql.errors import DataError
from dyadsql.sources.options import ReadOptions
from dyadsql.sql.build import Node


class Holds(enum.Enum):
    """The type that a file format declares for a column which reaches the engine as text."""

    ANYTHING = enum.auto()  # it says nothing
    NUMBERS = enum.auto()
    FLOATS = enum.auto()
    TRUTHS = enum.auto()
    DATES = enum.auto()
    TIMES = enum.auto()
    INSTANTS = enum.auto()  # times that had a zone, in UTC
    TEXTS = enum.auto()
    TEXTS_OR_TIMES = enum.auto()  # strings, in a format that has no other way to write a time
    MIXED = enum.auto()


class TypedCell(NamedTuple):
    name: str
    cell: Node
    type: str
    holds: Holds = Holds.TEXTS  # if its type is text
    label: Node | None = None  # the name of an invented value, in the rows that have one


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # the predicate that it is data for
    place: str  # how messages name it
    options: ReadOptions = field(default_factory=ReadOptions, kw_only=True)
    listing: str | None = field(default=None, kw_only=True)  # the glob that found it, among others of its predicate
    serial: int = field(default_factory=itertools.count().__next__, init=False)

    @property
    def files(self) -> tuple[Path, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class TextSource(Source):
    """A source that reaches the engine as delimited text, and so has its types inferred from its values."""

    format: Literal["csv", "jsonl", "xlsx", "rows"]
    content: Any  # a path, or a list of rows
    columns: tuple[str, ...] = ()  # names for data that has no header
    declared: bool = False  # whether the program names it, in a format that allows an empty file
    width: int | None = None  # of a list with no rows

    @property
    def files(self) -> tuple[Path, ...]:
        return () if self.format == "rows" else (self.content,)


@dataclass(frozen=True, eq=False)
class ParquetFiles(Source):
    paths: tuple[Path, ...]
    root: Path | None = None  # the folder below which names such as `year=2026` are columns

    @property
    def files(self) -> tuple[Path, ...]:
        return self.paths


@dataclass(frozen=True, eq=False)
class StoredTable(Source):
    """A table of a DuckDB database file, or else of the user's own connection or session."""

    table: str
    database: Path | None = None
    schema: str | None = None


@dataclass(frozen=True, eq=False)
class Frame(Source):
    frame: Any
    names: tuple[str, ...] = ()  # of its columns, where its library tells
    holds: Mapping[int, Holds] = field(default_factory=dict)  # for the columns that were turned into text
    unreadable: Mapping[int, DataError] = field(default_factory=dict)  # an error only for a rule that reads it
    is_lazy: bool = False  # whether it is a query, whose rows can change


@dataclass(frozen=True, eq=False)
class GraphFile(Source):
    """An RDF or ontology file. With a name it is one table of triples; without, it gives all its facts and axioms."""

    path: Path

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)


@dataclass(frozen=True, eq=False)
class Selection(Source):
    """A subset of the rows in the working copy of a file."""

    path: Path
    table: Callable[[], Node]
    cells: tuple[TypedCell, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)
