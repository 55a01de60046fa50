"""Defines `Reading`, which holds all that has been opened, copied and stored for one version of one source."""

from __future__ import annotations

import itertools
import os
import shutil
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from dyadsql import encodings
from dyadsql.engines.base import Engine
from dyadsql.sources.options import ReadOptions

T = TypeVar("T")
_numbers = itertools.count()


class Reading:
    def __init__(self, engine: Engine, options: ReadOptions, tracks_changes: bool, version: object = None) -> None:
        self.engine, self.options, self.version = engine, options, version
        self.tracks_changes = tracks_changes  # whether another question may come, and the source change before it
        self.number = next(_numbers)  # by which the cache knows this version
        self.found: dict[Hashable, Any] = {}  # what does not depend on the engine's tables
        self.stored: dict[Hashable, Any] = {}  # what does, and is lost with them if the user rolls a transaction back
        self.tables: dict[Hashable, str] = {}  # those tables
        self._files: list[Path] = []

    def once(self, key: Hashable, find: Callable[[], T]) -> T:
        """Returns what `find` gives, calling it only the first time that a key is asked for."""
        if key not in self.found:
            self.found[key] = find()
        result: T = self.found[key]
        return result

    def scratch(self, suffix: str = ".csv") -> Path:
        """Returns the path for a working copy, which is removed with this reading."""
        self._files.append(self.engine.folder / f"{self.engine.names.fresh('copy')}{suffix}")
        return self._files[-1]

    def plain_file(self, path: Path, place: str, may_stay_gzipped: bool = False) -> Path:
        """Returns a file that has the same content and can be read repeatedly: a pipe is saved, an archive unpacked."""

        def plain() -> Path:
            if os.path.isfile(path):
                with path.open("rb") as file:
                    if encodings.packing_of(file.read(10), path) in (None, ".gz" if may_stay_gzipped else None):
                        return path
            with encodings.opened(path, place) as packed, (copy := self.scratch("")).open("wb") as saved:
                while block := packed.read(2**22):
                    self.engine.deadline.check()
                    saved.write(block)
            return copy

        return self.once(path, plain)

    def discard(self) -> None:
        for path in self._files:
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
