"""Defines `Visits`, which holds what one connection of dyadsql's has open, or has copied, in other places."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dyadsql.errors import ExecutionError
from dyadsql.limits import Deadline
from dyadsql.places.urls import is_web, shown

if TYPE_CHECKING:
    from dyadsql.places.file_systems import Entry, FileSystem
    from dyadsql.places.requests import Requests

T = TypeVar("T")
_EXCERPT_BYTES, _EXCERPT_LINES = 2**20, 200


class Visits:
    def __init__(self, folder: Path) -> None:
        self.timeout: float | None = None  # for each call of the user's
        self.deadline = Deadline()
        self.cluster: FileSystem | None = None  # the engine's own way to files, if it reads URLs itself
        self.mirrored: dict[Path, Entry] = {}  # the local copies, each with the file that it is of
        self._folder = folder
        self._excerpts: set[Path] = set()
        self._file_systems: dict[str, FileSystem] = {}
        self._held: dict[Hashable, Any] = {}

    def start_call(self) -> None:
        self.deadline = Deadline.after(self.timeout)

    def hold(self, key: Hashable, find: Callable[[], T]) -> T:
        """Returns what `find` gives, the same until the call ends. So all the tables of a database share a snapshot."""
        if key not in self._held:
            self._held[key] = find()
        found: T = self._held[key]
        return found

    def release(self) -> None:
        while self._held:
            getattr(self._held.popitem()[1], "close", lambda: None)()

    def requests(self, url: str, verb: str = "read") -> Requests:
        from dyadsql.places.requests import Requests  # most runs have no use for it

        return Requests(url, self.deadline, verb)

    def is_on_cluster(self, url: str) -> bool:
        """Returns whether the engine opens a URL itself."""
        return self.cluster is not None and not is_web(url)

    def file_system(self, url: str) -> FileSystem:
        from dyadsql.places.file_systems import Fsspec

        if self.cluster and self.is_on_cluster(url):
            return self.cluster
        if (key := url if is_web(url) else "/".join(url.split("/")[:3])) not in self._file_systems:
            self._file_systems[key] = self.requests(url).make(lambda: Fsspec(url))
        return self._file_systems[key]

    def entry(self, url: str) -> Entry:
        files = self.file_system(url)
        return self.requests(url).make(lambda: files.entry(url))

    def entries(self, folder: str, recursive: bool = False) -> list[Entry]:
        files = self.file_system(folder)
        return self.requests(folder).make(lambda: files.entries(folder, recursive))

    def mirror_path(self, root: str, relative: str) -> Path:
        """Returns where the local copy of a file goes. No name, whatever it is, leads out of the work folder."""
        parts = (part if part.strip(".") else f"_{part}" for part in relative.split("/"))
        return self._folder.joinpath(hashlib.sha256(root.encode()).hexdigest()[:24], *parts)

    def mirror(self, url: str, path: Path, excerpt: bool = False) -> object:
        """Brings the local copy of a file up to date, and returns its version.

        An `excerpt` is a sparse file that has just the start and the end, which is enough to tell its columns.
        """
        if (entry := self.entry(url)).version is None:
            return self.hold(path, lambda: self._digest_of_copy(entry, path))
        if self.mirrored.get(path) != entry or (path in self._excerpts and not excerpt):
            self._fetch(entry, path, excerpt)
        return entry

    def _digest_of_copy(self, entry: Entry, path: Path) -> bytes:
        self._fetch(entry, path, excerpt=False)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()

    def _fetch(self, entry: Entry, path: Path, excerpt: bool) -> None:
        files, draft = self.file_system(entry.url), path.with_name(".draft")
        path.parent.mkdir(parents=True, exist_ok=True)
        self.requests(entry.url).make(
            lambda: _write_excerpt(files, entry, draft) if excerpt else files.download(entry.url, draft)
        )
        if (entry.size or 0) > draft.stat().st_size or (entry.version and self.entry(entry.url) != entry):
            raise ExecutionError(f"{shown(entry.url)} broke off, or changed while it was being read", hint="run again")
        os.replace(draft, path)
        self.mirrored[path] = entry
        self._excerpts.add(path) if excerpt else self._excerpts.discard(path)


def _write_excerpt(files: FileSystem, entry: Entry, path: Path) -> None:
    size = entry.size or 0
    head, end = files.read(entry.url, 0, 4), files.read(entry.url, max(0, size - 8), size)
    footer = int.from_bytes(end[:4], "little") + 8 if head == b"PAR1" else 0
    with path.open("wb") as file:
        for start in () if footer else range(len(head), size, _EXCERPT_BYTES):
            head += files.read(entry.url, start, min(size, start + _EXCERPT_BYTES))
            if head.count(b"\n") > _EXCERPT_LINES:
                break
        file.write(head)
        file.seek(start := max(0, size - (footer or 2**16)))
        file.write(files.read(entry.url, start, size))
