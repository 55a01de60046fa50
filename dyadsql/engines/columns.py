"""A source's columns, with what is known of them before their values are looked at."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dyadsql.sources import Layout, ReadOptions
from dyadsql.sources.layout import NUMBERS
from dyadsql.sql import build, cells, values
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ValueType
from dyadsql.values.types import BOOLEAN, DATE, NOTHING, TIMESTAMP

DIGITS_AND_SIGNS = re.compile(r"[-0-9.,/: ]+")
NANOSECONDS = ValueType("other", declared=True, name="TIMESTAMP_NS")
_INTEGER_TYPE = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?")
_KINDS = {
    "DOUBLE": ValueType("double", declared=True),
    "FLOAT": ValueType("double", declared=True),
    "DATE": DATE,
    "BOOLEAN": BOOLEAN,
    '"NULL"': NOTHING,
    "VOID": NOTHING,
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NTZ"), TIMESTAMP),
}


@dataclass(frozen=True)
class RawColumn:
    """A column as its source has it. `cell` gives its values, as text if `is_text`."""

    place: str
    cell: Node
    is_text: bool
    type: ValueType | None = None  # None until it is judged
    wanted: str | None = None  # the type that the user set
    has_unknowns: bool = False
    local_dates: bool = False  # whether every value is written like 31/12/2026
    note: str | None = None
    written: Node | None = None  # the cell before a number was respelled, for a domain that turns out to be text
    from_numbers: bool = False  # whether its format wrote the text, so that no local spelling can occur
    may_be_thousands: str | None = None  # a value such as 1.234, if all are like that

    @property
    def iso_dates(self) -> bool:
        """Whether it is text of which some value is written like 2026-12-31."""
        return (
            self.is_text and self.type is not None and bool(re.search(f'holds "{cells.ISO_DATE}', self.type.evidence))
        )

    @property
    def measure_count(self) -> int:
        return 1 if self.type else 4 if self.is_text else 3

    def measures(self, dialect: Dialect) -> list[Node]:
        """The aggregates that `judged` needs."""
        if self.type is not None:
            return [cells.unknowns(self.cell)]
        if self.is_text:
            return [cells.unknowns(self.cell), *cells.number_measures(self.cell, dialect)]
        return [cells.unknowns(self.cell), build.call("min", self.cell), build.call("max", self.cell)]


def text_column(place: str, index: int, layout: Layout, options: ReadOptions, wanted: str | None) -> RawColumn:
    cell = (
        cells.without_leading_spaces(build.column(f"c{index}"))
        if layout.spaced and index
        else build.column(f"c{index}")
    )
    cell = cells.without_words(cell, options.null or ())
    known = layout.types[index] if layout.types else None
    if known == NUMBERS and wanted != "text":
        return RawColumn(place, cell, True, None, wanted, from_numbers=True)
    known = None if wanted else known
    words = (v for v in layout.values(index) if not DIGITS_AND_SIGNS.fullmatch(v) and v not in (options.null or ()))
    if wanted == "text" or (known and known.kind == "text"):
        known = ValueType("text", evidence=f"{place} is declared text")
    elif not wanted and (word := next(words, None)):  # one word is proof enough
        known = text_because(place, word)
    return RawColumn(place, cell, True, known, wanted)


def typed_column(place: str, index: int, sql_type: str, options: ReadOptions, wanted: str | None) -> RawColumn:
    cell = build.column(f"c{index}")
    if wanted or re.match("VARCHAR|STRING|CHAR|ENUM", sql_type):
        cell = cells.without_words(
            cell if sql_type in ("VARCHAR", "STRING") else build.cast(cell, "TEXT"), options.null or ()
        )
        known = None if wanted not in (None, "text") else ValueType("text", evidence=f"{place} is of a text type")
        return RawColumn(place, cell, True, known, wanted)
    cell = cells.without_words(cell, options.null or ())
    if _INTEGER_TYPE.fullmatch(sql_type):
        return RawColumn(place, cell, False)
    known = _KINDS.get(sql_type, ValueType("other", declared=True, name=sql_type))
    if found := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql_type):
        known = ValueType("decimal", int(found[1]) - int(found[2]), int(found[2]), int(found[2]), declared=True)
    if sql_type == "FLOAT":  # by way of text, 0.1 stays 0.1
        cell = build.cast(cell, "TEXT")
    stored = values.sql_type(known)
    return RawColumn(place, cell if stored == sql_type else build.cast(cell, stored), False, known)


def text_because(place: str, example: str) -> ValueType:
    return ValueType("text", evidence=f'{place} holds "{example[:40]}"')
