"""Reads JSON Lines, and JSON files that are one array of objects. The keys of the objects are the columns."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from dyadsql.errors import DataError
from dyadsql.sources.reading import Reading
from dyadsql.sources.text import json_in_engine
from dyadsql.sources.text.cells import copy_of
from dyadsql.sources.text.delimited import text_lines
from dyadsql.sources.text.layout import Layout
from dyadsql.sources.text.source import TextFile
from dyadsql.sql.duckdb import can_name

_ROW_HINT = 'write each row as {"column": value}'


class JsonLinesFile(TextFile):
    def lay_out(self, reading: Reading, arity: int | None) -> Layout:
        source, engine = self.rereadable(reading), reading.engine
        is_array = source._is_array(reading)
        is_plain = can_name(source.path) and not reading.options.encoding
        suits_the_engine = is_plain and engine.dialect.raw_json and not engine.in_transaction()
        if suits_the_engine and (layout := json_in_engine.convert(source.path, is_array, reading.scratch(), engine)):
            return layout
        whole = source._array(reading) if is_array else None

        def records() -> Iterable[dict[str, Any]]:
            return source._lines(reading) if whole is None else whole

        columns = list({key: None for record in records() for key in record})
        if whole == []:
            return copy_of([], [str(n + 1) for n in range(arity or 0)], False, self.place, reading)
        if not columns:
            raise DataError(f"{self.place} is empty: it has no line 1 with a key")
        return copy_of(
            ([record.get(key) for key in columns] for record in records()), columns, True, self.place, reading
        )

    def _is_array(self, reading: Reading) -> bool:
        return False

    def _lines(self, reading: Reading) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(text_lines(self, reading.options.encoding), 1):
            reading.engine.deadline.check()
            if line.strip():
                if not isinstance(record := self._parsed(line, number), dict):
                    raise DataError(f"{self.place}: line {number} is not an object", hint=_ROW_HINT)
                yield record

    def _array(self, reading: Reading) -> list[dict[str, Any]]:
        records: list[Any] = self._parsed("".join(text_lines(self, reading.options.encoding)), None)
        for number, record in enumerate(records, 1):
            if not isinstance(record, dict):
                raise DataError(f"{self.place}: element {number} of its array is not an object", hint=_ROW_HINT)
        return records

    def _parsed(self, text: str, line: int | None) -> Any:
        try:
            return json.loads(text, parse_float=Decimal, parse_int=Decimal)
        except (ValueError, RecursionError) as error:
            number, cause = line or getattr(error, "lineno", 1), getattr(error, "msg", error)
            raise DataError(f"{self.place}: line {number} is not JSON, or is cut off: {cause}") from None


class JsonFile(JsonLinesFile):
    """A `.json` file. It is a table if it is an array of objects, or if it is JSON Lines under this name."""

    def _is_array(self, reading: Reading) -> bool:
        lines = filter(None, map(str.strip, text_lines(self, reading.options.encoding)))
        first, second = islice(chain(lines, ["", ""]), 2)
        if not first.startswith("[") and not (first.startswith("{") and first.endswith("}") and second.startswith("{")):
            hint = 'a JSON file is a table if it is written [{"column": value}, ...]'
            raise DataError(f"{self.place} is not an array of objects, from line 1 on", hint=hint)
        return first.startswith("[")
