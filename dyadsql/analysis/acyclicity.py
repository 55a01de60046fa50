"""Tests for weak and joint acyclicity, the classes whose chase always terminates."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

from dyadsql import graphs
from dyadsql.analysis.invasion import Invasion
from dyadsql.analysis.witness import Witness
from dyadsql.rules import Position, Rule, local_name
from dyadsql.rules.terms import show


def weakly_acyclic(invasion: Invasion) -> Iterator[Witness]:
    edges: dict[Position, list[Position]] = {}
    special: list[tuple[Rule, Position, Position]] = []
    for rule in invasion.rules:
        for atom in rule.head:
            for variable, target in atom.places():
                invented = variable in rule.existentials
                for origin in rule.frontier if invented else [variable]:
                    for source in rule.positions.get(origin, ()):
                        edges.setdefault(source, []).append(target)
                        if invented:
                            special.append((rule, source, target))
    component = graphs.component_numbers(edges)
    for rule, source, target in special:
        if component[source] == component[target]:
            cycle = [source, *graphs.shortest_path(edges, target, source)]
            steps = " → ".join(f"{local_name(predicate)}[{index + 1}]" for predicate, index in cycle)
            yield Witness(rule, f"it invents a value on the cycle {steps}")


def _feeders(invasion: Invasion) -> list[list[list[int]]]:
    """Returns, for each existential variable, the attackers of each dangerous variable of its rule."""
    return [
        [_set_bits(invasion.attackers(rule, variable)) for variable in invasion.dangerous(rule)]
        for rule, _ in invasion.existentials
    ]


def _set_bits(bits: int) -> list[int]:
    members = []
    while bits:
        members.append(bits.bit_length() - 1)
        bits ^= 1 << members[-1]
    return members


def _graph(feeders: list[list[list[int]]]) -> dict[int, set[int]]:
    return {number: set().union(*groups) for number, groups in enumerate(feeders)}


def jointly_acyclic(invasion: Invasion) -> Iterator[Witness]:
    edges = _graph(_feeders(invasion))
    component = graphs.component_numbers(edges)
    for number, feeders in edges.items():
        for feeder in feeders:
            if component[feeder] == component[number]:
                cycle = [
                    invasion.existentials[n] for n in reversed([number, *graphs.shortest_path(edges, feeder, number)])
                ]
                steps = " → ".join(show(z) + (f" (line {r.origin.line})" if r.origin else "") for r, z in cycle)
                yield Witness(cycle[0][0], f"invented values lead to more of their kind: {steps}")


def count_null_shapes(invasion: Invasion, cap: int) -> int:
    """Returns how many shapes of Skolem term jointly acyclic rules can build, up to `cap`, to measure their chase."""
    feeders = _feeders(invasion)
    shapes: dict[int, int] = {}
    for (number,) in graphs.components(_graph(feeders)):
        shapes[number] = min(cap, prod(1 + sum(shapes[feeder] for feeder in group) for group in feeders[number]))
    return max(shapes.values(), default=0)
