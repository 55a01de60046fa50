"""Drops the rules that can never fire, and the body atoms that another atom implies."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.rules import Atom, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.unification import match

_CONSEQUENCE_BUDGET = 300
_LONGEST_BODY = 50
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
        holders = (other for other in body if other != atom and set(shared).issubset(other.terms))
        if any(consequences.include(other, atom, shared) for other in holders):
            body.remove(atom)
    return rule if len(body) == len(rule.body) else replace(rule, body=tuple(body))


class _Consequences:
    """Some of what one atom implies. All invented values are written alike, so none may be compared."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._linear: dict[str, list[Rule]] = {}
        for rule in rules:
            if len(rule.body) == 1 and rule.is_conjunctive:
                self._linear.setdefault(rule.body[0].predicate, []).append(rule)
        self._known: dict[Atom, list[Atom]] = {}

    def include(self, premise: Atom, atom: Atom, shared: Sequence[Variable]) -> bool:
        """Whether `premise` implies `atom`, for some values of those of its variables that are not `shared`."""
        names: dict[Variable, Term] = {v: Fresh(n) for n, v in enumerate(variables_of([premise]))}
        start = {variable: names[variable] for variable in shared}
        if (pattern := premise.substitute(names)) not in self._known:
            self._known[pattern] = self._derive(pattern)
        return any(match(atom, fact, start) is not None for fact in self._known[pattern])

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
