"""Collects parsed statements into a program, as facts, rules, constraints, equalities and queries."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dyadsql.errors import RuleError, Span
from dyadsql.limits import MAX_ARITY, MAX_ATOMS
from dyadsql.rules import (
    EQUALS,
    Atom,
    Call,
    Constant,
    Group,
    Program,
    Query,
    Rule,
    Term,
)
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.terms import show
from dyadsql.syntax.normal_form import is_sugared, normal_form, require_bound


class Body(NamedTuple):
    atoms: list[Atom]
    negated: list[Atom]
    comparisons: list[Term]
    groups: list[Group]

    def as_rule(self, head: tuple[Atom, ...] = (), origin: Span | None = None, label: str | None = None) -> Rule:
        atoms, negated, tests = tuple(self.atoms), tuple(self.negated), tuple(self.comparisons)
        return Rule(head, atoms, negated, (), tests, origin, label, groups=tuple(self.groups))


@dataclass
class Statements:
    facts: list[Rule] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    constraints: list[Rule] = field(default_factory=list)
    equalities: list[Rule] = field(default_factory=list)
    queries: list[Query] = field(default_factory=list)

    def program(self) -> Program:
        return Program(
            tuple(self.facts), tuple(self.rules), tuple(self.constraints), tuple(self.equalities), tuple(self.queries)
        )

    def add_fact(self, head: list[Atom], origin: Span, label: str | None) -> None:
        equalities: list[Term] = [Call("=", atom.terms) for atom in head if atom.predicate == EQUALS]
        atoms = [atom for atom in head if atom.predicate != EQUALS]
        fact = _normalise(atoms, Body([], [], equalities, []), origin, label)
        if fact.conditions or not atoms:
            raise RuleError("a fact cannot equate two values", origin, "different constants are different things")
        (self.facts if fact.is_conjunctive else self.rules).append(fact)

    def add_rule(self, head: list[Atom], body: Body, origin: Span, label: str | None) -> None:
        rule = _normalise(head, body, origin, label)
        equalities = [atom for atom in rule.head if atom.predicate == EQUALS]
        if not equalities:
            is_fact = not rule.body and rule.is_conjunctive
            (self.constraints if not head else self.facts if is_fact else self.rules).append(rule)
            return
        for atom in equalities:
            self.equalities.append(replace(rule, head=(atom,)))
            if not is_sugared(rule):
                require_bound(self.equalities[-1], "an equality")
            if rule.aggregates:
                raise RuleError("an equality rule cannot aggregate", origin, "aggregate in a rule of its own")
        if len(equalities) < len(head):
            self.rules.append(replace(rule, head=tuple(atom for atom in rule.head if atom.predicate != EQUALS)))

    def add_query(
        self,
        answer: list[Term],
        body: Body,
        origin: Span,
        label: str | None,
        order: tuple[tuple[int, bool], ...] = (),
        limit: Constant | None = None,
        names: Sequence[str | None] = (),
    ) -> None:
        rule = _normalise([Atom(UNLABELLED, tuple(answer))], body, origin, label)
        if not is_sugared(rule):
            require_bound(rule, "an answer")
        columns: dict[str, str] = {}
        for term, given in itertools.zip_longest(answer, names):
            if given and given.casefold() in columns:
                raise RuleError(f"two columns of the answer are called `{given}`", origin.narrow(given))
            name = (term.written or term.text) if isinstance(term, Constant) and term.text else show(term)
            name = given or name
            choices = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
            name = next(choice for choice in choices if choice.casefold() not in columns)
            columns[name.casefold()] = name
        self.queries.append(Query(rule, tuple(columns.values()), label, order, limit))


def _normalise(head: list[Atom], body: Body, origin: Span, label: str | None) -> Rule:
    atoms = [*head, *body.atoms, *body.negated]
    if len(atoms) + len(body.comparisons) > MAX_ATOMS:
        raise RuleError(f"this statement has more than {MAX_ATOMS:,} atoms", origin, "split it")
    if any(len(atom.terms) > MAX_ARITY for atom in atoms):
        raise RuleError(f"an atom has more than {MAX_ARITY:,} arguments", origin, "name the columns that you need")
    rule = body.as_rule(tuple(head), origin, label)
    return rule if is_sugared(rule) else normal_form(rule)
