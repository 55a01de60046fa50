"""Builds a call of one of DuckDB's own functions, or of one of the user's."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.rules import Constant, Typing
from dyadsql.sql import build, spelling, typed
from dyadsql.sql.build import Node
from dyadsql.sql.templates import bound
from dyadsql.sql.values import Value
from dyadsql.values import Sort
from dyadsql.values.numbers import is_shortest_number
from dyadsql.values.sql_types import FLOAT_TYPES


def literal(constant: Constant) -> Node:
    """Returns a constant as SQL would have it written: a number or a truth value bare, unless it was in quotes."""
    if constant.quoted or not (is_shortest_number(constant.text) or constant.text in ("true", "false")):
        return build.string(constant.text)
    return (
        build.number(constant.text) if is_shortest_number(constant.text) else exp.Boolean(this=constant.text == "true")
    )


def placeholder(argument: Constant | str) -> Node:
    return exp.Null() if isinstance(argument, Constant) or argument == '"NULL"' else build.cast(exp.Null(), argument)


def call(function: str, arguments: Sequence[Node]) -> Node:
    if function == "struct_pack":
        fields = zip(arguments[::2], arguments[1::2])
        return exp.Struct(expressions=[exp.PropertyEQ(this=build.name(key.name), expression=v) for key, v in fields])
    return exp.Anonymous(this=build.name(function), expressions=list(arguments))


def unguarded(function: str, arguments: Sequence[Value], constants: Sequence[object], typing: Typing) -> Node:
    """Returns the bare call, which raises where the function does. `constants` are the arguments' terms."""
    assert typing.signature is not None
    passed = []
    for value, term, own in zip(arguments, constants, typing.signature.arguments):
        if not own and isinstance(term, Constant):
            passed.append(literal(term))
        elif own == "VARCHAR":
            passed.append(spelling.as_text(value.plain, value.kind))
        else:
            passed.append(exp.Null() if value.kind.sort == Sort.NOTHING else build.cast(value.plain, own))
    return call(function, passed)


def result(bare: Node, typing: Typing) -> Node:
    assert typing.signature is not None
    value, own = build.call("try", bare) if typing.guarded else bare, typing.signature.result
    if own in FLOAT_TYPES or "TIME ZONE" in own:  # whose conversion would repeat the call
        return bound(value, lambda once: typed.from_type(once, own, typing.result))
    return typed.from_type(value, own, typing.result)
