"""Parses a Nemo program into a syntax tree of its statements."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from lark import Token, UnexpectedInput

from dyadsql.errors import RuleError, Span
from dyadsql.limits import MAX_EXPRESSION_DEPTH
from dyadsql.rules import Anonymous, Variable
from dyadsql.syntax import literals
from dyadsql.syntax.parsing import Builder, parse
from dyadsql.syntax.rdf import XSD, TermType


class Literal(NamedTuple):
    type: TermType
    text: str


class Application(NamedTuple):
    """An atom, a function, an operator or an aggregate; or a tuple, which has no name."""

    name: str
    arguments: tuple[Expression, ...]
    span: Span
    predicate: str = ""  # the name with its prefix or base
    depth: int = 1


class Existential(Variable):
    __slots__ = ()


class Parameter(Variable):
    __slots__ = ()


Expression: TypeAlias = Variable | Literal | Application


class Statement(NamedTuple):
    head: list[Application]
    atoms: list[Application]
    negated: list[Application]
    comparisons: list[Application]
    span: Span


class Transfer(NamedTuple):
    """An import or an export."""

    predicate: str
    format: str
    options: dict[str, Expression]
    bindings: list[Application]
    span: Span


@dataclass
class Written:
    statements: list[Statement] = field(default_factory=list)
    imports: list[Transfer] = field(default_factory=list)
    exports: list[Transfer] = field(default_factory=list)
    parameters: dict[str, Expression] = field(default_factory=dict)
    prefixes: dict[str, str] = field(default_factory=dict)


def read_statements(text: str, file: str) -> Written:
    written: Written = parse(_Builder, text, file)
    return written


class _Builder(Builder):
    grammar = "nemo.lark"
    starts = ("start", "sum")
    hint = ""

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._written, self._base, self._count = Written(), "", 0
        self._names: dict[str, Variable] = {}
        self._start = 0  # of the statement that is being read

    def start(self, _: list[Any]) -> Written:
        self._written.prefixes |= {"@base": self._base} if self._base else {}
        return self._written

    def _end_statement(self, dot: Token) -> Span:
        skipped = re.compile(r"(\s|%[^\n]*|/\*(?s:.*?)\*/|#!?\[.*?\])*").match(self.text, self._start)
        span = Span(self.file, self.text, skipped.end() if skipped else self._start, dot.end_pos or 0)
        self._start, self._names = span.end, {}
        return span

    def base(self, children: list[Token]) -> None:
        self._base = children[0][1:-1]
        self._end_statement(children[-1])

    def prefix(self, children: list[Token]) -> None:
        self._written.prefixes[children[0].removesuffix(":")] = children[1][1:-1]
        self._end_statement(children[-1])

    def parameter(self, children: list[Any]) -> None:
        _, name, value, dot = children
        self._written.parameters |= {} if value is None else {name[1:]: value}
        self._end_statement(dot)

    def directive(self, children: list[Token]) -> None:
        hint = "the directives are @base, @prefix, @parameter, @import, @export and @output"
        raise RuleError(f"`{children[0]}` is not supported", self.span(children[0]), hint)

    def transfer(self, children: list[Any]) -> None:
        mark, name, format, options, *bindings, dot = children
        transfer = Transfer(self._name(name), format.lower(), options, bindings, self._end_statement(dot))
        (self._written.imports if mark == "@import" else self._written.exports).append(transfer)

    def output(self, children: list[Token]) -> None:
        span = self._end_statement(children[-1])
        self._written.exports += [Transfer(self._name(name), "csv", {}, [], span) for name in children[1:-1]]

    def rule(self, children: list[Any]) -> None:
        head, body, span = children[0], children[1] or [], self._end_statement(children[2])
        if not all(isinstance(atom, Application) and atom.predicate for atom in head):
            raise RuleError("a head holds only atoms", span)
        if not all(
            isinstance(part, Application) and (part.predicate or part.name[:1] in "~=!<>") and part.name
            for part in body
        ):
            raise RuleError("a body holds only atoms, negated atoms and comparisons", span)
        negated = [part.arguments[0] for part in body if part.name == "~"]
        comparisons = [part for part in body if not part.predicate and part.name != "~"]
        self._written.statements.append(Statement(head, [p for p in body if p.predicate], negated, comparisons, span))

    def literals(self, children: list[Any]) -> list[Any]:
        return children

    arguments = option = literals

    def options(self, children: list[Any]) -> dict[str, Expression]:
        return {str(name): value for name, value in children}

    def _apply(self, name: str, arguments: list[Expression], token: Token, predicate: str = "") -> Application:
        depth = 1 + max((part.depth for part in arguments if isinstance(part, Application)), default=0)
        if depth > MAX_EXPRESSION_DEPTH:
            raise RuleError(f"this expression is more than {MAX_EXPRESSION_DEPTH} levels deep", self.span(token))
        return Application(name, tuple(arguments), self.span(token), predicate, depth)

    def negation(self, children: list[Any]) -> Application:
        return self._apply("~", children[1:], children[0])

    def infix(self, children: list[Any]) -> Application:
        return self._apply(str(children[1]), children[::2], children[1])

    comparison = infix

    def application(self, children: list[Any]) -> Application:
        name, arguments = children
        return self._apply(str(name), arguments, name, "" if name.type == "AGGREGATE" else self._name(name))

    def brackets(self, children: list[Any]) -> Expression:
        (parts,) = children
        only: Expression = (
            parts[0]
            if len(parts) == 1
            else Application("", tuple(parts), Span(self.file, self.text, self._start, self._start))
        )
        return only

    def _name(self, token: Token) -> str:
        if token.type != "PREFIXED":
            return token[1:-1] if token.type == "IRI" else self._base + token
        prefix, _, local = token.partition(":")
        if prefix not in self._written.prefixes:
            problem = (
                "a blank node in a program is not supported"
                if prefix == "_"
                else f"the prefix `{prefix}:` is not declared"
            )
            raise RuleError(problem, self.span(token))
        return self._written.prefixes[prefix] + local

    def constant(self, children: list[Token]) -> Literal:
        (token,) = children
        return (
            Literal(TermType.BOOLEAN, str(token))
            if token in ("true", "false")
            else Literal(TermType.IRI, self._name(token))
        )

    def variable(self, children: list[Token]) -> Variable:
        return self._variable(str(children[0]))

    def _variable(self, written: str) -> Variable:
        """Returns the variable for a written one, under a name that is valid in DLGP too."""
        if written == "_":
            self._count += 1
            return Anonymous(self._count)
        if written not in self._names:
            name = written[1].upper() + written[2:] if written[1].upper().isupper() else f"V{written[1:]}"
            while name in self._names.values():
                name += "_"
            self._names[written] = (Existential if written[0] == "!" else Variable)(name)
        return self._names[written]

    def parameter_use(self, children: list[Token]) -> Parameter:
        return Parameter(children[0])

    def number(self, children: list[Token]) -> Literal:
        text = "".join(children)
        if re.fullmatch(r"[-+]?(0[box].*|[0-9]{1,999})", text):
            return _integer(int(text, 0 if re.search("[box]", text) else 10))
        return self._inexact(TermType.FLOAT if text.endswith("f") else TermType.DOUBLE, text.rstrip("fd"), children[-1])

    def _inexact(self, kind: TermType, text: str, token: Token) -> Literal:
        if not (literals.is_numeric(text) and (number := Decimal(repr(float(text)))).is_finite()):
            raise RuleError(f"`{text}` is not a number in range", self.span(token))
        return Literal(kind, format(number.normalize() + 0, "f"))  # the sum makes 0 of -0

    def string(self, children: list[Any]) -> Literal:
        token, language = children
        text = self._unquoted(token)
        return Literal(TermType.TAGGED, text + language.lower()) if language else Literal(TermType.STRING, text)

    def _unquoted(self, token: Token) -> str:
        """Returns a string without its quotes. Nemo has no escapes."""
        quoted = token.removeprefix("f")
        if "\0" in quoted:
            raise RuleError("this text holds a character that SQL text cannot", self.span(token))
        return quoted[3:-3] if len(quoted) >= 6 and quoted.startswith('"""') else quoted[1:-1]

    def typed(self, children: list[Token]) -> Literal:
        text, datatype = self._unquoted(children[0]), self._name(children[1])
        name, value = datatype.removeprefix(XSD), literals.of_rdf(text, datatype).text
        if name in ("double", "float"):
            return self._inexact(TermType[name.upper()], text, children[0])
        if literals.is_numeric_type(datatype) and literals.is_numeric(text):
            return Literal(TermType.DECIMAL, value) if "." in value else _integer(int(value))
        known = {"string": TermType.STRING, "boolean": TermType.BOOLEAN}
        return Literal(known.get(name, TermType.TAGGED if name == datatype else TermType.LITERAL), value)

    def format_string(self, children: list[Token]) -> Application:
        (token,) = children
        parts: list[Expression] = []
        for number, piece in enumerate(re.split(r"\{([^{}]*)\}", self._unquoted(token))):
            if not number % 2:
                parts.append(Literal(TermType.STRING, piece))
                continue
            try:  # the padding keeps its places right
                inner: Any = self.parser.parse(" " * self.text.index(piece, token.start_pos) + piece, "sum")
            except UnexpectedInput:
                raise RuleError(f"`{piece}` is no expression", self.span(token)) from None
            parts.append(self._apply("STR", [inner], token))
        return self._apply("CONCAT", parts, token)


def _integer(value: int) -> Literal:
    return Literal(TermType.INTEGER if -(2**63) <= value < 2**63 else TermType.DECIMAL, str(value))
