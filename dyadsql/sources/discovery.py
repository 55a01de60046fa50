"""Finds the sources that a path, glob, folder or Python object stands for."""

from __future__ import annotations

import copy
import glob
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dyadsql.errors import DataError, no_such_file
from dyadsql.sources import frames
from dyadsql.sources.options import ReadOptions, loose
from dyadsql.sources.source import GraphFile, ParquetFiles, Source, StoredTable, TextSource
from dyadsql.syntax.rdf import SUFFIXES

_FORMATS = {
    ".csv": "csv",
    ".tsv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".duckdb": "duckdb",
    ".ddb": "duckdb",
    **dict.fromkeys((*SUFFIXES, ".owl"), "graph"),
}
TablesOf = Callable[[Path], Sequence[tuple[str, str]]]  # the schema and name of each table of a DuckDB database


def _without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def is_data_file(path: Path) -> bool:
    # Hidden files and Excel's lock files are nobody's data.
    return _without_gz(path).suffix.lower() in _FORMATS and not path.name.startswith((".", "~$"))


def _format(path: Path) -> str:
    if known := _FORMATS.get(_without_gz(path).suffix.lower()):
        return known
    try:
        with path.open("rb") as file:
            head = file.read(12) if path.is_file() else b""
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    if path.suffix.lower() in (".json", ".xls", ".ods", ".zip") or head.startswith(b"SQLite"):
        raise DataError(
            f"cannot read {path}: its format is not supported", hint=f"the formats are {', '.join(_FORMATS)}"
        )
    return "parquet" if head.startswith(b"PAR1") else "duckdb" if head.endswith(b"DUCK") else "csv"


def find_in_folder(folder: Path, tables_of: TablesOf) -> list[Source]:
    """Returns a source for each data file, named by its stem. A folder called `NAME.parquet` counts as one file."""
    paths = sorted(filter(is_data_file, folder.iterdir())) if folder.is_dir() else []
    return [source for path in paths for source in _named_by_stem(path, tables_of)]


def _named_by_stem(path: Path, tables_of: TablesOf) -> list[Source]:
    if not path.is_dir() and _format(path) == "duckdb":
        return list(_tables(path, tables_of))
    if not path.is_dir() and _format(path) == "graph":
        return [GraphFile("", str(path), path)]
    return find_sources(_without_gz(path).stem, path, tables_of)


def find_sources(name: str | None, location: str | os.PathLike[str], tables_of: TablesOf) -> list[Source]:
    """Returns the sources at a path or glob: all for the predicate `name`, or else each named after its file."""
    path = Path(location).expanduser()
    if re.match(r"[a-z][a-z0-9]+://", str(location)):
        raise DataError(
            f"cannot read {location}: dyadsql reads local files only", hint="download it, or register a frame"
        )
    if not os.path.exists(path):
        paths = [Path(found) for found in sorted(glob.glob(_pattern(path), recursive=True))]
        if not paths:
            raise DataError(f"there is no file {location}", hint=no_such_file(path))
    elif path.is_dir() and (name is not None or not is_data_file(path)):
        paths = sorted(path.iterdir() if name is None else _files_under(path))
        paths = list(filter(is_data_file, paths))
        if not paths:
            raise DataError(f"the folder {location} holds no data file", hint=f"the formats are {', '.join(_FORMATS)}")
    else:
        paths = [path]
    if name is None:
        return [source for found in paths for source in _named_by_stem(found, tables_of)]
    sources: list[Source] = []
    parquet = []
    for found in paths:
        kind: Any = "folder" if found.is_dir() else _format(found)
        if kind == "folder":
            sources += find_sources(name, found, tables_of)
        elif kind == "parquet":
            parquet.append(found)
        elif kind == "graph":
            sources.append(GraphFile(name, str(found), found))
        elif kind == "duckdb":
            sources.append(_table(name, found, list(_tables(found, tables_of))))
        else:
            sources.append(TextSource(name, str(found), kind, found))
    if parquet:
        sources.append(ParquetFiles(name, str(location), tuple(parquet), path if path.is_dir() else None))
    listing = os.path.join(glob.escape(os.path.abspath(path)), "**") if path.is_dir() else _pattern(path.absolute())
    return sources if paths == [path] else [replace(source, listing=listing) for source in sources]


def _pattern(path: Path) -> str:
    """Returns the path as a glob pattern in which existing folders are escaped, so that their brackets are literal."""
    known = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
    return os.path.join(glob.escape(str(known)), path.relative_to(known))


def _files_under(folder: Path) -> Iterable[Path]:
    """Yields the files below a folder, except in subfolders that start with `_` or a dot (Spark's logs and drafts)."""
    found = filter(Path.is_file, folder.rglob("*"))
    return (path for path in found if not any(map(_is_private, path.relative_to(folder).parts[:-1])))


def _is_private(folder: str) -> bool:
    return folder.startswith(".") or (folder.startswith("_") and "=" not in folder)


def _tables(database: Path, tables_of: TablesOf) -> Iterable[StoredTable]:
    """Yields a source for each table. If schemas share a table name, those outside `main` are named SCHEMA_TABLE."""
    tables = tables_of(database)
    names = [table for _, table in tables]
    for schema, table in tables:
        name = table if schema == "main" or names.count(table) == 1 else f"{schema}_{table}"
        yield StoredTable(name, f"{database}:{name}", table, database, schema)


def _table(name: str, database: Path, tables: list[StoredTable]) -> Source:
    matching = [table for table in tables if loose(table.name) == loose(name)] or tables
    if len(matching) != 1:
        hint = f"its tables are: {', '.join(table.name for table in tables) or 'none'}"
        raise DataError(f"{database} has no table `{name}`", hint=hint)
    return replace(matching[0], name=name)


def source_of(name: str, data: Any, options: ReadOptions, tables_of: TablesOf) -> list[Source]:
    """Returns the sources for a path, data frame or iterable of rows that was passed to `register`."""
    if isinstance(data, str | os.PathLike):
        return [replace(source, options=options) for source in find_sources(name, data, tables_of)]
    libraries = {kind.__module__.split(".")[0] for kind in type(data).__mro__}
    if libraries & frames.LIBRARIES:
        return [frames.frame_source(name, data, libraries, options)]
    if isinstance(data, Iterable) and not isinstance(data, Mapping | bytes):
        return [TextSource(name, f"the rows of `{name}`", "rows", list(map(copy.copy, data)), options=options)]
    raise DataError(
        f"cannot read a {type(data).__name__} as `{name}`", hint="give a path, a data frame or a list of rows"
    )
