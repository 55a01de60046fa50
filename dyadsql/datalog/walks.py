"""Recursions that follow one relation, link by link. If its links form trees, no two paths give the same row."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dyadsql.datalog.closures import implies, reads
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import Definitions, is_plain, is_simple
from dyadsql.datalog.separable import Columns, Step
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Atom, Rule


class Walk(NamedTuple):
    links: str
    ends: tuple[int, int]  # the columns that a link leads from, and to
    column: int  # of the recursion, that moves along them
    key: Columns  # if the first rows all differ in these columns, no path leads from one to another
    is_known_key: Callable[[int], bool]  # whether it is cheap to show that a column of the links is a key


def walk_of(relation: str, definitions: Definitions, keys: Keys) -> Walk | None:
    """`relation` must be recursive through no other."""
    rules = sorted(definitions[relation], key=lambda rule: len(reads(rule, relation)))
    if [len(reads(rule, relation)) for rule in rules] != [0, 1] or not all(map(is_plain, rules)):
        return None
    base, rule = rules
    if len(rule.body) != 2 or rule.unnested:
        return None
    step = Step(rule, rule.body[reads(rule, relation)[0]])
    (link,), columns = step.others, list(enumerate(zip(step.call.terms, step.head.terms)))
    kept = tuple(column for column, (before, after) in columns if before == after)
    for column, (before, after) in columns:
        if before != after and {before, after} <= set(link.variables):
            links = _spellings(Rule((Atom("link", (before, after)),), (link,)), definitions)
            terms = base.head[0].terms
            firsts = (base.with_head(Atom("link", (terms[start], terms[column]))) for start in kept)
            is_closure = any(implies(first, one) for first in firsts for one in links)
            ends = (link.terms.index(before), link.terms.index(after))
            key = (*kept, column) if is_closure else kept
            return Walk(link.predicate, ends, column, key, partial(keys.has_key, link.predicate))
    return None


def _spellings(rule: Rule, definitions: Definitions) -> list[Rule]:
    """The rule, and if it reads a projection, the same over what that is made from."""
    own = definitions.get(rule.body[0].predicate, ())
    is_projection = len(own) == 1 and len(own[0].body) == 1 and is_simple(own[0])
    return [rule, *unfold(rule, 0, own)] if is_projection else [rule]
