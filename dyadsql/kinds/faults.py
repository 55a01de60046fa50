"""Turns run-time failures, such as a division by zero, into rules that find them.

A rule with a call that can fail becomes two. The first leaves out each match on which one does. The second, its
*fault*, finds those of them that pass the rest of the body, and any row of it stops the run. So whether a run stops
depends neither on the order in which an engine tests things, nor on what the optimiser saves it from testing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.kinds.arithmetic import is_per_value, may_overflow
from dyadsql.rules import Atom, Call, Constant, Fresh, Helper, Role, Rule, Term, Variable, variables_in
from dyadsql.rules.functions import FUNCTIONS, NO_TIME, NOT_FINITE, OUT_OF_RANGE
from dyadsql.rules.own import Own
from dyadsql.values import Numbers, Sort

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
    for written in rules:
        sites = _Sites(written)
        rule = sites.rule
        result.append(rule.requiring(Call(Own.NOT, (_any(sites.in_values),))) if sites.in_values else rule)
        if every := tuple(dict.fromkeys([*sites.in_values, *(site for own in sites.of_test for site in own)])):
            faults.append(Fault(Helper(rule.predicate, Role.FAULT, len(faults)), rule, every))
            result.append(_fault_rule(faults[-1], sites))
    return result, faults


def failure_of(term: Term) -> Term | None:
    """Returns the test that some call in a term fails, or None if none can."""
    sites = _scan(term, lambda call: call)[1]
    return _any(sites) if sites else None


class _Sites:
    """The calls of a rule that can fail. One with another inside gets a variable, which keeps its tests short."""

    def __init__(self, rule: Rule) -> None:
        self._assignments: list[tuple[Variable, Term]] = []
        self._names: dict[Term, Variable] = {}
        self.of_variable: dict[Variable, list[Site]] = {}
        for variable, value in rule.assignments:
            value, self.of_variable[variable] = _scan(value, self._named)
            self._assignments.append((variable, value))
        operands = (operand for aggregate in rule.aggregates for operand in aggregate.operands)
        self.in_values = [site for sites in self.of_variable.values() for site in sites]
        self.in_values += [site for operand in operands for site in _scan(operand, lambda call: call)[1]]
        tests = [_scan(test, self._named) for test in rule.conditions]
        self.of_test = [sites for _, sites in tests]
        self.rule = rule
        if self._names:
            self.rule = replace(rule, assignments=tuple(self._assignments), conditions=tuple(test for test, _ in tests))

    def _named(self, call: Term) -> Term:
        if call not in self._names:
            self._names[call] = Fresh(f"tried{len(self._names)}")
            self._assignments.append((self._names[call], call))
        return self._names[call]


def _fault_rule(fault: Fault, found: _Sites) -> Rule:
    rule, sites = fault.rule, fault.sites
    behind: dict[Variable, list[Site]] = {}  # the sites that each assigned variable rests on

    def sites_behind(term: Term, own: Iterable[Site]) -> list[Site]:
        return list(dict.fromkeys([*own, *(site for v in variables_in(term) for site in behind.get(v, ()))]))

    for variable, value in rule.assignments:
        behind[variable] = sites_behind(value, found.of_variable.get(variable, ()))
    conditions = [_any(sites)]
    for test, in_test in zip(rule.conditions, found.of_test):
        if not (own := sites_behind(test, in_test)):
            conditions.append(test)
        elif set(own) != set(sites):
            conditions.append(Call(Own.ANY, (test, _any(own))))
    number, culprit = Fresh("site"), Fresh("culprit")
    numbers = (term for index, site in enumerate(sites) for term in (site.fails, Constant(str(index))))
    culprits = (term for site in sites for term in (site.fails, _culprit(site.call)))
    first = ((number, Call(Own.FIRST, tuple(numbers))), (culprit, Call(Own.FIRST, tuple(culprits))))
    head = (Atom(fault.predicate, (number, culprit)),)
    return replace(rule, head=head, assignments=(*rule.assignments, *first), conditions=tuple(conditions))


def _culprit(call: Call) -> Term:
    """Returns the argument that the message for a failed call should show, or an empty text if it needs none."""
    is_about_a_text = call.typing and call.typing.arguments and call.typing.arguments[0].sort == Sort.TEXT
    is_foreign = call.typing and call.typing.signature and call.arguments
    return call.arguments[0] if is_about_a_text or is_foreign or call.function == Own.TO_INTEGER else Constant("")


def _any(sites: Iterable[Site]) -> Term:
    return Call(Own.ANY, tuple(dict.fromkeys(site.fails for site in sites)))


def _scan(term: Term, named: Callable[[Term], Term]) -> tuple[Term, list[Site]]:
    """Returns a term and its calls that can fail, innermost first. `named` replaces those that have others inside."""
    if not isinstance(term, Call) or term.function == Own.UNLESS:
        return term, []
    parts = [_scan(argument, named) for argument in term.arguments]
    call = replace(term, arguments=tuple(part for part, _ in parts)) if any(own for _, own in parts) else term
    sites: list[Site] = []
    for index, (_, own) in enumerate(parts):
        guards = _guards(call, index, [not others for _, others in parts]) if own else []
        sites += [site._replace(fails=Call(Own.ALL, (*guards, site.fails))) for site in own] if guards else own
    if not (problem := _problem(call)):
        return call, sites
    if call.typing and call.typing.signature:
        return call, [*sites, Site(call, problem, Call(Own.RAISES, (call,)))]
    result = named(call) if sites else call
    given = (Call(Own.NOT, (Call(Own.MISSING, (a,)),)) for a in call.arguments if not isinstance(a, Constant))
    return result, [*sites, Site(call, problem, Call(Own.ALL, (Call(Own.MISSING, (result,)), *given)))]


def _guards(call: Call, index: int, cannot_fail: Sequence[bool]) -> list[Term]:
    """Returns the conditions under which an argument affects the result of a call."""
    if call.function == Own.ALL:
        return [test for test, is_safe in zip(call.arguments, cannot_fail) if is_safe]
    if call.function == Own.ANY:
        return [Call(Own.NOT, (test,)) for number, test in enumerate(call.arguments) if number != index]
    if call.function == "if" and index:
        return [call.arguments[0] if index == 1 else Call(Own.NOT, call.arguments[:1])]
    return [Call(Own.MISSING, (earlier,)) for earlier in call.arguments[:index]] if call.function == "coalesce" else []


def _problem(call: Call) -> str | None:
    if call.typing is None:
        return None
    arguments, result = call.typing.arguments, call.typing.result
    if call.typing.signature:
        return f"an error in `{call.function}`" if call.typing.guarded else None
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
