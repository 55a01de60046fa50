"""Defines what the sources of text have in common: each is laid out as a file of delimited cells."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Source

if TYPE_CHECKING:
    from dyadsql.sources.text.layout import Layout


class TextSource(Source):
    """A source that reaches the engine as delimited text, and so has its types inferred from its cells."""

    @abstractmethod
    def lay_out(self, reading: Reading, arity: int | None) -> Layout:
        """Returns how the engine is to read the cells: in place if it can, and else from a working copy."""

    def mended(self, reading: Reading, layout: Layout) -> Layout | None:
        """Returns a clean copy of a file that the engine has refused, or None if there is nothing to repair."""
        return None

    def layout(self, reading: Reading, arity: int | None) -> Layout:
        return reading.once(("layout", arity), lambda: self.lay_out(reading, arity))

    def header(self, reading: Reading, arity: int | None) -> Header:
        layout = self.layout(reading, arity)
        return Header(layout.columns, layout.named)


@dataclass(frozen=True, eq=False)
class TextFile(TextSource):
    path: Path
    columns: tuple[str, ...] = ()  # names for data that has no header
    declared: bool = False  # whether the program names it, in a format that allows an empty file

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    def rereadable(self, reading: Reading) -> Self:
        """Returns this source as a regular file, which is gzipped or not compressed at all."""
        plain = reading.plain_file(self.path, self.place, may_stay_gzipped=True)
        return self if plain == self.path else replace(self, path=plain)
