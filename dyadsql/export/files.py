"""Writes answers to files, each whole or not at all."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from dyadsql.engines.base import Format, StatementError
from dyadsql.errors import ExecutionError
from dyadsql.execution.answers import Answer, Form
from dyadsql.sql import build, duckdb
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.kind import TRUTH

FORMS: dict[Format, Form] = {"csv": "text", "json": "json", "parquet": "typed"}  # how each format spells the cells


def file_name(label: str, format: Format) -> str:
    """Returns a label's file name. Characters that could leave the folder or be refused are percent-encoded."""
    return re.sub(r'^\.|[\x00-\x1f/\\:*?"<>|%]', lambda found: f"%{ord(found[0]):02X}", label) + f".{format}"


def write_files(answers: Mapping[Path, Answer], format: Format, verify: Callable[[], None]) -> None:
    """Writes answers to paths in one folder.

    No file is moved into place until all are written and `verify` is passed.
    """
    if not answers:
        return
    target = next(iter(answers))
    try:
        with tempfile.TemporaryDirectory(prefix=".dyadsql-", dir=target.parent) as folder:
            drafts = {path: Path(folder).absolute() / path.name for path in answers}
            for target, answer in answers.items():
                if target.is_dir() and not (target / "_SUCCESS").exists():
                    raise ExecutionError(f"cannot write {target}: it is a folder")
                write_draft(answer, drafts[target], format)
            verify()
            for target, draft in drafts.items():
                # Spark writes Parquet as a folder, which cannot take another's place in one step.
                if os.path.lexists(target) and (draft.is_dir() or target.is_dir()):
                    os.replace(target, f"{draft}.old")
                os.replace(draft, target)
    except OSError as error:
        raise ExecutionError(f"cannot write {target}: {error.strerror}") from None
    except StatementError as error:
        raise ExecutionError(f"cannot write {target}: {error}") from None


def write_draft(answer: Answer, path: Path, format: Format) -> None:
    if format == "parquet":
        _refuse_rounding(answer)
    if format != "json":
        answer.engine.write(answer.select(FORMS[format]), path, format)
        return
    lines = path.with_suffix(".lines")
    if answer.engine.dialect.raw_json:
        answer.engine.fetch(duckdb.copy_lines(_json_objects(answer), lines))
    else:
        answer.engine.write(answer.select("json"), lines, format)
    with lines.open("rb") as objects, path.open("wb") as array:
        array.write(b"[\n")
        held = b""  # the last line end takes no comma
        while chunk := objects.read(2**20):
            array.write((held + chunk[:-1]).replace(b"\n", b",\n"))
            held = chunk[-1:]
        array.write(held + b"]\n")
    lines.unlink()


def _json_objects(answer: Answer) -> Node:
    """Returns the query for each row's JSON object.

    It is put together as text, since the engine would round decimals.
    """
    query, parts = answer.select("json"), list[Node]()
    for column, kind in zip(query.expressions, answer.kinds or [TRUTH]):
        cell = column.unalias() if kind.sort == Sort.NUMBER else fill("CAST(to_json(:a) AS TEXT)", column.unalias())
        key = ("," if parts else "{") + json.dumps(column.alias_or_name, ensure_ascii=False) + ":"
        parts += [build.string(key), fill("coalesce(:a, 'null')", cell)]
    query.set("expressions", [build.call("concat", *parts, build.string("}"))])
    return query


def _refuse_rounding(answer: Answer) -> None:
    """Raises if Parquet, which holds an interval to the millisecond, would alter one."""
    for name, kind, value in zip(answer.query.columns, answer.kinds, answer.table.values("found")):
        is_fine = fill("microsecond(:a) % 1000 <> 0", value.plain)
        found = build.select([value.plain], answer.table.source("found"), where=[is_fine], limit=1)
        if kind.name == "INTERVAL" and answer.engine.fetch(found):
            raise ExecutionError(
                f"Parquet would round the intervals in `{name}` to milliseconds", hint="write CSV, or a database"
            )
