"""The queries that merge nulls. A *renaming* is a table that takes each `old` null to a `new` value."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.values import Value


def renaming(equated: Sequence[Table]) -> Node:
    """Each null goes to the best value that it equals, if that is better: a constant, or else an older null."""
    pairs = []
    for table in equated:
        old, new = (Value(build.column(name), domain) for name, domain in zip(table.columns, table.domains))
        zero = build.number(0)
        rank = build.case(
            (build.equal(values.identity(new), zero), build.number(values.HIDDEN)), default=values.identity(new)
        )
        better = [build.compare(exp.LT, values.identity(old), zero), build.compare(exp.LT, values.identity(old), rank)]
        columns = [build.aliased(old.sql, "old"), build.aliased(new.sql, "new"), build.aliased(rank, "rank")]
        pairs.append(build.select(columns, build.table(table.name), where=better))
    best = build.aliased(build.call("max_by", build.column("new"), build.column("rank")), "new")
    return build.select(
        [build.column("old"), best], build.subquery(build.union_all(pairs), "pairs"), group=[build.column("old")]
    )


def _renamed(column: Node, renames: str, alias: str) -> tuple[Node, Node]:
    join = build.join(build.table(renames, alias), [build.equal(column, build.column("old", alias))], side="LEFT")
    return build.call("coalesce", build.column("new", alias), column), join


def has_chains(renames: str) -> Node:
    onward = build.join(
        build.table(renames, "next"), [build.equal(build.column("new", "first"), build.column("old", "next"))], "SEMI"
    )
    return build.select([exp.true()], build.table(renames, "first"), [onward], limit=1)


def halve_chains(renames: str) -> Node:
    new, join = _renamed(build.column("new", "first"), renames, "next")
    return build.select(
        [build.column("old", "first"), build.aliased(new, "new")], build.table(renames, "first"), [join]
    )


def rename(table: Table, columns: Sequence[int], renames: str) -> Node:
    selected, joins = table.select("rows"), []
    for index in columns:
        new, join = _renamed(selected[index], renames, f"renaming{index}")
        selected[index] = build.aliased(new, table.columns[index])
        joins.append(join)
    return build.select(selected, build.table(table.name, "rows"), joins, distinct=True)
