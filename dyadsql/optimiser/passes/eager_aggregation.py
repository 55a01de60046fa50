"""Eager aggregation: one side of a many-to-many join is aggregated before the join, and the partial results after it.

The side must give all that is aggregated. The aggregates must be decomposable, as a minimum or an exact sum is, or else
each final group must take all its matches from one group of that side.

Before:

    ?(Person, max(Price)) :- likes(Person, Genre), record(_, Genre, Price).

After:

    q1_subtotal(Genre, max(Price)) :- record(_, Genre, Price).
    ?(Person, max(Subtotal)) :- likes(Person, Genre), q1_subtotal(Genre, Subtotal).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import (
    aggregated_variables,
    algebra_of,
    collects,
    combining,
    is_decomposable,
    minds_repeats,
)
from dyadsql.datalog.bodies import known_from, makes_pairs, split_body
from dyadsql.datalog.program import is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Aggregate, Atom, Fresh, Rule, Term, Variable, title

_LONGEST_BODY = 6


def aggregate_below_join(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    is_decomposed = has_subtotals(rule, program)
    for version in _versions(rule, program) if is_decomposed or _can_share_a_group(rule, program) else ():
        for side in _sides(version):
            inner, outer = split_body(version, side)
            if (is_decomposed or _takes_one_group(inner, outer, program)) and _pays(inner, outer, program):
                groups, subtotals = inner.head[0].terms, subtotals_of(outer)
                name = schema.declare(f"{title(rule.predicate)}_subtotal", len(groups) + len(subtotals))
                below = inner.with_head(Atom(name, (*groups, *subtotals)))
                return [below, from_subtotals(outer, name, groups, is_decomposed)]
    return None


def has_subtotals(rule: Rule, program: Analyses) -> bool:
    """Returns whether the aggregates of a rule can be taken over some of its matches first."""
    if not rule.aggregates or not all(map(is_decomposable, rule.aggregates)) or rule.counts_everything or rule.unnested:
        return False
    is_alone = len(program.rules_of(rule.predicate)) == 1 or not minds_repeats(rule)
    return is_alone and not program.graph.is_recursive(rule.predicate)


def subtotals_of(rule: Rule) -> dict[Aggregate, Variable]:
    return {aggregate: Fresh(f"subtotal{number}") for number, aggregate in enumerate(rule.aggregates)}


def from_subtotals(outer: Rule, relation: str, groups: Sequence[Term], combines: bool = True) -> Rule:
    """Returns a rule that reads what it aggregates from a relation with the `groups` and then the subtotals."""
    subtotals = subtotals_of(outer)
    totals: dict[Term, Term] = {own: combining(own, part) if combines else part for own, part in subtotals.items()}
    terms = (totals.get(term, term) for term in outer.head[0].terms)
    body = (*outer.body, Atom(relation, (*groups, *subtotals.values())))
    return replace(outer, head=(Atom(outer.predicate, tuple(terms)),), body=body)


def _can_share_a_group(rule: Rule, program: Analyses) -> bool:
    """Returns whether its aggregates may be taken for groups that have no partner too, where none must overflow."""
    if not rule.aggregates or rule.is_window or rule.counts_everything or rule.unnested or collects(rule):
        return False
    is_safe = all(not algebra_of(aggregate).may_overflow or is_decomposable(aggregate) for aggregate in rule.aggregates)
    return is_safe and program.only_rule(rule.predicate) is not None


def _takes_one_group(inner: Rule, outer: Rule, program: Analyses) -> bool:
    """Returns whether each group of the whole rule takes all its matches from one group of the inner side."""
    is_joined = outer.positions.keys() >= set(inner.head[0].terms)
    return is_joined and program.keys.determines_in_any_order(outer, outer.head[0].terms)


def _versions(rule: Rule, program: Analyses) -> Iterator[Rule]:
    """Yields a rule, and the same with a join unfolded that one of its atoms hides, as that of an equivalence does."""
    yield rule
    for index, atom in enumerate(rule.body):
        join = program.only_rule(atom.predicate)
        if not (join and is_plain(join) and makes_pairs(join) and not join.assignments):
            continue
        if not minds_repeats(rule) or program.keys.determines_in_any_order(join, join.head[0].terms):
            yield from unfold(rule, index, [join])


def _sides(rule: Rule) -> Iterator[Sequence[Atom]]:
    """Yields the parts of a body that give all that is aggregated, the shortest first."""
    aggregated = aggregated_variables(rule)
    for length in range(1, len(rule.body)) if len(rule.body) <= _LONGEST_BODY else ():
        yield from (side for side in combinations(rule.body, length) if aggregated <= known_from(rule, side))


def _pays(inner: Rule, outer: Rule, program: Analyses) -> bool:
    groups, aggregated, estimates, keys = (
        inner.head[0].terms,
        aggregated_variables(outer),
        program.estimates,
        program.keys,
    )
    joined = [variable for variable in inner.frontier if variable in outer.positions]
    if not joined or len(inner.frontier) < len(groups) or (aggregated and aggregated <= set(groups)):
        return False
    if aggregated & inner.depending_on(joined):
        return False  # the type of a subtotal would only hold those of the rows that have a partner
    sides = sorted(((inner, inner.frontier), (outer, joined)), key=lambda side: estimates.largest_atom(side[0].body))
    many = program.tuning.eager_aggregation_from_partners
    for side, known in sides:
        has_any_size = all(estimates.may_label_components(atom.predicate) for atom in side.body)
        if not has_any_size and estimates.rows_per_group(side.body, known) < many:
            return False
    only_looks_up = not inner.body[1:] or any(keys.determines(inner, atom.terms) for atom in inner.body)
    return only_looks_up and not any(keys.determines(side, known) for side, known in sides)
