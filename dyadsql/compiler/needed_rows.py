"""Finds which rows of each source the queries can use, by pushing constants from the queries down through the rules.

With `hop(A, B) :- flight(A, B, Day), Day > 5` and the query `hop(oslo, B)`, only the rows of `flight` that have `oslo`
first and more than 5 last are needed.
"""

from __future__ import annotations

from collections.abc import Iterator

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Call, Constant, Rule, Term, Variable
from dyadsql.rules.own import Own
from dyadsql.sources.filters import ALL_ROWS, MOST_ALTERNATIVES, TURNED, RowFilter, Test
from dyadsql.values.numbers import is_number

_Known = frozenset[tuple[Variable, str, str]]  # comparisons of variables with constants, which all hold


def needed_rows(problem: Problem) -> dict[str, RowFilter]:
    """Returns a filter for each relation that the outputs depend on."""
    definitions = Dependencies(problem.rules).definitions
    needed: dict[str, set[frozenset[Test]]] = {}
    waiting = [(name, frozenset[Test]()) for name in (*problem.outputs, *problem.equated)]
    while waiting:
        name, tests = waiting.pop()
        rules, alternatives = definitions.get(name, ()), needed.setdefault(name, set())
        if rules[1:]:  # the column may hold text besides, and so have another order than that of one source
            tests = frozenset(test for test in tests if test.sign == "=")
        tests = tests if len(alternatives) < MOST_ALTERNATIVES else frozenset()
        if not any(other <= tests for other in alternatives):
            needed[name] = {tests, *(other for other in alternatives if not tests <= other)}
            for rule in rules:
                for known in _cases(rule, name, tests):
                    waiting += [(atom.predicate, _on_columns(atom, known)) for atom in rule.reads]
    return {name: frozenset(alternatives) or ALL_ROWS for name, alternatives in needed.items()}


def _cases(rule: Rule, predicate: str, tests: frozenset[Test]) -> Iterator[_Known]:
    """Yields what is known of a rule's variables in the matches that give a needed row. Some case fits each match."""
    cases = _alternatives(Call(Own.ALL, rule.conditions))
    for atom in (atom for atom in rule.head if atom.predicate == predicate):
        terms = ((atom.terms[test.column], test) for test in (() if rule.is_window else tests))
        asked = {(term, test.sign, test.value) for term, test in terms if isinstance(term, Variable)}
        yield from (case | asked for case in cases)


def _alternatives(test: Term) -> list[_Known]:
    """Returns a condition in disjunctive normal form, without the parts that are no comparison with a constant."""
    cases: list[_Known] = [frozenset()]
    if not isinstance(test, Call):
        return cases
    if test.function == Own.ANY:
        return [case for part in test.arguments for case in _alternatives(part)]
    if test.function == Own.ALL:
        for own in map(_alternatives, test.arguments):
            cases = (
                [one | other for one in cases for other in own] if len(cases) * len(own) < MOST_ALTERNATIVES else cases
            )
    elif test.function in TURNED:
        for (one, other), sign in ((test.arguments, test.function), (test.arguments[::-1], TURNED[test.function])):
            if isinstance(one, Variable) and isinstance(other, Constant) and _is_plain(other, sign):
                return [frozenset([(one, sign, other.text)])]
    return cases


def _is_plain(constant: Constant, sign: str) -> bool:
    """Returns whether a constant is compared by its shortest spelling alone, unlike `250.00` or the text "7"."""
    return not (constant.hidden or constant.written or (sign != "=" and constant.quoted and is_number(constant.text)))


def _on_columns(atom: Atom, known: _Known) -> frozenset[Test]:
    tests = {
        Test(n, sign, text) for n, term in enumerate(atom.terms) for variable, sign, text in known if term == variable
    }
    constants = ((n, term) for n, term in enumerate(atom.terms) if isinstance(term, Constant) and _is_plain(term, "="))
    return frozenset([*tests, *(Test(n, "=", constant.text) for n, constant in constants)])
