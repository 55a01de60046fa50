"""Computes distinct counts and keys of a source for the optimiser. Each costs a scan, so it is lazy and cached."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, islice
from math import prod
from typing import NamedTuple

from dyadsql.sources.inference.columns import Column
from dyadsql.sources.loaded import Loaded
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import shortest_text
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.storage import sql_type

_BITS_PER_ROW = (256, 32)  # how sparse a bitmap may be, for one column and for two
_MOST_TRIES = 2
_SORT_FROM_ROWS, _SAMPLE_ROWS = 1_000_000, 20_000
_FALLS_AS_TEXT = "length(cell) < length(above) OR length(cell) = length(above) AND cell <= above"  # A9 before A10
_FEW_EDITS = 0.2  # until the row count changes by this fraction, the old estimate is kept, and so is the plan


class _Range(NamedTuple):
    place: int
    low: int
    size: int


def _bits(ranges: Sequence[_Range]) -> int:
    return prod(each.size for each in ranges)


def _to_hash(column: Column) -> list[Node]:
    """Returns what to hash. Long text is also shifted a byte: DuckDB's hash collides if only every 8th byte differs."""
    if column.kind.sort != Sort.TEXT:
        return [column.value]
    return [column.value, fill("CASE WHEN length(:a) > 8 THEN ' ' || :a END", column.value)]


class SourceStatistics:
    def __init__(self, given: Input) -> None:
        self._given, self._rows = given, given.loaded.rows
        self._distinct: dict[int, int] = {}

    def distinct(self, column: int) -> int:
        if column not in self._distinct:
            loaded, before = self._given.loaded, self._given.loaded.unedited
            loaded = before if before and abs(before.rows - loaded.rows) < _FEW_EDITS * loaded.rows else loaded
            estimate = build.call("approx_count_distinct", loaded.columns[self._given.indexes[column]].raw.cell)
            self._distinct[column] = max(1, min(self._rows, loaded.ask([estimate])[0]))
        return self._distinct[column]

    @cached_property
    def key(self) -> frozenset[int] | None:
        """A set of columns that one scan proves unique, or None if none was found."""
        return self._dense_key() or self._rising_key() if self._given.loaded.engine.dialect.bitmaps else None

    def _rising_key(self) -> frozenset[int] | None:
        """Returns the first column as a key if it strictly ascends. Edited rows are slower to read, so come last."""
        if not (columns := self._given.columns) or columns[0].has_unknowns or columns[0].has_labels:
            return None
        versions = filter(None, (self._given.loaded.unedited, self._given.loaded))
        return frozenset([0]) if all(map(self._rises, versions)) else None

    def _rises(self, loaded: Loaded) -> bool:
        """Returns whether the first column strictly ascends. The scan ends at the first row out of order."""
        column = loaded.columns[self._given.indexes[0]]
        cells = [build.aliased(column.value, "cell"), build.aliased(fill("lag(:a) OVER ()", column.value), "above")]
        neighbours = build.subquery(build.select(cells, loaded.table, where=loaded.where), "neighbours")
        falls = fill(_FALLS_AS_TEXT if column.kind.sort == Sort.TEXT else "cell <= above")
        first = build.subquery(build.select([build.column("cell")], neighbours, where=[falls], limit=1), "first")
        return not loaded.answer(build.select([build.count_rows()], first))[0]

    def _dense_key(self) -> frozenset[int] | None:
        """Returns a key of one or two integer columns whose ranges are dense enough to check with a bitmap."""
        ranges = self._ranges()
        for width, sparsest in enumerate(_BITS_PER_ROW, 1):
            choices = sorted(combinations(ranges, width), key=_bits)
            fitting = (each for each in choices if self._rows <= _bits(each) <= min(2**31, sparsest * self._rows))
            for choice in islice(fitting, _MOST_TRIES):
                if self._sets_a_bit_for_each_row(choice):
                    return frozenset(each.place for each in choice)
        return None

    def _ranges(self) -> list[_Range]:
        whole = {
            place: column.raw.cell if column.raw.type else column.value
            for place, column in enumerate(self._given.columns)
            if column.kind.sort == Sort.NUMBER
            and sql_type(column.kind) == "BIGINT"
            and not (column.has_unknowns or column.has_labels)
        }
        extremes = [build.call(function, cell) for cell in whole.values() for function in ("min", "max")]
        ends = self._given.loaded.ask(extremes) if whole else ()
        found = zip(whole, map(int, ends[::2]), map(int, ends[1::2]))
        return [_Range(place, low, high - low + 1) for place, low, high in found if high > low or self._rows == 1]

    def _sets_a_bit_for_each_row(self, ranges: Sequence[_Range]) -> bool:
        bit: Node = build.number(0)
        for place, low, size in ranges:
            bit = fill(f":a * {size} + (:b - :c)", bit, self._given.columns[place].value, build.number(low))
        bits = fill("bit_count(bitstring_agg(:a, 0, :b))", bit, build.number(_bits(ranges) - 1))
        return bool(self._given.loaded.ask([bits])[0] == self._rows)

    def has_key(self, columns: frozenset[int]) -> bool:
        if self.key is not None and self.key <= columns:
            return True
        # One column is quicker to hash than all, and often is the key.
        likely = next(filter(self._starts_like_a_key, sorted(columns)), None)
        if likely is not None and self.is_key(frozenset([likely])):
            return True
        return (likely is not None or len(columns) == len(self._given.indexes)) and self.is_key(columns)

    def _starts_like_a_key(self, column: int) -> bool:
        return not self._repeats(build.call("hash", *_to_hash(self._given.columns[column])), _SAMPLE_ROWS)

    def is_key(self, columns: frozenset[int]) -> bool:
        """Returns whether the columns are provably unique: rows whose hashes all differ are all different."""
        if not (cells := [cell for place in sorted(columns) for cell in _to_hash(self._given.columns[place])]):
            return False
        loaded, hashed = self._given.loaded, build.call("hash", *cells)
        if self._rows < _SORT_FROM_ROWS or not self._given.loaded.engine.dialect.bitmaps:
            return bool(loaded.ask([fill("count(DISTINCT :a)", hashed)])[0] == self._rows)
        return not any(self._repeats(hashed, limit) for limit in (_SAMPLE_ROWS, None))

    def _repeats(self, cell: Node, limit: int | None) -> bool:
        """Returns whether a value repeats. It sorts, which on one machine takes under half a hash table's memory."""
        loaded = self._given.loaded
        cells = build.select([build.aliased(cell, "cell")], loaded.table, where=loaded.where, limit=limit)
        repeated = build.aliased(fill("cell = lag(cell) OVER (ORDER BY cell)"), "repeated")
        neighbours = build.subquery(build.select([repeated], build.subquery(cells, "cells")), "neighbours")
        return bool(loaded.answer(build.select([fill("bool_or(repeated)")], neighbours))[0])


