"""Lists, reads and writes the files of an object store or a web server, through fsspec."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from dyadsql.errors import DataError, need
from dyadsql.places.urls import is_web, scheme_of, shown

_SILENT_SECONDS = 60  # after which a server that sends nothing counts as down
_PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "http": "aiohttp", "https": "aiohttp"}
_PACKAGES |= dict.fromkeys(("az", "abfs", "abfss"), "adlfs")


class Entry(NamedTuple):
    url: str
    size: int | None
    version: object  # an ETag or the like, which changes whenever the content does; None if there is none
    is_folder: bool = False


class FileSystem(ABC):
    """The files under some URLs. Its methods block, and raise whatever their library does."""

    @abstractmethod
    def entry(self, url: str) -> Entry:
        """Returns a file or a folder, or raises FileNotFoundError."""

    @abstractmethod
    def entries(self, folder: str, recursive: bool) -> list[Entry]:
        """Returns the files and folders in a folder, or else all the files below it."""

    @abstractmethod
    def read(self, url: str, start: int, end: int) -> bytes: ...

    @abstractmethod
    def download(self, url: str, path: Path) -> None: ...

    @abstractmethod
    def upload(self, path: Path, url: str) -> None: ...

    @abstractmethod
    def move(self, url: str, target: str) -> None:
        """Moves a file, in place of any that is at the target."""

    @abstractmethod
    def remove(self, url: str) -> None:
        """Removes a file or a whole folder, if there is one."""

    def exists(self, url: str) -> bool:
        try:
            self.entry(url)
        except FileNotFoundError:
            return False
        return True


class Fsspec(FileSystem):
    def __init__(self, url: str) -> None:
        if (scheme := scheme_of(url)) not in _PACKAGES:
            hint = "the schemes are postgresql, s3, gs, az, https, http and file; Spark takes those of Hadoop"
            raise DataError(f"cannot open {shown(url)}: its scheme is not supported", hint=hint)
        fsspec = need("fsspec", "remote", f"opening {shown(url)}")
        need(_PACKAGES[scheme], "remote", f"opening {shown(url)}", also=_PACKAGES[scheme])
        self._files: Any = fsspec.core.url_to_fs(url, skip_instance_cache=True, **_settings(url))[0]

    def _entry(self, url: str, info: dict[str, Any]) -> Entry:
        version = next((info[key] for key in ("ETag", "etag", "generation") if info.get(key)), None)
        return Entry(url, info.get("size"), version, info["type"] == "directory")

    def entry(self, url: str) -> Entry:
        return self._entry(url, self._files.info(url))

    def entries(self, folder: str, recursive: bool) -> list[Entry]:
        root = self._files._strip_protocol(folder).rstrip("/") + "/"
        listed = self._files.find(folder, detail=True).values() if recursive else self._files.ls(folder, detail=True)
        names = ((info["name"].removeprefix(root), info) for info in listed if info["name"].startswith(root))
        # Some tools mark a folder by an empty object whose name ends in a slash.
        return sorted(self._entry(f"{folder}/{name}", info) for name, info in names if name and name[-1] != "/")

    def read(self, url: str, start: int, end: int) -> bytes:
        return bytes(self._files.cat_file(url, start=start, end=end))

    def open(self, entry: Entry) -> Any:
        """Returns a file object that fetches just the bytes that are read from it."""
        return self._files.open(entry.url, cache_type="none")

    def serves_ranges(self, entry: Entry) -> bool:
        """Returns whether a part of a file can be fetched, and known to be of the same version as another part."""
        if not is_web(entry.url):
            return True
        with suppress(ValueError):  # which is how fsspec says that the server sent the whole file
            if entry.version and entry.size:
                with self.open(entry) as file:
                    file.seek(entry.size - 1)
                    return len(file.read(1)) == 1
        return False

    def download(self, url: str, path: Path) -> None:
        self._files.get_file(url, str(path))

    def upload(self, path: Path, url: str) -> None:
        self._files.put_file(str(path), url)

    def move(self, url: str, target: str) -> None:
        self._files.cp_file(url, target)
        self._files.rm_file(url)

    def remove(self, url: str) -> None:
        for entry in self.entries(url, recursive=True):
            self._files.rm_file(entry.url)


def _settings(url: str) -> dict[str, Any]:
    if is_web(url):
        import aiohttp

        # aiohttp's own limit is on the whole download, which a large file needs more time for.
        timeout = aiohttp.ClientTimeout(total=None, sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
        # A signed URL must be sent as it is, and a `.gz` file must stay one.
        client = {"timeout": timeout, "trust_env": True, "headers": {"Accept-Encoding": "identity"}}
        return {"client_kwargs": client, "encoded": "?" in url and " " not in url}
    if _PACKAGES[str(scheme_of(url))] == "s3fs" and "AWS_MAX_ATTEMPTS" not in os.environ:
        return {"use_listings_cache": False, "config_kwargs": {"retries": {"max_attempts": 1}}}  # s3fs retries too
    return {"use_listings_cache": False}
