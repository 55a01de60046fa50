"""The entries of the cache, and their eviction. A cached table never changes, so results can share it."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from sqlglot import exp

from dyadsql.execution.answers import Answer
from dyadsql.execution.relations import Size
from dyadsql.sources.loader import Loader
from dyadsql.sql.catalog import Table

MOST_CELLS = 50_000_000  # besides what the last run used
MOST_RELATIONS = 2_000
_RECENT_RUNS = 12  # an entry that so many runs have not used is evicted, unless it is one of the costliest
_MOST_COSTLY, _COSTLY_FROM_SECONDS = 24, 0.05


# The state of the data behind a relation: each of its sources that was edited, with the number of its last edit.
Version: TypeAlias = frozenset[tuple[str, int]]


class Change(NamedTuple):
    """The rows that one update added to a relation and removed from it."""

    since: Version
    added: Table | None
    removed: Table | None


class Entry(NamedTuple):
    table: Table | None  # None if it is empty
    size: Size
    cells: int
    version: Version
    identity: str  # its fingerprint; or, if it numbers values, a name for this one numbering
    seconds: float  # that it took to derive
    changes: tuple[Change, ...] = ()  # the latest ones

    @property
    def tables(self) -> Iterator[str]:
        for table in (self.table, *(table for change in self.changes for table in (change.added, change.removed))):
            yield from tables_behind(table) if table else ()


def tables_behind(table: Table) -> set[str]:
    return {found.name for found in table.query.find_all(exp.Table)} if table.query else {table.name}


class Cache:
    """Relations by their *fingerprints*, which say how they are made from the sources and name nothing of one run."""

    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}  # the least recently used comes first
        self._last_used: dict[str, int] = {}  # the number of the run
        self._runs = 0
        self._answers: weakref.WeakSet[Answer] = weakref.WeakSet()

    def get(self, fingerprint: str) -> Entry | None:
        return self._entries.get(fingerprint)

    def put(self, fingerprint: str, entry: Entry) -> None:
        self._entries.pop(fingerprint, None)
        self._entries[fingerprint] = entry
        self._last_used[fingerprint] = self._runs

    def lend(self, answers: list[Answer]) -> list[Answer]:
        """Returns some answers, whose tables now stay for as long as anything refers to them."""
        self._answers.update(own for answer in answers for own in (answer, answer.undecided) if own)
        return answers

    @contextmanager
    def run(self, loader: Loader) -> Iterator[None]:
        """Drops, however a run ends, all that is neither cached nor lent, unless no further run can come."""
        if not loader.tracks_changes:
            yield
            return
        engine = loader.engine
        present = engine.objects()
        self._entries = {
            fingerprint: entry for fingerprint, entry in self._entries.items() if present >= set(entry.tables)
        }
        try:
            yield
        finally:
            for name in engine.objects() - self._evict() - loader.tables:
                engine.drop(name)

    def _evict(self) -> set[str]:
        """Evicts the least recently used entries, and returns the tables that are still needed."""
        entries, self._runs = self._entries, self._runs + 1
        old = [fingerprint for fingerprint in entries if self._last_used[fingerprint] < self._runs - _RECENT_RUNS]
        for number, fingerprint in enumerate(sorted(old, key=lambda own: -entries[own].seconds)):
            if number >= _MOST_COSTLY or entries[fingerprint].seconds < _COSTLY_FROM_SECONDS:
                del entries[fingerprint]
        spare = [fingerprint for fingerprint in entries if self._last_used[fingerprint] < self._runs - 1]
        cells = sum(self._entries[fingerprint].cells for fingerprint in spare)
        for number, fingerprint in enumerate(spare):
            if cells > MOST_CELLS or len(spare) - number > MOST_RELATIONS:
                cells -= self._entries.pop(fingerprint).cells
        self._last_used = {fingerprint: self._last_used[fingerprint] for fingerprint in entries}
        lent = (name for answer in self._answers for name in tables_behind(answer.table))
        return {*lent, *(name for entry in self._entries.values() for name in entry.tables)}
