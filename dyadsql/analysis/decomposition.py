"""The dyadic decomposition, which splits each rule into a null-free head-ground rule (hg-rule) and a main rule."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.invasion import Invasion
from dyadsql.errors import RuleError
from dyadsql.rules import Atom, Rule, Term, Variable, variables_of
from dyadsql.rules.terms import show


class DyadicPair(NamedTuple):
    hg: list[Rule]
    main: list[Rule]


def decompose(invasion: Invasion, taken: Iterable[str] = ()) -> DyadicPair:
    """Returns the decomposition that decides the dyadic classes. No aux predicate gets a name in `taken`."""
    used = {*taken, *(atom.predicate for rule in invasion.rules for atom in rule.atoms())}
    names = (name for number in itertools.count(1) if (name := f"aux{number}") not in used)
    aggregated = {rule.predicate for rule in invasion.rules if rule.aggregates}
    pair = DyadicPair([], [])
    for rule in invasion.rules:
        safe, problematic = split_body(rule, invasion)
        if any(atom.predicate in aggregated for atom in rule.head):  # an aux would change what counts as a match
            pair.hg.append(rule)
        elif not safe and rule.is_conjunctive:
            pair.main.append(rule)
        else:
            hg, main = _spread_head(*split_rule(rule, safe, problematic, next(names)))
            pair.hg.append(hg)
            pair.main.append(main)
    return pair


def split_body(rule: Rule, invasion: Invasion) -> tuple[tuple[Atom, ...], tuple[Atom, ...]]:
    """Returns the safe atoms, and the problematic ones: those that harmful variables tie to a dangerous one."""
    dangerous = set(invasion.dangerous(rule))
    if not dangerous:
        return rule.body, ()
    if len(rule.body) == 1:
        return (), rule.body
    harmful = set(invasion.harmful(rule))
    groups = graphs.linked_groups(rule.body, lambda atom: harmful.intersection(atom.terms))
    tied = {atom for group in groups if not dangerous.isdisjoint(variables_of(group)) for atom in group}
    return tuple(atom for atom in rule.body if atom not in tied), tuple(atom for atom in rule.body if atom in tied)


def split_rule(rule: Rule, safe: tuple[Atom, ...], problematic: tuple[Atom, ...], aux: str) -> tuple[Rule, Rule]:
    """Returns the hg-rule `aux(bridge) :- safe atoms` and the main rule `head :- aux(bridge), problematic atoms`.

    Negation and expressions go to the hg-rule, along with any problematic atom that gives them a value.
    """
    certain, body = variables_of(safe), safe
    if lacking := rule.ground - certain.keys():
        certain |= dict.fromkeys(v for v in [*rule.positions, *dict(rule.assignments)] if v in lacking)
        body += tuple(atom for atom in problematic if not lacking.isdisjoint(atom.terms))
    wanted = variables_of([*rule.head, *problematic])
    bridge = Atom(aux, tuple(variable for variable in certain if variable in wanted))
    main = Rule(rule.head, (bridge, *problematic), origin=rule.origin, label=rule.label)
    hg = rule.with_head(bridge)
    return hg if body == rule.body else replace(hg, body=body), main


def _spread_head(hg: Rule, main: Rule) -> tuple[Rule, Rule]:
    """Gives aux a column for each repeat of a bridge variable in the head, and, if it is alone, for each constant."""
    (bridge,) = hg.head
    sent, received = list(bridge.terms), list(bridge.terms)
    taken = variables_of(main.atoms())
    fresh = (variable for number in itertools.count(1) if (variable := Variable(f"V{number}")) not in taken)
    seen: set[Term] = set()

    def column(term: Term) -> Term:
        if term in seen or (not isinstance(term, Variable) and len(main.body) == 1):
            sent.append(term)
            received.append(next(fresh))
            return received[-1]
        if term in bridge.terms:
            seen.add(term)
        return term

    head = tuple(Atom(atom.predicate, tuple(map(column, atom.terms))) for atom in main.head)
    if len(sent) == len(bridge.terms):
        return hg, main
    body = (Atom(bridge.predicate, tuple(received)), *main.body[1:])
    return replace(hg, head=(Atom(bridge.predicate, tuple(sent)),)), replace(main, head=head, body=body)


def check_pair(hg: Sequence[Rule], main: Sequence[Rule]) -> None:
    """Refuses a pair whose hg-rules are not head-ground, and names the condition that they break."""
    for number, rule, problem in _broken_conditions(hg, main):
        raise RuleError(f"not a dyadic pair: head-ground condition {number} is broken, as {problem}", rule.origin)


def _broken_conditions(hg: Sequence[Rule], main: Sequence[Rule]) -> Iterator[tuple[int, Rule, str]]:
    invasion = Invasion([*hg, *main])
    aux = {atom.predicate for rule in hg for atom in rule.head}
    for rule in hg:
        if rule.existentials or len(rule.head) > 1:
            yield 1, rule, "an hg-rule must be Datalog, with one head atom and no existential variable"
    for rule in hg:
        for variable in invasion.dangerous(rule):
            yield 2, rule, f"an hg-rule's head must hold only harmless variables, and {show(variable)} is dangerous"
    for rule in hg:
        for atom in rule.reads:
            if atom.predicate in aux:
                yield 3, rule, f"{atom.predicate} heads an hg-rule and occurs in the body of one"
    for rule in main:
        for atom in rule.head:
            if atom.predicate in aux:
                yield 4, rule, f"{atom.predicate} heads both an hg-rule and a main rule"
