"""Builds the statements and table functions that are specific to DuckDB."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.rules import Macro
from dyadsql.sql import build
from dyadsql.sql.build import Node

FILE_NUMBER = "file_index"  # the column that tells the text files of one scan apart
FILE_PATH = "file__path"  # and the one that has the path of a Parquet file
_LONGEST_LINE = 2**26
_SURROGATE = re.compile("[\ud800-\udfff]")


class TextScan(NamedTuple):
    """Files of delimited text in UTF-8 that have one layout, and so are read by one scan."""

    paths: tuple[Path, ...]
    width: int
    delimiter: str
    header: bool
    compressed: bool
    quoted: bool  # whether a quote was seen
    is_copy: bool  # whether dyadsql wrote it, so that it is known to be regular


def create(kind: Literal["TABLE", "VIEW"], name: str, query: Node) -> Node:
    temporary = exp.Properties(expressions=[exp.TemporaryProperty()])
    return exp.Create(this=build.table(name), kind=kind, expression=query, replace=True, properties=temporary)


def save(name: str, query: Node, replace: bool, schema: str | None = None) -> Node:
    table = exp.Table(this=build.name(name), db=build.name(schema) if schema else None)
    return exp.Create(this=table, kind="TABLE", expression=query, replace=replace)


def create_sequence(name: str, step: int) -> Node:
    properties = [exp.TemporaryProperty(), exp.SequenceProperties(increment=build.number(step))]
    return exp.Create(
        this=build.table(name), kind="SEQUENCE", replace=True, properties=exp.Properties(expressions=properties)
    )


def create_macro(macro: Macro, replace: bool) -> Node:
    """Returns the statement that defines a macro. Its definition is the user's own SQL, which has been checked."""
    name = build.name(macro.name).sql("duckdb")
    return exp.var(f"CREATE {'OR REPLACE ' if replace else ''}TEMP MACRO {name}{macro.definition}\n")


def insert(name: str, query: Node) -> Node:
    return exp.Insert(this=build.table(name), expression=query)


def attach(path: Path, alias: str, read_only: bool = True) -> Node:
    options = [exp.AttachOption(this=exp.var("READ_ONLY"))] if read_only else []
    options.append(exp.AttachOption(this=exp.var("TYPE"), expression=exp.var("duckdb")))  # which needs no extension
    return exp.Attach(this=build.aliased(build.string(_sql_path(path)), alias), exists=True, expressions=options)


def detach(alias: str) -> Node:
    return exp.Detach(this=build.name(alias))


def assign(setting: str, value: str, for_session: bool = False) -> Node:
    """Returns the statement that changes a setting: for the whole database, or for one connection to it."""
    item = exp.SetItem(this=build.equal(exp.var(setting), build.string(value)), kind="SESSION" if for_session else None)
    return exp.Set(expressions=[item])


def copy_to(query: Node, path: Path, format: str, header: bool = True) -> Node:
    options: dict[str, Node] = {"FORMAT": exp.var(format), "USE_TMP_FILE": exp.false()}
    options |= {"PRESERVE_ORDER": exp.true()} if query.args.get("order") else {}
    options |= {} if header else {"HEADER": exp.false()}
    return _copy(query, path, options)


def copy_lines(query: Node, path: Path) -> Node:
    """Returns the COPY that writes a query's one column of text as lines, with no quotes."""
    options: dict[str, Node] = {"FORMAT": exp.var("csv"), "HEADER": exp.false(), "USE_TMP_FILE": exp.false()}
    options |= {"QUOTE": build.string(""), "DELIMITER": build.string("\x1f")}
    return _copy(query, path, options | ({"PRESERVE_ORDER": exp.true()} if query.args.get("order") else {}))


def copy_in_parts(query: Node, folder: Path, column: str) -> Node:
    """Returns the COPY that writes partitioned Parquet, with a subfolder `COLUMN=VALUE` for each value."""
    options: dict[str, Node] = {"FORMAT": exp.var("parquet"), "PARTITION_BY": build.name(column)}
    # Larger dictionaries, and Bloom filters, take longer to write than they save.
    options |= {"DICTIONARY_SIZE_LIMIT": build.number(1_000), "WRITE_BLOOM_FILTER": exp.false()}
    return _copy(query, folder, options)


def _copy(query: Node, path: Path, options: Mapping[str, Node]) -> Node:
    parameters = [exp.CopyParameter(this=exp.var(name), expression=value) for name, value in options.items()]
    return exp.Copy(this=build.subquery(query), kind=False, files=[build.string(_sql_path(path))], params=parameters)


