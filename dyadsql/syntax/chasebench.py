"""Parses ChaseBench's dependencies, queries and schemas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from lark import Token

from dyadsql.errors import RuleError
from dyadsql.rules import EQUALS, Atom, Call, Constant, Program, Term, Variable
from dyadsql.syntax.parsing import Builder, parse
from dyadsql.syntax.statements import Body, Statements

Schema = dict[str, dict[str, str]]  # the declared type of each column of each relation
_Atoms = tuple[list[Atom], Token]  # with the token that they start at
_ATOM = re.compile(r'([^\s(,]+)\s*\(((?:[^")]+|"[^"]*")*)\)')
_TERM = re.compile(r'"[^"\n]*"|[^\s,"]+')
_COLUMN = re.compile(r"([^\s:,]+)\s*:\s*(\w+)")


def parse_chasebench(text: str, file: str) -> tuple[Program, Schema]:
    parsed: tuple[Program, Schema] = parse(_ChaseBenchBuilder, text, file)
    return parsed


class _ChaseBenchBuilder(Builder):
    grammar = "chasebench.lark"

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._statements = Statements()
        self._schema: Schema = {}
        self._variables: dict[str, Variable] = {}

    def start(self, _: list[Any]) -> tuple[Program, Schema]:
        return self._statements.program(), self._schema

    def dependency(self, children: list[Any]) -> None:
        (body, first), (head, _), dot = children
        self._statements.add_rule(head, _body(body), self.span(first, dot), None)
        self._variables = {}

    def query(self, children: list[Any]) -> None:
        ((head, *others), first), (body, _), dot = children
        if others:
            raise RuleError("a query has one atom before `<-`", self.span(first))
        self._statements.add_query(list(head.terms), _body(body), self.span(first, dot), head.predicate)
        self._variables = {}

    def literals(self, children: list[_Atoms]) -> _Atoms:
        return [atom for atoms, _ in children for atom in atoms], children[0][1]

    def atoms(self, children: list[Token]) -> _Atoms:
        found = _ATOM.findall(children[0])
        return [Atom(name, tuple(map(self._term, _TERM.findall(terms)))) for name, terms in found], children[0]

    def equality(self, children: list[Token]) -> _Atoms:
        return [Atom(EQUALS, tuple(map(self._term, children)))], children[0]

    def relation(self, children: list[Any]) -> None:
        name, _, columns = children[0].partition("{")
        self._schema[name.rstrip()] = dict(_COLUMN.findall(columns))

    def _term(self, written: str) -> Term:
        if written not in self._variables:
            if written[0] != "?":
                return Constant.bare(written.strip('"'))
            variable = _variable_name(written)
            while variable in self._variables.values():
                variable = Variable(f"{variable}_")
            self._variables[written] = variable
        return self._variables[written]


@lru_cache(maxsize=4096)
def _variable_name(written: str) -> Variable:
    """Returns a variable whose name is valid in DLGP too, so that `decompose` prints a program that runs."""
    name = re.sub(r"\W", "_", written[1:2].upper() + written[2:])
    return Variable(name if name[:1].isupper() else f"V{name}")


def _body(literals: list[Atom]) -> Body:
    atoms = [atom for atom in literals if atom.predicate != EQUALS]
    return Body(atoms, [], [Call("=", atom.terms) for atom in literals if atom.predicate == EQUALS], [])
