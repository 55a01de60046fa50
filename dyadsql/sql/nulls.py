"""The reasoners' own functions, which look at a value's identity.

On the route of contexts, a null's number is its context times `PLACES`, plus its place in that context.
"""

from __future__ import annotations

from collections.abc import Callable

from sqlglot import exp

from dyadsql.datalog.storage import ID
from dyadsql.rules.functions import Own
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.values import Value
from dyadsql.values.kind import INVENTED, TRUTH
from dyadsql.values.storage import HIDDEN

_PLACE_BITS = 12
PLACES = 2**_PLACE_BITS


def _truth(condition: Node) -> Value:
    return Value(TRUTH, condition)


def _is_null(value: Value) -> Value:
    return _truth(build.compare(exp.LT, value.identity, build.number(0)))


def _is_constant(value: Value) -> Value:
    return _truth(build.compare(exp.GTE, value.identity, build.number(0)) if value.kind.invented else exp.true())


def _is_named(value: Value) -> Value:
    within = exp.Between(this=value.identity, low=build.number(0), high=build.number(HIDDEN - 1))
    return _truth(within if value.kind.invented or value.kind.anonymous else exp.true())


def _negated(number: Node) -> Node:
    return exp.Neg(this=exp.Paren(this=number))


def _number(*given: Value) -> Value:
    negated = (_negated(value.identity) for value in given if value.kind.invented)
    return Value(ID, build.call("greatest", build.cast(build.number(0), "BIGINT"), *negated, build.number(0)))


def _context(*given: Value) -> Value:
    return Value(ID, build.operator(exp.BitwiseRightShift, _number(*given).plain, build.number(_PLACE_BITS)))


def _together(*given: Value) -> Value:
    shared = _context(*given).plain
    agree = [build.any_of([_is_constant(value).plain, build.equal(_context(value).plain, shared)]) for value in given]
    return _truth(build.all_of(agree))


def _offset(context: Value) -> Node:
    return build.operator(exp.Mul, context.to(ID), build.number(PLACES))


def _new_null(context: Value, place: Value) -> Value:
    return values.of_identity(_negated(build.operator(exp.Add, _offset(context), place.to(ID))), INVENTED)


def _renumber(value: Value, number: Node) -> Value:
    """`value` if it is a constant, and otherwise the null with this number. Where that is NULL, so is its id."""
    if not value.kind.invented:
        return value
    return Value(
        value.kind, value.plain, build.case((_is_constant(value).plain, value.identity), default=_negated(number))
    )


def _abstract(value: Value, *numbers: Value) -> Value:
    own = _negated(value.identity)
    places = ((build.equal(own, number.to(ID)), build.number(place)) for place, number in enumerate(numbers, 1))
    return _renumber(value, build.case(*places))


def _enter(value: Value, context: Value) -> Value:
    return _renumber(value, build.operator(exp.Sub, _offset(context), value.identity))


def _leave(value: Value, *numbers: Value) -> Value:
    own = build.operator(exp.BitwiseAnd, exp.Paren(this=_negated(value.identity)), build.number(PLACES - 1))
    places = ((build.equal(own, build.number(place)), number.to(ID)) for place, number in enumerate(numbers, 1))
    return _renumber(value, build.call("nullif", build.case(*places), build.number(0)))


PARTIAL = (Own.ABSTRACT, Own.LEAVE)  # a match for which these give no id is no match
FUNCTIONS: dict[str, Callable[..., Value]] = {
    Own.NAMED: _is_named,
    Own.IS_CONSTANT: _is_constant,
    Own.IS_NULL: _is_null,
    Own.JOINS: lambda value: _truth(values.can_join(value)),
    Own.SAME: lambda one, other: _truth(build.all_of(values.same(one, other))),
    Own.NUMBER: _number,
    Own.CONTEXT: _context,
    Own.TOGETHER: _together,
    Own.NEW_NULL: _new_null,
    Own.ABSTRACT: _abstract,
    Own.ENTER: _enter,
    Own.LEAVE: _leave,
    Own.EACH: lambda ids: Value(ID, exp.Explode(this=ids.plain)),
}
