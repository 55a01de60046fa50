"""Fingerprints sources to detect changes. Two fingerprints (stamps) are equal only if the content is the same."""

from __future__ import annotations

import os
import stat
import zlib
from collections.abc import Sequence
from pathlib import Path

from dyadsql.engines.base import Engine
from dyadsql.sources.opening import open_typed
from dyadsql.sources.source import Frame, Source, StoredTable
from dyadsql.sql import build
from dyadsql.sql.templates import fill

_READ_UP_TO_BYTES = 2**18  # a file this small can be read and written again before its clock has moved


def file_stamp(path: Path) -> object:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        return None  # a pipe is read once, and saved
    content = zlib.crc32(Path(path).read_bytes()) if status.st_size <= _READ_UP_TO_BYTES else None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino, content


def is_live(source: Source) -> bool:
    """Returns whether a source is a table or a lazy frame, so that only its rows can show that it has changed."""
    return source.is_lazy if isinstance(source, Frame) else isinstance(source, StoredTable)


def checksum(source: Source, columns: Sequence[int], engine: Engine) -> object:
    table, cells = open_typed(source, engine)
    read = [cells[index].cell for index in columns if index < len(cells)]
    row = build.call("hash", build.number(0), *read, *map(build.is_null, read))  # Spark's hash skips a NULL
    totals = [build.count_rows(), fill("sum(CAST(hash(:a) AS DECIMAL(38, 0)))", row)]
    return [(cell.name, cell.type) for cell in cells], engine.fetch(build.select(totals, table))
