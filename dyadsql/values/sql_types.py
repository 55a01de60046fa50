"""Gives each of DuckDB's types the kind of its values. `sql/typed.py` has the SQL that converts them."""

from __future__ import annotations

import re

from dyadsql.values.kind import DATE, NOTHING, TEXT, TIMESTAMP, TRUTH, Kind, Sort, number_kind
from dyadsql.values.numbers import ANY_NUMBERS, FLOATS, exact_numbers, numbers_between

ZONED = TIMESTAMP._replace(zoned=True)
FLOAT_TYPES = ("FLOAT", "DOUBLE")
_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}
_DECIMAL = re.compile(r"DECIMAL\((\d+), ?(\d+)\)")
_TEXT = re.compile(r"VARCHAR|TEXT|JSON|(VAR)?CHAR\(\d+\)|ENUM\(.*\)", re.DOTALL)
_KINDS = {
    **dict.fromkeys(FLOAT_TYPES, number_kind(FLOATS._replace(declared=True))),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS"), TIMESTAMP),
    "TIMESTAMP_NS": TIMESTAMP._replace(is_fine=True),
    "TIMESTAMP WITH TIME ZONE": ZONED,
    "TIMESTAMPTZ_NS": ZONED._replace(is_fine=True),
    "BIGNUM": number_kind(ANY_NUMBERS._replace(places=0)),
    "DATE": DATE,
    "BOOLEAN": TRUTH,
    '"NULL"': NOTHING,
}


def kind_of_type(sql_type: str) -> Kind:
    """Returns the kind that holds every value of a type, which is named as DuckDB's DESCRIBE names it."""
    if bits := _BITS.get(sql_type.removeprefix("U")):
        low = 0 if sql_type.startswith("U") else -(2 ** (bits - 1))
        return number_kind(numbers_between(low, low + 2**bits - 1, 0)._replace(declared=True))
    if found := _DECIMAL.fullmatch(sql_type):
        return number_kind(exact_numbers(max(1, int(found[1]) - int(found[2])), int(found[2]))._replace(declared=True))
    if _TEXT.fullmatch(sql_type):
        return TEXT
    return _KINDS.get(sql_type, Kind(Sort.OTHER, name=sql_type))


def element_type(sql_type: str) -> str | None:
    """Returns the type of the elements of a list or an array, or None for any other type."""
    found = re.fullmatch(r"(.*)\[\d*\]", sql_type, re.DOTALL)
    return found[1] if found else None


def is_nested(sql_type: str) -> bool:
    return bool(element_type(sql_type)) or sql_type.upper().startswith(("STRUCT", "MAP"))
