"""Builds the queries that fill relations."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.datalog.program import Row
from dyadsql.datalog.storage import ID
from dyadsql.rules import Rule
from dyadsql.rules.own import Own
from dyadsql.sql import build, nulls, values
from dyadsql.sql.aggregates import aggregate
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Table
from dyadsql.sql.rules import select_rule
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values.storage import HIDDEN, sql_type

_PACK_FROM_ROWS = 100


def empty(table: Table) -> Node:
    columns = list(map(build.aliased, map(values.placeholder, table.kinds), table.columns))
    return build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], where=[exp.false()])


def literal_rows(table: Table, rows: Sequence[Row]) -> Node:
    """Returns a VALUES query. Cells are text, cast by column, which is far quicker to print and to parse."""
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


def packed_rows(table: Table, rows: Sequence[Row]) -> Node:
    """Returns a query that splits many rows out of one text, far faster than VALUES, unless a cell has a separator."""
    text = ";".join(",".join([term.text for term in row]) for row in rows)
    is_clear = text.count(";") + text.count(",") == len(rows) * len(table.columns) - 1
    if len(rows) < _PACK_FROM_ROWS or not is_clear or any(term.hidden for row in rows for term in row):
        return literal_rows(table, rows)
    line = build.aliased(exp.Explode(this=fill("string_split(:a, ';')", build.string(text))), "line")
    columns = []
    for number, (name, kind) in enumerate(zip(table.columns, table.kinds), 1):
        cell = build.cast(fill(f"split_part(line, ',', {number})"), sql_type(kind))
        columns.append(build.aliased(values.stored(Value(kind, cell), kind), name))
    return build.select(columns, build.subquery(build.select([line]), "facts"))


def derive(rules: Sequence[Rule], catalog: Catalog, distinct: bool = True) -> Node:
    """Returns the query for all that some rules of one relation derive, without the columns to be invented."""
    if rules[0].aggregates:
        return aggregate(rules, catalog)
    if len(rules) == 1:
        return select_rule(rules[0], catalog, distinct=distinct)
    rows = build.union_all([select_rule(rule, catalog) for rule in rules])
    return build.everything(build.subquery(rows, "found"), distinct=True) if distinct else rows


def unseen(rows: Node, table: Table | None, key: Sequence[str], distinct: bool = True) -> Node:
    """Returns an anti-join that keeps the rows whose key is not yet in `table`."""
    joins = [build.join(table.source("known"), table.alike("found", "known", key), "ANTI")] if table else []
    return build.everything(build.subquery(rows, "found"), joins=joins, distinct=distinct)


def invent(keys: Node, table: Table, count: int, first_id: Node) -> Node:
    """Fills the last `count` columns of each row with new values, numbered from its `first_id` on."""
    numbered = build.select([exp.Star(), build.aliased(first_id, "first__id")], build.subquery(keys, "keys"))
    columns = [build.column(name) for name in table.columns[:-count]]
    depth = fill(f"least(:a + 1, {nulls.PLACES - 1})", nulls.depth(*table.values()[:-count]))
    for offset, (name, kind) in enumerate(zip(table.columns[-count:], table.kinds[-count:])):
        fresh = (
            fill(":a + :b", build.column("first__id"), build.number(offset)) if offset else build.column("first__id")
        )
        null = values.of_identity(fill(f"-(:a * {nulls.PLACES} + :b)", fresh, depth), kind)
        columns.append(build.aliased(values.stored(null if kind.invented else Value(ID, fresh), kind), name))
    return build.select(columns, build.subquery(numbered, "numbered"))


def with_chosen_null(keys: Node, table: Table) -> Node:
    number, kind = build.column(table.columns[0]), table.kinds[1]
    null = values.stored(values.of_identity(exp.Neg(this=number), kind), kind)
    return build.select([number, build.aliased(null, table.columns[1])], build.subquery(keys, "keys"))


def last_id(table: Table) -> Node:
    last = table.values()[-1]
    number = nulls.FUNCTIONS[Own.CONTEXT](last).plain if last.kind.invented else last.plain
    return build.select([build.call("max", number)], build.table(table.name))


def replace_groups(table: Table, changed: Table, groups: Sequence[str]) -> Node:
    kept = unseen(build.everything(build.table(table.name)), changed, groups, distinct=False)
    return build.union_all([kept, build.everything(build.table(changed.name))])
