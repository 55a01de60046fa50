"""What a connection keeps between runs. A kept table never changes, so results share it and no failure harms it."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlglot import exp

from dyadsql.execution.answers import Answer
from dyadsql.limits import Deadline
from dyadsql.sources.loader import Loader
from dyadsql.sql.catalog import Table

MOST_CELLS = 50_000_000  # besides what the last run used
MOST_RELATIONS = 2_000


class Change(NamedTuple):
    since: int
    until: int
    added: Table | None
    removed: Table | None


class Kept(NamedTuple):
    table: Table | None  # None if it is empty
    size: int
    cells: int
    version: int  # the number of the last edit that it reflects
    identity: str  # its recipe; or, if it numbers values, a name for this one numbering
    seconds: float  # that it took to derive
    changes: tuple[Change, ...] = ()  # the latest ones

    @property
    def tables(self) -> Iterator[str]:
        for table in (self.table, *(table for change in self.changes for table in (change.added, change.removed))):
            yield from tables_behind(table) if table else ()


def tables_behind(table: Table) -> set[str]:
    return {found.name for found in table.query.find_all(exp.Table)} if table.query else {table.name}


class Memory:
    """Relations by their *recipes*, which say how they are made from the sources and name nothing of one run."""

    def __init__(self) -> None:
        self._kept: dict[str, Kept] = {}  # the least recently used comes first
        self._used: set[str] = set()
        self._answers: weakref.WeakSet[Answer] = weakref.WeakSet()

    def get(self, recipe: str) -> Kept | None:
        return self._kept.get(recipe)

    def put(self, recipe: str, kept: Kept) -> None:
        self._kept.pop(recipe, None)
        self._kept[recipe] = kept
        self._used.add(recipe)

    def lent(self, answers: list[Answer]) -> list[Answer]:
        """Their tables stay for as long as anything refers to them."""
        self._answers.update(own for answer in answers for own in (answer, answer.undecided) if own)
        return answers

    @contextmanager
    def run(self, loader: Loader) -> Iterator[None]:
        """However a run ends, it leaves nothing but what is kept or lent."""
        engine = loader.engine
        present = engine.objects()
        self._kept = {recipe: kept for recipe, kept in self._kept.items() if present >= set(kept.tables)}
        try:
            yield
        finally:
            engine.deadline = Deadline()
            for name in engine.objects() - self._trimmed() - loader.tables:
                engine.drop(name)

    def _trimmed(self) -> set[str]:
        """Forgets what is oldest, and gives the tables that are still needed."""
        spare = [recipe for recipe in self._kept if recipe not in self._used]
        cells = sum(self._kept[recipe].cells for recipe in spare)
        for number, recipe in enumerate(spare):
            if cells > MOST_CELLS or len(spare) - number > MOST_RELATIONS:
                cells -= self._kept.pop(recipe).cells
        self._used.clear()
        lent = (name for answer in self._answers for name in tables_behind(answer.table))
        return {*lent, *(name for kept in self._kept.values() for name in kept.tables)}
