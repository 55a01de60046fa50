"""Replaces a body atom by the body of a rule that derives it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.unification import maps_into, match, unify

_SUBSUMPTION_LIMIT = 100
_CITATION_LIMIT = 12


def _renamed(rule: Rule, prefix: str) -> Rule:
    assigned = dict(rule.assignments)
    variables = (variable for variable in variables_of(rule.atoms()) if variable not in assigned)
    names: dict[Variable, Term] = {variable: Fresh(f"{prefix}{n}") for n, variable in enumerate(variables)}
    return rule.substitute(names)


def unfold(rule: Rule, index: int, definitions: Sequence[Rule]) -> list[Rule]:
    """The rules that replace `rule` once body atom `index` is unfolded. The definitions must be simple."""
    unfolded = []
    for definition in definitions:
        definition = _renamed(definition, "d")
        unifier = unify(definition.head[0].terms, rule.body[index].terms)
        if unifier is None:
            continue
        body = (*rule.body[:index], *definition.body, *rule.body[index + 1 :])
        via = tuple(dict.fromkeys((*rule.via, *definition.origins)))[:_CITATION_LIMIT]
        merged = replace(rule, body=body, conditions=(*rule.conditions, *definition.conditions), via=via)
        unfolded.append(_renamed(merged.substitute(unifier), ""))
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
    return _without_special_cases(list(kept)) if len(kept) > 1 else list(kept)


def _without_special_cases(rules: list[Rule]) -> list[Rule]:
    def key(atom: Atom) -> tuple[object, ...]:
        return atom.predicate, *(term for term in atom.terms[:1] if isinstance(term, Constant))

    readers: dict[object, list[int]] = {}
    for number, rule in enumerate(rules):
        for read in {read for atom in rule.body for read in (key(atom), (atom.predicate,))}:
            readers.setdefault(read, []).append(number)
    dropped: set[int] = set()
    for number, general in enumerate(rules):
        if number not in dropped and general.body and general.is_conjunctive and not general.existentials:
            for other in readers[key(general.body[0])][:_SUBSUMPTION_LIMIT]:
                start = None if other == number else match(general.head[0], rules[other].head[0], {})
                if start is not None and maps_into(general.body, rules[other].body, start):
                    dropped.add(other)
    return [rule for number, rule in enumerate(rules) if number not in dropped]
