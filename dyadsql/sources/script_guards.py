"""Builds the guards of an exported script: queries that detect when later data breaks its assumptions."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.errors import RuleWarning
from dyadsql.sources.inference.columns import Column
from dyadsql.sources.loaded import Loaded
from dyadsql.sources.relation import Input
from dyadsql.sources.source import Holds
from dyadsql.sources.text.layout import scan_of
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.duckdb import read_blob
from dyadsql.sql.spelling import matches, read_fine_time, read_time, shortest_number
from dyadsql.sql.templates import fill
from dyadsql.values import Numbers, Sort, Words
from dyadsql.values.numbers import CODE, FLOAT_DIGITS, NUMBER
from dyadsql.values.sql_types import FLOAT_TYPES
from dyadsql.values.times import ISO_DATE, LIKE_TWO_WAY
from dyadsql.values.words import DISGUISED, MARK, SUSPECT

_ROOM = 12  # digits before the point that any column of numbers may grow to


class Assumption(NamedTuple):
    place: str
    problems: Node  # a query with the one column `problem`, which is NULL while the assumption holds


def unchanged(place: str, query: Node, problem: str, engine: Engine) -> Assumption:
    """Returns the assumption that a scalar query still gives the value that it gives today."""
    value = build.cast(build.subquery(query), "TEXT")
    (today,) = engine.fetch(build.select([value]))[0]
    differs = build.compare(exp.NullSafeNEQ, value, exp.Null() if today is None else build.string(today))
    return Assumption(place, _problems([(differs, build.string(f"{place}: {problem}"))]))


def with_guards(given: Input, engine: Engine, assumed: list[Assumption]) -> Input:
    """Returns the input read from the source itself, with room to grow. Its assumptions are added to `assumed`."""
    loaded, layout = given.loaded, given.loaded.layout
    if listing := loaded.source.listing:
        files = build.select([fill("list_sort(list(file))")], exp.Table(this=build.call("glob", build.string(listing))))
        assumed.append(unchanged(listing, files, "it has gained or lost a file", engine))
    is_copy = layout.path not in loaded.source.files if layout else loaded.origin is None
    is_elsewhere = bool(loaded.source.mirrors) or (loaded.source.takes_filters and not loaded.source.files)
    if is_elsewhere:
        message = f"a script cannot reach {loaded.source.place}, so it carries today's rows and will not see later ones"
        warnings.warn(RuleWarning(message, hint="`sql --select` gives a statement for any data"), stacklevel=2)
    if loaded.version or is_copy or is_elsewhere or any(column.kind.element for column in given.columns):
        assumed += [_same_bytes(path) for path in loaded.source.files if path.is_file() and not is_elsewhere]
        if loaded.origin is not None and not (loaded.source.files or loaded.source.is_python_object):
            each = "sha256(CAST(unedited AS TEXT))"
            digest = fill(f"sha256(array_to_string(list_sort(list({each})), ''))")
            totals = build.select([digest], build.subquery(build.everything(loaded.origin), "unedited"))
            assumed.append(unchanged(loaded.source.place, totals, "it has changed since its rows were copied", engine))
        return replace(given, loaded=replace(loaded, table=_inlined_rows(loaded, engine), file_number=None))
    place, table = loaded.source.place, loaded.origin or loaded.table
    columns = {index: _with_room(column) for index, column in loaded.columns.items()}
    if layout is None:
        assumed.append(unchanged(place, _schema(table), "its columns or their types have changed", engine))
    else:
        table = engine.scan_text(scan_of([layout]))
        if loaded.blank_rows or any(column.has_unknowns for column in given.columns) or not given.columns:
            table = build.subquery(build.everything(table, where=[layout.some_cell_filled]), "filled")
        if layout.header:
            first = build.everything(engine.scan_text(scan_of([layout])._replace(header=False)), limit=1)
            header = build.select([build.column("header")], build.subquery(first, "header"))
            assumed.append(unchanged(place, header, "its header has changed", engine))
    later = replace(given, loaded=replace(loaded, table=table, columns=columns, file_number=None))
    if not loaded.rows:
        assumed.append(unchanged(place, build.select([build.count_rows()], table), "it was empty", engine))
    elif later.columns:
        assumed += _value_assumptions(later, engine)
    return later


def _with_room(column: Column) -> Column:
    """Widens the range that is assumed of a column's numbers, without changing their SQL type."""
    column = replace(column, has_labels=column.raw.label is not None)
    if not (numbers := column.kind.numbers):
        return column
    digits = max(numbers.digits, min(_ROOM, FLOAT_DIGITS - numbers.places)) if numbers.digits else 0
    width = numbers.width if digits == numbers.digits else digits
    kind = column.kind._replace(numbers=numbers._replace(digits=digits, width=width, negative=True, zero=True))
    may_be_long = kind.sort == Sort.NUMBER and column.raw.holds == Holds.ANYTHING and not column.raw.type
    return replace(column, kind=kind, is_long=column.is_long or (may_be_long and not column.raw.wanted))


def _value_assumptions(given: Input, engine: Engine) -> Iterator[Assumption]:
    place, table = given.loaded.source.place, given.loaded.table
    if cells := [problem for column in given.columns for problem in _misfits(column)]:
        yield Assumption(place, _problems(cells, table))
    if traits := [(column, trait) for column in given.columns for trait in _traits(column)]:
        today = engine.fetch(build.select([trait for _, trait in traits], table))[0]
        changes = (
            (
                build.compare(exp.NEQ, trait, exp.Boolean(this=bool(holds))),
                _message(column, " holds other kinds of values"),
            )
            for (column, trait), holds in zip(traits, today)
        )
        yield Assumption(place, _problems(list(changes), table))


