"""Casts a constant from the SQL type of one kind to that of another, without changing its value."""

from __future__ import annotations

from decimal import Decimal

from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import shortest_text
from dyadsql.sql.templates import fill
from dyadsql.values import Kind, Numbers, Sort
from dyadsql.values.kind import literal_kind_of
from dyadsql.values.numbers import WORD_DIGITS
from dyadsql.values.storage import number_type, precision_of, sql_type


def convert(value: Node, source: Kind, target: Kind) -> Node:
    """Returns a value cast to the target kind, which must hold it, at least in the rows that pass all tests."""
    old, new = sql_type(source), sql_type(target)
    if not (source.sort and target.sort):
        return nothing_of(target)
    if old == new:
        return value
    if new == "TEXT":
        return shortest_text(value, source)
    if source.sort != target.sort and old != "TEXT" and not (source.is_time and target.is_time):
        return nothing_of(target)
    if source.is_fine:
        value = fill("substr(:a, 1, 26)", value)
    if target.numbers is None:
        return build.try_cast(value, new) if old == "TEXT" else build.cast(value, new)
    if new == "DOUBLE":
        return to_float(value, source)
    # An engine may convert a row before it has tested it. Where the type is a bet, losing it must not pass unseen.
    may_not_fit = old in ("TEXT", "DOUBLE") or (source.numbers or target.numbers).digits > target.numbers.digits
    cast = build.try_cast if may_not_fit and not _is_bet(target.numbers) else build.cast
    return cast(build.cast(value, "TEXT") if old == "DOUBLE" and new != "BIGINT" else value, new)


def _is_bet(numbers: Numbers) -> bool:
    return numbers.digits + numbers.places > precision_of(numbers)


def to_float(value: Node, source: Kind) -> Node:
    """Returns an expression for the float nearest to a value."""
    stored = sql_type(source)
    if stored == "DOUBLE":
        return value
    if stored == "TEXT":
        return build.try_cast(value, "DOUBLE")
    has_many_places = source.numbers and source.numbers.places > 9  # then an engine's own cast can be off by a bit
    return build.cast(build.cast(value, "TEXT") if has_many_places else value, "DOUBLE")


def nothing_of(kind: Kind) -> Node:
    return build.cast(exp.Null(), sql_type(kind))


def literal(text: str, kind: Kind) -> Node | None:
    """Returns the literal with this shortest spelling in the type of a kind, or None if the type cannot hold it."""
    stored = sql_type(kind)
    if stored == "TEXT":
        return build.string(text)
    if kind.sort == Sort.OTHER:
        value = build.try_cast(build.string(text), stored)
        return build.case((build.equal(build.cast(value, "TEXT"), build.string(text)), value))
    if not _holds(kind, text):
        return None
    return build.cast(build.number(text) if stored == "BIGINT" else build.string(text), stored)


def _holds(kind: Kind, text: str) -> bool:
    own = literal_kind_of(text)
    if kind.numbers is None or own.numbers is None:
        return (own.sort == kind.sort and not own.is_fine) or (own.sort, kind.sort) == (Sort.DATE, Sort.TIMESTAMP)
    stored = number_type(kind.numbers)
    if stored == "DOUBLE":
        return Decimal(repr(float(text))) == Decimal(text)
    if stored == "BIGINT":
        return own.numbers.whole and own.numbers.width <= WORD_DIGITS
    room = precision_of(kind.numbers) - kind.numbers.places
    return own.numbers.places <= kind.numbers.places and own.numbers.digits <= room
