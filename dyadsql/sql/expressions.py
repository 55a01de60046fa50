"""Comparisons and functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.rules import COMPARISONS, Call, Constant, Term, Variable
from dyadsql.rules.functions import FUNCTIONS, NON_NEGATIVE, ROUNDINGS, Sort, sort_of_parameter
from dyadsql.sql import build, nulls, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.values import Value
from dyadsql.values import Domain, ValueType, result_type, type_of_constant
from dyadsql.values.types import BOOLEAN, DATE, DOUBLE, INTEGER, TEXT, canonical_number, common_type

_OPERATORS: dict[str, type[exp.Binary]] = {
    "=": exp.EQ,
    "!=": exp.NEQ,
    "<": exp.LT,
    "<=": exp.LTE,
    ">": exp.GT,
    ">=": exp.GTE,
    "+": exp.Add,
    "-": exp.Sub,
    "*": exp.Mul,
    "/": exp.Div,
    "mod": exp.Mod,
}
_TRANSLATED: dict[str, Callable[..., Node]] = {
    "starts_with": lambda text, start: exp.StartsWith(this=text, expression=start),
    "ends_with": lambda text, end: exp.EndsWith(this=text, expression=end),
    "text": lambda text: text,
    "date": lambda day: day,
    "add_days": lambda day, days: build.operator(exp.Add, day, build.cast(days, "INT")),
    "days_between": lambda start, end: exp.DateDiff(this=end, expression=start, unit=exp.var("DAY")),
}
_UNDEFINED_BELOW = {
    "sqrt": (exp.LT, "the square root of a negative number"),
    "ln": (exp.LTE, "the logarithm of zero or less"),
}


def may_fail(term: Term) -> bool:
    if not isinstance(term, Call):
        return False
    partial = term.function == NON_NEGATIVE or (term.function in FUNCTIONS and FUNCTIONS[term.function].partial)
    return partial or any(map(may_fail, term.arguments))


class Expressions:
    """Compiles the terms of one rule, which errors name as `place`."""

    def __init__(self, variables: Mapping[Variable, Value], dialect: Dialect, place: Callable[[], str]) -> None:
        self._variables, self._dialect, self._place = variables, dialect, place

    def __call__(self, term: Term) -> Value:
        if isinstance(term, Variable):
            return self._variables[term]
        if isinstance(term, Constant):
            found = type_of_constant(term.text)
            found = found if found.is_number or found.kind == "numeral" else TEXT
            return Value(values.literal(term.text, found), Domain(found))
        assert isinstance(term, Call)
        arguments = list(map(self, term.arguments))
        if term.function in COMPARISONS:
            arguments = [self.finite(v) if isinstance(t, Call) else v for t, v in zip(term.arguments, arguments)]
        if term.function in nulls.FUNCTIONS:
            return nulls.FUNCTIONS[term.function](*arguments)
        plain = [values.unbox(argument) for argument in arguments]
        nullable = any(argument.nullable for argument in plain)
        if term.function == NON_NEGATIVE:
            negative = build.compare(exp.LT, plain[0].sql, build.number(0))
            problem = "a negative number, where an aggregate inside recursion needs none,"
            return plain[0]._replace(sql=self._unless(negative, problem, plain[0].sql))
        types = [type_of_constant(t.text) if isinstance(t, Constant) else v.type for t, v in zip(term.arguments, plain)]
        result = result_type(term, types)
        if term.function in COMPARISONS:
            return Value(self._compare(term, plain, types), Domain(BOOLEAN), nullable)
        result = result if result.declared or not (result.is_temporal or result.kind == "boolean") else TEXT
        if term.function in ROUNDINGS:
            return Value(_rounded(term, plain, result), Domain(result), nullable)
        targets = [_parameter_type(sort_of_parameter(term.function, i), found, result) for i, found in enumerate(types)]
        converted = [self._convert(*parts) for parts in zip(term.arguments, plain, targets)]
        return Value(self._apply(term.function, converted, result, nullable), Domain(result), nullable)

    def _unless(self, wrong: Node, problem: str, value: Node, culprit: Node | None = None) -> Node:
        message = build.string(f"{values.FAILURE}{problem} in {self._place()}{': ' if culprit else ''}")
        return build.case(
            (wrong, self._dialect.fail(build.call("concat", message, culprit) if culprit else message)), default=value
        )

    def _convert(self, term: Term, value: Value, target: ValueType) -> Node:
        if isinstance(term, Constant) and target.kind == "text":
            return build.string(term.text)
        if value.type.kind == "text" and (target.is_temporal or target.kind == "other"):
            return self._parse(
                value.sql, values.sql_type(target), f"a text that is no {target.name or 'date (YYYY-MM-DD)'}"
            )
        if target.kind == "double" and value.type.is_number:  # arithmetic with a double is not exact anyway
            return build.cast(value.sql, "DOUBLE") if value.type.kind != "double" else value.sql
        return values.convert(value.sql, value.type, target, self._dialect)

    def _parse(self, text: Node, sql_type: str, problem: str) -> Node:
        parsed = build.try_cast(text, sql_type)
        if sql_type == "DATE":  # the engines disagree on anything but ISO dates
            parsed = build.case((self._dialect.matches(text, "[0-9]{4}-[0-9]{2}-[0-9]{2}([ T].*)?"), parsed))
        return self._unless(
            build.all_of([build.negate(build.is_null(text)), build.is_null(parsed)]), problem, parsed, text
        )

    def _compare(self, term: Call, plain: Sequence[Value], types: Sequence[ValueType]) -> Node:
        kind, common = _OPERATORS[term.function], common_type(term.function, types)
        if all(found.is_number for found in types) and sum(found.kind == "double" for found in types) == 1:
            # No one type holds both. Doubles order them, except that a tie must be looked at again, exactly.
            rough = [value.sql if value.type.kind == "double" else build.cast(value.sql, "DOUBLE") for value in plain]
            if common.kind == "double" and any(isinstance(side, Constant) for side in term.arguments):
                return build.compare(kind, *rough)
            wide = f"DECIMAL(38, {max(found.scale for found in types)})"
            exact = [build.cast(build.cast(value.sql, "TEXT"), wide) for value in plain]
            return build.case((build.equal(*rough), build.compare(kind, *exact)), default=build.compare(kind, *rough))
        common = replace(common, computed=True)  # the widest decimal
        if common.kind == "integer":
            sides = (
                build.number(canonical_number(t.text)) if isinstance(t, Constant) else self._convert(t, v, common)
                for t, v in zip(term.arguments, plain)
            )
            return build.compare(kind, *sides)
        if not common.declared and (common.is_temporal or common.kind == "boolean"):
            common = TEXT
        return build.compare(kind, *(self._convert(*parts, common) for parts in zip(term.arguments, plain)))

    def _apply(self, function: str, arguments: list[Node], result: ValueType, nullable: bool) -> Node:
        zero = build.number(0)
        if function in _OPERATORS:
            value = build.operator(_OPERATORS[function], *arguments)
        elif function in ("concat", "||"):
            value = arguments[0]
            for argument in arguments[1:]:
                value = build.operator(exp.DPipe, value, argument)
        elif function == "number":
            value = self._parse(arguments[0], "DOUBLE", "a text that is no number")
        elif function in _TRANSLATED:
            value = _TRANSLATED[function](*arguments)
        else:
            narrow = (
                build.cast(a, "INT") if sort_of_parameter(function, i) == "integer" else a
                for i, a in enumerate(arguments)
            )
            value = build.call(function, *narrow)
        if function in ("least", "greatest") and nullable:  # SQL's skip a NULL
            value = build.case((build.all_of([build.negate(build.is_null(a)) for a in arguments]), value))
        if result.is_number and (function not in _OPERATORS or result.kind == "decimal"):
            value = build.cast(value, values.sql_type(result))
        if function in ("/", "mod"):
            return self._unless(build.equal(arguments[1], zero), "division by zero", value)
        if function in _UNDEFINED_BELOW:
            kind, problem = _UNDEFINED_BELOW[function]
            return self._unless(build.compare(kind, arguments[0], zero), problem, value)
        return value

    def finite(self, value: Value) -> Value:
        """Doubles overflow in silence, so a computed one is checked once, when it is complete."""
        if value.type != DOUBLE:
            return value
        beyond = build.negate(
            build.compare(exp.LTE, build.call("abs", value.sql), build.number("1.7976931348623157e308"))
        )
        return value._replace(sql=self._unless(beyond, "overflow, or a result that is no number,", value.sql))


def _rounded(call: Call, arguments: Sequence[Value], result: ValueType) -> Node:
    number, *places = arguments
    if number.type.kind == "nothing" or (number.type.kind == "integer" and not places):
        return number.sql
    if places and isinstance(fixed := call.arguments[1], Constant):
        rounded = build.call("round", number.sql, build.number(canonical_number(fixed.text)))
    elif places:  # the engines round a decimal only to a fixed number of places
        rounded = build.call("round", build.cast(number.sql, "DOUBLE"), build.cast(places[0].sql, "INT"))
    else:
        rounded = build.call(call.function, number.sql)
    return build.cast(build.cast(rounded, "TEXT") if number.type.kind == "double" else rounded, values.sql_type(result))


def _parameter_type(sort: Sort, given: ValueType, result: ValueType) -> ValueType:
    if sort in ("number", "any"):
        own_scale = result.kind == "decimal" and sort == "number"
        return replace(result, scale=given.scale) if own_scale else result
    return {"text": TEXT, "integer": INTEGER, "date": DATE}[sort]
