"""Where passing demand pays. It costs a copy of what is asked for, so it must be able to save more than that."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.datalog import Schema
from dyadsql.datalog.bodies import makes_pairs
from dyadsql.datalog.program import is_select_project_join
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Columns, MovingColumns, Recursion, pick
from dyadsql.rules import Aggregate, Atom, Constant, Rule, Term, Variable

FROM_A_CONSTANT = 0.0  # in place of the number of values that are asked for
_BACKWARDS = 10  # times the cost of following a recursion as it is written
_CLEARLY_LESS = 0.7
_HANDFUL, _PRODUCT = 100, 50  # rows, and partners for each row
_MANY_TO_MANY = 1.5  # partners on both sides of a join


class Adornment(NamedTuple):
    bound: Columns
    backwards: tuple[Columns, ...] = ()  # the groups among them that demand follows backwards


class Costs:
    def __init__(self, program: Analyses, schema: Schema, for_proof: bool) -> None:
        """With `for_proof`, demand starts only from constants, and every rule keeps its atoms."""
        self._program, self._dependencies, self._for_proof = program, program.graph, for_proof
        self._estimates, self._tuning = program.estimates, program.tuning
        graph, rules = program.graph, program.datalog.rules
        self.multiplies = cache(self._joins_many_to_many)
        inventing = {graph.component[rule.predicate] for rule in rules if rule.existentials}
        self._aggregating = {graph.component[rule.predicate] for rule in rules if rule.aggregates}
        self._fixed = {name for name in graph.definitions if graph.component[name] in inventing}
        self._fixed.update(graphs.reachable(graph.edges, program.datalog.equated), schema.unrestricted)
        self._fixed |= self._estimates.after_aggregate if for_proof else set()
        costly = self._estimates.after_recursion | self._estimates.after_aggregate
        if not for_proof:
            costly = {name for name in costly if self._estimates.involves(name, self._tuning.magic_sets_from_rows)}
            costly.update(filter(program.is_worth_rewriting, self._estimates.after_pairing))
        self.candidates = costly - self._fixed

    def is_few(self, demand: float, predicate: str) -> bool:
        return demand <= self._tuning.small_demand * self._estimates.base_rows[predicate]

    def aggregates_with(self, predicate: str, other: str) -> bool:
        component = self._dependencies.component
        return component[predicate] == component.get(other) and component[predicate] in self._aggregating

    def can_drive(self, atom: Atom, owner: str) -> bool:
        """Returns whether an atom that is read whole may restrict the atoms after it."""
        in_loop = self._dependencies.in_one_recursion(atom.predicate, owner)
        return not in_loop and not (self._for_proof and atom.predicate in self._fixed)

    def driver(self, rule: Rule, owner: str) -> Atom | None:
        """Returns the atom that can tell the costly ones most, in a body that has no constant to start from."""
        costly = [atom for atom in rule.reads if atom.predicate in self.candidates]
        if not costly or any(isinstance(term, Constant) for atom in costly for term in atom.terms):
            return None
        if self._for_proof or not self._program.is_worth_rewriting(owner):
            return None

        def merit(atom: Atom) -> tuple[bool, int, float]:
            size, adornments = self._estimates.base_rows_of_atom(atom), []
            for other in costly:
                bound = tuple(index for index, term in enumerate(other.terms) if term in atom.variables)
                adornment = self.adorn(other.predicate, bound, size) if other != atom else None
                if adornment and self._is_selective(atom, other, adornment.bound):
                    adornments.append(adornment)
            columns = sum(len(adornment.bound) for adornment in adornments)
            return bool(columns), columns, -size * (_BACKWARDS if any(each.backwards for each in adornments) else 1)

        cheap = [a for a in rule.body if a.predicate not in self.candidates or not self._can_explode(a.predicate)]
        best = max((atom for atom in cheap if self.can_drive(atom, rule.predicate)), key=merit, default=None)
        return best if best and merit(best)[0] else None

    def _is_selective(self, driver: Atom, other: Atom, bound: Columns) -> bool:
        """Returns whether an atom asks another for only a part of its rows, as a list of pairs nearly always does."""
        estimates, share = self._estimates, self._tuning.unselective_demand
        if not self._come_from_one_source(other.predicate, bound):
            return True
        asked = [(driver.predicate, driver.terms.index(other.terms[column])) for column in bound]
        for place, column in zip(asked, bound):
            values = share * estimates.distinct((other.predicate, column))
            if estimates.selected_rows(driver) < values or estimates.distinct(place) < values:
                return True
        return False

    def _come_from_one_source(self, predicate: str, columns: Columns) -> bool:
        if not columns[1:] or not (rules := self._program.rules_of(predicate)):
            return True

        def holds_all(atom: Atom, terms: Sequence[Term]) -> bool:
            is_there = set(terms) <= set(atom.terms)
            return is_there and self._come_from_one_source(atom.predicate, tuple(map(atom.terms.index, terms)))

        heads = ((rule, pick(rule.head[0], columns)) for rule in rules)
        is_recursive = self._dependencies.is_recursive(predicate)
        return not is_recursive and all(any(holds_all(atom, terms) for atom in rule.body) for rule, terms in heads)

    def priority(self, atom: Atom, known: Collection[Variable], is_contested: bool) -> tuple[bool, bool, bool, int]:
        """Returns how soon an atom should be joined. If it `is_contested`, a costly atom could be asked instead."""
        bound = sum(term in known or isinstance(term, Constant) for term in atom.terms)
        is_cheap, is_joined = atom.predicate not in self.candidates, any(term in known for term in atom.terms)
        is_weak = is_contested and is_cheap and is_joined and not self._for_proof
        return bool(bound), not (is_weak and self._estimates.fan_out([atom], known) >= _PRODUCT), is_cheap, bound

    def demand_from(self, atom: Atom) -> float:
        """Returns how many rows of values an atom asks for, if only its constants restrict it."""
        rows = FROM_A_CONSTANT if self._for_proof else self._estimates.selected_rows(atom)
        return rows if rows > _HANDFUL else FROM_A_CONSTANT

    def is_a_product(self, atoms: Sequence[Atom], wanted: Sequence[Term]) -> bool:
        """Returns whether a magic set over some atoms would pair each row of every one of them with many others."""
        holders = [atom for atom in atoms if not set(wanted).isdisjoint(atom.variables)]
        if self._for_proof or not makes_pairs(Rule((Atom("", tuple(wanted)),), tuple(atoms))):
            return False
        known = [atom for atom in holders if atom.predicate in self._estimates.base_rows]
        joined = [atom for atom in atoms if atom in known or atom not in holders]
        partners = (
            self._estimates.fan_out((other for other in joined if other is not a), a.variables) for a in holders
        )
        return len(known) > 1 and all(count >= _PRODUCT for count in partners)

    def adorn(self, predicate: str, bound: Columns, demand: float) -> Adornment | None:
        """Returns which of the columns that have values should be bound, if `demand` rows of values are asked for."""
        if predicate not in self.candidates or not (bound := self._bindable(predicate, bound)):
            return None
        if demand > self._tuning.largest_demand * self._estimates.base_rows[predicate]:
            return None  # just to list what is asked costs too much
        few = self.is_few(demand, predicate)
        if not self._dependencies.is_recursive(predicate):
            is_costly = predicate in self._estimates.after_recursion or predicate in self._estimates.after_aggregate
            return Adornment(bound) if (few and is_costly) or self._can_explode(predicate) else None
        if (recursion := self._program.recursions.get(predicate)) and recursion.separable and not self._for_proof:
            return self._adorn_separable(recursion, bound, demand, few)
        handed_on = self.aggregates_with(predicate, predicate) and predicate in self._estimates.after_pairing
        return Adornment(bound) if few or handed_on else None

    def _bindable(self, predicate: str, bound: Columns) -> Columns:
        """Returns the columns that can be asked for. A value that a rule computes cannot be."""
        for rule in self._dependencies.definitions[predicate] if bound else ():
            terms, assigned = rule.head[0].terms, dict(rule.assignments)
            bound = tuple(i for i in bound if not isinstance(terms[i], Aggregate) and terms[i] not in assigned)
            for window in (aggregate.window for aggregate in rule.aggregates if aggregate.window):
                # A window must see whole partitions, and all unknown values are one partition.
                kinds = self._program.kinds.get(predicate)
                bound = tuple(
                    i for i in bound if terms[i] in window.partition and kinds and not kinds[i].may_be_unknown
                )
        return bound

    def _adorn_separable(self, recursion: Recursion, bound: Columns, demand: float, few: bool) -> Adornment | None:
        kept = tuple(column for column in bound if column in recursion.unchanged)
        groups = [
            g
            for g in recursion.separable
            if set(g.columns) <= set(bound) and all(s.can_go_back(g.columns) for s in g.steps)
        ]
        arity = len(recursion.columns)
        if len(groups) == 1 and len(groups[0].columns) == arity:  # one search for all values does, and is no larger
            is_narrow = (
                any(makes_pairs(step.rule) for step in groups[0].steps) and self._fan_outs(groups[0])[0] < _MANY_TO_MANY
            )
            return Adornment(bound) if few or is_narrow else None
        if len(groups) == 1 and (kept or not few):
            back, forth = self._fan_outs(groups[0])
            base = max((self._estimates.largest_atom(rule.body) for rule in recursion.bases), default=0)
            pays = (
                back < _CLEARLY_LESS * forth
                if kept
                else demand <= base * (self._tuning.largest_demand if back <= forth else 1)
            )
            # Chains that start only at some rows, such as the roots, are fewer than a search from each of many values.
            is_anchored = all(rule.body[1:] or not is_select_project_join(rule) for rule in recursion.bases)
            if not kept and is_anchored and demand >= base and back < _MANY_TO_MANY:
                return None
            groups = groups if pays else []
        if not groups:
            return Adornment(kept) if kept else Adornment(bound) if few else None
        backwards = {column for group in groups for column in group.columns}
        moved = {column for group in recursion.separable for column in group.columns}
        return Adornment(tuple(c for c in bound if c in backwards or c not in moved), tuple(g.columns for g in groups))

    def _fan_outs(self, group: MovingColumns) -> tuple[float, float]:
        """Returns how many values one step leads to: backwards, and forwards."""
        back = sum(self._estimates.fan_out(step.others, pick(step.head, group.columns)) for step in group.steps)
        return back, sum(self._estimates.fan_out(step.others, pick(step.call, group.columns)) for step in group.steps)

    def _can_explode(self, predicate: str) -> bool:
        below = (
            graphs.reachable(self._dependencies.edges, [predicate])
            if predicate in self._estimates.after_pairing
            else ()
        )
        return any(self.multiplies(name) for name in below if name in self.candidates)

    def _joins_many_to_many(self, predicate: str) -> bool:
        for rule in filter(makes_pairs, self._dependencies.definitions[predicate]):
            if self._dependencies.is_recursive(predicate):
                return True
            holders = [atom for atom in rule.body if not set(rule.frontier).isdisjoint(atom.terms)]
            if any(self._program.keys.determined_by(rule, atom.variables) >= set(rule.frontier) for atom in holders):
                continue
            others = ((atom, [other for other in rule.body if other is not atom]) for atom in holders)
            if all(self._estimates.fan_out(rest, atom.variables) >= _MANY_TO_MANY for atom, rest in others):
                return True
        return False
