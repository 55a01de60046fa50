"""Computes which invented values (labelled nulls) can reach, or *invade*, which positions."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property

from dyadsql.rules import Position, Rule, Variable

CONSTANT = 1


class Invasion:
    """The kinds of value that each position can hold, as a bit set.

    The lowest bit stands for constants, and each other bit for one existential variable. For the lowest bit alone, a
    predicate that heads no rule is taken to hold data, and any other to hold only what its rules derive.
    """

    def __init__(self, rules: Sequence[Rule], mergeable: bool = False) -> None:
        """If nulls are `mergeable`, any may come to equal any other, so all existential variables share one bit."""
        self.rules = rules
        self._mergeable = mergeable
        self.derived = {atom.predicate for rule in rules for atom in rule.head}

    @cached_property
    def existentials(self) -> list[tuple[Rule, Variable]]:
        return [(rule, variable) for rule in self.rules for variable in rule.existentials]

    @cached_property
    def invaded(self) -> set[Position]:
        return {position for position, kinds in self._kinds.items() if kinds > CONSTANT}

    @cached_property
    def _kinds(self) -> dict[Position, int]:
        self._kinds = {}  # `kinds_of` reads it as it grows
        self._propagate()
        return self._kinds

    def _propagate(self) -> None:
        bit = CONSTANT
        flows: list[tuple[Rule, Variable, Position]] = []
        readers: dict[Position, list[int]] = {}
        for rule in self.rules:
            bits = {variable: (bit := 2 if self._mergeable else bit << 1) for variable in rule.existentials}
            for atom in rule.head:
                for index, term in enumerate(atom.terms):
                    position = (atom.predicate, index)
                    if isinstance(term, Variable) and term in rule.positions:
                        for source in rule.positions[term]:
                            readers.setdefault(source, []).append(len(flows))
                        flows.append((rule, term, position))
                    else:
                        kind = bits.get(term, CONSTANT) if isinstance(term, Variable) else CONSTANT
                        self._kinds[position] = self._kinds.get(position, 0) | kind
        queue, waiting = deque(range(len(flows))), set(range(len(flows)))
        while queue:
            waiting.remove(number := queue.popleft())
            rule, variable, position = flows[number]
            old = self._kinds.get(position, 0)
            if (new := old | self.kinds_of(rule, variable)) != old:
                self._kinds[position] = new
                for reader in readers.get(position, ()):
                    if reader not in waiting:
                        waiting.add(reader)
                        queue.append(reader)

    def kinds_at(self, positions: Iterable[Position]) -> int:
        """Returns the bit set of the kinds of value that can stand in all of these positions."""
        kinds = -1
        for position in positions:
            kinds &= self._kinds.get(position, 0) if position[0] in self.derived else CONSTANT
        return kinds

    def kinds_of(self, rule: Rule, variable: Variable) -> int:
        kinds = self.kinds_at(rule.positions[variable])
        return kinds & CONSTANT if kinds > CONSTANT and variable in rule.ground else kinds

    def attackers(self, rule: Rule, variable: Variable) -> int:
        """Returns the existential variables that invade all body positions of `variable`: bit n is the nth."""
        return self.kinds_of(rule, variable) >> 1

    def harmful(self, rule: Rule) -> list[Variable]:
        return [variable for variable in rule.positions if self.attackers(rule, variable)]

    def dangerous(self, rule: Rule) -> list[Variable]:
        return [variable for variable in rule.frontier if self.attackers(rule, variable)]
