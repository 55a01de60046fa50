"""Proves that the links of a recursion form trees. Its CTE then skips the search for repeats, most of its cost."""

from __future__ import annotations

from functools import cache
from itertools import permutations

from dyadsql.execution.relations import Relations
from dyadsql.optimiser.analyses.shapes import Columns
from dyadsql.plan import Fixpoint
from dyadsql.sql import tree_checks
from dyadsql.sql.catalog import Table

_ROUGH = 0.7  # how far below the truth an estimate may be


def may_pay(step: Fixpoint, relations: Relations) -> bool:
    least = max(1, relations.tuning.tree_proof_from_links)
    return step.traversal is not None and relations.rows(step.traversal.links) >= least


def paths_differ(step: Fixpoint, start: Table, rows: int, relations: Relations) -> bool:
    """Returns whether it is certain that the paths from the `rows` of a start table end, and give no row twice."""
    traversal = step.traversal
    assert traversal is not None
    engine, links, count = relations.engine, relations.catalog[traversal.links], relations.rows(traversal.links)

    def is_key(table: Table, columns: Columns, size: int) -> bool:
        return engine.fetch(tree_checks.count_keys(table, columns)) == [(size,)]

    @cache
    def has_one_parent(child: int) -> bool:
        if links.kinds[child].void or links.kinds[child].blank:
            return False
        if step.has_known_key(traversal.links, child):
            return True
        return engine.fetch(tree_checks.estimate(links, child))[0][0] >= _ROUGH * count and is_key(
            links, (child,), count
        )

    from_roots = not engine.fetch(tree_checks.entered(start, traversal.column, links, traversal.ends))
    if from_roots and has_one_parent(traversal.ends[1]) and is_key(start, (traversal.column,), rows):
        return True  # no node can be entered twice
    for child, parent in (
        permutations(traversal.ends)
        if traversal.key and rows >= relations.tuning.tree_proof_from_starts * count
        else ()
    ):
        if has_one_parent(child) and is_key(start, traversal.key, rows):
            with engine.joining_as_written(probing=True):
                return engine.fetch(tree_checks.count_rooted(links, child, parent)) == [(count,)]
    return False
