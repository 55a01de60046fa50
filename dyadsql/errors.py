"""Every error that dyadsql raises, and the places in rule text that they point to."""

from __future__ import annotations

import bisect
import difflib
import importlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

INCOMPLETE, INTERRUPTED = 3, 130  # the exit statuses that are no error's

_EXCERPT_WIDTH = 110


def printable(text: str, keep: str = "") -> str:
    """Returns a user's text, with every character that a terminal would obey written as its escape."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: found[0] if found[0] in keep else repr(found[0])[1:-1], text)


@lru_cache(maxsize=16)
def _line_starts(text: str) -> list[int]:
    return [0, *(found.end() for found in re.finditer("\n", text))]


@dataclass(frozen=True, slots=True, repr=False)
class Span:
    """A stretch of a rule file, by character offsets."""

    file: str
    text: str
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect.bisect_right(_line_starts(self.text), self.start)

    @property
    def column(self) -> int:
        return self.start - self.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    __repr__ = __str__

    @property
    def place(self) -> str:
        return f"{self}:{self.column}"

    def quote(self) -> str:
        """Returns the text of the span, on one line."""
        return re.sub(r"\s*[\n\r]\s*", " ", self.text[self.start : self.end])

    def narrow(self, word: str) -> Span:
        """Returns the first place in this span where `word` stands alone, or else the whole span."""
        found = re.compile(rf"(?<!\w){re.escape(word)}(?!\w)").search(self.text, self.start, self.end)
        return type(self)(self.file, self.text, *found.span()) if found else self

    def excerpt(self) -> str:
        """Returns the span's first line, with carets under the span."""
        first = max(self.start - self.column + 1, self.start - _EXCERPT_WIDTH // 2)
        shown = self.text[first : first + _EXCERPT_WIDTH].split("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in shown)
        offset = self.start - first
        carets = "^" * max(1, min(self.end - self.start, len(shown) - offset))
        return f"  {self.line} | {shown}\n  {' ' * len(str(self.line))} | {' ' * offset}{carets}"


class Citation(Span):
    """An axiom, which has no lines of its own. Its text stands in for them."""

    __slots__ = ()

    @staticmethod
    def of(file: str, axiom: str) -> Citation:
        return Citation(file, axiom, 0, len(axiom))

    def __str__(self) -> str:
        return f"{self.file}: {printable(self.text[:_EXCERPT_WIDTH])}{'…' if self.text[_EXCERPT_WIDTH:] else ''}"

    @property
    def place(self) -> str:
        return str(self)

    def excerpt(self) -> str:
        return ""


def _render(message: str, span: Span | None, hint: str | None) -> str:
    text = f"{span.place}: {message}\n{span.excerpt()}".rstrip() if span else message
    return printable(f"{text}\nhint: {hint}" if hint else text, keep="\n")


def did_you_mean(word: str, candidates: Iterable[str]) -> str | None:
    """Returns a hint naming the candidate that is closest to `word`, if one is close."""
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
        self._parts = message, span, hint

    def _as_error(self) -> RuleError:
        return RuleError(*self._parts)


class ViolationWarning(RuleWarning):
    """A constraint that `@warn` names is violated. Even a strict run goes on."""


class IncompleteWarning(UserWarning):
    """Every answer given is certain, but some may be missing."""


def no_such_file(path: Path) -> str | None:
    """Returns a hint for a path that does not exist."""
    return did_you_mean(path.name, os.listdir(path.parent) if os.path.isdir(path.parent) else [])


def need(module: str, extra: str, purpose: str, also: str = "") -> Any:
    """Imports an optional module, or else says which of dyadsql's extras brings it, and what is needed `also`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(f"{purpose} needs an extra", hint=f"pip install 'dyadsql[{extra}]' {also}".strip()) from None


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"
