"""Tracks the types and origins of values, and detects when two that Nemo tells apart can be spelt alike."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Constant
from dyadsql.syntax.nemo.imports import Column
from dyadsql.syntax.nemo.parsing import Literal
from dyadsql.syntax.rdf import TermType
from dyadsql.values.numbers import NUMBER
from dyadsql.values.times import read_time

NUMBERS = frozenset({TermType.INTEGER, TermType.DOUBLE})
SPELLS_A_NUMBER = re.compile(NUMBER)

_COMPUTED = {
    TermType.INTEGER: re.compile("-?[0-9]+"),
    TermType.DOUBLE: SPELLS_A_NUMBER,
    TermType.BOOLEAN: re.compile("true|false"),
    TermType.STRING: re.compile("(?s).*"),
}


class Origin(NamedTuple):
    type: TermType
    values: frozenset[str] | Column | None = None  # None for those that are computed

    def spelling(self, other: Origin | re.Pattern[str]) -> str | None:
        """Returns a spelling that both can have, "…" if it is not known which, or None if they share none."""
        if self.type in (TermType.NULL, TermType.UNTYPED):
            return None
        own = _COMPUTED[self.type] if self.values is None else self.values
        theirs = (
            other if isinstance(other, re.Pattern) else _COMPUTED[other.type] if other.values is None else other.values
        )
        if not isinstance(own, re.Pattern | frozenset):
            return own.shared(theirs)
        if not isinstance(theirs, re.Pattern | frozenset):
            return theirs.shared(own)
        if isinstance(own, re.Pattern) and isinstance(theirs, re.Pattern):
            return "…" if any(own.fullmatch(text) and theirs.fullmatch(text) for text in ("1", "true")) else None
        texts, among = (own, theirs) if isinstance(own, frozenset) else (theirs, own)
        assert isinstance(texts, frozenset)
        return min(filter(among.fullmatch, texts) if isinstance(among, re.Pattern) else texts & among, default=None)


Origins: TypeAlias = frozenset[Origin]


def of_type(*types: TermType) -> Origins:
    return frozenset(map(Origin, types))


def types_of(origins: Iterable[Origin]) -> set[TermType]:
    return {origin.type for origin in origins}


def meet(one: Origins, other: Origins) -> Origins:
    if TermType.UNTYPED in types_of(one):
        return other
    common = types_of(other)
    return one if TermType.UNTYPED in common else frozenset(origin for origin in one if origin.type in common)


class Differences:
    def __init__(self) -> None:
        self._apart: set[frozenset[Origin]] = set()
        self._times: dict[str, str] = {}  # one of each shape

    def constant(self, literal: Literal, span: Span) -> Constant:
        """Returns a literal as a constant. Refuses times in two formats, which would no longer stay as written."""
        if found := read_time(literal.text):
            first = self._times.setdefault(found[1].shape, literal.text)
            if len(self._times) > 1:
                other = next(text for text in self._times.values() if text != first)
                raise RuleError(
                    f"`{first}` and `{other}` are times in two spellings, which dyadsql would compare as times", span
                )
        return Constant(literal.text, quoted=literal.type == TermType.STRING)

    def require(self, origins: Iterable[Origin], span: Span) -> None:
        """Raises if values of these origins could be different for Nemo but equal for dyadsql."""
        typed = sorted((o for o in origins if o.type not in (TermType.NULL, TermType.UNTYPED)), key=lambda o: o.type)
        groups = [list(group) for _, group in itertools.groupby(typed, lambda origin: origin.type)]
        for one, other in (pair for two in itertools.combinations(groups, 2) for pair in itertools.product(*two)):
            if (pair := frozenset((one, other))) not in self._apart and (text := one.spelling(other)) is not None:
                message = f"the answers could depend on the difference between `{text[:60]}` as {one.type} and as "
                raise RuleError(f"{message}{other.type}, which dyadsql does not make", span, "give them one type")
            self._apart.add(pair)