class CopyStatistics:
    """The statistics of a source whose copies are numbered. All its columns together are a key, without a scan."""

    def __init__(self, given: Input) -> None:
        self._plain, self._last = SourceStatistics(given), len(given.indexes)
        self.key = frozenset(range(self._last + 1))

    def distinct(self, column: int) -> int:
        return 1 if column == self._last else self._plain.distinct(column)

    def has_key(self, columns: frozenset[int]) -> bool:
        return columns == self.key or self._plain.has_key(columns - {self._last})

    def is_key(self, columns: frozenset[int]) -> bool:
        return columns == self.key or self._plain.is_key(columns - {self._last})


def is_key_of_all(parts: Sequence[Input], columns: frozenset[int]) -> bool:
    """Returns whether it is proved that no two rows of several sources together agree on some columns."""
    if not (parts := [part for part in parts if part.loaded.rows])[1:]:
        return all(SourceStatistics(part).has_key(columns) for part in parts)

    def hashes(part: Input) -> Node:
        texts = (shortest_text(part.columns[place].value, part.columns[place].kind) for place in sorted(columns))
        cells = [cell for text in texts for cell in (text, fill("' ' || :a", text))]
        row = build.aliased(build.call("hash", build.number(0), *cells), "cell")
        return build.select([row], part.loaded.table, where=part.loaded.where)

    every = build.subquery(build.union_all(list(map(hashes, parts))), "hashes")
    return bool(parts[0].loaded.engine.fetch(build.select([fill("count(*) = count(DISTINCT cell)")], every))[0][0])
