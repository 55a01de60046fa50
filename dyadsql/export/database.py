"""Writes answers as the tables of a DuckDB database, all of them or none. Its other tables stay."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import duckdb
from sqlglot import exp

from dyadsql.engines.base import StatementError
from dyadsql.engines.duckdb import DuckDBEngine
from dyadsql.errors import ExecutionError
from dyadsql.execution.answers import Answer
from dyadsql.export.files import write_draft
from dyadsql.export.table_names import Tables
from dyadsql.places.databases import Listed
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB

_TABLES = """
    SELECT table_name, schema_name, true, false, '' FROM duckdb_tables() WHERE database_name = current_database()
    UNION ALL SELECT view_name, schema_name, true, true, sql FROM duckdb_views() WHERE NOT internal"""


def write_database(tables: Tables, path: Path, verify: Callable[[], None]) -> list[str]:
    """Writes the answers, and returns the names of their tables. Incomplete answers replace no existing table.

    They go to a draft database first. `verify` is called once that is written, and can stop them there.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".dyadsql-", dir=path.parent) as folder:
            _write_draft(tables.answers, draft := Path(folder).absolute() / "draft.duckdb")
            verify()
            for engine in {answer.engine for answer in tables.answers.values()}:
                engine.close_databases()  # the target may be one that the run has read
            return list(tables.answers) if _put_in_place(draft, path) else _copy(draft, path, tables)
    except OSError as error:
        raise ExecutionError(f"cannot write {path}: {error.strerror}") from None
    except (duckdb.Error, StatementError) as error:
        raise ExecutionError(f"cannot write {path}: {str(error).splitlines()[0]}") from None


def _connect(path: Path) -> duckdb.DuckDBPyConnection:
    return duckdb.connect(path, config={"autoinstall_known_extensions": False})


def _in(alias: str, name: str) -> Node:
    return exp.Table(this=build.name(name), db=build.name("main"), catalog=build.name(alias))


def _write_draft(answers: Mapping[str, Answer], draft: Path) -> None:
    engine = next((answer.engine for answer in answers.values()), None)
    if not isinstance(engine, DuckDBEngine):
        with _connect(draft) as database:
            for number, (name, answer) in enumerate(answers.items()):
                write_draft(answer, parts := draft.with_name(f"{number}.parquet"), "parquet")
                rows = sql.read_parquet(sorted(parts.glob("*.parquet")), False)
                database.execute(DUCKDB.text(sql.save(name, build.everything(rows), replace=False)))
        return
    engine.fetch(sql.attach(draft, alias := engine.names.fresh("draft"), read_only=False))
    try:
        for name, answer in answers.items():
            engine.fetch(exp.Create(this=_in(alias, name), kind="TABLE", expression=answer.select("typed")))
    finally:
        engine.fetch(sql.detach(alias))


def _put_in_place(draft: Path, path: Path) -> bool:
    """Makes the draft the database, unless there is one. A link, unlike a rename, never replaces another run's."""
    try:
        os.link(draft, path)
    except OSError:  # it exists, or its file system has no links
        return False
    return True


def _copy(draft: Path, path: Path, tables: Tables) -> list[str]:
    labels, alias = list(tables.answers), "dyadsql_draft"
    with _connect(path) as database:
        listed = [Listed(*row) for row in database.execute(_TABLES).fetchall()]
        targets = replace(tables, replace=True).targets(str(path), os.path.realpath(path), "main", listed)
        names = [table.name for table, _ in targets]
        database.execute(DUCKDB.text(sql.attach(draft, alias)))
        database.begin()
        for name, label in zip(names, labels):
            database.execute(DUCKDB.text(sql.save(name, build.everything(_in(alias, label)), replace=True)))
        database.commit()
    return names
