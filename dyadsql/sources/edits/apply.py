"""Applies logged inserts and deletes to a source. Column types are inferred again, as they would be in a fresh run."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import replace

from sqlglot import exp

from dyadsql.kinds.typing import Typed, respelt_for
from dyadsql.rules import Fresh
from dyadsql.sources.edits.log import Edits
from dyadsql.sources.inference.columns import Column, RawColumn
from dyadsql.sources.loaded import Changes, Loaded
from dyadsql.sources.loader import Loader
from dyadsql.sources.source import Holds, Request
from dyadsql.sources.text.cells import held_by
from dyadsql.sources.text.layout import SAMPLE_ROWS
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.expressions import evaluate
from dyadsql.sql.typed import nested_value
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import union_of
from dyadsql.values.sql_types import is_nested


def load_edited(request: Request, edits: Edits, is_first: bool, loader: Loader) -> Loaded:
    """Loads a source with its edits applied. Only the first source of a predicate gets the inserted rows."""
    if not (edits.deleted.files or (is_first and edits.inserted.files)):
        return loader.load([request])[0]
    order = edits.order_in(request.source, loader)
    whole = request._replace(columns=order) if edits.deleted.files else request
    (base,) = loader.load([whole])
    if (key := (edits, request, repr(base.stamp))) not in base.edited:
        for earlier in [other for other in base.edited if other[0] is not edits]:
            del base.edited[earlier]
        base.edited[key] = _Editor(request, order, edits, loader).applied(base, is_first)
    return base.edited[key]


class _Editor:
    def __init__(self, request: Request, order: Sequence[int], edits: Edits, loader: Loader) -> None:
        self._request, self._order, self._edits, self._loader = request, order, edits, loader
        self._number = f"c{edits.width}"  # the log column that holds the edit number
        self._deleted = edits.deleted.table(loader.engine) if edits.deleted.files else None
        self._inserted: Node | None = None

    def applied(self, base: Loaded, with_inserted: bool) -> Loaded:
        edits, parts = self._edits, [self._remains(base)]
        if with_inserted and edits.inserted.files:
            self._inserted = edits.inserted.table(self._loader.engine)
            parts.append(self._typed_insertions(base, self._surviving_insertions()))
        for part in parts:
            part.surveyed(self._request.inspected)
        columns = {index: _pooled(index, [part.columns[index] for part in parts]) for index in self._request.columns}

        def rows(*chosen: Loaded) -> Node:
            return build.subquery(build.union_all([_select(part, columns) for part in chosen]), "edited")

        def changes(since: int) -> Changes | None:
            is_extended = bool(parts[1:]) and edits.inserted.latest > since
            added = rows(replace(parts[1], table=self._surviving_insertions(since))) if is_extended else None
            if edits.deleted.latest <= since:
                return added, None
            lost = self._deleted_since(base, since)
            are_alike = all(_fits(part.columns[i], column.kind) for part in lost for i, column in columns.items())
            return (added, rows(*lost)) if are_alike else None

        return replace(
            base,
            table=rows(*parts),
            rows=sum(part.rows for part in parts),
            columns=columns,
            file_number=None,
            version=max(edits.inserted.latest, edits.deleted.latest),
            unedited=base,
            changes=changes,
        )

    def _remains(self, base: Loaded) -> Loaded:
        remains = replace(base, table=_own(base.table, *base.where), file_number=None)
        if self._deleted is None:
            return remains
        table = self._joined(remains.table, self._cells(base), "ANTI")
        return replace(remains, table=table).judged(self._resampled(remains, table))

    def _resampled(self, source: Loaded, rows: Node) -> dict[int, RawColumn]:
        """Returns the raw columns with a new sample from `rows`, since the old one may show a word that was deleted."""
        raws = {index: column.raw for index, column in source.columns.items()}
        cells = (build.cast(raw.cell, "TEXT") for raw in raws.values())
        first = self._loader.engine.fetch(build.select(cells, rows, limit=SAMPLE_ROWS))
        return {i: replace(raw, sample=[row[n] for row in first if row[n]]) for n, (i, raw) in enumerate(raws.items())}

    def _cells(self, source: Loaded) -> list[Node]:
        return [source.columns[index].as_written for index in self._order]

    def _joined(self, rows: Node, keys: Sequence[Node], kind: str, *tests: Node, until: int | None = None) -> Node:
        """Returns the rows that are (`kind` SEMI) or are not (ANTI) in the log of deletions."""
        number = build.column(self._number)
        cells = [
            *(build.aliased(build.column(f"c{n}"), f"key{n}") for n in range(len(keys))),
            build.aliased(number, "deletion"),
        ]
        where = [] if until is None else [build.compare(exp.LTE, number, build.number(until))]
        deleted = build.subquery(build.select(cells, self._deleted, where=where), "deleted")
        agree = (build.not_distinct(key, build.column(f"key{n}")) for n, key in enumerate(keys))
        return build.subquery(build.everything(rows, joins=[build.join(deleted, [*agree, *tests], kind)]), "own")

    def _insertions(self, side: type[exp.Binary], number: int) -> Node:
        """Returns the inserted rows whose edit number compares so with `number`, in the source's column order."""
        edit = build.column(self._number)
        cells = [build.aliased(build.column(f"c{n}"), f"c{index}") for n, index in enumerate(self._order)]
        where = [build.compare(side, edit, build.number(number))]
        return build.subquery(build.select([*cells, build.aliased(edit, "edit")], self._inserted, where=where), "own")

    def _deleted_later(self, rows: Node, kind: str, until: int | None = None) -> Node:
        keys = [build.column(f"c{index}") for index in self._order]
        later = build.compare(exp.GT, build.column("deletion"), build.column("edit"))
        return self._joined(rows, keys, kind, later, until=until)

    def _surviving_insertions(self, since: int = 0) -> Node:
        """Returns the rows that were inserted after edit `since` and have not been deleted."""
        rows = self._insertions(exp.GT, since)
        return self._deleted_later(rows, "ANTI") if self._deleted else rows

    def _deleted_since(self, base: Loaded, since: int) -> list[Loaded]:
        """Returns the rows that existed after edit `since` and are now deleted: the source's own, and inserted ones."""
        keys = self._cells(base)
        own = self._joined(self._joined(_own(base.table, *base.where), keys, "SEMI"), keys, "ANTI", until=since)
        if self._inserted is None:
            return [replace(base, table=own)]
        had = self._deleted_later(self._insertions(exp.LTE, since), "ANTI", since)
        return [replace(base, table=own), self._typed_insertions(base, self._deleted_later(had, "SEMI"))]

    def _typed_insertions(self, base: Loaded, rows: Node) -> Loaded:
        indexes, source = self._request.columns, self._request.source
        counts = [build.column("edit"), *(build.call("count", build.column(f"c{index}")) for index in indexes)]
        filled = self._loader.engine.fetch(build.select(counts, rows, group=counts[:1]))
        place, columns = f"the rows inserted into `{source.name}`", {}
        for position, index in enumerate(indexes, 1):
            own, column = base.columns[index].raw, self._order.index(index)
            holds = {self._edits.holds[row[0]][column] for row in filled if row[position]}
            raw = _inserted_column(f"{place}, column {column + 1}", build.column(f"c{index}"), own, holds)
            columns[index] = raw.with_labels(self._loader.options(source))
        return Loaded(source, base.engine, replace(base.options, decimal="."), rows).judged(columns)


