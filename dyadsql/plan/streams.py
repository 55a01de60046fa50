"""Leaves a large answer as a view, so that its rows go straight from the sources to whoever reads them once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from dyadsql.datalog import Datalog
from dyadsql.datalog.program import is_simple
from dyadsql.plan.steps import Derive, Plan

STREAM_FROM_ROWS = 100_000


def stream_answers(plan: Plan, program: Datalog, answers: Collection[str]) -> Plan:
    """Only an answer that has a row for each row of a large source, and in which no number can overflow.

    Any other is stored: a small answer is sorted, so its size must be known, and an overflow starts the run again.
    """
    least = {name: given.rows for name, given in program.inputs.items()}
    least |= {name: len(rows) for name, rows in program.tables.items()}
    computing: set[str] = set()  # the views that work out values
    unread, streamed = set(answers) - program.read, list(plan)
    for number, step in enumerate(plan):
        if not isinstance(step, Derive):
            continue
        name, read = step.relation, {atom.predicate for rule in step.rules for atom in rule.body}
        if not (all(map(is_simple, step.rules)) and computing.isdisjoint(read)):
            computing |= set() if step.stored else {name}
        elif _keeps_its_first_atom(step, name in program.schema.outer):
            least[name] = least.get(step.rules[0].body[0].predicate, 0)
            if name in unread and step.stored and least[name] >= STREAM_FROM_ROWS:
                streamed[number] = replace(step, stored=False, least_rows=least[name])
    return streamed


def _keeps_its_first_atom(step: Derive, is_left_join: bool) -> bool:
    """Whether it has a row for each row of the first atom of its rule."""
    rule, *others = step.rules
    if others or step.distinct or rule.conditions or len(rule.body) != 1 + is_left_join:
        return False
    return len(set(rule.body[0].variables)) == len(rule.body[0].terms)
