"""Tests for the sticky and sticky-join classes, in which a value that a rule joins on is never dropped later."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dyadsql.analysis.invasion import Invasion
from dyadsql.analysis.witness import Witness
from dyadsql.rules import Atom, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.terms import show
from dyadsql.rules.unification import unify

SPECIALISATION_BUDGET = 20_000


def _marked(rules: Sequence[Rule]) -> set[tuple[int, Variable]]:
    """Returns the variables, by rule number, whose values some chain of rules can drop."""
    writers: dict[str, list[tuple[int, Variable, list[int]]]] = {}
    queue: list[tuple[int, Variable]] = []
    for number, rule in enumerate(rules):
        queue += [(number, v) for v in rule.positions if any(v not in atom.terms for atom in rule.head)]
        for atom in rule.head:
            for variable in variables_of([atom]).keys() & rule.positions:
                indexes = [index for index, term in enumerate(atom.terms) if term == variable]
                writers.setdefault(atom.predicate, []).append((number, variable, indexes))
    marked = set(queue)
    seen: set[tuple[str, tuple[bool, ...]]] = set()
    while queue:
        number, variable = queue.pop()
        for atom in rules[number].body:
            dropped = tuple((number, term) in marked for term in atom.terms)
            if variable not in atom.terms or (atom.predicate, dropped) in seen:
                continue
            seen.add((atom.predicate, dropped))
            for writer, written, indexes in writers.get(atom.predicate, ()):
                if (writer, written) not in marked and all(dropped[index] for index in indexes):
                    marked.add((writer, written))
                    queue.append((writer, written))
    return marked


def sticky(invasion: Invasion) -> Iterator[Witness]:
    has_joins = any(len(places) > 1 for rule in invasion.rules for places in rule.positions.values())
    for number, variable in sorted(_marked(invasion.rules)) if has_joins else ():
        if len(invasion.rules[number].positions[variable]) > 1:
            yield Witness(invasion.rules[number], f"{show(variable)} is joined on, and then dropped")


def sticky_join(invasion: Invasion) -> Iterator[Witness]:
    rules = invasion.rules
    if all(len(rule.body) <= 1 for rule in rules) or not any(sticky(invasion)):
        return
    yield from _dropped_joins(rules)
    specialised = _specialise(rules)
    yield from _dropped_joins(specialised)
    if len(specialised) > len(rules) + SPECIALISATION_BUDGET:
        yield Witness(specialised[-1], "the rules have too many special cases to test", decided=False)


def _dropped_joins(rules: Sequence[Rule]) -> Iterator[Witness]:
    for number, variable in sorted(_marked(rules)):
        if sum(variable in atom.terms for atom in rules[number].body) > 1:
            yield Witness(rules[number], f"{show(variable)} can join two atoms, and then be dropped")


def _specialise(rules: Sequence[Rule]) -> list[Rule]:
    """Returns the rules, and every instance that unifying a head with a body atom of any of them gives."""
    writers: dict[str, list[tuple[Rule, Atom]]] = {}
    for rule in rules:
        for atom in rule.head:
            writers.setdefault(atom.predicate, []).append((rule, atom))
    found = list(rules)
    known = set(rules)
    patterns: set[Atom] = set()
    for reader in found:
        for pattern in map(_pattern, reader.body):
            if pattern in patterns or len(found) > len(rules) + SPECIALISATION_BUDGET:
                continue
            patterns.add(pattern)
            for rule, head in writers.get(pattern.predicate, ()):
                unifier = unify(pattern.terms, head.terms)
                if unifier is None:
                    continue
                images = [unifier.get(variable, variable) for variable in rule.frontier]
                if any(z in unifier or z in images for z in rule.existentials):
                    continue
                if (instance := rule.substitute(unifier)) not in known:
                    known.add(instance)
                    found.append(instance)
    return found


def _pattern(atom: Atom) -> Atom:
    names: dict[Variable, Term] = {v: Fresh(number) for number, v in enumerate(variables_of([atom]))}
    return atom.substitute(names)
