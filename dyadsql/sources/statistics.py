"""What the optimiser may ask about a source. Each question costs a scan, so it is asked late, and once."""

from __future__ import annotations

from functools import cached_property

from dyadsql.sources.loader import Loader
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.storage import sql_type

_BITS_PER_ROW = 256  # a bitmap of a column's range may be this sparse
_MOST_TRIES = 2
_SORT_FROM_ROWS, _SAMPLE_ROWS = 1_000_000, 20_000
_FEW_EDITS = 0.2  # of the rows. Until then an estimate stands, and with it the plan


class SourceStatistics:
    def __init__(self, given: Input, loader: Loader) -> None:
        self._given, self._loader, self._rows = given, loader, given.loaded.rows
        self._distinct: dict[int, int] = {}

    def distinct(self, column: int) -> int:
        if column not in self._distinct:
            loaded, before = self._given.loaded, self._given.loaded.unedited
            loaded = before if before and abs(before.rows - loaded.rows) < _FEW_EDITS * loaded.rows else loaded
            estimate = build.call("approx_count_distinct", loaded.columns[self._given.indexes[column]].raw.cell)
            self._distinct[column] = max(1, min(self._rows, self._loader.ask(loaded, [estimate])[0]))
        return self._distinct[column]

    @cached_property
    def key(self) -> int | None:
        """A column of integers in which no value repeats. A bitmap shows that at the cost of one scan."""
        columns, loaded = self._given.columns, self._given.loaded
        whole = [
            place
            for place, column in enumerate(columns)
            if column.kind.sort == Sort.NUMBER
            and sql_type(column.kind) == "BIGINT"
            and not column.has_unknowns
            and not column.has_labels
        ]
        if not whole or not self._loader.engine.dialect.bitmaps:
            return None
        ends = self._loader.ask(
            loaded,
            [
                build.call(f, columns[place].raw.cell if columns[place].raw.type else columns[place].value)
                for place in whole
                for f in ("min", "max")
            ],
        )
        ranges = sorted((high - low + 1, low, place) for place, low, high in zip(whole, ends[::2], ends[1::2]))
        for size, low, place in [r for r in ranges if self._rows <= r[0] <= min(2**31, _BITS_PER_ROW * self._rows)][
            :_MOST_TRIES
        ]:
            bits = fill(
                "bit_count(bitstring_agg(:a - :b, 0, :c))", columns[place].value, *map(build.number, (low, size - 1))
            )
            if self._loader.ask(loaded, [bits])[0] == self._rows:
                return place
        return None

    @cached_property
    def is_set(self) -> bool:
        return self.key is not None or self.is_key(frozenset(range(len(self._given.indexes))))

    def is_key(self, columns: frozenset[int]) -> bool:
        """Rows whose hashes all differ are all different."""
        if not (cells := [self._given.columns[place].value for place in sorted(columns)]):
            return False
        loaded, hashed = self._given.loaded, build.call("hash", *cells)
        if self._rows < _SORT_FROM_ROWS or not self._loader.engine.dialect.bitmaps:
            return bool(self._loader.ask(loaded, [fill("count(DISTINCT :a)", hashed)])[0] == self._rows)
        return not any(self._repeats(hashed, limit) for limit in (_SAMPLE_ROWS, None))

    def _repeats(self, cell: Node, limit: int | None) -> bool:
        """On one machine, a sort takes less than half the memory of a hash table."""
        loaded = self._given.loaded
        cells = build.select([build.aliased(cell, "cell")], loaded.table, where=loaded.where, limit=limit)
        repeated = build.aliased(fill("cell = lag(cell) OVER (ORDER BY cell)"), "repeated")
        neighbours = build.subquery(build.select([repeated], build.subquery(cells, "cells")), "neighbours")
        return bool(self._loader.answer(loaded, build.select([fill("bool_or(repeated)")], neighbours))[0])
