"""The functions that a rule may call. Each is one row, which gives its typing, its SQL and its line in the manual.

In the SQL, `:a`, `:b` and `:c` are the arguments and `:all` is all of them. It is DuckDB's; see `sql/templates.py`.
It never raises an error: where a function has no value it gives NULL, and `failure` says what that means.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

from dyadsql.rules.terms import COMPARISONS, Call, Constant


class Type(enum.Enum):
    """The type of a function's argument or result."""

    TEXT = "text"  # any value can be taken as its text
    NUMBER = "number"  # exact or not, as the arguments are
    FLOAT = "float"
    INTEGER = "integer"
    TIME = "time"  # a date or a timestamp, as the argument is
    DATE = "date"
    TIMESTAMP = "timestamp"
    TRUTH = "truth value"
    ORDERED = "ordered value"
    VALUE = "value"  # as a result, one of the arguments
    LIST = "list"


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
    fixed: tuple[int, ...] = ()  # the arguments that must be constants

    def parameter(self, index: int) -> Type:
        return self.takes[min(index, len(self.takes) - 1)]


TEXT, NUMBER, FLOAT, INTEGER, TIME, DATE, TIMESTAMP, TRUTH, ORDERED, VALUE, LIST = Type
NOT_FINITE = "overflow, or a result that is no number,"
NO_TIME = "a text that is no date or time"
OUT_OF_RANGE = "overflow of a date"
_NO_LOGARITHM = "the logarithm of zero or less"
_BY_ZERO = "division by zero"

