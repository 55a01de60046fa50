"""Membership tests for the decidable rule classes. Each yields witnesses against its class, so none means yes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations
from typing import NamedTuple

from dyadsql.analysis.acyclicity import jointly_acyclic, weakly_acyclic
from dyadsql.analysis.decomposition import decompose
from dyadsql.analysis.invasion import Invasion
from dyadsql.analysis.stickiness import sticky, sticky_join
from dyadsql.analysis.witness import Witness, listed
from dyadsql.rules import Atom, Rule, Variable, local_name
from dyadsql.rules.terms import show

Test = Callable[[Invasion], Iterator[Witness]]


def linear(invasion: Invasion) -> Iterator[Witness]:
    for rule in invasion.rules:
        if len(rule.body) > 1:
            yield Witness(rule, f"the body has {len(rule.body)} atoms")


def joinless(invasion: Invasion) -> Iterator[Witness]:
    for rule in invasion.rules:
        for variable, positions in rule.positions.items():
            if len(positions) > 1:
                yield Witness(rule, f"{show(variable)} occurs twice in the body")


def _single_heads(invasion: Invasion) -> Iterator[Witness]:
    for rule in invasion.rules:
        if len(rule.head) > 1:
            yield Witness(rule, f"the head has {len(rule.head)} atoms")


def datalog(invasion: Invasion) -> Iterator[Witness]:
    for rule, variable in invasion.existentials:
        yield Witness(rule, f"it invents {show(variable)}")
    yield from _single_heads(invasion)


def inclusion_dependencies(invasion: Invasion) -> Iterator[Witness]:
    yield from chain(linear(invasion), _single_heads(invasion))
    for rule in invasion.rules:
        if not rule.body:
            yield Witness(rule, "the body has no atom")
        for atom in (*rule.head, *rule.body):
            if len(set(atom.variables)) < len(atom.terms):
                yield Witness(rule, f"{atom} has a constant or repeats a variable")


def af_inds(invasion: Invasion) -> Iterator[Witness]:
    yield from chain(inclusion_dependencies(invasion), datalog(invasion))
    for rule in invasion.rules:
        for atom in rule.body:
            if atom.predicate in invasion.derived:
                yield Witness(rule, f"{local_name(atom.predicate)} is in its body and in a head")


def _joining(invasion: Invasion) -> Iterator[Rule]:
    return (rule for rule in invasion.rules if len(rule.body) > 1)


def shy(invasion: Invasion) -> Iterator[Witness]:
    for rule in _joining(invasion):
        for variable in invasion.harmful(rule):
            if sum(variable in atom.terms for atom in rule.body) > 1:
                yield Witness(rule, f"{show(variable)} is harmful and joins two atoms")
        for pair in combinations(invasion.dangerous(rule), 2):
            if invasion.attackers(rule, pair[0]) & invasion.attackers(rule, pair[1]) and not _guards(rule, pair):
                yield Witness(rule, f"{listed(pair)} are dangerous, share an attacker and share no atom")


def warded(invasion: Invasion) -> Iterator[Witness]:
    yield from weakly_frontier_guarded(invasion)
    for rule in _joining(invasion):
        if dangerous := invasion.dangerous(rule):
            joins = [v for v in invasion.harmful(rule) if sum(v in atom.terms for atom in rule.body) > 1]
            shared = [[v for v in joins if v in ward.terms] for ward in _guards(rule, dangerous)]
            if shared and all(shared):
                yield Witness(rule, f"the atom with dangerous {listed(dangerous)} joins on harmful {listed(shared[0])}")


def protected(invasion: Invasion) -> Iterator[Witness]:
    yield from chain(shy(invasion), warded(invasion))


def _guards(rule: Rule, variables: Iterable[Variable]) -> list[Atom]:
    wanted = set(variables)
    return [atom for atom in rule.body if wanted.issubset(atom.terms)]


def _guarding(kind: str, choose: Callable[[Invasion, Rule], Sequence[Variable]]) -> Test:
    def test(invasion: Invasion) -> Iterator[Witness]:
        for rule in invasion.rules:
            if len(rule.body) > 1 and not _guards(rule, variables := choose(invasion, rule)):
                yield Witness(rule, f"no atom holds all the {kind} variables: {listed(variables)}")

    return test


guarded = _guarding("body", lambda _, rule: list(rule.positions))
frontier_guarded = _guarding("frontier", lambda _, rule: rule.frontier)
weakly_guarded = _guarding("harmful", Invasion.harmful)
weakly_frontier_guarded = _guarding("dangerous", Invasion.dangerous)


class RuleClass(NamedTuple):
    """A class's membership test, and its complexity of query answering as Gottlob, Manna and Marte tabulate it."""

    test: Test
    data: str
    combined: str
    rewritable: bool = False  # whether the rewriting is sure to end, on this class and on its dyadic class

    @property
    def dyadic_data(self) -> str:
        return "PTIME" if self.data == "AC0" else self.data

    @property
    def dyadic_combined(self) -> str:
        return "EXPTIME" if self.combined in ("NP", "PSPACE") else self.combined


