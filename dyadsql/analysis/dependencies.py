"""The dependency graph of the predicates, and the stratification that negation and aggregation impose."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from dyadsql import graphs
from dyadsql.errors import RuleError
from dyadsql.rules import Rule, local_name


class Dependencies:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        self.definitions: dict[str, list[Rule]] = {}
        self.edges: dict[str, dict[str, None]] = {}
        for rule in rules:
            for predicate in {atom.predicate: None for atom in rule.head} if len(rule.head) != 1 else [rule.predicate]:
                if predicate not in self.edges:
                    self.definitions[predicate], self.edges[predicate] = [], {}
                self.definitions[predicate].append(rule)
                for atom in rule.reads:
                    self.edges[predicate][atom.predicate] = None

    @cached_property
    def components(self) -> list[list[str]]:
        """The strongly connected components (mutually recursive predicates), each after those that it reads."""
        return graphs.components(self.edges)

    @cached_property
    def component(self) -> dict[str, int]:
        return {predicate: number for number, members in enumerate(self.components) for predicate in members}

    def is_recursive(self, predicate: str) -> bool:
        return len(self.components[self.component[predicate]]) > 1 or predicate in self.edges.get(predicate, ())

    def in_one_recursion(self, predicate: str, other: str) -> bool:
        return self.component[predicate] == self.component[other]

    def cone(self, roots: Iterable[str]) -> list[Rule]:
        """Returns the rules that the roots depend on, in their original order."""
        needed = graphs.reachable(self.edges, roots)
        if needed.keys() >= self.definitions.keys():
            return [rule for rule in self.rules if rule.head]
        return [rule for rule in self.rules if any(atom.predicate in needed for atom in rule.head)]

    def downstream(self, roots: Iterable[str]) -> set[str]:
        """Returns the roots, and the predicates that depend on them."""
        readers: dict[str, list[str]] = {}
        for predicate, needs in self.edges.items():
            for need in needs:
                readers.setdefault(need, []).append(predicate)
        return set(graphs.reachable(readers, roots))

    def stages(self, predicates: Collection[str]) -> dict[str, int]:
        """Returns, in dependency order, the length of the longest chain of these predicates that leads to each."""
        edges = {
            name: [n for n in needs if n in predicates] for name, needs in self.edges.items() if name in predicates
        }
        stages: dict[str, int] = {}
        for members in graphs.components(edges):
            before = (stages[need] for name in members for need in edges.get(name, ()) if need in stages)
            stages |= dict.fromkeys(members, 1 + max(before, default=0))
        return stages

    @cached_property
    def strata(self) -> dict[str, int]:
        """The stratum of each predicate: the most negations, left joins and aggregations on any path to it."""
        strata: dict[str, int] = {}
        finished_first: set[str] = set()
        for members in self.components:
            rules = [rule for predicate in members for rule in self.definitions.get(predicate, ())]
            floors = [0]
            for rule in rules:
                floors += [
                    strata[a.predicate] + 1 for a in (*rule.negated, rule.optional) if a and a.predicate in strata
                ]
                floors += [
                    strata[a.predicate] + (bool(rule.aggregates) or a.predicate in finished_first)
                    for a in rule.body
                    if a.predicate in strata
                ]
            strata.update(dict.fromkeys(members, max(floors)))
            if any(rule.aggregates for rule in rules):
                finished_first.update(members)
        return strata

    def check_stratified(self) -> None:
        for rule in self.rules:
            for negated in rule.negated:
                for head in rule.head:
                    if self.in_one_recursion(head.predicate, negated.predicate):
                        path = graphs.shortest_path(self.edges, negated.predicate, head.predicate)
                        cycle = f"{local_name(head.predicate)} → not {' → '.join(map(local_name, path))}"
                        raise RuleError(
                            f"a cycle runs through negation: {cycle}",
                            rule.origin.narrow("not") if rule.origin else None,
                            "a predicate must be complete before it is negated, so it cannot depend on that negation",
                        )
