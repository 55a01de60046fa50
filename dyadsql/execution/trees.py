"""Shows that a recursion walks through trees, which spares it the search for repeats: most of its time and memory."""

from __future__ import annotations

from dyadsql.datalog.walks import Walk
from dyadsql.execution.relations import Relations
from dyadsql.sql import trees
from dyadsql.sql.catalog import Table

_PROVE_FROM_LINKS = 50_000
_MANY_STARTS = 0.25  # for each link. The proof visits all links, where fewer walks may visit only some
_ROUGH = 0.5  # how far below the truth an estimate may be


def may_pay(walk: Walk, relations: Relations) -> bool:
    return bool(walk.key) and relations.sizes.get(walk.links, 0) >= max(1, _PROVE_FROM_LINKS)


def paths_differ(walk: Walk, start: Table, rows: int, relations: Relations) -> bool:
    """Whether it is certain that the walks from some `rows` end, and give no row twice."""
    engine, links, count = relations.engine, relations.catalog[walk.links], relations.sizes[walk.links]
    if rows < _MANY_STARTS * count:
        return False
    (_, parent), (children, child) = sorted(zip(engine.fetch(trees.estimates(links, walk.ends))[0], walk.ends))
    if children < _ROUGH * count or links.kinds[child].void or links.kinds[child].blank:
        return False
    for table, key, size in ((links, (child,), count), (start, walk.key, rows)):
        if engine.fetch(trees.count_keys(table, key)) != [(size,)]:
            return False
    with engine.joining_as_written(probing=True):
        return engine.fetch(trees.count_rooted(links, child, parent)) == [(count,)]
