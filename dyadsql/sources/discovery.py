"""Finds the sources that a path, glob, folder or Python object stands for."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dyadsql.engines.base import Engine
from dyadsql.errors import DataError, did_you_mean, no_such_file
from dyadsql.places import urls
from dyadsql.sources.formats import (
    FORMATS_HINT,
    Format,
    format_of,
    is_data_file,
    is_primary,
    is_private,
    stem_of,
    unread_format,
)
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
        if os.path.exists(path) and not (os.path.isfile(path) or path.is_dir()):  # a pipe can be read only once
            return False
        return not os.path.isfile(path) or format_of(path, str(given)) in _DATABASES

    def at(self, location: Location, name: str | None = None) -> list[Source]:
        """Returns the sources at a path, glob or URL: all for the predicate `name`, or else each under its own."""
        location = urls.as_path(location) if isinstance(location, str) else location
        database, table = urls.split_table(os.fspath(location))
        if urls.is_postgres(location):
            from dyadsql.sources.remote.postgres import tables_at  # most runs have no use for it

            tables = tables_at(database, self.engine.visits)
            if table is not None:
                qualified = [own for own in tables if f"{own.table.schema}.{own.name}" == table]
                return [
                    _chosen(table, name, urls.shown(database), qualified or [t for t in tables if t.table.is_in_sight])
                ]
            visible = [own for own in tables if own.table.is_in_sight]
            return [one_table(name, urls.shown(database), visible)] if name else [*visible]
        if table and not os.path.exists(self._absolute(location)) and self._is_database(database):
            return [_chosen(table, name, urls.shown(database), self.at(database))]
        if urls.scheme_of(location):
            from dyadsql.sources.remote.discovery import RemoteFinder

            return RemoteFinder(self.engine.visits, self._of_file).at(str(location), name)
        shown, path = Path(location).expanduser(), self._absolute(location)
        if not os.path.exists(path):
            pattern = _pattern(shown, self.base)
            paths = [Path(found) for found in sorted(glob.glob(pattern, root_dir=self.base, recursive=True))]
            if not paths:
                raise DataError(f"there is no file {location}", hint=no_such_file(path))
            return self._listed(paths, name, shown, _pattern(path, self.base))
        if found := self._table_at(shown, name):
            return [found]
        if not path.is_dir() or (name is None and is_primary(path)):
            return self._named_by_stem(shown) if name is None else self._of_one_table(name, [shown], shown)
        sources = self.in_folder(shown) if name is None else self._parts_in(shown, name)
        self._refuse_loose_files([shown / "any"], shown)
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
            else:
                with suppress(DataError):  # it is not this folder's business unless it is named
                    sources += [replace(table, is_fallback=True)] if (table := self._table_at(path, None)) else []
        return sources

    def is_table(self, path: Path) -> bool:
        """Returns whether a path is a Delta or an Iceberg table."""
        return self._table_at(path, None) is not None

    def _table_at(self, path: Path, name: str | None) -> Source | None:
        whole = Path(os.path.abspath(self.base / path))
        is_metadata = whole.name.endswith(".metadata.json") and whole.parent.name == "metadata"
        if not (is_metadata or _may_be_table(whole)):
            return None
        from dyadsql.sources.remote.table_formats import IcebergTable, table_in  # most runs have no use for it

        if is_metadata:
            return IcebergTable(name or whole.parent.parent.name, str(path), str(whole))
        return table_in(str(whole), name or (stem_of(whole) if is_primary(whole) else whole.name), str(path), _names_in)

    def _refuse_loose_files(self, paths: Sequence[Path], place: Path) -> None:
        parents = {(self.base / path).parent for path in paths if not (self.base / path).is_dir()}
        folders = {folder for parent in parents for folder in (parent, *parent.parents)}
        if tables := sorted(map(str, filter(_may_be_table, folders))):
            from dyadsql.sources.remote.table_formats import refuse_loose_files

            refuse_loose_files(tables, str(place), _names_in)

    def _is_database(self, location: str) -> bool:
        if urls.scheme_of(location):
            return Path(urls.file_name(location)).suffix.lower() in (".duckdb", ".ddb", ".sqlite", ".sqlite3", ".db")
        return (path := self._absolute(location)).is_file() and format_of(path, location) in _DATABASES

    def _absolute(self, location: Location) -> Path:
        return self.base / Path(location).expanduser()

    def _listed(self, paths: Sequence[Path], name: str | None, shown: Path, listing: str) -> list[Source]:
        self._refuse_loose_files(paths, shown)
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
        return self._of_file(whole, str(path), None)

    def _of_file(self, path: Path, place: str, name: str | None) -> list[Source]:
        format = format_of(path, place)
        if format in _DATABASES:
            tables = _DATABASES[format](path, place, self.engine)
            return [one_table(name, place, tables)] if name else tables
        if format == Format.PARQUET:
            return [ParquetFiles(name or stem_of(path), place, (path,))]
        return [_ONE_TABLE[format](name or ("" if format == Format.GRAPH else stem_of(path)), place, path)]

    def _of_one_table(self, name: str, paths: Sequence[Path], location: Path) -> list[Source]:
        sources: list[Source] = []
        parquet = []
        for path in paths:
            whole = self.base / path
            if whole.is_dir():
                sources += self.at(path, name)
            elif format_of(whole, str(path)) == Format.PARQUET:
                parquet.append(whole)
            else:
                sources += self._of_file(whole, str(path), name)
        if parquet:
            root = self.base / location
            sources.append(ParquetFiles(name, str(location), tuple(parquet), root if root.is_dir() else None))
        return sources


def _tables_of_sqlite(path: Path, place: str, engine: Engine) -> list[Source]:
    from dyadsql.sources.remote.sqlite import tables_of_sqlite  # most runs have no use for it

    return [*tables_of_sqlite(path, place, engine.visits)]


_DATABASES: dict[Format, Callable[[Path, str, Engine], list[Source]]] = {
    Format.DUCKDB: lambda *database: list(tables_of_file(*database)),
    Format.SQLITE: _tables_of_sqlite,
}


def _may_be_table(folder: Path) -> bool:
    return os.path.isdir(folder / "_delta_log") or os.path.isdir(folder / "metadata")


def _names_in(folder: str) -> list[str]:
    return os.listdir(folder) if os.path.isdir(folder) else []


def _chosen(table: str, name: str | None, place: str, tables: Sequence[Source]) -> Source:
    """Returns the table that follows the `#` of a database's location: `orders`, or `sales.orders`."""

    def names(source: Source) -> list[str]:
        own = getattr(source, "table", None)
        return [source.name, f"{own.schema}.{own.name}"] if own else [source.name]

    for same in (str, str.casefold):
        if found := [source for source in tables if same(table) in map(same, names(source))]:
            return replace(found[0], name=name or getattr(found[0], "table", found[0]).name)
    hint = did_you_mean(table, (source.name for source in tables))
    raise DataError(f"{place} has no table `{table}`", hint=hint)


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
    """Yields the files below a folder and its links, except those in private folders."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if path.is_file():
            yield path
        elif path.is_dir() and not is_private(path.name):
            yield from _files_under(path, (*above, real))
        elif path.is_symlink() and not path.exists() and not is_private(path.name):
            raise DataError(f"cannot read {path}: it is a link to something that is not there")
