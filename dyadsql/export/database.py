"""Writes answers as the tables of a DuckDB database, all of them or none. Its other tables stay."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import duckdb

from dyadsql.engines.base import StatementError
from dyadsql.errors import ExecutionError, InputError
from dyadsql.execution.answers import Answer
from dyadsql.export.files import write_draft
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.dialects import DUCKDB


def write_database(answers: Sequence[Answer], path: Path) -> list[str]:
    """Writes the answers, and returns the names of their tables. Incomplete answers replace no existing table."""
    labels = [str(answer.query.label) for answer in answers]
    for label in labels:
        if sum(other.lower() == label.lower() for other in labels) > 1:
            raise InputError(f"[{label}] differs from another label only in case, which a table's name cannot")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".dyadsql-", dir=path.parent) as folder:
            target = path if os.path.exists(path) else Path(folder) / path.name
            with duckdb.connect(target, config={"autoinstall_known_extensions": False}) as database:
                taken = {name.lower() for *_, name in database.execute(DUCKDB.text(sql.tables(None))).fetchall()}
                names = [f"{n}.incomplete" if a.gap and n.lower() in taken else n for a, n in zip(answers, labels)]
                database.begin()
                for number, (name, answer) in enumerate(zip(names, answers)):
                    write_draft(answer, draft := Path(folder).absolute() / f"{number}.parquet", "parquet")
                    rows = sql.read_parquet(sorted(draft.glob("*.parquet")) if draft.is_dir() else [draft], False)
                    database.execute(DUCKDB.text(sql.save(name, build.everything(rows), replace=True)))
                database.commit()
            os.replace(target, path)
    except OSError as error:
        raise ExecutionError(f"cannot write {path}: {error.strerror}") from None
    except (duckdb.Error, StatementError) as error:
        raise ExecutionError(f"cannot write {path}: {str(error).splitlines()[0]}") from None
    return names
