"""What each aggregate function allows. Passes ask this table, and never look at a function's name themselves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from dyadsql.kinds.arithmetic import may_overflow
from dyadsql.rules import Aggregate, Rule, Term, Typing, Variable, variables_in
from dyadsql.rules.own import Own


class Algebra(NamedTuple):
    combiner: str | None = None  # the aggregate that gives the total from partial results, if there is one
    is_extreme: bool = False  # whether it picks its first or last input, and so distributes over addition
    prefers_smaller: bool = False
    is_linear: bool = False  # whether multiplying each input multiplies the result by as much
    may_overflow: bool = False


_TABLE = {
    "min": Algebra("min", is_extreme=True, prefers_smaller=True),
    "max": Algebra("max", is_extreme=True),
    "sum": Algebra("sum", is_linear=True, may_overflow=True),
    "count": Algebra("sum"),
}


def algebra_of(aggregate: Aggregate) -> Algebra:
    """Returns what an aggregate allows. A window, or an aggregate of distinct values, allows nothing."""
    if aggregate.window or (aggregate.distinct and aggregate.function not in ("min", "max")):
        return Algebra(may_overflow=aggregate.function == "sum")
    return _TABLE.get(aggregate.function, Algebra())


def is_additive(aggregate: Aggregate) -> bool:
    """Returns whether the total of an aggregate is the sum of its partial results."""
    return algebra_of(aggregate).combiner == "sum"


def is_decomposable(aggregate: Aggregate) -> bool:
    """Returns whether an aggregate can be taken in parts. A sum can be only if no order of adding loses a digit."""
    if not is_additive(aggregate):
        return aggregate.typing is not None and algebra_of(aggregate).is_extreme
    numbers = aggregate.typing.result.numbers if aggregate.typing else None
    return numbers is not None and not (numbers.inexact or may_overflow(numbers))


def combining(aggregate: Aggregate, partial: Variable) -> Aggregate:
    """Returns the aggregate that gives the total of a decomposable one from a column of its partial results."""
    if not (is_additive(aggregate) and aggregate.typing):
        return replace(aggregate, argument=partial)
    return Aggregate("sum", partial, Typing((aggregate.typing.result.constants,), aggregate.typing.result))


def grouped_by(rule: Rule) -> tuple[Term, ...]:
    """Returns the terms of a head that are not aggregates."""
    return tuple(term for term in rule.head[0].terms if not isinstance(term, Aggregate))


def aggregated_variables(rule: Rule) -> set[Variable]:
    return {variable for aggregate in rule.aggregates for variable in variables_in(aggregate)}


def keeps_extremes(rule: Rule) -> bool:
    """Returns whether a rule aggregates, and takes nothing but minimums and maximums."""
    return bool(rule.aggregates) and all(algebra_of(aggregate).is_extreme for aggregate in rule.aggregates)


def collects(rule: Rule) -> bool:
    """Returns whether a rule gathers the type of a context, for the chase over contexts."""
    return any(aggregate.function == Own.COLLECT for aggregate in rule.aggregates)


def summarises(rule: Rule) -> bool:
    """Returns whether a rule has an aggregate of the user's, which is right only once all its matches are there."""
    return any(aggregate.function != Own.COLLECT for aggregate in rule.aggregates)


def minds_repeats(rule: Rule) -> bool:
    """Returns whether a match that came twice could change the rows of a rule."""
    return any(aggregate.minds_repeats for aggregate in rule.aggregates)
