"""Inequality joins: where only one of a row's many partners matters, the others are never paired with it.

- If the compared value is used nowhere else, some value is larger exactly if the largest is. So that side is reduced to
  its extreme for each join key, as below.
- If the rule takes the largest value below a bound, or the smallest above it, the join becomes an as-of join.

The rule must not count or sum its matches, and the engine must be able to order the values as they are stored.

Before:

    ?(Order, Day) :- placed(Order, Shop, Day), recall(Shop, Since), Day < Since.

After:

    recall_max(Shop, max(Since)) :- recall(Shop, Since).
    ?(Order, Day) :- placed(Order, Shop, Day), recall_max(Shop, Since), Day < Since.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import algebra_of, minds_repeats
from dyadsql.datalog.bodies import split_body
from dyadsql.kinds.flow import body_kinds
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Aggregate, Atom, Call, Rule, Term, Typing, Variable, title, variables_in, variables_of
from dyadsql.rules.own import Own
from dyadsql.values import Kind, Sort, union
from dyadsql.values.storage import needs_key

_ORDERED = (Sort.NUMBER, Sort.DATE, Sort.TIMESTAMP, Sort.TEXT)


class _Inequality(NamedTuple):
    """A test of a `value` that only one atom has, against what the rest of the body gives."""

    test: Call
    value: Variable
    kind: Kind
    is_lower: bool  # whether the value is the lower side
    side: Rule  # that atom with the tests on it alone. Its head has the other variables that are needed
    rest: Rule  # all else but the test

    def partners(self, program: Analyses) -> float:
        return program.estimates.rows_per_group(self.side.body, self.side.frontier)

    def split(self, role: str, last: Term, test: Term, schema: Schema) -> list[Rule]:
        """Returns a rule for the side, with `last` as its last column, and the rule that joins it under a test."""
        keys = self.side.head[0].terms
        name = schema.declare(f"{title(self.side.body[0].predicate)}_{role}", len(keys) + 1)
        body = (*self.rest.body, Atom(name, (*keys, self.value)))
        return [self.side.with_head(Atom(name, (*keys, last))), replace(self.rest, body=body).requiring(test)]


def compare_with_extremes(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    for found in _inequalities(rule, program):
        is_shown = any(found.value in variables_in(term) for term in rule.head[0].terms)
        if not is_shown and found.partners(program) >= program.tuning.extreme_from_partners:
            typing = Typing((found.kind,), found.kind._replace(void=True))
            extreme = Aggregate("min" if found.is_lower else "max", found.value, typing)
            side, rest = found.split(extreme.function, extreme, found.test, schema)
            return [side, *(compare_with_extremes(rest, program, schema) or [rest])]
    return None


def join_as_of(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    for found in (
        _inequalities(rule, program) if rule.aggregates and not program.graph.is_recursive(rule.predicate) else ()
    ):
        if _wants_the_nearest(found, rule, program) and found.partners(program) >= program.tuning.as_of_from_partners:
            return found.split("points", found.value, Call(Own.NEAREST, (found.test, found.value)), schema)
    return None


def _wants_the_nearest(found: _Inequality, rule: Rule, program: Analyses) -> bool:
    showing = [term for term in rule.head[0].terms if found.value in variables_in(term)]
    best = showing[0] if len(showing) == 1 else None
    if not (isinstance(best, Aggregate) and best.typing and best.argument == found.value):
        return False
    algebra, kinds = algebra_of(best), body_kinds(rule, program.kinds) or {}
    given = {*found.side.frontier, *variables_in(found.test)} - {found.value}
    # The engine needs a column on each side of the test, which a value that is unknown in every row is not.
    has_columns = all(variable in kinds and kinds[variable].sort for variable in variables_in(found.test))
    is_nearest = algebra.is_extreme and algebra.prefers_smaller != found.is_lower
    return (
        is_nearest and has_columns and not needs_key(best.typing.arguments[0]) and given <= found.rest.positions.keys()
    )


def _inequalities(rule: Rule, program: Analyses) -> Iterator[_Inequality]:
    graph = program.graph
    for test in rule.conditions if len(rule.body) > 1 and not minds_repeats(rule) else ():
        if not (isinstance(test, Call) and test.function in ("<", "<=", ">", ">=") and test.typing):
            continue
        kinds = test.typing.arguments
        if any(kind.sort not in _ORDERED or needs_key(kind) for kind in (*kinds, union(*kinds))):
            continue
        for place, value in enumerate(test.arguments):
            if not isinstance(value, Variable) or len(rule.positions.get(value, ())) != 1:
                continue
            (atom,) = (atom for atom in rule.body if value in atom.terms)
            if atom.predicate not in graph.component or graph.in_one_recursion(atom.predicate, rule.predicate):
                continue  # this pass has just made it, or it is still growing
            side, rest = split_body(rule, [atom], computes=False)
            rest = replace(rest, conditions=tuple(other for other in rest.conditions if other != test))
            needed = {*variables_in(test.arguments[1 - place]), *rest.with_head().variables()}
            if test not in side.conditions and value not in needed:
                needed.update(variable for term in rule.head[0].terms for variable in variables_in(term))
                keys = tuple(variable for variable in variables_of([atom]) if variable in needed - {value})
                is_lower = (place == 0) == test.function.startswith("<")
                yield _Inequality(test, value, kinds[place], is_lower, side.with_head(Atom("", keys)), rest)
