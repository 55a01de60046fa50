"""Which empty cells need an identity. The others can be plain NULLs, which cost nothing."""

from __future__ import annotations

from collections.abc import Callable

from dyadsql.kinds.flow import Kinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Role, Variable, role_of


def told_apart(problem: Problem, kinds: Kinds, is_set: Callable[[str], bool]) -> int:
    """The bits of the columns whose empty cells can meet themselves, be counted, be merged, or get a null each.

    Counting needs no identities in a source whose rows all differ without them, which is what `is_set` says.
    """
    counting = (
        r for r in problem.rules if role_of(r.predicate) == Role.LATEST or any(a.minds_repeats for a in r.aggregates)
    )
    counted = {rule.body[0].predicate for rule in counting}
    bits = 0
    for rule in problem.rules:
        seen: dict[Variable, int] = {}
        for atom in (*rule.body, *rule.negated):
            for term, kind in zip(atom.terms, kinds.get(atom.predicate, ())):
                if kind.unknown and isinstance(term, Variable):
                    counts = rule.predicate in counted and not rule.aggregates and not is_set(atom.predicate)
                    needed = counts or (rule.existentials and term in rule.frontier)
                    bits |= kind.unknown if needed else kind.unknown & seen.get(term, 0)
                    seen[term] = seen.get(term, 0) | kind.unknown
    for name in problem.equated:
        for kind in kinds.get(name, ()):
            bits |= kind.unknown
    return bits
