"""Defines the options for reading a source, and matches the column names that the user gives."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

from dyadsql.errors import InputError, did_you_mean
from dyadsql.values.numbers import EXACT_DIGITS

COLUMN_TYPES = ("text", "number", "integer", "float", "decimal(p, s)", "date", "timestamp")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_CHOICES: dict[str, tuple[object, ...]] = {
    "header": (True, False),
    "invented": (True, False),
    "keep_repeats": (True, False),
    "name_blank_nodes": (True, False),
    "decimal": (".", ","),
    "dates": ("dmy", "mdy"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a source. An option that is None is detected from the data."""

    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    null: tuple[str, ...] | None = None
    decimal: str | None = None
    dates: str | None = None
    types: tuple[tuple[str, str], ...] | None = None  # by column name or number
    skip: int | None = None
    sheet: str | None = None
    invented: bool | None = None  # whether a cell that starts with `_:` is an invented value
    keep_repeats: bool | None = None  # whether each row is a match of its own. None merges them, with a warning
    name_blank_nodes: bool | None = None  # whether RDF's blank nodes are constants, rather than invented values

    @staticmethod
    def of(**given: Any) -> ReadOptions:
        """Validates and normalises options as a user gives them."""
        given = {name: value for name, value in given.items() if value is not None}
        known = [option.name for option in fields(ReadOptions)]
        for name, value in given.items():
            if name not in known:
                raise InputError(f"there is no option `{name}`", hint=did_you_mean(name, known))
            if name in _CHOICES and value not in _CHOICES[name]:
                raise InputError(f"`{name}` must be {' or '.join(map(repr, _CHOICES[name]))}, not {value!r}")
        if "delimiter" in given:
            delimiter = given["delimiter"] = _DELIMITERS.get(given["delimiter"], given["delimiter"])
            if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n\0':
                raise InputError(f"the delimiter must be one character, or `tab`, not {delimiter!r}")
        if "encoding" in given:
            try:
                "".encode(given["encoding"]), b"x   ".decode(given["encoding"], "ignore")
                given["encoding"] = codecs.lookup(given["encoding"]).name
            except (LookupError, TypeError, UnicodeError):
                raise InputError(
                    f"there is no encoding {given['encoding']!r}", hint="try utf-8, utf-16 or cp1252"
                ) from None
        if "null" in given:
            given["null"] = tuple(
                map(str, [given["null"]] if isinstance(given["null"], str | int | float) else given["null"])
            )
        if "types" in given:
            given["types"] = tuple((str(column), _type(kind)) for column, kind in dict(given["types"]).items())
        if not isinstance(given.get("skip", 0), int) or given.get("skip", 0) < 0:
            raise InputError(f"`skip` must be a number of rows, not {given['skip']!r}")
        return ReadOptions(**given)

    def over(self, defaults: ReadOptions) -> ReadOptions:
        return _over(self, defaults)

    def column_types(self, columns: Sequence[str]) -> dict[int, str]:
        return {index: kind for name, kind in self.types or () for index in find_column(name, columns)}


def _type(written: object) -> str:
    """Returns a column's type in its one spelling, such as `decimal(10,2)`."""
    name = re.sub(r"\s", "", str(written).lower())
    if found := re.fullmatch(r"decimal\(([0-9]{1,3})(?:,([0-9]{1,3}))?\)", name):
        digits, places = int(found[1]), int(found[2] or 0)
        if not (0 < digits <= EXACT_DIGITS and places <= digits):
            raise InputError(
                f"a decimal has 1 to {EXACT_DIGITS} digits, and no more places than that, unlike {written!r}"
            )
        return f"decimal({digits},{places})"
    if name not in COLUMN_TYPES:
        raise InputError(f"a column's type must be one of {', '.join(COLUMN_TYPES)}, not {written!r}")
    return name


@lru_cache(maxsize=256)
def _over(options: ReadOptions, defaults: ReadOptions) -> ReadOptions:
    own = {name: value for name, value in vars(options).items() if value is not None}
    if options.types and defaults.types:
        own["types"] = defaults.types + options.types
    return replace(defaults, **own)


@lru_cache(maxsize=4096)
def loose(name: str) -> str:
    """Normalises a name for matching: ignores case, and spaces or punctuation between words."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def find_column(name: str, columns: Sequence[str]) -> list[int]:
    """Returns the indexes of the columns that a name, or a number counted from 1, can mean."""
    for wanted, candidates in ((name, columns), (loose(name), map(loose, columns))):
        if found := [index for index, column in enumerate(candidates) if column == wanted]:
            return found
    return [int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(columns) else []


def lined_up(names: Sequence[str], wanted: Sequence[str] | None, by_name: bool = False) -> tuple[int, ...] | None:
    """Returns each wanted column's index: by name if all are there, else by position. None if the two disagree.

    Columns that rules pick `by_name` may not have another name in their place.
    """
    own, others = list(map(loose, names)), list(map(loose, wanted or ()))
    if sorted(own) == sorted(others) and len(set(own)) == len(own):
        return tuple(map(own.index, others))
    clashes = any(one != other and (by_name or one in others) for one, other in zip(own, others))
    return None if clashes else tuple(range(len(own)))
