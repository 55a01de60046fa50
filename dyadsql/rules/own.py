"""The functions that only dyadsql's own rules call."""

from __future__ import annotations

import enum
from collections.abc import Iterable

from dyadsql.rules.terms import Call, Logic, Term, Variable


class Own(enum.StrEnum):
    """The names of the internal functions. Each has a space, so that no user can write it."""

    # Tests on what kind of value something is.
    NAMED = Logic.NAMED
    IS_CONSTANT = "is constant"
    IS_NULL = "is null"
    JOINS = "can join"  # not a computed unknown value
    SAME = "is same"  # as a join has it: an unknown cell is itself
    NEAREST = "at the nearest"  # (inequality, value): of the rows that pass it, any but the nearest may be left out
    # Conversions. One that keeps identities leaves unknown and invented values as they are.
    GROUP = "as group"  # all unknown values become one
    TO_NUMBER = "to number"  # of text; fails on a word
    TO_FLOAT = "to float"  # of a number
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
    ALL = Logic.ALL
    ANY = Logic.ANY
    NOT = Logic.NOT
    RAISES = "raises an error"  # of a call of a foreign function
    UNLESS = "unless failed"  # (value, test): unknown where the test holds. No failure inside it stops the run
    MISSING = "is missing"
    FIRST = "first that holds"  # (test, value, test, value, ...)
    # Chases that are cut or folded.
    WITHIN = "is within"  # (depth, values...): whether each null among them is less deep
    REUSED = "reused null"  # (cycle, slot, values...): one of the few that follow on the youngest null among them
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
    """Returns the conditions that keep invented values out of some terms."""
    return tuple(Call(Own.NAMED, (term,)) for term in dict.fromkeys(terms) if isinstance(term, Variable))


def is_call(term: Term, *functions: str) -> bool:
    return isinstance(term, Call) and term.function in functions
