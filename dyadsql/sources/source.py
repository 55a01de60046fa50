"""Defines the `Source` protocol, which each place and format that holds data implements."""

from __future__ import annotations

import enum
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

from dyadsql.errors import DataError
from dyadsql.sources.filters import ALL_ROWS, RowFilter
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.reading import Reading
from dyadsql.sources.versions import file_stamp
from dyadsql.sql.build import Node
from dyadsql.values import Sort


class Holds(enum.Enum):
    """The type that a file format declares for a column which reaches the engine as text."""

    ANYTHING = enum.auto()  # it says nothing
    NUMBERS = enum.auto()
    FLOATS = enum.auto()
    TRUTHS = enum.auto()
    DATES = enum.auto()
    TIMES = enum.auto()
    INSTANTS = enum.auto()  # times that had a zone, in UTC
    DURATIONS = enum.auto()
    TEXTS = enum.auto()
    TEXTS_OR_TIMES = enum.auto()  # strings, in a format that has no other way to write a time
    LITERALS = enum.auto()  # of those of XML Schema's types that stay text, such as a year or a time of day
    MIXED = enum.auto()


class Header(NamedTuple):
    names: Sequence[str]
    is_named: bool = True  # whether those are real names, rather than the columns' numbers


class Request(NamedTuple):
    """The part of a source that a run needs."""

    source: Source
    arity: int
    columns: tuple[int, ...]
    inspected: frozenset[int] = frozenset()  # the columns in which it matters what a text holds, such as a number
    rows: RowFilter = ALL_ROWS


class Mirror(NamedTuple):
    """A file at a URL that is read through a local copy."""

    url: str
    path: Path
    is_excerpt: bool = False  # whether the engine reads the URL itself, and the copy is only for telling the columns


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """Data for one predicate. A source only says where the data is, and is compared by identity.

    Whatever it opens, copies or finds out, it keeps in the `Reading` that it is given, which lasts for one version.
    """

    name: str  # the predicate that it is data for
    place: str  # how messages name it
    options: ReadOptions = field(default_factory=ReadOptions, kw_only=True)
    listing: str | None = field(default=None, kw_only=True)  # the glob that found it, among others of its predicate
    is_fallback: bool = field(default=False, kw_only=True)  # whether it serves only a predicate that has nothing else
    mirrors: tuple[Mirror, ...] = field(default=(), kw_only=True, repr=False)  # if `files` are copies
    serial: int = field(default_factory=itertools.count().__next__, init=False)

    is_python_object: ClassVar[bool] = False
    has_blank_nodes: ClassVar[bool] = False
    takes_filters: ClassVar[bool] = False  # whether its rows are fetched, so that it pays to say which are needed

    @property
    def files(self) -> tuple[Path, ...]:
        """The local files that hold the data, by their absolute paths."""
        return ()

    @property
    def identity(self) -> Hashable:
        """What two sources share exactly if they are the same data for the same predicate."""
        return self.name, self.files or self.place

    def version(self, last: Reading) -> object:
        """Returns something that equals `last.version` only if the data is still the same. It should be cheap."""
        if self.mirrors:
            return [last.engine.visits.mirror(*mirror) for mirror in self.mirrors]
        return [file_stamp(path, last.tracks_changes) for path in self.files]

    def addresses(self) -> set[Hashable]:
        """Returns the files, URLs or tables that hold the data, which no answer may be written over."""
        return {*map(os.path.realpath, self.files), *(mirror.url for mirror in self.mirrors)}

    @abstractmethod
    def header(self, reading: Reading, arity: int | None) -> Header:
        """Returns the names of the columns, without a scan. `arity` is how many the rules expect, if they say."""


class TypedCell(NamedTuple):
    name: str
    cell: Node  # over the columns c0, c1, ... of a scan
    type: str
    holds: Holds = Holds.TEXTS  # if its type is text
    label: Node | None = None  # the name of an invented value, in the rows that have one
    problem: str | None = None  # why it cannot be read, which is an error only for a rule that reads it


class Scan(NamedTuple):
    table: Node  # with a column cN for each column N that was asked for
    cells: Sequence[TypedCell]
    origin: Node | None  # the same rows where they live, if plain SQL can read them there

    @staticmethod
    def in_place(table: Node, cells: Sequence[TypedCell]) -> Scan:
        return Scan(table, cells, table)


class TypedSource(Source):
    """A source whose columns have types of their own."""

    def sorts(self, reading: Reading, indexes: Sequence[int]) -> Mapping[int, Sort]:
        """Returns what those of some columns hold that a filter can test. NUMBER is for exact numbers only."""
        return {}

    @abstractmethod
    def scan(self, reading: Reading, request: Request) -> Scan:
        """Returns a table that has at least the columns and rows that are requested."""


@dataclass(frozen=True, eq=False)
class Unreadable(TypedSource):
    """Something that was found among the data, and is an error only if a rule reads it."""

    problem: str
    hint: str | None = None

    def header(self, reading: Reading, arity: int | None) -> Header:
        raise DataError(self.problem, hint=self.hint)

    def scan(self, reading: Reading, request: Request) -> Scan:
        raise DataError(self.problem, hint=self.hint)
