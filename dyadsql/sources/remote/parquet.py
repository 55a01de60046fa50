"""Reads Parquet files at URLs. It fetches every file's footer, and then only the column chunks that are needed."""

from __future__ import annotations

import io
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from dyadsql.errors import DataError, need
from dyadsql.places.file_systems import Entry, Fsspec
from dyadsql.sources.failures import changed_while_read
from dyadsql.sources.filters import may_pass
from dyadsql.sources.options import loose
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request
from dyadsql.sources.tables.arrow import ArrowStream, no_rows, sorts_of
from dyadsql.sources.tables.parquet import held_by_partition, partitions
from dyadsql.values import Sort, Words
from dyadsql.values.kind import kind_of

_REQUESTS_AT_ONCE = 16


class _Part(NamedTuple):
    entry: Entry
    footer: Any
    names: dict[str, str]  # of its columns, by those names in lower case
    values: dict[str, str]  # that its folders give


class _Layout(NamedTuple):
    parts: list[_Part]
    schema: Any
    partitions: dict[int, Holds]  # by the places of those columns


@dataclass(frozen=True, eq=False)
class RemoteParquet(ArrowStream):
    entries: tuple[Entry, ...] = field(repr=False)  # as they were listed at the start of the call
    root: str | None = field(default=None, repr=False)  # the folder below which names such as `year=2026` are columns

    takes_filters = True

    @property
    def identity(self) -> Hashable:
        return self.name, self.entries

    def addresses(self) -> set[Hashable]:
        return {entry.url for entry in self.entries}

    def version(self, last: Reading) -> object:
        return None if all(entry.version for entry in self.entries) else object()

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(self._layout(reading).schema.names)

    def holds(self, reading: Reading, index: int) -> Holds:
        return self._layout(reading).partitions.get(index, Holds.TEXTS)

    def sorts(self, reading: Reading, indexes: Sequence[int]) -> dict[int, Sort]:
        layout = self._layout(reading)
        sorts = {index: sort for index, sort in sorts_of(layout.schema).items() if sort != Sort.TIMESTAMP}
        return {
            index: sort for index, sort in sorts.items() if layout.partitions.get(index, Holds.TEXTS) == Holds.TEXTS
        }

    def _files(self, reading: Reading) -> Fsspec:
        files = reading.engine.visits.file_system(self.entries[0].url)
        assert isinstance(files, Fsspec)
        return files

    def _layout(self, reading: Reading) -> _Layout:
        def part(entry: Entry) -> _Part:
            footer = reading.engine.visits.requests(entry.url).make(lambda: _footer(files, entry))
            names = {name.casefold(): name for name in footer.schema.to_arrow_schema().names}
            folders = entry.url.removeprefix(self.root).split("/")[:-1] if self.root else ()
            return _Part(entry, footer, names, partitions(folders))

        def layout() -> _Layout:
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
                return _lay_out(list(pool.map(part, self.entries)), self.place)

        need("pyarrow.parquet", "remote", f"reading {self.place}")
        files = self._files(reading)
        return reading.once(_Layout, layout)

    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        import pyarrow

        layout, visits = self._layout(reading), reading.engine.visits
        schema = pyarrow.schema([layout.schema.field(index) for index in request.columns] or [("present", "null")])
        yield no_rows(schema)
        for part in layout.parts:
            groups = [
                number
                for number in range(part.footer.num_row_groups)
                if may_pass(request.rows, _bounds(part, number, layout, request))
            ]
            if groups:
                batches = _batches(self._files(reading), part, groups, schema)
                yield from visits.requests(part.entry.url).stream(batches.__iter__)
                if visits.entry(part.entry.url) != part.entry:
                    raise changed_while_read(self)


def _footer(files: Fsspec, entry: Entry) -> Any:
    from pyarrow import parquet

    size = entry.size or 0
    if not (end := files.read(entry.url, max(0, size - 8), size) if size else b"").endswith(b"PAR1"):
        raise ValueError("it is not a Parquet file, or is cut off")
    start = max(0, size - 8 - int.from_bytes(end[:4], "little"))
    return parquet.read_metadata(io.BytesIO(b"PAR1" + files.read(entry.url, start, size)))


