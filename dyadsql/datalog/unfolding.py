"""Replaces a body atom by the body of a rule that derives it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Constant, Rule, Term, Variable, variables_of
from dyadsql.rules.unification import maps_into, match, unify

_SUBSUMPTION_LIMIT = 300
_CITATION_LIMIT = 12


def _renamed(rule: Rule, prefix: str) -> Rule:
    assigned = dict(rule.assignments)
    variables = (variable for variable in variables_of(rule.atoms()) if variable not in assigned)
    names: dict[Variable, Term] = {variable: Variable(f"{prefix}{n}") for n, variable in enumerate(variables)}
    return rule.substitute(names)


def unfold(rule: Rule, index: int, definitions: Sequence[Rule]) -> list[Rule] | None:
    """The rules that replace `rule` once body atom `index` is unfolded. The definitions must be simple.

    Gives None if that would put a constant into an expression, where it would lose its column's type.
    """
    unfolded = []
    for definition in definitions:
        definition = _renamed(definition, "#d")
        unifier = unify(definition.head[0].terms, rule.body[index].terms)
        if unifier is None:
            continue
        if any(isinstance(unifier.get(variable), Constant) for variable in rule.ground | definition.ground):
            return None
        body = (*rule.body[:index], *definition.body, *rule.body[index + 1 :])
        via = tuple(dict.fromkeys((*rule.via, *definition.origins)))[:_CITATION_LIMIT]
        merged = replace(rule, body=body, conditions=(*rule.conditions, *definition.conditions), via=via)
        unfolded.append(_renamed(merged.substitute(unifier), "#"))
    return unfolded


def reduce_rules(rules: Iterable[Rule]) -> list[Rule]:
    """The rules of one relation, less those that add nothing: repeats, tautologies and special cases of another."""
    kept: dict[Rule, None] = {}
    for rule in rules:
        if rule.aggregates:
            kept[rule] = None
        elif rule.head[0] not in rule.body:
            if len(rule.body) > 1 or len(rule.conditions) > 1:
                rule = replace(
                    rule, body=tuple(dict.fromkeys(rule.body)), conditions=tuple(dict.fromkeys(rule.conditions))
                )
            kept.setdefault(rule)
    reads = {rule: frozenset(atom.predicate for atom in rule.body) for rule in kept}
    if 1 < len(kept) <= _SUBSUMPTION_LIMIT:
        for general in reads:
            if general in kept and general.is_conjunctive and not general.existentials:
                for special in [r for r in kept if reads[general] <= reads[r] and r is not general]:
                    start = match(general.head[0], special.head[0], {})
                    if start is not None and maps_into(general.body, special.body, start):
                        del kept[special]
    return list(kept)
