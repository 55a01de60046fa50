"""The statements and table functions that only DuckDB is given."""

from __future__ import annotations

import glob
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from sqlglot import exp

from dyadsql.errors import DataError
from dyadsql.sources import Layout, ParquetFiles
from dyadsql.sql import build
from dyadsql.sql.build import Node

_LONGEST_LINE = 2**26


def create(kind: Literal["TABLE", "VIEW"], name: str, query: Node) -> Node:
    temporary = exp.Properties(expressions=[exp.TemporaryProperty()])
    return exp.Create(this=build.table(name), kind=kind, expression=query, replace=True, properties=temporary)


def insert(name: str, query: Node) -> Node:
    return exp.Insert(this=build.table(name), expression=query)


def attach(path: Path, alias: str) -> Node:
    read_only = exp.AttachOption(this=exp.var("READ_ONLY"))
    no_extension = exp.AttachOption(this=exp.var("TYPE"), expression=exp.var("duckdb"))
    return exp.Attach(this=build.aliased(build.string(_spelt(path)), alias), expressions=[read_only, no_extension])


def assign(setting: str, value: str) -> Node:
    return exp.Set(expressions=[exp.SetItem(this=build.equal(exp.var(setting), build.string(value)))])


def copy_to(query: Node, path: Path, format: str) -> Node:
    options: dict[str, Node] = {"FORMAT": exp.var(format), "USE_TMP_FILE": exp.false()}
    options |= {"PRESERVE_ORDER": exp.true()} if query.args.get("order") else {}
    parameters = [exp.CopyParameter(this=exp.var(name), expression=value) for name, value in options.items()]
    return exp.Copy(this=build.subquery(query), kind=False, files=[build.string(_spelt(path))], params=parameters)


def read_csv(layouts: Sequence[Layout]) -> Node:
    """Every cell as text, with nothing left for DuckDB to guess."""
    first, text = layouts[0], build.string("VARCHAR")
    columns = [exp.PropertyEQ(this=exp.to_identifier(f"c{index}"), expression=text) for index in range(first.width)]
    options = {
        "columns": exp.Struct(expressions=columns),
        "header": exp.Boolean(this=first.starts_with_header),
        "delim": build.string(first.delimiter),
        "quote": build.string('"'),
        "escape": build.string('"'),
        "allow_quoted_nulls": exp.false(),
        "auto_detect": exp.false(),
        "hive_partitioning": exp.false(),
        "compression": build.string("gzip" if first.compressed else "none"),
    }
    if first.is_copy:
        options["new_line"] = build.string("\\n")
        options["max_line_size"] = build.number(min(_LONGEST_LINE, first.path.stat().st_size + 2**21))
    return _reader("read_csv", [layout.path for layout in layouts], options)


def read_parquet(source: ParquetFiles) -> Node:
    options: dict[str, Node] = {"hive_partitioning": exp.Boolean(this=source.partitioned)}
    options |= {"union_by_name": exp.true()} if len(source.paths) > 1 else {}
    return _reader("read_parquet", source.paths, options)


def parquet_types(source: ParquetFiles) -> Node:
    """Each name, type and precision that some file has."""
    columns = map(build.column, ("name", "duckdb_type", "precision"))
    return build.select(columns, _reader("parquet_schema", source.paths, {}), distinct=True)


def table_names(database: str | None) -> Node:
    """Those of an attached database, or else those that the connection sees without a prefix."""
    catalogs = [build.string(database)] if database else [build.call("current_database"), build.string("temp")]
    schemas = [build.string("main"), *([] if database else [build.call("current_schema")])]
    where = [build.is_in(build.column("table_catalog"), catalogs), build.is_in(build.column("table_schema"), schemas)]
    listing = exp.Table(this=build.name("tables"), db=build.name("information_schema"))
    return build.select([build.column("table_name")], listing, where=where, distinct=True)


def can_name(path: Path) -> bool:
    """SQL is Unicode, and a file's name need not be."""
    return not re.search("[\ud800-\udfff]", str(path.absolute()))


def _spelt(path: Path) -> str:
    if not can_name(path):
        raise DataError(f"cannot use {str(path)!a}: its name is not valid Unicode", hint="rename it")
    return str(path.absolute())


def _reader(function: str, paths: Sequence[Path], options: Mapping[str, Node]) -> Node:
    names = [build.string(glob.escape(_spelt(path))) for path in paths]
    named = (build.equal(exp.var(name), value) for name, value in options.items())
    return exp.Table(this=build.call(function, exp.Array(expressions=names) if names[1:] else names[0], *named))
