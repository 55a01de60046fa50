"""DLGP."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import urljoin

from lark import Token

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.limits import MAX_EXPRESSION_DEPTH
from dyadsql.rules import AGGREGATES, EQUALS, Aggregate, Anonymous, Atom, Call, Constant, Program, Term, Variable
from dyadsql.syntax import literals
from dyadsql.syntax.parsing import Builder, parse
from dyadsql.syntax.statements import Body, Statements

_PLAIN_NAME = re.compile(r"<[^>]*>|[^\s,]+")
_PLAIN_ATOM = re.compile(r"\s*(?:(:-)|,)?\s*(<[^>]*>|[^\s(]+)\(((?:<[^>]*>|[^<)])*)\)")
_SPELLINGS = {"<>": "!=", "==": "="}


def parse_dlgp(text: str, file: str = "<rules>", prefixes: Mapping[str, str] | None = None) -> Program:
    program: Program = parse(DlgpBuilder, text, file, prefixes or {})
    return program


class Parsed(NamedTuple):
    """A term with the token that it starts at. `atom` is set if the same text can be read as an atom."""

    term: Term
    first: Token
    depth: int = 0
    atom: Atom | None = None
    column: str | None = None
    negated: bool = False


class DlgpBuilder(Builder):
    grammar = "dlgp.lark"

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._prefixes = {"xsd": "http://www.w3.org/2001/XMLSchema#", **prefixes}
        self._base = self._prefixes.pop("@base", "")
        self._anonymous = 0
        self._tops: list[tuple[str, Span]] = []
        self.statements = Statements()

    def start(self, _: list[Any]) -> Program:
        prefixes = (*self._prefixes.items(), *([("@base", self._base)] if self._base else []))
        return self.statements.program() + Program(prefixes=prefixes, tops=tuple(self._tops))

    def base(self, children: list[Token]) -> None:
        self._base = self._name(children[0])

    def prefix(self, children: list[Token]) -> None:
        name, iri = children
        if not name.endswith(":"):
            raise RuleError("a prefix ends with `:`", self.span(name), "write `@prefix p: <iri>`")
        self._prefixes[name[:-1]] = self._name(iri)

    def top(self, children: list[Token]) -> None:
        self._tops.append((self._name(children[1]), self.span(*children)))

    def una(self, _: list[Token]) -> None:
        """Different constants are always different things."""

    def annotation(self, children: list[Any]) -> None:
        raise RuleError(f"`{children[0]}` is not DLGP", self.span(children[0]), "a Vadalog file's name ends in .vada")

    def plain(self, children: list[Token]) -> None:
        (token,) = children
        label = re.match(r"\[([^\]\n]*)\]|", token)
        assert label is not None
        origin, sides = self.span(token), [list[Atom]()]
        for turnstile, predicate, terms in _PLAIN_ATOM.findall(token, label.end()):
            if turnstile:
                sides.append([])
            row = tuple([self._plain_term(term, origin) for term in _PLAIN_NAME.findall(terms)])
            sides[-1].append(Atom(self._plain_name(predicate, origin), row))
        if len(sides) == 1:
            self.statements.add_fact(sides[0], origin, (label[1] or "").strip() or None)
        else:
            self.statements.add_rule(sides[0], Body(sides[1], [], []), origin, (label[1] or "").strip() or None)

    def _plain_term(self, text: str, origin: Span) -> Term:
        if text[0].isupper() and ":" not in text:
            return Variable(text)
        return Constant(text if text in ("true", "false") else self._plain_name(text, origin))

    def _plain_name(self, text: str, origin: Span) -> str:
        if text[0] == "<" or ":" not in text:
            return self._absolute(text)
        start = origin.start if text.partition(":")[0] in self._prefixes else self.text.index(text, origin.start)
        return self._name(Token("PREFIXED", text, start, end_pos=start + len(text)))

    def fact(self, children: list[Any]) -> None:
        label, head, dot = children
        self.statements.add_fact(self._head(head), *self._place(label, head[0].first, dot))

    def rule(self, children: list[Any]) -> None:
        label, head, body, dot = children
        self.statements.add_rule(self._head(head), self._body(body), *self._place(label, head[0].first, dot))

    def constraint(self, children: list[Any]) -> None:
        label, bang, body, dot = children
        self.statements.add_rule([], self._body(body), *self._place(label, bang, dot))

    def query(self, children: list[Any]) -> None:
        label, mark, answer, body, dot = children
        terms = [self._value(parsed) for parsed in answer or ()]
        self.statements.add_query(terms, self._body(body), *self._place(label, mark, dot))

    def literals(self, children: list[Parsed]) -> list[Parsed]:
        return children

    arguments = literals

    def negation(self, children: list[Any]) -> Parsed:
        parsed: Parsed = children[1]
        return parsed._replace(negated=True)

    def infix(self, children: list[Any]) -> Parsed:
        left, operator, right = children
        return self._call(_SPELLINGS.get(operator, str(operator)), [left, right], left.first)

    comparison = infix

    def signed(self, children: list[Any]) -> Parsed:
        sign, operand = children
        if sign == "||":
            raise RuleError("`||` joins two texts", self.span(sign), "write `A || B`")
        if operand.first.type == "NUMBER" and isinstance(operand.term, Constant):
            return Parsed(Constant.bare(sign.strip("+") + (operand.term.written or operand.term.text)), sign)
        return self._call(str(sign), [Parsed(Constant("0"), sign), operand], sign)

    def application(self, children: list[Any]) -> Parsed:
        name, arguments = children
        terms = tuple([self._value(argument._replace(column=None)) if argument.atom else argument.term
                       for argument in arguments])  # fmt: skip
        names = tuple([argument.column for argument in arguments if argument.column is not None])
        if names and len(names) < len(terms):
            raise RuleError("an atom names all of its columns or none", self.span(name), "add the missing `name =>`")
        depth = self._depth(arguments, name)
        if name.lower() in AGGREGATES and len(terms) == 1:  # as in SQL, a function's name has no case
            return Parsed(Aggregate(name.lower(), terms[0]), name, depth, Atom(self._name(name), terms, names))
        return Parsed(Call(name.lower(), terms), name, depth, Atom(self._name(name), terms, names))

    def named(self, children: list[Any]) -> Parsed:
        name, value = children
        column = self._read(literals.string, name) if name.type == "STRING" else str(name)
        return Parsed(self._value(value), name, value.depth, column=column)

    def term(self, children: list[Token]) -> Parsed:
        (token,) = children
        if token == "_":
            self._anonymous += 1
            return Parsed(Anonymous(self._anonymous), token)
        if token.type == "WORD" and (token[0].isupper() or token[0] == "_"):
            return Parsed(Variable(token), token)
        return Parsed(Constant(str(token) if token in ("true", "false") else self._name(token)), token)

    def number(self, children: list[Token]) -> Parsed:
        return Parsed(Constant.bare(self._read(literals.number, children[0])), children[0])

    def string(self, children: list[Any]) -> Parsed:
        token, language = children
        return Parsed(Constant(self._read(literals.string, token) + (language or "").lower(), quoted=True), token)

    def typed(self, children: list[Token]) -> Parsed:
        token, datatype = children
        return Parsed(literals.typed(self._read(literals.string, token), self._name(datatype)), token)

    def _read(self, read: Callable[[str], str], token: Token) -> str:
        try:
            return read(str(token))
        except ValueError as error:
            raise RuleError(str(error), self.span(token)) from None

    def _name(self, token: Token) -> str:
        if token.type != "PREFIXED":
            return self._read(self._absolute, token)
        prefix, _, local = token.partition(":")
        if prefix not in self._prefixes:
            hint = did_you_mean(prefix, self._prefixes) or f"declare it with `@prefix {prefix}: <iri>`"
            raise RuleError(f"the prefix `{prefix}:` is not declared", self.span(token), hint)
        return self._prefixes[prefix] + local.replace("\\", "")

    def _absolute(self, written: str) -> str:
        name = written
        if written[0] == "<":
            name = literals.unescape(written[1:-1]) if "\\" in written or not written.isascii() else written[1:-1]
            if " " in name:  # the predicates that dyadsql makes up all have one
                raise ValueError("an IRI cannot hold a space")
        if not self._base or re.match(r"[A-Za-z][\w+.-]*:", name):
            return name
        return urljoin(self._base, name) if name.startswith(("/", "../", "./")) else self._base + name

    def _value(self, parsed: Parsed) -> Term:
        if parsed.column is not None or (parsed.atom and parsed.atom.names):
            raise RuleError("only an atom can name its columns", self.span(parsed.first))
        return parsed.term

    def _depth(self, arguments: list[Parsed], first: Token) -> int:
        depth = 1 + max([argument.depth for argument in arguments], default=0)
        if depth > MAX_EXPRESSION_DEPTH:
            raise RuleError(f"this expression is more than {MAX_EXPRESSION_DEPTH} levels deep", self.span(first))
        return depth

    def _call(self, function: str, arguments: list[Parsed], first: Token) -> Parsed:
        return Parsed(Call(function, tuple(map(self._value, arguments))), first, self._depth(arguments, first))

    def _place(self, label: Token | None, first: Token, dot: Token) -> tuple[Span, str | None]:
        return self.span(label or first, dot), (label[1:-1].strip() or None) if label else None

    def _head(self, parsed: list[Parsed]) -> list[Atom]:
        atoms = []
        for literal in parsed:
            if literal.atom and not literal.negated:
                atoms.append(literal.atom)
            elif isinstance(literal.term, Call) and literal.term.function == "=":
                atoms.append(Atom(EQUALS, literal.term.arguments))
            else:
                arrow = not literal.negated and "<-" in self.text[literal.first.start_pos :].partition("\n")[0]
                hint = "a rule is written `head :- body.`" if arrow else "to forbid something, write `! :- body.`"
                raise RuleError("a head holds only atoms and equalities", self.span(literal.first), hint)
        return atoms

    def _body(self, parsed: list[Parsed] | None) -> Body:
        body = Body([], [], [])
        for literal in parsed or ():
            if literal.atom:
                (body.negated if literal.negated else body.atoms).append(literal.atom)
            elif isinstance(literal.term, Call):
                body.comparisons.append(literal.term)
        return body
