"""The counts that tell whether a table's links form trees."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table


def estimates(table: Table, columns: Sequence[int]) -> Node:
    """About how many different values each column has."""
    cells = (build.column(table.columns[column]) for column in columns)
    return build.select([build.call("approx_count_distinct", cell) for cell in cells], table.source("links"))


def count_keys(table: Table, columns: Sequence[int]) -> Node:
    keys = build.select([build.column(table.columns[c]) for c in columns], table.source("found"), distinct=True)
    return build.select([build.count_rows()], build.subquery(keys, "keys"))


def count_rooted(links: Table, child: int, parent: int) -> Node:
    """Of the links that lie under a root. No child may have two parents, or else this may never end."""
    rooted = Table(f"{links.name}__rooted", (links.columns[child],), (links.kinds[child],))
    cell = build.column(links.columns[child], "link")
    is_under = values.same(links.values("link")[parent], links.values("above")[child])
    top = build.select([cell], links.source("link"), [build.join(links.source("above"), is_under, "ANTI")])
    lower = build.select([cell], rooted.source("above"), [build.join(links.source("link"), is_under)])
    cte = exp.CTE(this=build.union_all([top, lower]), alias=build.table_alias(rooted.name, rooted.columns))
    return build.recursive(cte, build.select([build.count_rows()], build.table(rooted.name)))