def read_csv(scan: TextScan, in_order: bool = False, skipped_lines: int = 0) -> Node:
    """Returns a CSV scan that reads every cell as text, with nothing left for DuckDB to guess."""
    text = build.string("VARCHAR")
    columns = [exp.PropertyEQ(this=exp.to_identifier(f"c{index}"), expression=text) for index in range(scan.width)]
    options = {
        "columns": exp.Struct(expressions=columns),
        "header": exp.Boolean(this=scan.header),
        "delim": build.string(scan.delimiter),
        "quote": build.string('"'),
        "escape": build.string('"'),
        "allow_quoted_nulls": exp.false(),
        "auto_detect": exp.false(),
        "hive_partitioning": exp.false(),
        "compression": build.string("gzip" if scan.compressed else "none"),
    }
    if skipped_lines:
        options["skip"] = build.number(skipped_lines)
    if in_order:
        options["parallel"] = exp.false()
    if scan.is_copy:
        options["new_line"] = build.string("\\n")
        options["max_line_size"] = build.number(min(_LONGEST_LINE, scan.paths[0].stat().st_size + 2**21))
    return _reader("read_csv", scan.paths, options)


def read_lines(path: Path, compressed: bool) -> Node:
    """Returns a scan of a file's lines, as the one column `line`."""
    column = exp.PropertyEQ(this=exp.to_identifier("line"), expression=build.string("VARCHAR"))
    texts = {"delim": "\x1f\x1e", "quote": "", "escape": "", "compression": "gzip" if compressed else "none"}
    options = {name: build.string(text) for name, text in texts.items()}
    options |= dict.fromkeys(("header", "auto_detect", "hive_partitioning", "strict_mode"), exp.false())
    options |= {"max_line_size": build.number(2**23), "buffer_size": build.number(2**25)}
    return _reader("read_csv", [path], {"columns": exp.Struct(expressions=[column]), **options})


def read_blob(path: Path) -> Node:
    return _reader("read_blob", [path], {})


def read_json_objects(path: Path, is_array: bool) -> Node:
    """Returns a scan of the elements of one JSON array, or else of JSON Lines, as the one column `json`."""
    layout = build.string("array" if is_array else "newline_delimited")
    return _reader("read_json_objects", [path], {"format": layout, "hive_partitioning": exp.false()})


def read_parquet(paths: Sequence[Path], with_path: bool) -> Node:
    # Parquet's statistics leave NaN out, so a scan that trusted them would not see it.
    options: dict[str, Node] = {"hive_partitioning": exp.false(), "can_have_nan": exp.true()}
    if len(paths) > 1:
        options["union_by_name"] = exp.true()
    if with_path:
        options["filename"] = build.string(FILE_PATH)
    return _reader("read_parquet", paths, options)


def parquet_schema(paths: Sequence[Path]) -> Node:
    """Returns the query that lists each Parquet file's tree of fields, in prefix order."""
    columns = [build.column(name) for name in ("file_name", "name", "num_children", "duckdb_type", "precision")]
    return build.select(columns, _reader("parquet_schema", paths, {}), order=[columns[0], build.column("column_id")])


def tables(database: str | None) -> Node:
    """Returns the query for the tables of one database or of all: name, schema, catalog, is in sight, is a view."""
    catalog, schema, name = map(build.column, ("table_catalog", "table_schema", "table_name"))
    where = [build.equal(catalog, build.string(database))] if database else []
    listing = exp.Table(this=build.name("tables"), db=build.name("information_schema"))
    traits = [
        build.call("in_search_path", catalog, schema),
        build.equal(build.column("table_type"), build.string("VIEW")),
    ]
    return build.select([name, schema, catalog, *traits], listing, where=where)


def schemas() -> Node:
    """Returns the query for the names of the schemas of the current database."""
    listing = exp.Table(this=build.call("duckdb_schemas"))
    is_current = build.equal(build.column("database_name"), build.call("current_database"))
    return build.select([build.column("schema_name")], listing, where=[is_current])


def can_name(path: Path) -> bool:
    """Returns whether a path can be written in SQL, which is Unicode, as a file's name need not be."""
    return not _SURROGATE.search(_absolute(path))


def _sql_path(path: Path) -> str:
    if not can_name(path):
        raise DataError(f"cannot use {str(path)!a}: its name is not valid Unicode", hint="rename it")
    return _absolute(path)


def _absolute(path: Path) -> str:
    """Returns the absolute path, without `Path.absolute`, which is too slow for thousands of files."""
    return str(path) if path.is_absolute() else os.path.join(os.getcwd(), path)


def _reader(function: str, paths: Sequence[Path], options: Mapping[str, Node]) -> Node:
    names = [build.string(glob.escape(_sql_path(path))) for path in paths]
    named = (build.equal(exp.var(name), value) for name, value in options.items())
    return exp.Table(this=build.call(function, exp.Array(expressions=names) if names[1:] else names[0], *named))
