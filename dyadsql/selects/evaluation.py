"""Runs a SELECT over the answers to its rule queries, and holds its rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlglot import exp

from dyadsql.engines.base import Engine, Field, StatementError
from dyadsql.errors import Error, ExecutionError, RuleError, Span, did_you_mean
from dyadsql.execution.answers import Answer, Form, python_value
from dyadsql.execution.executor import TIMED_OUT
from dyadsql.rules import Atom, Query, Rule, Select
from dyadsql.rules.names import UNLABELLED
from dyadsql.selects.planning import SelectPlan
from dyadsql.sql import build, typed
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.dialects import DUCKDB
from dyadsql.sql.templates import fill
from dyadsql.values import Kind, Sort
from dyadsql.values.sql_types import kind_of_type

_PLACE = "place"


@dataclass(frozen=True, eq=False)
class SelectAnswer(Answer):
    """The rows of a SELECT, in the engine's own types, and in order if it has one."""

    types: Sequence[str] = ()
    is_ordered: bool = False

    def select(self, form: Form) -> Node:
        cells = []
        for name, own, kind in zip(self.table.columns, self.types, map(kind_of_type, self.types)):
            cell = build.column(name, "found")
            if form == "python" and kind.zoned:  # the engine would need pytz to give a zone
                cell = typed.from_type(cell, own, kind._replace(is_fine=False))
            elif form == "typed" and own == "HUGEINT":  # which Parquet would get as a float
                cell = build.cast(cell, "DECIMAL(38, 0)")
            elif form == "json" and kind.sort == Sort.NUMBER and self.engine.dialect.raw_json:
                cell = fill("regexp_replace(CAST(:a AS TEXT), '^-?(inf|nan)$', '\"\\0\"')", cell)
            cells.append(cell)
        order = [build.column(_PLACE, "found")] if self.is_ordered and self.size else []
        return build.select(map(build.aliased, cells, self.query.columns), self.table.source("found"), order=order)

    def rows(self, limit: int | None = None) -> list[tuple[Any, ...]]:
        query = self.select("python")
        if limit is not None:
            query.set("limit", exp.Limit(expression=build.number(limit)))
        rows, kinds = self.engine.fetch(query), [Kind(zoned=kind_of_type(own).zoned) for own in self.types]
        return [tuple(map(python_value, row, kinds)) for row in rows] if any(k.zoned for k in kinds) else rows

    def typed_kinds(self) -> Sequence[Kind]:
        return self.kinds

    def emptied(self, gap: str | None = None) -> SelectAnswer:
        nothing = build.everything(self.table.source("found"), where=[exp.false()])
        return replace(self, table=replace(self.table, query=nothing), size=0, gap=gap, undecided=None)


def answer(plan: SelectPlan, answers: Sequence[Answer], engine: Engine) -> SelectAnswer:
    """Returns the rows of a SELECT, given the answers to its rule queries.

    What it makes on the way is left to be dropped.
    """
    by_predicate = {own.query.predicate: own for own in answers}
    gap = next((own.gap for own in answers if own.gap), None)
    try:
        for name, query, is_stored in plan.relations(lambda own: by_predicate[own.predicate].table, engine.names.fresh):
            engine.store(name, query) if is_stored else engine.view(name, query)
        if engine.dialect == DUCKDB:
            query = exp.var(plan.text())
        else:
            from dyadsql.selects.translation import translated  # which is slow to import

            query = translated(plan, engine.dialect.name)
        fields = engine.describe(query)
    except StatementError as error:
        raise _mistake(str(error), plan) from None
    names = [f"c{number}" for number in range(len(fields))]
    rows = exp.Subquery(this=query, alias=build.table_alias("selected", names))
    columns = [exp.Star(), build.aliased(build.row_number(), _PLACE)] if plan.is_ordered else [exp.Star()]
    name = engine.names.fresh(plan.select.name)
    try:
        is_sound = not gap or plan.analysis.is_monotone
        size = engine.store(name, build.select(columns, rows, where=[] if is_sound else [exp.false()]))
    except StatementError as error:
        raise ExecutionError(f"the SELECT failed: {error}", plan.select.origin) from None
    route = next((own.route for own in answers), "SQL")
    return _held(plan.select, engine, name, fields, size, route, gap, plan.is_ordered)


def _held(
    select: Select,
    engine: Engine,
    name: str,
    fields: Sequence[Field],
    size: int,
    route: str,
    gap: str | None,
    is_ordered: bool,
) -> SelectAnswer:
    titles = (*select.columns, *(field.name for field in fields[len(select.columns) :]))
    query = Query(Rule((Atom(UNLABELLED, ()),), origin=select.origin), titles).labelled(select.name)
    kinds = tuple(map(kind_of_type, (field.type for field in fields)))
    table = Table(name, tuple(f"c{number}" for number in range(len(fields))), kinds)
    return SelectAnswer(
        query, engine, table, kinds, size, route, gap, types=[f.type for f in fields], is_ordered=is_ordered
    )


def out_of_time(select: Select, engine: Engine) -> Answer:
    query = Query(Rule((Atom(UNLABELLED, ()),), origin=select.origin), ("answer",)).labelled(select.name)
    return Answer.nothing(query, engine, "none", TIMED_OUT)


def _mistake(message: str, plan: SelectPlan) -> Error:
    """Returns the error for a SELECT that the engine could not bind, at the first name that the engine quotes."""
    names = [name for table in plan.analysis.occurrences for name in table.names]
    origins = [plan.select.origin, *plan.analysis.views_read]
    for word in reversed(re.findall(r"[\"']([\w ]+)[\"'(]", message)):
        for origin in origins:
            if found := re.compile(rf"(?i)(?<!\w){re.escape(word)}(?!\w)").search(
                origin.text, origin.start, origin.end
            ):
                return RuleError(message, Span(origin.file, origin.text, *found.span()), did_you_mean(word, names))
    return RuleError(message, plan.select.origin)
