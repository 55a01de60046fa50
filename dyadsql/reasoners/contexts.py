"""Route 3: a chase folded into finitely many contexts, for weakly frontier-guarded rules.

A context holds the facts of one firing of an existential rule. Each null belongs to one context, so a join on a null is
a join within that context. This module makes each rule and query local to a context; `link_contexts` joins them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.datalog import Schema
from dyadsql.limits import Deadline
from dyadsql.reasoners.context_propagation import Firing, Traveller, link_contexts
from dyadsql.reasoners.goals import BOUNDARY, CONST, LOCAL, NULL, UNDECIDED, Goal, Goals, known_of
from dyadsql.rules import Atom, Call, Rule, Term, Variable, title, variables_of
from dyadsql.rules.own import Own


class Contexts:
    def __init__(self, invasion: Invasion, schema: Schema) -> None:
        self._invasion, self._schema = invasion, schema
        self._goals = Goals(invasion, schema)
        self._writers = Dependencies(invasion.rules).definitions
        self._added: set[Rule] = set()
        self.complete: set[str] = set()  # the predicates that have all their rules here
        self._names: dict[str, str] = {}
        self._rules: list[Rule] = []
        self._firings: list[Firing] = []
        self._rising: dict[str, Traveller] = {}
        self._sides: list[str] = []  # the goals that a rule needs beside its guard

    def add(self, main: Iterable[Rule]) -> None:
        for rule in main:
            if rule not in self._added:
                self._added.add(rule)
                self._localise(rule)

    def answer(self, query: Rule) -> Rule | None:
        body = self._goals.cover(query.body, {*query.frontier, *query.ground})
        return None if body is None else replace(query, body=body)

    def finish(self, deadline: Deadline) -> list[Rule]:
        parts: dict[str, list[str]] = {}
        while self._goals.pending:
            deadline.check()
            goal = self._goals.pending.pop()
            rules = self._define(goal)
            self._rules += rules
            if goal.variables(BOUNDARY):
                parts[self._goals.relations[goal]] = [atom.predicate for rule in rules for atom in rule.body]
        needed = graphs.reachable(parts, self._sides)
        inherited = {
            self._traveller(goal): None
            for goal, name in self._goals.relations.items()
            if name in needed and name in parts and not goal.variables(UNDECIDED)
        }
        linking = link_contexts(self._firings, list(self._rising.values()), list(inherited), self._schema)
        return [*self._rules, *linking]

    def _local(self, atom: Atom) -> Atom:
        if atom.predicate not in self._invasion.derived:
            return atom
        if atom.predicate not in self._names:
            self._names[atom.predicate] = self._schema.declare(title(atom.predicate), self._schema[atom.predicate])
        return atom.renamed(self._names[atom.predicate])

    def _localise(self, rule: Rule) -> None:
        """Makes a rule local: keeps its guard, and turns the rest of its body into goals that match anywhere."""
        dangerous, harmful = self._invasion.dangerous(rule), set(self._invasion.harmful(rule))
        guards = [atom for atom in rule.body if dangerous and set(dangerous).issubset(atom.terms)]
        guard = sorted(guards, key=lambda atom: -len(harmful.intersection(atom.terms)))[:1]
        bound = variables_of(guard)
        constants = [variable for variable in (*rule.frontier, *bound) if variable not in harmful]
        sides = self._goals.cover(
            [atom for atom in rule.body if atom not in guard], constants, (), harmful & bound.keys()
        )
        if sides is None:
            return
        self._sides += [atom.predicate for atom in sides]
        local = replace(rule, head=tuple(map(self._local, rule.head)), body=(*map(self._local, guard), *sides))
        if rule.existentials:
            self._firings.append(Firing(local, tuple(dangerous)))
            return
        self._rules.append(local)
        if dangerous and self._can_rise(rule, guard[0]):
            (head,) = local.head
            invaded = [index for index in range(len(head.terms)) if (rule.predicate, index) in self._invasion.invaded]
            self._rising[head.predicate] = Traveller(head.predicate, tuple(invaded))

    def _can_rise(self, rule: Rule, guard: Atom) -> bool:
        """Returns whether a child can derive a head over inherited nulls alone that its parent would not derive."""
        if set(self._invasion.harmful(rule)).intersection(guard.terms).issubset(rule.frontier):
            return False
        kept = [index for index, term in enumerate(guard.terms) if term in rule.frontier]
        writers = self._writers.get(guard.predicate, ())
        writes = ((writer, atom) for writer in writers for atom in writer.head if atom.predicate == guard.predicate)
        return not all(any(atom.terms[index] in writer.existentials for index in kept) for writer, atom in writes)

    def _traveller(self, goal: Goal) -> Traveller:
        columns = tuple(index for index, variable in enumerate(goal.columns) if known_of(variable) == BOUNDARY)
        atom = goal.atoms[0]
        invaded = tuple(index for index in range(len(atom.terms)) if (atom.predicate, index) in self._invasion.invaded)
        is_predicate = goal.atoms == (Atom(atom.predicate, goal.columns),) and columns == invaded
        return Traveller(self._local(atom).predicate if is_predicate else self._goals.relations[goal], columns)

    def _define(self, goal: Goal) -> list[Rule]:
        head = (self._goals.head(goal),)
        constants, nulls, boundary = goal.variables(CONST), goal.variables(NULL), goal.variables(BOUNDARY)
        if goal.variables(UNDECIDED):
            together = (Call(Own.TOGETHER, tuple(boundary)),) if len(boundary) > 1 else ()
            return [Rule(head, body, conditions=together) for body in self._goals.cases(goal)]
        hidden = (place for variable, place in goal.atoms[0].places() if known_of(variable) == LOCAL)
        if boundary and (nulls or not self._invasion.invaded.isdisjoint(hidden)):
            self._rising[head[0].predicate] = self._traveller(goal)
        if not nulls:
            (atom,) = goal.atoms
            risky = (variable for variable in constants if self._kinds(variable, atom) > CONSTANT)
            return [Rule(head, (self._local(atom),), conditions=tuple(Call(Own.IS_CONSTANT, (v,)) for v in risky))]
        # Some context on the way holds one of the nulls together with the boundary; the others are matched from there.
        rules = []
        for null in nulls:
            others: list[Term] = [other for other in nulls if other != null]
            if (body := self._goals.cover(goal.atoms, constants, others, [*boundary, null])) is not None:
                rules.append(Rule(head, body, conditions=(Call(Own.IS_NULL, (null,)),)))
        return rules

    def _kinds(self, variable: Variable, atom: Atom) -> int:
        return self._invasion.kinds_at(place for other, place in atom.places() if other == variable)
