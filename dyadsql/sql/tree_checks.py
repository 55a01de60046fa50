"""Builds the queries that tell whether a table's links form trees."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table


def estimate(table: Table, column: int) -> Node:
    """Returns the query for the approximate number of distinct values in a column."""
    return build.select(
        [build.call("approx_count_distinct", build.column(table.columns[column]))], table.source("links")
    )


def count_keys(table: Table, columns: Sequence[int]) -> Node:
    keys = build.select([build.column(table.columns[c]) for c in columns], table.source("found"), distinct=True)
    return build.select([build.count_rows()], build.subquery(keys, "keys"))


def entered(start: Table, column: int, links: Table, ends: tuple[int, int]) -> Node:
    """Returns a query that has a row if some link leads to a node from which a traversal starts."""
    origin, target = (links.values("link")[end] for end in ends)
    leads_there = build.join(start.source("start"), values.same(target, start.values("start")[column]), "SEMI")
    can_be_followed = [] if origin.kind.void else [values.can_join(origin)]
    return build.select([exp.true()], links.source("link"), [leads_there], can_be_followed, limit=1)


def count_rooted(links: Table, child: int, parent: int) -> Node:
    """Returns the query that counts the links under a root. It may never end if a child has two parents."""
    rooted = Table(f"{links.name}__rooted", (links.columns[child],), (links.kinds[child],))
    cell = build.column(links.columns[child], "link")
    is_under = values.same(links.values("link")[parent], links.values("above")[child])
    top = build.select([cell], links.source("link"), [build.join(links.source("above"), is_under, "ANTI")])
    lower = build.select([cell], rooted.source("above"), [build.join(links.source("link"), is_under)])
    cte = exp.CTE(this=build.union_all([top, lower]), alias=build.table_alias(rooted.name, rooted.columns))
    return build.recursive(cte, build.select([build.count_rows()], build.table(rooted.name)))
