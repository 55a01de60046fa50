"""Parses OWL's functional syntax into axioms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lark import Token

from dyadsql.errors import RuleError
from dyadsql.rules import Constant, Variable
from dyadsql.syntax import literals
from dyadsql.syntax.owl.axioms import DEEPEST, Construct, Ontology, Part
from dyadsql.syntax.parsing import Builder, parse
from dyadsql.syntax.rdf import PREFIXES, XSD


def read_functional(text: str, file: str) -> Ontology:
    ontology: Ontology = parse(_Builder, text, file)
    return ontology


class _Builder(Builder):
    grammar = "functional.lark"
    hint = "this is not OWL's functional syntax, or the file is cut off"

    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._ontology = Ontology(file, dict(PREFIXES))
        self._depths: dict[int, int] = {}

    def start(self, _: list[Any]) -> Ontology:
        return self._ontology

    def prefix(self, children: list[Token]) -> None:
        self._ontology.prefixes[children[0].removesuffix(":")] = children[1][1:-1]

    def ontology(self, parts: list[Part]) -> None:
        self._ontology.iris += [part for part in parts if isinstance(part, str)]
        self._ontology.axioms += [part for part in parts if isinstance(part, Construct)]

    def construct(self, children: list[Any]) -> Construct:
        keyword, *parts = children
        depth = 1 + max((self._depths[id(part)] for part in parts if isinstance(part, Construct)), default=0)
        if depth > DEEPEST:
            raise RuleError(f"this expression is more than {DEEPEST} levels deep", self.span(keyword))
        logical = (part for part in parts if not (isinstance(part, Construct) and part.name == "Annotation"))
        construct = Construct(keyword[:-1].rstrip(), tuple(logical))
        self._depths[id(construct)] = depth
        return construct

    def name(self, children: list[Token]) -> Part:
        (token,) = children
        if token.type == "IRI":
            return token[1:-1]
        prefix, _, local = token.partition(":")
        if prefix == "_":
            return Variable(token)
        if prefix not in self._ontology.prefixes:
            raise RuleError(f"the prefix `{prefix}:` is not declared", self.span(token))
        return self._ontology.prefixes[prefix] + local

    def literal(self, children: list[Any]) -> Constant:
        quoted, suffix = children
        try:
            text = literals.unescape(quoted[1:-1])
        except ValueError as error:
            raise RuleError(str(error), self.span(quoted)) from None
        if isinstance(suffix, Token):
            return Constant(text + suffix.lower(), quoted=True)
        return literals.of_rdf(text, suffix or f"{XSD}string")

    def number(self, children: list[Token]) -> int:
        return int(children[0])
