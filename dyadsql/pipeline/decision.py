"""The decision problem: is this tuple a certain answer?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dyadsql.errors import InputError
from dyadsql.pipeline.compilation import Context
from dyadsql.rules import Atom, Constant, Program, Query, Rule
from dyadsql.sources.conversion import text_of


def ask_about(query: Query, answer: Sequence[Any], context: Context) -> tuple[Context, Query]:
    """A yes/no query whose one atom is that answer. As its terms are constants, they narrow the work."""
    row = (answer,) if isinstance(answer, str) or not isinstance(answer, Sequence) else answer
    texts = list(map(text_of, row))
    if len(texts) != len(query.columns) or None in texts:
        raise InputError(f"an answer to [{query.label}] has {len(query.columns)} values, none of them unknown; {tuple(row)!r} is not one")
    atom = Atom(query.predicate, tuple(Constant(str(text)) for text in texts))
    question = Query(Rule((Atom("? ", ()),), (atom,), origin=query.rule.origin), ()).labelled(f"{query.label} ")
    program = context.bound.program
    program = replace(program, queries=()) + Program(rules=(query.rule,), queries=(question,))
    return replace(context, bound=replace(context.bound, program=program)), question
