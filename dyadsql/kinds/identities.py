"""Which empty cells need an identity. The others can be plain NULLs, which cost nothing."""

from __future__ import annotations

from dyadsql.kinds.flow import Kinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Variable


def told_apart(problem: Problem, kinds: Kinds) -> int:
    """The bits of the columns whose empty cells can meet themselves, be counted, be merged, or get a null each."""
    bits = 0
    for rule in problem.rules:
        counts = any(aggregate.function not in ("min", "max") for aggregate in rule.aggregates)
        seen: dict[Variable, int] = {}
        for atom in (*rule.body, *rule.negated):
            for term, kind in zip(atom.terms, kinds.get(atom.predicate, ())):
                if kind.unknown and isinstance(term, Variable):
                    needed = counts or (rule.existentials and term in rule.frontier)
                    bits |= kind.unknown if needed else kind.unknown & seen.get(term, 0)
                    seen[term] = seen.get(term, 0) | kind.unknown
    for name in problem.equated:
        for kind in kinds.get(name, ()):
            bits |= kind.unknown
    return bits
