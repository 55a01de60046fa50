"""The query for a relation whose rules aggregate."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.rules import Aggregate, Rule
from dyadsql.rules.functions import COLLECT
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.rules import Body, head_row
from dyadsql.values import Domain
from dyadsql.values.types import INTEGER


def group_columns(rule: Rule, table: Table) -> list[str]:
    return [name for name, term in zip(table.columns, rule.head[0].terms) if not isinstance(term, Aggregate)]


def aggregate(rules: Sequence[Rule], catalog: Catalog, dialect: Dialect, only: Node | None = None) -> Node:
    """One row for each group of the pooled matches, or for each group that the query `only` gives."""
    table = catalog[rules[0].predicate]
    groups = group_columns(rules[0], table)
    joins = []
    if only is not None and groups:
        same = [build.equal(build.column(name, "matches"), build.column(name, "changed")) for name in groups]
        joins.append(build.join(build.subquery(only, "changed"), same, "SEMI"))
    columns = [
        build.aliased(_result(term.function, name, domain, catalog.serial(table, name), dialect), name)
        if isinstance(term, Aggregate)
        else build.column(name, "matches")
        for term, name, domain in zip(rules[0].head[0].terms, table.columns, table.domains)
    ]
    matches = build.subquery(build.union_all([_matches(rule, catalog, dialect) for rule in rules]), "matches")
    counts = any(aggregate.function == "count" for aggregate in rules[0].aggregates)
    having = None if groups or counts else build.compare(exp.GT, build.count_rows(), build.number(0))
    return build.select(
        columns, matches, joins, group=[build.column(name, "matches") for name in groups], having=having
    )


def _matches(rule: Rule, catalog: Catalog, dialect: Dialect) -> Node:
    table, body = catalog[rule.predicate], Body(rule, catalog, dialect)
    columns = head_row(rule, body, table)
    for term, name, domain in zip(rule.head[0].terms, table.columns, table.domains):
        if isinstance(term, Aggregate):
            value = body.value(term.argument)
            plain = values.unbox(value)
            if term.function == "count":
                argument = build.case((build.negate(build.is_null(plain.sql)), build.number(1)))
            elif term.function == COLLECT:
                argument = plain.sql
            else:
                # A column that is not a number takes the result only after it has been worked out.
                argument = (
                    values.convert(plain.sql, plain.type, domain.type, dialect) if domain.type.is_number else plain.sql
                )
            columns.append(build.aliased(argument, name))
            if domain.boxed:
                columns.append(build.aliased(values.identity(value), f"{name}__id"))
    return body.select(columns)


def _result(function: str, name: str, domain: Domain, serial: int, dialect: Dialect) -> Node:
    argument = build.column(name, "matches")
    if function == COLLECT:
        return dialect.sorted_list(argument)
    result = build.call(function, argument)
    result = (
        values.convert(result, INTEGER, domain.type, dialect)
        if function == "count"
        else build.cast(result, values.sql_type(domain.type))
    )
    if not domain.boxed:
        return result
    # With no value to work on, the result is an unknown value of its own.
    first = build.call("coalesce", build.call("min", build.column(f"{name}__id", "matches")), build.number(0))
    return values.box_or_unknown(
        result, build.operator(exp.BitwiseOr, first, build.number(values.EMPTY_AGGREGATE + (serial << 48))), domain
    )
