"""The order of the passes."""

from __future__ import annotations

from collections.abc import Callable

from dyadsql.datalog.closures import linearise_closures, shortcut_closures, turn_paths
from dyadsql.datalog.computed import join_on_computed
from dyadsql.datalog.counts import count_plainly
from dyadsql.datalog.demand import narrow
from dyadsql.datalog.diagonals import lift_inequalities
from dyadsql.datalog.equivalences import equate_through_hubs, label_equivalences, untwist
from dyadsql.datalog.extremes import compare_with_extremes, join_the_nearest
from dyadsql.datalog.folding import fold, most_turns
from dyadsql.datalog.inlining import inline, prune
from dyadsql.datalog.intersections import factor_intersections
from dyadsql.datalog.joins import lead_with_the_largest, shorten_bodies
from dyadsql.datalog.loops import encode_text, hoist_invariants
from dyadsql.datalog.negations import state_negations
from dyadsql.datalog.products import unfold_products
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.reach import reach_from_sets
from dyadsql.datalog.recursion import break_cycles, merge_equal_relations, set_bases_apart
from dyadsql.datalog.rollups import roll_up
from dyadsql.datalog.selections import filter_closures, push_selections
from dyadsql.datalog.sharing import share_groupings
from dyadsql.datalog.starts import merge_starts
from dyadsql.datalog.streaming import stream_aggregates
from dyadsql.datalog.subtotals import aggregate_early
from dyadsql.datalog.windows import shorten_windows

# Statements cost about a millisecond each, and rows a ten-thousandth of that. These say which cost to fear.
NARROW_FROM_ROWS = 500
RESHAPE_FROM_ROWS = 2_000
FOLD_FROM_RULES = 150
FOLD_FROM_TURNS = 64  # a smaller loop loses more by the shared tables than it saves
FOLD_BELOW_ROWS = 20_000
TUNE_LOOPS_FROM_ROWS = 5_000

_FOR_EQUIVALENCES = (unfold_products, join_on_computed, lift_inequalities, untwist, label_equivalences)
_FOR_CLOSURES = (
    untwist,
    merge_starts,
    shortcut_closures,
    reach_from_sets,
    filter_closures,
    turn_paths,
    set_bases_apart,
)
_FOR_JOINS = (unfold_products, compare_with_extremes, state_negations, aggregate_early)


def optimise(program: Datalog, readable: bool = False) -> Datalog:
    """A `readable` program keeps a relation for each predicate, however many there are."""
    program = _after(prune(program), merge_equal_relations, inline)
    if program.equated and program.size >= RESHAPE_FROM_ROWS:
        program = _after(program, equate_through_hubs)
    program = _after(program, break_cycles)
    may_fold = not readable and program.size < FOLD_BELOW_ROWS
    many_rules = may_fold and len(program.rules) >= FOLD_FROM_RULES
    reshape = program.size >= RESHAPE_FROM_ROWS and not many_rules
    if reshape:
        program = _after(program, *_FOR_EQUIVALENCES)
    program = _after(program, linearise_closures, inline, stream_aggregates, shorten_windows, push_selections)
    if reshape:
        program = _after(program, *_FOR_CLOSURES, *([] if readable else [roll_up]), *_FOR_JOINS)
    if program.size >= NARROW_FROM_ROWS and (narrowed := narrow(program, reshape)) is not program:
        program = _after(prune(narrowed), inline)
    program = _after(program, shorten_bodies)
    if reshape:
        program = _after(program, join_the_nearest, count_plainly)
    if reshape and not readable:
        program = _after(program, share_groupings, factor_intersections, lead_with_the_largest)
    if (many_rules and len(program.rules) >= FOLD_FROM_RULES) or (may_fold and most_turns(program) >= FOLD_FROM_TURNS):
        return fold(program)
    if not readable and program.size >= TUNE_LOOPS_FROM_ROWS:
        return _after(program, hoist_invariants, encode_text)
    return program


def _after(program: Datalog, *passes: Callable[[Datalog], Datalog]) -> Datalog:
    """Each pass gets a pruned program."""
    for change in passes:
        changed = change(program)
        program = changed if changed.rules == program.rules else prune(changed)
    return program
