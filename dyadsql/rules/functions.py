"""The functions that a rule may call. Each is one row, which gives its typing, its SQL and its line in the manual.

In the SQL, `:a`, `:b` and `:c` are the arguments and `:all` is all of them. It is DuckDB's; see `sql/templates.py`.
It never raises an error: where a function has no value it gives NULL, and `failure` says what that means.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import NamedTuple

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.rules.terms import COMPARISONS, Call, Term, Variable


class Type(enum.Enum):
    """What a function takes or gives."""

    TEXT = "text"  # any value can be taken as its text
    NUMBER = "number"  # exact or not, as the arguments are
    FLOAT = "float"
    INTEGER = "integer"
    TIME = "time"  # a date or a timestamp, as the argument is
    DATE = "date"
    TIMESTAMP = "timestamp"
    TRUTH = "truth value"
    ORDERED = "ordered value"
    VALUE = "value"


class Function(NamedTuple):
    usage: str
    takes: tuple[Type, ...]
    gives: Type
    meaning: str
    sql: str | None = None  # None where it depends on the kinds of the arguments
    failure: str | None = None
    defaults: tuple[str, ...] = ()  # for the last arguments, where they are left out
    variadic: bool = False  # whether the last argument may repeat
    skips_unknown: bool = False

    def parameter(self, index: int) -> Type:
        return self.takes[min(index, len(self.takes) - 1)]


TEXT, NUMBER, FLOAT, INTEGER, TIME, DATE, TIMESTAMP, TRUTH, ORDERED, VALUE = Type
NOT_FINITE = "overflow, or a result that is no number,"
NO_TIME = "a text that is no date or time"
OUT_OF_RANGE = "overflow of a date"
_BY_ZERO = "division by zero"

FUNCTIONS: dict[str, Function] = {
    **{sign: Function(f"a {sign} b", (VALUE, VALUE), TRUTH, "") for sign in COMPARISONS[:2]},
    **{sign: Function(f"a {sign} b", (ORDERED, ORDERED), TRUTH, "") for sign in COMPARISONS[2:]},
    "+": Function("a + b", (NUMBER, NUMBER), NUMBER, "The sum."),
    "-": Function("a - b", (NUMBER, NUMBER), NUMBER, "The difference."),
    "*": Function("a * b", (NUMBER, NUMBER), NUMBER, "The product."),
    "/": Function("a / b", (FLOAT, FLOAT), FLOAT, "The quotient.", ":a / nullif(:b, 0)", _BY_ZERO),
    "mod": Function("mod(a, b)", (NUMBER, NUMBER), NUMBER, "The remainder, with the sign of `a`.", failure=_BY_ZERO),
    "abs": Function("abs(x)", (NUMBER,), NUMBER, "`x` without its sign."),
    "round": Function("round(x, places)", (NUMBER, INTEGER), NUMBER, "Halves go away from 0.", defaults=("0",)),
    "floor": Function("floor(x)", (NUMBER,), NUMBER, "The integer at or below `x`."),
    "ceil": Function("ceil(x)", (NUMBER,), NUMBER, "The integer at or above `x`."),
    "sqrt": Function(
        "sqrt(x)",
        (FLOAT,),
        FLOAT,
        "The square root.",
        "CASE WHEN :a >= 0 THEN sqrt(:a) END",
        "the square root of a negative number",
    ),
    "ln": Function(
        "ln(x)",
        (FLOAT,),
        FLOAT,
        "The natural logarithm.",
        "CASE WHEN :a > 0 THEN ln(:a) END",
        "the logarithm of zero or less",
    ),
    "exp": Function("exp(x)", (FLOAT,), FLOAT, "e to the power of `x`.", "exp(:a)"),
    "power": Function("power(x, y)", (FLOAT, FLOAT), FLOAT, "`x` to the power of `y`.", "power(:a, :b)"),
    "||": Function("a || b", (TEXT, TEXT), TEXT, "Both texts in a row.", "(:a || :b)"),
    "concat": Function(
        "concat(a, b, ...)",
        (TEXT, TEXT),
        TEXT,
        "The texts in a row. It skips unknown values.",
        "concat_ws('', :all)",
        variadic=True,
        skips_unknown=True,
    ),
    "lower": Function("lower(t)", (TEXT,), TEXT, "`t` in small letters.", "lower(:a)"),
    "upper": Function("upper(t)", (TEXT,), TEXT, "`t` in capitals.", "upper(:a)"),
    "trim": Function("trim(t)", (TEXT,), TEXT, "`t` without the spaces around it.", "trim(:a)"),
    "length": Function("length(t)", (TEXT,), INTEGER, "How many characters `t` has.", "length(:a)"),
    "substring": Function(
        "substring(t, from, length)",
        (TEXT, INTEGER, INTEGER),
        TEXT,
        "Part of `t`, counted from 1. Without `length`, the rest.",
        "substring(:a, :b, :c)",
        defaults=("1000000000",),
    ),
    "replace": Function("replace(t, old, new)", (TEXT,) * 3, TEXT, "Replaces each `old`.", "replace(:a, :b, :c)"),
    "starts_with": Function("starts_with(t, s)", (TEXT, TEXT), TRUTH, "Whether `t` starts so.", "starts_with(:a, :b)"),
    "ends_with": Function("ends_with(t, s)", (TEXT, TEXT), TRUTH, "Whether `t` ends so.", "ends_with(:a, :b)"),
    "contains": Function("contains(t, s)", (TEXT, TEXT), TRUTH, "Whether `s` is in `t`.", "contains(:a, :b)"),
    "year": Function("year(d)", (TIME,), INTEGER, "The year.", "year(:a)"),
    "month": Function("month(d)", (TIME,), INTEGER, "The month, from 1.", "month(:a)"),
    "day": Function("day(d)", (TIME,), INTEGER, "The day of the month.", "day(:a)"),
    "add_days": Function(
        "add_days(d, n)",
        (TIME, INTEGER),
        TIME,
        "`n` days later, at the same time of day.",
        "CASE WHEN abs(:b) < 1000000 THEN :a + to_days(CAST(:b AS INT)) END",
        OUT_OF_RANGE,
    ),
    "days_between": Function(
        "days_between(from, to)", (DATE, DATE), INTEGER, "How many midnights lie between.", "date_diff('day', :a, :b)"
    ),
    "text": Function("text(x)", (TEXT,), TEXT, "Any value as text.", ":a"),
    "number": Function(
        "number(t)",
        (TEXT,),
        FLOAT,
        "The float that `t` spells.",
        r"CASE WHEN regexp_full_match(:a, '\s*[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*')"
        " THEN TRY_CAST(replace(:a, '_', '') AS DOUBLE) END",
        "a text that is no number",
    ),
    "date": Function("date(d)", (DATE,), DATE, "The date of a time, or of a text that spells one.", ":a"),
    "is_unknown": Function(
        "is_unknown(x)", (VALUE,), TRUTH, "Whether `x` is unknown.", "(:a IS NULL)", skips_unknown=True
    ),
    "least": Function(
        "least(a, b, ...)",
        (ORDERED, ORDERED),
        ORDERED,
        "The first in order. It skips unknown values.",
        variadic=True,
        skips_unknown=True,
    ),
    "greatest": Function(
        "greatest(a, b, ...)",
        (ORDERED, ORDERED),
        ORDERED,
        "The last in order. It skips unknown values.",
        variadic=True,
        skips_unknown=True,
    ),
}
ROUNDINGS = ("round", "floor", "ceil")


class Own(enum.StrEnum):
    """The functions that only dyadsql's own rules call. The space in each name keeps it out of a user's reach."""

    # Tests on what kind of value something is.
    NAMED = "is named"  # neither invented by a rule nor a variable of a fact
    IS_CONSTANT = "is constant"
    IS_NULL = "is null"
    JOINS = "can join"  # not a computed unknown value
    SAME = "is same"  # as a join has it: an unknown cell is itself
    # Conversions. One that keeps identities leaves unknown and invented values as they are.
    GROUP = "as group"  # all unknown values become one
    TO_NUMBER = "to number"  # of text; fails on a word
    TO_INTEGER = "to integer"  # fails on a fraction
    TO_TIME = "to time"  # of text; keeps identities
    TO_OTHER = "to other"  # of text, in a type of the engine's
    TO_TEXT = "to text"  # of a timestamp, with its time of day even at midnight; keeps identities
    RESPELL = "respell time"  # text that spells a time gets its shortest spelling; keeps identities
    ORDERABLE = "fit to order"  # fails on a word that looks like a number, or like a gap among numbers
    NON_NEGATIVE = "non negative"  # fails on a negative number
    FINITE = "if finite"  # fails on infinity
    FINITE_OR_STOP = "finite or stop"  # makes the engine stop on infinity, as it does on any other overflow
    # Logic, for the rules that find failures.
    ALL = "all of"
    ANY = "any of"
    NOT = "is not true"
    MISSING = "is missing"
    FIRST = "first that holds"  # (test, value, test, value, ...)
    # The chase over contexts.
    COLLECT = "collect ids"  # the aggregate that gives a sorted list
    EACH = "each id"  # every member of such a list
    CONTEXT = "context of"  # of the nulls among the arguments; 0 if there are none
    TOGETHER = "in one context"
    NUMBER = "number of"  # of a null; 0 for a constant
    NEW_NULL = "null in"  # (context, place)
    ABSTRACT = "abstract over"  # (value, numbers...): a null by its place among the numbers; else no row
    ENTER = "enter context"  # (value, context): an abstract null, as it is known in that context
    LEAVE = "leave context"  # (value, numbers...): an inherited null, as the parent knows it; else no row


def named(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The conditions that keep invented values out of some terms."""
    return tuple(Call(Own.NAMED, (term,)) for term in dict.fromkeys(terms) if isinstance(term, Variable))


def is_call(term: Term, *functions: str) -> bool:
    return isinstance(term, Call) and term.function in functions


def check_call(call: Call, origin: Span) -> None:
    span = origin.narrow(call.function)
    if call.function not in FUNCTIONS:
        names = [name for name in FUNCTIONS if name.isidentifier()]
        hint = did_you_mean(call.function, names) or f"the functions are {', '.join(names)}"
        raise RuleError(f"there is no function `{call.function}`", span, hint)
    function = FUNCTIONS[call.function]
    most, given = len(function.takes), len(call.arguments)
    if given < most - len(function.defaults) or (given > most and not function.variadic):
        raise RuleError(f"`{call.function}` cannot take {given} arguments", span, f"it is called as {function.usage}")
