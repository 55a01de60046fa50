"""Equality rules that can be worked out in one go are compiled away, so that no table is rewritten after a merge.

A *domain* is a set of columns between which nulls can be copied, joined or equated. If a domain holds only nulls,
and its equality rules do not depend on a join on them, each of its nulls can be replaced by a constant that names it:

- A key that a rule's own head fills names the null before it is invented (Marnette, Mecca and Papotti, *Scalable data
  exchange with functional dependencies*). With the key `O = Q :- order(O, No), order(Q, No)`, the null O in the head
  `order(O, No)` is named by No. Any other null is named by the frontier of its rule.
- If that satisfies every equality rule of the domain, the names stand for the nulls, and a join on nulls is a join on
  those values. Otherwise the names are numbered, and each stands for the least number in its connected component.

One domain after another is replaced in this way. The equality rules of any others are left to the chase.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.datalog import Schema
from dyadsql.reasoners.keys.domains import domains_of
from dyadsql.reasoners.keys.replacement import Replacement
from dyadsql.rules import Atom, Rule, title, variables_of


class WithoutKeys(NamedTuple):
    rules: Sequence[Rule]
    equated: Sequence[str]  # the relations of the equality rules that are left
    replaced: set[str]  # the relations that were made for the domains


def compile_keys(rules: Sequence[Rule], equated: Sequence[str], schema: Schema) -> WithoutKeys:
    result = WithoutKeys(rules, equated, set())
    rules = [new for rule in rules for new in _computing_first(rule, schema)] if equated else rules
    while domain := next((d for d in domains_of(rules, result.equated) if d.is_stratified(schema.numbered)), None):
        replacement = Replacement(domain, schema)
        rules, left = replacement.rules, [name for name in result.equated if name not in domain.equated]
        result = WithoutKeys(rules, left, result.replaced | replacement.predicates)
    return result


def _computing_first(rule: Rule, schema: Schema) -> list[Rule]:
    """Splits a rule that both computes and invents, since a name can only be looked up by columns of its body."""
    if not (rule.existentials and rule.assignments):
        return [rule]
    given = tuple(variable for variable in variables_of(rule.head) if variable not in rule.existentials)
    computed = Atom(schema.declare(f"{title(rule.predicate)}_aux", len(given)), given)
    return [rule.with_head(computed), Rule(rule.head, (computed,), origin=rule.origin, label=rule.label)]


def with_numbers(rule: Rule, schema: Schema) -> Rule:
    """Returns a rule that numbers names in its final form, as a null table that hands out integers.

    Until the routes are chosen it assigns a constant instead, or else the reasoners would take its numbers for nulls.
    """
    return replace(rule, assignments=()) if rule.predicate in schema.numbered else rule
