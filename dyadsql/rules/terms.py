"""Terms and atoms. `str` of each is DLGP that reads back as the same value."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
AGGREGATES = ("count", "sum", "min", "max", "avg")
_INFIX = (*COMPARISONS, "+", "-", "*", "/", "||")
_BARE_NAME = re.compile(r"(?!not\Z)[a-z]\w*", re.ASCII)
_BARE_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')


class Variable(str):
    """A variable, which is its own name. The names of those written `_` start with `_#`."""

    __slots__ = ()

    @property
    def is_anonymous(self) -> bool:
        return self.startswith("_#")


@dataclass(frozen=True, slots=True)
class Constant:
    """A value as written. Whether it is a number depends on the columns that it meets."""

    text: str
    hidden: int = 0  # numbers the variables of facts, which act as constants that no answer may show

    def __str__(self) -> str:
        if _BARE_NAME.fullmatch(self.text) or _BARE_NUMBER.fullmatch(self.text):
            return self.text
        return json.dumps(self.text, ensure_ascii=False)


@dataclass(frozen=True, slots=True)
class Call:
    """A function, an operator or a comparison, applied."""

    function: str
    arguments: tuple[Term, ...]

    def __str__(self) -> str:
        if self.function not in _INFIX:
            return f"{self.function}({', '.join(map(show, self.arguments))})"
        sides = (f"({side})" if self._must_enclose(side) else show(side) for side in self.arguments)
        return f" {self.function} ".join(sides)

    def _must_enclose(self, side: Term) -> bool:
        return self.function not in COMPARISONS and isinstance(side, Call) and side.function in _INFIX


@dataclass(frozen=True, slots=True)
class Aggregate:
    function: str
    argument: Term

    def __str__(self) -> str:
        return f"{self.function}({show(self.argument)})"


Term: TypeAlias = Variable | Constant | Call | Aggregate
Substitution: TypeAlias = Mapping[Variable, Term]
Position: TypeAlias = tuple[str, int]


def show(term: Term) -> str:
    return "_" if isinstance(term, Variable) and term.is_anonymous else str(term)


def local_name(predicate: str) -> str:
    """A predicate without the namespace of its IRI."""
    return re.split("[#/]", predicate)[-1] or predicate


def variables_in(term: Term) -> Iterator[Variable]:
    if isinstance(term, Variable):
        yield term
    elif isinstance(term, Call):
        for argument in term.arguments:
            yield from variables_in(argument)
    elif isinstance(term, Aggregate):
        yield from variables_in(term.argument)


def substitute(term: Term, mapping: Substitution) -> Term:
    if isinstance(term, Variable):
        return mapping.get(term, term)
    if isinstance(term, Call):
        return Call(term.function, tuple(substitute(argument, mapping) for argument in term.arguments))
    if isinstance(term, Aggregate):
        return Aggregate(term.function, substitute(term.argument, mapping))
    return term


class Atom(NamedTuple):
    predicate: str
    terms: tuple[Term, ...]
    names: tuple[str, ...] = ()  # the column of each term, until the data's header turns names into places

    def __str__(self) -> str:
        name = self.predicate
        if not _BARE_NAME.fullmatch(name):
            name = "<" + _NOT_IN_IRI.sub(lambda found: f"\\u{ord(found[0]):04X}", name) + ">"
        columns = [f"{Constant(column)} => " for column in self.names] or [""] * len(self.terms)
        return f"{name}({', '.join(column + show(term) for column, term in zip(columns, self.terms))})"

    @property
    def variables(self) -> list[Variable]:
        """The terms that are variables, with repeats."""
        return [term for term in self.terms if isinstance(term, Variable)]

    def places(self) -> Iterator[tuple[Variable, Position]]:
        for index, term in enumerate(self.terms):
            if isinstance(term, Variable):
                yield term, (self.predicate, index)

    def substitute(self, mapping: Substitution) -> Atom:
        return Atom(self.predicate, tuple([substitute(term, mapping) for term in self.terms]), self.names)

    def renamed(self, predicate: str) -> Atom:
        return Atom(predicate, self.terms)


def variables_of(atoms: Iterable[Atom]) -> dict[Variable, None]:
    """The variables of some atoms, as a set in order of appearance."""
    return {term: None for atom in atoms for term in atom.terms if isinstance(term, Variable)}
