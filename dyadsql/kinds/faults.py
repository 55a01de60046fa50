"""Turns run-time failures, such as a division by zero, into rules that find them.

A rule with a call that can fail becomes two. The first leaves out each match on which one does. The second, its
*fault*, finds those of them that pass the rest of the body, and any row of it stops the run. So whether a run stops
depends neither on the order in which an engine tests things, nor on what the optimiser saves it from testing.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dyadsql.kinds.arithmetic import is_per_value, may_overflow
from dyadsql.rules import Atom, Call, Constant, Fresh, Helper, Role, Rule, Term, Variable, variables_in
from dyadsql.rules.functions import FUNCTIONS, NO_TIME, NOT_FINITE, OUT_OF_RANGE
from dyadsql.rules.own import Own
from dyadsql.values import Numbers

_PROBLEMS: dict[str, str] = {
    Own.TO_NUMBER: "a word in place of a number",
    Own.ORDERABLE: "a word that cannot be ordered",
    Own.TO_INTEGER: "a number that is no integer",
    Own.NON_NEGATIVE: "a negative number, where an aggregate inside recursion needs none,",
    Own.FINITE: NOT_FINITE,
}


class Site(NamedTuple):
    call: Call
    problem: str
    fails: Term  # the test for it


class Fault(NamedTuple):
    """A rule's relation of failures. A row has the number of one of the `sites`, and the failing first argument."""

    predicate: str
    rule: Rule
    sites: tuple[Site, ...]


def separate_faults(rules: Iterable[Rule]) -> tuple[list[Rule], list[Fault]]:
    result: list[Rule] = []
    faults: list[Fault] = []
    for rule in rules:
        values = [
            *(value for _, value in rule.assignments),
            *(o for aggregate in rule.aggregates for o in aggregate.operands),
        ]
        in_values = [site for value in values for site in _sites(value)]
        sites = tuple(dict.fromkeys([*in_values, *(site for test in rule.conditions for site in _sites(test))]))
        result.append(rule.requiring(Call(Own.NOT, (_any(in_values),))) if in_values else rule)
        if sites:
            faults.append(Fault(Helper(rule.predicate, Role.FAULT, len(faults)), rule, sites))
            result.append(_fault_rule(faults[-1]))
    return result, faults


def _fault_rule(fault: Fault) -> Rule:
    rule, sites = fault.rule, fault.sites
    behind: dict[Variable, list[Site]] = {}  # the sites that each assigned variable rests on

    def sites_of(term: Term) -> list[Site]:
        return [*_sites(term), *(site for variable in variables_in(term) for site in behind.get(variable, ()))]

    for variable, value in rule.assignments:
        behind[variable] = list(dict.fromkeys(sites_of(value)))
    conditions = [_any(sites)]
    for test in rule.conditions:
        if not (own := sites_of(test)):
            conditions.append(test)
        elif set(own) != set(sites):
            conditions.append(Call(Own.ANY, (test, _any(own))))
    number, culprit = Fresh("site"), Fresh("culprit")
    numbers = (term for index, site in enumerate(sites) for term in (site.fails, Constant(str(index))))
    culprits = (term for site in sites for term in (site.fails, site.call.arguments[0]))
    found = ((number, Call(Own.FIRST, tuple(numbers))), (culprit, Call(Own.FIRST, tuple(culprits))))
    head = (Atom(fault.predicate, (number, culprit)),)
    return replace(rule, head=head, assignments=(*rule.assignments, *found), conditions=tuple(conditions))


def _any(sites: Iterable[Site]) -> Term:
    return Call(Own.ANY, tuple(dict.fromkeys(site.fails for site in sites)))


def _sites(term: Term) -> Iterator[Site]:
    """Yields the calls in a term that can fail, each after those in its arguments."""
    if not isinstance(term, Call):
        return
    for index, argument in enumerate(term.arguments):
        for site in _sites(argument):
            yield (
                site._replace(fails=Call(Own.ALL, (*guards, site.fails))) if (guards := _guards(term, index)) else site
            )
    if problem := _problem(term):
        given = (Call(Own.NOT, (Call(Own.MISSING, (a,)),)) for a in term.arguments if not isinstance(a, Constant))
        yield Site(term, problem, Call(Own.ALL, (Call(Own.MISSING, (term,)), *given)))


def _guards(call: Call, index: int) -> list[Term]:
    """Returns the conditions under which an argument affects the result of a call."""
    others = (
        [other for number, other in enumerate(call.arguments) if number != index]
        if call.function in (Own.ALL, Own.ANY)
        else []
    )
    if call.function == Own.ALL:
        return [test for test in others if not any(_sites(test))]
    if call.function == Own.ANY:
        return [Call(Own.NOT, (test,)) for test in others]
    if call.function == "if" and index:
        return [call.arguments[0] if index == 1 else Call(Own.NOT, call.arguments[:1])]
    return [Call(Own.MISSING, (earlier,)) for earlier in call.arguments[:index]] if call.function == "coalesce" else []


def _problem(call: Call) -> str | None:
    if call.typing is None:
        return None
    arguments, result = call.typing.arguments, call.typing.result
    if call.function == Own.TO_TIME:
        return None if arguments[0].spelling else NO_TIME
    if call.function == Own.TO_OTHER:
        return f"a text that is no {result.name}"
    if call.function not in FUNCTIONS:
        return _PROBLEMS.get(call.function)
    if (failure := FUNCTIONS[call.function].failure) and not _is_safe(call.function, arguments[-1].numbers):
        return failure
    per_value = call.function in ("+", "-", "*") and result.numbers and is_per_value(result.numbers)
    overflows = call.typing.guarded and result.numbers and may_overflow(result.numbers)
    return "overflow" if overflows or per_value else None


def _is_safe(function: str, last: Numbers | None) -> bool:
    """Returns whether a function has a value for all the numbers that its last argument can be."""
    if last is None:
        return False
    if FUNCTIONS[function].failure == OUT_OF_RANGE:
        return last.digits <= 4
    no_zero, no_negative = not last.zero, not last.negative
    return {
        "/": no_zero,
        "//": no_zero,
        "log10": no_zero and no_negative,
        "mod": no_zero,
        "sqrt": no_negative,
        "ln": no_zero and no_negative,
    }.get(function, False)
