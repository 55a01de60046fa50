"""Chooses the method by which a recursion is run.

A linear recursion goes to the engine as one recursive CTE. Any other starts as a loop, whose joins are planned anew in
each round, and is handed over once its rounds are many and small. A recursive sum can be a CTE only if it can add just
what is new, and no digit of it depends on the order of adding.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import starmap

from dyadsql.datalog.aggregates import algebra_of, is_additive, keeps_extremes, minds_repeats
from dyadsql.datalog.program import Definitions, calls_in, is_plain
from dyadsql.kinds.flow import Kinds
from dyadsql.plan.steps import Method
from dyadsql.rules import Aggregate, Atom, Call, Rule, Term, Variable, variables_in, variables_of
from dyadsql.rules.own import Own
from dyadsql.values import Kind, Sort
from dyadsql.values.storage import needs_key, sql_type


def choose_method(definitions: Definitions, kinds: Kinds, may_not_end: bool, for_script: bool) -> Method:
    """Returns the method for a recursion that merges no nulls. A script has no loop to start with."""
    fits = _fits_one_query(definitions, kinds)
    if for_script:
        return Method.RECURSIVE_CTE if fits else Method.SEMI_NAIVE
    if not (fits or _adds_matches(definitions, kinds)):
        return Method.INCREMENTS_THEN_LOOP if _adds_increments(definitions, kinds) else Method.SEMI_NAIVE
    if all(len(calls_in(rule, definitions)) <= 1 for rules in definitions.values() for rule in rules):
        return Method.RECURSIVE_CTE
    return Method.SEMI_NAIVE if may_not_end else Method.LOOP_THEN_CTE


def _fits_one_query(definitions: Definitions, kinds: Kinds) -> bool:
    """Returns whether its rules are plain, or are those of one relation with minimums and maximums by group."""
    rules = [rule for rules in definitions.values() for rule in rules]
    if all(map(is_plain, rules)):
        return True
    if len(definitions) > 1 or not keeps_extremes(rules[0]) or len(rules[0].aggregates) == len(rules[0].head[0].terms):
        return False
    taken = (kind for rule in rules for a in rule.aggregates if a.typing for kind in a.typing.arguments)
    stored = (k for k, t in zip(kinds[rules[0].predicate], rules[0].head[0].terms) if isinstance(t, Aggregate))
    return not any(needs_key(kind) for kind in (*taken, *stored))


def probes_by_key(definitions: Definitions) -> bool:
    """Returns whether a new row, with what does not change, gives the whole key of every other recursive atom."""
    for rule in (rule for rules in definitions.values() for rule in rules):
        calls = [atom for atom in rule.body if atom.predicate in definitions]
        fixed = variables_of(atom for atom in rule.body if atom.predicate not in definitions)
        for atom in calls if len(calls) > 1 else ():
            key = (
                t
                for t, written in zip(atom.terms, definitions[atom.predicate][0].head[0].terms)
                if not isinstance(written, Aggregate)
            )
            if not fixed.keys() >= set(key):
                return False
    return True


def _adds_matches(definitions: Definitions, kinds: Kinds) -> bool:
    """Returns whether each match of its one sum or count has at most one row of the recursion, of a plain relation."""
    calls = [_calls(rule, definitions) for rule in _exact_sums(definitions, kinds) if len(rule.aggregates) == 1]
    are_plain = all(is_plain(definitions[call.predicate][0]) for own in calls for call in own)
    return len(definitions) > 1 and bool(calls) and are_plain and not any(own[1:] for own in calls)


def _adds_increments(definitions: Definitions, kinds: Kinds) -> bool:
    """Returns whether it sums multiples of its own totals, so that what a total gains can be passed on by itself."""
    rules = _exact_sums(definitions, kinds) if len(definitions) == 1 else []
    return bool(rules) and all(_passes_on(rule, _calls(rule, definitions)) for rule in rules)


def _calls(rule: Rule, definitions: Definitions) -> list[Atom]:
    return [rule.body[index] for index in calls_in(rule, definitions)]


def _exact_sums(definitions: Definitions, kinds: Kinds) -> Sequence[Rule]:
    """Returns the rules of the one relation that is not plain, if it has exact sums by groups, and perhaps extremes."""
    rules, *others = [rules for rules in definitions.values() if not is_plain(rules[0])] or [()]
    if others or not rules or not minds_repeats(rules[0]) or rules[0].predicate not in kinds:
        return ()
    columns = list(zip(rules[0].head[0].terms, kinds[rules[0].predicate]))
    totals = [_is_exact(term, kind) for term, kind in columns if isinstance(term, Aggregate)]
    return rules if all(totals) and len(totals) < len(columns) else ()


def _is_exact(aggregate: Aggregate, kind: Kind) -> bool:
    if algebra_of(aggregate).is_extreme:
        return not needs_key(kind)
    is_number = kind.sort == Sort.NUMBER and sql_type(kind) not in ("DOUBLE", "TEXT")
    return is_number and is_additive(aggregate)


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
        is_extreme = algebra_of(own).is_extreme and own.argument == given
        return is_extreme or (algebra_of(own).is_linear and is_multiple(own.argument, given))

    return all(starmap(is_passed_on, totals)) and all(moving.isdisjoint(variables_in(t)) for t in rule.conditions)
