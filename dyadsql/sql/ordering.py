"""Builds the SQL that orders values. Where a SQL type misorders them, a text *sort key* is compared by code point."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sqlglot import exp

from dyadsql.sql import build, spelling, values
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import to_float
from dyadsql.sql.templates import fill, let
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Sort, union
from dyadsql.values.numbers import NUMBER
from dyadsql.values.storage import is_numeral, needs_key, sql_type

_SIGNS: dict[str, type[exp.Binary]] = {
    "=": exp.EQ,
    "!=": exp.NEQ,
    "<": exp.LT,
    "<=": exp.LTE,
    ">": exp.GT,
    ">=": exp.GTE,
}
# Negative numbers, then the others, then words. A number goes by the length of its whole part, then by its digits.
_WHOLE = "CASE WHEN ends_with(:a, 'inf') THEN 5000 ELSE instr(:a || '.', '.') END"
_NUMBER_KEY = f"""CASE WHEN starts_with(:a, '-')
    THEN '0' || CAST(9000 - {_WHOLE} AS TEXT) || translate(:a, '0123456789', '9876543210') || 'z'
    ELSE '1' || CAST(1000 + {_WHOLE} AS TEXT) || :a END"""


def sort_key(value: Node, kind: Kind) -> Node:
    if kind.spelling:
        read = spelling.read_fine_time if kind.spelling.is_fine else spelling.read_time
        return fill("'1' || CAST(:a AS TEXT)", read(value, [kind.spelling.format]))
    if is_numeral(kind):
        return fill(_NUMBER_KEY, value)
    if not kind.is_mixed:
        return value

    def key(text: Node) -> Node:
        number = fill(_NUMBER_KEY, spelling.shortest_number(text))
        return build.case((spelling.matches(text, NUMBER), number), default=fill("'2' || :a", text))

    return let(value, key)


def extreme(choose: Callable[..., Node], candidates: Sequence[Node], kind: Kind) -> Node:
    """Returns the value that `choose`, which is `min`, `least` or their like, picks."""
    if not needs_key(kind):
        return choose(*candidates)
    with_value = "CASE WHEN starts_with(:a, '2') THEN :a ELSE :a || '!' || :b END"
    chosen = choose(*(fill(with_value, sort_key(candidate, kind), candidate) for candidate in candidates))
    return fill("CASE WHEN starts_with(:a, '2') THEN substr(:a, 2) ELSE substr(:a, instr(:a, '!') + 1) END", chosen)


def compare(sign: str, one: Value, other: Value) -> Node:
    """Returns the comparison of two values, each of which must be in the kind that the comparison takes it in."""
    operator, common = _SIGNS[sign], union(one.kind.literal, other.kind.literal)
    if sign in ("=", "!="):
        return build.compare(operator, *values.in_one_type(one, other))
    left, right = (sort_key(value.to(common), common) for value in (one, other))
    if common.sort != Sort.NUMBER or not is_numeral(common):
        return build.compare(operator, left, right)
    # Floats order the numbers that they can tell apart, and that is nearly all.
    rough = [to_float(value.plain, value.kind) for value in (one, other)]
    exact = build.compare(operator, left, right)
    return build.case((build.equal(*rough), exact), default=build.compare(operator, *rough))


def reversed_key(value: Node, kind: Kind) -> Node:
    """Returns a sort key whose order is the opposite of the values'."""
    stored = sql_type(kind)
    if kind.sort == Sort.NUMBER and stored != "TEXT":
        return fill("-:a", value)
    if stored in ("DATE", "TIMESTAMP"):
        return fill("-epoch_us(CAST(:a AS TIMESTAMP))", value)
    # Each byte is turned round, and an end mark puts a longer text before its own start.
    template = "translate(hex(:a), '0123456789ABCDEF', 'FEDCBA9876543210') || 'Z'"
    return fill(template, build.cast(sort_key(value, kind), "TEXT"))
