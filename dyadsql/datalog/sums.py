"""Recursive sums that can be worked out by adding only what is new. No digit of one may depend on the order."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.datalog.program import Definitions, calls_in, is_plain
from dyadsql.kinds.flow import Kinds
from dyadsql.rules import Atom, Call, Rule, Term, Variable, variables_in
from dyadsql.rules.own import Own
from dyadsql.values import Sort
from dyadsql.values.storage import sql_type


def adds_matches(definitions: Definitions, kinds: Kinds) -> bool:
    """Whether each match of its one sum or count has at most one row of the recursion, and that of a plain relation."""
    calls = [_calls(rule, definitions) for rule in _exact_sum(definitions, kinds)]
    are_plain = all(is_plain(definitions[call.predicate][0]) for own in calls for call in own)
    return len(definitions) > 1 and bool(calls) and are_plain and not any(own[1:] for own in calls)


def adds_increments(definitions: Definitions, kinds: Kinds) -> bool:
    """Whether it is one sum of multiples of its own totals, so that what a total gains can be passed on by itself."""
    rules = _exact_sum(definitions, kinds) if len(definitions) == 1 else []
    return bool(rules) and all(_passes_on(rule, _calls(rule, definitions)) for rule in rules)


def _calls(rule: Rule, definitions: Definitions) -> list[Atom]:
    return [rule.body[index] for index in calls_in(rule, definitions)]


def _exact_sum(definitions: Definitions, kinds: Kinds) -> Sequence[Rule]:
    """The rules of the one relation that is not plain, if it is such a sum or count by groups."""
    rules, *others = [rules for rules in definitions.values() if not is_plain(rules[0])] or [()]
    if others or not rules or [a.function for a in rules[0].aggregates] not in (["sum"], ["count"]):
        return ()
    terms = rules[0].head[0].terms
    if len(terms) == 1 or rules[0].predicate not in kinds:
        return ()
    total = kinds[rules[0].predicate][terms.index(rules[0].aggregates[0])]
    return rules if total.sort == Sort.NUMBER and sql_type(total) not in ("DOUBLE", "TEXT") else ()


def _passes_on(rule: Rule, calls: Sequence[Atom]) -> bool:
    (aggregate,), values = rule.aggregates, dict(rule.assignments)
    if len(calls) != 1 or aggregate.function != "sum":
        return not calls
    moving = rule.depending_on([calls[0].terms[rule.head[0].terms.index(aggregate)]])

    def is_multiple(term: Term) -> bool:
        if isinstance(term, Variable):
            return term in moving and (term not in values or is_multiple(values[term]))
        if not (isinstance(term, Call) and term.function in ("*", Own.NON_NEGATIVE)):
            return False
        factors = [argument for argument in term.arguments if not moving.isdisjoint(variables_in(argument))]
        return len(factors) == 1 and is_multiple(factors[0])

    return is_multiple(aggregate.argument) and all(moving.isdisjoint(variables_in(test)) for test in rule.conditions)
