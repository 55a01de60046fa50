"""Tells the format of a data file, by its name or else by its first bytes."""

from __future__ import annotations

import enum
from pathlib import Path

from dyadsql.encodings import detect, only_member, opened, plain_name
from dyadsql.errors import DataError
from dyadsql.syntax.rdf import SUFFIXES


class Format(enum.Enum):
    DELIMITED = enum.auto()
    JSON_LINES = enum.auto()
    JSON = enum.auto()
    WORKBOOK = enum.auto()
    PARQUET = enum.auto()
    ARROW = enum.auto()
    DUCKDB = enum.auto()
    SQLITE = enum.auto()
    GRAPH = enum.auto()


# A folder's files in these formats, gzipped or not, are always read.
_PRIMARY = {
    **dict.fromkeys((".csv", ".tsv"), Format.DELIMITED),
    **dict.fromkeys((".jsonl", ".ndjson"), Format.JSON_LINES),
    ".xlsx": Format.WORKBOOK,
    ".parquet": Format.PARQUET,
    **dict.fromkeys((".duckdb", ".ddb"), Format.DUCKDB),
    **dict.fromkeys((".nt", ".ttl", ".rdf", ".owx", ".ofn", ".owl"), Format.GRAPH),
}
# Those in any other format may be there for another purpose, and so serve only a predicate that has nothing else.
_FORMATS = {
    **dict.fromkeys(SUFFIXES, Format.GRAPH),
    **_PRIMARY,
    ".json": Format.JSON,
    **dict.fromkeys((".sqlite", ".sqlite3"), Format.SQLITE),
    **dict.fromkeys((".psv", ".tab"), Format.DELIMITED),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), Format.ARROW),
}
_NOT_READ = {
    **dict.fromkeys((".xls", ".xlsb", ".xlsm", ".ods", ".numbers"), "a workbook that is not .xlsx"),
    **dict.fromkeys((".sav", ".zsav", ".por"), "SPSS"),
    **dict.fromkeys((".sas7bdat", ".xpt"), "SAS"),
    **dict.fromkeys((".rds", ".rdata", ".rda"), "R data"),
    **dict.fromkeys((".h5", ".hdf5", ".nc"), "HDF5"),
    **dict.fromkeys((".pkl", ".pickle"), "a Python pickle"),
    **dict.fromkeys((".npy", ".npz"), "a NumPy array"),
    **dict.fromkeys((".mdb", ".accdb"), "an Access database"),
    **dict.fromkeys((".tar", ".tgz", ".7z", ".rar", ".lz4", ".br", ".snappy"), "that kind of archive"),
    **dict.fromkeys((".rq", ".sparql"), "SPARQL"),
    **{".obo": "OBO", ".omn": "OWL's Manchester syntax"},
    **{".dta": "Stata", ".dbf": "dBASE", ".avro": "Avro", ".orc": "ORC", ".geojson": "GeoJSON"},
}
_BY_FIRST_BYTES = {b"PAR1": Format.PARQUET, b"ARROW1": Format.ARROW, b"SQLite forma": Format.SQLITE}
FORMATS_HINT = f"the formats are {', '.join(_FORMATS)}"


def _suffix(path: Path) -> str:
    return plain_name(path).suffix.lower()


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$"))  # the second is the lock file of an open workbook


def is_private(folder: str) -> bool:
    """Returns whether a folder's name is that of Spark's logs and drafts, which start with `_` or a dot."""
    return folder.startswith(".") or (folder.startswith("_") and "=" not in folder)


def format_by_name(path: Path) -> Format | None:
    return _FORMATS.get(_suffix(path))


def is_primary(path: Path) -> bool:
    """Returns whether a file that lies in a folder is data, whatever else is there."""
    return _suffix(path) in _PRIMARY and path.suffix.lower() in (*_PRIMARY, ".gz") and not _is_hidden(path)


def is_data_file(path: Path) -> bool:
    """Returns whether a file's name is that of data which dyadsql reads."""
    return (_suffix(path) in _FORMATS or path.suffix.lower() in (".zip", ".db")) and not _is_hidden(path)


def unread_format(path: Path) -> str | None:
    """Returns the format that a file's name shows, if that is a format of data which dyadsql does not read."""
    return None if _is_hidden(path) else _NOT_READ.get(_suffix(path))


def is_binary(path: Path) -> bool:
    """Returns whether a regular file cannot be text in any encoding, and so cannot be rules."""
    if not path.is_file():
        return False
    with opened(path) as file:
        head = file.read(2**12)
    return b"\0" in head and "\0" in head[: len(head) // 4 * 4].decode(detect(head), "replace")


def stem_of(path: Path) -> str:
    """Returns the name of a file's predicate: `sales` for `sales.csv.gz` and for `sales.zip`."""
    plain = plain_name(path)
    return plain.name if path.suffix.lower() == ".zip" and _suffix(path) not in _FORMATS else plain.stem


def format_of(path: Path, place: str) -> Format:
    """Returns the format of a file. One whose name and first bytes show nothing is taken for delimited text."""
    suffix = _suffix(path)
    if path.suffix.lower() == ".zip" and suffix not in _FORMATS:
        suffix = Path(_member(path, place)).suffix.lower()
    if suffix in _FORMATS:
        return _FORMATS[suffix]
    try:
        with path.open("rb") as file:
            head = file.read(12) if path.is_file() else b""
    except OSError as error:
        raise DataError(f"cannot read {place}: {error.strerror}") from None
    if name := _NOT_READ.get(suffix):
        raise DataError(f"cannot read {place}: its format, {name}, is not supported", hint=FORMATS_HINT)
    if is_binary(path) and not (head.startswith(tuple(_BY_FIRST_BYTES)) or head.endswith(b"DUCK")):
        raise DataError(
            f"cannot read {place}: it is not text, as line 1 or a later one has a zero byte", hint=FORMATS_HINT
        )
    known = (format for start, format in _BY_FIRST_BYTES.items() if head.startswith(start))
    return next(known, Format.DUCKDB if head.endswith(b"DUCK") else Format.DELIMITED)


def _member(path: Path, place: str) -> str:
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            return only_member(archive.namelist(), place)
    except (zipfile.BadZipFile, OSError) as error:
        raise DataError(f"{place} is cut off or damaged: {error}") from None