def _lay_out(parts: list[_Part], place: str) -> _Layout:
    """Returns the columns of all files, matched by name, and then those that their folders give."""
    import pyarrow

    fields: dict[str, Any] = {}
    for own in (own for part in parts for own in part.footer.schema.to_arrow_schema()):
        own = pyarrow.field(own.name, own.type.value_type if pyarrow.types.is_dictionary(own.type) else own.type)
        first = fields.setdefault(own.name.casefold(), own)
        fields[own.name.casefold()] = first.with_type(_common_type(first, own, place))
    for part in parts:
        for name in fields.keys() - part.names.keys():
            if other := next((own for own in part.names.values() if loose(own) == loose(name)), None):
                raise DataError(f"{place}, column {fields[name].name}: another file calls it `{other}`")
    holds = {}
    for key in {key: None for part in parts for key in part.values if key.casefold() not in fields}:
        own_type, holds[len(fields)] = _partition_type([part.values[key] for part in parts if key in part.values])
        fields[key.casefold()] = pyarrow.field(key, own_type)
    return _Layout(parts, pyarrow.schema(fields.values()), holds)


def _common_type(one: Any, other: Any, place: str) -> Any:
    import pyarrow

    types = {own for own in (one.type, other.type) if not pyarrow.types.is_null(own)}
    if len(types) < 2:
        return types.pop() if types else one.type
    sorts = {sorts_of(pyarrow.schema([own])).get(0) for own in (one, other)}
    if sorts in ({Sort.NUMBER}, {Sort.TEXT}):
        return pyarrow.int64() if sorts == {Sort.NUMBER} else pyarrow.large_string()
    raise DataError(f"{place}, column {one.name}: the files differ in type ({one.type}, {other.type})")


def _partition_type(values: list[str]) -> tuple[Any, Holds]:
    """Returns the type of a partition column. Unless all its values are plainly alike, its cells are judged later."""
    import pyarrow

    kinds = set(map(kind_of, values))
    if (
        all(kind.sort == Sort.NUMBER and kind.numbers and kind.numbers.whole for kind in kinds)
        and max(map(len, values)) < 19
    ):
        return pyarrow.int64(), Holds.TEXTS
    if (holds := held_by_partition(values)) == Holds.DATES and all(len(v) == 10 and v[4] == "-" for v in values):
        return pyarrow.date32(), Holds.TEXTS
    are_words = all(kind.words == Words.WORDS for kind in kinds) and all(value[0].isalpha() for value in values)
    return pyarrow.string(), Holds.TEXTS if are_words else holds


def _bounds(part: _Part, group: int, layout: _Layout, request: Request) -> dict[int, tuple[Any, Any] | None]:
    """Returns the least and greatest value of each tested column in one row group, where those are known."""
    import pyarrow

    bounds: dict[int, tuple[Any, Any] | None] = {}
    chunks = part.footer.row_group(group)
    for index in {test.column for tests in request.rows for test in tests}:
        own = layout.schema.field(index)
        if index in layout.partitions:
            value = pyarrow.scalar(part.values.get(own.name), pyarrow.string()).cast(own.type).as_py()
            bounds[index] = None if value is None else (value, value)
            continue
        for chunk in map(chunks.column, range(chunks.num_columns)):
            known = chunk.statistics if chunk.path_in_schema == own.name else None
            if known is not None and known.has_min_max:
                with suppress(ValueError, OverflowError):  # a bound may be a cut-off text, or an endless date
                    bounds |= {index: (known.min, known.max)} if isinstance(known.min, int | str | date) else {}
    return bounds


def _batches(files: Fsspec, part: _Part, groups: list[int], schema: Any) -> Iterator[Any]:
    import pyarrow
    from pyarrow import parquet

    names = {own.name: part.names[own.name.casefold()] for own in schema if own.name.casefold() in part.names}
    with files.open(part.entry) as file:
        reader = parquet.ParquetFile(file, metadata=part.footer, pre_buffer=True)
        for group in groups:
            table, size = reader.read_row_group(group, list(names.values())), part.footer.row_group(group).num_rows
            columns = [
                table[names[own.name]].cast(own.type)
                if own.name in names
                else pyarrow.repeat(pyarrow.scalar(part.values[own.name]).cast(own.type), size)
                if own.name in part.values
                else pyarrow.nulls(size, own.type)
                for own in schema
            ]
            yield from pyarrow.table(columns, schema=schema).to_batches()
