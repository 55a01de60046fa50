"""The decision problem: is this tuple a certain answer?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dyadsql.errors import InputError, Span
from dyadsql.pipeline.compilation import Context
from dyadsql.rules import Atom, Constant, Query, Rule, Term
from dyadsql.sources.conversion import text_of


def constants_of(answer: Any) -> tuple[Constant, ...]:
    row = (answer,) if isinstance(answer, str) or not isinstance(answer, Sequence) else answer
    texts = list(map(text_of, row))
    if None in texts:
        raise InputError(f"cannot ask about {tuple(row)!r}: an unknown value equals no other")
    return tuple(Constant(str(text)) for text in texts)


def yes_or_no(atom: Atom, origin: Span | None, label: str) -> Query:
    return Query(Rule((Atom("? ", ()),), (atom,), origin=origin), ()).labelled(label)


def ask_about(query: Query, answer: Sequence[Term], context: Context) -> tuple[Context, Query]:
    """A yes/no query whose one atom is that answer. As its terms are constants, they narrow the work."""
    if len(answer) != len(query.columns) or not all(isinstance(term, Constant) for term in answer):
        raise InputError(
            f"an answer to [{query.label}] is one constant for each of its columns: ({', '.join(query.columns)})"
        )
    label = f"{query.label}({', '.join(map(str, answer))})"
    question = yes_or_no(Atom(query.predicate, tuple(answer)), query.rule.origin, label)
    program = replace(context.bound.program, rules=(*context.bound.program.rules, query.rule), queries=(question,))
    return replace(context, bound=replace(context.bound, program=program)), question
