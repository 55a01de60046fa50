"""Replaces a body atom by the body of a rule that derives it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.own import Own
from dyadsql.rules.unification import maps_into, match, unify

_SUBSUMPTION_LIMIT = 100
_CITATION_LIMIT = 12


def renamed(rule: Rule, prefix: str) -> Rule:
    """With variables that are numbered, which makes alike rules equal."""
    variables = {**variables_of(rule.body), **dict(rule.assignments), **variables_of(rule.atoms())}
    names: dict[Variable, Term] = {variable: Fresh(f"{prefix}{n}") for n, variable in enumerate(variables)}
    if not rule.assignments:
        return rule.substitute(names)
    renamed = rule.substitute(names)
    return replace(renamed, assignments=tuple((names[v], value) for v, value in renamed.assignments))  # type: ignore[misc]


def unfold(rule: Rule, index: int, definitions: Sequence[Rule]) -> list[Rule]:
    """The rules that replace `rule` once body atom `index` is unfolded. The definitions must be plain."""
    unfolded = []
    atom, others = rule.body[index], (*rule.body[:index], *rule.body[index + 1 :])
    for definition in definitions:
        definition = renamed(definition, "d")
        pairs = list(zip(definition.head[0].terms, atom.terms))
        assigned = dict(definition.assignments)
        copied = [pair for pair in pairs if pair[0] not in assigned]
        unifier = unify((given for given, _ in copied), (wanted for _, wanted in copied))
        if unifier is None:
            continue
        tests = []
        matched = {*variables_of(others), *(wanted for _, wanted in copied)}
        for given, wanted in (pair for pair in pairs if pair[0] in assigned):
            if isinstance(wanted, Variable) and wanted not in matched and wanted not in unifier:
                unifier[wanted] = given
            else:
                tests.append(Call(Own.SAME, (given, wanted)))
        merged = replace(
            rule,
            body=(*rule.body[:index], *definition.body, *rule.body[index + 1 :]),
            negated=(*rule.negated, *definition.negated),
            assignments=(*definition.assignments, *rule.assignments),
            conditions=(*rule.conditions, *definition.conditions, *tests),
            via=tuple(dict.fromkeys((*rule.via, *definition.origins)))[:_CITATION_LIMIT],
        )
        unfolded.append(renamed(merged.substitute(unifier), ""))
    return unfolded


def reduce_rules(rules: Iterable[Rule]) -> list[Rule]:
    """The rules of one relation, less those that add nothing: repeats, tautologies and special cases of another."""
    kept: dict[Rule, None] = {}
    if (rules := list(rules)) and rules[0].aggregates:  # two that have become alike still count twice
        return rules
    for rule in rules:
        if rule.head[0] not in rule.body:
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
