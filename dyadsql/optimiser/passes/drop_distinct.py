"""Duplicate elimination is dropped where a functional dependency shows that there are no duplicates.

`count(distinct X)` becomes a plain count if the group and X determine the match. The key of a large source is noted,
so that a join which leaves other columns out need not deduplicate it first. The planner drops DISTINCT from whole
relations under the same name.

Before:

    ?(Shop, count(distinct Sale)) :- sale(Sale, Shop).

After:

    ?(Shop, count(Sale)) :- sale(Sale, Shop).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import grouped_by
from dyadsql.datalog.bodies import fully_joined_atoms, needs_early_distinct
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Aggregate, Atom, Rule


def count_without_distinct(rule: Rule, program: Analyses, _: Schema) -> list[Rule] | None:
    counts = [aggregate for aggregate in rule.aggregates if aggregate.distinct]
    if not counts or len(program.rules_of(rule.predicate)) > 1 or rule.is_window or rule.unnested:
        return None
    groups = grouped_by(rule)
    if not all(
        c.function == "count" and program.keys.determines_in_any_order(rule, [*groups, c.argument]) for c in counts
    ):
        return None
    terms = (replace(term, distinct=False) if isinstance(term, Aggregate) else term for term in rule.head[0].terms)
    return [rule.with_head(Atom(rule.predicate, tuple(terms)))]


def note_source_keys(rule: Rule, program: Analyses, schema: Schema) -> None:
    reads_a_source = rule.joined[1:] and any(atom.predicate in program.datalog.inputs for atom in rule.joined)
    for atom in fully_joined_atoms(rule, schema) if reads_a_source else ():
        statistics = program.keys.statistics_for_proofs(atom.predicate)
        if statistics and needs_early_distinct(atom, rule, schema) and statistics.key is not None:
            schema.key_columns[atom.predicate] = statistics.key
