"""Shows that a recursion walks through trees, which spares it the search for repeats: most of its time and memory."""

from __future__ import annotations

from functools import cache
from itertools import permutations

from dyadsql.datalog.separable import Columns
from dyadsql.datalog.walks import Walk
from dyadsql.execution.relations import Relations
from dyadsql.sql import trees
from dyadsql.sql.catalog import Table

_PROVE_FROM_LINKS = 50_000
_MANY_STARTS = 0.25  # for each link. The proof visits all links, where fewer walks may visit only some
_ROUGH = 0.7  # how far below the truth an estimate may be


def may_pay(walk: Walk, relations: Relations) -> bool:
    return relations.sizes.get(walk.links, 0) >= max(1, _PROVE_FROM_LINKS)


def paths_differ(walk: Walk, start: Table, rows: int, relations: Relations) -> bool:
    """Whether it is certain that the walks from some `rows` end, and give no row twice."""
    engine, links, count = relations.engine, relations.catalog[walk.links], relations.sizes[walk.links]

    def is_key(table: Table, columns: Columns, size: int) -> bool:
        return engine.fetch(trees.count_keys(table, columns)) == [(size,)]

    @cache
    def has_one_parent(child: int) -> bool:
        if links.kinds[child].void or links.kinds[child].blank:
            return False
        if walk.is_known_key(child):
            return True
        return engine.fetch(trees.estimate(links, child))[0][0] >= _ROUGH * count and is_key(links, (child,), count)

    from_roots = not engine.fetch(trees.entered(start, walk.column, links, walk.ends))
    if from_roots and has_one_parent(walk.ends[1]) and is_key(start, (walk.column,), rows):
        return True  # no node can be entered twice
    for child, parent in permutations(walk.ends) if walk.key and rows >= _MANY_STARTS * count else ():
        if has_one_parent(child) and is_key(start, walk.key, rows):
            with engine.joining_as_written(probing=True):
                return engine.fetch(trees.count_rooted(links, child, parent)) == [(count,)]
    return False
