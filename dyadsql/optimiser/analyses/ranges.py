"""The upper bounds that the readers of a relation put on one of its columns of numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from dyadsql.rules import Atom, Call, Constant, Rule, Term
from dyadsql.values import Sort
from dyadsql.values.numbers import is_shortest_number


class UpperBound(NamedTuple):
    """Bounds compare by how much they let through."""

    value: Decimal
    is_inclusive: bool
    constant: str


def number_in(term: Term) -> Decimal | None:
    """Returns the value of a term that is a finite number."""
    is_number = isinstance(term, Constant) and not term.hidden and is_shortest_number(term.text)
    return value if isinstance(term, Constant) and is_number and (value := Decimal(term.text)).is_finite() else None


def loosest_bound(uses: Sequence[tuple[Rule, Atom]] | None, column: int) -> UpperBound | None:
    """Returns a bound above which no reader uses a row, if each has one. Their comparisons must be canonical."""
    bounds = [min(_bounds(reader, atom, column), default=None) for reader, atom in uses or ()]
    return None if None in bounds else max(filter(None, bounds), default=None)


def _bounds(reader: Rule, atom: Atom, column: int) -> Iterator[UpperBound]:
    term = atom.terms[column]
    if (value := number_in(term)) is not None:
        assert isinstance(term, Constant)
        yield UpperBound(value, True, term.text)
    for test in reader.conditions:  # they also bound the rows that a negated atom is asked about
        if isinstance(test, Call) and test.function in ("<", "<=") and test.arguments[0] == term and test.typing:
            compares_numbers = all(kind.sort == Sort.NUMBER for kind in test.typing.arguments)
            if compares_numbers and (value := number_in(limit := test.arguments[1])) is not None:
                assert isinstance(limit, Constant)
                yield UpperBound(value, test.function == "<=", limit.text)
