"""Route 1: rewrites a conjunction, backwards through the main rules, to Datalog over constants."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from dyadsql.analysis.invasion import Invasion
from dyadsql.datalog import Schema
from dyadsql.limits import Deadline
from dyadsql.reasoners.goals import NULL, UNDECIDED, Goal, Goals, known_of
from dyadsql.rules import Atom, Position, Rule, Variable
from dyadsql.rules.unification import Unifier, unify


class OverBudget(Exception):
    """The rewriting grew too large, and may be endless."""


class Rewriting:
    """A query rewriter. Its queries share their goals, which are never pruned: that keeps single pieces complete."""

    def __init__(self, invasion: Invasion, schema: Schema) -> None:
        self._goals = Goals(invasion, schema)
        self.rules: list[Rule] = []
        self._writers: dict[str, list[tuple[Rule, Atom]]] = {}
        self._inventing: set[Position] = set()
        for rule in invasion.rules:
            for atom in rule.head:
                self._writers.setdefault(atom.predicate, []).append((rule, atom))
                self._inventing.update(place for variable, place in atom.places() if variable in rule.existentials)

    def answer(self, query: Rule, deadline: Deadline, steps: float = math.inf, atoms: float = math.inf) -> Rule | None:
        """Returns `query` with a body that has its certain answers, or None if there can be none.

        Raises, and keeps nothing, after `steps` new rules or at a goal of more than `atoms` atoms.
        """
        known = len(self._goals.relations)
        rules: dict[Rule, None] = {}
        try:
            body = self._goals.cover(query.body, {*query.frontier, *query.ground})
            while self._goals.pending:
                deadline.check()
                goal = self._goals.pending.pop()
                if len(rules) > steps or len(goal.atoms) > atoms:
                    raise OverBudget
                if goal.variables(UNDECIDED):
                    head = (self._goals.head(goal),)
                    rules |= dict.fromkeys(Rule(head, case) for case in self._goals.cases(goal))
                else:
                    rules |= dict.fromkeys(self._resolve(goal))
        except BaseException:
            self._goals.forget_after(known)
            raise
        self.rules += rules
        return None if body is None else replace(query, body=body)

    def _resolve(self, goal: Goal) -> Iterator[Rule]:
        head, nulls = self._goals.head(goal), goal.variables(NULL)
        # An atom in which no rule invents a shared null is always a piece alone, so it may as well go first.
        alone = [
            a
            for a in goal.atoms
            if not any(known_of(v) == NULL and place in self._inventing for v, place in a.places())
        ]
        for atom in [min(alone, key=lambda a: len(self._writers[a.predicate]))] if alone else goal.atoms:
            for rule, written in self._writers[atom.predicate]:
                for piece, unifier in _pieces(goal, head, atom, rule, written):
                    images = [unifier.get(variable, variable) for variable in nulls]
                    derived = head.substitute(unifier)
                    if not all(isinstance(image, Variable) for image in images):
                        continue
                    atoms = [*(other for other in goal.atoms if other not in piece), *rule.body]
                    body = self._goals.cover([other.substitute(unifier) for other in atoms], derived.terms, images)
                    if body is not None:
                        yield Rule((derived,), body, origin=rule.origin)


def _pieces(goal: Goal, head: Atom, start: Atom, rule: Rule, written: Atom) -> Iterator[tuple[list[Atom], Unifier]]:
    """Yields the piece unifiers: minimal sets of atoms around `start` that one firing gives, with all shared nulls."""
    stack = [([start], unify(start.terms, written.terms))]
    while stack:
        piece, unifier = stack.pop()
        if unifier is None:
            continue
        invented = {unifier.get(variable, variable) for variable in rule.existentials}
        if len(invented) < len(rule.existentials) or not all(isinstance(term, Variable) for term in invented):
            continue
        if invented and any(
            unifier.get(variable, variable) in invented for variable in (*rule.frontier, *head.variables)
        ):
            continue
        for atom in goal.atoms if invented else ():
            if atom not in piece and any(unifier.get(variable, variable) in invented for variable in atom.variables):
                options = (other for other in rule.head if other.predicate == atom.predicate)
                stack += [([*piece, atom], unify(atom.terms, other.terms, unifier)) for other in options]
                break
        else:
            yield piece, unifier
