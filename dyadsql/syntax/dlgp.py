"""Parses DLGP, the main rule language, into a program."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import urljoin

from lark import Token

from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.limits import MAX_EXPRESSION_DEPTH
from dyadsql.rules import (
    COMPARISONS,
    EQUALS,
    Aggregate,
    Anonymous,
    Atom,
    Call,
    Constant,
    Form,
    Group,
    Program,
    Rule,
    Term,
    Variable,
    Window,
)
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS, WINDOWS
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.terms import show
from dyadsql.syntax import literals
from dyadsql.syntax.calls import check_arguments
from dyadsql.syntax.normal_form import as_test
from dyadsql.syntax.parsing import Builder, parse
from dyadsql.syntax.statements import Body, Statements

_PLAIN_NAME = re.compile(r"<[^>]*>|[^\s,]+")
_PLAIN_ATOM = re.compile(r"\s*(?:(:-)|,)?\s*(<[^>]*>|[^\s(]+)\(((?:<[^>]*>|[^<)])*)\)")
_ROW = re.compile(r'(<[^>]*>|[^\s(]+)\(((?:"[^"]*"|<[^>]*>|[^"<)])*)\)\s*\.')
_CELL = re.compile(r'"[^"]*"|<[^>]*>|[^\s,]+')
_FORMS = {"not": Form.NOT, "optional": Form.OPTIONAL}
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
    group: Group | None = None

    @property
    def is_literal(self) -> bool:
        return bool(self.atom or self.group) or is_call(self.term, *COMPARISONS)


class DlgpBuilder(Builder):
    grammar = "dlgp.lark"

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._prefixes = {"xsd": "http://www.w3.org/2001/XMLSchema#", **prefixes}
        self._base = self._prefixes.pop("@base", "")
        self._anonymous = 0
        self._tops: list[tuple[str, Span]] = []
        self._directives = Program()
        self.statements = Statements()
        self._clear_name_caches()

    def _clear_name_caches(self) -> None:
        """Clears the caches of parsed names and terms when a prefix changes. Shared terms also speed later stages."""
        self._predicates: dict[str, str] = {}
        self._rows: dict[str, tuple[Term, ...]] = {}
        self._cells: dict[str, Term] = {}

    def start(self, _: list[Any]) -> Program:
        prefixes = (*self._prefixes.items(), *([("@base", self._base)] if self._base else []))
        return self.statements.program() + self._directives + Program(prefixes=prefixes, tops=tuple(self._tops))

    def base(self, children: list[Token]) -> None:
        self._base = self._name(children[0])
        self._clear_name_caches()

    def prefix(self, children: list[Token]) -> None:
        name, iri = children
        if not name.endswith(":"):
            raise RuleError("a prefix ends with `:`", self.span(name), "write `@prefix p: <iri>`")
        self._prefixes[name[:-1]] = self._name(iri)
        self._clear_name_caches()

    def top(self, children: list[Token]) -> None:
        self._tops.append((self._name(children[1]), self.span(*children)))

    def columns(self, children: list[Token]) -> None:
        names = [self._column_name(token) for token in children[2:]]
        if len({name.casefold() for name in names}) < len(names):
            raise RuleError("two of these columns have one name", self.span(children[0], children[-1]))
        named = Atom(self._name(children[1]), tuple(map(Constant, names)))
        self._directives += Program(columns=((named, self.span(children[0], children[-1])),))

    def warn(self, children: list[Token]) -> None:
        self._directives += Program(warned=((children[1].strip("[]").strip(), self.span(*children)),))

    def _column_name(self, token: Token) -> str:
        return self._read(literals.string, token) if token.type == "STRING" else str(token)

    def una(self, _: list[Token]) -> None:
        """Ignores `@una`: the unique name assumption always holds, so different constants are different things."""

    def annotation(self, children: list[Any]) -> None:
        raise RuleError(f"`{children[0]}` is not DLGP", self.span(children[0]), "a Vadalog file's name ends in .vada")

    def rows(self, children: list[Token]) -> None:
        (token,), cells = children, self._cells
        for found in _ROW.finditer(self.text, token.start_pos or 0, token.end_pos or 0):
            origin, predicate = Span(self.file, self.text, *found.span()), found[1]
            if predicate not in self._predicates:
                self._predicates[predicate] = self._plain_name(predicate, origin)
            row = [
                cells.get(text) or cells.setdefault(text, self._cell(text, origin)) for text in _CELL.findall(found[2])
            ]
            self.statements.facts.append(Rule((Atom(self._predicates[predicate], tuple(row)),), origin=origin))

    def _cell(self, text: str, origin: Span) -> Term:
        if text[0] == '"':
            return Constant(text[1:-1], quoted=True)
        return Constant.bare(text) if text[0] in "-0123456789" else self._plain_term(text, origin)

    def plain(self, children: list[Token]) -> None:
        (token,) = children
        label = re.match(r"\[([^\]\n]*)\]|", token)
        assert label is not None
        origin, sides = self.span(token), [list[Atom]()]
        for turnstile, predicate, terms in _PLAIN_ATOM.findall(token, label.end()):
            if turnstile:
                sides.append([])
            if terms not in self._rows:
                self._rows[terms] = tuple([self._plain_term(term, origin) for term in _PLAIN_NAME.findall(terms)])
            if predicate not in self._predicates:
                self._predicates[predicate] = self._plain_name(predicate, origin)
            sides[-1].append(Atom(self._predicates[predicate], self._rows[terms]))
        if len(sides) == 1:
            self.statements.add_fact(sides[0], origin, (label[1] or "").strip() or None)
        else:
            self.statements.add_rule(sides[0], Body(sides[1], [], [], []), origin, (label[1] or "").strip() or None)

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
        label, mark, answer, body, order, limit, dot = children
        terms, names = [self._value(parsed) for parsed, _ in answer or ()], [name for _, name in answer or ()]
        keys = tuple((self._column(parsed, terms, names), descends) for parsed, descends in order or ())
        self.statements.add_query(terms, self._body(body), *self._place(label, mark, dot), keys, limit, names)

    def column(self, children: list[Any]) -> tuple[Parsed, str | None]:
        return children[0], children[1] and self._column_name(children[1])

    def _column(self, key: Parsed, answer: list[Term], names: list[str | None]) -> int:
        if key.first.type in ("WORD", "STRING") and not key.depth and self._column_name(key.first) in names:
            return names.index(self._column_name(key.first))
        if key.term in answer and key.first.type != "NUMBER":
            return answer.index(key.term)
        if key.first.type == "NUMBER" and key.first.isdecimal() and 0 < int(key.first) <= len(answer):
            return int(key.first) - 1
        hint = f"order by one of its columns, or by its number: {', '.join(map(show, answer))}"
        raise RuleError(
            f"`{show(key.term)}` is not a column of the answer, so it cannot order it", self.span(key.first), hint
        )

    def literals(self, children: list[Any]) -> list[Any]:
        return children

    choices = order = partition = shown = literals

    def answer(self, children: list[Any]) -> Any:
        return children[0]

    bracket = answer

    def key(self, children: list[Any]) -> tuple[Parsed, bool]:
        return children[0], (children[1] or "").lower() == "desc"

    def limit(self, children: list[Token]) -> Term:
        return (self.number if children[0].type == "NUMBER" else self.parameter)(children).term

    def parameter(self, children: list[Token]) -> Parsed:
        return Parsed(Constant(children[0][1:], is_parameter=True), children[0])

    def negation(self, children: list[Any]) -> Parsed:
        parsed: Parsed = children[1]
        if parsed.atom and not parsed.group:
            return parsed._replace(negated=True)
        return self._group(Form.NOT, [[parsed]], children[0])

    def optional(self, children: list[Any]) -> Parsed:
        return self._group(Form.OPTIONAL, [[children[1]]], children[0])

    def brackets(self, children: list[Any]) -> Parsed:
        bracket, choices = children
        (only, *more), *others = choices
        return self._group(Form.EITHER, choices, bracket) if more or others else only

    def _group(self, form: Form, choices: list[list[Parsed]], first: Token, as_atom: Atom | None = None) -> Parsed:
        depth = self._depth([parsed for choice in choices for parsed in choice], first)
        group = Group(form, tuple(self._body(choice).as_rule() for choice in choices), as_atom)
        return Parsed(Constant(""), first, depth, as_atom, group=group)

    def window(self, children: list[Any]) -> Parsed:
        call, partition, order = children
        name, arguments = call.first.lower(), call.atom.terms if call.atom else call.term.operands
        if not (function := WINDOWS.get(name) or AGGREGATES.get(name)):
            hint = f"those that can are {', '.join([*WINDOWS, *AGGREGATES])}"
            raise RuleError(f"`{name}` cannot have a window", self.span(call.first), hint)
        check_arguments(name, function, arguments, self.span(call.first))
        keys, descending = [parsed for parsed, _ in order or ()], tuple(descends for _, descends in order or ())
        window = Window(tuple(map(self._value, partition or ())), tuple(map(self._value, keys)), descending)
        argument, *others = arguments or [Constant("1")]
        term = Aggregate(name, argument, None, tuple(others), distinct=not call.atom, window=window)
        return Parsed(term, call.first, self._depth([call, *(partition or ()), *keys], call.first))

    def infix(self, children: list[Any]) -> Parsed:
        left, operator, right = children
        return self._call(_SPELLINGS.get(operator, str(operator)), [left, right], left.first)

    comparison = infix

    def signed(self, children: list[Any]) -> Parsed:
        sign, operand = children
        if sign == "||":
            raise RuleError("`||` joins two texts", self.span(sign), "write `A || B`")
        if operand.first.type == "NUMBER" and isinstance(operand.term, Constant) and not operand.group:
            return Parsed(Constant.bare(sign.strip("+") + (operand.term.written or operand.term.text)), sign)
        return self._call(str(sign), [Parsed(Constant("0"), sign), operand], sign)

    def application(self, children: list[Any]) -> Parsed:
        name, distinct, choices = children
        arguments: list[Parsed] = [parsed for choice in choices or () for parsed in choice]
        form = _FORMS.get(name.lower())
        if form and any(parsed.is_literal for parsed in arguments):
            if choices[1:] or not all(map(_is_expression, arguments)):
                if name != name.lower():
                    raise RuleError(
                        f"syntax error at `{name}`", self.span(name), f"write it in small letters: {name.lower()} (...)"
                    )
                return self._group(form, choices, name)
            if name == name.lower() and all(parsed.is_literal for parsed in arguments):
                return self._group(form, choices, name, Atom(self._name(name), tuple(map(self._value, arguments))))
        if choices and choices[1:]:
            raise RuleError(
                "arguments are separated by `,`",
                self.span(choices[1][0].first),
                "put alternatives in brackets of their own",
            )
        terms = tuple([self._value(argument._replace(column=None)) for argument in arguments])
        names = tuple([argument.column for argument in arguments if argument.column is not None])
        if names and len(names) < len(terms):
            raise RuleError("an atom names all of its columns or none", self.span(name), "add the missing `name =>`")
        depth, atom, function = self._depth(arguments, name), Atom(self._name(name), terms, names), name.lower()
        if distinct and (function != "count" or len(terms) != 1):
            hint = "derive a predicate with just those values first: its rows are distinct"
            raise RuleError("only `count` takes `distinct`, and then one value", self.span(distinct), hint)
        row = AGGREGATES.get(function)  # as in SQL, a function's name has no case
        if row and len(row.takes) - len(row.defaults) <= len(terms) <= len(row.takes):
            return Parsed(
                Aggregate(function, terms[0], None, terms[1:], bool(distinct)), name, depth, None if distinct else atom
            )
        return Parsed(Call(function, terms), name, depth, atom)

    def named(self, children: list[Any]) -> Parsed:
        name, value = children
        return Parsed(self._value(value), name, value.depth, column=self._column_name(name))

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
        if parsed.atom and parsed.atom.names and is_call(parsed.term, "struct_pack"):  # each field follows its name
            pairs = zip((Constant(name, quoted=True) for name in parsed.atom.names), parsed.atom.terms)
            return Call("struct_pack", tuple(term for pair in pairs for term in pair))
        if parsed.column is not None or (parsed.atom and parsed.atom.names):
            raise RuleError("only an atom can name its columns", self.span(parsed.first))
        if parsed.group:
            if test := as_test(parsed.group, truths=True):
                return test
            raise RuleError("a group of atoms is no value", self.span(parsed.first), "only tests can stand here")
        return Call(Own.NOT, (parsed.term,)) if parsed.negated else parsed.term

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
            if literal.column is not None or not literal.is_literal:
                raise self._no_literal(literal)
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
        body = Body([], [], [], [])
        for literal in parsed or ():
            if literal.column is not None or not literal.is_literal:
                raise self._no_literal(literal)
            if literal.group:
                body.groups.append(literal.group)
            elif literal.atom:
                (body.negated if literal.negated else body.atoms).append(literal.atom)
            else:
                body.comparisons.append(literal.term)
        return body

    def _no_literal(self, parsed: Parsed) -> RuleError:
        message = f"syntax error at `{parsed.first[:30]}`"
        return RuleError(message, self.span(parsed.first), "expected an atom such as p(X), or a comparison")


def _is_expression(parsed: Parsed) -> bool:
    if parsed.group or parsed.negated or (parsed.is_literal and not parsed.atom):
        return False
    return not parsed.atom or (
        isinstance(parsed.term, Call) and parsed.term.function in FUNCTIONS and not parsed.atom.names
    )
