"""Parses and prints SQL with DuckDB's own parser, whose trees are JSON. sqlglot does not know all of that dialect."""

from __future__ import annotations

import json
import os
import re
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

import duckdb

from dyadsql.errors import RuleError, Span

Tree: TypeAlias = dict[str, Any]
_lock = threading.Lock()


def sandbox() -> duckdb.DuckDBPyConnection:
    """Returns a new, empty database that can open no file and load no extension."""
    switches = ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions")
    return duckdb.connect(config={**dict.fromkeys(switches, False), "python_enable_replacements": False, "threads": 1})


@cache
def _parser(process: int) -> duckdb.DuckDBPyConnection:
    return sandbox()


def ask(statement: str, *values: str) -> list[tuple[Any, ...]]:
    """Runs a statement that needs no data, in a database that is kept for that."""
    with _lock:
        return _parser(os.getpid()).execute(statement, values).fetchall()


def tokens(text: str) -> list[tuple[int, str]]:
    """Returns each token of a text with its place. Comments are left out, and a string is given only by its quote."""
    data = text.encode(errors="replace")
    starts = [start for start, _ in duckdb.tokenize(data.decode())]
    found, place, last = [], 0, 0
    for start, end in zip(starts, [*starts[1:], len(data)]):
        place, last = place + len(data[last:start].decode(errors="replace")), start
        word = re.match(r'"(?:[^"]|"")*"|\w+|--|/\*|\S', data[start:end].decode(errors="replace"))
        found += [(place, word[0])] if word and word[0] not in ("--", "/*") else []
    return found


def parse(text: str, origin: Span) -> Tree:
    """Returns the tree of one SELECT."""
    found = json.loads(ask("SELECT json_serialize_sql($1::VARCHAR)", text)[0][0])
    if not found["error"]:
        tree: Tree = found["statements"][0]["node"]
        return tree
    if found["error_type"] == "parser":
        raise RuleError(found["error_message"].splitlines()[0], at(origin, int(found.get("position", 0))))
    hint = (
        "a PIVOT must list its values, as in PIVOT t ON year IN (2025, 2026)" if re.search("(?i)pivot", text) else None
    )
    raise RuleError("this is not one plain SELECT", origin, hint)


def text_of(tree: Tree) -> str:
    whole = {"error": False, "statements": [{"node": tree, "named_param_map": []}]}
    return str(ask("SELECT json_deserialize_sql($1::JSON)", json.dumps(whole))[0][0])


def at(origin: Span, offset: int, length: int = 1) -> Span:
    """Returns the place of some bytes in the text of a span, or the span itself if they lie outside it."""
    data = origin.text[origin.start : origin.end].encode(errors="replace")
    start = origin.start + len(data[:offset].decode(errors="ignore"))
    return Span(origin.file, origin.text, start, start + length) if offset <= len(data) else origin


def place_of(node: Tree, origin: Span) -> Span:
    return at(origin, node.get("query_location", 0), node.get("query_location_length", 1))


def children(node: Tree) -> Iterator[Tree]:
    """Yields the nodes directly below one."""

    def inside(value: Any) -> Iterator[Tree]:
        if isinstance(value, dict):
            yield value
        for item in value if isinstance(value, list) else ():
            yield from inside(item)

    for value in node.values():
        yield from inside(value)


def walk(node: Tree) -> Iterator[Tree]:
    yield node
    for child in children(node):
        yield from walk(child)
