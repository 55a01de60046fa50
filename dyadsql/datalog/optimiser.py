"""The order of the passes."""

from __future__ import annotations

from dyadsql.datalog.closures import linearise_closures, shortcut_closures, turn_paths
from dyadsql.datalog.demand import narrow
from dyadsql.datalog.equivalences import equate_through_hubs, label_equivalences, untwist
from dyadsql.datalog.folding import fold
from dyadsql.datalog.inlining import inline, prune
from dyadsql.datalog.joins import shorten_bodies
from dyadsql.datalog.loops import encode_text, hoist_invariants
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.recursion import break_cycles, merge_equal_relations
from dyadsql.datalog.streaming import stream_aggregates

# Statements cost about a millisecond each, and rows a ten-thousandth of that. These say which cost to fear.
NARROW_FROM_ROWS = 500
RESHAPE_FROM_ROWS = 2_000
FOLD_FROM_RULES = 150
FOLD_BELOW_ROWS = 20_000
TUNE_LOOPS_FROM_ROWS = 5_000


def optimise(program: Datalog, readable: bool = False) -> Datalog:
    """A `readable` program keeps a relation for each predicate, however many there are."""
    program = inline(prune(merge_equal_relations(prune(program))))
    if program.equated and program.size >= RESHAPE_FROM_ROWS:
        program = equate_through_hubs(program)
    program = break_cycles(prune(program))
    many_rules = not readable and len(program.rules) >= FOLD_FROM_RULES and program.size < FOLD_BELOW_ROWS
    reshape = program.size >= RESHAPE_FROM_ROWS and not many_rules
    if reshape:
        program = label_equivalences(prune(program))
    program = stream_aggregates(prune(inline(prune(linearise_closures(prune(program))))))
    if reshape:
        program = turn_paths(prune(shortcut_closures(untwist(prune(program)))))
    if program.size >= NARROW_FROM_ROWS and (narrowed := narrow(program := prune(program), reshape)) is not program:
        program = inline(prune(narrowed))
    program = shorten_bodies(prune(program))
    if many_rules and len(program.rules) >= FOLD_FROM_RULES:
        return fold(program)
    if not readable and program.size >= TUNE_LOOPS_FROM_ROWS:
        return prune(encode_text(hoist_invariants(program)))
    return program
