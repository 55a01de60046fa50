"""Terms and atoms. `str` of each is DLGP that reads back as the same value."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dyadsql.values import Kind
from dyadsql.values.numbers import is_number, is_shortest_number, shortest_number

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
AGGREGATES = ("count", "sum", "min", "max", "avg")
_INFIX = (*COMPARISONS, "+", "-", "*", "/", "||")
_BARE_NAME = re.compile(r"(?!not\Z)[a-z]\w*", re.ASCII)
_DIGITS = re.compile(r"0[0-9]+")
_NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')


class Variable(str):
    """A variable, which is its own name."""

    __slots__ = ()

    @property
    def is_anonymous(self) -> bool:
        return isinstance(self, Anonymous)


class Fresh(Variable):
    """A variable that dyadsql made up. Its name is one that no user can write."""

    __slots__ = ()

    def __new__(cls, name: object) -> Fresh:
        return super().__new__(cls, f"#{name}")


class Anonymous(Variable):
    """A variable written `_`."""

    __slots__ = ()

    def __new__(cls, number: object) -> Anonymous:
        return super().__new__(cls, f"_#{number}")


@dataclass(frozen=True, slots=True)
class Constant:
    """A value, by its shortest spelling."""

    text: str
    hidden: int = 0  # numbers the variables of facts, which act as constants that no answer may show
    written: str | None = field(default=None, compare=False)  # a number's longer spelling, such as 4.50
    quoted: bool = field(default=False, compare=False)

    @staticmethod
    def bare(text: str) -> Constant:
        """What some text means without quotes, or as a cell."""
        if not is_number(text) or is_shortest_number(text):
            return Constant(text)
        return Constant(shortest_number(text), written=text)

    def __str__(self) -> str:
        is_bare_number = (is_shortest_number(self.text) and not self.quoted) or _DIGITS.fullmatch(self.text)
        if _BARE_NAME.fullmatch(self.text) or is_bare_number:
            return self.written or self.text
        return re.sub("[\x7f-\x9f]", lambda c: f"\\u{ord(c[0]):04X}", json.dumps(self.text, ensure_ascii=False))


class Typing(NamedTuple):
    """The kinds in which a call takes its arguments and gives its result. With it, a call means the same anywhere."""

    arguments: tuple[Kind, ...]
    result: Kind
    guarded: bool = False  # whether an overflow gives no value, rather than stop the engine


@dataclass(frozen=True, slots=True)
class Call:
    """A function, an operator or a comparison, applied."""

    function: str
    arguments: tuple[Term, ...]
    typing: Typing | None = None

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
    typing: Typing | None = None

    def __str__(self) -> str:
        return f"{self.function}({show(self.argument)})"


Term: TypeAlias = Variable | Constant | Call | Aggregate
Substitution: TypeAlias = Mapping[Variable, Term]
Position: TypeAlias = tuple[str, int]


def show(term: Term) -> str:
    return "_" if isinstance(term, Variable) and term.is_anonymous else str(term)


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
        return Call(term.function, tuple(substitute(argument, mapping) for argument in term.arguments), term.typing)
    if isinstance(term, Aggregate):
        return Aggregate(term.function, substitute(term.argument, mapping), term.typing)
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


def any_row(predicate: str, arity: int) -> Atom:
    return Atom(predicate, tuple(map(Fresh, range(arity))))
