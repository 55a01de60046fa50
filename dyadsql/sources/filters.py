"""Describes the rows that a run needs of a source, so that the place which holds it can leave out the rest.

A filter only saves work. The rules test every row again, so a source may give more rows than were asked for.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple, TypeAlias

from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Sort
from dyadsql.values.kind import kind_of, literal_kind_of
from dyadsql.values.numbers import is_shortest_number

MOST_ALTERNATIVES = 200
TURNED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}  # each sign, once the two sides have changed places
_NODES = {"=": exp.EQ, "<": exp.LT, "<=": exp.LTE, ">": exp.GT, ">=": exp.GTE}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Test(NamedTuple):
    column: int
    sign: str
    value: Any  # a constant's text, until `for_columns` gives it the type of its column


# The rows that pass all the tests of some alternative.
RowFilter: TypeAlias = frozenset[frozenset[Test]]
ALL_ROWS: RowFilter = frozenset([frozenset()])


def for_columns(rows: RowFilter, sorts: Mapping[int, Sort]) -> RowFilter:
    """Returns a filter with only the tests that any database decides as the rules do, and with their values typed."""

    def typed(test: Test) -> Test:
        return test._replace(value=_value(test, sorts.get(test.column, Sort.OTHER)))

    kept = {frozenset(test for test in map(typed, tests) if test.value is not None) for tests in rows}
    return ALL_ROWS if frozenset() in kept or not kept else frozenset(kept)


def _value(test: Test, sort: Sort) -> object:
    text, kind = test.value, literal_kind_of(test.value)
    if sort == Sort.NUMBER and is_shortest_number(text) and text.lstrip("-").isdecimal() and len(text) < 19:
        return int(text)
    if sort == Sort.DATE == kind.sort:
        return date.fromisoformat(text)
    if sort == Sort.TIMESTAMP and kind.is_time and not kind.is_fine:
        return datetime.fromisoformat(text)
    # Each collation has an order of its own, but all take equal texts for equal. A time has several spellings.
    return text if sort == Sort.TEXT and test.sign == "=" and "\0" not in text and not kind_of(text).is_time else None


def in_order(rows: RowFilter) -> list[list[Test]]:
    return sorted(sorted(tests) for tests in rows)


def as_condition(rows: RowFilter, cell: Callable[[Test], Node]) -> list[Node]:
    """Returns a filter as the conditions of a WHERE clause."""

    def condition(test: Test) -> Node:
        value = build.number(test.value) if isinstance(test.value, int) else build.string(str(test.value))
        return build.compare(_NODES[test.sign], cell(test), value)

    alternatives = [build.all_of(list(map(condition, tests))) for tests in in_order(rows) if tests]
    return [build.any_of(alternatives)] if alternatives else []


def may_pass(rows: RowFilter, bounds: Mapping[int, tuple[Any, Any] | None]) -> bool:
    """Returns whether a row can pass if some columns lie within these bounds. None stands for only unknown values."""

    def may_hold(test: Test) -> bool:
        if not (ends := bounds.get(test.column)):
            return test.column not in bounds
        low, high = ends
        if test.sign == "=":
            return bool(low <= test.value <= high)
        return bool(_ORDER[test.sign](low if "<" in test.sign else high, test.value))

    return any(all(map(may_hold, tests)) for tests in rows)
