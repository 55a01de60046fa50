"""Translates each aggregate into SQL, for a GROUP BY or over a window."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from sqlglot import exp

from dyadsql.rules import Aggregate
from dyadsql.rules.terms import RANKS
from dyadsql.sql import arithmetic, build, ordering
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import to_float
from dyadsql.sql.spelling import as_text
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import FLOAT
from dyadsql.values.storage import sql_type

Over = Callable[..., Node]  # calls one of the engine's aggregates


def reduce(aggregate: Aggregate, arguments: Sequence[Value], result: Kind, over: Over = build.call) -> Value:
    """Returns the SQL value of an aggregate. Each argument must be in the kind that the aggregate takes it in."""
    function, (value, *others) = aggregate.function, arguments
    if function == "count":
        return Value(
            result, over("count", exp.Distinct(expressions=[value.plain]) if aggregate.distinct else value.plain)
        )
    if function == "sum":
        return Value(result, arithmetic.total(value.plain, value.kind, result, over))
    if function == "avg":
        return Value(FLOAT, arithmetic.mean(value.plain, value.kind, over))
    if function in ("min", "max"):
        return Value(value.kind.literal, ordering.extreme(partial(over, function), [value.plain], value.kind))
    if function == "median":
        middle = over("median", to_float(value.plain, value.kind))
        has_places = sql_type(value.kind) != "DOUBLE" and value.kind.numbers and value.kind.numbers.places
        return Value(FLOAT, arithmetic.to_15_digits(middle) if has_places else middle)
    if function == "stddev":  # its last digits depend on the order of the rows
        return Value(
            FLOAT,
            fill(
                "CAST(nullif(printf('%.12e', :a), 'null') AS DOUBLE)",
                over("stddev_samp", to_float(value.plain, value.kind)),
            ),
        )
    if function == "string_agg":
        return Value(result.literal, _joined_texts(value, aggregate, over))
    if function in RANKS:
        return Value(result, build.cast(over(function), "BIGINT"))
    if function in ("lag", "lead"):
        rows = build.number(others[0].text or 1 if others else 1)
        return Value(
            result.literal, over(function, value.to(result), rows, *(other.to(result) for other in others[1:]))
        )
    return Value(value.kind.literal, _arg_extreme(function, value, others[0], over))


def _pair(**fields: Node) -> Node:
    return exp.Struct(expressions=[exp.PropertyEQ(this=exp.to_identifier(k), expression=v) for k, v in fields.items()])


def _field(pair: Node, name: str) -> Node:
    return exp.Dot(this=exp.Paren(this=pair), expression=exp.to_identifier(name))


def _arg_extreme(function: str, value: Value, by: Value, over: Over) -> Node:
    """Returns `arg_min` or `arg_max`. Both take the least value among ties, so `arg_max` needs a reversed sort key."""
    key = (
        ordering.sort_key(value.plain, value.kind)
        if function == "arg_min"
        else ordering.reversed_key(value.plain, value.kind)
    )
    pair = _pair(first=ordering.sort_key(by.plain, by.kind), second=key, chosen=value.plain)
    both_known = build.all_of([build.is_filled(value.plain), build.is_filled(by.plain)])
    return _field(over(function.removeprefix("arg_"), build.case((both_known, pair))), "chosen")


def _joined_texts(value: Value, aggregate: Aggregate, over: Over) -> Node:
    between = build.string(getattr(aggregate.others[0], "text", "") if aggregate.others else ",")
    pair = _pair(first=ordering.sort_key(value.plain, value.kind), part=as_text(value.plain, value.kind))
    part = exp.Lambda(this=_field(exp.var("pair"), "part"), expressions=[exp.to_identifier("pair")], colon=True)
    parts = exp.Transform(this=build.call("list_sort", over("list", pair)), expression=part)
    return fill("CASE WHEN :a > 0 THEN array_to_string(:b, :c) END", over("count", value.plain), parts, between)


def order_of(aggregate: Aggregate, operands: Sequence[Value]) -> list[Node]:
    window = aggregate.window
    assert window is not None
    keys = operands[1 + len(aggregate.others) + len(window.partition) :]
    descending = (*window.descending, *(False for _ in window.ties))
    return [build.ordered(ordering.sort_key(key.plain, key.kind), down) for key, down in zip(keys, descending)]


def windowed(aggregate: Aggregate, operands: Sequence[Value]) -> Value:
    window, count = aggregate.window, 1 + len(aggregate.others)
    assert window is not None and aggregate.typing is not None
    partition, order = operands[count : count + len(window.partition)], order_of(aggregate, operands)

    def over(function: str, *arguments: Node) -> Node:
        needs_order = function in (*RANKS, "lag", "lead")
        clause = order or ([build.ordered(build.cast(build.number(0), "BIGINT"))] if needs_order else [])
        return exp.Window(
            this=build.call(function, *arguments),
            partition_by=[value.plain for value in partition],
            order=exp.Order(expressions=clause) if clause else None,
        )

    return reduce(aggregate, operands[:count], aggregate.typing.result, over)
