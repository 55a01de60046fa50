"""Translates into SQL the reasoners' internal functions, which look at a value's identity.

A null's number is a serial times `PLACES`, plus a place. In a chase the place is its depth. On the route of contexts,
the serial is its context.
"""

from __future__ import annotations

from collections.abc import Callable

from sqlglot import exp

from dyadsql.datalog.storage import ID
from dyadsql.rules.own import Own
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values.kind import INVENTED, TRUTH
from dyadsql.values.storage import HIDDEN

_PLACE_BITS = 12
PLACES = 2**_PLACE_BITS
DEEPEST = PLACES // 2 - 1  # the places above are for reused nulls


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
    """Returns `value` if it is a constant, and else the null with this number. Where that is NULL, so is its id."""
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


def depth(*given: Value) -> Node:
    """Returns the depth of the deepest null among some values, or 0."""
    places = [fill(f"greatest(-:a, 0) & {PLACES - 1}", value.identity) for value in given if value.kind.invented]
    return build.call("greatest", *places) if places[1:] else places[0] if places else build.number(0)


def _reused(cycle: Value, slot: Value, *given: Value) -> Value:
    """Returns a null to reuse. Any gives a model; one per chain, variable, constants and step gives a tighter one."""
    steps = int(cycle.text or 1)
    first, slots = DEEPEST // steps + 1, DEEPEST // steps - 1
    constants = build.call("hash", build.number(0), *(value.plain for value in given if value.kind.sort))
    step = f"((:a & {PLACES - 1}) + 1) % {steps}"
    place = f"{steps} * ({first} + (:b + abs(CAST(:c % {slots} AS BIGINT))) % {slots}) + {step}"
    number = fill(f":a - (:a & {PLACES - 1}) + {place}", _number(*given).plain, slot.to(ID), constants)
    return values.of_identity(_negated(number), INVENTED)


def label(value: Value, taken: int = 0) -> Node:
    """Returns the label of an invented value, or else NULL. The label starts with a zero if no rule invented it."""
    template = f"""CASE WHEN :a < 0 THEN '_:' || CAST(:b + {taken} AS TEXT)
        WHEN :a >= {HIDDEN} THEN '_:0' || CAST(:a - {HIDDEN} AS TEXT) END"""
    return fill(template, build.cast(value.identity, "BIGINT"), _context(value).plain)


PARTIAL = (Own.ABSTRACT, Own.LEAVE)  # a match for which these give no id is no match
FUNCTIONS: dict[str, Callable[..., Value]] = {
    Own.NAMED: _is_named,
    Own.IS_CONSTANT: _is_constant,
    Own.IS_NULL: _is_null,
    Own.JOINS: lambda value: _truth(values.can_join(value)),
    Own.SAME: lambda one, other: _truth(build.all_of(values.same(one, other))),
    Own.WITHIN: lambda limit, *given: _truth(build.compare(exp.LT, depth(*given), limit.to(ID))),
    Own.REUSED: _reused,
    Own.NUMBER: _number,
    Own.CONTEXT: _context,
    Own.TOGETHER: _together,
    Own.NEW_NULL: _new_null,
    Own.ABSTRACT: _abstract,
    Own.ENTER: _enter,
    Own.LEAVE: _leave,
    Own.EACH: lambda ids: Value(ID, exp.Explode(this=ids.plain)),
}
