"""Opens files, compressed or not, and detects the encodings that editors and spreadsheets save text in."""

from __future__ import annotations

import codecs
import importlib
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dyadsql.errors import DataError, need

PACKINGS = {
    ".gz": rb"\x1f\x8b",
    ".zst": rb"\x28\xb5\x2f\xfd",
    ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    ".xz": rb"\xfd7zXZ\x00",
    ".zip": rb"PK(\x03\x04|\x05\x06)",
}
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


def packing_of(head: bytes, path: Path) -> str | None:
    """Returns the compression that a file's first bytes show, by its usual suffix. Many documents are zip files too."""
    found = next((suffix for suffix, mark in PACKINGS.items() if re.match(mark, head)), None)
    return None if found == ".zip" and path.suffix.lower() != ".zip" else found


def plain_name(path: Path) -> Path:
    """Returns a path without the suffix of a compression: `sales.csv` for `sales.csv.gz`."""
    return path.with_suffix("") if path.suffix.lower() in PACKINGS else path


@contextmanager
def opened(path: Path, place: str | None = None) -> Iterator[IO[bytes]]:
    """Opens a file for reading bytes, and decompresses it if it is compressed."""
    place = place or str(path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"cannot read {place}: {error.strerror}") from None
    with file:
        if not (packing := packing_of(file.peek(10), path)):
            yield file
            return
        import lzma
        import zipfile

        try:
            yield _unpacking(file, packing, place)
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if getattr(error, "errno", None):  # the fault is the disk's
                raise
            raise DataError(f"{place} is cut off or damaged: {error}") from None


def _unpacking(file: IO[bytes], packing: str, place: str) -> Any:
    if packing == ".zip":
        import zipfile

        archive = zipfile.ZipFile(file)
        try:
            return archive.open(only_member(archive.namelist(), place))
        except (RuntimeError, NotImplementedError) as error:  # it has a password, or a rare compression
            raise DataError(f"cannot read {place}: {error}", hint="unpack it first") from None
    if packing == ".zst":
        return need("pyarrow", "arrow", f"reading {place}").CompressedInputStream(file, "zstd")
    return importlib.import_module({".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}[packing]).open(file)


def only_member(names: Sequence[str], place: str) -> str:
    """Returns the name of the one file in a zip archive, apart from those that an operating system adds."""
    files = [name for name in names if not name.endswith("/") and not re.search(r"^__MACOSX/|(^|/)\.[^/]*$", name)]
    if len(files) != 1:
        raise DataError(f"{place} holds {len(files)} files, and only an archive of one can be read", hint="unpack it")
    return files[0]
