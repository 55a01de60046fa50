"""A workload as the program that each peer's own users would write."""

from __future__ import annotations

import csv
import gzip
import json
import re
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

from dyadsql.compiler.binding import label_queries
from dyadsql.kinds.flow import linked_positions
from dyadsql.rules import Atom, Program, Rule, Term, Variable
from dyadsql.syntax import read_program

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,8}")


def _load(folder: Path) -> tuple[Program, dict[str, Path]]:
    program = label_queries(read_program(folder))
    files = {binding.predicate: binding.path for binding in program.bindings}
    files = files or {path.name.split(".")[0]: path for path in folder.rglob("*.csv*")}
    read = {atom.predicate for rule in program.statements() for atom in rule.body}
    return program, {predicate: path for predicate, path in files.items() if predicate in read}


def _integer_columns(path: Path) -> list[bool]:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return [all(map(_INTEGER.fullmatch, column)) for column in zip(*islice(csv.reader(file), 10**6))]


def _statements(program: Program) -> Iterable[Rule]:
    yield from program.rules
    for query in program.queries:
        yield query.rule.with_head(query.rule.head[0].renamed(f"answer_{query.label}"))


def _atoms(atoms: Iterable[Atom], term: Callable[[Term], str]) -> str:
    return ", ".join(f"p_{atom.predicate}({', '.join(map(term, atom.terms))})" for atom in atoms)


def _constant(text: str) -> str:
    return text if _INTEGER.fullmatch(text) else json.dumps(text)


def for_nemo(folder: Path) -> str:
    """Typed imports, and Nemo's own existential variables. Rows with nulls are dropped later, outside the timing."""
    for written in folder.glob("nemo/*.rls"):
        return written.read_text()
    program, files = _load(folder)
    links = linked_positions(_statements(program))
    integers = {(name, i): whole for name, path in files.items() for i, whole in enumerate(_integer_columns(path))}
    texts = {links.find(position) for position, whole in integers.items() if not whole}
    lines = []
    for predicate, path in files.items():
        types = ", ".join("string" if links.find(p) in texts else "int" for p in integers if p[0] == predicate)
        lines.append(f"@import p_{predicate} :- csv{{resource={json.dumps(str(path))}, format=({types})}} .")
    for rule in _statements(program):

        def term(t: Term, rule: Rule = rule) -> str:
            return ("!" if t in rule.existentials else "?") + t if isinstance(t, Variable) else _constant(t.text)

        lines.append(f"{_atoms(rule.head, term)} :- {_atoms(rule.body, term)} .")
    for query in program.queries:
        lines += [f"@output p_answer_{query.label} .", f"@export p_answer_{query.label} :- csv{{}} ."]
    return "\n".join(lines)


def for_clingo(folder: Path) -> str:
    """Skolem terms for existential variables. The first line tells the runner what to read and to write."""
    program, files = _load(folder)
    labels = {query.label: len(query.columns) for query in program.queries}
    lines = ["% " + json.dumps({"files": {name: str(path) for name, path in files.items()}, "queries": labels})]
    for number, rule in enumerate(_statements(program)):

        def term(t: Term, rule: Rule = rule, number: int = number) -> str:
            if t in rule.existentials:
                return f"null({', '.join([str(number), json.dumps(t), *rule.frontier])})"
            return t if isinstance(t, Variable) else _constant(t.text)

        lines += [f"{_atoms([atom], term)} :- {_atoms(rule.body, term)}." for atom in rule.head]
    return "\n".join(lines)


TRANSLATIONS = {"nemo": for_nemo, "clingo": for_clingo}
