"""Infers the precision and scale of the result of each arithmetic operation.

Integers and decimals stay exact. Their `width` is a bet that 64 bits will do. In a run with `wide_integers`, each
result has room for all the digits that it can have.
"""

from __future__ import annotations

from dyadsql.values import Numbers
from dyadsql.values.numbers import EXACT_DIGITS, WORD_DIGITS, exact_numbers

COUNTS = exact_numbers(12, negative=False)._replace(width=9)


def is_oversize(numbers: Numbers) -> bool:
    return numbers.digits + numbers.places > EXACT_DIGITS


def is_per_value(numbers: Numbers) -> bool:
    """Returns whether no one SQL type holds these results, so that each is computed as its operands allow."""
    return numbers.inexact and not numbers.fit_floats


def may_overflow(numbers: Numbers) -> bool:
    return not numbers.inexact and numbers.digits + numbers.places == EXACT_DIGITS


def combined(function: str, one: Numbers, other: Numbers, looping: tuple[bool, bool], wide_integers: bool) -> Numbers:
    """Returns the bounds of `+`, `-`, `*` or `mod`. An operand is `looping` if the result can come back as it."""
    both_decimal = all(numbers.digits or numbers.rounded for numbers in (one, other))
    result = Numbers(
        floats=one.floats or other.floats,
        rounded=both_decimal and (one.rounded or other.rounded),
        negative=function == "-" or one.negative or other.negative,
    )
    if not (one.digits and other.digits):
        return result
    digits, places = max(one.digits, other.digits) + (function != "mod"), max(one.places, other.places)
    width = max(one.width, other.width)
    if function == "*":
        digits, places = one.digits + other.digits, one.places + other.places
        width = width if any(looping) else one.width + other.width
        gains_places = (looping[0] and other.places) or (looping[1] and one.places)
        too_long = places > WORD_DIGITS and digits + places > EXACT_DIGITS
        if gains_places or (too_long and not (is_oversize(one) or is_oversize(other))):
            return result._replace(rounded=True)
    if result.rounded and places and one.fit_floats and other.fit_floats:
        return result
    result = result._replace(rounded=result.rounded or is_oversize(one) or is_oversize(other))
    return _capped(result._replace(digits=digits, places=places, width=width), wide_integers)


def summed(numbers: Numbers, looping: bool, wide_integers: bool) -> Numbers:
    result = numbers._replace(zero=True, declared=False)
    if not numbers.digits or (numbers.rounded and numbers.places and numbers.fit_floats):
        return result._replace(digits=0, places=0, width=0)
    width = numbers.width if looping else numbers.width + 6
    rounded = numbers.rounded or is_oversize(numbers)
    return _capped(result._replace(digits=numbers.digits + COUNTS.digits, width=width, rounded=rounded), wide_integers)


def rounded_to(numbers: Numbers, places: int | None, wide_integers: bool) -> Numbers:
    """Returns the bounds of rounded numbers. `places` is None where it differs from row to row."""
    if not (numbers.inexact or is_oversize(numbers)):
        kept = numbers.places if places is None else min(max(0, places), numbers.places)
        return _capped(Numbers(numbers.digits + 1, kept, numbers.width, negative=numbers.negative), wide_integers)
    if places is None:
        return Numbers(rounded=True, negative=numbers.negative)
    kept = min(max(0, places), WORD_DIGITS)
    return _capped(Numbers(EXACT_DIGITS, kept, max(numbers.width, 12), negative=numbers.negative), wide_integers)


def _capped(numbers: Numbers, wide_integers: bool) -> Numbers:
    places = min(numbers.places, WORD_DIGITS if numbers.inexact else EXACT_DIGITS - 1)
    digits = EXACT_DIGITS - places
    if not (numbers.floats and places):  # beside floats, decimals stay exact only if they are worked out one by one
        digits = min(digits, numbers.digits)
    return numbers._replace(digits=digits, places=places, width=digits if wide_integers else min(numbers.width, digits))
