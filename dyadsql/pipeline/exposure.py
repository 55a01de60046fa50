"""Turns raw cells into the relations that rules read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from sqlglot import exp

from dyadsql.datalog import Datalog
from dyadsql.engines.base import FILE_NUMBER
from dyadsql.engines.columns import RawColumn
from dyadsql.engines.relations import Relations
from dyadsql.pipeline.inputs import Input
from dyadsql.rules import Atom, Constant, Rule
from dyadsql.sql import build, cells
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Table
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ID, Domains
from dyadsql.values.types import NOTHING

_ROW = "row__number"


def share_small_files(program: Datalog, inputs: dict[str, Input], domains: Domains) -> dict[str, Input]:
    """Files that were read together stay together, so that the rules over them can be folded into few."""
    kept: dict[str, Input] = {}
    shared: dict[object, str] = {}
    for name, given in inputs.items():
        loaded = given.loaded
        if loaded.file_number is None or not loaded.rows or not all(map(_is_ordinary, given.raw_columns)):
            kept[name] = given
            continue
        key = (loaded.table.name, *(domains[position].storage for position in program.schema[name]))
        if key not in shared:
            shared[key] = program.schema.declare("files", (ID, *program.schema[name]))
            kept[shared[key]] = replace(given, loaded=replace(loaded, rows=0))
        home = kept[shared[key]]
        total = replace(home.loaded, rows=home.loaded.rows + loaded.rows)
        kept[shared[key]] = replace(home, loaded=total, files=(*home.files, loaded.file_number))
        row = program.schema.any_row(name)
        program.rules.append(Rule((row,), (Atom(shared[key], (Constant(str(loaded.file_number)), *row.terms)),)))
    return kept


def _is_ordinary(column: RawColumn) -> bool:
    """Whether a column is read just as one of any other file would be."""
    respelled = column.note or column.written or column.wanted not in (None, "text")
    return not (respelled or column.has_unknowns)


def typed_queries(
    inputs: dict[str, Input], tables: dict[str, Table], dialect: Dialect, scans: dict[str, Node] | None = None
) -> Iterable[tuple[str, Node]]:
    """Each input as its domains store it. An unknown cell's id is made from its row and its column."""
    unknown = [
        (name, index)
        for name, given in inputs.items()
        for index in given.columns
        if given.loaded.columns[index].has_unknowns
    ]
    for name, table in tables.items():
        given, loaded = inputs[name], inputs[name].loaded
        source, where = (scans[name], []) if scans else (loaded.table, loaded.where)
        columns: list[Node] = []
        if given.files:
            where = [build.is_in(build.column(FILE_NUMBER), map(build.number, given.files))]
            columns.append(build.aliased(build.cast(build.column(FILE_NUMBER), "BIGINT"), table.columns[0]))
        if given.has_unknowns:
            numbered = build.select([exp.Star(), build.aliased(dialect.row_number(), _ROW)], source, where=where)
            source, where = build.subquery(numbered, "numbered"), []
        for index, column, domain in zip(given.columns, table.columns[len(columns) :], table.domains[len(columns) :]):
            raw, identity = loaded.columns[index], None
            if raw.has_unknowns:
                spread = build.operator(exp.Mul, build.column(_ROW), build.number(len(unknown)))
                identity = build.operator(exp.Add, spread, build.number(unknown.index((name, index)) + 1))
            columns.append(
                build.aliased(
                    cells.typed(
                        (domain.type.kind == "text" and raw.written) or raw.cell,
                        raw.type or NOTHING,
                        raw.is_text,
                        domain,
                        identity,
                        dialect,
                    ),
                    column,
                )
            )
        yield name, build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], source, where=where)


def expose(inputs: dict[str, Input], read: set[str], relations: Relations) -> None:
    """Makes a view of each input that is read, or a table if its cells have to be parsed or numbered."""
    tables = {name: relations.catalog[name] for name, given in inputs.items() if name in read and given.loaded.rows}
    for name, query in typed_queries(inputs, tables, relations.engine.dialect):
        given = inputs[name]
        parsed = given.loaded.layout and any(domain.type.kind != "text" for domain in tables[name].domains)
        if given.has_unknowns or parsed:
            relations.run(relations.engine.storing(tables[name].name, query), [])
        else:
            relations.engine.view(tables[name].name, query)
        relations.sizes[name] = given.loaded.rows
