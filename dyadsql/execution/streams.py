"""Finds out whether an answer is large, at little more cost than a scan, and if so leaves it as a view."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.plan import Derive, Stream
from dyadsql.rules import Rule
from dyadsql.sql import build, statements

STREAM_FROM_ROWS = 100_000
_MOST_DONE_TWICE = 0.25  # of the rows that are scanned
_FEW = 0.06  # of them too. To find so few takes much of the scan, so they are kept


def try_streaming(step: Derive, rules: Sequence[Rule], relations: Relations) -> bool:
    """`rules` are those that can fire. Says whether the relation is made: as a view, or as a table if it is small."""
    stream, engine, name = step.stream, relations.engine, relations.catalog[step.relation].name
    if stream is None:
        return False
    rows = statements.derive(rules, relations.catalog, distinct=False)
    if stream.least_rows < STREAM_FROM_ROWS:
        if not _is_mostly_one_scan(stream, relations):
            return False
        limit = max(STREAM_FROM_ROWS, int(_FEW * _largest(stream, relations)))
        found = relations.run(engine.storing(name, build.everything(build.subquery(rows, "found"), limit=limit)), rules)
        if found < limit:
            kept = engine.store(name, build.everything(build.table(name), distinct=True)) if step.distinct else found
            relations.sizes[step.relation] = kept
            relations.trace.found(kept)
            return True
        if step.distinct and not _has_no_repeats(step, name, relations):
            return False
    engine.view(name, rows)
    relations.sizes[step.relation] = STREAM_FROM_ROWS
    return True


def _has_no_repeats(step: Derive, name: str, relations: Relations) -> bool:
    """The proof may take a sort, so the first rows, in the table `name`, are looked at before."""
    first = build.subquery(build.everything(build.table(name), limit=STREAM_FROM_ROWS), "first")
    differ = relations.engine.store(name, build.everything(first, distinct=True)) == STREAM_FROM_ROWS
    return differ and step.proves_distinct is not None and step.proves_distinct()


def _largest(stream: Stream, relations: Relations) -> int:
    return max((relations.sizes.get(name, 0) for name in stream.scanned), default=0)


def _is_mostly_one_scan(stream: Stream, relations: Relations) -> bool:
    """All else has to be read whole for the first rows, and then again."""
    sizes = {name: relations.sizes.get(name, 0) for name in (*stream.scanned, *stream.held)}
    largest = _largest(stream, relations)
    others = sum(map(sizes.__getitem__, (*stream.scanned, *stream.held))) - largest
    return UNCOUNTED not in sizes.values() and largest >= STREAM_FROM_ROWS and others <= _MOST_DONE_TWICE * largest
