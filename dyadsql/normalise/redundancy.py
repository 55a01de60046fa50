"""Drops the rules that can never fire, and the body atoms that the others imply."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.unification import maps_into, match

_CONSEQUENCE_BUDGET = 300
_LONGEST_BODY = 50
_MOST_JOINS_TRIED = 8
_ANYTHING = Fresh("anything")


def drop_idle_rules(rules: Sequence[Rule], filled: Iterable[str]) -> list[Rule]:
    """Keeps the rules that can fire, given which predicates have data, and drops negations of what stays empty."""
    lacking = [set() if rule.counts_everything else {a.predicate for a in rule.body} for rule in rules]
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


def drop_implied_atoms(rules: Sequence[Rule]) -> list[Rule]:
    """With `course(C) :- takes(S, C)` among the rules, the body `takes(S, C), course(C)` needs only its first atom."""
    consequences = _Consequences(rules)
    return [_shorten(rule, consequences) if 1 < len(rule.body) <= _LONGEST_BODY else rule for rule in rules]


def _shorten(rule: Rule, consequences: _Consequences) -> Rule:
    body = list(dict.fromkeys(rule.body))
    outside = {*variables_of(rule.head), *rule.ground}
    for atom in list(body):
        shared = [v for v in atom.variables if v in outside or sum(other.terms.count(v) for other in body) > 1]
        others = [other for other in body if other != atom]
        holders = (other for other in others if set(shared).issubset(other.terms))
        if any(consequences.include(other, atom, shared) for other in holders) or consequences.join_to(others, atom):
            body.remove(atom)
    return rule if len(body) == len(rule.body) else replace(rule, body=tuple(body))


class _Consequences:
    """Some of the atoms that others imply. All invented values share one placeholder, so none may be compared."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._linear: dict[str, list[Rule]] = {}
        self._joining: dict[str, list[Rule]] = {}  # by their heads
        for rule in rules:
            if len(rule.body) == 1 and rule.is_conjunctive:
                self._linear.setdefault(rule.body[0].predicate, []).append(rule)
            elif len(rule.head) == 1 and rule.is_conjunctive and not rule.existentials:
                self._joining.setdefault(rule.predicate, []).append(rule)
        self._known: dict[Atom, list[Atom]] = {}

    def include(self, premise: Atom, atom: Atom, shared: Sequence[Variable]) -> bool:
        """Returns whether `premise` implies `atom`, for some values of its variables that are not `shared`."""
        names = _numbered(premise)
        start: dict[Variable, Term] = {variable: names[variable] for variable in shared}
        return any(match(atom, fact, start) is not None for fact in self._of(premise.substitute(names)))

    def join_to(self, premises: Sequence[Atom], atom: Atom) -> bool:
        """Returns whether one rule gives `atom` from what several premises each imply.

        One of them must have all its variables, so that no rule loses its guard.
        """
        rules = self._joining.get(atom.predicate, [])[:_MOST_JOINS_TRIED]
        if len(premises) < 2 or not rules or not any(set(atom.variables) <= set(p.terms) for p in premises):
            return False
        read = {needed.predicate for rule in rules for needed in rule.body}
        facts: list[Atom] = []
        for premise in premises:
            names = _numbered(premise)
            back: dict[Variable, Term] = {number: variable for variable, number in names.items()}
            useful = (fact for fact in self._of(premise.substitute(names)) if fact.predicate in read)
            facts += [fact.substitute(back) for fact in useful if _ANYTHING not in fact.terms]
        starts = ((rule, match(rule.head[0], atom, {})) for rule in rules)
        return any(start is not None and maps_into(rule.body, tuple(facts), start) for rule, start in starts)

    def _of(self, pattern: Atom) -> list[Atom]:
        if pattern not in self._known:
            self._known[pattern] = self._derive(pattern)
        return self._known[pattern]

    def _derive(self, atom: Atom) -> list[Atom]:
        queue, seen = [atom], {atom}
        for fact in queue:
            for rule in self._linear.get(fact.predicate, ()) if len(queue) < _CONSEQUENCE_BUDGET else ():
                mapping = match(rule.body[0], fact, {})
                if mapping is None or any(mapping[v] == _ANYTHING and at[1:] for v, at in rule.positions.items()):
                    continue
                for head in rule.head:
                    if (new := head.substitute(mapping | dict.fromkeys(rule.existentials, _ANYTHING))) not in seen:
                        seen.add(new)
                        queue.append(new)
        return queue


def _numbered(atom: Atom) -> dict[Variable, Variable]:
    return {variable: Fresh(number) for number, variable in enumerate(variables_of([atom]))}
