"""Finds out whether an answer is large, at little more cost than a scan, and if so leaves it as a view."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.execution.relations import Relations, Size
from dyadsql.plan import Derive, Stream
from dyadsql.rules import Rule
from dyadsql.sql import build, statements

_FEW = 0.06  # of the scanned rows. To find so few takes much of the scan, so they are kept


def try_streaming(step: Derive, rules: Sequence[Rule], relations: Relations) -> bool:
    """Returns whether it has made an answer, as a view or else as a small table, from the rules that can fire."""
    stream, engine, name = step.stream, relations.engine, relations.catalog[step.relation].name
    if stream is None:
        return False
    rows = statements.derive(rules, relations.catalog, distinct=False)
    if stream.least_rows < relations.tuning.stream_from_rows:
        if not _is_mostly_one_scan(stream, relations):
            return False
        limit = max(relations.tuning.stream_from_rows, int(_FEW * _largest(stream, relations)))
        found = relations.run(engine.storing(name, build.everything(build.subquery(rows, "found"), limit=limit)), rules)
        if found < limit:
            kept = engine.store(name, build.everything(build.table(name), distinct=True)) if step.distinct else found
            relations.record(step.relation, kept)
            relations.trace.found(kept)
            return True
        if step.distinct and not _has_no_repeats(step, name, relations):
            return False
    engine.view(name, rows)
    relations.record(step.relation, Size(relations.tuning.stream_from_rows, is_counted=False))
    return True


def _has_no_repeats(step: Derive, name: str, relations: Relations) -> bool:
    """Returns whether an answer is proved to have no repeats. Its first rows, in the table `name`, are tried first."""
    first = build.subquery(build.everything(build.table(name), limit=relations.tuning.stream_from_rows), "first")
    differ = relations.engine.store(name, build.everything(first, distinct=True)) == relations.tuning.stream_from_rows
    return differ and step.proves_distinct is not None and step.proves_distinct()


def _largest(stream: Stream, relations: Relations) -> int:
    return max((relations.rows(name) for name in stream.scanned), default=0)


def _is_mostly_one_scan(stream: Stream, relations: Relations) -> bool:
    """Returns whether one large scan is most of the work. All else is read for the first rows, and then again."""
    sizes = {name: relations.rows(name) for name in (*stream.scanned, *stream.blocking)}
    largest = _largest(stream, relations)
    others = sum(map(sizes.__getitem__, (*stream.scanned, *stream.blocking))) - largest
    are_counted = all(relations.size(name).is_counted for name in sizes)
    return (
        are_counted
        and largest >= relations.tuning.stream_from_rows
        and others <= relations.tuning.stream_below_repeated_share * largest
    )
