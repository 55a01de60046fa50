"""A query's answers where the engine holds them, and the forms in which they leave it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.rules import Query
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.values import Value
from dyadsql.values import ValueType

_SORTED_UP_TO = 10_000
Form = Literal["typed", "text", "json"]


def select_answers(query: Query, table: Table, dialect: Dialect, form: Form, ordered: bool = False) -> Node:
    """A yes/no query has one row and one column, `answer`."""
    if not query.columns:
        found = build.compare(exp.GT, build.count_rows(), build.number(0))
        return build.select([build.aliased(found, "answer")], table.source("found"))
    plain = [
        values.unbox(Value(build.column(name, "found"), domain)) for name, domain in zip(table.columns, table.domains)
    ]
    source = table.source("found")
    if any(domain.boxed for domain in table.domains):  # two unknown values look the same
        columns = [build.aliased(value.sql, name) for value, name in zip(plain, table.columns)]
        source = build.subquery(build.select(columns, source, distinct=True), "found")
    cells = [build.column(name, "found") for name in table.columns]
    shown = (_shown(cell, value.type, dialect, form) for cell, value in zip(cells, plain))
    return build.select(map(build.aliased, shown, query.columns), source, order=cells if ordered else ())


def _shown(cell: Node, value_type: ValueType, dialect: Dialect, form: Form) -> Node:
    if form == "typed" or not _is_untidy(value_type):
        return cell
    text = values.as_text(cell, value_type, dialect)
    return text if form == "text" else dialect.json_number(cell, text)


def _is_untidy(value_type: ValueType) -> bool:
    """Whether the stored form shows more than was written: 7.00 for 7."""
    return value_type.kind in ("decimal", "double", "numeral") and not value_type.declared


def python_value(value: Any, value_type: ValueType) -> Any:
    if value is None or not _is_untidy(value_type):
        return value
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    text = value if isinstance(value, str) else format(value, "f")
    number = Decimal(text.rstrip("0") if "." in text and "e" not in text.lower() else text)
    return int(number) if number.is_finite() and number == number.to_integral_value() else number


@dataclass(frozen=True)
class Answer:
    query: Query
    engine: Engine
    table: Table
    size: int  # at least the number of rows
    route: str
    gap: str | None  # why answers may be missing

    @property
    def types(self) -> list[ValueType]:
        return [domain.type for domain in self.table.domains]

    def select(self, form: Form) -> Node:
        return select_answers(self.query, self.table, self.engine.dialect, form, self.size <= _SORTED_UP_TO)

    def count(self) -> int:
        rows = self.select("typed") if self.query.columns else build.everything(self.table.source("found"), limit=1)
        return int(self.engine.fetch(build.select([build.count_rows()], build.subquery(rows, "answers")))[0][0])

    def rows(self, limit: int | None = None) -> list[tuple[Any, ...]]:
        if not self.query.columns:
            return [()] * self.count()
        query = self.select("typed")
        if limit is not None:
            query.set("limit", exp.Limit(expression=build.number(limit)))
        return tidy_rows(self.engine.fetch(query), self.types)

    def preview(self, limit: int) -> tuple[list[str], list[list[str]], str]:
        """A header, the first rows as text, and a line that says how many there are."""
        count, caveat = self.count(), ", and some may be missing" if self.gap else ""
        if not self.query.columns:
            return (
                ["answer"],
                [["true" if count else "false"]],
                "yes" if count else "not found so far" if self.gap else "not certain",
            )
        rows = [["" if value is None else show_value(value) for value in row] for row in self.rows(limit)]
        shown = f", first {limit} shown" if count > limit else ""
        return list(self.query.columns), rows, f"{count:,} row{'s' * (count != 1)}{shown}{caveat}"


def show_value(value: Any) -> str:
    return (
        str(value).lower()
        if isinstance(value, bool)
        else format(value, "f")
        if isinstance(value, Decimal)
        else str(value)
    )


def tidy_rows(rows: list[tuple[Any, ...]], types: Sequence[ValueType]) -> list[tuple[Any, ...]]:
    return [tuple(map(python_value, row, types)) for row in rows] if any(map(_is_untidy, types)) else rows