CLASSES = {
    "af-inds": RuleClass(af_inds, "AC0", "NP", rewritable=True),
    "inclusion-dependencies": RuleClass(inclusion_dependencies, "AC0", "PSPACE", rewritable=True),
    "linear": RuleClass(linear, "AC0", "PSPACE", rewritable=True),
    "joinless": RuleClass(joinless, "AC0", "PSPACE", rewritable=True),
    "sticky": RuleClass(sticky, "AC0", "EXPTIME", rewritable=True),
    "sticky-join": RuleClass(sticky_join, "AC0", "EXPTIME", rewritable=True),
    "datalog": RuleClass(datalog, "PTIME", "EXPTIME", rewritable=True),
    "protected": RuleClass(protected, "PTIME", "EXPTIME", rewritable=True),
    "shy": RuleClass(shy, "PTIME", "EXPTIME", rewritable=True),
    "warded": RuleClass(warded, "PTIME", "EXPTIME", rewritable=True),
    "weakly-acyclic": RuleClass(weakly_acyclic, "PTIME", "2EXPTIME"),
    "jointly-acyclic": RuleClass(jointly_acyclic, "PTIME", "2EXPTIME"),
    "guarded": RuleClass(guarded, "PTIME", "2EXPTIME"),
    "frontier-guarded": RuleClass(frontier_guarded, "PTIME", "2EXPTIME"),
    "weakly-guarded": RuleClass(weakly_guarded, "EXPTIME", "2EXPTIME"),
    "weakly-frontier-guarded": RuleClass(weakly_frontier_guarded, "EXPTIME", "2EXPTIME"),
}


class Classification:
    """The classes that one set of rules belongs to, each tested on demand and cached."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.invasion = Invasion(rules)
        self._against: dict[str, Witness | None] = {}

    @cached_property
    def _main(self) -> Invasion:
        return Invasion(decompose(self.invasion).main)

    def against(self, name: str) -> Witness | None:
        if name not in self._against:
            self._against[name] = next(CLASSES[name].test(self.invasion), None)
        return self._against[name]

    def against_dyadic(self, name: str) -> Witness | None:
        if CLASSES[name].test is jointly_acyclic and not any(rule.aggregates for rule in self.invasion.rules):
            return self.against(name)  # it looks only at dangerous variables, whose atoms all stay in the main rules
        return self.against(name) and next(CLASSES[name].test(self._main), None)

    def is_rewritable(self) -> bool:
        return any(kind.rewritable and not self.against_dyadic(name) for name, kind in CLASSES.items())

    def nearest(self) -> tuple[str, Witness] | None:
        """Returns the maximal class that the fewest rules break, with a witness; None if the rules are in one."""
        widest = ("weakly-frontier-guarded", "shy", "sticky-join", "jointly-acyclic")
        if not all(map(self.against_dyadic, widest)):
            return None
        broken = {name: {w.rule.origin: w for w in CLASSES[name].test(self._main)} for name in widest}
        name = min(widest, key=lambda name: len(broken[name]))
        return name, next(iter(broken[name].values()))
