"""Poses the decision problem, whether a tuple is a certain answer, as a yes/no query."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import time, timedelta
from typing import Any

from dyadsql.compiler.environment import Environment
from dyadsql.errors import InputError, Span
from dyadsql.rules import Anonymous, Atom, Constant, Query, Rule, Term
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.terms import show
from dyadsql.sources.source import Holds
from dyadsql.sources.text.cells import cell_of

_SQL_TYPES: dict[Holds | None, str] = {
    Holds.DATES: "DATE",
    Holds.TIMES: "TIMESTAMP",
    Holds.INSTANTS: "TIMESTAMP",
    Holds.TRUTHS: "BOOLEAN",
}


def constants_of(answer: Any) -> tuple[Constant, ...]:
    row = (answer,) if isinstance(answer, str) or not isinstance(answer, Sequence) else answer
    return tuple(map(constant_of, row))


def constant_of(value: Any, role: str = "part of an answer") -> Constant:
    if isinstance(value, dict | list | tuple | set | timedelta):
        raise InputError(f"{role} cannot be {value!r}: a {type(value).__name__} is no constant")
    text, holds = cell_of(value)
    if text is None:
        raise InputError(f"{role} cannot be {value!r}: an unknown value equals no other")
    if isinstance(value, time) and value.microsecond:
        return Constant(text.rstrip("0"))
    if holds in (Holds.NUMBERS, Holds.FLOATS):
        return Constant.bare(text)
    return Constant(text, quoted=True, sql_type=_SQL_TYPES.get(holds))


def yes_or_no(atom: Atom, origin: Span | None, label: str) -> Query:
    return Query(Rule((Atom(UNLABELLED, ()),), (atom,), origin=origin), ()).labelled(label)


def ask_about(query: Query, answer: Sequence[Term], environment: Environment) -> tuple[Environment, Query]:
    """Returns a yes/no query for one answer, with its environment. The answer's constants narrow the work."""
    if len(answer) != len(query.columns) or not all(isinstance(term, Constant | Anonymous) for term in answer):
        raise InputError(
            f"an answer to [{query.label}] is one constant for each column, or `_`: ({', '.join(query.columns)})"
        )
    label = f"{query.label}({', '.join(map(show, answer))})"
    question = yes_or_no(Atom(query.predicate, tuple(answer)), query.rule.origin, label)
    program = replace(
        environment.bound.program, rules=(*environment.bound.program.rules, query.rule), queries=(question,)
    )
    return replace(environment, bound=replace(environment.bound, program=program)), question