def _inserted_column(place: str, cell: Node, own: RawColumn, holds: Set[Holds | str]) -> RawColumn:
    if own.holds == Holds.ANYTHING and not own.type:  # then it is as if they were added to the file
        return RawColumn(place, cell, wanted=own.wanted)
    if own.type and is_nested(own.type) and holds <= {own.type, Holds.TEXTS_OR_TIMES}:
        return RawColumn(place, nested_value(cell, own.type), type=own.type)
    if own.type and holds == {own.type}:
        return RawColumn(place, build.cast(cell, own.type), type=own.type)
    kinds = {held if isinstance(held, Holds) else Holds.TEXTS for held in holds}
    return RawColumn(place, cell, Holds.MIXED if Holds.MIXED in kinds else held_by(kinds), wanted=own.wanted)


def _own(table: Node, *where: Node) -> Node:
    return build.subquery(build.everything(table, where=where), "own")


def _fits(column: Column, kind: Kind) -> bool:
    """Returns whether a column of deleted cells can still be read as a column of the given kind."""
    return (
        kind.sort == Sort.TEXT
        or column.kind.sort in (Sort.NOTHING, kind.sort)
        or (column.kind.is_time and kind.is_time)
    )


def _pooled(index: int, parts: Sequence[Column]) -> Column:
    first, cell = parts[0], build.column(f"c{index}")
    is_plain = not any(part.raw.type for part in parts)
    has_labels = any(part.has_labels for part in parts)
    kind = union_of(part.kind for part in parts)
    return replace(
        first,
        raw=replace(first.raw, cell=cell, type=None, label=build.column(f"label{index}") if has_labels else None),
        kind=kind,
        value=cell if is_plain and kind.sort == Sort.TEXT else build.column(f"value{index}"),
        has_unknowns=any(part.has_unknowns for part in parts),
        is_surveyed=True,
        is_plain=False,
        has_labels=has_labels,
    )


def _select(part: Loaded, pooled: dict[int, Column]) -> Node:
    """Selects each cell of a part both as it is written and in the type of the pooled column."""
    selected = [build.aliased(exp.true(), "present")]
    for index, column in pooled.items():
        own, cell = part.columns[index], Fresh("cell")
        value = evaluate(respelt_for(Typed(cell, own.kind), column.kind).term, {cell: Value(own.kind, own.value)})
        selected.append(build.aliased(build.cast(own.raw.cell, "TEXT"), f"c{index}"))
        as_written = column.kind.sort == Sort.TEXT and not own.raw.type
        selected.append(build.aliased(own.raw.cell if as_written else value.to(column.kind), f"value{index}"))
        selected.append(build.aliased(own.raw.label or build.cast(exp.Null(), "TEXT"), f"label{index}"))
    return build.select(selected, part.table)
