"""Puts a rule into normal form, and refuses one that has no meaning."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE
from dyadsql.rules import (
    Aggregate,
    Call,
    Constant,
    Form,
    Group,
    Rule,
    Term,
    Variable,
    parts_of,
    rewrite,
    variables_in,
    variables_of,
)
from dyadsql.rules.functions import AGGREGATES
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.terms import show
from dyadsql.rules.unification import Unifier, unify
from dyadsql.syntax.calls import check_arguments, check_call

_PLAIN = (Variable, Constant)


def is_sugared(rule: Rule) -> bool:
    """Returns whether a rule has syntactic sugar that stands for several rules. `normalise/sugar.py` expands it."""
    if rule.groups:
        return True
    calls = (term for atom in rule.head for term in atom.terms if isinstance(term, Call))
    if any(isinstance(part, Aggregate) for call in calls for part in parts_of(call)):
        return True
    terms = (*rule.conditions, *(term for atom in rule.head for term in atom.terms if isinstance(term, Aggregate)))
    return any(isinstance(part, Aggregate) and part.window for term in terms for part in parts_of(term))


def normal_form(rule: Rule) -> Rule:
    """Returns the rule with only plain terms in its atoms, `X = Y` unified away, and its assignments in order."""
    assert rule.origin is not None
    if (
        rule.conditions
        or rule.assignments
        or not all(isinstance(t, _PLAIN) for atom in rule.atoms() for t in atom.terms)
    ):
        equations = (Call("=", assignment) for assignment in rule.assignments)
        opened = replace(rule, assignments=(), conditions=(*equations, *rule.conditions))
        normal = _order_assignments(_unify_equals(name_expressions(opened)))
        _check_expressions(normal, rule.origin)
        rule = normal
    if rule.negated:
        named = [variable for variable in variables_of(rule.negated) if not variable.is_anonymous]
        _require_in_body(rule, named, "a negated atom", "write `_` for any value")
    return rule


def as_test(group: Group, truths: bool = False) -> Term | None:
    """Returns a group of tests as one test, or None if it has atoms. With `truths`, a function's name is no atom."""
    alternatives: list[Term] = []
    for rule in group.alternatives:
        atoms = rule.reads
        inner = [as_test(other, truths) for other in rule.groups]
        if (
            group.form == Form.OPTIONAL
            or None in inner
            or not all(truths and a.predicate.isidentifier() and not a.names for a in atoms)
        ):
            return None
        calls = (Call("=", (Call(a.predicate.lower(), a.terms), Constant(str(a in rule.body).lower()))) for a in atoms)
        tests = (*rule.conditions, *calls, *filter(None, inner))
        alternatives.append(tests[0] if len(tests) == 1 else Call(Own.ALL, tests))
    test = alternatives[0] if len(alternatives) == 1 else Call(Own.ANY, tuple(alternatives))
    return Call(Own.NOT, (test,)) if group.form == Form.NOT else test


def hyphen_hint(origin: Span | None) -> str | None:
    text = re.sub(r"\"[^\"]*\"|<\S*>|\[.*?\]|\w*:\S*", "", origin.quote()) if origin else ""
    found = re.search(r"\b[^\W\d]\w*(-\w+)+", text)
    return f'if {found[0]} is a name, write it in quotes: "{found[0]}"' if found else None


def name_expressions(rule: Rule) -> Rule:
    """Gives a variable to each expression in an atom or under an aggregate, and to each `unnest`."""
    taken = rule.variables()
    fresh = (name for number in itertools.count(1) if (name := Variable(f"Value{number}")) not in taken)
    equalities: list[Term] = []

    def named(term: Term) -> Term:
        equalities.append(Call("=", (variable := next(fresh), term)))
        return variable

    def unnested(term: Term) -> Term:
        return named(term) if is_call(term, "unnest") else term

    def plain(term: Term) -> Term:
        term = rewrite(term, unnested)
        return term if isinstance(term, _PLAIN) else named(term)

    def in_head(term: Term) -> Term:
        return term.with_operands(list(map(plain, term.operands))) if isinstance(term, Aggregate) else plain(term)

    def in_test(test: Term) -> Term:
        sides = test.arguments if isinstance(test, Call) and test.function == "=" else ()
        for variable, value in (sides, sides[::-1]) if sides else ():
            is_own = isinstance(variable, Variable) and variable not in rule.positions
            if (
                is_own
                and isinstance(value, Call)
                and value.function == "unnest"
                and not _is_assigned_twice(variable, rule)
            ):
                return Call("=", (variable, Call("unnest", tuple(rewrite(a, unnested) for a in value.arguments))))
        return rewrite(test, unnested)

    head = tuple(atom._replace(terms=tuple(map(in_head, atom.terms))) for atom in rule.head)
    body, negated = (
        tuple(a._replace(terms=tuple(map(plain, a.terms))) for a in atoms) for atoms in (rule.body, rule.negated)
    )
    conditions = tuple(map(in_test, rule.conditions))
    return replace(rule, head=head, body=body, negated=negated, conditions=(*conditions, *equalities))


def _is_assigned_twice(variable: Term, rule: Rule) -> bool:
    return sum(isinstance(t, Call) and t.function == "=" and variable in t.arguments for t in rule.conditions) > 1


def _unify_equals(rule: Rule) -> Rule:
    unifier: Unifier = {}
    rest = []
    for condition in rule.conditions:
        assert isinstance(condition, Call)
        if condition.function != "=":
            rest.append(condition)
            continue
        left, right = sorted(condition.arguments, key=lambda t: not (isinstance(t, Variable) and t.is_anonymous))
        plain = isinstance(left, _PLAIN) and isinstance(right, _PLAIN)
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
        """Returns the depth and size of a term, with every assigned variable written out."""
        if isinstance(term, Aggregate):
            hint = f"write `total(G, {term}) :- ...` and use `total`"
            raise RuleError(
                "an aggregate must be a whole argument of the head, or part of one, and not inside another",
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
        for aggregate in (aggregate for aggregate in rule.aggregates if not aggregate.window):
            arguments = (aggregate.argument, *aggregate.others)
            check_arguments(aggregate.function, AGGREGATES[aggregate.function], arguments, origin)
        counted = [
            v for a in rule.aggregates for v in variables_in(a) if not (v.is_anonymous and a.function == "count")
        ]
        _require_in_body(rule, counted, "an aggregate", "add an atom that gives it its values")
        require_bound(rule, "the head of a rule that aggregates")


def require_bound(rule: Rule, place: str) -> None:
    _require_in_body(rule, list(rule.existentials), place, "add an atom that gives it its values")


def _require_in_body(rule: Rule, variables: list[Variable], place: str, hint: str) -> None:
    bound = [*rule.positions, *dict(rule.assignments)]
    for variable in variables:
        if variable not in bound:
            span = rule.origin.narrow(show(variable)) if rule.origin else None
            message = f"`{show(variable)}` is used in {place}, but no positive atom of the body has it"
            raise RuleError(message, span, did_you_mean(variable, bound) or hyphen_hint(rule.origin) or hint)
