"""Converts a value of one of DuckDB's types, or the text of one, to the form in which its kind is stored.

Every typed value comes in here, whether it is a cell, an element of a list or the result of one of DuckDB's functions.
"""

from __future__ import annotations

from collections.abc import Callable

from dyadsql.sql import build, spelling
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import convert, nothing_of
from dyadsql.sql.templates import fill
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TIMESTAMP
from dyadsql.values.numbers import EXACT_DIGITS
from dyadsql.values.sql_types import FLOAT_TYPES
from dyadsql.values.storage import is_numeral, sql_type
from dyadsql.values.times import ONE_WAY

NUMBERS_ARRAY = r"\[([-+0-9.eE,\s]|null)*\]"


def from_type(value: Node, own_type: str, kind: Kind, may_be_nan: bool = True) -> Node:
    """Returns a value of an SQL type as a constant of a kind that holds it. NaN becomes unknown."""
    if not kind.sort:
        return nothing_of(kind)
    if own_type in FLOAT_TYPES:
        if own_type == "FLOAT":  # by way of text, 0.1 stays 0.1
            value = build.cast(build.cast(value, "TEXT"), "DOUBLE")
        return fill("CASE WHEN NOT isnan(:a) THEN :a END", value) if may_be_nan else value
    # A cast would give the time in the session's zone. It is left to the infinite times, which have no epoch.
    if own_type == "TIMESTAMP WITH TIME ZONE":
        return fill("coalesce(make_timestamp(epoch_us(:a)), CAST(:a AS TIMESTAMP))", value)
    if own_type == "TIMESTAMPTZ_NS":
        value = fill("coalesce(make_timestamp_ns(epoch_ns(:a)), :b)", value, build.cast(value, "TIMESTAMP_NS"))
    if kind.is_fine:
        return spelling.shortest_text(value, TIMESTAMP)
    is_stored_so = sql_type(kind) == {"VARCHAR": "TEXT"}.get(own_type, own_type)
    return value if is_stored_so else build.cast(value, sql_type(kind))


def from_text(text: Node, kind: Kind) -> Node:
    """Returns the constant of a kind that a text spells, in any of the spellings that need no option."""
    stored = sql_type(kind)
    if is_numeral(kind):
        return spelling.shortest_number(text)
    if kind.is_fine:
        return spelling.read_fine_time(text, ONE_WAY)
    if kind.sort in (Sort.DATE, Sort.TIMESTAMP):
        return convert(spelling.read_time(text), TIMESTAMP, kind)
    if stored == "BIGINT":
        text = build.try_cast(text, f"DECIMAL({EXACT_DIGITS}, 0)")
    return text if stored == "TEXT" else build.try_cast(text, stored)


def json_elements(text: Node) -> Node:
    """Returns the list of the elements of a JSON array, as texts.

    Numbers are quoted first, or they would be rounded.
    """
    template = """json_extract_string(CASE WHEN regexp_full_match(:a, :b) THEN regexp_replace(:a, :c, :d, 'g')
        WHEN json_valid(:a) THEN :a END, '$[*]')"""
    return fill(template, text, *map(build.string, (NUMBERS_ARRAY, "([-0-9][-+0-9.eE]*)", r'"\1"')))


def nested_value(text: Node, own_type: str, cast: Callable[[Node, str], Node] = build.cast) -> Node:
    """Returns the list, struct or map that a text spells, in JSON or else as the engine prints one."""
    as_json = build.try_cast(build.try_cast(text, "JSON"), own_type)
    return build.case((fill("json_valid(:a) AND :b IS NOT NULL", text, as_json), as_json), default=cast(text, own_type))
