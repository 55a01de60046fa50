"""Translates a whole Nemo program: parameters, imports, outputs, and rules, whose types are inferred to a fixpoint."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Atom, Binding, Constant, Default, Helper, Program, Role, Variable
from dyadsql.syntax.nemo.functions import TESTS, NoMatch, Typed, refuse
from dyadsql.syntax.nemo.imports import Imported, Importer, formats_of, import_of
from dyadsql.syntax.nemo.origins import Differences, Origin, Origins, of_type, types_of
from dyadsql.syntax.nemo.parsing import (
    Application,
    Existential,
    Expression,
    Literal,
    Parameter,
    Statement,
    Transfer,
    read_statements,
)
from dyadsql.syntax.nemo.rules import Translation, variables_in
from dyadsql.syntax.rdf import TermType
from dyadsql.syntax.statements import Body, Statements

_DEEPEST_PARAMETER = 12  # of those that are defined by others


def parse_nemo(text: str, path: Path, importer: Importer, parameters: Mapping[str, Constant]) -> Program:
    """Parses and translates a Nemo program. `parameters` are the values that are known before any query is asked."""
    return _Reader(text, path, importer, parameters).program()


class _Reader:
    def __init__(self, text: str, path: Path, importer: Importer, given: Mapping[str, Constant]) -> None:
        self._written, self._folder, self._importer, self._given = (
            read_statements(text, str(path)),
            path.parent,
            importer,
            given,
        )
        self._statements, self._differences = Statements(), Differences()
        self._rows: dict[str, list[Origins]] = {}
        self._bindings: list[Binding] = []
        self._defaults: dict[str, Default] = {}
        self._arities: dict[str, int] = {}

    def program(self) -> Program:
        statements = [part for whole in self._written.statements for part in _by_head_atoms(_with_tests(whole))]
        for atom in (atom for s in statements for atom in (*s.head, *s.atoms, *s.negated)):
            self._set_arity(atom.predicate, len(atom.arguments), atom.span)
        rules = [statement for statement in statements if not _is_fact(statement)]
        self._add_facts([statement for statement in statements if _is_fact(statement)])
        derived = {atom.predicate for statement in statements for atom in statement.head}
        rules = self._add_imports(rules, derived)
        for name in self._arities.keys() - derived - {binding.predicate for binding in self._bindings}:
            self._rows[name] = [of_type(TermType.UNTYPED)] * self._arities[name]
        for statement, translation in zip(rules, self._translate(rules)):
            for head, body in translation.rules if translation else ():
                self._statements.add_rule(head, body, statement.span, None)
        for transfer in {transfer.predicate: transfer for transfer in self._written.exports}.values():
            self._add_output(transfer)
        prefixes, defaults = tuple(self._written.prefixes.items()), tuple(self._defaults.values())
        return self._statements.program() + Program(
            bindings=tuple(self._bindings), prefixes=prefixes, defaults=defaults
        )

    def _set_arity(self, predicate: str, arity: int, span: Span) -> None:
        if self._arities.setdefault(predicate, arity) != arity:
            raise RuleError(f"`{predicate}` has {arity} arguments here, but {self._arities[predicate]} elsewhere", span)

    def _widen(self, predicate: str, row: Sequence[Origins]) -> bool:
        before = self._rows.get(predicate)
        if all(row):
            self._rows[predicate] = [one | other for one, other in zip(before or row, row)]
        return self._rows.get(predicate) != before

    def _add_facts(self, facts: Sequence[Statement]) -> None:
        texts: dict[str, list[dict[TermType, set[str]]]] = {}
        for fact in facts:
            for atom in fact.head:
                row = [literal for literal in atom.arguments if isinstance(literal, Literal)]
                for column, literal in zip(texts.setdefault(atom.predicate, [{} for _ in row]), row):
                    column.setdefault(literal.type, set()).add(literal.text)
                self._statements.add_fact(
                    [Atom(atom.predicate, tuple(self._differences.constant(one, fact.span) for one in row))],
                    fact.span,
                    None,
                )
        for predicate, columns in texts.items():
            self._widen(
                predicate, [frozenset(Origin(t, frozenset(own)) for t, own in column.items()) for column in columns]
            )

    def _add_imports(self, rules: Sequence[Statement], derived: set[str]) -> list[Statement]:
        """Binds the imports. Returns rules that read each RDF property as a predicate with only its own types."""
        found: dict[str, list[tuple[Imported, Path]]] = {}
        for transfer in self._written.imports:
            text_of = partial(self._text_of, transfer=transfer)
            wanted = import_of(transfer, text_of, self._folder, self._arities.get(transfer.predicate))
            found.setdefault(transfer.predicate, []).append((imported := self._importer(wanted), wanted.path))
            self._set_arity(transfer.predicate, len(imported.columns), transfer.span)
            self._bind(transfer.predicate, imported, wanted.path)

        def narrowed(atom: Application) -> Application:
            property = atom.arguments[1] if len(atom.arguments) == 3 and atom.predicate not in derived else None
            if not (isinstance(property, Literal) and property.type == TermType.IRI and atom.predicate in found):
                return atom
            name = Helper(atom.predicate, Role.DATA, f"<{property.text}>")
            if all(binding.predicate != name for binding in self._bindings):
                parts = [
                    (part, path)
                    for whole, path in found[atom.predicate]
                    if (part := whole.with_property(property.text))
                ]
                if len(parts) < len(found[atom.predicate]):
                    return atom
                for part, path in parts:
                    self._bind(name, part, path)
            return atom._replace(predicate=name)

        return [
            rule._replace(atoms=list(map(narrowed, rule.atoms)), negated=list(map(narrowed, rule.negated)))
            for rule in rules
        ]

    def _bind(self, predicate: str, imported: Imported, path: Path) -> None:
        self._bindings.append(Binding(predicate, path, source=imported.source(predicate)))
        self._widen(predicate, [frozenset(Origin(*item) for item in column.items()) for column in imported.columns])

    def _text_of(self, value: Expression, transfer: Transfer, depth: int = 0) -> str:
        """Evaluates an option of an import to text."""
        if isinstance(value, Literal):
            return value.text
        if isinstance(value, Application) and value.name.upper() in ("CONCAT", "STR"):
            return "".join(self._text_of(argument, transfer, depth) for argument in value.arguments)
        known = {test.arguments[0]: test.arguments[1] for test in transfer.bindings}
        known |= {Parameter(f"${name}"): default for name, default in self._written.parameters.items()}
        known |= {
            Parameter(f"${name}"): Literal(TermType.STRING, c.written or c.text) for name, c in self._given.items()
        }
        if value not in known or depth > _DEEPEST_PARAMETER:
            raise RuleError("an option takes a constant, a format string, or a parameter with a value", transfer.span)
        text = self._text_of(known[value], transfer, depth + 1)
        if isinstance(value, Parameter):
            self._defaults[value[1:]] = Default(value[1:], Constant.bare(text), is_fixed=True)
        return text

    def _parameter(self, name: str) -> Expression | Typed:
        default, open_value = self._written.parameters.get(name), Constant(name, is_parameter=True)
        if name in self._given or default is None:
            return Typed(open_value, of_type(TermType.UNTYPED))
        if not isinstance(default, Literal):
            if self._mentions(default, name, 0):
                raise RuleError(f"the parameter ${name} is defined by itself")
            self._defaults.setdefault(name, Default(name, None, is_fixed=True))
            return default
        self._defaults.setdefault(name, Default(name, Constant(default.text, quoted=default.type == TermType.STRING)))
        return Typed(open_value, frozenset([Origin(default.type, frozenset([default.text]))]))

    def _mentions(self, expression: Expression | None, name: str, depth: int) -> bool:
        if isinstance(expression, Parameter):
            return (
                expression[1:] == name
                or depth > _DEEPEST_PARAMETER
                or self._mentions(self._written.parameters.get(expression[1:]), name, depth + 1)
            )
        return isinstance(expression, Application) and any(self._mentions(a, name, depth) for a in expression.arguments)

    def _translate(self, rules: Sequence[Statement]) -> list[Translation | None]:
        readers: dict[str, list[int]] = {}
        for number, rule in enumerate(rules):
            for atom in (*rule.atoms, *rule.negated):
                readers.setdefault(atom.predicate, []).append(number)
        translations: list[Translation | None] = [None] * len(rules)
        queue, waiting = deque(range(len(rules))), set(range(len(rules)))
        while queue:
            waiting.remove(number := queue.popleft())
            with suppress(NoMatch):
                found = translations[number] = Translation(
                    rules[number], self._rows, self._differences, self._parameter
                )
                for atom, row in zip(rules[number].head, found.heads):
                    for reader in readers.get(atom.predicate, ()) if self._widen(atom.predicate, row) else ():
                        queue += [] if reader in waiting else [reader]
                        waiting.add(reader)
        return translations

    def _add_output(self, transfer: Transfer) -> None:
        predicate, span = transfer.predicate, transfer.span
        if predicate not in self._arities:
            raise RuleError(f"there is no predicate `{predicate}`", span)
        for name in transfer.options.keys() - {"resource", "compression", "delimiter", "format", "quoting", "base"}:
            raise refuse(f"the option `{name}` of an export", span.narrow(name))
        row = [Variable(f"X{index + 1}") for index in range(self._arities[predicate])]
        formats = (
            formats_of(transfer, transfer.options["format"]) if "format" in transfer.options else ["any"] * len(row)
        )
        self._set_arity(predicate, len(formats), span)
        for origins in self._rows.get(predicate, ()):
            self._differences.require(origins, span)
            if TermType.TAGGED in types_of(origins):
                raise refuse("an output with a language tag, or with a datatype outside XML Schema,", span)
        shown = [variable for variable, format in zip(row, formats) if format != "skip"]
        self._statements.add_query([*shown], Body([Atom(predicate, tuple(row))], [], [], []), span, predicate)


def _is_fact(statement: Statement) -> bool:
    is_ground = all(isinstance(argument, Literal) for atom in statement.head for argument in atom.arguments)
    return is_ground and not (statement.atoms or statement.negated or statement.comparisons)


def _by_head_atoms(statement: Statement) -> list[Statement]:
    """Splits a rule that aggregates into one for each head atom, since an aggregate is grouped by its own
    atom alone."""

    def aggregates(part: Expression) -> bool:
        return isinstance(part, Application) and (part.name.startswith("#") or any(map(aggregates, part.arguments)))

    if len(statement.head) == 1 or not any(map(aggregates, statement.head)):
        return [statement]
    invented = [v for atom in statement.head for v in set(variables_in(atom)) if isinstance(v, Existential)]
    return [statement] if len(set(invented)) < len(invented) else [statement._replace(head=[a]) for a in statement.head]


def _with_tests(statement: Statement) -> Statement:
    """Returns the statement with the Boolean functions that stand in place of atoms turned into comparisons."""
    if not any(atom.name.upper() in TESTS for atom in (*statement.atoms, *statement.negated)):
        return statement
    parts = (("true", statement.atoms), ("false", statement.negated))
    tests = (
        Application("=", (atom, Literal(TermType.BOOLEAN, holds)), atom.span)
        for holds, atoms in parts
        for atom in atoms
        if atom.name.upper() in TESTS
    )
    atoms, negated = ([atom for atom in own if atom.name.upper() not in TESTS] for _, own in parts)
    return statement._replace(atoms=atoms, negated=negated, comparisons=[*statement.comparisons, *tests])
