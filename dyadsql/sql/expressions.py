"""Translates a term into SQL. Each call takes its arguments in the kinds of its typing, however they are stored."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sqlglot import exp

from dyadsql.datalog.storage import ID, result_kind
from dyadsql.rules import COMPARISONS, Call, Constant, Term, Typing, Variable
from dyadsql.rules.functions import FUNCTIONS, ROUNDINGS, Type
from dyadsql.rules.own import Own
from dyadsql.sql import arithmetic, build, foreign, nulls, ordering, spelling, typed, values
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import convert, nothing_of, to_float
from dyadsql.sql.templates import fill, let
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import TIMESTAMP, TRUTH
from dyadsql.values.numbers import NUMBER, WORD_DIGITS
from dyadsql.values.storage import sql_type
from dyadsql.values.times import ONE_WAY
from dyadsql.values.words import SUSPECT

OVERFLOW = "overflow of a float"


def evaluate(term: Term, variables: Mapping[Variable, Value]) -> Value:
    if isinstance(term, Variable):
        return variables[term]
    if isinstance(term, Constant):
        return values.of_constant(term)
    assert isinstance(term, Call)
    if term.function == Own.RAISES:  # a call that gives NULL has not failed
        return Value(TRUTH, fill("try(:a IS NULL) IS NULL", _foreign_call(term.arguments[0], variables)))
    if term.typing and term.typing.signature:
        return Value(term.typing.result, foreign.result(_foreign_call(term, variables), term.typing))
    arguments = [evaluate(argument, variables) for argument in term.arguments]
    if term.function in nulls.FUNCTIONS:
        return nulls.FUNCTIONS[term.function](*arguments)
    kind = result_kind(term, [argument.kind for argument in arguments])
    if term.function in _LOGIC:
        return Value(kind, _LOGIC[term.function](arguments))
    if term.typing is None and term.function in ("=", "!="):  # it compares values as they are stored, like a join
        return Value(kind, ordering.compare(term.function, *arguments))
    assert term.typing is not None, f"{term.function} has no typing"
    taken = list(map(taken_as, arguments, term.typing.arguments))
    if term.function == Own.UNLESS:
        plain = fill("CASE WHEN NOT coalesce(:b, FALSE) THEN :a END", taken[0].plain, taken[1].plain)
    elif term.function in _CONVERSIONS:
        plain = _CONVERSIONS[term.function](taken[0], term.typing.result)
    else:
        plain = _apply(term.function, taken, term.typing)
    return Value(kind, plain, arguments[0].id if kind.has_identities else None)


def _foreign_call(call: Term, variables: Mapping[Variable, Value]) -> Node:
    assert isinstance(call, Call) and call.typing
    taken = [taken_as(evaluate(term, variables), kind) for term, kind in zip(call.arguments, call.typing.arguments)]
    return foreign.unguarded(call.function, taken, call.arguments, call.typing)


def taken_as(value: Value, kind: Kind) -> Value:
    return Value(kind, value.to(kind), text=value.text)


def _first(arguments: Sequence[Value]) -> Node:
    pairs = zip(arguments[::2], arguments[1::2])
    return build.case(*((test.plain, spelling.as_text(value.plain, value.kind)) for test, value in pairs))


_LOGIC: dict[str, Callable[[Sequence[Value]], Node]] = {
    Own.ALL: lambda tests: exp.Paren(this=build.all_of([build.enclosed(test.plain) for test in tests])),
    Own.ANY: lambda tests: build.any_of([build.enclosed(test.plain) for test in tests]),
    Own.NOT: lambda tests: fill("NOT coalesce(:a, FALSE)", tests[0].plain),
    Own.MISSING: lambda given: build.is_null(given[0].plain),
    Own.FIRST: _first,
    Own.NEAREST: lambda tests: tests[0].plain,
}


def _to_number(text: Value, result: Kind) -> Node:
    if not text.kind.is_mixed:
        return nothing_of(result)
    return let(text.plain, lambda cell: build.case((spelling.matches(cell, NUMBER), typed.from_text(cell, result))))


def _to_integer(number: Value, _: Kind) -> Node:
    template = f"CASE WHEN regexp_full_match(:a, '-?[0-9]{{1,{WORD_DIGITS}}}') THEN TRY_CAST(:a AS BIGINT) END"
    return fill(template, spelling.as_text(number.plain, number.kind))


def _to_time(text: Value, result: Kind) -> Node:
    if text.kind.sort != Sort.TEXT:
        return build.cast(text.plain, sql_type(result))
    formats = [text.kind.spelling.format] if text.kind.spelling else ONE_WAY
    if result.is_fine:
        return spelling.read_fine_time(text.plain, formats)
    return convert(spelling.read_time(text.plain, formats), TIMESTAMP, result)


def _respell(text: Value, _: Kind) -> Node:
    formats = list(dict.fromkeys([*ONE_WAY, *([text.kind.spelling.format] if text.kind.spelling else [])]))
    return build.call("coalesce", spelling.read_fine_time(text.plain, formats), text.plain)


def _unless(test: Callable[[Value], Node], value: Value, _: Kind) -> Node:
    return let(value.plain, lambda plain: build.case((build.negate(test(Value(value.kind, plain))), plain)))


_CONVERSIONS: dict[str, Callable[[Value, Kind], Node]] = {
    Own.GROUP: lambda value, _: value.plain,
    Own.TO_NUMBER: _to_number,
    Own.TO_FLOAT: lambda number, _: to_float(number.plain, number.kind),
    Own.TO_INTEGER: _to_integer,
    Own.TO_TIME: _to_time,
    Own.TO_OTHER: lambda value, result: build.try_cast(value.plain, sql_type(result)),
    Own.TO_TEXT: lambda value, _: spelling.as_text(value.plain, value.kind),
    Own.RESPELL: _respell,
    Own.ORDERABLE: partial(_unless, lambda text: spelling.matches(text.plain, SUSPECT)),
    Own.NON_NEGATIVE: partial(_unless, arithmetic.is_negative),
    Own.FINITE: lambda number, _: fill("CASE WHEN isfinite(:a) THEN :a END", number.plain),
    Own.FINITE_OR_STOP: lambda number, _: fill(
        "CASE WHEN NOT isfinite(:a) THEN error(:b) ELSE :a END", number.plain, build.string(OVERFLOW)
    ),
}


def _apply(name: str, arguments: Sequence[Value], typing: Typing) -> Node:
    function, result = FUNCTIONS[name], typing.result
    if name in COMPARISONS:
        return ordering.compare(name, *arguments)
    if name in ("least", "greatest"):
        return ordering.extreme(partial(build.call, name), [argument.to(result) for argument in arguments], result)
    if name == "if":
        test, one, other = arguments
        return build.case((test.to(TRUTH), one.to(result)), default=other.to(result))
    if name == "coalesce":
        return build.call(name, *(argument.to(result) for argument in arguments), nothing_of(result))
    if name in ROUNDINGS:
        return arithmetic.rounded(name, arguments, result, typing.guarded)
    if name == "abs":
        return arithmetic.absolute(Value(result, arguments[0].to(result)))
    if function.sql is None:
        return arithmetic.combine(name, arguments[0], arguments[1], result, typing.guarded)
    value = fill(function.sql, *(_as_type(a, function.parameter(index)) for index, a in enumerate(arguments)))
    if result.is_fine:  # the function has moved the time by whole microseconds
        return spelling.with_fine_digits(build.cast(value, "TIMESTAMP"), _fine_digits(arguments[0]))
    if name == "seconds_between" and any(argument.kind.is_fine for argument in arguments):
        fraction = "CAST('0.000000' || :%s || '0' AS DECIMAL(30, 24))"
        return fill(
            f":c + CAST(CAST({fraction % 'b'} - {fraction % 'a'} AS TEXT) AS DOUBLE)",
            *map(_fine_digits, arguments),
            value,
        )
    return build.cast(value, sql_type(result)) if function.gives in (Type.INTEGER, Type.TIME) else value


def _fine_digits(time: Value) -> Node:
    return spelling.fine_digits(time.plain) if time.kind.is_fine else build.string("")


def _as_type(value: Value, wanted: Type) -> Node:
    if wanted == Type.TEXT:
        return spelling.as_text(value.plain, value.kind)
    if wanted == Type.FLOAT:
        return to_float(value.plain, value.kind)
    if wanted == Type.INTEGER:
        return value.to(ID)
    if value.kind.is_fine and wanted == Type.TIME:
        wanted = Type.TIMESTAMP
    if wanted in (Type.DATE, Type.TIMESTAMP) or (wanted == Type.TIME and not value.kind.sort):
        time = Kind(Sort.TIMESTAMP if wanted == Type.TIMESTAMP else Sort.DATE)
        return convert(value.plain, value.kind, time)
    return value.plain
