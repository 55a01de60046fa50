"""Resolves each call of a function that is not one of dyadsql's own to one of the engine's."""

from __future__ import annotations

from functools import partial

from dyadsql.engines.functions import Functions
from dyadsql.rules import Call, Foreign, Program, Rule, Term, parts_of, rewrite
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS
from dyadsql.rules.own import Own
from dyadsql.rules.terms import Logic


def _is_foreign(term: Term) -> bool:
    if not isinstance(term, Call) or isinstance(term.function, Own | Logic):
        return False
    return term.function not in FUNCTIONS and term.function not in AGGREGATES


def with_foreign_functions(program: Program, functions: Functions) -> tuple[Program, bool]:
    """Returns the program with those calls resolved, and whether it has any."""

    def has_some(rule: Rule) -> bool:
        is_plain = rule.is_conjunctive and not any(isinstance(t, Call) for atom in rule.head for t in atom.terms)
        return not is_plain and any(_is_foreign(part) for term in rule.terms() for part in parts_of(term))

    def resolved(term: Term, rule: Rule) -> Term:
        if not (isinstance(term, Call) and _is_foreign(term)):
            return term
        place = rule.origin and rule.origin.narrow(term.function)
        function: Foreign = functions.foreign(str(term.function), len(term.arguments), place)
        return Call(function, term.arguments)

    def with_calls(rule: Rule) -> Rule:
        return rule.map_terms(lambda term: rewrite(term, partial(resolved, rule=rule))) if has_some(rule) else rule

    if not any(
        map(has_some, (*program.rules, *program.constraints, *program.equalities, *(q.rule for q in program.queries)))
    ):
        return program, False
    return program.map_rules(with_calls), True
