"""Appends the rows of one insert or delete call to a predicate's edit logs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dyadsql.errors import DataError, counted
from dyadsql.sources.edits.apply import load_edited
from dyadsql.sources.edits.log import Edits
from dyadsql.sources.inference.columns import Column
from dyadsql.sources.loaded import Loaded
from dyadsql.sources.loader import Loader
from dyadsql.sources.options import lined_up
from dyadsql.sources.source import Holds, Request, Source
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import as_text, matches, read_fine_time, shortest_number, shortest_text
from dyadsql.sql.typed import nested_value
from dyadsql.values import Kind, Sort
from dyadsql.values.numbers import NUMBER
from dyadsql.values.sql_types import is_nested
from dyadsql.values.times import ONE_WAY

_REAL = {Sort.DATE: Holds.DATES, Sort.TIMESTAMP: Holds.TIMES, Sort.TRUTH: Holds.TRUTHS}


def with_inserted(edits: Edits, rows: Source, number: int, loader: Loader) -> Edits:
    given, columns = _loaded(rows, edits, loader)
    if not given.rows:
        return edits
    logged = _logged([column.or_label(_written(column)) for column in columns], number, given.table, given.where)
    inserted = edits.inserted.extended(logged, given.rows, number, loader.engine)
    return replace(edits, inserted=inserted, holds={**edits.holds, number: tuple(map(_holds, columns))})


def with_deleted(edits: Edits, rows: Source, sources: Sequence[Source], number: int, loader: Loader) -> Edits:
    """Logs a deletion. Rows are matched by value now, and their cells are logged, so no later change alters it."""
    (given, wanted), found = _loaded(rows, edits, loader), []
    for source in sources if given.rows else ():
        order = edits.order_in(source, loader)
        present = load_edited(Request(source, edits.width, order), edits, source is sources[0], loader)
        own = [present.columns[index] for index in order]
        keys = [
            build.aliased(_sought(column, held.kind), f"key{n}") for n, (column, held) in enumerate(zip(wanted, own))
        ]
        sought = build.subquery(build.select(keys, given.table, where=given.where), "sought")
        agree = [build.not_distinct(_key(column), build.column(f"key{n}")) for n, column in enumerate(own)]
        matched = build.everything(present.table, joins=[build.join(sought, agree, "SEMI")], where=present.where)
        found.append(_logged([column.as_written for column in own], number, build.subquery(matched, "matched")))
    return (
        replace(edits, deleted=edits.deleted.extended(build.union_all(found), given.rows, number, loader.engine))
        if found
        else edits
    )


def _loaded(rows: Source, edits: Edits, loader: Loader) -> tuple[Loaded, list[Column]]:
    """Loads the rows of an edit, and returns their columns in the predicate's order, by name if the names match."""
    names, named = loader.header(rows, edits.width)
    if len(names) != edits.width:
        raise DataError(f"{rows.place}: {counted(len(names), 'column')}, but `{rows.name}` has {edits.width}")
    if (order := lined_up(names, edits.names if named else None)) is None:
        raise DataError(f"{rows.place}: the columns differ from those of `{rows.name}`, {', '.join(edits.names or ())}")
    (loaded,) = loader.load([Request(rows, edits.width, order)])
    return loaded, [loaded.columns[index] for index in order]


def _logged(cells: Sequence[Node], number: int, table: Node, where: Sequence[Node] = ()) -> Node:
    row = [*(build.cast(cell, "TEXT") for cell in cells), build.cast(build.number(number), "INT")]
    return build.select((build.aliased(cell, f"c{index}") for index, cell in enumerate(row)), table, where=where)


def _written(column: Column) -> Node:
    """Returns the text to log for a cell: as written, unless only its own source shows how to read it."""
    raw = column.raw
    is_text = raw.holds in (Holds.ANYTHING, Holds.TEXTS_OR_TIMES) and not (raw.type or raw.wanted or column.note)
    is_local = column.kind.sort == Sort.NUMBER and column.pattern not in (None, NUMBER)
    return raw.cell if is_text and not is_local else as_text(column.value, column.kind)


def _key(column: Column) -> Node:
    text = column.or_label(shortest_text(column.value, column.kind))
    return _as_time(text, column.kind) if column.kind.spelling else text


def _sought(column: Column, among: Kind) -> Node:
    """Returns the `_key` that cells with this column's value have in a column of the kind `among`."""
    text = column.or_label(_written(column) if among.sort == Sort.TEXT else shortest_text(column.value, column.kind))
    if is_nested(among.name):
        return build.call("coalesce", build.cast(nested_value(text, among.name, build.try_cast), "TEXT"), text)
    if among.sort == Sort.NUMBER and column.kind.sort == Sort.TEXT and _holds(column) == Holds.MIXED:
        return build.case((matches(text, NUMBER), shortest_number(text)), default=text)
    return _as_time(text, column.kind, among) if among.is_time else build.cast(text, "TEXT")


def _as_time(text: Node, *kinds: Kind) -> Node:
    """Returns the text in its shortest spelling if it is a time, and else unchanged."""
    formats = [*(kind.spelling.format for kind in kinds if kind.spelling), *ONE_WAY]
    return build.call("coalesce", read_fine_time(text, formats), text)


def _holds(column: Column) -> Holds | str:
    kind = column.kind
    if kind.sort == Sort.NUMBER:
        return Holds.FLOATS if kind.numbers and kind.numbers.floats else Holds.NUMBERS
    if kind.sort in _REAL and not kind.as_text:
        return Holds.INSTANTS if kind.zoned else _REAL[kind.sort]
    if kind.name == "INTERVAL":
        return Holds.DURATIONS
    may_have_numbers = not column.raw.type and column.raw.holds in (Holds.ANYTHING, Holds.MIXED)
    return kind.name or (Holds.MIXED if may_have_numbers and not column.raw.wanted else Holds.TEXTS_OR_TIMES)
