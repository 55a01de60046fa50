"""Shortest paths, and any other recursion on a minimum or a maximum: the search starts only where it has to.

- Multi-source search: if every reader takes the same extreme over all values of a column that the steps only pass
  through, such as the source of a path, that column gets one value in all rows. One search then serves all sources.
- The best exact sum along a path is the same from either end. So the recursion extends paths away from the end that
  its readers ask fewer values of, and magic sets can then restrict that end.

Before:

    dist(A, B, min(Km)) :- road(A, B, Km).
    dist(A, C, min(D + Km)) :- dist(A, B, D), road(B, C, Km).
    ?(B, min(D)) :- dist(_, B, D).

After:

    dist(0, B, min(Km)) :- road(A, B, Km).
"""

from __future__ import annotations

import math
from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import grouped_by, keeps_extremes
from dyadsql.datalog.bodies import occurrences
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Recursion
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Variable


def merge_sources(recursion: Recursion, program: Analyses, _: Schema) -> list[Rule] | None:
    first, uses = recursion.rules[0], program.uses_of(recursion.relation)
    if not (uses and keeps_extremes(first) and recursion.is_linear and all(_takes_the_best(*u, first) for u in uses)):
        return None
    unused = [c for c in recursion.passed_through if all(occurrences(atom.terms[c], rule) == 1 for rule, atom in uses)]

    def merged(base: Rule) -> Rule:
        terms = (Constant("0") if column in unused else term for column, term in enumerate(base.head[0].terms))
        return base.with_head(Atom(base.predicate, tuple(terms)))

    return [*map(merged, recursion.bases), *recursion.loops] if unused else None


def _takes_the_best(reader: Rule, atom: Atom, definition: Rule) -> bool:
    """Returns whether all that a reader does with the value of a recursion is to take the same extreme of it."""
    if len(definition.aggregates) != 1 or len(reader.aggregates) != 1 or atom in reader.negated:
        return False
    (own,), (best,) = definition.aggregates, reader.aggregates
    value = atom.terms[definition.head[0].terms.index(own)]
    is_same = keeps_extremes(reader) and (best.function, best.argument) == (own.function, value)
    return is_same and occurrences(value, reader.with_head(Atom("", grouped_by(reader)))) == 1


def search_from_the_asked_end(recursion: Recursion, program: Analyses, _: Schema) -> list[Rule] | None:
    if not (shape := recursion.weighted_paths):
        return None
    (total, addition), best = shape.loop.assignments[0], shape.loop.head[0].terms[2]
    assert isinstance(addition, Call) and addition.typing and isinstance(best, Aggregate)
    starts, ends = (_values_asked(recursion.relation, column, program) for column in (0, 1))
    order = slice(None, None, -1 if ends < starts else 1)
    fixed, near, far, so_far, weight = map(Fresh, ("fixed", "near", "far", "so far", "weight"))
    widest = max(addition.typing.arguments, key=lambda kind: kind.numbers or ())
    added = replace(addition, arguments=(so_far, weight), typing=addition.typing._replace(arguments=(widest, widest)))
    body = (Atom(recursion.relation, (*(fixed, near)[order], so_far)), Atom("link", (*(near, far)[order], weight)))
    head = Atom(recursion.relation, (*(fixed, far)[order], best))
    return [shape.base, *unfold(Rule((head,), body, (), ((total, added),), (), shape.loop.origin), 1, [shape.link])]


def _values_asked(relation: str, column: int, program: Analyses) -> float:
    total = 0.0
    for rule, atom in program.uses_of(relation) or ():
        term = atom.terms[column]
        places = [p for p in rule.positions.get(term, ()) if p[0] != relation] if isinstance(term, Variable) else []
        total += 1 if isinstance(term, Constant) else min(map(program.estimates.distinct, places), default=math.inf)
    return total