def _misfits(column: Column) -> Iterator[tuple[Node, Node]]:
    """Yields tests for a cell that does not fit the column's kind, each with its error message."""
    cell = column.raw.cell
    if not column.has_unknowns:
        is_empty = build.is_null(column.as_written if column.raw.label else cell)
        yield is_empty, _message(column, " has an empty cell")
    if fits := _fits(column):
        text = build.call("concat", _message(column, ' holds "'), build.cast(cell, "TEXT"), build.string('"'))
        yield fill(":a IS NOT NULL AND NOT coalesce(:b, FALSE)", cell, fits), text


def _fits(column: Column) -> Node | None:
    cell, kind, numbers = column.raw.cell, column.kind, column.kind.numbers
    if not kind.sort:
        return exp.false()
    if column.raw.type in FLOAT_TYPES:
        return None if column.has_unknowns else fill("NOT isnan(:a)", cell)
    if column.raw.type and column.raw.declared and column.raw.declared.is_fine and not kind.is_fine:
        return fill("coalesce(epoch_ns(:a) % 1000, 0) = 0", cell)
    if column.raw.type:
        return matches(build.cast(cell, "TEXT"), _within(numbers)) if numbers else None
    tests = [matches(cell, column.pattern)] if column.pattern else []
    if numbers and column.plain:
        bounded = matches(column.plain, _within(numbers))
        return bounded if column.plain is cell else build.all_of([*tests, bounded])
    if kind.is_time:
        time = _time_of(column) if kind.spelling else build.call("try", column.value)
        tests += [matches(cell, ISO_DATE)] if column.raw.holds == Holds.TEXTS and not column.raw.wanted else []
        tests += [] if kind.has_clock else [fill("NOT contains(:a, ':')", cell)]
        return build.all_of([*tests, build.is_filled(time)])
    if kind.sort == Sort.TEXT and kind.words != Words.ANYTHING:
        is_word = build.negate(matches(cell, NUMBER))
        return build.any_of([is_word, matches(shortest_number(cell), _within(numbers))]) if numbers else is_word
    return None


def _time_of(column: Column) -> Node:
    if not (spelling := column.kind.spelling):
        return column.value
    return (read_fine_time if spelling.is_fine else read_time)(column.raw.cell, [spelling.format])


def _within(numbers: Numbers) -> str:
    fraction = rf"(\.[0-9]{{1,{numbers.places}}}0*)?" if numbers.places else r"(\.0+)?"
    return f"-?(0|[1-9][0-9]{{0,{numbers.digits - 1}}}){fraction}"


def _traits(column: Column) -> Iterator[Node]:
    """Yields the Boolean aggregates over a column of text on which its inferred kind depends."""
    cell, kind = column.raw.cell, column.kind
    if column.raw.type or column.raw.wanted or column.raw.holds == Holds.TEXTS:
        return
    if kind.is_time and not column.pattern:
        yield fill("count(DISTINCT :a) = count(DISTINCT :b)", cell, _time_of(column))
    elif kind.sort == Sort.TEXT and not kind.is_time:
        yield build.call("bool_and", matches(cell, NUMBER))
        yield fill(
            "bool_and(CASE WHEN :a IS NOT NULL THEN :b IS NOT NULL OR :c END)",
            cell,
            read_time(cell),
            matches(cell, LIKE_TWO_WAY),
        )
        if column.is_surveyed and column.raw.holds in (Holds.ANYTHING, Holds.MIXED):
            yield from (build.call("bool_and", matches(cell, f"{NUMBER}|{words}")) for words in (SUSPECT, MARK))
            yield from (
                build.call("bool_or", matches(cell, p)) for p in (CODE, DISGUISED)[: 1 + (kind.words < Words.WORDS)]
            )


def _message(column: Column, words: str) -> Node:
    return build.string(column.raw.place + words)


def _problems(cases: Sequence[tuple[Node, Node]], table: Node | None = None) -> Node:
    return build.select([build.aliased(build.case(*cases), "problem")], table)


def _schema(table: Node) -> Node:
    (named, *_) = table.copy().find_all(exp.Table)
    named.set("alias", None)
    described = build.subquery(exp.Describe(this=build.everything(named)), "described")
    return build.select([fill("list(concat(column_name, ' ', column_type))")], described)


def _same_bytes(path: Path) -> Assumption:
    with path.open("rb") as file:
        today = build.string(hashlib.file_digest(file, "sha256").hexdigest())
    problem = build.string(f"{path} has changed, and the script carries a copy of its old rows")
    return Assumption(str(path), _problems([(fill("sha256(content) <> :a", today), problem)], read_blob(path)))


def _inlined_rows(loaded: Loaded, engine: Engine) -> Node:
    """Returns a source's rows as a VALUES list, for a source that plain DuckDB cannot read as it is."""
    fields = [row[:2] for row in engine.fetch(exp.Describe(this=build.everything(loaded.table)))]
    texts = (build.cast(build.column(name), "TEXT") for name, _ in fields)
    rows = engine.fetch(build.select(texts, loaded.table, where=loaded.where)) or [(None,) * len(fields)]
    tuples = [exp.Tuple(expressions=[exp.Null() if c is None else build.string(c) for c in row]) for row in rows]
    listed = exp.Values(expressions=tuples, alias=build.table_alias("cells", (name for name, _ in fields)))
    typed = (build.aliased(build.cast(build.column(name), sql_type), name) for name, sql_type in fields)
    return build.subquery(build.select(typed, listed, limit=None if loaded.rows else 0), "cells")
