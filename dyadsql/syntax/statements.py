"""Turns parsed statements into rules in normal form, and refuses those that have no meaning."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.limits import MAX_ARITY, MAX_ATOMS, MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE
from dyadsql.rules import (
    EQUALS,
    Aggregate,
    Atom,
    Call,
    Constant,
    Program,
    Query,
    Rule,
    Term,
    Variable,
    variables_in,
    variables_of,
)
from dyadsql.rules.functions import check_call
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.terms import show
from dyadsql.rules.unification import Unifier, unify

_PLAIN = (Variable, Constant)


class Body(NamedTuple):
    atoms: list[Atom]
    negated: list[Atom]
    comparisons: list[Call]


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
        equalities = [Call("=", atom.terms) for atom in head if atom.predicate == EQUALS]
        atoms = [atom for atom in head if atom.predicate != EQUALS]
        fact = _normalise(atoms, Body([], [], equalities), origin, label)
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
            _require_bound(self.equalities[-1], "an equality")
            if rule.aggregates:
                raise RuleError("an equality rule cannot aggregate", origin, "aggregate in a rule of its own")
        if len(equalities) < len(head):
            self.rules.append(replace(rule, head=tuple(atom for atom in rule.head if atom.predicate != EQUALS)))

    def add_query(self, answer: list[Term], body: Body, origin: Span, label: str | None) -> None:
        rule = _normalise([Atom(UNLABELLED, tuple(answer))], body, origin, label)
        _require_bound(rule, "an answer")
        columns: list[str] = []
        for term in answer:
            name = (term.written or term.text) if isinstance(term, Constant) and term.text else show(term)
            choices = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
            columns.append(next(c for c in choices if c.casefold() not in map(str.casefold, columns)))
        self.queries.append(Query(rule, tuple(columns), label))


def _normalise(head: list[Atom], body: Body, origin: Span, label: str | None) -> Rule:
    """A rule with plain terms in its atoms, with `X = Y` unified away and with its assignments in order."""
    atoms = [*head, *body.atoms, *body.negated]
    if len(atoms) + len(body.comparisons) > MAX_ATOMS:
        raise RuleError(f"this statement has more than {MAX_ATOMS:,} atoms", origin, "split it")
    if any(len(atom.terms) > MAX_ARITY for atom in atoms):
        raise RuleError(f"an atom has more than {MAX_ARITY:,} arguments", origin, "name the columns that you need")
    rule = Rule(tuple(head), tuple(body.atoms), tuple(body.negated), (), tuple(body.comparisons), origin, label)
    if rule.conditions or not all(isinstance(term, _PLAIN) for atom in atoms for term in atom.terms):
        rule = _order_assignments(_unify_equals(_name_expressions(rule)))
        _check_expressions(rule, origin)
    if rule.negated:
        named = [variable for variable in variables_of(rule.negated) if not variable.is_anonymous]
        _require_in_body(rule, named, "a negated atom", "write `_` for any value")
    return rule


def _name_expressions(rule: Rule) -> Rule:
    taken = {variable for atom in rule.atoms() for term in atom.terms for variable in variables_in(term)}
    taken.update(variable for condition in rule.conditions for variable in variables_in(condition))
    fresh = (name for number in itertools.count(1) if (name := Variable(f"Value{number}")) not in taken)
    equalities: list[Term] = []

    def plain(term: Term) -> Term:
        if isinstance(term, _PLAIN):
            return term
        equalities.append(Call("=", (variable := next(fresh), term)))
        return variable

    def in_head(term: Term) -> Term:
        return Aggregate(term.function, plain(term.argument)) if isinstance(term, Aggregate) else plain(term)

    head = tuple(atom._replace(terms=tuple(map(in_head, atom.terms))) for atom in rule.head)
    rule = replace(replace(rule, head=()).map_atoms(lambda a: a._replace(terms=tuple(map(plain, a.terms)))), head=head)
    return replace(rule, conditions=(*rule.conditions, *equalities))


def _unify_equals(rule: Rule) -> Rule:
    unifier: Unifier = {}
    rest = []
    for condition in rule.conditions:
        assert isinstance(condition, Call)
        left, right = sorted(condition.arguments, key=lambda t: not (isinstance(t, Variable) and t.is_anonymous))
        plain = condition.function == "=" and isinstance(left, _PLAIN) and isinstance(right, _PLAIN)
        if plain and (extended := unify([left], [right], unifier)) is not None:
            unifier = extended
        else:
            rest.append(condition)
    return replace(rule, conditions=tuple(rest)).substitute(unifier)


def _order_assignments(rule: Rule) -> Rule:
    bound = set(rule.positions)
    assignments: list[tuple[Variable, Term]] = []
    waiting = list(rule.conditions)
    while True:
        before = len(waiting)
        for condition in list(waiting):
            assert isinstance(condition, Call)
            for target, value in (condition.arguments, condition.arguments[::-1]) if condition.function == "=" else ():
                if isinstance(target, Variable) and target not in bound and bound.issuperset(variables_in(value)):
                    assignments.append((target, value))
                    bound.add(target)
                    waiting.remove(condition)
                    break
        if len(waiting) == before:
            return replace(rule, assignments=tuple(assignments), conditions=tuple(waiting))


def _check_expressions(rule: Rule, origin: Span) -> None:
    used = [variable for condition in rule.conditions for variable in reversed([*variables_in(condition)])]
    _require_in_body(rule, used, "a comparison or a function", "add an atom that gives it its values")
    measures: dict[Term, tuple[int, int]] = {}

    def measure(term: Term) -> tuple[int, int]:
        """Depth and size, with every assigned variable written out."""
        if isinstance(term, Aggregate):
            hint = f"write `total(G, {term}) :- ...` and use `total`"
            raise RuleError(
                "an aggregate must be a whole argument of the head, with nothing around it",
                origin.narrow(term.function),
                hint,
            )
        if not isinstance(term, Call):
            return measures.get(term, (0, 1))
        check_call(term, origin)
        parts = [measure(argument) for argument in term.arguments]
        depth, size = 1 + max((part[0] for part in parts), default=0), 1 + sum(part[1] for part in parts)
        if depth > MAX_EXPRESSION_DEPTH or size > MAX_EXPRESSION_SIZE:
            limits = f"{MAX_EXPRESSION_DEPTH} levels or {MAX_EXPRESSION_SIZE:,} terms"
            raise RuleError(f"written out, an expression here has more than {limits}", origin, "split the rule")
        return depth, size

    for variable, value in rule.assignments:
        measures[variable] = measure(value)
    for condition in rule.conditions:
        measure(condition)
    if rule.aggregates:
        if len(rule.head) > 1:
            raise RuleError("a rule that aggregates has one head atom", origin, "write a rule for each")
        counted = [
            v for a in rule.aggregates for v in variables_in(a) if not (v.is_anonymous and a.function == "count")
        ]
        _require_in_body(rule, counted, "an aggregate", "add an atom that gives it its values")
        _require_bound(rule, "the head of a rule that aggregates")


def _require_bound(rule: Rule, place: str) -> None:
    _require_in_body(rule, list(rule.existentials), place, "add an atom that gives it its values")


def _require_in_body(rule: Rule, variables: list[Variable], place: str, hint: str) -> None:
    bound = [*rule.positions, *dict(rule.assignments)]
    for variable in variables:
        if variable not in bound:
            span = rule.origin.narrow(show(variable)) if rule.origin else None
            message = f"`{show(variable)}` is used in {place}, but no positive atom of the body has it"
            raise RuleError(message, span, did_you_mean(variable, bound) or hint)
