"""Leaves a large answer as a view, so that its rows go straight from the sources to whoever reads them once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.bodies import needs_early_distinct
from dyadsql.datalog.program import is_plain
from dyadsql.plan.steps import Derive, Plan, Storage, Stream
from dyadsql.rules import Call, Rule
from dyadsql.rules.own import Own
from dyadsql.rules.terms import RANKS, parts_of
from dyadsql.values.numbers import EXACT_DIGITS
from dyadsql.values.storage import precision_of


def stream_answers(plan: Plan, program: Datalog, answers: Collection[str]) -> Plan:
    """Marks the answers that can be streamed if they turn out large: a small one is sorted, so it must be stored.

    No number may overflow on the way, since that starts the run again.
    """
    least = {name: given.rows for name, given in program.inputs.items()}
    least |= {name: len(rows) for name, rows in program.tables.items()}
    views: dict[str, Stream] = {}
    risky: set[str] = set()  # the views in which a number may overflow
    unread, streamed = set(answers) - program.read, list(plan)
    for number, step in enumerate(plan):
        if not isinstance(step, Derive):
            continue
        name, read = step.relation, [atom.predicate for rule in step.rules for atom in rule.reads]
        if any(map(_may_overflow, step.rules)) or not risky.isdisjoint(read):
            risky |= set() if step.storage == Storage.TABLE else {name}
            continue
        if _keeps_its_first_atom(step):
            least[name] = least.get(read[0], 0)
        stream = _stream(step, views, program.schema)
        if step.storage != Storage.TABLE:
            views[name] = _blocking(stream) if step.distinct or step.rules[0].is_window else stream
        elif name in unread and all(map(is_plain, step.rules)) and name not in program.schema.ordered:
            streamed[number] = replace(step, stream=stream._replace(least_rows=least.get(name, 0)))
    return streamed


def _stream(step: Derive, views: Mapping[str, Stream], schema: Schema) -> Stream:
    """Returns what a step reads. The rules of a union run one after another, so a scan in each is still one scan."""
    scanned, blocking = Counter[str](), Counter[str]()
    for rule in step.rules:
        own = Counter[str]()
        for atom in rule.reads:
            part = views.get(atom.predicate, Stream((atom.predicate,), ()))
            part = _blocking(part) if atom in rule.negated or needs_early_distinct(atom, rule, schema) else part
            own.update(part.scanned)
            blocking.update(part.blocking)
        scanned |= own
    return Stream(tuple(scanned.elements()), tuple(blocking.elements()))


def _blocking(stream: Stream) -> Stream:
    return Stream((), stream.scanned + stream.blocking)


def _may_overflow(rule: Rule) -> bool:
    """Returns whether some call has less room than its numbers may need, or stops at a float that is too large."""
    if any(aggregate.function not in RANKS for aggregate in rule.aggregates):
        return True
    calls = [part for term in rule.terms() for part in parts_of(term) if isinstance(part, Call)]
    if any(call.function == Own.FINITE_OR_STOP for call in calls):
        return True
    kinds = (kind for call in calls if call.typing for kind in (*call.typing.arguments, call.typing.result))
    numbers = (kind.numbers for kind in kinds if kind.numbers)
    return any(each.digits + each.places > min(precision_of(each), EXACT_DIGITS - 1) for each in numbers)


def _keeps_its_first_atom(step: Derive) -> bool:
    """Returns whether it has a row for each row of the first atom of its rule."""
    rule, *others = step.rules
    if others or step.distinct or rule.conditions or rule.negated or rule.unnested or not is_plain(rule):
        return False
    return len(rule.body) == 1 and len(set(rule.body[0].variables)) == len(rule.body[0].terms)
