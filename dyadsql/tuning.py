"""Which optimisations a run may use, and the sizes from which each of them pays.

Nothing here changes an answer. A statement costs about a millisecond and a row about a ten-thousandth of that, so most
thresholds say from how many rows an optimisation saves more than the statements that it adds.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace
from math import inf


class Shortcut(enum.StrEnum):
    """The optimisations that are not rewrites of rules. `--disable-pass` takes these names too."""

    VIEWS = "views"  # leave a relation as a view, in place of a table
    DROP_DISTINCT = "drop-distinct"  # leave out DISTINCT where no row can repeat, or no reader minds
    KEY_PROOFS = "key-proofs"  # scan a source to show that some of its columns are a key
    PLAIN_NULLS = "plain-nulls"  # store empty cells as NULL where no rule can tell two of them apart
    SHARED_FILES = "shared-files"  # keep small files of the same form in one table
    FILTERS_AT_SOURCES = "filters-at-sources"  # fetch only the needed rows from a database or a lake
    RECURSIVE_CTE = "recursive-cte"  # hand a recursion to the engine as one query
    STREAMING = "streaming"  # send a large answer to its output without storing it
    CACHE = "cache"  # keep derived relations for later questions
    INCREMENTAL_UPDATE = "incremental-update"  # bring cached relations up to date after an insert or a delete


@dataclass(frozen=True)
class Tuning:
    """The defaults are those of the mode `auto`."""

    mode: str = "auto"
    disabled: frozenset[str] = frozenset()

    # The optimiser. Rows are those of the relation in question, with all that it is derived from.
    rewrite_from_rows: float = 2_000
    magic_sets_from_rows: float = 500
    loop_rewrites_from_rows: float = 5_000
    many_rules: float = 150  # from here on, on little data, trying each rewrite takes longer than it can save
    rules_as_data_from_rules: float = 150
    rules_as_data_from_relations: float = 64  # in one recursion of the chase over contexts
    rules_as_data_below_rows: float = 20_000
    small_demand: float = 0.002  # the share of a relation's input below which any way to pass demand pays
    largest_demand: float = 20  # as a multiple of that input
    unselective_demand: float = 0.5  # the share of a column's values from which to ask for them saves nothing
    product_from_partners: float = 4  # join partners for each row
    semi_join_from_partners: float = 3
    extreme_from_partners: float = 2
    as_of_from_partners: float = 30
    eager_aggregation_from_partners: float = 3
    sum_rollup_from_links: float = 10_000
    sum_rollup_below_parents: float = 2  # for each node, on average
    sum_rollup_from_share: float = 0.05  # of the nodes. If fewer are asked about, magic sets do better
    intersections_from_rows: float = 10_000

    # Key proofs and the planner.
    key_proofs_from_rows: float = 20_000  # below this, to drop repeats costs no more than to show that there are none
    small_side: float = 0.1  # the share of a join's largest input below which a source is worth a sort
    views_from_rows: float = 20_000  # below this, an exact count of each relation is worth more than a skipped copy
    defer_below_rows: float = 20_000  # a deferred turn saves statements, but reads whole tables

    # The executor.
    saturate_below_rows: float = 20_000  # below this, to read whole tables costs no more than to read deltas
    separate_anti_join_from_rows: float = 200_000
    separate_anti_join_below_share: float = 0.2  # of a table, that its last turn added
    skip_empty_from_round: float = 8
    fixed_join_order_from_rows: float = 10_000  # below this, no order of joins is slow
    rounds_before_indexed_cte: float = 5
    rounds_before_cte: float = 100
    small_round: float = 0.01  # of the rows that a recursion reads
    tree_proof_from_links: float = 50_000
    tree_proof_from_starts: float = 0.25  # for each link. The proof visits all links, and fewer starts may not
    stream_from_rows: int = 100_000
    stream_below_repeated_share: float = 0.25  # of the scanned rows, that the trial reads and the stream reads again
    update_from_rows: float = 2_000  # below this, to derive a relation again takes fewer statements

    def allows(self, name: str) -> bool:
        """Returns whether the pass or the shortcut with this name may be used."""
        return self.mode != "never" and name not in self.disabled

    def without(self, *names: str) -> Tuning:
        return replace(self, disabled=self.disabled | set(names))


_ALWAYS = Tuning(
    mode="always",
    rewrite_from_rows=0,
    magic_sets_from_rows=0,
    loop_rewrites_from_rows=0,
    many_rules=inf,
    rules_as_data_from_rules=20,  # with fewer, it would only hide what the other passes did
    small_demand=1e9,
    largest_demand=1e9,
    unselective_demand=1e9,
    product_from_partners=0,
    semi_join_from_partners=0,
    extreme_from_partners=0,
    as_of_from_partners=0,
    eager_aggregation_from_partners=0,
    sum_rollup_from_links=0,
    sum_rollup_below_parents=inf,
    sum_rollup_from_share=0,
    intersections_from_rows=0,
    key_proofs_from_rows=0,
    small_side=1,
    views_from_rows=0,
    separate_anti_join_from_rows=0,
    separate_anti_join_below_share=1,
    skip_empty_from_round=0,
    fixed_join_order_from_rows=0,
    rounds_before_indexed_cte=1,
    rounds_before_cte=2,
    small_round=1,
    tree_proof_from_links=0,
    tree_proof_from_starts=0,
    stream_from_rows=3,
    stream_below_repeated_share=1e9,
    update_from_rows=0,
)
_NEVER = Tuning(mode="never", defer_below_rows=0, separate_anti_join_from_rows=inf, skip_empty_from_round=inf)
MODES = {"auto": Tuning(), "always": _ALWAYS, "never": _NEVER}
