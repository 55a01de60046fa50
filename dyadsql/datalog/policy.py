"""Where passing demand pays. It costs a copy of what is asked for, so it must be able to save more than that."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_simple
from dyadsql.datalog.separable import Columns, Group, Separable, pick
from dyadsql.datalog.sizes import Sizes, pairs
from dyadsql.rules import Aggregate, Atom, Constant, Rule

FROM_A_CONSTANT = 0.0  # in place of the number of values that are asked for
_FEW = 0.002  # of the rows that a relation is made from: so few that any way of following them pays
_MOST_WALKS = 20  # for each row of a recursion's base
_A_WALK = 10  # times the cost of following a recursion as it is written
_CLEARLY_LESS = 0.7
_MANY_TO_MANY = 1.5  # partners on both sides of a join


class Adornment(NamedTuple):
    bound: Columns
    walked: tuple[Columns, ...] = ()  # the groups among them that are walked backwards


class Policy:
    def __init__(self, program: Datalog, dependencies: Dependencies, from_tables: bool, keeps_shapes: bool) -> None:
        self._dependencies, self._from_tables, self._keeps_shapes = dependencies, from_tables, keeps_shapes
        self.sizes = Sizes(program, dependencies)
        self.separable = cache(self._separable)
        self.multiplies = cache(self._joins_many_to_many)
        inventing = {dependencies.component[rule.predicate] for rule in program.rules if rule.existentials}
        self._aggregating = {dependencies.component[rule.predicate] for rule in program.rules if rule.aggregates}
        self._fixed = {name for name in dependencies.definitions if dependencies.component[name] in inventing}
        self._fixed.update(graphs.reachable(dependencies.edges, program.equated), program.schema.whole)
        if keeps_shapes:
            self._fixed |= self.sizes.aggregated
        costly = self.sizes.recursive | self.sizes.aggregated | (self.sizes.quadratic if from_tables else set())
        self.candidates = costly - self._fixed

    def is_few(self, demand: float, predicate: str) -> bool:
        return demand <= _FEW * self.sizes.rows[predicate]

    def aggregates_with(self, predicate: str, other: str) -> bool:
        component = self._dependencies.component
        return component[predicate] == component.get(other) and component[predicate] in self._aggregating

    def can_drive(self, atom: Atom, owner: str) -> bool:
        """Whether an atom that is read whole may narrow the atoms after it."""
        in_loop = self._dependencies.in_one_recursion(atom.predicate, owner)
        return not in_loop and not (self._keeps_shapes and atom.predicate in self._fixed)

    def driver(self, rule: Rule) -> Atom | None:
        """The atom that can tell the costly ones most, in a body that has no constant to start from."""
        costly = [atom for atom in (*rule.body, *rule.negated) if atom.predicate in self.candidates]
        if not self._from_tables or not costly or any(isinstance(t, Constant) for atom in costly for t in atom.terms):
            return None

        def merit(atom: Atom) -> tuple[bool, int, float]:
            size, adornments = self.sizes.of_atom(atom), []
            for other in costly:
                bound = tuple(index for index, term in enumerate(other.terms) if term in atom.variables)
                if other != atom and (adornment := self.adorn(other.predicate, bound, size)):
                    adornments.append(adornment)
            columns = sum(len(adornment.bound) for adornment in adornments)
            return bool(columns), columns, -size * (_A_WALK if any(each.walked for each in adornments) else 1)

        cheap = [a for a in rule.body if a.predicate not in self.candidates or not self._can_explode(a.predicate)]
        best = max((atom for atom in cheap if self.can_drive(atom, rule.predicate)), key=merit, default=None)
        return best if best and merit(best)[0] else None

    def adorn(self, predicate: str, bound: Columns, demand: float) -> Adornment | None:
        """Which of the columns that have values should be bound, if `demand` rows of values are asked for."""
        if predicate not in self.candidates or not (bound := self._bindable(predicate, bound)):
            return None
        if demand > _MOST_WALKS * self.sizes.rows[predicate]:  # then just listing what is asked costs too much
            return None
        few = self.is_few(demand, predicate)
        if not self._dependencies.is_recursive(predicate):
            is_costly = predicate in self.sizes.recursive or predicate in self.sizes.aggregated
            return Adornment(bound) if (few and is_costly) or self._can_explode(predicate) else None
        if recursion := self.separable(predicate):
            return self._adorn_separable(recursion, bound, demand, few)
        handed_on = self.aggregates_with(predicate, predicate) and predicate in self.sizes.quadratic
        return Adornment(bound) if few or handed_on else None

    def _bindable(self, predicate: str, bound: Columns) -> Columns:
        """A value that a rule computes cannot be asked for."""
        for rule in self._dependencies.definitions[predicate] if bound else ():
            if rule.assignments or rule.aggregates:
                terms, assigned = rule.head[0].terms, dict(rule.assignments)
                bound = tuple(i for i in bound if not isinstance(terms[i], Aggregate) and terms[i] not in assigned)
                for window in (aggregate.window for aggregate in rule.aggregates if aggregate.window):
                    bound = tuple(i for i in bound if terms[i] in window.partition)  # it must see whole partitions
        return bound

    def _adorn_separable(self, recursion: Separable, bound: Columns, demand: float, few: bool) -> Adornment | None:
        kept = tuple(column for column in bound if column in recursion.unchanged)
        groups = [
            g
            for g in recursion.groups
            if set(g.columns) <= set(bound) and all(s.can_go_back(g.columns) for s in g.steps)
        ]
        arity = len(recursion.groups[0].steps[0].head.terms)
        if len(groups) == 1 and len(groups[0].columns) == arity:  # one walk for all values does, and is no larger
            is_narrow = (
                any(pairs(step.rule) for step in groups[0].steps) and self._fan_outs(groups[0])[0] < _MANY_TO_MANY
            )
            return Adornment(bound) if few or is_narrow else None
        if len(groups) == 1 and (kept or not few):
            back, forth = self._fan_outs(groups[0])
            base = max((self.sizes.of_body(rule.body) for rule in recursion.bases), default=0)
            pays = back < _CLEARLY_LESS * forth if kept else demand <= base * (_MOST_WALKS if back <= forth else 1)
            # Chains that start only at some rows, such as the roots, are fewer than a walk from each of many values.
            is_anchored = all(rule.body[1:] or not is_simple(rule) for rule in recursion.bases)
            if not kept and is_anchored and demand >= base and back < _MANY_TO_MANY:
                return None
            groups = groups if pays else []
        if not groups:
            return Adornment(kept) if kept else Adornment(bound) if few else None
        walked = {column for group in groups for column in group.columns}
        moved = {column for group in recursion.groups for column in group.columns}
        return Adornment(tuple(c for c in bound if c in walked or c not in moved), tuple(g.columns for g in groups))

    def _fan_outs(self, group: Group) -> tuple[float, float]:
        """How many values one step leads to: backwards, and forwards."""
        back = sum(self.sizes.fan_out(step.others, pick(step.head, group.columns)) for step in group.steps)
        return back, sum(self.sizes.fan_out(step.others, pick(step.call, group.columns)) for step in group.steps)

    def _separable(self, predicate: str) -> Separable | None:
        is_alone = len(self._dependencies.components[self._dependencies.component[predicate]]) == 1
        return Separable.of(self._dependencies.definitions[predicate]) if is_alone and not self._keeps_shapes else None

    def _can_explode(self, predicate: str) -> bool:
        below = graphs.reachable(self._dependencies.edges, [predicate]) if predicate in self.sizes.quadratic else ()
        return any(self.multiplies(name) for name in below if name in self.candidates)

    def _joins_many_to_many(self, predicate: str) -> bool:
        for rule in filter(pairs, self._dependencies.definitions[predicate]):
            if self._dependencies.is_recursive(predicate):
                return True
            holders = [atom for atom in rule.body if not set(rule.frontier).isdisjoint(atom.terms)]
            others = ((atom, [other for other in rule.body if other is not atom]) for atom in holders)
            if all(self.sizes.fan_out(rest, atom.variables) >= _MANY_TO_MANY for atom, rest in others):
                return True
        return False
