"""Reads Arrow data. A column whose type the engine would round or refuse is converted first, or refused by name."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from dyadsql.engines.base import Field, StatementError
from dyadsql.errors import DataError, need
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Holds, Request, Scan, TypedCell, TypedSource
from dyadsql.sql import build
from dyadsql.sql.templates import fill
from dyadsql.values import Sort
from dyadsql.values.numbers import EXACT_DIGITS

_DAY = 86_400 * 10**6
FINER_DURATIONS = "its durations have parts of a microsecond, which would be lost; round them"


class Reader(NamedTuple):
    """How a column that was converted for the engine is read."""

    holds: Holds = Holds.TEXTS  # DURATIONS for a number of microseconds
    problem: str | None = None

    def cell(self, name: str, index: int, field: Field) -> TypedCell:
        column = build.column(f"c{index}")
        if self.holds == Holds.DURATIONS and field.type == "BIGINT":
            days = f"to_days(CAST(divide(:a, {_DAY}) AS INT)) + to_microseconds(:a % {_DAY})"
            return TypedCell(name, fill(days, column), "INTERVAL", problem=self.problem)
        return TypedCell(name, column, field.type, self.holds, problem=self.problem)


def for_the_engine(column: Any) -> tuple[Any, Reader]:
    """Returns an Arrow array in a type that the engine reads exactly, and how to read it."""
    import pyarrow

    own, types = column.type, pyarrow.types
    if types.is_dictionary(own) and not _is_exact(own.value_type):
        return for_the_engine(column.cast(own.value_type))
    if types.is_float16(own):
        return column.cast(pyarrow.float32()), Reader()
    if types.is_decimal(own) and not _is_exact(own):
        return column.cast(pyarrow.string()), Reader(Holds.NUMBERS)
    if types.is_duration(own):
        try:
            return column.cast(pyarrow.duration("us")).cast(pyarrow.int64()), Reader(Holds.DURATIONS)
        except pyarrow.ArrowInvalid:
            return pyarrow.nulls(len(column), pyarrow.int64()), Reader(problem=FINER_DURATIONS)
    if types.is_interval(own):
        is_fine = any(value and value.nanoseconds % 1000 for value in column.unique().to_pylist())
        return column, Reader(problem=FINER_DURATIONS if is_fine else None)
    if _is_exact(own):
        return column, Reader()
    return pyarrow.nulls(len(column), pyarrow.int64()), Reader(problem=f"its type, {own}, cannot be read exactly")


def _is_exact(own: Any) -> bool:
    from pyarrow import types

    if types.is_decimal(own):
        return bool(own.bit_width <= 128 and 0 <= own.scale <= own.precision <= EXACT_DIGITS)
    if types.is_dictionary(own):
        return _is_exact(own.value_type)
    if types.is_float16(own) or (types.is_duration(own) and own.unit == "ns"):
        return False
    return all(_is_exact(own.field(number).type) for number in range(own.num_fields))


class ArrowStream(TypedSource):
    """A source that gives Arrow batches, which are stored in the engine as they come."""

    @abstractmethod
    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        """Yields record batches with the requested columns, in that order. There is at least one, for its types."""

    def holds(self, reading: Reading, index: int) -> Holds:
        """Returns what a column that arrives as text stands for."""
        return Holds.TEXTS

    def scan(self, reading: Reading, request: Request) -> Scan:
        pyarrow = need("pyarrow", "arrow", f"reading {self.place}")
        readers = {index: Reader(self.holds(reading, index)) for index in request.columns}
        failures: list[BaseException] = []

        def converted() -> Iterator[Any]:
            try:
                for batch in self.batches(reading, request):
                    reading.engine.deadline.check()
                    columns = {"present": pyarrow.nulls(batch.num_rows, pyarrow.bool_())}
                    for index, column in zip(request.columns, batch.columns):
                        columns[f"c{index}"], reader = for_the_engine(column)
                        if reader != Reader() and not readers[index].problem:
                            readers[index] = reader
                    yield pyarrow.record_batch(columns)
            except Exception as error:
                failures.append(error)
                raise

        rest, name = converted(), reading.engine.names.fresh(f"{self.name} rows")
        first = next(rest)
        try:
            fields = reading.engine.ingest(
                name, pyarrow.RecordBatchReader.from_batches(first.schema, chain([first], rest))
            )
        except StatementError:
            if failures:  # the engine has only the words of the error
                raise failures[0] from None
            raise
        reading.tables[request] = name
        own = dict(zip(request.columns, fields[1:]))
        names = self.header(reading, request.arity).names
        unread = Field("", '"NULL"')
        cells = [readers.get(n, Reader()).cell(title, n, own.get(n, unread)) for n, title in enumerate(names)]
        return Scan(build.table(name), cells, None)


@dataclass(frozen=True, eq=False)
class ArrowFile(ArrowStream):
    """An Arrow IPC file, also known as Feather, or a saved IPC stream."""

    path: Path

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(reading.once(Header, lambda: next(self._all(reading)).schema.names))

    def batches(self, reading: Reading, request: Request) -> Iterator[Any]:
        return (batch.select(list(request.columns)) for batch in self._all(reading))

    def _all(self, reading: Reading) -> Iterator[Any]:
        pyarrow = need("pyarrow", "arrow", f"reading {self.place}")
        with reading.plain_file(self.path, self.place).open("rb") as file:
            is_stream = not file.peek(6).startswith(b"ARROW1")
            try:
                reader = (pyarrow.ipc.open_stream if is_stream else pyarrow.ipc.open_file)(file)
                yield no_rows(reader.schema)
                yield from reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
            except (pyarrow.ArrowException, OSError) as error:
                raise DataError(f"{self.place} is not an Arrow file, or is cut off: {error}") from None
            if is_stream and not _ends_a_stream(file):
                raise DataError(f"{self.place} is cut off: its stream has no end mark")


def _ends_a_stream(file: Any) -> bool:
    file.seek(-4, 2)
    return bool(file.read() == bytes(4))


def sorts_of(schema: Any) -> dict[int, Sort]:
    """Returns the sorts of those columns of an Arrow schema that a filter can test."""
    from pyarrow import types

    tests = {types.is_signed_integer: Sort.NUMBER, types.is_date32: Sort.DATE, types.is_timestamp: Sort.TIMESTAMP}
    tests |= dict.fromkeys((types.is_string, types.is_large_string, types.is_string_view), Sort.TEXT)
    return {index: sort for index, own in enumerate(schema.types) for test, sort in tests.items() if test(own)}


def no_rows(schema: Any) -> Any:
    """Returns a record batch that has a schema's columns and no rows."""
    import pyarrow

    return pyarrow.RecordBatch.from_arrays([pyarrow.nulls(0, field.type) for field in schema], schema=schema)
