"""The order of the passes."""

from __future__ import annotations

from dyadsql.datalog.folding import fold
from dyadsql.datalog.inlining import inline, prune
from dyadsql.datalog.joins import shorten_bodies
from dyadsql.datalog.loops import encode_text, hoist_invariants
from dyadsql.datalog.magic import narrow
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.recursion import break_cycles, linearise_closures, merge_equal_relations

# Statements cost about a millisecond each, and rows a ten-thousandth of that. These say which cost to fear.
NARROW_FROM_ROWS = 500
FOLD_FROM_RULES = 150
FOLD_BELOW_ROWS = 20_000
TUNE_LOOPS_FROM_ROWS = 5_000


def optimise(program: Datalog, readable: bool = False) -> Datalog:
    """A `readable` program keeps a relation for each predicate, however many there are."""
    for step in (merge_equal_relations, inline, break_cycles, linearise_closures, inline):
        program = step(prune(program))
    if program.size >= NARROW_FROM_ROWS:
        program = inline(prune(narrow(prune(program))))
    program = shorten_bodies(prune(program))
    if not readable and len(program.rules) >= FOLD_FROM_RULES and program.size < FOLD_BELOW_ROWS:
        return fold(program)
    if not readable and program.size >= TUNE_LOOPS_FROM_ROWS:
        return prune(encode_text(hoist_invariants(program)))
    return program
