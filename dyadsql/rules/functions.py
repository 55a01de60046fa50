"""The operators and functions that a rule may call, by their signatures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.rules.terms import COMPARISONS, Call, Term, Variable

Sort = Literal["text", "number", "integer", "date", "any"]
Result = Literal["text", "integer", "double", "date", "boolean", "widest", "product"]


class Signature(NamedTuple):
    parameters: tuple[Sort, ...]
    result: Result  # `widest`: the type that holds all arguments; `product`: the same, with the scales added
    optional: int = 0  # how many of the last parameters may be left out
    variadic: bool = False  # whether the last one may repeat
    partial: bool = False  # whether some arguments are an error


FUNCTIONS: dict[str, Signature] = {
    **dict.fromkeys(COMPARISONS, Signature(("any", "any"), "boolean")),
    "+": Signature(("number", "number"), "widest"),
    "-": Signature(("number", "number"), "widest"),
    "*": Signature(("number", "number"), "product"),
    "/": Signature(("number", "number"), "double", partial=True),
    "||": Signature(("text", "text"), "text"),
    "mod": Signature(("number", "number"), "widest", partial=True),
    "abs": Signature(("number",), "widest"),
    "round": Signature(("number", "integer"), "widest", optional=1),
    "floor": Signature(("number",), "widest"),
    "ceil": Signature(("number",), "widest"),
    "sqrt": Signature(("number",), "double", partial=True),
    "ln": Signature(("number",), "double", partial=True),
    "exp": Signature(("number",), "double", partial=True),
    "power": Signature(("number", "number"), "double", partial=True),
    "least": Signature(("any", "any"), "widest", variadic=True),
    "greatest": Signature(("any", "any"), "widest", variadic=True),
    "lower": Signature(("text",), "text"),
    "upper": Signature(("text",), "text"),
    "trim": Signature(("text",), "text"),
    "length": Signature(("text",), "integer"),
    "concat": Signature(("text", "text"), "text", variadic=True),
    "substring": Signature(("text", "integer", "integer"), "text", optional=1),
    "replace": Signature(("text", "text", "text"), "text"),
    "starts_with": Signature(("text", "text"), "boolean"),
    "ends_with": Signature(("text", "text"), "boolean"),
    "contains": Signature(("text", "text"), "boolean"),
    "is_unknown": Signature(("text",), "boolean"),
    "text": Signature(("text",), "text"),
    "number": Signature(("text",), "double", partial=True),
    "date": Signature(("date",), "date", partial=True),
    "year": Signature(("date",), "integer", partial=True),
    "month": Signature(("date",), "integer", partial=True),
    "day": Signature(("date",), "integer", partial=True),
    "add_days": Signature(("date", "integer"), "date", partial=True),
    "days_between": Signature(("date", "date"), "integer", partial=True),
}
ROUNDINGS = ("round", "floor", "ceil")

# Functions that only dyadsql's own rules call. The space keeps them out of a user's reach.
NAMED = "is named"  # neither invented by a rule nor a variable of a fact
NON_NEGATIVE = "non negative"  # its argument, or an error
IS_CONSTANT = "is constant"
IS_NULL = "is null"
COLLECT = "collect ids"  # the aggregate that gives a sorted list
EACH = "each id"  # every member of such a list
CONTEXT = "context of"  # of the nulls among the arguments; 0 if there are none
TOGETHER = "in one context"
NUMBER = "number of"  # of a null; 0 for a constant
NEW_NULL = "null in"  # (context, place)
ABSTRACT = "abstract over"  # (value, numbers...): a null by its place among the numbers, in no context; else no row
ENTER = "enter context"  # (value, context): an abstract null, as it is known in that context
LEAVE = "leave context"  # (value, numbers...): an inherited null, as the parent knows it; else no row


def named(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The conditions that keep invented values out of some terms."""
    return tuple(Call(NAMED, (term,)) for term in dict.fromkeys(terms) if isinstance(term, Variable))


def sort_of_parameter(function: str, index: int) -> Sort:
    parameters = FUNCTIONS[function].parameters
    return parameters[min(index, len(parameters) - 1)]


def check_call(call: Call, origin: Span) -> None:
    span = origin.narrow(call.function)
    if call.function not in FUNCTIONS:
        names = [name for name in FUNCTIONS if name.isidentifier()]
        hint = did_you_mean(call.function, names) or f"the functions are {', '.join(names)}"
        raise RuleError(f"there is no function `{call.function}`", span, hint)
    signature = FUNCTIONS[call.function]
    most, given = len(signature.parameters), len(call.arguments)
    if given < most - signature.optional or (given > most and not signature.variadic):
        usage = f"{call.function}({', '.join(signature.parameters)}{', ...' if signature.variadic else ''})"
        raise RuleError(f"`{call.function}` cannot take {given} arguments", span, f"it is called as {usage}")
