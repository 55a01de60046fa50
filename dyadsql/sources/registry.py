"""Tracks the sources that are registered with a connection. Globs and folders are listed again on each refresh."""

from __future__ import annotations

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
        """Registers sources. `find`, if given, lists their glob or folder again on `refresh`."""
        if sources or replacing:
            kept = (entry for entry in self._entries if replacing is None or entry.replaces != replacing)
            self._entries = [*kept, _Entry(sources, replacing, find)]

    def refresh(self) -> None:
        """Lists globs and folders again. A source that remains stays the same object, so its cached data is kept."""
        for number, entry in enumerate(self._entries):
            if entry.find:
                known = {source.identity: source for source in entry.sources}
                found = [known.get(source.identity, source) for source in entry.find()]
                self._entries[number] = entry._replace(sources=found)

    def sources(self, earlier: Iterable[Source]) -> list[Source]:
        unique = {source.identity: source for source in earlier}
        for entry in self._entries:
            if entry.replaces is not None:
                unique = {key: source for key, source in unique.items() if source.name != entry.replaces}
            unique |= {source.identity: source for source in entry.sources}
        return list(unique.values())
