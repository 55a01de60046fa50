"""Finds the sources that a path, glob, folder or Python object stands for."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError, no_such_file
from dyadsql.sources.formats import FORMATS_HINT, Format, format_of, is_data_file, is_primary, stem_of, unread_format
from dyadsql.sources.options import ReadOptions, loose
from dyadsql.sources.rdf.files import GraphFile
from dyadsql.sources.source import Source, Unreadable
from dyadsql.sources.tables import frames
from dyadsql.sources.tables.arrow import ArrowFile
from dyadsql.sources.tables.databases import tables_of_file
from dyadsql.sources.tables.parquet import ParquetFiles
from dyadsql.sources.text.delimited import DelimitedFile
from dyadsql.sources.text.json_files import JsonFile, JsonLinesFile
from dyadsql.sources.text.rows import Rows, snapshot
from dyadsql.sources.text.workbooks import Workbook

Location = str | os.PathLike[str]
_ONE_TABLE = {
    Format.DELIMITED: DelimitedFile,
    Format.JSON_LINES: JsonLinesFile,
    Format.JSON: JsonFile,
    Format.WORKBOOK: Workbook,
    Format.ARROW: ArrowFile,
    Format.GRAPH: GraphFile,
}


@dataclass(frozen=True, eq=False)
class Skipped(Unreadable):
    """A file in a folder that looks like data, but is not read. It is only named in the summary."""

    is_fallback: bool = field(default=True, kw_only=True)


@dataclass(frozen=True)
class Finder:
    """Finds sources. A relative path starts from the folder that was the working one when the finder was made."""

    engine: Engine
    base: Path = field(default_factory=Path.cwd)

    def given(self, name: str, data: Any, options: ReadOptions) -> list[Source]:
        """Returns the sources for a path, data frame or iterable of rows that was passed to `register`."""
        if isinstance(data, str | os.PathLike):
            return [replace(source, options=options) for source in self.at(data, name)]
        libraries = {kind.__module__.split(".")[0] for kind in type(data).__mro__}
        if libraries & frames.LIBRARIES:
            return [frames.frame_source(name, data, libraries, options)]
        if isinstance(data, Iterable) and not isinstance(data, Mapping | bytes):
            return [Rows(name, f"the rows of `{name}`", list(map(snapshot, data)), options=options)]
        hint = "give a path, a data frame or a list of rows"
        raise DataError(f"cannot read a {type(data).__name__} as `{name}`", hint=hint)

    def may_change(self, given: object) -> bool:
        """Returns whether a location can come to stand for other sources: a folder, a glob or a database can."""
        if not isinstance(given, str | os.PathLike):
            return False
        path = self._absolute(given)
        return (
            not os.path.exists(path)
            or path.is_dir()
            or (path.is_file() and format_of(path, str(given)) == Format.DUCKDB)
        )

    def at(self, location: Location, name: str | None = None) -> list[Source]:
        """Returns the sources at a path or glob: all for the predicate `name`, or else each named after its file."""
        if re.match(r"[a-z][a-z0-9]+://", str(location)):
            raise DataError(
                f"cannot read {location}: dyadsql reads local files only", hint="download it, or register a frame"
            )
        shown, path = Path(location).expanduser(), self._absolute(location)
        if not os.path.exists(path):
            pattern = _pattern(shown, self.base)
            paths = [Path(found) for found in sorted(glob.glob(pattern, root_dir=self.base, recursive=True))]
            if not paths:
                raise DataError(f"there is no file {location}", hint=no_such_file(path))
            return self._listed(paths, name, shown, _pattern(path, self.base))
        if not path.is_dir() or (name is None and is_primary(path)):
            return self._named_by_stem(shown) if name is None else self._of_one_table(name, [shown], shown)
        sources = self.in_folder(shown) if name is None else self._parts_in(shown, name)
        if all(isinstance(source, Skipped) for source in sources):
            raise DataError(f"the folder {location} holds no data file", hint=FORMATS_HINT)
        return sources

    def in_folder(self, folder: Path) -> list[Source]:
        """Returns a source for each data file, named by its stem. A folder called `NAME.parquet` counts as one file."""
        sources: list[Source] = []
        for path in (
            sorted(folder / name for name in os.listdir(self.base / folder)) if (self.base / folder).is_dir() else ()
        ):
            if is_primary(path):
                sources += self._named_by_stem(path)
            elif (self.base / path).is_file():
                sources += self._fallbacks(path)
        return sources

    def _absolute(self, location: Location) -> Path:
        return self.base / Path(location).expanduser()

    def _listed(self, paths: Sequence[Path], name: str | None, shown: Path, listing: str) -> list[Source]:
        if name is None:
            return [source for path in paths for source in self._named_by_stem(path)]
        return [replace(source, listing=listing) for source in self._of_one_table(name, paths, shown)]

    def _parts_in(self, folder: Path, name: str) -> list[Source]:
        """Returns the files below a folder as one predicate's. Other formats count only if no file is a primary one."""
        root = self.base / folder
        files = [folder / path.relative_to(root) for path in sorted(_files_under(root, ()))]
        parts = list(filter(is_primary, files)) or [p for p in files if is_data_file(p) and not p.name.startswith("_")]
        others = [path for path in {*files} - {*parts} if is_data_file(path) or unread_format(path)]
        skipped = [
            Skipped(name, str(path), "its format is not that of the folder's other files") for path in sorted(others)
        ]
        return [*self._listed(parts, name, folder, os.path.join(glob.escape(os.path.abspath(root)), "**")), *skipped]

    def _fallbacks(self, path: Path) -> list[Source]:
        if format := unread_format(path):
            return [Skipped(stem_of(path), str(path), f"its format, {format}, is not supported")]
        try:
            return [replace(s, is_fallback=True) for s in self._named_by_stem(path)] if is_data_file(path) else []
        except DataError as error:
            return [Skipped(stem_of(path), str(path), error.message)]

    def _named_by_stem(self, path: Path) -> list[Source]:
        whole = self.base / path
        if whole.is_dir():
            return self.at(path, stem_of(path))
        format = format_of(whole, str(path))
        if format == Format.DUCKDB:
            return list(tables_of_file(whole, str(path), self.engine))
        return (
            [GraphFile("", str(path), whole)]
            if format == Format.GRAPH
            else self._of_one_table(stem_of(path), [path], path)
        )

    def _of_one_table(self, name: str, paths: Sequence[Path], location: Path) -> list[Source]:
        sources: list[Source] = []
        parquet = []
        for path in paths:
            whole = self.base / path
            if whole.is_dir():
                sources += self.at(path, name)
            elif (format := format_of(whole, str(path))) == Format.PARQUET:
                parquet.append(whole)
            elif format == Format.DUCKDB:
                sources.append(one_table(name, str(path), list(tables_of_file(whole, str(path), self.engine))))
            else:
                sources.append(_ONE_TABLE[format](name, str(path), whole))
        if parquet:
            root = self.base / location
            sources.append(ParquetFiles(name, str(location), tuple(parquet), root if root.is_dir() else None))
        return sources


def one_table(name: str, place: str, tables: Sequence[Source]) -> Source:
    """Returns the table of a database that has a predicate's name, or else its only table."""
    matching = [table for table in tables if loose(table.name) == loose(name)] or tables
    if len(matching) != 1:
        hint = f"its tables are: {', '.join(table.name for table in tables) or 'none'}"
        raise DataError(f"{place} has no table `{name}`", hint=hint)
    return replace(matching[0], name=name)


def _pattern(path: Path, base: Path) -> str:
    """Returns the path as a glob pattern in which existing folders are escaped, so that their brackets are literal."""
    known = next((parent for parent in path.parents if os.path.isdir(base / parent)), Path())
    return os.path.join(glob.escape(str(known)), path.relative_to(known))


def _files_under(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yields the files below a folder and its links, except in Spark's logs and drafts, which start with `_`
    or a dot."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        is_private = path.name.startswith(".") or (path.name.startswith("_") and "=" not in path.name)
        if path.is_file():
            yield path
        elif path.is_dir() and not is_private:
            yield from _files_under(path, (*above, real))
        elif path.is_symlink() and not path.exists() and not is_private:
            raise DataError(f"cannot read {path}: it is a link to something that is not there")
