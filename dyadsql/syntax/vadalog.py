"""Parses Vadalog, which is DLGP's rules with annotations that name the inputs and outputs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Atom, Binding, Constant, Program, Query, Rule, Variable
from dyadsql.rules.names import UNLABELLED
from dyadsql.syntax.dlgp import DlgpBuilder
from dyadsql.syntax.parsing import parse

_USAGE = {
    "@input": ("predicate",),
    "@output": ("predicate",),
    "@bind": ("predicate", "csv", "folder", "file"),
    "@mapping": ("predicate", "position", "column", "type"),
}


class _Annotation(NamedTuple):
    name: str
    values: list[str]
    span: Span


class _VadalogBuilder(DlgpBuilder):
    def begin(self, text: str, file: str, prefixes: Mapping[str, str]) -> None:
        super().begin(text, file, prefixes)
        self._annotations: list[_Annotation] = []

    def start(self, children: list[Any]) -> Any:
        return super().start(children), self._annotations

    def annotation(self, children: list[Any]) -> None:
        name, arguments, dot = children[0], children[1] or [], children[2]
        span = self.span(name, dot)
        if name not in _USAGE:
            raise RuleError(f"`{name}` is not supported", span, f"the annotations are {', '.join(_USAGE)}")
        values = [argument.term.text for argument in arguments if isinstance(argument.term, Constant)]
        if not len(values) == len(arguments) == len(_USAGE[name]) or (name == "@mapping" and not values[1].isdecimal()):
            raise RuleError(f"`{name}` has the wrong arguments", span, f"write {name}({', '.join(_USAGE[name])}).")
        self._annotations.append(_Annotation(str(name), values, span))


def parse_vadalog(text: str, path: Path) -> Program:
    parsed: tuple[Program, list[_Annotation]] = parse(_VadalogBuilder, text, str(path))
    program, annotations = parsed
    arities = {atom.predicate: len(atom.terms) for rule in program.statements() for atom in rule.atoms()}
    inputs = {note.values[0] for note in annotations if note.name == "@input"}
    outputs = {note.values[0]: note.span for note in annotations if note.name == "@output"}
    mappings: dict[str, dict[int, list[str]]] = {}
    for note in annotations:
        if note.name == "@mapping":
            mappings.setdefault(note.values[0], {})[int(note.values[1])] = note.values[2:]

    def columns(predicate: str) -> tuple[str, ...]:
        mapped = mappings.get(predicate, {})
        width = arities.get(predicate, len(mapped))
        return tuple(mapped[index][0] if index in mapped else f"X{index + 1}" for index in range(width))

    bindings = []
    for note in annotations:
        predicate = note.values[0]
        if note.name == "@bind" and (predicate in inputs or predicate not in outputs):
            texts = frozenset(index for index, (_, kind) in mappings.get(predicate, {}).items() if kind == "string")
            bindings.append(Binding(predicate, _bound_file(note, path.parent), columns(predicate), texts))
    queries = []
    for predicate, span in outputs.items():
        terms = tuple(Variable(f"X{index + 1}") for index in range(len(columns(predicate))))
        rule = Rule((Atom(UNLABELLED, terms),), (Atom(predicate, terms),), origin=span)
        queries.append(Query(rule, columns(predicate), predicate))
    return program + Program(queries=tuple(queries), bindings=tuple(bindings))


def _bound_file(note: _Annotation, folder: Path) -> Path:
    _, kind, directory, name = note.values
    if kind != "csv":
        raise RuleError(
            f"`@bind` to `{kind}` is not supported", note.span, 'bind to "csv", or pass the data with --data'
        )
    stated = folder / directory / name
    try:
        found = [stated] if stated.is_file() else [path for path in folder.rglob("*") if path.name == stated.name]
    except OSError as error:
        raise RuleError(f"cannot look for {name}: {error.strerror}", note.span) from None
    if len(found) != 1:
        problem = f"{len(found)} files under {folder} have its name" if found else f"nor anywhere under {folder}"
        raise RuleError(f"{name} is not at {stated}, {problem}", note.span, "correct the path")
    return found[0]
