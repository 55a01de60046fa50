"""Lists, reads and writes files through Hadoop's interface, with the settings of a Spark session."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from dyadsql.places.file_systems import Entry, FileSystem


class Hadoop(FileSystem):
    def __init__(self, session: Any) -> None:
        self._path = session._jvm.org.apache.hadoop.fs.Path
        self._settings = session._jsparkSession.sessionState().newHadoopConf()

    def _at(self, url: str) -> tuple[Any, Any]:
        path = self._path(url)
        return path.getFileSystem(self._settings), path

    def _entry(self, url: str, status: Any) -> Entry:
        return Entry(url, status.getLen(), status.getModificationTime(), status.isDirectory())

    def entry(self, url: str) -> Entry:
        files, path = self._at(url)
        if not files.exists(path):
            raise FileNotFoundError(url)
        return self._entry(url, files.getFileStatus(path))

    def entries(self, folder: str, recursive: bool) -> list[Entry]:
        files, path = self._at(folder)
        listed = files.listStatus(path) if files.exists(path) else ()
        found = sorted(self._entry(f"{folder}/{status.getPath().getName()}", status) for status in listed)
        if not recursive:
            return found
        return [file for own in found for file in (self.entries(own.url, True) if own.is_folder else [own])]

    def read(self, url: str, start: int, end: int) -> bytes:
        files, path = self._at(url)
        stream = files.open(path)
        try:
            stream.seek(start)
            return bytes(stream.readNBytes(end - start))
        finally:
            stream.close()

    def download(self, url: str, path: Path) -> None:
        files, source = self._at(url)
        files.copyToLocalFile(False, source, self._path(f"file://{path}"), True)  # the last means: write no checksums

    def upload(self, path: Path, url: str) -> None:
        files, target = self._at(url)
        files.copyFromLocalFile(False, True, self._path(f"file://{path}"), target)

    def move(self, url: str, target: str) -> None:
        (files, source), aside = self._at(url), self._path(f"{url}.old")
        has_moved_aside = files.exists(self._path(target)) and files.rename(self._path(target), aside)
        if not files.rename(source, self._path(target)):
            if has_moved_aside:
                files.rename(aside, self._path(target))
            raise OSError("the file system refused to rename it")

    def remove(self, url: str) -> None:
        files, path = self._at(url)
        files.delete(path, True)
