"""Checks the name and arguments of a function call against the table of functions."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Call, Constant, Term
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS, WINDOWS, Function
from dyadsql.rules.own import Own
from dyadsql.rules.terms import Logic


def check_call(call: Call, origin: Span) -> None:
    if isinstance(call.function, Own | Logic):
        return
    span = origin.narrow(call.function)
    if call.function in WINDOWS:
        raise RuleError(f"`{call.function}` needs a window", span, f"write N = {call} over (partition by G order by X)")
    if function := FUNCTIONS.get(call.function) or AGGREGATES.get(call.function):  # any other is the engine's to know
        check_arguments(call.function, function, call.arguments, span)


def check_arguments(name: str, function: Function, arguments: Sequence[Term], span: Span) -> None:
    most, given = len(function.takes), len(arguments)
    if given < most - len(function.defaults) or (given > most and not function.variadic):
        raise RuleError(f"`{name}` cannot take {given} arguments", span, f"it is called as {function.usage}")
    for index in function.fixed:
        if index < given and not isinstance(arguments[index], Constant):
            raise RuleError(
                f"argument {index + 1} of `{name}` must be a constant", span, f"it is called as {function.usage}"
            )
