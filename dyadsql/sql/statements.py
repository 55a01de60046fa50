"""The queries that fill relations."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.datalog.program import Row
from dyadsql.datalog.storage import ID
from dyadsql.rules import Rule
from dyadsql.sql import build, values
from dyadsql.sql.aggregates import aggregate
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Table
from dyadsql.sql.rules import select_rule
from dyadsql.sql.values import Value
from dyadsql.values.storage import HIDDEN, sql_type


def empty(table: Table) -> Node:
    columns = list(map(build.aliased, map(values.placeholder, table.kinds), table.columns))
    return build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], where=[exp.false()])


def literal_rows(table: Table, rows: Sequence[Row]) -> Node:
    """Cells are written as text and typed by column, which is far quicker to print and to parse."""
    if not table.columns:
        return build.select([build.aliased(exp.true(), NO_COLUMNS)])
    hiding = [index for index in range(len(table.columns)) if any(row[index].hidden for row in rows)]
    tuples = []
    for row in rows:
        cells = [exp.Null() if term.hidden else build.string(term.text) for term in row]
        ids = (build.number(HIDDEN + row[index].hidden if row[index].hidden else 0) for index in hiding)
        tuples.append(exp.Tuple(expressions=[*cells, *ids]))
    columns = []
    for index, (name, kind) in enumerate(zip(table.columns, table.kinds)):
        identity = build.column(f"{name}__id") if index in hiding else None
        value = Value(kind, build.cast(build.column(name), sql_type(kind)), identity)
        columns.append(build.aliased(values.stored(value, kind), name))
    names = [*table.columns, *(f"{table.columns[index]}__id" for index in hiding)]
    return build.select(columns, exp.Values(expressions=tuples, alias=build.table_alias("facts", names)))


def derive(rules: Sequence[Rule], catalog: Catalog, distinct: bool = True) -> Node:
    """All that some rules of one relation give, less any columns to be invented."""
    if rules[0].aggregates:
        return aggregate(rules, catalog)
    if len(rules) == 1:
        return select_rule(rules[0], catalog, distinct=distinct)
    rows = build.union_all([select_rule(rule, catalog) for rule in rules])
    return build.everything(build.subquery(rows, "found"), distinct=True) if distinct else rows


def unseen(rows: Node, table: Table | None, key: Sequence[str], distinct: bool = True) -> Node:
    """The rows whose key is not yet in `table`."""
    joins = [build.join(table.source("known"), table.alike("found", "known", key), "ANTI")] if table else []
    return build.everything(build.subquery(rows, "found"), joins=joins, distinct=distinct)


def invent(keys: Node, table: Table, count: int, first_id: int, after_own_rows: bool = False) -> Node:
    """Fills the last `count` columns with values never used before, from `first_id` on."""
    number = build.row_number()
    if after_own_rows:
        number = build.operator(
            exp.Add, number, build.subquery(build.select([build.count_rows()], build.table(table.name)))
        )
    numbered = build.select([exp.Star(), build.aliased(number, "row__number")], build.subquery(keys, "keys"))
    columns = [build.column(name) for name in table.columns[:-count]]
    for offset, (name, kind) in enumerate(zip(table.columns[-count:], table.kinds[-count:])):
        spread = build.operator(exp.Mul, build.column("row__number"), build.number(count))
        fresh = build.operator(exp.Add, spread, build.number(first_id + offset))
        value = values.of_identity(exp.Neg(this=fresh), kind) if kind.invented else Value(ID, fresh)
        columns.append(build.aliased(values.stored(value, kind), name))
    return build.select(columns, build.subquery(numbered, "numbered"))


def last_id(table: Table) -> Node:
    last = table.values()[-1]
    number = exp.Neg(this=last.identity) if last.kind.invented else last.plain
    return build.select([build.call("max", number)], build.table(table.name))


def replace_groups(table: Table, changed: Table, groups: Sequence[str]) -> Node:
    kept = unseen(build.everything(build.table(table.name)), changed, groups, distinct=False)
    return build.union_all([kept, build.everything(build.table(changed.name))])
