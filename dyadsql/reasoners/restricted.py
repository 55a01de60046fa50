"""The restricted chase: a rule invents only for the matches whose head does not hold yet."""

from __future__ import annotations

from collections.abc import Iterator

from dyadsql.datalog import Schema
from dyadsql.reasoners.bounds import within
from dyadsql.reasoners.chase import skolemise
from dyadsql.rules import Atom, Call, Rule, title
from dyadsql.rules.own import Own


def restrict(rule: Rule, depth: int, unmet: str, schema: Schema) -> Iterator[Rule]:
    """Yields a rule's restricted chase. Its null table must run last; `unmet` holds if `depth` stopped a firing."""
    inventing, *heads = skolemise(rule, schema)
    yield from heads
    if not rule.existentials:
        yield inventing
        return
    keys = inventing.head[0].terms[: -len(rule.existentials)]
    trigger, met = (Atom(schema.declare(f"{title(rule.predicate)}_{role}", len(keys)), keys) for role in ("due", "met"))
    yield rule.with_head(trigger)
    yield Rule((met,), rule.head, origin=rule.origin)
    waiting = Rule(inventing.head, (trigger,), (met,), origin=rule.origin)
    yield waiting.requiring(within(depth, waiting))
    yield waiting.with_head(Atom(unmet, ())).requiring(Call(Own.NOT, (within(depth, waiting),)))
