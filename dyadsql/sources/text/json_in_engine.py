"""Converts JSON objects to a working copy inside the engine. What it might misread is left to Python's parser."""

from __future__ import annotations

from pathlib import Path

from sqlglot import exp

from dyadsql.engines.base import Engine, StatementError
from dyadsql.sources.source import Holds
from dyadsql.sources.text.cells import MARKER, held_by, marked_layout
from dyadsql.sources.text.layout import Layout
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import copy_to, read_json_objects
from dyadsql.sql.spelling import shortest_number
from dyadsql.sql.templates import fill

_HOLDS = {"BIGINT": Holds.NUMBERS, "UBIGINT": Holds.NUMBERS, "DOUBLE": Holds.NUMBERS, "BOOLEAN": Holds.TRUTHS}
_LONG_NUMBER = r"[:,\[]\s*-?([0-9.]{17,}(?:[eE][-+]?[0-9]+)?|[0-9.]+[eE][-+]?[0-9]{3,})"
_NOT_JSON = r"(?i)[:,\[]\s*-?(nan|inf)|,\s*[}\]]|\\u0000"  # but DuckDB takes it
_NOT_CANONICAL = (
    r"[:,\[]-?[0-9.]+(\.0[,\]}]|e)|\\u"  # as DuckDB prints a whole float, an exponent or a control character
)
_CANONICAL = "CASE WHEN regexp_matches(:a, :b) THEN error('it is not in its canonical spelling') ELSE :a END"


def convert(path: Path, is_array: bool, target: Path, engine: Engine) -> Layout | None:
    lines, line = read_json_objects(path, is_array), build.column("json")
    try:
        columns = _columns(lines, line, engine)
        if not columns:
            return None
        pointers = exp.Array(expressions=[build.string("/" + c.replace("~", "~0").replace("/", "~1")) for c in columns])
        types = build.call("json_type", line, pointers)
        found = [row[0] for row in engine.fetch(build.select([types], lines, distinct=True))]
        parsed = build.select([build.aliased(build.call("json_extract_string", line, pointers), "cells")], lines)
        cells, holds = [], []
        for number, own in enumerate(map(set, zip(*found)), 1):
            cell = build.call("list_extract", build.column("cells"), build.number(number))
            holds.append(held_by({_HOLDS.get(name, Holds.TEXTS_OR_TIMES) for name in own - {None, "NULL"}}))
            if "DOUBLE" in own and holds[-1] != Holds.NUMBERS:
                return None
            if own & {"ARRAY", "OBJECT"}:
                if "VARCHAR" in own:
                    return None
                cell = fill(_CANONICAL, fill("CAST(json_normalize(:a) AS TEXT)", cell), build.string(_NOT_CANONICAL))
            cells.append(shortest_number(cell) if "DOUBLE" in own else cell)
        rows = build.select([*cells, build.string(MARKER)], build.subquery(parsed, "parsed"))
        engine.fetch(copy_to(rows, target, "csv", header=False))
    except StatementError:
        return None
    return marked_layout(target, columns, True, holds)


def _columns(lines: Node, line: Node, engine: Engine) -> list[str]:
    """Returns the keys in order of first occurrence, or an empty list if the engine might misread some line."""
    token = exp.var("token")
    as_float = build.cast(build.try_cast(token, "DOUBLE"), "TEXT")
    is_rounded = build.negate(build.not_distinct(shortest_number(token), shortest_number(as_float)))
    test = exp.Lambda(this=is_rounded, expressions=[exp.to_identifier("token")], colon=True)
    template = """CASE WHEN json_type(:a) <> 'OBJECT' OR regexp_matches(:a, :b) THEN TRUE
        WHEN regexp_matches(:a, :c) THEN len(list_filter(regexp_extract_all(:a, :c, 1), :d)) > 0 END"""
    needs_care = fill(template, line, build.string(_NOT_JSON), build.string(_LONG_NUMBER), test)
    keys = build.call("json_keys", line)
    shapes = engine.fetch(build.select([keys, build.call("bool_or", needs_care)], lines, group=[keys]))
    if any(is_risky or len(set(names)) < len(names) for names, is_risky in shapes):
        return []
    if len(shapes) > 1:
        numbered = build.subquery(build.select([line, build.aliased(build.row_number(), "number")], lines), "lines")
        first = build.call("min", build.column("number"))
        shapes = engine.fetch(build.select([keys, first], numbered, group=[keys], order=[first]))
    return list({name: None for names, _ in shapes for name in names})
