"""Queries over raw cells: those that judge a column's type on all of its values, and those that apply it."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import Domain, ValueType
from dyadsql.values.types import PLAIN_NUMBER

COMMA_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?"
POINT_NUMBER = r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]+)?"
LOCAL_DATE = r"([0-9]{1,2})[./-]([0-9]{1,2})[./-]([0-9]{4}|[0-9]{2})(( [0-9]{1,2}:[0-9]{2})(:[0-9]{2})?)?"
ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
ISO_MOMENT = ISO_DATE + r"([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,6})?)?)?"


def without_words(cell: Node, words: Sequence[str]) -> Node:
    if not words:
        return cell
    return build.case((build.is_in(build.cast(cell, "TEXT"), map(build.string, words)), exp.Null()), default=cell)


def without_leading_spaces(cell: Node) -> Node:
    return build.call("nullif", build.call("ltrim", cell), build.string(""))


def some_cell_filled(cells: Sequence[Node]) -> Node:
    return build.negate(build.is_null(build.call("coalesce", *cells)))


def unknowns(cell: Node) -> Node:
    return build.operator(exp.Sub, build.count_rows(), exp.Count(this=cell))


def example_unlike(cell: Node, pattern: str, dialect: Dialect) -> Node:
    """Some value that does not match, or NULL."""
    return build.call("min", build.case((build.negate(dialect.matches(cell, pattern)), cell)))


def number_measures(cell: Node, dialect: Dialect) -> list[Node]:
    """A value that is no plain number, and the most digits before and after the point."""
    point, length = build.call("instr", cell, build.string(".")), build.call("length", cell)
    has_point = build.compare(exp.GT, point, build.number(0))
    whole = build.case((has_point, build.operator(exp.Sub, point, build.number(1))), default=length)
    trimmed = build.call("length", exp.Trim(this=cell, expression=build.string("0"), position="TRAILING"))
    fraction = build.case((has_point, build.operator(exp.Sub, trimmed, point)), default=build.number(0))
    return [example_unlike(cell, PLAIN_NUMBER, dialect), build.call("max", whole), build.call("max", fraction)]


def _replace(cell: Node, old: str, new: str) -> Node:
    return build.call("replace", cell, build.string(old), build.string(new))


def plain_number(cell: Node, decimal: str) -> Node:
    return _replace(_replace(cell, ".", ""), ",", ".") if decimal == "," else _replace(cell, ",", "")


def iso_date(cell: Node, order: str) -> Node:
    """The text of a local date in ISO order."""

    def part(group: int) -> Node:
        return build.call("regexp_extract", cell, build.string(LOCAL_DATE), build.number(group))

    month, day = (
        build.call("lpad", part(order.index(letter) + 1), build.number(2), build.string("0")) for letter in "md"
    )
    dash = build.string("-")
    has_century = build.equal(build.call("length", part(3)), build.number(4))
    return build.case((has_century, build.call("concat", part(3), dash, month, dash, day, part(4))))


def example_of_no_date(cell: Node, text: Node) -> Node:
    return build.call("min", build.case((build.is_null(build.try_cast(text, "TIMESTAMP")), cell)))


def typed(
    cell: Node, found: ValueType, is_text: bool, domain: Domain, unknown_id: Node | None, dialect: Dialect
) -> Node:
    """A raw cell, whose column was `found` to have some type, as `domain` stores it."""
    target = domain.type
    if is_text and target.kind in ("text", "numeral") and (found.kind != "double" or target.kind == "text"):
        plain = cell if target.kind == "text" else values.canonical_numeral(cell, dialect)
    elif is_text:
        own = found if found.kind == "double" else target
        plain = values.convert(build.cast(cell, values.sql_type(own)), own, target, dialect)
    else:
        plain = values.convert(cell, found, target, dialect)
    if not domain.boxed:
        return plain
    return (
        values.box(build.number(0), plain) if unknown_id is None else values.box_or_unknown(plain, unknown_id, domain)
    )
