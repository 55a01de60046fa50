"""Writes answers to PostgreSQL, SQLite and object stores, so that they appear whole or not at all."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from dyadsql.engines.base import Engine, Format, StatementError
from dyadsql.errors import Error, ExecutionError, InputError, need
from dyadsql.execution.answers import Answer
from dyadsql.export.files import FORMS, write_draft
from dyadsql.export.table_names import Tables
from dyadsql.limits import Deadline
from dyadsql.places import urls
from dyadsql.places.databases import Postgres, SQLite
from dyadsql.places.requests import Requests
from dyadsql.values.numbers import FLOAT_DIGITS

_LONGEST_POSTGRES_NAME = 63  # in bytes. The server would cut a longer one short
_CLEANING_SECONDS = 10


@contextmanager
def _drafting(place: str, engine: Engine) -> Iterator[Path]:
    """Yields a local folder for drafts."""
    try:
        with tempfile.TemporaryDirectory(dir=engine.folder) as folder:
            yield Path(folder)
    except (OSError, StatementError) as error:
        raise ExecutionError(f"cannot write {place}: {getattr(error, 'strerror', None) or error}") from None


def write_tables(tables: Tables, location: str, engine: Engine, verify: Callable[[], None]) -> list[str]:
    """Writes the answers in one transaction, and returns the names of their tables."""
    is_postgres, place = urls.is_postgres(location), urls.shown(location)
    need("pyarrow", "postgres" if is_postgres else "sqlite", f"writing to {place}")
    with _drafting(place, engine) as folder:
        drafts = [folder / f"{number}.parquet" for number in range(len(tables.answers))]
        for draft, answer in zip(drafts, tables.answers.values()):
            write_draft(answer, draft, "parquet")
        verify()
        engine.visits.release()  # the run's own snapshot would hold up the transaction
        engine.visits.start_call()
        if not is_postgres:
            Path(location := os.path.abspath(location)).parent.mkdir(parents=True, exist_ok=True)
        with closing((Postgres if is_postgres else SQLite)(location, engine.visits.deadline, True, place)) as database:
            targets = tables.targets(place, database.key, database.schema, database.tables, has_case=is_postgres)
            for draft, (table, exists) in zip(drafts, targets):
                batches = _batches(draft, for_sqlite=not is_postgres)
                for name in (table.name, *batches.schema.names) if is_postgres else ():
                    if len(name.encode()) > _LONGEST_POSTGRES_NAME:
                        raise InputError(f"the name `{name}` is too long for PostgreSQL", hint="give it a shorter one")
                database.create(table, batches, replace=exists)
            database.commit()
    return [table.name for table, _ in targets]


def _batches(draft: Path, for_sqlite: bool) -> Any:
    """Returns a reader of a Parquet file or folder. SQLite has no decimals: short ones become floats, others text."""
    import pyarrow
    from pyarrow import parquet

    files = [parquet.ParquetFile(path) for path in (sorted(draft.glob("*.parquet")) if draft.is_dir() else [draft])]
    schema = files[0].schema_arrow
    batches = (batch for file in files for batch in file.iter_batches())
    if not for_sqlite:
        return pyarrow.RecordBatchReader.from_batches(schema, batches)

    def fits_a_float(index: int) -> bool:
        texts = (
            batch[0].cast("string") for file in files for batch in file.iter_batches(columns=[schema.names[index]])
        )
        return all(_most_digits(column) <= FLOAT_DIGITS for column in texts)

    decimals = [index for index, field in enumerate(schema) if pyarrow.types.is_decimal(field.type)]
    as_text = final = schema
    for index in decimals:  # by way of text, since Arrow's own cast does not give the nearest float
        as_text = as_text.set(index, field := schema.field(index).with_type(pyarrow.string()))
        final = final.set(index, field.with_type(pyarrow.float64()) if fits_a_float(index) else field)
    return pyarrow.RecordBatchReader.from_batches(final, (batch.cast(as_text).cast(final) for batch in batches))


def _most_digits(numbers: Any) -> int:
    from pyarrow import compute

    significant = compute.utf8_trim(compute.replace_substring_regex(numbers, r"E.*|[^0-9]", ""), "0")
    return compute.max(compute.utf8_length(significant)).as_py() or 0


def upload_files(answers: Mapping[str, Answer], format: Format, engine: Engine, verify: Callable[[], None]) -> None:
    """Writes answers to URLs in one folder. All go to a hidden folder first, and are then moved into place."""
    folder = next(iter(answers)).rpartition("/")[0]
    if urls.is_web(folder):
        raise InputError(f"cannot write to the web server at {urls.shown(folder)}", hint="name an object store")
    visits, hidden = engine.visits, f"{folder}/.dyadsql-{uuid.uuid4().hex}"
    drafts = {url: f"{hidden}/{number}.{format}" for number, url in enumerate(answers)}
    files = visits.file_system(folder)
    try:
        with _drafting(urls.shown(folder), engine) as local:
            for url, answer in answers.items():
                if visits.is_on_cluster(url):
                    engine.write_to_url(answer.select(FORMS[format]), drafts[url], format)
                    continue
                write_draft(answer, path := local / f"draft.{format}", format)
                visits.start_call()
                visits.requests(url, "write").make(partial(files.upload, path, drafts[url]))
        visits.start_call()
        verify()
        for url, draft in drafts.items():
            visits.requests(url, "write").make(partial(files.move, draft, url))
    finally:
        with suppress(Error):
            Requests(folder, Deadline.after(_CLEANING_SECONDS)).make(lambda: files.remove(hidden))
