"""Reads Delta and Iceberg tables through their own libraries, which know which files and rows are current."""

from __future__ import annotations

import os
import re
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import reduce
from typing import Any, NamedTuple

from dyadsql.errors import DataError, need
from dyadsql.places.urls import scheme_of
from dyadsql.sources.filters import ALL_ROWS, Test, as_condition, in_order
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Request, Source
from dyadsql.sources.tables.arrow import ArrowStream, no_rows, sorts_of
from dyadsql.sql import build
from dyadsql.values import Sort

METADATA = re.compile(r"(?:v?([0-9]+)\b)?.*\.metadata\.json(\.gz)?")  # the name of one of Iceberg's metadata files
_ICEBERG_SIGNS = {
    "=": "EqualTo",
    "<": "LessThan",
    "<=": "LessThanOrEqual",
    ">": "GreaterThan",
    ">=": "GreaterThanOrEqual",
}
Lister = Callable[[str], Sequence[str]]  # gives the names in a folder, or none if it is no folder


class _Snapshot(NamedTuple):
    table: Any
    schema: Any  # Arrow's
    version: object


@dataclass(frozen=True, eq=False)
class _Table(ArrowStream):
    location: str = field(repr=False)  # an absolute path or a URL

    takes_filters = True

    @abstractmethod
    def _open(self) -> _Snapshot: ...

    @abstractmethod
    def _batches(self, snapshot: _Snapshot, names: list[str], request: Request) -> Iterable[Any]: ...

    @property
    def identity(self) -> Hashable:
        return self.name, self.location

    def addresses(self) -> set[Hashable]:
        return {self.location if scheme_of(self.location) else os.path.realpath(self.location)}

    def _snapshot(self, reading: Reading) -> _Snapshot:
        visits = reading.engine.visits
        return visits.hold(self.location, lambda: visits.requests(self.location).make(self._open))

    def version(self, last: Reading) -> object:
        return self._snapshot(last).version

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(self._snapshot(reading).schema.names)

    def sorts(self, reading: Reading, indexes: Sequence[int]) -> dict[int, Sort]:
        return sorts_of(self._snapshot(reading).schema)

    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        import pyarrow

        snapshot = self._snapshot(reading)
        schema = pyarrow.schema([snapshot.schema.field(n).with_nullable(True) for n in request.columns or (0,)])
        yield no_rows(schema)
        requests = reading.engine.visits.requests(self.location)
        for batch in requests.stream(lambda: self._batches(snapshot, schema.names, request)):
            yield pyarrow.record_batch(batch).select(schema.names).cast(schema)


class DeltaTable(_Table):
    def _open(self) -> _Snapshot:
        deltalake = need("deltalake", "delta", f"reading the Delta table {self.place}")
        table = deltalake.DeltaTable(self.location)
        schema = need("pyarrow", "delta", f"reading {self.place}").schema(table.schema().to_arrow())
        return _Snapshot(table, schema, (table.metadata().id, table.version()))

    def _batches(self, snapshot: _Snapshot, names: list[str], request: Request) -> Iterable[Any]:
        import pyarrow

        where = as_condition(request.rows, lambda test: build.column(snapshot.schema.names[test.column]))
        scan = snapshot.table.scan(names, where[0].sql() if where else None)
        # The library's own reader holds Python's lock while it waits, so that no timeout could end the wait.
        batches: Iterable[Any] = pyarrow.RecordBatchReader.from_stream(scan)
        return batches


class IcebergTable(_Table):
    """The table as of one metadata file. Its folder is listed again at each call, and may then give a later one."""

    def _open(self) -> _Snapshot:
        for module in ("pyiceberg", "pyarrow"):
            need(module, "iceberg", f"reading the Iceberg table {self.place}")
        from pyiceberg.table import StaticTable

        environment = {"s3.endpoint": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")}
        environment["s3.region"] = ("AWS_REGION", "AWS_DEFAULT_REGION")
        settings = {
            key: os.environ[name] for key, own in environment.items() for name in own[::-1] if name in os.environ
        }
        table = StaticTable.from_metadata(self.location, settings)
        return _Snapshot(table, table.schema().as_arrow(), table.metadata.model_dump_json())

    def _batches(self, snapshot: _Snapshot, names: list[str], request: Request) -> Iterator[Any]:
        from pyiceberg import expressions
        from pyiceberg.io.pyarrow import ArrowScan

        def expression(test: Test) -> Any:
            column, value = snapshot.schema.field(test.column), test.value
            value = value.replace(tzinfo=UTC) if isinstance(value, datetime) and column.type.tz else value
            value = value if isinstance(value, int | str) else value.isoformat()
            return getattr(expressions, _ICEBERG_SIGNS[test.sign])(column.name, value)

        wanted = expressions.AlwaysTrue()
        if request.rows != ALL_ROWS:
            wanted = reduce(
                expressions.Or, (reduce(expressions.And, map(expression, t)) for t in in_order(request.rows))
            )
        scan = snapshot.table.scan(wanted, tuple(names))
        reader = ArrowScan(snapshot.table.metadata, snapshot.table.io, scan.projection(), wanted)
        for task in scan.plan_files():  # one at a time, since the library would otherwise read all into memory at once
            yield from reader.to_record_batches([task])


def table_in(folder: str, name: str, place: str, names_in: Lister) -> Source | None:
    """Returns the Delta or Iceberg table that a folder is, if it is one."""
    names = names_in(folder)
    if "_delta_log" in names:
        return DeltaTable(name, place, folder)
    files = [METADATA.fullmatch(own) for own in names_in(f"{folder}/metadata")] if "metadata" in names else []
    if not (versions := {found[0]: int(found[1] or -1) for found in files if found}):
        return None
    latest = [file for file, version in versions.items() if version == max(versions.values())]
    if latest[1:]:  # as a commit that failed leaves behind. Only the catalog knows which is the table
        hint = "name the one that its catalog has"
        raise DataError(f"the Iceberg table {place} has several latest metadata files: {', '.join(latest)}", hint=hint)
    return IcebergTable(name, place, f"{folder}/metadata/{latest[0]}")


def refuse_loose_files(folders: Iterable[str], place: str, names_in: Lister) -> None:
    """Raises if some files are to be read from the folders of a table, where deleted rows lie among the others."""
    for folder in folders:
        if table := table_in(folder, "", folder, names_in):
            kind = "Delta" if isinstance(table, DeltaTable) else "Iceberg"
            hint = "give the table's own folder, so that only its current rows are read"
            raise DataError(f"{place} takes loose files from the {kind} table {folder}", hint=hint)
