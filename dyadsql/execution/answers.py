"""A query's answers where the engine holds them, and the forms in which they leave it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.errors import counted, printable
from dyadsql.rules import Query
from dyadsql.sql import build, ordering, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.conversion import convert
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.spelling import as_text
from dyadsql.sql.templates import fill
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import NOTHING
from dyadsql.values.sql_types import kind_of_type
from dyadsql.values.storage import sql_type

if TYPE_CHECKING:
    from dyadsql.execution.run import Run

_SORTED_UP_TO = 10_000
_INTEGER = kind_of_type("BIGINT")
Form = Literal["python", "typed", "text", "json"]


def select_answers(
    query: Query,
    table: Table,
    kinds: Sequence[Kind],
    dialect: Dialect,
    form: Form,
    ordered: bool = False,
    shown_as: Sequence[Kind] = (),
) -> Node:
    """Returns the query for the answers. A yes/no query has one row and one column, `answer`.

    `kinds` are what the columns mean, and `shown_as` the kinds whose SQL types they are to have, if those differ.
    """
    if not query.columns:
        found = build.compare(exp.GT, build.count_rows(), build.number(0))
        return build.select([build.aliased(found, "answer")], table.source("found"))
    cells = [value.to(kind) for value, kind in zip(table.values("found"), kinds)]
    shown = (
        _shown(convert(cell, kind, own), own, dialect, form) for cell, kind, own in zip(cells, kinds, shown_as or kinds)
    )
    keys = dict(reversed(query.order))
    columns = (
        [*dict(query.order), *(index for index in range(len(cells)) if index not in keys)] if ordered or keys else []
    )
    order = [build.ordered(ordering.sort_key(cells[index], kinds[index]), keys.get(index, False)) for index in columns]
    return build.select(map(build.aliased, shown, query.columns), table.source("found"), order=order)


def _shown(cell: Node, kind: Kind, dialect: Dialect, form: Form) -> Node:
    if kind.as_text:
        return as_text(cell, kind)
    if sql_type(kind) == "DOUBLE" and kind.numbers and kind.numbers.zero:
        cell = fill(":a + CAST(0 AS DOUBLE)", cell)  # -0.0 is 0.0, and either may stand for both
    if kind.is_fine and form == "typed" and dialect.nanoseconds:
        return build.cast(_with_zone(cell, kind), "TIMESTAMPTZ_NS") if kind.zoned else build.cast(cell, "TIMESTAMP_NS")
    if kind.zoned and form == "typed" and not kind.is_fine:
        return fill("coalesce(make_timestamptz(epoch_us(:a)), CAST(:a AS TIMESTAMPTZ))", cell)
    if (kind.zoned or kind.is_fine) and form != "python":
        return _with_zone(cell, kind) if kind.zoned else as_text(cell, kind)
    if form in ("python", "typed") or kind.sort != Sort.NUMBER:
        return cell
    text = as_text(cell, kind) if is_untidy(kind) and not (kind.numbers and kind.numbers.whole) else cell
    if form == "text" or not dialect.raw_json:
        return text if form == "text" else cell
    # JSON has no number for infinity.
    return fill("CASE WHEN ends_with(:a, 'inf') THEN '\"' || :a || '\"' ELSE :a END", build.cast(text, "TEXT"))


def _with_zone(time: Node, kind: Kind) -> Node:
    return fill("replace(:a || '+00', 'infinity+00', 'infinity')", as_text(time, kind))


def is_untidy(kind: Kind) -> bool:
    """Whether the stored form shows more than the number: 7.00 for 7."""
    return (
        kind.sort == Sort.NUMBER
        and sql_type(kind) != "BIGINT"
        and not (kind.numbers and kind.numbers.declared and kind.numbers.places + kind.numbers.floats)
    )


def python_value(value: Any, kind: Kind) -> Any:
    if kind.is_fine and value and not kind.as_text and not re.search(r"\.[0-9]{7}|[^0-9]$", value):
        value = datetime.fromisoformat(value)  # any other stays text, as a datetime cannot hold it
    if kind.zoned and isinstance(value, datetime):
        return value.replace(tzinfo=UTC)
    if value is None or not is_untidy(kind):
        return value
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    text = value if isinstance(value, str) else format(value, "f")
    number = Decimal(text.rstrip("0") if "." in text else text)
    if number.is_finite() and number == number.to_integral_value():
        return int(number)
    return float(number) if kind.numbers and kind.numbers.inexact and Decimal(repr(float(number))) == number else number


@dataclass(frozen=True, eq=False)
class Answer:
    query: Query
    engine: Engine
    table: Table
    kinds: Sequence[Kind]  # what its columns mean
    size: int  # exact, unless it is large and streamed: then it has at least as many rows
    route: str
    gap: str | None  # why answers may be missing
    undecided: Answer | None = None  # all that may be, if that is known
    run: Run | None = None  # that found it

    @staticmethod
    def nothing(query: Query, engine: Engine, route: str, gap: str | None) -> Answer:
        kinds = (NOTHING,) * len(query.columns)
        table = Table("", tuple(f"c{index + 1}" for index in range(len(kinds))), kinds)
        return Answer(query, engine, table, kinds, 0, route, None).emptied(gap)

    def emptied(self, gap: str | None = None) -> Answer:
        table = replace(self.table, query=statements.empty(self.table))
        return replace(self, table=table, size=0, gap=gap, undecided=None)

    def select(self, form: Form) -> Node:
        is_sorted, shown_as = self.size <= _SORTED_UP_TO, self.typed_kinds() if form == "typed" else ()
        return select_answers(self.query, self.table, self.kinds, self.engine.dialect, form, is_sorted, shown_as)

    def typed_kinds(self) -> Sequence[Kind]:
        """Returns the kinds that decide the SQL types of the columns.

        Where sources have types, no cell changes them.
        """
        declared = self.run.compilation.typed.declared().get(self.query.predicate) if self.run else None
        return [self._typed_kind(index, kind) for index, kind in enumerate(declared)] if declared else self.kinds

    def _typed_kind(self, index: int, declared: Kind) -> Kind:
        own, wide = self.kinds[index], declared.numbers
        if not (own.sort in (Sort.NOTHING, declared.sort) and declared.sort) or own.as_text:
            return own
        if not wide:
            return declared.constants.literal if not own.sort or (declared.is_fine and not declared.as_text) else own
        if wide.whole and wide.digits > 0 and not (own.numbers and own.numbers.places):
            # A sum of integers could need 38 digits. It has 64 bits, unless one of its values does not fit.
            is_narrow = not wide.declared or sql_type(declared) == "BIGINT"
            return _INTEGER if is_narrow and self._fits_64_bits(index) else declared.constants if wide.declared else own
        is_exact = not (wide.inexact or sql_type(declared) == "TEXT" or (own.numbers and own.numbers.inexact))
        return declared.constants if not own.sort or (is_exact and wide.places >= (own.numbers or wide).places) else own

    def _fits_64_bits(self, index: int) -> bool:
        own = self.kinds[index]
        if not own.sort or sql_type(own) == "BIGINT":
            return True
        cell = self.table.values("found")[index].to(own)
        too_long = fill(":a IS NOT NULL AND TRY_CAST(:a AS BIGINT) IS NULL", cell)
        return not self.engine.fetch(build.select([cell], self.table.source("found"), where=[too_long], limit=1))

    def count(self) -> int:
        rows = build.everything(self.table.source("found"), limit=None if self.query.columns else 1)
        return int(self.engine.fetch(build.select([build.count_rows()], build.subquery(rows, "answers")))[0][0])

    def rows(self, limit: int | None = None) -> list[tuple[Any, ...]]:
        if not self.query.columns:
            return [()] * self.count()
        query = self.select("python")
        if limit is not None:
            query.set("limit", exp.Limit(expression=build.number(limit)))
        rows = self.engine.fetch(query)
        if any(kind.zoned or kind.is_fine or is_untidy(kind) for kind in self.kinds):
            return [tuple(map(python_value, row, self.kinds)) for row in rows]
        return rows

    def preview(self, limit: int) -> tuple[list[str], list[list[str]], str]:
        """A header, the first rows as text, and a line that says how many there are."""
        count = self.count()
        if not self.query.columns:
            verdict = "yes" if count else "not found so far" if self.gap else "not certain"
            return ["answer"], [["true" if count else "false"]], verdict
        rows = [["" if value is None else show_value(value) for value in row] for row in self.rows(limit)]
        shown = f", first {limit} shown" if count > limit else ""
        caveat = ", and some may be missing" if self.gap else ""
        return list(map(printable, self.query.columns)), rows, f"{counted(count, 'row')}{shown}{caveat}"


def show_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return format(value, "f") if isinstance(value, Decimal) else printable(str(value))
