"""Every error that dyadsql raises, and the places in rule text that they point to."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_EXCERPT_WIDTH = 110


@dataclass(frozen=True, slots=True, repr=False)
class Span:
    """A stretch of a rule file, by character offsets."""

    file: str
    text: str
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    __repr__ = __str__

    def quote(self) -> str:
        """The text itself, on one line."""
        return re.sub(r"\s*[\n\r]\s*", " ", self.text[self.start : self.end])

    def narrow(self, word: str) -> Span:
        """The first place in this span where `word` stands alone, or else the whole span."""
        found = re.compile(rf"(?<!\w){re.escape(word)}(?!\w)").search(self.text, self.start, self.end)
        return Span(self.file, self.text, *found.span()) if found else self

    def excerpt(self) -> str:
        """The line, with a caret under the span."""
        first = max(self.start - self.column + 1, self.start - _EXCERPT_WIDTH // 2)
        shown = self.text[first : first + _EXCERPT_WIDTH].split("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in shown)
        offset = self.start - first
        carets = "^" * max(1, min(self.end - self.start, len(shown) - offset))
        return f"  {self.line} | {shown}\n  {' ' * len(str(self.line))} | {' ' * offset}{carets}"


def _render(message: str, span: Span | None, hint: str | None) -> str:
    text = f"{span}:{span.column}: {message}\n{span.excerpt()}" if span else message
    return f"{text}\nhint: {hint}" if hint else text


def did_you_mean(word: str, candidates: Iterable[str]) -> str | None:
    """A hint naming the candidate that is closest to `word`, if one is close."""
    folded = {candidate.casefold(): candidate for candidate in candidates if candidate != word}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return f"did you mean `{folded[close[0]]}`?" if close else None


class Error(Exception):
    """The base of every error."""

    exit_status = 1

    def __init__(self, message: str, span: Span | None = None, hint: str | None = None) -> None:
        super().__init__(_render(message, span, hint))
        self.message = message
        self.hint = hint


class InputError(Error):
    """The rules, the data or the options are at fault."""

    exit_status = 2


class RuleError(InputError):
    """A rule cannot be read, or asks for what cannot be done."""


class DataError(InputError):
    """A data source cannot be read, or not without a guess."""


class ExecutionError(Error):
    """The run failed: no memory, no disk, a division by zero."""


class ViolationError(Error):
    """The data and the rules violate a constraint or a key."""

    exit_status = 4

    def __init__(
        self, message: str, label: str = "", columns: Sequence[str] = (), rows: Sequence[tuple[Any, ...]] = ()
    ) -> None:
        super().__init__(message)
        self.label = label
        self.columns = list(columns)
        self.rows = list(rows)


class RuleWarning(UserWarning):
    """Something in the rules is legal, but probably not what was meant."""

    def __init__(self, message: str, span: Span | None = None, hint: str | None = None) -> None:
        super().__init__(_render(message, span, hint))


class IncompleteWarning(UserWarning):
    """Every answer given is certain, but some may be missing."""
