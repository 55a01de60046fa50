"""The kinds of source. Each is equal only to itself."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from dyadsql.sources.options import ReadOptions


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # the predicate that it is data for
    place: str  # how messages name it
    options: ReadOptions = field(default_factory=ReadOptions, kw_only=True)

    @property
    def files(self) -> tuple[Path, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class TextSource(Source):
    """A source that reaches the engine as delimited text, and so has its types judged from its values."""

    format: Literal["csv", "jsonl", "xlsx", "rows"]
    content: Any  # a path, or a list of rows
    columns: tuple[str, ...] = ()  # names for data that has no header
    declared: bool = False  # whether the program names it, in a format that allows an empty file

    @property
    def files(self) -> tuple[Path, ...]:
        return () if self.format == "rows" else (self.content,)


@dataclass(frozen=True, eq=False)
class ParquetFiles(Source):
    paths: tuple[Path, ...]
    partitioned: bool = False  # whether folder names such as `year=2026` are columns

    @property
    def files(self) -> tuple[Path, ...]:
        return self.paths


@dataclass(frozen=True, eq=False)
class StoredTable(Source):
    """A table of a DuckDB database file, or else of the user's own connection or session."""

    table: str
    database: Path | None = None


@dataclass(frozen=True, eq=False)
class Frame(Source):
    frame: Any
