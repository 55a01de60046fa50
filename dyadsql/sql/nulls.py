"""The reasoners' own functions, which look at a value's identity.

On the route of contexts, a null's number is its context times `PLACES`, plus its place in that context.
"""

from __future__ import annotations

from collections.abc import Callable

from sqlglot import exp

from dyadsql.rules import functions
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.values import Value, identity
from dyadsql.values import Domain
from dyadsql.values.types import BOOLEAN, INTEGER, NOTHING

_PLACE_BITS = 12
PLACES = 2**_PLACE_BITS
BARE_NULL = Domain(NOTHING, boxed=True)  # a null that has no column yet: the expression is its id


def _truth(condition: Node) -> Value:
    return Value(condition, Domain(BOOLEAN))


def _is_null(value: Value) -> Node:
    return build.compare(exp.LT, identity(value), build.number(0))


def _is_constant(value: Value) -> Value:
    return _truth(build.compare(exp.GTE, identity(value), build.number(0)) if value.domain.boxed else exp.true())


def _is_named(value: Value) -> Value:
    within = exp.Between(this=identity(value), low=build.number(0), high=build.number(values.HIDDEN - 1))
    return _truth(within if value.domain.boxed else exp.true())


def _number(*given: Value) -> Value:
    negated = (exp.Neg(this=identity(value)) for value in given if value.domain.boxed)
    return Value(
        build.call("greatest", build.cast(build.number(0), "BIGINT"), *negated, build.number(0)), Domain(INTEGER)
    )


def _context(*given: Value) -> Value:
    return Value(build.operator(exp.BitwiseRightShift, _number(*given).sql, build.number(_PLACE_BITS)), Domain(INTEGER))


def _together(*given: Value) -> Value:
    shared = _context(*given).sql
    agree = [build.any_of([_is_constant(value).sql, build.equal(_context(value).sql, shared)]) for value in given]
    return _truth(build.all_of(agree))


def _offset(context: Value) -> Node:
    return build.operator(exp.Mul, context.sql, build.number(PLACES))


def _new_null(context: Value, place: Value) -> Value:
    return Value(exp.Neg(this=build.operator(exp.Add, _offset(context), place.sql)), BARE_NULL)


def _renumber(value: Value, number: Node, partial: bool) -> Value:
    """`value` if it is a constant, and otherwise the null with this number. Where that is NULL, so is the result."""
    if not value.domain.boxed:
        return value
    branches = [(_is_constant(value).sql, value.sql)]
    renumbered = values.without_value(exp.Neg(this=number), value.domain)
    if partial:
        return Value(
            build.case(*branches, (build.compare(exp.GT, number, build.number(0)), renumbered)), value.domain, True
        )
    return Value(build.case(*branches, default=renumbered), value.domain)


def _abstract(value: Value, *numbers: Value) -> Value:
    own = exp.Neg(this=identity(value))
    places = ((build.equal(own, number.sql), build.number(place)) for place, number in enumerate(numbers, 1))
    return _renumber(value, build.case(*places), partial=True)


def _enter(value: Value, context: Value) -> Value:
    return _renumber(value, build.operator(exp.Sub, _offset(context), identity(value)), partial=False)


def _leave(value: Value, *numbers: Value) -> Value:
    own = build.operator(exp.BitwiseAnd, exp.Paren(this=exp.Neg(this=identity(value))), build.number(PLACES - 1))
    places = ((build.equal(own, build.number(place)), number.sql) for place, number in enumerate(numbers, 1))
    return _renumber(value, build.case(*places), partial=True)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "is_unknown": lambda value: _truth(exp.Paren(this=build.is_null(values.unbox(value).sql))),
    functions.NAMED: _is_named,
    functions.IS_CONSTANT: _is_constant,
    functions.IS_NULL: lambda value: _truth(_is_null(value)),
    functions.NUMBER: _number,
    functions.CONTEXT: _context,
    functions.TOGETHER: _together,
    functions.NEW_NULL: _new_null,
    functions.ABSTRACT: _abstract,
    functions.ENTER: _enter,
    functions.LEAVE: _leave,
    functions.EACH: lambda ids: Value(exp.Explode(this=ids.sql), Domain(INTEGER)),
}
