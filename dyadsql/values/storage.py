"""Chooses the SQL type that stores each kind. This is a matter of speed alone: any wider storage holds it too.

Constants have a type of SQL's, in which NULL is an unknown value with no identity. Where some values have one, the
column is *boxed*: a pair of an id and a constant, or the bare id if there are no constants.

    id < 0          a null that a rule invented          id = 0          a constant, or NULL
    0 < id < 2^62   an unknown cell                      id >= 2^62      a variable of a fact
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from dyadsql.values.kind import Kind, Sort
from dyadsql.values.numbers import EXACT_DIGITS, WORD_DIGITS, Numbers

HIDDEN = 2**62
_TYPES = {
    Sort.NOTHING: "BIGINT",
    Sort.DATE: "DATE",
    Sort.TIMESTAMP: "TIMESTAMP",
    Sort.TRUTH: "BOOLEAN",
    Sort.TEXT: "TEXT",
}


class Storage(NamedTuple):
    type: str | None  # None where there are no constants
    boxed: bool


@lru_cache(maxsize=2**12)
def storage_of(kind: Kind) -> Storage:
    return Storage(sql_type(kind) if kind.sort else None, kind.has_identities)


def sql_type(kind: Kind) -> str:
    if kind.sort == Sort.NUMBER and kind.numbers:
        return number_type(kind.numbers)
    if kind.is_fine:
        return "TEXT"  # in the shortest spelling, whose order is that of the times
    return kind.name or _TYPES[kind.sort]


def number_type(numbers: Numbers) -> str:
    """Returns the SQL type for some numbers. If none fits, they are *numerals*: text, in the shortest spelling."""
    if numbers.inexact:
        return "DOUBLE" if numbers.fit_floats else "TEXT"
    if numbers.digits + numbers.places > EXACT_DIGITS:
        return "TEXT"
    return f"DECIMAL({precision_of(numbers)}, {numbers.places})" if numbers.places or is_wide(numbers) else "BIGINT"


def is_wide(numbers: Numbers) -> bool:
    return max(1, numbers.width) + numbers.places > WORD_DIGITS


def precision_of(numbers: Numbers) -> int:
    return EXACT_DIGITS if is_wide(numbers) else WORD_DIGITS


def is_numeral(kind: Kind) -> bool:
    return kind.sort == Sort.NUMBER and sql_type(kind) == "TEXT"


def needs_key(kind: Kind) -> bool:
    """Returns whether a kind needs a sort key, because the engine orders what is stored differently from the values."""
    return kind.is_mixed or is_numeral(kind) or kind.spelling is not None
