"""The order of the passes, and the precondition under which each may rewrite a relation."""

from __future__ import annotations

from dyadsql.datalog import Datalog
from dyadsql.optimiser import driver
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.driver import Change, each_recursion, each_rule, whole_program
from dyadsql.optimiser.passes import (
    anti_joins,
    canonicalise,
    closures,
    connected_components,
    dictionary_encoding,
    drop_distinct,
    eager_aggregation,
    eliminate_recursion,
    equality_hubs,
    fuse_aggregates,
    inequality_joins,
    inline,
    intersections,
    join_order,
    left_joins,
    loop_invariants,
    magic_sets,
    push_selections,
    roll_up,
    rules_as_data,
    semi_joins,
    shortest_paths,
    windows,
)
from dyadsql.tuning import Tuning

_large = Analyses.is_worth_rewriting


def _final(program: Analyses, relation: str) -> bool:
    """Returns whether the rows of a relation are final once derived, so that a pass may negate or aggregate them."""
    return relation not in program.provisional


_INLINE = whole_program(inline.inline_aliases)
_PIPELINE = (
    # Equivalent wordings become one.
    whole_program(eliminate_recursion.merge_equal_relations),
    _INLINE,
    each_rule(canonicalise.canonicalise_expressions),
    whole_program(canonicalise.drop_constant_columns),
    whole_program(equality_hubs.equate_through_hubs),
    whole_program(eliminate_recursion.break_cycles),
    whole_program(inline.inline_equal_joins),
    whole_program(inline.inline_products),
    whole_program(canonicalise.name_computed_join_keys),
    # Recursions are rewritten by their shape.
    each_recursion(closures.lift_inequality, _large, _final),
    each_recursion(closures.orient_symmetric_recursion, _large),
    each_recursion(connected_components.label_components, _large, _final),
    each_recursion(closures.linearise),
    _INLINE,
    each_rule(fuse_aggregates.fuse_with_matches),
    each_recursion(push_selections.push_bounds_and_constants),
    each_recursion(closures.orient_symmetric_recursion, _large),
    each_recursion(shortest_paths.merge_sources, _large),
    each_rule(closures.step_along_links, _large),
    each_rule(roll_up.reach_from_a_set, _large, _final),
    each_recursion(push_selections.push_filter_on_one_end, _large, _final),
    each_recursion(shortest_paths.search_from_the_asked_end, _large),
    each_recursion(magic_sets.separate_computed_bases, _large),
    each_rule(roll_up.aggregate_along_links, _large, _final),
    # Joins and aggregates are made smaller.
    whole_program(inline.inline_products),
    each_rule(inequality_joins.compare_with_extremes, _large, _final),
    each_rule(anti_joins.rewrite_negation, _large, _final),
    *[each_rule(eager_aggregation.aggregate_below_join, _large)] * 3,  # once for each join of a chain
    whole_program(magic_sets.restrict_to_demand),
    _INLINE,
    # The physical form is chosen.
    each_rule(semi_joins.reduce_tested_atoms, _large),
    each_rule(join_order.split_long_body),
    each_rule(inequality_joins.join_as_of, _large),
    each_rule(windows.sort_less),
    each_rule(drop_distinct.count_without_distinct, _large),
    whole_program(fuse_aggregates.share_groupings),
    whole_program(intersections.factor_intersections),
    each_rule(join_order.order_cyclic_join, _large),
    each_rule(loop_invariants.hoist_invariants, Analyses.is_in_a_large_loop),
    whole_program(dictionary_encoding.encode_text),
    whole_program(rules_as_data.merge_alike_rules),
    whole_program(left_joins.fuse_left_joins),
    whole_program(join_order.probe_unions_last),
    each_rule(drop_distinct.note_source_keys),
)
PASS_NAMES = tuple(dict.fromkeys(rewrite.name for rewrite in _PIPELINE))


def optimise(program: Datalog, tuning: Tuning) -> tuple[Datalog, list[Change]]:
    """Returns a program with the same outputs, and what each pass changed on the way to it."""
    return driver.run(_PIPELINE, program, tuning)
