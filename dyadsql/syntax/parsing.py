"""Runs a lark grammar over a text, and turns its syntax errors into messages with hints."""

from __future__ import annotations

import os
import re
import sys
import threading
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import lark

from dyadsql.errors import RuleError, Span
from dyadsql.limits import MAX_RULE_BYTES

_WORDS = {
    "DOT": "`.`",
    "COMMA": "`,`",
    "LPAR": "`(`",
    "RPAR": "`)`",
    "_IF": "`:-`",
    "_THEN": "`->`",
    "_FROM": "`<-`",
    "WORD": "a name",
    "NUMBER": "a value",
    "ATOM": "an atom such as `p(?x, ?y)`",
    "TERM": "a variable or a value",
    "IRI": "an <iri>",
    "COMPARATOR": "a comparison",
}
# Each pattern is tried at the place of the error.
_HINTS = {
    r"""["'][^"'\n]*$""": "this string is not closed on its line",
    "[“‘]": 'write strings with straight quotes: "..."',
    r"(?i:and)\b": "atoms are joined by `,` and a statement ends with `.`",
    r";|(?i:or)\b": "alternatives are written in brackets, as in (vip(C) ; spent(C, S), S > 900)",
    r"(?i:(not\s+)?in)\s*\(": "write (X = a ; X = b), or `not (X = a ; X = b)`, or keep the values in a predicate",
    r"(?i:(not\s+)?i?like)\b": 'write regexp_matches(X, "^a"), or starts_with, ends_with or contains',
    r"(?i:between)\b": "write two comparisons: X >= 1, X <= 9",
    r"(?i:group\s+by)\b": "an aggregate in the head is grouped by the rest of the head",
    r"(?i:order\s+by|limit)\b": "only a query has `order by` and then `limit`; in a rule, rank the rows with a window",
    r"(?i:nulls\s+(first|last))": "unknown values always come last",
    r"(?i:when)\b|(?<=(?i:case) )\w|(?<=(?i:case when) )\w": "write `if(X > 0, a, b)`",
    "#|//|--": "a comment starts with `%`",
    "<-|->": "a rule is written `head :- body.`",
    r"~|(?<=(?i:not) )\w": "negation is written `not p(X)`",
    r"\*\s*\)": "to count rows, write `count(_)`",
    r"(?i:is)\b": "to find empty cells, write `is_unknown(X)` or `not is_unknown(X)`",
    r"(?i:as)\b": "only a column of a query's answer takes a name with `as`",
    "@": "the directives are @base, @prefix, @top, @una, @columns, @warn, @facts, @rules, @constraints and @queries",
}


class Builder:
    """A transformer that builds values during parsing. Each grammar has a subclass, with a method per production."""

    grammar = ""
    starts: tuple[str, ...] = ("start",)  # the others are for text inside a token
    parser: lark.Lark
    hint: str | None = None  # for any syntax error, in place of those for slips in DLGP

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        self.text, self.file = text, file

    def span(self, first: lark.Token, last: lark.Token | None = None) -> Span:
        return Span(self.file, self.text, first.start_pos or 0, (last or first).end_pos or 0)


_lock = threading.Lock()  # a parser is built once, together with the one builder that it calls


@cache
def _builder(kind: type[Builder]) -> Any:
    builder: Any = kind()
    grammar = resources.files("dyadsql.syntax").joinpath(kind.grammar).read_text(encoding="utf-8")
    # Its tables take a tenth of a second to build, so they are kept beside the bytecode, where that can be written.
    tables = Path(__file__).with_name("__pycache__") / f"{kind.grammar}.{sys.implementation.cache_tag}"
    kept = str(tables) if os.access(tables.parent, os.W_OK) else False
    builder.parser = lark.Lark(grammar, parser="lalr", transformer=builder, start=list(kind.starts), cache=kept)
    return builder


def parse(kind: type[Builder], text: str, file: str, prefixes: Mapping[str, str] | None = None) -> Any:
    """Parses a text, and returns what the builder makes of the grammar's start symbol."""
    if len(text) > MAX_RULE_BYTES:
        raise too_large(file)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    with _lock:
        builder = _builder(kind)  # type: ignore[arg-type]
        builder.begin(text, file, prefixes or {})
        try:
            return builder.parser.parse(text, "start")
        except lark.UnexpectedInput as error:
            raise _syntax_error(error, text, file, kind.hint) from None


def looks_like_sql(text: str) -> bool:
    """Returns whether a text starts as one of SQL's statements does. A predicate may have such a name too."""
    gap = r"(?:\s|--[^\n]*|/\*(?s:.*?)\*/)*+"
    words = "select|from|with|values|pivot|unpivot|create|insert|update|delete|drop|alter|copy|attach|install|load|set"
    return bool(re.match(rf"(?i){gap}(\({gap})*({words}|pragma|call|describe|explain|show)\b", text))


def too_large(file: str) -> RuleError:
    return RuleError(
        f"{file} holds more than {MAX_RULE_BYTES >> 20} MB of rules", hint="keep facts in CSV or Parquet files"
    )


def _syntax_error(error: lark.UnexpectedInput, text: str, file: str, hint: str | None) -> RuleError:
    token = getattr(error, "token", None)
    accepted = error.interactive_parser.choices() if error.interactive_parser else ()  # type: ignore[no-untyped-call]
    expected = [words for name, words in _WORDS.items() if name in accepted]
    if token is not None and token.type == "$END":
        start, found = len(text.rstrip()), "the end of the text"
    else:
        start = error.pos_in_stream or 0
        found = f"`{str(token or text[start])[:30]}`"
    if comment := re.compile(r"(?m)^ *(--)").search(text, max(0, text.rfind(".\n", 0, start)), start):
        start, found, token = comment.start(1), "`--`", None  # it reads as two minus signs, so the error comes later
    if hint is None:
        hint = next((hint for sign, hint in _HINTS.items() if re.compile(sign, re.MULTILINE).match(text, start)), None)
    if not hint:
        ends_here = "`.`" in expected and ("\n" in text[len(text[:start].rstrip()) : start] or not text[start:].strip())
        hint = "a statement ends with `.`" if ends_here else f"expected {' or '.join(expected) or 'something else'}"
    return RuleError(f"syntax error at {found}", Span(file, text, start, start + len(token or " ")), hint)
