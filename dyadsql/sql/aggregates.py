"""Builds the query for a relation whose rules aggregate."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.datalog.storage import ID
from dyadsql.rules import Aggregate, Rule
from dyadsql.rules.own import Own
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.sql.expressions import taken_as
from dyadsql.sql.reductions import order_of, reduce, windowed
from dyadsql.sql.rules import Body, head_row
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import union_of


def group_columns(rule: Rule, table: Table) -> list[str]:
    return [name for name, term in zip(table.columns, rule.head[0].terms) if not isinstance(term, Aggregate)]


def aggregate(rules: Sequence[Rule], catalog: Catalog, only: Node | None = None) -> Node:
    """Returns the GROUP BY query over the pooled matches, limited to the groups of the query `only` if given."""
    if rules[0].is_window:
        return _windows(rules[0], catalog)
    table = catalog[rules[0].predicate]
    groups = group_columns(rules[0], table)
    pools = {
        name: _Pool([term for term in terms if isinstance(term, Aggregate)], name, kind)
        for name, kind, *terms in zip(table.columns, table.kinds, *(rule.head[0].terms for rule in rules))
        if name not in groups
    }
    selects = []
    for number, rule in enumerate(rules):
        body = Body(rule, catalog)
        selects.append(
            body.select([*head_row(rule, body, table), *(a for p in pools.values() for a in p.arguments(number, body))])
        )
    joins = []
    if only is not None and groups:
        joins.append(build.join(build.subquery(only, "changed"), table.alike("matches", "changed", groups), "SEMI"))
    columns = [pools[name].result() if name in pools else build.column(name, "matches") for name in table.columns]
    having = (
        None if groups or rules[0].counts_everything else build.compare(exp.GT, build.count_rows(), build.number(0))
    )
    matches = build.subquery(build.union_all(selects), "matches")
    return build.select(
        columns, matches, joins, group=[build.column(name, "matches") for name in groups], having=having
    )


def _windows(rule: Rule, catalog: Catalog) -> Node:
    table, body = catalog[rule.predicate], Body(rule, catalog)
    if (window := rule.aggregates[0].window) and window.limit is not None:
        body.keep_first(window.limit, order_of(rule.aggregates[0], _operands(rule.aggregates[0], body)))
    columns = []
    for term, name, kind in zip(rule.head[0].terms, table.columns, table.kinds):
        value = windowed(term, _operands(term, body)) if isinstance(term, Aggregate) else body.value(term)
        columns.append(build.aliased(values.stored(value, kind), name))
    return body.select(columns)


def _operands(aggregate: Aggregate, body: Body) -> list[Value]:
    kinds = aggregate.typing.arguments if aggregate.typing else (ID,)
    return list(map(taken_as, map(body.value, aggregate.operands), kinds))


class _Pool:
    """The aggregates that the rules of a relation have in one column."""

    def __init__(self, aggregates: Sequence[Aggregate], name: str, column: Kind) -> None:
        self._aggregates, self._name, self._column = aggregates, name, column
        typings = [aggregate.typing for aggregate in aggregates if aggregate.typing]
        self._taken = list(map(union_of, zip(*(typing.arguments for typing in typings)))) or [ID]
        self._given = union_of(typing.result for typing in typings)
        self._only_counts = aggregates[0].function == "count" and not aggregates[0].distinct
        self._names = [name, *(f"{name}__{number}" for number in range(1, len(self._taken)))]

    def arguments(self, number: int, body: Body) -> list[Node]:
        aggregate = self._aggregates[number]
        if self._only_counts:
            value, one = body.value(aggregate.argument), build.number(1)
            return [
                build.aliased(
                    build.case((build.is_filled(value.plain), one)) if value.kind.may_be_unknown else one, self._name
                )
            ]
        return list(map(build.aliased, map(Value.to, _operands(aggregate, body), self._taken), self._names))

    def result(self) -> Node:
        arguments = [Value(kind, build.column(name, "matches")) for kind, name in zip(self._taken, self._names)]
        if self._aggregates[0].function == Own.COLLECT:
            return build.aliased(build.call("list_sort", build.call("list", arguments[0].plain)), self._name)
        return build.aliased(
            values.stored(reduce(self._aggregates[0], arguments, self._given), self._column), self._name
        )
