"""Finds the sources at a URL of an object store or a web server, by the same rules as in a local folder."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from dyadsql.errors import DataError
from dyadsql.places.file_systems import Entry, Fsspec
from dyadsql.places.urls import file_name, is_web, shown
from dyadsql.places.visits import Visits
from dyadsql.sources.formats import FORMATS_HINT, Format, format_by_name, is_data_file, is_primary, is_private, stem_of
from dyadsql.sources.remote.parquet import RemoteParquet
from dyadsql.sources.remote.table_formats import METADATA, IcebergTable, Lister, refuse_loose_files, table_in
from dyadsql.sources.source import Mirror, Source
from dyadsql.sources.tables.parquet import ParquetFiles

# These are sources without a look at their content, and so are fetched only if a query needs them.
_FETCHED_LATER = (Format.DELIMITED, Format.JSON_LINES, Format.JSON, Format.WORKBOOK, Format.ARROW)


@dataclass(frozen=True)
class RemoteFinder:
    visits: Visits
    of_file: Callable[[Path, str, str | None], list[Source]]  # the sources in a local file, given its place and a name

    @cached_property
    def _names_in(self) -> Lister:
        return cache(lambda folder: [file_name(entry.url) for entry in self.visits.entries(folder)])

    def at(self, url: str, name: str | None) -> list[Source]:
        """Returns the sources at a URL: all for the predicate `name`, or else each named after its file."""
        if not is_web(url):
            url = url.rstrip("/")
            if (pattern := re.search(r"/[^/]*[*?\[].*", url)) and not self._exists(url):
                return self._matching(url[: pattern.start()], pattern[0][1:], name)
        if METADATA.fullmatch(file_name(url)):
            return [IcebergTable(name or url.split("/")[-3], shown(url), url)]
        entry = self.visits.entry(url)
        return self._in_folder(url, name) if entry.is_folder else self._of_files([entry], name, url)

    def _exists(self, url: str) -> bool:
        files = self.visits.file_system(url)
        return self.visits.requests(url).make(lambda: files.exists(url))

    def _table(self, folder: str, name: str) -> Source | None:
        if (table := table_in(folder, name, shown(folder), self._names_in)) and self.visits.is_on_cluster(folder):
            hint = "open it with your Spark session, and register the DataFrame"
            raise DataError(f"on Spark, the Delta or Iceberg table {table.place} cannot be read by its URL", hint=hint)
        return table

    def _in_folder(self, folder: str, name: str | None) -> list[Source]:
        own = Path(file_name(folder))
        if table := self._table(folder, name or (stem_of(own) if is_primary(own) else own.name)):
            return [table]
        if name is None and not is_primary(own):
            sources = [source for entry in self.visits.entries(folder) for source in self._of_member(entry)]
        else:
            files = [entry for entry in self._below(folder, folder) if not _is_hidden(entry, folder)]
            parts = [entry for entry in files if is_primary(_path(entry))]
            parts = parts or [entry for entry in files if is_data_file(_path(entry)) and _path(entry).name[0] != "_"]
            sources = self._of_files(parts, name or stem_of(own), folder, folder)
        if not sources:
            raise DataError(f"the folder {shown(folder)} holds no data file", hint=FORMATS_HINT)
        return sources

    def _of_member(self, entry: Entry) -> list[Source]:
        """Returns the sources of one file or subfolder of a folder. Only a primary format is always read."""
        if is_primary(_path(entry)):
            return self._in_folder(entry.url, None) if entry.is_folder else self._of_files([entry], None, entry.url)
        if entry.is_folder:
            found = [] if self.visits.is_on_cluster(entry.url) else [self._table(entry.url, _path(entry).name)]
        else:
            found = [*self._of_files([entry], None, entry.url)] if is_data_file(_path(entry)) else []
        return [replace(source, is_fallback=True) for source in found if source]

    def _below(self, folder: str, place: str, pattern: str = "**") -> list[Entry]:
        """Returns the files below a folder that match a glob, unless some belong to a Delta or an Iceberg table."""
        every = self.visits.entries(folder, recursive=True)
        files = [own for own in every if _matches(own.url[len(folder) + 1 :].split("/"), pattern.split("/"))]
        marks = (re.match(r"(.*)/(_delta_log/|metadata/[^/]*\.metadata\.json)", entry.url) for entry in every)
        tables = {mark[1] for mark in marks if mark}
        inside = [table for table in sorted(tables) if any(entry.url.startswith(f"{table}/") for entry in files)]
        parts = folder.split("/")
        # A partition's folder, or Iceberg's `data`, may be what was named.
        depth = next((n for n in range(len(parts), 3, -1) if "=" not in parts[n - 1] and parts[n - 1] != "data"), 3)
        refuse_loose_files([*inside, "/".join(parts[:depth])], shown(place), self._names_in)
        return files

    def _matching(self, folder: str, pattern: str, name: str | None) -> list[Source]:
        url = f"{folder}/{pattern}"
        files = [entry for entry in self._below(folder, url, f"{pattern}/**") if not _is_hidden(entry, folder)]
        direct = {own for own in files if _matches(own.url[len(folder) + 1 :].split("/"), pattern.split("/"))}
        if not (files := [entry for entry in files if entry in direct or is_primary(_path(entry))]):
            raise DataError(f"there is no file {shown(url)}")
        return (
            self._of_files(files, name, url) if name else [s for e in files for s in self._of_files([e], None, e.url)]
        )

    def _of_files(self, entries: Sequence[Entry], name: str | None, location: str, root: str = "") -> list[Source]:
        parquet, sources = [], []
        for entry in entries:
            if _path(entry).suffix.lower() == ".parquet":
                parquet.append(entry)
            else:
                sources += self._of_file(entry, name)
        if parquet:
            sources.append(self._of_parquet(parquet, name or stem_of(_path(parquet[0])), shown(location), root))
        return sources

    def _of_file(self, entry: Entry, name: str | None) -> list[Source]:
        path = self.visits.mirror_path(entry.url, file_name(entry.url))
        if format_by_name(path) not in _FETCHED_LATER:
            self.visits.mirror(entry.url, path)
        is_excerpt = self.visits.is_on_cluster(entry.url) and path.suffix.lower() in (".csv", ".tsv")
        mirrors = (Mirror(entry.url, path, is_excerpt),)
        return [replace(source, mirrors=mirrors) for source in self.of_file(path, shown(entry.url), name)]

    def _of_parquet(self, entries: Sequence[Entry], name: str, place: str, root: str) -> Source:
        first, visits = entries[0], self.visits
        files = visits.file_system(first.url)
        if isinstance(files, Fsspec) and visits.requests(first.url).make(lambda: files.serves_ranges(first)):
            return RemoteParquet(name, place, tuple(entries), root or None)
        paths = [
            visits.mirror_path(root, own.url[len(root) + 1 :])
            if root
            else visits.mirror_path(own.url, file_name(own.url))
            for own in entries
        ]
        mirrors = tuple(Mirror(own.url, path, visits.is_on_cluster(own.url)) for own, path in zip(entries, paths))
        return ParquetFiles(
            name, place, tuple(paths), visits.mirror_path(root, "x").parent if root else None, mirrors=mirrors
        )


def _path(entry: Entry) -> Path:
    return Path(file_name(entry.url))


def _is_hidden(entry: Entry, root: str) -> bool:
    *folders, name = entry.url[len(root) + 1 :].split("/")
    return name.startswith(".") or any(map(is_private, folders))


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """Returns whether the parts of a path match those of a glob, in which `**` stands for any number of them."""
    if patterns and patterns[0] == "**":
        return any(_matches(names[start:], patterns[1:]) for start in range(len(names) + 1))
    if not (names and patterns):
        return not (names or patterns)
    return fnmatch.fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
