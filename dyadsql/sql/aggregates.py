"""The query for a relation whose rules aggregate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from sqlglot import exp

from dyadsql.datalog.storage import ID
from dyadsql.rules import Aggregate, Rule
from dyadsql.sql import arithmetic, build, ordering, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.sql.expressions import taken_as
from dyadsql.sql.rules import Body, head_row
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import FLOAT, union_of


def group_columns(rule: Rule, table: Table) -> list[str]:
    return [name for name, term in zip(table.columns, rule.head[0].terms) if not isinstance(term, Aggregate)]


def aggregate(rules: Sequence[Rule], catalog: Catalog, only: Node | None = None) -> Node:
    """One row for each group of the pooled matches, or for each group that the query `only` gives."""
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
        selects.append(body.select([*head_row(rule, body, table), *(p.argument(number, body) for p in pools.values())]))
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


class _Pool:
    """The aggregates that the rules of a relation have in one column."""

    def __init__(self, aggregates: Sequence[Aggregate], name: str, column: Kind) -> None:
        self._aggregates, self._function, self._name, self._column = aggregates, aggregates[0].function, name, column
        typings = [aggregate.typing for aggregate in aggregates if aggregate.typing]
        self._taken = union_of(typing.arguments[0] for typing in typings)
        self._given = union_of(typing.result for typing in typings)

    def argument(self, number: int, body: Body) -> Node:
        aggregate = self._aggregates[number]
        value = body.value(aggregate.argument)
        if aggregate.typing is None:
            return build.aliased(value.to(ID), self._name)
        if self._function == "count":
            one = build.number(1)
            counted = build.case((build.is_filled(value.plain), one)) if value.kind.may_be_unknown else one
            return build.aliased(counted, self._name)
        return build.aliased(taken_as(value, aggregate.typing.arguments[0].literal).to(self._taken), self._name)

    def result(self) -> Node:
        return build.aliased(values.stored(self._value(build.column(self._name, "matches")), self._column), self._name)

    def _value(self, argument: Node) -> Value:
        if self._function == "count":
            return Value(self._given, build.call("count", argument))
        if self._function == "sum":
            return Value(self._given, arithmetic.total(argument, self._taken, self._given))
        if self._function == "avg":
            return Value(FLOAT, arithmetic.mean(argument, self._taken))
        if self._function in ("min", "max"):
            chosen = ordering.extreme(partial(build.call, self._function), [argument], self._taken)
            return Value(self._taken.literal, chosen)
        return Value(self._column, build.call("list_sort", build.call("list", argument)))
