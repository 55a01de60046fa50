"""Value types, ordered so that any two have a join which holds the values of both unaltered."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import reduce
from typing import Literal

from dyadsql.rules.functions import FUNCTIONS, sort_of_parameter

PLAIN_NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?"
DECIMAL_DIGITS = 38
_DOUBLE_DIGITS = 15
_MAX_COMPUTED_SCALE = 18
_NUMBER = re.compile(PLAIN_NUMBER)
_MOMENT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})?)?")

# `numeral` is a number too long for the engine's types, kept as canonical text. `nothing` has no values at all.
Kind = Literal[
    "nothing", "integer", "decimal", "double", "numeral", "text", "date", "timestamp", "boolean", "other", "ids"
]
_NUMERIC = ("integer", "decimal", "double")
_TEMPORAL = ("date", "timestamp")


class Mismatch(Exception):
    """A function was given a type that it has no meaning for."""


@dataclass(frozen=True)
class ValueType:
    kind: Kind
    digits: int = 0  # at most this many before the point, among the values that are not computed
    scale: int = 0  # and after it
    computed: bool = False
    declared: bool = False  # whether a typed source chose it, rather than the look of some text
    name: str = ""  # the engine's name for a type of kind `other`
    evidence: str = field(default="", compare=False)  # why it is text

    @property
    def is_number(self) -> bool:
        return self.kind in _NUMERIC

    @property
    def is_temporal(self) -> bool:
        return self.kind in _TEMPORAL

    @property
    def precision(self) -> int:
        """The width of the DECIMAL that stores it. Up to 18 digits fit a machine word."""
        return DECIMAL_DIGITS if self.computed or self.digits + self.scale >= 18 else 18

    @property
    def storage(self) -> tuple[str, int, int]:
        """Equal for types that the engine stores alike."""
        return ("decimal", self.precision, self.scale) if self.kind == "decimal" else (self.kind + self.name, 0, 0)

    def __str__(self) -> str:
        words = {"numeral": "a number too long to compute with", "text": "text", "other": f"of type {self.name}"}
        described = "a number" if self.is_number else words.get(self.kind, f"a {self.kind}")
        return f"{described} ({self.evidence})" if self.evidence else described

    def join(self, other: ValueType) -> ValueType:
        if self.kind == "nothing" or self == other:
            return other if self.kind == "nothing" else self
        if other.kind == "nothing":
            return self
        kinds = {self.kind, other.kind}
        computed = self.computed or other.computed
        if kinds.issubset((*_NUMERIC, "numeral")):
            joined = exact(max(self.digits, other.digits), max(self.scale, other.scale), kinds == {"integer"})
            if "numeral" in kinds or ("double" in kinds and joined.digits + joined.scale > _DOUBLE_DIGITS):
                return ValueType("numeral")
            declared = len(kinds) == 1 and self.declared and other.declared
            return replace(
                joined, kind="double" if "double" in kinds else joined.kind, computed=computed, declared=declared
            )
        if kinds.issubset(_TEMPORAL) and (self.declared or other.declared or len(kinds) == 1):
            return ValueType("timestamp" if "timestamp" in kinds else "date", declared=self.declared or other.declared)
        if kinds == {"boolean"}:
            return ValueType("boolean", declared=True)
        return ValueType("text", evidence=self.evidence or other.evidence)


NOTHING = ValueType("nothing")
TEXT = ValueType("text")
INTEGER = ValueType("integer", computed=True)
DOUBLE = ValueType("double", computed=True)
DATE = ValueType("date", declared=True)
BOOLEAN = ValueType("boolean", declared=True)


def exact(digits: int, scale: int, fits_a_word: bool = False) -> ValueType:
    if digits + scale > DECIMAL_DIGITS:
        return ValueType("numeral")
    return ValueType("integer" if fits_a_word or (not scale and digits <= 18) else "decimal", digits, scale)


def canonical_number(text: str) -> str:
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text


def type_of_constant(text: str) -> ValueType:
    """A constant that looks like a date or a truth value is one only beside a column that is declared so."""
    if _NUMBER.fullmatch(text):
        whole, _, fraction = canonical_number(text).lstrip("-").partition(".")
        return exact(len(whole), len(fraction), not fraction and len(whole) == 19 and int(whole) < 2**63)
    if text in ("true", "false"):
        return ValueType("boolean")
    if _MOMENT.fullmatch(text):
        try:
            datetime.fromisoformat(text)
            return ValueType("date" if len(text) == 10 else "timestamp")
        except ValueError:
            pass
    return ValueType("text", evidence=f'it can be "{text}"')


def canonical(text: str, value_type: ValueType) -> str:
    """The one spelling of a constant among those that are equal in this type."""
    if value_type.kind == "timestamp":
        return str(datetime.fromisoformat(text))
    if value_type.kind == "date":
        return str(date.fromisoformat(text))
    return canonical_number(text) if value_type.is_number or value_type.kind == "numeral" else text


def common_type(function: str, arguments: Sequence[ValueType]) -> ValueType:
    """The type in which some values are compared."""
    known = [argument for argument in arguments if argument.kind != "nothing"]
    joined = reduce(ValueType.join, known, NOTHING)
    if function not in ("=", "!="):
        numbers = [argument for argument in known if argument.is_number]
        for argument in known:
            if (
                argument.kind == "numeral"
                or (argument.kind == "other" != joined.kind)
                or (numbers and not argument.is_number)
            ):
                raise Mismatch(f"cannot order {argument}" + (" against a number" if numbers else ""))
        if any(a.declared and a.is_temporal for a in known) and joined.kind == "text":
            return next(a for a in known if a.is_temporal)
    return joined


def result_type(function: str, arguments: Sequence[ValueType]) -> ValueType:
    for index, argument in enumerate(arguments):
        sort = sort_of_parameter(function, index)
        fits = {
            "number": argument.is_number,
            "integer": argument.kind == "integer",
            "date": argument.is_temporal or argument.kind == "text",
        }
        if argument.kind != "nothing" and not fits.get(sort, True):
            raise Mismatch(f"needs {'an' if sort == 'integer' else 'a'} {sort}, but gets {argument}")
    result = FUNCTIONS[function].result
    if FUNCTIONS[function].parameters[0] == "any":
        joined = common_type(function, arguments)
        if result == "boolean" or not all(argument.is_number or argument == NOTHING for argument in arguments):
            return BOOLEAN if result == "boolean" else joined
    if result not in ("widest", "product"):
        return {"text": TEXT, "integer": INTEGER, "double": DOUBLE, "date": DATE, "boolean": BOOLEAN}[result]
    kinds = {argument.kind for argument in arguments}
    scales = [argument.scale for argument in arguments]
    scale = sum(scales) if result == "product" else max(scales)
    if "double" in kinds or (result == "product" and scale > _MAX_COMPUTED_SCALE):
        return DOUBLE
    return ValueType("decimal", scale=scale, computed=True) if "decimal" in kinds else INTEGER


def aggregate_type(function: str, argument: ValueType) -> ValueType:
    if function == "count":
        return INTEGER
    if function in ("min", "max"):
        return common_type(function, [argument])
    if not argument.is_number and argument != NOTHING:
        raise Mismatch(f"needs a number, but gets {argument}")
    if function == "avg" or argument.kind == "double":
        return DOUBLE
    fits_a_word = argument.kind != "decimal" and argument.digits <= 9
    return INTEGER if fits_a_word else ValueType("decimal", scale=argument.scale, computed=True)
