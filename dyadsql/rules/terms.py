"""Terms and atoms. `str` of each is DLGP that reads back as the same value."""

from __future__ import annotations

import enum
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from dyadsql.values import Kind
from dyadsql.values.numbers import is_number, is_shortest_number, shortest_number

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
RANKS = ("row_number", "rank", "dense_rank")
_INFIX = (*COMPARISONS, "+", "-", "*", "/", "//", "||")
_BARE_NAME = re.compile(r"(?!not\Z)[a-z]\w*", re.ASCII)
_DIGITS = re.compile(r"0[0-9]+")
_NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')


class Logic(enum.StrEnum):
    """Tests that have no name in the language. The space in each keeps it out of a user's reach."""

    ALL = "all of"
    ANY = "any of"
    NOT = "is not true"
    NAMED = "is named"  # neither invented by a rule nor a variable of a fact


_LOGIC: dict[str, Callable[[list[str]], str]] = {
    Logic.ALL: lambda tests: f"({', '.join(tests)})",
    Logic.ANY: lambda tests: f"({' ; '.join(tests)})",
    Logic.NOT: lambda tests: f"not ({tests[0]})",
    Logic.NAMED: lambda terms: f"is_unknown({terms[0]}) = is_unknown({terms[0]})",  # no function sees an invented value
}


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


class Renamed(Fresh):
    """A variable that was numbered, and that remembers the name under which `explain` should show it."""

    written: Variable

    @staticmethod
    def of(variable: Variable, number: object) -> Renamed:
        renamed = Renamed(number)
        renamed.written = variable.written if isinstance(variable, Renamed) else variable
        return renamed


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
    is_parameter: bool = False  # then `text` is its name, until it is given a value
    sql_type: str | None = field(default=None, compare=False)  # of a Python value that SQL has no bare literal for

    @staticmethod
    def bare(text: str) -> Constant:
        """What some text means without quotes, or as a cell."""
        if is_shortest_number(text) or not is_number(text):
            return Constant(text)
        return Constant(shortest_number(text), written=text)

    def __str__(self) -> str:
        if self.is_parameter:
            return f"${self.text}"
        is_bare_number = (is_shortest_number(self.text) and not self.quoted) or _DIGITS.fullmatch(self.text)
        if _BARE_NAME.fullmatch(self.text) or is_bare_number:
            return self.written or self.text
        return re.sub("[\x7f-\x9f]", lambda c: f"\\u{ord(c[0]):04X}", json.dumps(self.text, ensure_ascii=False))


class Signature(NamedTuple):
    """The SQL types in which one of the engine's functions is called. An empty one stands for an untyped literal."""

    arguments: tuple[str, ...]
    result: str


class Foreign(str):
    """The name of one of the engine's own functions, or of one of the user's."""

    version: str  # which changes with its definition, so that the cache does not take one function for another
    signature: Callable[[Sequence[Sequence[Constant | str]]], Signature | str]  # from the options for each argument

    def __repr__(self) -> str:
        return f"{self}@{self.version}"


class Typing(NamedTuple):
    """The kinds in which a call takes its arguments and gives its result. With it, a call means the same anywhere."""

    arguments: tuple[Kind, ...]
    result: Kind
    guarded: bool = False  # whether an overflow gives no value, rather than stop the engine
    signature: Signature | None = None  # of a foreign function


@dataclass(frozen=True, slots=True)
class Call:
    """A function, an operator or a comparison, applied."""

    function: str
    arguments: tuple[Term, ...]
    typing: Typing | None = None

    def __str__(self) -> str:
        shown = list(map(show, self.arguments))
        if self.function in _LOGIC:
            return _LOGIC[self.function](shown)
        if self.function not in _INFIX:
            return f"{self.function}({', '.join(shown)})"
        sides = (f"({text})" if self._must_enclose(side) else text for side, text in zip(self.arguments, shown))
        return f" {self.function} ".join(sides)

    def _must_enclose(self, side: Term) -> bool:
        return isinstance(side, Call) and side.function in (COMPARISONS if self.function in COMPARISONS else _INFIX)


