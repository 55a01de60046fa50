"""Finds out whether a column of text holds JSON arrays, and what their elements are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from dyadsql.sources.inference.columns import RawColumn
from dyadsql.sources.source import Holds
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import matches
from dyadsql.sql.templates import fill
from dyadsql.sql.typed import NUMBERS_ARRAY

_STRING = r'"([^"\\]|\\.)*"'
# These are matched against an array in which every string is an `s`.
_ONLY = {
    Holds.NUMBERS: NUMBERS_ARRAY,
    Holds.TRUTHS: r"\[([,\s]|true|false|null)*\]",
    Holds.TEXTS_OR_TIMES: r"[^0-9]*",
}
# In an array that has more than numbers, the engine would round a number that a float cannot hold.
_EXACTLY_READ = NUMBERS_ARRAY + r"|([^0-9.]|([0-9.]{1,16}|[0-9]{1,18})[^0-9.])*"


def held_in(raw: RawColumn, ask: Callable[[Sequence[Node]], Sequence[Any]]) -> Holds | None:
    """Returns what the elements of a column's arrays hold, or None unless all are arrays that can be read exactly."""
    outline = fill("regexp_replace(:a, :b, 's', 'g')", raw.cell, build.string(_STRING))
    is_array = fill("CASE WHEN :a IS NOT NULL THEN starts_with(:a, '[') AND json_valid(:a) END", raw.cell)
    tests = [is_array, *(matches(outline, pattern) for pattern in (_EXACTLY_READ, *_ONLY.values()))]
    are_arrays, are_exact, *only = ask([build.call("bool_and", test) for test in tests])
    return next((holds for holds, fits in zip(_ONLY, only) if fits), Holds.MIXED) if are_arrays and are_exact else None
