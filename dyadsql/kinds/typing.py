"""Gives each call in a rule its types, and makes each conversion of an argument a call of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from dyadsql.errors import DataError
from dyadsql.kinds import arithmetic
from dyadsql.kinds.faults import failure_of
from dyadsql.kinds.foreign import kind_of_result, ways_to_pass
from dyadsql.rules import COMPARISONS, Aggregate, Call, Constant, Foreign, Term, Typing, Variable, variables_in
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS, ROUNDINGS, TIME_UNITS, Type
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.terms import RANKS
from dyadsql.values import Kind, Numbers, Sort
from dyadsql.values.kind import (
    ANONYMOUS,
    DATE,
    FLOAT,
    NOTHING,
    TEXT,
    TIMESTAMP,
    TRUTH,
    as_times,
    kind_of,
    number_kind,
    union_of,
)
from dyadsql.values.numbers import FLOATS, WORD_DIGITS, exact_numbers
from dyadsql.values.sql_types import element_type, kind_of_type
from dyadsql.values.storage import is_numeral
from dyadsql.values.times import read_time

_INTEGER = number_kind(exact_numbers(WORD_DIGITS)._replace(width=9))
_SMALL_INTEGER = number_kind(exact_numbers(12)._replace(width=6))
_FIXED = {
    Type.TEXT: TEXT,
    Type.INTEGER: _SMALL_INTEGER,
    Type.DATE: DATE,
    Type.TIMESTAMP: TIMESTAMP,
    Type.TRUTH: TRUTH,
}
_CAN_BE_INFINITE = ("exp", "power", "number")
_KEEP_INFINITY = ("+", "-", "*", "/", "abs", "sqrt", "ln", "exp", "power")


class Mismatch(Exception):
    """A function was given a kind that it has no meaning for."""


class Typed(NamedTuple):
    term: Term
    kind: Kind
    unchecked: bool = False  # whether it is a float that may have overflowed in silence


class Typer:
    def __init__(
        self, variables: Mapping[Variable, Kind], looping: Set[Term], joined: Set[Term], wide_integers: bool
    ) -> None:
        """The `looping` variables get their values from the recursion that the rule is in.

        The kinds of the `joined` ones hold only for rows with a partner, and a call may be worked out before the join.
        """
        self._variables, self._looping, self._joined, self._wide_integers = variables, looping, joined, wide_integers

    def __call__(self, term: Term) -> Typed:
        return self._checked(self._typed(term))

    def _typed(self, term: Term) -> Typed:
        if isinstance(term, Variable):
            return Typed(term, self._variables[term])
        if isinstance(term, Constant):
            return Typed(term, ANONYMOUS if term.hidden else kind_of(term.text))
        assert isinstance(term, Call)
        if term.function == Own.NAMED:
            return Typed(term, TRUTH)
        if term.function == "nullif" and isinstance(term.arguments[0], Constant) and len(set(term.arguments)) == 1:
            return applied("coalesce", [], NOTHING, void=True)
        if term.function == "try":
            return self._tried(term.arguments[0])
        arguments = list(map(self._typed, term.arguments))
        if term.function not in _KEEP_INFINITY:
            arguments = list(map(self._checked, arguments))
        try:
            return self._call(term, arguments)
        except Mismatch as mismatch:
            raise Mismatch(f"{'arithmetic' if term.function == Own.NON_NEGATIVE else f'`{term}`'} {mismatch}") from None

    def _tried(self, term: Term) -> Typed:
        """Returns a term that is unknown where a call in it fails. Times that are in doubt are tried one by one."""
        variables = {variable: kind._replace(doubt=None) for variable, kind in self._variables.items()}
        value = Typer(variables, self._looping, self._joined, wide_integers=True)(term)
        if not (fails := failure_of(value.term)):
            return value
        return applied(Own.UNLESS, [value, Typed(fails, TRUTH)], value.kind, void=True)

    def _call(self, call: Call, arguments: list[Typed]) -> Typed:
        if isinstance(call.function, Foreign):
            return self._foreign(call.function, arguments)
        if call.function == Own.NON_NEGATIVE:
            number = as_number(arguments[0])
            if not (numbers := number.kind.numbers) or not numbers.negative:
                return number
            return applied(Own.NON_NEGATIVE, [number], number_kind(numbers._replace(negative=False)))
        if call.function in COMPARISONS[:2]:
            return equal(call.function, *arguments)
        if call.function == Own.SAME:
            return _as_in_a_join(*arguments)
        if call.function in (Own.ALL, Own.ANY, Own.NOT):
            return applied(call.function, list(map(_as_truth, arguments)), TRUTH)
        if call.function in ("if", "coalesce", "nullif"):
            return _choice(call.function, arguments)
        if call.function == "unnest":
            return applied(
                "unnest",
                arguments,
                _element_of(arguments[0]),
                void=not is_call(arguments[0].term, "split", "generate_series"),
            )
        if call.function == "//" and not all((as_number(a).kind.numbers or Numbers()).whole for a in arguments):
            return self._call(Call("/", call.arguments), arguments)
        if call.function == "number" and arguments[0].kind.sort == Sort.NUMBER:
            return applied(Own.TO_FLOAT, arguments, FLOAT)._replace(unchecked=is_numeral(arguments[0].kind))
        function = FUNCTIONS[call.function]
        missing = len(function.takes) - len(arguments)
        arguments += [self._typed(Constant(text)) for text in function.defaults[len(function.defaults) - missing :]]
        if function.takes[0] == Type.ORDERED:
            arguments, common = ordered(arguments)
            if function.gives == Type.TRUTH:
                return applied(call.function, arguments, TRUTH)
            return applied(call.function, arguments, common, all(a.kind.may_be_unknown for a in arguments))
        if not (call.function == "text" and _is_list(arguments[0].kind)):
            arguments = [_as_type(argument, function.parameter(index)) for index, argument in enumerate(arguments)]
        if function.gives in (Type.NUMBER, Type.FLOAT):
            return self._numeric(call.function, arguments)
        if call.function == "date_trunc" and str(arguments[0].term).lower() not in TIME_UNITS:
            raise Mismatch(f"needs one of {', '.join(TIME_UNITS)}, but gets {_describe(arguments[0])}")
        if function.gives == Type.TIME:
            result = arguments[function.takes.index(Type.TIME)].kind._replace(as_text=False)
        elif function.gives == Type.LIST:
            result = Kind(Sort.OTHER, name="VARCHAR[]" if function.takes[0] == Type.TEXT else "BIGINT[]")
        else:
            result = _INTEGER if call.function == "//" else _FIXED[function.gives]
        if result.sort == Sort.TIMESTAMP:
            result = result._replace(is_fine=arguments[0].kind.is_fine)
        return applied(call.function, arguments, result, False if function.skips_unknown else None)

    def _foreign(self, function: Foreign, arguments: list[Typed]) -> Typed:
        """Returns a call that stops the engine if it fails, or with wide integers one whose failure a rule can find."""
        signature = function.signature(tuple(ways_to_pass(value.term, value.kind) for value in arguments))
        if isinstance(signature, str) and any(value.kind.spelling for value in arguments):
            return self._foreign(function, [as_time(value) if value.kind.spelling else value for value in arguments])
        if isinstance(signature, str):
            raise Mismatch(f"is refused by the engine: {signature}")
        result = kind_of_result(signature.result)._replace(void=True)
        typing = Typing(tuple(value.kind.constants for value in arguments), result, self._wide_integers, signature)
        return Typed(Call(function, tuple(value.term for value in arguments), typing), result)

    def _numeric(self, function: str, arguments: list[Typed]) -> Typed:
        given = [argument.kind.numbers or exact_numbers(1) for argument in arguments]
        if FUNCTIONS[function].gives == Type.FLOAT:
            positive = function in ("sqrt", "exp") or (function == "/" and not any(n.negative for n in given))
            result = FLOATS._replace(negative=not positive)
        elif function in ROUNDINGS:
            places = arguments[1].term if arguments[1:] else Constant("0")
            fixed = int(places.text) if isinstance(places, Constant) else None
            result = arithmetic.rounded_to(given[0], fixed, self._wide_integers)
        elif len(given) == 1:
            width = given[0].digits if self._wide_integers else given[0].width  # 64 bits hold -2^63, but not 2^63
            result = given[0]._replace(negative=False, declared=False, width=width)
        else:
            one, other = (not self._looping.isdisjoint(variables_in(argument.term)) for argument in arguments)
            result = arithmetic.combined(function, given[0], given[1], (one, other), self._wide_integers)
        is_joined = any(variable in self._joined for argument in arguments for variable in variables_in(argument.term))
        guarded = self._wide_integers and function != "abs" and (arithmetic.may_overflow(result) or is_joined)
        typed = applied(function, arguments, number_kind(result), guarded=guarded)
        overflows = function in _CAN_BE_INFINITE or (function in ("+", "-", "*", "/") and any(n.inexact for n in given))
        unchecked = overflows or any(argument.unchecked for argument in arguments)
        return typed._replace(unchecked=unchecked and result.inexact and result.fit_floats)

    def _checked(self, typed: Typed) -> Typed:
        if not typed.unchecked:
            return typed
        return applied(Own.FINITE if self._wide_integers else Own.FINITE_OR_STOP, [typed], typed.kind)

    def aggregate(self, aggregate: Aggregate, column: Kind, over_nothing: bool) -> Typed:
        """Returns a typed aggregate. `column` is the kind of all the results that this one is pooled with."""
        operands = list(map(self, aggregate.operands))
        count = 1 + len(aggregate.others)
        try:
            arguments, result = self._aggregated(aggregate, operands[:count], column)
        except Mismatch as mismatch:
            raise Mismatch(f"`{aggregate}` {mismatch}") from None
        if window := aggregate.window:
            ordering = range(count + len(window.partition), len(operands) - len(window.ties))
            operands = [
                orderable(value, NOTHING) if index in ordering else value for index, value in enumerate(operands)
            ]
        operands[:count] = arguments
        is_count = aggregate.function in ("count", *RANKS)
        void = (
            over_nothing
            or aggregate.function in ("stddev", "lag", "lead")
            or any(a.kind.may_be_unknown for a in arguments)
        )
        result = result.constants._replace(void=void and not is_count)
        typing = Typing(tuple(value.kind.constants for value in operands), result)
        return Typed(replace(aggregate.with_operands([value.term for value in operands]), typing=typing), result)

    def _aggregated(self, aggregate: Aggregate, arguments: list[Typed], column: Kind) -> tuple[list[Typed], Kind]:
        function, (value, *others) = aggregate.function, arguments
        if function in ("count", *RANKS):
            return arguments, number_kind(arithmetic.COUNTS)
        if function in ("lag", "lead"):
            if others and not str(others[0].term).isdecimal():
                raise Mismatch(f"needs a number of rows, but gets {_describe(others[0])}")
            (value, *default), result = _pooled([value, *others[1:]])
            return [value, *others[:1], *default], result
        if function == "string_agg":
            return [value, *(_as_type(other, Type.TEXT) for other in others)], TEXT
        if function in ("arg_min", "arg_max"):
            return [value, orderable(others[0], NOTHING)], value.kind
        if AGGREGATES[function].gives == Type.ORDERED:
            value = orderable(respelt_for(value, column), column)
            return [value], value.kind
        value = as_number(value)
        looping = not self._looping.isdisjoint(variables_in(value.term))
        total = arithmetic.summed(value.kind.numbers or exact_numbers(1), looping, self._wide_integers)
        return [value], number_kind(total if function == "sum" else FLOATS._replace(negative=total.negative))


def _pooled(values: Sequence[Typed]) -> tuple[list[Typed], Kind]:
    """Returns some alternative values, converted to the kind of a column that holds them all, and that kind."""
    common = union_of(value.kind.constants for value in values)
    return [respelt_for(value, common) for value in values], common


def _choice(function: str, arguments: list[Typed]) -> Typed:
    if function == "nullif":
        return _choice("if", [equal("=", *arguments), applied("coalesce", [], NOTHING, void=True), arguments[0]])
    tests = [_as_truth(arguments[0])] if function == "if" else []
    values, common = _pooled(arguments[len(tests) :])
    unknown = [value.kind.may_be_unknown or value.kind.anonymous for value in values]
    if function == "coalesce" and not unknown[0] and all(value == arguments[0] for value in arguments):
        return arguments[0]
    return applied(function, [*tests, *values], common, any(unknown) if tests else all(unknown))


def _as_truth(value: Typed) -> Typed:
    if value.kind.sort in (Sort.TRUTH, Sort.NOTHING):
        return value
    if value.kind.sort != Sort.TEXT or not isinstance(value.term, Variable):
        raise Mismatch(f"needs a test, but gets {_describe(value)}")
    return equal("=", value, Typed(Constant("true"), TRUTH))


def _is_list(kind: Kind) -> bool:
    return kind.sort == Sort.OTHER and kind.name.endswith("]")


def _element_of(value: Typed) -> Kind:
    if not value.kind.sort:
        return NOTHING
    if value.kind.element:
        return value.kind.element
    if not (own := element_type(value.kind.name)):
        raise Mismatch(f"needs a list or a JSON array, but gets {_describe(value)}")
    kind = kind_of_type(own)
    return kind._replace(numbers=kind.numbers._replace(declared=False)) if kind.numbers else kind


def applied(
    function: str, arguments: Sequence[Typed], result: Kind, void: bool | None = None, guarded: bool = False
) -> Typed:
    """Returns a typed call. Unless `void` says otherwise, a function of an unknown value is unknown."""
    void = any(argument.kind.may_be_unknown for argument in arguments) if void is None else void
    typing = Typing(tuple(a.kind.constants for a in arguments), result.constants._replace(void=void), guarded)
    return Typed(Call(function, tuple(argument.term for argument in arguments), typing), typing.result)


def _keeping_identity(function: Own, value: Typed, result: Kind) -> Typed:
    return Typed(applied(function, [value], result).term, value.kind.holding(result))


def _describe(value: Typed) -> str:
    if isinstance(value.term, Constant):
        return f'"{value.term.text}"'
    words = {Sort.NUMBER: "a number", Sort.TEXT: "text", Sort.TRUTH: "a truth value", Sort.OTHER: value.kind.name}
    return "a date or time" if value.kind.is_time else words[value.kind.sort]


def _as_type(value: Typed, wanted: Type) -> Typed:
    if wanted in (Type.NUMBER, Type.FLOAT):
        return as_number(value)
    if wanted == Type.INTEGER:
        value = as_number(value)
        numbers = value.kind.numbers or exact_numbers(1)
        if numbers.places and isinstance(value.term, Constant):
            raise Mismatch(f"needs an integer, but gets {value.term}")
        return value if numbers.whole and numbers.digits <= WORD_DIGITS else applied(Own.TO_INTEGER, [value], _INTEGER)
    if wanted in (Type.TIME, Type.DATE, Type.TIMESTAMP):
        return as_time(value)
    if wanted == Type.TEXT and _is_list(value.kind):
        raise Mismatch("needs text, but gets a list; `unnest` gives its elements, and `text` its printed form")
    if wanted == Type.TEXT and isinstance(value.term, Constant):
        return Typed(Constant(value.term.written or value.term.text), TEXT)
    return value


def as_number(value: Typed) -> Typed:
    kind = value.kind
    if kind.sort in (Sort.NOTHING, Sort.NUMBER):
        return value
    is_computed_text = isinstance(value.term, Call) and not kind.is_mixed
    if kind.sort != Sort.TEXT or kind.is_time or isinstance(value.term, Constant) or is_computed_text:
        raise Mismatch(f"needs a number, but gets {_describe(value)}")
    return applied(Own.TO_NUMBER, [value], number_kind(kind.numbers or Numbers(1, 0, 1)))


def refuse_doubt(kind: Kind) -> None:
    if kind.doubt:
        raise DataError(kind.doubt.problem, hint=kind.doubt.hint)


def as_time(value: Typed) -> Typed:
    kind = value.kind
    if isinstance(value.term, Constant) and (found := read_time(value.term.text)):
        return Typed(Constant(found[0]), as_times(kind_of(value.term.text)))
    if kind.sort in (Sort.NOTHING, Sort.DATE, Sort.TIMESTAMP):
        return value
    if kind.spelling:
        return _keeping_identity(Own.TO_TIME, value, as_times(kind))
    if kind.sort != Sort.TEXT:
        raise Mismatch(f"needs a date, but gets {_describe(value)}")
    refuse_doubt(kind)
    return applied(Own.TO_TIME, [value], TIMESTAMP)


def respelt_for(value: Typed, column: Kind) -> Typed:
    """Returns a value converted to the form in which a column of a wider kind holds it."""
    if value.kind.is_time and column.sort in (Sort.DATE, Sort.TIMESTAMP):
        timed = as_time(value)
        return timed._replace(kind=timed.kind._replace(as_text=value.kind.as_text or bool(value.kind.spelling)))
    if value.kind.sort == Sort.TIMESTAMP and column.sort == Sort.TEXT and not isinstance(value.term, Constant):
        return _keeping_identity(Own.TO_TEXT, value, TEXT)
    return value


def respelt_to_meet(value: Typed, others: Sequence[Kind]) -> Typed:
    """Returns a value in the form in which it equals one of the other kinds exactly if it is the same value or time."""
    kind = value.kind
    if any(other.is_time and not other.spelling for other in others):
        refuse_doubt(kind)
    if kind.is_time:
        alike = kind.spelling and all(other.spelling == kind.spelling for other in others)
        return value if alike or not any(o.is_time or o.sort == Sort.TEXT for o in others) else as_time(value)
    timed = next((other for other in others if other.spelling or other.sort == Sort.TIMESTAMP), None)
    if timed is None or kind.sort != Sort.TEXT:
        return value
    return _keeping_identity(Own.RESPELL, value._replace(kind=kind._replace(spelling=timed.spelling)), TEXT)


def equal(sign: str, one: Typed, other: Typed) -> Typed:
    if isinstance(one.term, Constant) and not isinstance(other.term, Constant):
        one, other = other, one
    if one.kind.sort == Sort.OTHER and isinstance(other.term, Constant):
        return applied(sign, [one, _as_other(other, one.kind)], TRUTH)
    if isinstance(other.term, Constant) and one.kind.sort == Sort.TEXT and other.term.written:
        # A cell of text compares as written, so a number is looked for both as it is written and as it is.
        tests = [applied(sign, [one, Typed(Constant(t), TEXT)], TRUTH) for t in (other.term.text, other.term.written)]
        return applied(Own.ANY if sign == "=" else Own.ALL, tests, TRUTH)
    if isinstance(other.term, Constant) and not (one.kind.is_time and other.kind.is_time):
        return applied(sign, [one, other], TRUTH)
    return applied(sign, [respelt_to_meet(one, [other.kind]), respelt_to_meet(other, [one.kind])], TRUTH)


def _as_in_a_join(one: Typed, other: Typed) -> Typed:
    """Returns the test of whether two values would join: an empty cell meets itself, a computed unknown nothing."""
    same = applied(Own.SAME, [respelt_to_meet(one, [other.kind]), respelt_to_meet(other, [one.kind])], TRUTH, False)
    return applied(Own.ALL, [same, applied(Own.JOINS, [one], TRUTH, False)], TRUTH)


def _as_other(value: Typed, kind: Kind) -> Typed:
    return value if value.kind.name == kind.name else applied(Own.TO_OTHER, [value], kind)


def orderable(value: Typed, among: Kind) -> Typed:
    refuse_doubt(value.kind)
    if value.kind.sort != Sort.TEXT or not (value.kind.is_suspect or among.is_suspect):
        return value
    return applied(Own.ORDERABLE, [value], value.kind)


def ordered(values: Sequence[Typed]) -> tuple[list[Typed], Kind]:
    """Converts values that are ordered against each other to a kind that has an order, and returns them with it."""
    kinds = [value.kind for value in values if value.kind.sort]
    sorts = {kind.sort for kind in kinds}
    if Sort.TEXT in sorts and not _has_numbers(values):  # against nothing but text, "100" is a text
        values = [value._replace(kind=TEXT) if _is_quoted_number(value) else value for value in values]
    numbers = [value for value in values if value.kind.sort == Sort.NUMBER]
    if numbers and (Sort.TEXT not in sorts or not all(map(_is_quoted_number, numbers))):
        values = list(map(as_number, values))
    elif other := next((kind for kind in kinds if kind.sort == Sort.OTHER), None):
        values = [_as_other(value, other) for value in values]
    elif all(kind.is_time for kind in kinds) or any(k.is_time and not (k.as_text or k.spelling) for k in kinds):
        timed = list(map(as_time, values))
        return timed, union_of(value.kind.constants for value in timed)._replace(as_text=union_of(kinds).as_text)
    elif sorts != {Sort.TRUTH}:
        values = [value if isinstance(value.term, Constant) else orderable(value, NOTHING) for value in values]
        common = union_of(value.kind.constants.literal for value in values)._replace(sort=Sort.TEXT)
        values = [respelt_for(value, common) for value in values]
        return [value._replace(kind=value.kind.holding(common)) for value in values], common
    return list(values), union_of(value.kind.constants for value in values)


def _is_quoted_number(value: Typed) -> bool:
    return isinstance(value.term, Constant) and value.term.quoted and value.kind.sort == Sort.NUMBER


def _has_numbers(values: Sequence[Typed]) -> bool:
    return any(value.kind.numbers and not _is_quoted_number(value) for value in values)