class Window(NamedTuple):
    partition: tuple[Term, ...] = ()
    order: tuple[Term, ...] = ()
    descending: tuple[bool, ...] = ()  # for each term of the order
    ties: tuple[Term, ...] = ()  # what decides among rows that the order does not
    limit: int | None = None  # if no reader looks at more rows than this

    def __str__(self) -> str:
        keys = (f"{show(term)} desc" if down else show(term) for term, down in zip(self.order, self.descending))
        clauses = {"partition by": ", ".join(map(show, self.partition)), "order by": ", ".join(keys)}
        clauses["limit"] = "" if self.limit is None else str(self.limit)
        return " ".join(f"{words} {terms}" for words, terms in clauses.items() if terms)


@dataclass(frozen=True, slots=True)
class Aggregate:
    """An aggregate call. With a `window`, it gives a value for each match, and the head does not group."""

    function: str
    argument: Term
    typing: Typing | None = None  # with a kind for each of the operands
    others: tuple[Term, ...] = ()  # further arguments
    distinct: bool = False
    window: Window | None = None

    @property
    def operands(self) -> tuple[Term, ...]:
        over = (*self.window.partition, *self.window.order, *self.window.ties) if self.window else ()
        return (self.argument, *self.others, *over)

    def with_operands(self, operands: Sequence[Term]) -> Aggregate:
        rest = iter(operands)

        def like(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(next(rest) for _ in terms)

        argument, others, window = next(rest), like(self.others), self.window
        window = window and window._replace(
            partition=like(window.partition), order=like(window.order), ties=like(window.ties)
        )
        return replace(self, argument=argument, others=others, window=window)

    @property
    def minds_repeats(self) -> bool:
        """Whether a duplicate match could change the result."""
        return bool(self.window) or not (self.distinct or self.function in ("min", "max", "arg_min", "arg_max"))

    def __str__(self) -> str:
        arguments = "" if self.function in RANKS else ", ".join(map(show, (self.argument, *self.others)))
        call = f"{self.function}({'distinct ' if self.distinct else ''}{arguments})"
        return f"{call} over ({self.window})" if self.window else call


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
        for operand in term.operands:
            yield from variables_in(operand)


def parts_of(term: Term) -> Iterator[Term]:
    """Yields a term and all its subterms."""
    yield term
    for part in term.arguments if isinstance(term, Call) else term.operands if isinstance(term, Aggregate) else ():
        yield from parts_of(part)


def rewrite(term: Term, change: Callable[[Term], Term]) -> Term:
    """Returns a term with `change` applied to each subterm, bottom-up."""
    if isinstance(term, Call):
        term = Call(term.function, tuple(rewrite(argument, change) for argument in term.arguments), term.typing)
    elif isinstance(term, Aggregate):
        term = term.with_operands([rewrite(operand, change) for operand in term.operands])
    return change(term)


def substitute(term: Term, mapping: Substitution) -> Term:
    if isinstance(term, Variable):
        return mapping.get(term, term)
    if isinstance(term, Call):
        return Call(term.function, tuple(substitute(argument, mapping) for argument in term.arguments), term.typing)
    if isinstance(term, Aggregate):
        return term.with_operands([substitute(operand, mapping) for operand in term.operands])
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
        terms = [mapping.get(t, t) if isinstance(t, Variable) else substitute(t, mapping) for t in self.terms]
        return Atom(self.predicate, tuple(terms), self.names)

    def renamed(self, predicate: str) -> Atom:
        return Atom(predicate, self.terms)


def variables_of(atoms: Iterable[Atom]) -> dict[Variable, None]:
    """Returns the variables of some atoms, as a set in order of appearance."""
    return {term: None for atom in atoms for term in atom.terms if isinstance(term, Variable)}


def any_row(predicate: str, arity: int) -> Atom:
    return Atom(predicate, tuple(map(Fresh, range(arity))))
