"""Recursive sums that can be worked out by adding only what is new. No digit of one may depend on the order."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import starmap

from dyadsql.datalog.program import Definitions, calls_in, is_plain, minds_repeats
from dyadsql.kinds.flow import Kinds
from dyadsql.rules import Aggregate, Atom, Call, Rule, Term, Variable, variables_in
from dyadsql.rules.own import Own
from dyadsql.values import Kind, Sort
from dyadsql.values.storage import needs_key, sql_type


def adds_matches(definitions: Definitions, kinds: Kinds) -> bool:
    """Whether each match of its one sum or count has at most one row of the recursion, and that of a plain relation."""
    calls = [_calls(rule, definitions) for rule in _exact_sums(definitions, kinds) if len(rule.aggregates) == 1]
    are_plain = all(is_plain(definitions[call.predicate][0]) for own in calls for call in own)
    return len(definitions) > 1 and bool(calls) and are_plain and not any(own[1:] for own in calls)


def adds_increments(definitions: Definitions, kinds: Kinds) -> bool:
    """Whether it sums multiples of its own totals, so that what a total gains can be passed on by itself."""
    rules = _exact_sums(definitions, kinds) if len(definitions) == 1 else []
    return bool(rules) and all(_passes_on(rule, _calls(rule, definitions)) for rule in rules)


def _calls(rule: Rule, definitions: Definitions) -> list[Atom]:
    return [rule.body[index] for index in calls_in(rule, definitions)]


def _exact_sums(definitions: Definitions, kinds: Kinds) -> Sequence[Rule]:
    """The rules of the one relation that is not plain, if it has such sums or counts by groups, and maybe extremes."""
    rules, *others = [rules for rules in definitions.values() if not is_plain(rules[0])] or [()]
    if others or not rules or not minds_repeats(rules[0]) or rules[0].predicate not in kinds:
        return ()
    columns = list(zip(rules[0].head[0].terms, kinds[rules[0].predicate]))
    totals = [_is_exact(term, kind) for term, kind in columns if isinstance(term, Aggregate)]
    return rules if all(totals) and len(totals) < len(columns) else ()


def _is_exact(aggregate: Aggregate, kind: Kind) -> bool:
    if aggregate.function in ("min", "max"):
        return not needs_key(kind)
    is_number = kind.sort == Sort.NUMBER and sql_type(kind) not in ("DOUBLE", "TEXT")
    return is_number and aggregate.function in ("sum", "count") and not aggregate.distinct


def _passes_on(rule: Rule, calls: Sequence[Atom]) -> bool:
    if len(calls) != 1:
        return not calls
    totals = [(own, given) for own, given in zip(rule.head[0].terms, calls[0].terms) if isinstance(own, Aggregate)]
    values, moving = dict(rule.assignments), rule.depending_on(given for _, given in totals)

    def is_multiple(term: Term, total: Term) -> bool:
        if isinstance(term, Variable):
            return is_multiple(values[term], total) if term in values else term == total
        if not (isinstance(term, Call) and term.function in ("*", Own.NON_NEGATIVE)):
            return False
        factors = [argument for argument in term.arguments if not moving.isdisjoint(variables_in(argument))]
        return len(factors) == 1 and is_multiple(factors[0], total)

    def is_passed_on(own: Aggregate, given: Term) -> bool:
        is_extreme = own.function in ("min", "max") and own.argument == given
        return is_extreme or (own.function == "sum" and is_multiple(own.argument, given))

    return all(starmap(is_passed_on, totals)) and all(moving.isdisjoint(variables_in(t)) for t in rule.conditions)
