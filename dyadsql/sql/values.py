"""How values are stored.

A domain is stored in its type, and never holds SQL's NULL. One with unknown or invented values is *boxed*: each value
is a pair of an id and a payload, so that plain equality still decides identity.

    id < 0          a null that a rule invented          id = 0          a constant, which is the payload
    0 < id < 2^62   an unknown cell                      id >= 2^62      a variable of a fact
"""

from __future__ import annotations

from typing import NamedTuple

from sqlglot import exp

from dyadsql.rules import Constant
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import Domain, ValueType
from dyadsql.values.types import canonical

FAILURE = "dyadsql: "  # starts the message of every error that a statement raises on purpose
HIDDEN = 2**62
EMPTY_AGGREGATE = 2**61
_SQL_TYPES = {
    "nothing": "BIGINT",
    "integer": "BIGINT",
    "double": "DOUBLE",
    "numeral": "TEXT",
    "text": "TEXT",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
    "boolean": "BOOLEAN",
    "ids": "BIGINT[]",
}
_FILLERS = {"text": "", "date": "1970-01-01", "timestamp": "1970-01-01 00:00:00", "boolean": "false"}
_TRAILING_ZEROS = r"\.?0*$"


class Value(NamedTuple):
    sql: Node
    domain: Domain
    nullable: bool = False  # whether the expression is NULL for some rows, which then have no value

    @property
    def type(self) -> ValueType:
        return self.domain.type


def sql_type(value_type: ValueType) -> str:
    if value_type.kind == "decimal":
        return f"DECIMAL({value_type.precision}, {value_type.scale})"
    return value_type.name or _SQL_TYPES[value_type.kind]


def literal(text: str, value_type: ValueType) -> Node:
    if value_type.kind in ("text", "numeral"):
        return build.string(canonical(text, value_type))
    if value_type.kind in ("integer", "nothing"):
        return build.cast(build.number(int(canonical(text, value_type))), "BIGINT")
    return build.cast(build.string(text), sql_type(value_type))


def constant(term: Constant, domain: Domain) -> Node:
    if term.hidden:
        return without_value(build.number(HIDDEN + term.hidden), domain)
    value = literal(term.text, domain.type)
    return box(build.number(0), value) if domain.boxed else value


def box(identity: Node, payload: Node) -> Node:
    fields = {"id": build.cast(identity, "BIGINT"), "value": payload}
    return exp.Struct(expressions=[exp.PropertyEQ(this=exp.to_identifier(k), expression=v) for k, v in fields.items()])


def filler(value_type: ValueType) -> Node:
    if value_type.kind == "other":
        return build.cast(exp.Null(), value_type.name)
    return literal(_FILLERS.get(value_type.kind, "0"), value_type)


def without_value(identity: Node, domain: Domain) -> Node:
    return box(identity, filler(domain.type))


def _field(boxed: Node, name: str) -> Node:
    return exp.Dot(this=exp.Paren(this=boxed), expression=exp.to_identifier(name))


def identity(value: Value) -> Node:
    return _field(value.sql, "id") if value.domain.boxed else build.number(0)


def unbox(value: Value) -> Value:
    """The plain SQL value: NULL unless it is a constant."""
    if not value.domain.boxed:
        return value
    known = build.equal(identity(value), build.number(0))
    return Value(build.case((known, _field(value.sql, "value"))), Domain(value.type), nullable=True)


def box_or_unknown(plain: Node, unknown_id: Node, domain: Domain) -> Node:
    """Boxes a plain value, with NULL as the unknown value that has this id."""
    which = build.case((build.is_null(plain), unknown_id), default=build.number(0))
    return box(which, build.call("coalesce", plain, filler(domain.type)))


def convert(plain: Node, source: ValueType, target: ValueType, dialect: Dialect) -> Node:
    """A value in a type that is at least as wide as its own."""
    if source.kind == "nothing" and target.kind != "nothing":
        return build.cast(exp.Null(), sql_type(target))
    if source.storage == target.storage or (source.kind, target.kind) == ("numeral", "text"):
        return plain
    if target.kind in ("text", "numeral"):
        return as_text(
            plain, source, dialect, tidy=target.kind == "numeral" or not source.declared or source.kind == "double"
        )
    converted = build.cast(plain, sql_type(target))
    if target.kind == "double" and source.computed:
        back = build.try_cast(build.cast(converted, "TEXT"), sql_type(source))
        rounded = dialect.fail(
            build.string(f"{FAILURE}an exact result has too many digits for a floating-point column")
        )
        return build.case((exp.NullSafeNEQ(this=back, expression=plain), rounded), default=converted)
    return converted


def as_text(plain: Node, source: ValueType, dialect: Dialect, tidy: bool = True) -> Node:
    """If `tidy`, a number loses the zeros that only its type gave it."""
    text = build.cast(plain, "TEXT")
    if tidy and source.kind == "double":  # and its exponent, wherever a decimal can take its place
        size = build.call("abs", plain)
        branches = [
            (
                exp.Between(this=size, low=build.number(low), high=build.number(high)),
                dialect.replace_pattern(build.cast(build.cast(text, f"DECIMAL(38, {scale})"), "TEXT"), _TRAILING_ZEROS),
            )
            for low, high, scale in (("1e-20", "1", 37), ("1", "1e17", 20), ("1e17", "1e36", 1))
        ]
        return build.case((build.equal(size, build.number(0)), build.string("0")), *branches, default=text)
    return dialect.replace_pattern(text, _TRAILING_ZEROS) if tidy and source.scale else text


def canonical_numeral(text: Node, dialect: Dialect) -> Node:
    has_point = build.call("contains", text, build.string("."))
    trimmed = build.case((has_point, dialect.replace_pattern(text, _TRAILING_ZEROS)), default=text)
    return build.case((build.equal(trimmed, build.string("-0")), build.string("0")), default=trimmed)


def store(value: Value, domain: Domain, dialect: Dialect) -> Node:
    """A value as a column of `domain` holds it."""
    if value.domain.storage == domain.storage:
        return value.sql
    plain = convert(unbox(value).sql, value.type, domain.type, dialect)
    if value.domain.boxed and domain.boxed:
        return box_or_unknown(plain, identity(value), domain)
    return box(build.number(0), plain) if domain.boxed else plain
