"""Builds SQL arithmetic in the types that `kinds` chose. A *guarded* overflow gives NULL; others stop the engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import to_float
from dyadsql.sql.spelling import as_text, matches, shortest_number
from dyadsql.sql.templates import fill, let
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Numbers
from dyadsql.values.kind import FLOAT
from dyadsql.values.numbers import EXACT_DIGITS, WORD_DIGITS
from dyadsql.values.storage import is_numeral, precision_of, sql_type

_OPERATIONS = {"+": ":a + :b", "-": ":a - :b", "*": ":a * :b", "mod": "CASE WHEN :b <> 0 THEN :a % :b END"}
_GUARDED = {**_OPERATIONS, "+": "try(add(:a, :b))", "-": "try(subtract(:a, :b))", "*": "try(multiply(:a, :b))"}
_TO_15_DIGITS = "CAST(printf('%.14e', :a) AS DOUBLE)"
# A difference has no more exact places than the larger of its operands, which is :b.
_TO_THEIR_PLACES = """CASE WHEN abs(:a) <= :b * 5e-16 THEN CAST(0 AS DOUBLE) WHEN NOT isfinite(:a) THEN :a
    WHEN :a <> 0 THEN CAST(printf(concat('%.', CAST(CAST(
        greatest(0, least(14, 14 + floor(log10(abs(:a))) - floor(log10(:b)))) AS INT) AS TEXT), 'e'), :a) AS DOUBLE)
    END"""
_INTEGER = f"-?[0-9]{{1,{EXACT_DIGITS}}}"


def _numbers(kind: Kind) -> Numbers:
    return kind.numbers or Numbers(1, 0, 1)


def to_15_digits(number: Node) -> Node:
    return fill(f"CASE WHEN :a IS NOT NULL THEN {_TO_15_DIGITS} END", number)


def combine(function: str, one: Value, other: Value, result: Kind, guarded: bool) -> Node:
    """Returns the expression for `+`, `-`, `*` or `mod`."""
    numbers, stored = _numbers(result), sql_type(result)
    if is_numeral(result):
        left, right = (as_text(value.plain, value.kind) for value in (one, other))
        return let(left, lambda left: let(right, lambda right: _combine_numerals(function, left, right)))
    if stored == "DOUBLE":
        return _combine_floats(
            function, to_float(one.plain, one.kind), to_float(other.plain, other.kind), numbers.rounded
        )
    cast = build.try_cast if guarded else build.cast

    def operand(value: Value) -> Node:
        places = _numbers(value.kind).places if function == "*" else numbers.places
        wanted = stored if stored == "BIGINT" else f"DECIMAL({precision_of(numbers)}, {places})"
        return value.plain if sql_type(value.kind) == wanted else cast(value.plain, wanted)

    combined = fill((_GUARDED if guarded else _OPERATIONS)[function], operand(one), operand(other))
    return combined if stored == "BIGINT" else cast(combined, stored)


def _combine_floats(function: str, one: Node, other: Node, rounded: bool) -> Node:
    if not rounded:
        return fill(_OPERATIONS[function], one, other)
    if function == "*":
        return to_15_digits(fill(_OPERATIONS[function], one, other))
    template = _TO_THEIR_PLACES.replace(":b", "greatest(abs(:c), abs(:d))").replace(":a", f"({_OPERATIONS[function]})")
    return fill(template.replace(":c", ":a").replace(":d", ":b"), one, other)


def _combine_numerals(function: str, one: Node, other: Node) -> Node:
    """Returns arithmetic on numbers stored as text, done for each pair in the most exact type that holds it."""

    def exactly(places: int) -> Node:
        decimals = (build.try_cast(number, f"DECIMAL({EXACT_DIGITS}, {places})") for number in (one, other))
        return build.cast(fill(_GUARDED[function], *decimals), "TEXT")

    def both_match(pattern: str) -> Node:
        return build.all_of([matches(one, pattern), matches(other, pattern)])

    places = WORD_DIGITS // 2 if function == "*" else WORD_DIGITS
    decimal = build.case((both_match(_short_decimal(places)), exactly(places)))
    floats = _combine_floats(function, build.try_cast(one, "DOUBLE"), build.try_cast(other, "DOUBLE"), rounded=True)
    rough = fill("CASE WHEN abs(:a) < 1e38 THEN CAST(:a AS TEXT) END", floats)
    return shortest_number(
        build.case((both_match(_INTEGER), exactly(0)), default=build.call("coalesce", decimal, rough))
    )


def _short_decimal(places: int) -> str:
    return rf"-?[0-9]{{1,{EXACT_DIGITS - WORD_DIGITS}}}(\.[0-9]{{1,{places}}})?"


def absolute(value: Value) -> Node:
    return fill("ltrim(:a, '-')" if is_numeral(value.kind) else "abs(:a)", value.plain)


def is_negative(value: Value) -> Node:
    return fill("starts_with(:a, '-')" if is_numeral(value.kind) else ":a < 0", value.plain)


def rounded(function: str, arguments: Sequence[Value], result: Kind, guarded: bool) -> Node:
    """Returns the expression for `round`, `floor` or `ceil`. A float is rounded as the decimal that it prints as."""
    value, stored = arguments[0], sql_type(result)
    cast = build.try_cast if guarded else build.cast
    if function != "round":
        return cast(_whole(function, value, guarded), stored)
    if stored == "DOUBLE":  # the factor makes up for a half that the product falls just short of
        scaled = "round(:a * power(10, :b) * CAST('1.0000000000000004' AS DOUBLE)) / power(10, :b)"
        return to_15_digits(fill(scaled, to_float(value.plain, value.kind), arguments[1].plain))
    if arguments[1].text is not None:
        return cast(_round(value, int(arguments[1].text), guarded), stored)

    def by_cases(number: Node) -> Node:  # the engines round a decimal only to a fixed number of places
        numbers, own = _numbers(value.kind), Value(value.kind, number)
        branches = (
            (build.compare(exp.LTE, arguments[1].plain, build.number(n)), cast(_round(own, n, guarded), stored))
            for n in range(-min(numbers.digits + 1, EXACT_DIGITS), numbers.places)
        )
        return build.case(*branches, (build.is_filled(arguments[1].plain), cast(number, stored)))

    return let(value.plain, by_cases)


def _is_inexact(value: Value) -> bool:
    return sql_type(value.kind) in ("DOUBLE", "TEXT")


def _round(value: Value, places: int, guarded: bool) -> Node:
    cast, number = build.try_cast if guarded else build.cast, value.plain
    if _is_inexact(value) and places >= 0:
        return cast(build.cast(number, "TEXT"), f"DECIMAL({EXACT_DIGITS}, {min(places, WORD_DIGITS)})")
    if _is_inexact(value):
        number = fill("split_part(:a, '.', 1)", as_text(number, value.kind))
    elif places >= _numbers(value.kind).places:
        return number
    if _is_inexact(value) or sql_type(value.kind) == "BIGINT":
        number = cast(number, f"DECIMAL({EXACT_DIGITS}, 0)")
    return build.call("round", number, build.number(max(places, -EXACT_DIGITS)))


def _whole(function: str, value: Value, guarded: bool) -> Node:
    if not _is_inexact(value):
        return build.call(function, value.plain) if _numbers(value.kind).places else value.plain
    wide = f"{'TRY_CAST' if guarded else 'CAST'}(%s AS DECIMAL({EXACT_DIGITS}, 0))"
    if sql_type(value.kind) == "DOUBLE":
        small, large = wide % f"CAST({function}(:a) AS BIGINT)", wide % "CAST(:a AS TEXT)"
        return fill(f"CASE WHEN abs(:a) < 4e15 THEN {small} ELSE {large} END", value.plain)
    step = "WHEN starts_with(:a, '-') THEN -1" if function == "floor" else "WHEN NOT starts_with(:a, '-') THEN 1"
    truncated = wide % "split_part(:a, '.', 1)"
    return fill(f"{truncated} + CASE WHEN NOT contains(:a, '.') THEN 0 {step} ELSE 0 END", value.plain)


def total(number: Node, kind: Kind, result: Kind, over: Callable[..., Node]) -> Node:
    """Returns the expression for `sum`. `over` builds a call of one of the engine's aggregates."""
    stored = sql_type(result)
    if stored == "DOUBLE":
        floats = over("fsum", to_float(number, kind))
        return to_15_digits(floats) if _numbers(result).rounded else floats
    if stored != "TEXT":
        return build.cast(_exact_total(number, kind, stored != "BIGINT", over), stored)
    text = as_text(number, kind)
    exactly = (
        (
            over("bool_and", matches(text, pattern)),
            build.cast(over("sum", build.try_cast(text, f"DECIMAL({EXACT_DIGITS}, {places})")), "TEXT"),
        )
        for pattern, places in ((_INTEGER, 0), (_short_decimal(WORD_DIGITS), WORD_DIGITS))
    )
    rough = build.cast(to_15_digits(over("fsum", to_float(number, kind))), "TEXT")
    return shortest_number(build.case(*exactly, default=rough))


def _exact_total(number: Node, kind: Kind, wide: bool, over: Callable[..., Node]) -> Node:
    widen = wide and sql_type(kind) == "BIGINT"
    return over("sum", build.cast(number, f"DECIMAL({EXACT_DIGITS}, 0)") if widen else number)


def mean(number: Node, kind: Kind, over: Callable[..., Node]) -> Node:
    """Returns the expression for `avg`. It rounds only once, so the order of the rows cannot affect it."""
    if sql_type(kind) in ("DOUBLE", "TEXT"):
        whole = total(number, kind, FLOAT, over)
    else:
        whole = to_float(_exact_total(number, kind, True, over), kind)
    return fill(":a / nullif(:b, 0)", whole, over("count", number))