FUNCTIONS: dict[str, Function] = {
    **{sign: Function(f"a {sign} b", (VALUE, VALUE), TRUTH, "") for sign in COMPARISONS[:2]},
    **{sign: Function(f"a {sign} b", (ORDERED, ORDERED), TRUTH, "") for sign in COMPARISONS[2:]},
    "+": Function("a + b", (NUMBER, NUMBER), NUMBER, "The sum."),
    "-": Function("a - b", (NUMBER, NUMBER), NUMBER, "The difference."),
    "*": Function("a * b", (NUMBER, NUMBER), NUMBER, "The product."),
    "/": Function("a / b", (FLOAT, FLOAT), FLOAT, "The quotient.", "CASE WHEN :b <> 0 THEN :a / :b END", _BY_ZERO),
    "//": Function(
        "a // b",
        (INTEGER, INTEGER),
        INTEGER,
        "The quotient of integers, without its fraction. On other numbers it is `/`.",
        "CASE WHEN :b <> 0 THEN divide(:a, :b) END",
        _BY_ZERO,
    ),
    "sign": Function("sign(x)", (FLOAT,), INTEGER, "-1, 0 or 1.", "sign(:a)"),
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
        _NO_LOGARITHM,
    ),
    "exp": Function("exp(x)", (FLOAT,), FLOAT, "e to the power of `x`.", "exp(:a)"),
    "power": Function("power(x, y)", (FLOAT, FLOAT), FLOAT, "`x` to the power of `y`.", "power(:a, :b)"),
    "log10": Function(
        "log10(x)", (FLOAT,), FLOAT, "The logarithm to base 10.", "CASE WHEN :a > 0 THEN log10(:a) END", _NO_LOGARITHM
    ),
    "radians": Function("radians(x)", (FLOAT,), FLOAT, "`x` degrees in radians.", "radians(:a)"),
    **{
        name: Function(
            f"{name}(x)", (FLOAT,), FLOAT, f"The {word}.", f"CASE WHEN isfinite(:a) THEN {name}(:a) ELSE :a END"
        )
        for name, word in (("sin", "sine"), ("cos", "cosine"), ("tan", "tangent"))
    },
    **{
        name: Function(
            f"{name}(x)",
            (FLOAT,),
            FLOAT,
            f"The angle whose {word} is `x`.",
            f"CASE WHEN abs(:a) <= 1 THEN {name}(:a) END",
            f"`{name}` of a number outside -1 to 1",
        )
        for name, word in (("asin", "sine"), ("acos", "cosine"))
    },
    "atan2": Function("atan2(y, x)", (FLOAT, FLOAT), FLOAT, "The angle of the point (x, y).", "atan2(:a, :b)"),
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
    "strpos": Function("strpos(t, s)", (TEXT, TEXT), INTEGER, "Where `s` first is in `t`, or 0.", "instr(:a, :b)"),
    "split_part": Function(
        "split_part(t, between, n)",
        (TEXT, TEXT, INTEGER),
        TEXT,
        "The `n`th part, from the end if `n` is negative, or else an empty text.",
        "CASE WHEN :c = 0 THEN substr(:a, 1, 0) ELSE split_part(:a, :b, :c) END",
    ),
    "regexp_matches": Function(
        "regexp_matches(t, pattern, options)",
        (TEXT, TEXT, TEXT),
        TRUTH,
        'Whether some part of `t` matches. The option `"i"` ignores case.',
        "regexp_matches(:a, :b, :c)",
        defaults=("",),
        fixed=(2,),
    ),
    "regexp_extract": Function(
        "regexp_extract(t, pattern, group)",
        (TEXT, TEXT, INTEGER),
        TEXT,
        "The first match or one of its groups, or else an empty text.",
        "regexp_extract(:a, :b, CAST(:c AS INT))",
        defaults=("0",),
        fixed=(2,),
    ),
    "regexp_replace": Function(
        "regexp_replace(t, pattern, new, options)",
        (TEXT,) * 4,
        TEXT,
        'Replaces the first match, or with the option `"g"` every one.',
        "regexp_replace(:a, :b, :c, :d)",
        defaults=("",),
        fixed=(3,),
    ),
    "split": Function("split(t, between)", (TEXT, TEXT), LIST, "The list of the parts.", "string_split(:a, :b)"),
    "generate_series": Function(
        "generate_series(from, to, step)",
        (INTEGER,) * 3,
        LIST,
        "The list of the integers, with both ends.",
        "generate_series(:a, :b, :c)",
        defaults=("1",),
    ),
    "unnest": Function("unnest(list)", (LIST,), VALUE, "One match for each element."),
    "year": Function("year(d)", (TIME,), INTEGER, "The year.", "year(:a)"),
    "month": Function("month(d)", (TIME,), INTEGER, "The month, from 1.", "month(:a)"),
    "day": Function("day(d)", (TIME,), INTEGER, "The day of the month.", "day(:a)"),
    "isodow": Function("isodow(d)", (TIME,), INTEGER, "The day of the week, from 1 for Monday.", "isodow(:a)"),
    **{
        name: Function(f"{name}(t)", (TIMESTAMP,), INTEGER, f"The {name}.", f"{name}(:a)")
        for name in ("hour", "minute", "second")
    },
    "date_trunc": Function(
        "date_trunc(unit, d)",
        (TEXT, TIME),
        TIME,
        "The start of the year, quarter, month, week, day, hour, minute or second.",
        "date_trunc(:a, :b)",
        fixed=(0,),
    ),
    "strftime": Function(
        "strftime(t, format)",
        (TIMESTAMP, TEXT),
        TEXT,
        'As text, in a format such as `"%d.%m.%Y"`.',
        "strftime(:a, :b)",
        fixed=(1,),
    ),
    "strptime": Function(
        "strptime(t, format)",
        (TEXT, TEXT),
        TIMESTAMP,
        "The timestamp that `t` spells in that format.",
        "make_timestamp(epoch_us(try_strptime(:a, :b)))",
        "a text that does not fit the format",
        fixed=(1,),
    ),
    "add_months": Function(
        "add_months(d, n)",
        (TIME, INTEGER),
        TIME,
        "`n` months later, or the last day of that month.",
        "CASE WHEN abs(:b) < 100000 THEN :a + to_months(CAST(:b AS INT)) END",
        OUT_OF_RANGE,
    ),
    "add_seconds": Function(
        "add_seconds(t, n)",
        (TIMESTAMP, FLOAT),
        TIMESTAMP,
        "`n` seconds later.",
        "CASE WHEN abs(:b) < 1e11 THEN make_timestamp(epoch_us(:a) + CAST(round(:b * 1000000) AS BIGINT)) END",
        OUT_OF_RANGE,
    ),
    "seconds_between": Function(
        "seconds_between(from, to)",
        (TIMESTAMP, TIMESTAMP),
        FLOAT,
        "How many seconds lie between.",
        "CAST(epoch_us(:b) - epoch_us(:a) AS DOUBLE) / 1000000",
    ),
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
    "timestamp": Function(
        "timestamp(t)", (TIMESTAMP,), TIMESTAMP, "The timestamp of a date, or of a text that spells one.", ":a"
    ),
    "if": Function("if(test, a, b)", (TRUTH, VALUE, VALUE), VALUE, "`a` if the test holds, and otherwise `b`."),
    "coalesce": Function("coalesce(a, b, ...)", (VALUE,), VALUE, "The first that is not unknown.", variadic=True),
    "nullif": Function("nullif(a, b)", (VALUE, VALUE), VALUE, "Unknown if `a` is `b`, and otherwise `a`."),
    "try": Function("try(x)", (VALUE,), VALUE, "Unknown where `x` would stop the run, and otherwise `x`."),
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
AGGREGATES: dict[str, Function] = {
    "count": Function("count(x), count(distinct x)", (VALUE,), INTEGER, "How many are not unknown."),
    "sum": Function("sum(x)", (NUMBER,), NUMBER, "The sum."),
    "min": Function("min(x)", (ORDERED,), ORDERED, "The first in order."),
    "max": Function("max(x)", (ORDERED,), ORDERED, "The last in order."),
    "avg": Function("avg(x)", (NUMBER,), FLOAT, "The mean."),
    "median": Function("median(x)", (NUMBER,), FLOAT, "The middle value, or the mean of the middle two."),
    "stddev": Function("stddev(x)", (NUMBER,), FLOAT, "The standard deviation of a sample."),
    "arg_min": Function("arg_min(x, by)", (ORDERED, ORDERED), ORDERED, "The least `x` of those with the least `by`."),
    "arg_max": Function(
        "arg_max(x, by)", (ORDERED, ORDERED), ORDERED, "The least `x` of those with the greatest `by`."
    ),
    "string_agg": Function(
        "string_agg(t, between)", (ORDERED, TEXT), TEXT, "The texts in a row, sorted.", defaults=(",",), fixed=(1,)
    ),
}
WINDOWS: dict[str, Function] = {
    "row_number": Function("row_number()", (), INTEGER, "The place of the row, from 1."),
    "rank": Function("rank()", (), INTEGER, "The same for rows that tie, with gaps after them."),
    "dense_rank": Function("dense_rank()", (), INTEGER, "The same, without gaps."),
    **{
        name: Function(
            f"{name}(x, rows, otherwise)",
            (VALUE, INTEGER, VALUE),
            VALUE,
            f"`x` in the row {where}, or so many rows {where}.",
            defaults=("1", ""),
            fixed=(1,),
        )
        for name, where in (("lag", "before"), ("lead", "after"))
    },
}
UNKNOWN = Call("nullif", (Constant("0"), Constant("0")))
TIME_UNITS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
ROUNDINGS = ("round", "floor", "ceil")

TOTALS = ("sum", "avg", "median", "stddev")  # the aggregates that are warned of if a helper has merged their rows
