"""Infers the kind of every position of a problem."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.errors import DataError
from dyadsql.kinds.flow import Kinds, Origins, Row, Variables, infer
from dyadsql.kinds.typing import Mismatch, Typer
from dyadsql.normalise.problem import Problem
from dyadsql.rules import (
    COMPARISONS,
    Aggregate,
    Call,
    Constant,
    Position,
    Role,
    Rule,
    Term,
    Variable,
    local_name,
    role_of,
    variables_in,
)
from dyadsql.rules.functions import FUNCTIONS, Type
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Kind, Sort, Words
from dyadsql.values.kind import ANONYMOUS, NOTHING, as_times, kind_of, kinds_of, time_kind, union_of, unread_times
from dyadsql.values.times import LARGEST_UNIT_FIRST, LIKE_A_TIME, TWO_WAY, read_time, shape_of

_FALSE = Constant("false")
_AS_TIMES = (Type.ORDERED, Type.TIME, Type.DATE, Type.TIMESTAMP)


class InferredKinds:
    """The kind of every position, inferred once from the kinds of the sources and never changed."""

    def __init__(self, problem: Problem, sources: Kinds, wide_integers: bool) -> None:
        self._rules, self._wide_integers = problem.rules, wide_integers
        stated = {
            name: tuple(_column_of_facts(name, column) for column in zip(*(atom.terms for atom, _ in facts)))
            for name, facts in problem.facts.items()
            if facts
        }
        self.kinds: Kinds = infer(problem.rules, {**sources, **stated}, self._heads, problem.equated)

    @cached_property
    def _dependencies(self) -> Dependencies:
        return Dependencies(self._rules)

    def in_rule(self, rule: Rule, variables: Variables) -> Variables:
        """Narrows the kinds of a body's variables by how the rule uses them, and returns them."""
        for variable, kind in variables.items():
            if kind.void and is_joined(variable, rule):
                kind = variables[variable] = kind._replace(void=False)
            if kind.invented and variable in rule.ground:
                kind = variables[variable] = kind._replace(invented=0)
            # 01/02/2026 is not left as written where it has to be read as a date.
            if kind.spelling and kind.spelling.format in TWO_WAY.values() and variable in _used_as_times(rule):
                variables[variable] = kind.holding(as_times(kind))
        return variables

    def typer(self, rule: Rule, variables: Variables) -> Typer:
        together = self._dependencies.in_one_recursion
        recursive = (atom for atom in rule.body if any(together(atom.predicate, h.predicate) for h in rule.head))
        looping = rule.depending_on(variable for atom in recursive for variable in atom.variables)
        joined = rule.depending_on(variable for variable, positions in rule.positions.items() if positions[1:])
        return Typer(variables, looping, joined, self._wide_integers)

    def _heads(self, rule: Rule, variables: Variables) -> Iterable[Row]:
        variables = self.in_rule(rule, variables)
        for variable in _null_rejected(rule):
            if (own := variables.get(variable)) and own.sort:
                variables[variable] = own._replace(unknown=0)
        if not (rule.assignments or rule.aggregates):
            return [tuple([_plain_kind(term, variables) for term in atom.terms]) for atom in rule.head]
        typer = self.typer(rule, variables)

        def kind(term: Term) -> Kind:
            try:
                if isinstance(term, Aggregate):
                    return typer.aggregate(term, NOTHING, rule.counts_everything).kind
                return typer(term).kind
            except (Mismatch, DataError):  # it is an error only if it remains when all kinds are known
                return NOTHING

        for variable, value in rule.assignments:
            variables[variable] = kind(value)
        rows = [tuple(map(kind, atom.terms)) for atom in rule.head]
        return [tuple(map(as_group, row)) for row in rows] if groups_unknown_keys(rule) else rows


