"""Windows sort less: by fewer tie-breaking terms, and only as far as their readers look.

A tie-breaking term is dropped once the terms before it determine the match. A `row_number` with no partition becomes a
top-n if every reader bounds it. No later pass may assume that such a relation has a row for each match.

Before:

    top(Player) :- score(Player, Points), N = row_number() over (order by Points desc), N <= 3.
    ?(Player) :- top(Player).

After:

    top_stage(Player, Points, row_number() over (order by Points desc limit 3)) :- score(Player, Points).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.ranges import loosest_bound
from dyadsql.rules import Aggregate, Atom, Rule, Term
from dyadsql.values.storage import needs_key

_LARGEST_LIMIT = 10**9


def sort_less(rule: Rule, program: Analyses, _: Schema) -> list[Rule] | None:
    if not rule.is_window:
        return None
    terms = [_with_fewer_ties(term, rule, program) for term in rule.head[0].terms]
    first, *others = rule.aggregates
    if not others and first.function == "row_number" and first.window and not first.window.partition:
        column = rule.head[0].terms.index(first)
        bound, number = loosest_bound(program.uses_of(rule.predicate), column), terms[column]
        if bound and bound.value < _LARGEST_LIMIT and isinstance(number, Aggregate) and number.window:
            terms[column] = replace(number, window=number.window._replace(limit=max(0, int(bound.value))))
    return [rule.with_head(Atom(rule.predicate, tuple(terms)))]


def _with_fewer_ties(term: Term, rule: Rule, program: Analyses) -> Term:
    if not (isinstance(term, Aggregate) and (window := term.window) and term.typing):
        return term
    # Where a column needs a sort key, different values can sort alike, as 2.5 and 2.50 do among words.
    exact = {operand for operand, kind in zip(term.operands, term.typing.arguments) if not needs_key(kind)}
    sorted_by, ties = (*window.partition, *window.order), window.ties
    prefixes = (n for n in range(len(ties)) if program.keys.determines(rule, exact & {*sorted_by, *ties[:n]}))
    enough = next(prefixes, len(ties))
    typing = term.typing._replace(arguments=term.typing.arguments[: len(term.operands) - len(ties) + enough])
    return replace(term, window=window._replace(ties=ties[:enough]), typing=typing)
