"""Reads a list of Python rows: tuples, named tuples, dictionaries or single values."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources.reading import Reading
from dyadsql.sources.text.cells import copy_of
from dyadsql.sources.text.layout import Layout
from dyadsql.sources.text.source import TextSource


@dataclass(frozen=True, eq=False)
class Rows(TextSource):
    rows: Sequence[Any]
    columns: tuple[str, ...] = ()  # their names, if the rows do not say
    width: int | None = None  # of a list with no rows

    is_python_object = True

    def lay_out(self, reading: Reading, arity: int | None) -> Layout:
        given: list[Any] = [list(row) if getattr(row, "ndim", 0) else row for row in self.rows]
        if given and all(isinstance(row, Mapping) for row in given):
            keys = list({key: None for row in given for key in row})
            cells = ([row.get(key) for key in keys] for row in given)
            return copy_of(cells, list(map(str, keys)), True, self.place, reading)
        rows = [row if isinstance(row, Sequence) and not isinstance(row, str | bytes) else (row,) for row in given]
        width = len(rows[0]) if rows else self.width or arity or 0
        for number, row in enumerate(rows, 1):
            if len(row) != width:
                raise DataError(f"{self.place}: row {number} has {len(row)} values, but the first has {width}")
        names = self.columns or (getattr(rows[0], "_fields", ()) if rows else ())
        return copy_of(rows, names or [str(n + 1) for n in range(width)], bool(names), self.place, reading)


def snapshot(value: Any) -> Any:
    """Returns a row, or a cell of one, that no later change to the lists and dictionaries in it can reach."""
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and any(
        isinstance(item, list | dict) or getattr(item, "ndim", 0) for item in value
    ):
        items = list(map(snapshot, value))
        return value._make(items) if hasattr(value, "_make") else items
    return copy.copy(value)
