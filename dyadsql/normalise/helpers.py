"""Creates the helper predicates that stand for the groups and windows of a program."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.rules import (
    Atom,
    Helper,
    Program,
    Role,
    Rule,
    Term,
    variables_of,
)
from dyadsql.rules.names import CONSTRAINT
from dyadsql.syntax.normal_form import is_sugared


class Helpers:
    """The predicates that are made up for one program, and their rules."""

    def __init__(self, program: Program, plain: Callable[[Rule, Helpers], list[Rule]]) -> None:
        self.rules: list[Rule] = []
        self._plain, self._numbers = plain, itertools.count()
        self._dependencies = Dependencies([Rule(rule.head, rule.atoms()[len(rule.head) :]) for rule in program.rules])
        self._component = dict(self._dependencies.component)
        self.invents = any(
            rule.existentials for rule in (*program.rules, *program.facts) if not is_sugared(rule)
        ) or any(
            set(variables_of(rule.head)) - rule.with_head().variables().keys()
            for rule in program.rules
            if is_sugared(rule)
        )

    def name(self, role: Role, rule: Rule, is_final: bool = False) -> str:
        name = Helper(rule.predicate if rule.head else CONSTRAINT, role, next(self._numbers))
        if rule.head and rule.predicate in self._component and not is_final:
            self._component[name] = self._component[rule.predicate]
        return name

    def is_recursive(self, atom: Atom, rule: Rule) -> bool:
        own = self._component.get(atom.predicate)
        return own is not None and any(self._component.get(head.predicate) == own for head in rule.head)

    def define(self, role: Role, terms: Sequence[Term], bodies: Iterable[Rule], rule: Rule) -> Atom:
        """Defines a helper predicate of `rule`, with a rule for each body, and returns its atom."""
        head, bodies = Atom(self.name(role, rule), tuple(terms)), list(bodies)
        for body in bodies:
            plain = self._plain(replace(body, head=(head,), origin=rule.origin, label=rule.label), self)
            self.rules += plain
        if not any(self.is_recursive(atom, rule) for body in bodies for atom in body.with_head().atoms()):
            self._component.pop(head.predicate, None)
        return head