def _null_rejected(rule: Rule) -> Iterator[Variable]:
    """Yields the variables in which a body's conditions reject empty cells."""
    for test in rule.conditions:
        if isinstance(test, Call) and test.function in COMPARISONS:
            one, other = test.arguments
            if test.function == "=" and isinstance(one, Call) and one.function == "is_unknown" and other == _FALSE:
                (one,) = one.arguments
            yield from (term for term in (one, other) if isinstance(term, Variable))


def is_joined(variable: Variable, rule: Rule) -> bool:
    """Returns whether a body joins on a variable. An atom that lists rows of this very body is no join partner."""
    return sum(role_of(predicate) != Role.UNMATCHED for predicate, _ in rule.positions.get(variable, ())) > 1


def groups_unknown_keys(rule: Rule) -> bool:
    """Returns whether a rule puts all unknown values into one group. Our own aggregates keep empty cells apart."""
    return bool(rule.aggregates) and not rule.is_window and role_of(rule.predicate) not in (Role.LATEST, Role.TALLY)


def as_group(kind: Kind) -> Kind:
    return kind._replace(unknown=0, void=True) if kind.unknown else kind


def _plain_kind(term: Term, variables: Variables) -> Kind:
    if isinstance(term, Constant):
        return ANONYMOUS if term.hidden else kind_of(term.text)
    assert isinstance(term, Variable)
    return variables[term]


def _column_of_facts(name: str, column: Sequence[Term]) -> Kind:
    """Returns the kind of a column of facts, inferred as that of a file's column would be."""
    texts = {term.text for term in column if isinstance(term, Constant) and not term.hidden}
    has_variables = any(term.hidden for term in column if isinstance(term, Constant))
    kinds = {*kinds_of(texts), *([ANONYMOUS] if has_variables else [])}
    kind = union_of(kinds)
    if kind.words == Words.ANYTHING:
        return kind._replace(numbers=None)
    if kind.sort == Sort.TEXT and not kind.is_time and all(re.fullmatch(LIKE_A_TIME, text) for text in texts):
        is_in_order = len(set(map(shape_of, texts))) == 1 and re.fullmatch(LARGEST_UNIT_FIRST, min(texts))
        unread = min(texts, key=lambda text: (bool(read_time(text)), text))
        return kind if is_in_order else kind._replace(doubt=unread_times(f"the facts of `{local_name(name)}`", unread))
    spellings = {other.spelling for other in kinds}
    if kind.sort != Sort.TEXT and None not in spellings and len({s.format for s in spellings if s}) == 1:
        times = {found[0]: found[1] for found in map(read_time, texts) if found}
        if len(times) == len(texts):
            spelling = next(iter(times.values()))
            return time_kind(
                spelling._replace(shape=repr(sorted(texts)), has_clock=kind.has_clock, is_fine=kind.is_fine)
            )
    return kind


def _calls(term: Term) -> Iterator[Call]:
    if isinstance(term, Call):
        yield term
        for argument in term.arguments:
            yield from _calls(argument)


def _used_as_times(rule: Rule) -> set[Term]:
    used = {aggregate.argument for aggregate in rule.aggregates if aggregate.function in ("min", "max")}
    used.update(term for aggregate in rule.aggregates if aggregate.window for term in aggregate.window.order)
    for call in (call for term in rule.expressions() for call in _calls(term) if call.function in FUNCTIONS):
        used.update(a for i, a in enumerate(call.arguments) if FUNCTIONS[call.function].parameter(i) in _AS_TIMES)
    return used


def inspected_positions(problem: Problem) -> set[Position]:
    """Returns the positions that reach an order, function or aggregate, where it matters if text holds numbers."""
    used: list[Position] = []
    for rule in problem.rules:
        terms = (*rule.expressions(), *(a for a in rule.aggregates if a.function != "count" or a.window))
        for term in (term for term in terms if not is_call(term, Own.NAMED)):
            used += [position for variable in variables_in(term) for position in rule.positions.get(variable, ())]
    if not used:
        return set()
    return set(Origins(problem.rules).of([*used, *((name, 0) for name in problem.equated)]))
