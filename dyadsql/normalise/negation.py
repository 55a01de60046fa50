"""Normalises negation, so that each negated atom tests a whole row of constants."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dyadsql.rules import Anonymous, Atom, Helper, Role, Rule, Term, Variable, variables_of
from dyadsql.rules.own import named


def name_negated_atoms(rules: Iterable[Rule]) -> list[Rule]:
    """Turns `not p(X, _)` into `not q(X)`, with a rule that gives q the certain answers of `p(X, _)`."""
    result = []
    predicates: dict[Atom, str] = {}
    for rule in rules:
        negated = []
        for atom in rule.negated:
            bound = tuple(
                variable for variable in variables_of([atom]) if not variable.is_anonymous or variable in rule.positions
            )
            order = {**dict.fromkeys(bound), **variables_of([atom])}
            names: dict[Variable, Term] = {
                v: Variable(f"X{n}") if v in bound else Anonymous(n) for n, v in enumerate(order)
            }
            pattern = atom.substitute(names)
            if pattern not in predicates:
                predicates[pattern] = Helper(atom.predicate, Role.KNOWN, len(predicates))
                head = Atom(predicates[pattern], tuple(names[variable] for variable in bound))
                result.append(Rule((head,), (pattern,), conditions=named(head.terms), origin=rule.origin))
            negated.append(Atom(predicates[pattern], bound))
        if negated:
            rule = replace(rule, negated=tuple(negated), conditions=(*rule.conditions, *named(variables_of(negated))))
        result.append(rule)
    return result
