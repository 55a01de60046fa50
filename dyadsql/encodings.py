"""Opens files, gzipped or not, and detects the encodings that editors and spreadsheets save text in."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dyadsql.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect(head: bytes, whole: bool = False) -> str:
    """Returns the codec for text that starts with these bytes or, with `whole`, consists of them."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) * 4 > len(head[:2000]):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, whole)
    except UnicodeDecodeError:
        # As many accents in good UTF-8 as bad bytes mean a damaged file, not another encoding.
        text = head.decode(errors="replace")
        return "utf-8" if len(re.findall("[^\0-\x7f]", text)) >= 2 * text.count("\ufffd") else "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    return data.decode(detect(data, whole=True))


@contextmanager
def opened(path: Path, place: str | None = None) -> Iterator[IO[bytes]]:
    """Opens a file for reading bytes, and decompresses it if it is gzipped."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"cannot read {place or path}: {error.strerror}") from None
    with file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file  # type: ignore[misc]
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"{place or path} is cut off or damaged: {error}") from None
