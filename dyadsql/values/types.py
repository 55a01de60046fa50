"""Value types, ordered so that any two have a join which holds the values of both unaltered."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from decimal import Decimal
from functools import reduce
from typing import Literal

from dyadsql.rules import Call, Constant
from dyadsql.rules.functions import FUNCTIONS, ROUNDINGS, sort_of_parameter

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
    fraction: int = 0  # and after it
    scale: int = 0  # the places that a decimal is stored with, computed values included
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
            digits, fraction = max(self.digits, other.digits), max(self.fraction, other.fraction)
            if "numeral" in kinds or digits + fraction > (_DOUBLE_DIGITS if "double" in kinds else DECIMAL_DIGITS):
                return ValueType("numeral")
            kind = max(kinds, key=_NUMERIC.index)
            scale = max(self.scale, other.scale) if kind == "decimal" else 0
            return ValueType(
                kind, digits, fraction, scale, computed, len(kinds) == 1 and self.declared and other.declared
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
TIMESTAMP = ValueType("timestamp", declared=True)
BOOLEAN = ValueType("boolean", declared=True)


def exact(digits: int, scale: int, fits_a_word: bool = False) -> ValueType:
    if digits + scale > DECIMAL_DIGITS:
        return ValueType("numeral")
    return ValueType("integer" if fits_a_word or (not scale and digits <= 18) else "decimal", digits, scale, scale)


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


def can_hold(value_type: ValueType, text: str) -> bool:
    """Whether a column of this type can have this very value."""
    own = type_of_constant(text)
    if value_type.is_temporal:
        return own.is_temporal and (value_type.kind == "timestamp" or datetime.fromisoformat(text).time() == time())
    if not (value_type.is_number or value_type.kind == "numeral"):
        return value_type.kind in ("text", own.kind)
    if value_type.kind == "numeral" or not _NUMBER.fullmatch(text):
        return bool(_NUMBER.fullmatch(text))
    if value_type.kind == "double":
        return Decimal(repr(float(text))) == Decimal(text)
    if value_type.kind == "integer":
        return own.kind == "integer"
    return own.is_number and own.scale <= value_type.scale and own.digits <= value_type.precision - value_type.scale


def canonical(text: str, value_type: ValueType) -> str:
    """The one spelling of a constant among those that are equal in this type."""
    if value_type.is_temporal:
        moment = datetime.fromisoformat(text)
        return str(moment.date() if value_type.kind == "date" else moment)
    return canonical_number(text) if value_type.is_number or value_type.kind == "numeral" else text


def common_type(function: str, arguments: Sequence[ValueType]) -> ValueType:
    """The type in which some values are compared. Text is read as a date or a time where it is ordered against one."""
    known = [argument for argument in arguments if argument.kind != "nothing"]
    joined = reduce(ValueType.join, known, NOTHING)
    ordered = function not in ("=", "!=")
    numbers = any(argument.is_number for argument in known)
    for argument in known if ordered else ():
        if argument.kind == "numeral" or (numbers and not argument.is_number):
            raise Mismatch(f"cannot order {argument}" + " against a number" * numbers)
    if joined.kind == "text" and (ordered or all(a.is_temporal or a.kind == "other" for a in known)):
        typed = (
            argument for argument in known if argument.kind == "other" or (argument.is_temporal and argument.declared)
        )
        return max(typed, key=lambda argument: argument.kind == "other", default=joined)
    return joined


def result_type(call: Call, arguments: Sequence[ValueType]) -> ValueType:
    function = call.function
    for index, argument in enumerate(arguments):
        sort = sort_of_parameter(function, index)
        fits = {
            "number": argument.is_number,
            "integer": argument.kind in ("integer", "decimal") and not argument.scale,
            "date": argument.is_temporal or argument.kind == "text" or argument.name.startswith("TIMESTAMP"),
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
    if function in ROUNDINGS and isinstance(places := (*call.arguments, Constant("0"))[1], Constant):
        scale = min(max(0, int(canonical_number(places.text))), _MAX_COMPUTED_SCALE if "double" in kinds else scale)
        return INTEGER if kinds == {"integer"} else ValueType("decimal", scale=scale, computed=True)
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
