"""Checks the name and arguments of a function call against the table of functions."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.rules import Call, Constant, Term
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS, WINDOWS, Function
from dyadsql.rules.own import Own
from dyadsql.rules.terms import Logic

_IN_SQL = {
    "ifnull": "write `coalesce(X, other)`",
    "cast": "write `text(X)`, `number(X)`, `date(X)` or `timestamp(X)`",
    "substr": "write `substring(T, from, length)`",
    "len": "write `length(T)`",
}


def check_call(call: Call, origin: Span) -> None:
    if isinstance(call.function, Own | Logic):
        return
    span = origin.narrow(call.function)
    if call.function in WINDOWS:
        raise RuleError(f"`{call.function}` needs a window", span, f"write N = {call} over (partition by G order by X)")
    if call.function not in FUNCTIONS and call.function not in AGGREGATES:
        names = [name for name in (*FUNCTIONS, *AGGREGATES) if name.isidentifier()]
        hint = (
            _IN_SQL.get(call.function) or did_you_mean(call.function, names) or f"the functions are {', '.join(names)}"
        )
        raise RuleError(f"there is no function `{call.function}`", span, hint)
    check_arguments(call.function, FUNCTIONS.get(call.function) or AGGREGATES[call.function], call.arguments, span)


def check_arguments(name: str, function: Function, arguments: Sequence[Term], span: Span) -> None:
    most, given = len(function.takes), len(arguments)
    if given < most - len(function.defaults) or (given > most and not function.variadic):
        raise RuleError(f"`{name}` cannot take {given} arguments", span, f"it is called as {function.usage}")
    for index in function.fixed:
        if index < given and not isinstance(arguments[index], Constant):
            raise RuleError(
                f"argument {index + 1} of `{name}` must be a constant", span, f"it is called as {function.usage}"
            )
