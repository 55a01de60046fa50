"""Reads SQL text as a program: its views, its macros and at most one SELECT. Any other statement is refused."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Default, Macro, Program, Select
from dyadsql.syntax import sql_trees

_QUERY_STARTS = ("select", "from", "with", "values", "pivot", "unpivot", "table", "(")
_Tokens = list[tuple[int, str]]


def parse_sql(text: str, file: str, label: str) -> Program:
    """Returns the program in a text. `label` is that of its SELECT."""
    text, program = text.removeprefix("\ufeff").replace("\r\n", "\n"), Program()
    for tokens, end in _statements(text):
        words = [word.lower() for _, word in tokens]
        origin = Span(file, text, tokens[0][0], end)
        if words[0] in _QUERY_STARTS:
            if program.selects:
                raise RuleError("there is a second SELECT here", origin, "give each query a file, or make one a view")
            program += Program(selects=(_select(label, origin),))
        elif found := re.match(
            r"create (or replace )?(temp |temporary )?(view|macro|function) (if not exists )?", " ".join(words)
        ):
            rest = tokens[found[0].count(" ") :]
            program += _view(rest, origin) if found[3] == "view" else _macro(rest, origin)
        else:
            what = " ".join(words[: 1 + (words[0] == "create")]).upper()
            raise RuleError(f"`{what}` is not run", origin, "only SELECT, CREATE VIEW and CREATE MACRO are")
    return program


def _statements(text: str) -> Iterator[tuple[_Tokens, int]]:
    """Yields the tokens of each statement, and where it ends."""
    tokens: _Tokens = []
    for place, word in [*sql_trees.tokens(text), (len(text), ";")]:
        if word != ";":
            tokens.append((place, word))
        elif tokens:
            yield tokens, place
            tokens = []


def _name(word: str) -> str:
    return word[1:-1].replace('""', '"') if word.startswith('"') else word


def _select(name: str, origin: Span, columns: tuple[str, ...] = ()) -> Select:
    text = origin.text[origin.start : origin.end]
    nodes = sql_trees.walk(sql_trees.parse(text, origin))
    names = sorted({node["identifier"] for node in nodes if node.get("class") == "PARAMETER"})
    return Select(name, text, origin, columns, tuple(Default(name, None) for name in names))


def _view(tokens: _Tokens, origin: Span) -> Program:
    words = [word for _, word in tokens]
    start = next((number for number, word in enumerate(words[:-1]) if word.lower() == "as"), 0)
    if not start or (start > 1 and (words[1], words[start - 1]) != ("(", ")")):
        raise RuleError("this view is not well formed", origin, "write CREATE VIEW name AS SELECT ..., with no schema")
    body = Span(origin.file, origin.text, tokens[start + 1][0], origin.end)
    return Program(views=(_select(_name(words[0]), body, tuple(map(_name, words[2:start:2]))),))


def _macro(tokens: _Tokens, origin: Span) -> Program:
    words = [word.lower() for _, word in tokens]
    if words[1:2] != ["("]:
        raise RuleError("this macro is not well formed", origin, "write CREATE MACRO name(a, b) AS ..., with no schema")
    if ("as", "table") in itertools.pairwise(words):
        raise RuleError("a table macro is not supported", origin, "write a view with a $parameter")
    return Program(macros=(Macro(_name(tokens[0][1]).lower(), origin.text[tokens[1][0] : origin.end], origin),))
