"""Defines how numbers are spelt, and the bounds on those that a column can hold."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import NamedTuple

from dyadsql.errors import InputError
from dyadsql.limits import MAX_DIGITS

EXACT_DIGITS = 38
FLOAT_DIGITS = 15  # a float gives back any decimal of this many digits
WORD_DIGITS = 18  # and 64 bits hold any of this many

PLAIN_NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?"
# `12e34` may be a name, so an exponent needs a sign or a point before it.
NUMBER = r"-?((0|[1-9][0-9]*)([eE][-+][0-9]{1,3})?|(0|[1-9][0-9]*)?\.[0-9]+([eE][-+]?[0-9]{1,3})?)"
CODE = r"0[0-9]+"
_PLAIN = re.compile(PLAIN_NUMBER)
_ANY = re.compile(NUMBER)


class Numbers(NamedTuple):
    """Bounds on a set of numbers: some exact ones if `digits` is not 0, and perhaps some floats."""

    digits: int = 0  # before the point
    places: int = 0  # after it
    width: int = 0  # the digits to make room for. Fewer than `digits` is a bet, which an overflow loses
    floats: bool = False
    rounded: bool = False  # whether some are decimals that are carried as floats, to 15 significant digits
    negative: bool = True
    zero: bool = True
    declared: bool = False  # whether a typed source chose how they are shown: 7.00 rather than 7

    @property
    def inexact(self) -> bool:
        return self.floats or self.rounded

    @property
    def whole(self) -> bool:
        return not (self.places or self.inexact)

    @property
    def fit_floats(self) -> bool:
        return self.digits + self.places <= FLOAT_DIGITS

    def union(self, other: Numbers) -> Numbers:
        alike = self.floats == other.floats and bool(self.places) == bool(other.places)
        return Numbers(
            max(self.digits, other.digits),
            max(self.places, other.places),
            max(self.width, other.width),
            self.floats or other.floats,
            self.rounded or other.rounded,
            self.negative or other.negative,
            self.zero or other.zero,
            self.declared and other.declared and alike,
        )

    def meet(self, other: Numbers) -> Numbers:
        """Returns bounds for the numbers in both sets, which are those of the simpler one."""
        plainer = min(self, other, key=lambda numbers: (numbers.inexact, numbers.places, numbers.digits, numbers))
        return plainer._replace(negative=self.negative and other.negative, zero=self.zero and other.zero)


FLOATS = Numbers(floats=True)
ANY_NUMBERS = Numbers(2 * EXACT_DIGITS, WORD_DIGITS, 2 * EXACT_DIGITS)


def exact_numbers(digits: int, places: int = 0, negative: bool = True, zero: bool = True) -> Numbers:
    return Numbers(max(1, digits), places, max(1, digits), negative=negative, zero=zero)


def numbers_between(low: Decimal | int, high: Decimal | int, places: int) -> Numbers:
    digits = max((Decimal(end).adjusted() + 1 for end in (low, high) if end), default=1)
    numbers = exact_numbers(digits, places, low < 0, low <= 0 <= high)
    return numbers._replace(width=min(numbers.digits, WORD_DIGITS)) if low >= -(2**63) and high < 2**63 else numbers


def numbers_of(number: str) -> Numbers:
    if len(number) > MAX_DIGITS:
        raise InputError(
            f"the number {number[:20]}… has more than {MAX_DIGITS:,} digits", hint="put a letter before it"
        )
    value = Decimal(number)
    return numbers_between(value, value, len(shortest_number(number).partition(".")[2]))


def is_number(text: str) -> bool:
    return bool(_ANY.fullmatch(text))


def is_shortest_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text)) and text != "-0" and not ("." in text and text.endswith("0"))


def shortest_number(number: str) -> str:
    text = number if _PLAIN.fullmatch(number) else format(Decimal(number), "f")
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text
