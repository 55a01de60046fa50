"""Which sources a connection has. Globs and folders are listed anew whenever it is asked."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dyadsql.sources.source import Source


class _Entry(NamedTuple):
    sources: Sequence[Source]
    replaces: str | None
    find: Callable[[], Sequence[Source]] | None


@dataclass
class Registry:
    _entries: list[_Entry] = field(default_factory=list)

    def add(
        self,
        sources: Sequence[Source],
        replacing: str | None = None,
        find: Callable[[], Sequence[Source]] | None = None,
    ) -> None:
        """`find` lists the same place again."""
        if sources or replacing:
            kept = (entry for entry in self._entries if replacing is None or entry.replaces != replacing)
            self._entries = [*kept, _Entry(sources, replacing, find)]

    def refresh(self) -> None:
        """A source that is still there stays the same object, and so keeps what was loaded from it."""
        for number, entry in enumerate(self._entries):
            if entry.find:
                known = {(source.name, source.place, source.files): source for source in entry.sources}
                found = [known.get((source.name, source.place, source.files), source) for source in entry.find()]
                self._entries[number] = entry._replace(sources=found)

    def sources(self, earlier: Iterable[Source]) -> list[Source]:
        unique = {(source.name, os.path.abspath(source.place)): source for source in earlier}
        for entry in self._entries:
            if entry.replaces is not None:
                unique = {key: source for key, source in unique.items() if source.name != entry.replaces}
            unique |= {(source.name, os.path.abspath(source.place)): source for source in entry.sources}
        return list(unique.values())
