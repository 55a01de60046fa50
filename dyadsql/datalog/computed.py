"""Rows that agree in a computed value, as in `lower(M) = lower(N)`, are joined on a column that holds it.

Only then can an equivalence see that they have something in common, and link each to one of them rather than to all.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import lone_recursions
from dyadsql.datalog.program import Datalog, Schema, is_plain
from dyadsql.rules import Atom, Call, Fresh, Rule, Term, Variable, substitute, title, variables_in
from dyadsql.rules.own import Own

_VALUE = Fresh("computed")


def join_on_computed(program: Datalog) -> Datalog:
    dependencies = Dependencies(program.rules)
    under = graphs.reachable(dependencies.edges, lone_recursions(dependencies))
    rules: list[Rule] = []
    for rule in program.rules:
        is_link = rule.predicate in under and len(rule.body) == 2 and is_plain(rule) and not rule.assignments
        is_link = is_link and not dependencies.in_one_recursion(rule.predicate, rule.body[0].predicate)
        rules += (is_link and _with_a_column(rule, program.schema)) or [rule]
    return replace(program, rules=rules)


def _with_a_column(rule: Rule, schema: Schema) -> list[Rule]:
    one, other = rule.body
    if one.predicate != other.predicate or any(len(set(atom.variables)) < len(atom.terms) for atom in rule.body):
        return []
    for test in rule.conditions:
        if value := _common_value(test, dict(zip(one.variables, other.variables))):
            name = schema.declare(f"{title(one.predicate)}_keyed", len(one.terms) + 1)
            body = tuple(Atom(name, (*atom.terms, _VALUE)) for atom in rule.body)
            column = Rule(body[:1], (one,), (), ((_VALUE, value),), (Call(Own.JOINS, (_VALUE,)),), rule.origin)
            return [column, replace(rule, body=body, conditions=tuple(t for t in rule.conditions if t != test))]
    return []


def _common_value(test: Term, twins: dict[Variable, Term]) -> Call | None:
    """A call on the first atom, if the test equates it with the same call on the second."""
    for value, twin in permutations(test.arguments) if isinstance(test, Call) and test.function == "=" else ():
        if isinstance(value, Call) and twins.keys() >= set(variables_in(value)) and substitute(value, twins) == twin:
            return value
    return None
