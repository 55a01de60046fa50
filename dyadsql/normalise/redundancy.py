"""Drops the rules that can never fire, and the body atoms that another atom implies."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Rule, Term, Variable, variables_of
from dyadsql.rules.unification import match

_CONSEQUENCE_BUDGET = 300
_ANYTHING = Variable("_#")


def drop_idle_rules(rules: Sequence[Rule], filled: Iterable[str]) -> list[Rule]:
    """Keeps the rules that can fire, given which predicates have data, and drops negations of what stays empty."""
    lacking = [
        set() if rule.aggregates and _counts_everything(rule) else {a.predicate for a in rule.body} for rule in rules
    ]
    readers: dict[str, list[int]] = {}
    for number, predicates in enumerate(lacking):
        for predicate in predicates:
            readers.setdefault(predicate, []).append(number)
    queue = [*filled, *(atom.predicate for rule, lacks in zip(rules, lacking) if not lacks for atom in rule.head)]
    reached: set[str] = set()
    while queue:
        if (predicate := queue.pop()) not in reached:
            reached.add(predicate)
            for number in readers.get(predicate, ()):
                lacking[number].remove(predicate)
                if not lacking[number]:
                    queue += [atom.predicate for atom in rules[number].head]
    live = (rule for rule, lacks in zip(rules, lacking) if not lacks)
    return [replace(r, negated=tuple(a for a in r.negated if a.predicate in reached)) if r.negated else r for r in live]


def _counts_everything(rule: Rule) -> bool:
    return len(rule.aggregates) == len(rule.head[0].terms) and any(a.function == "count" for a in rule.aggregates)


def drop_implied_atoms(rules: Sequence[Rule]) -> list[Rule]:
    """With `course(C) :- takes(S, C)` among the rules, the body `takes(S, C), course(C)` needs only its first atom."""
    linear: dict[str, list[Rule]] = {}
    for rule in rules:
        if len(rule.body) == 1 and rule.is_conjunctive:
            linear.setdefault(rule.body[0].predicate, []).append(rule)
    return [_shorten(rule, linear) if 1 < len(rule.body) <= 50 else rule for rule in rules]


def _shorten(rule: Rule, linear: dict[str, list[Rule]]) -> Rule:
    body = list(dict.fromkeys(rule.body))
    outside = {*variables_of(rule.head), *rule.ground}
    consequences: dict[Atom, dict[str, list[Atom]]] = {}
    for atom in list(body):
        others = [other for other in body if other != atom]
        shared = {v: v for v in atom.variables if v in outside or sum(a.terms.count(v) for a in body) > 1}
        for other in others:
            if shared.keys() <= set(other.terms):
                if other not in consequences:
                    consequences[other] = _consequences(other, linear)
                start: dict[Variable, Term] = dict(shared)
                if any(match(atom, fact, start) is not None for fact in consequences[other].get(atom.predicate, ())):
                    body.remove(atom)
                    break
    return rule if len(body) == len(rule.body) else replace(rule, body=tuple(body))


def _consequences(atom: Atom, linear: dict[str, list[Rule]]) -> dict[str, list[Atom]]:
    """Some of what one atom implies, by predicate. All invented values are written alike, so none may be compared."""
    queue = [atom]
    found = {atom.predicate: [atom]}
    for fact in queue:
        for rule in linear.get(fact.predicate, ()):
            mapping = match(rule.body[0], fact, {})
            if mapping is None or any(
                mapping[v] == _ANYTHING for v, places in rule.positions.items() if len(places) > 1
            ):
                continue
            for head in rule.head:
                new = head.substitute(mapping | dict.fromkeys(rule.existentials, _ANYTHING))
                if len(queue) < _CONSEQUENCE_BUDGET and new not in found.setdefault(new.predicate, []):
                    found[new.predicate].append(new)
                    queue.append(new)
    return found
