"""Reads an RDF file as sources: one for each class and property, or one for all its triples."""

from __future__ import annotations

import hashlib
import io
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from sqlglot import exp

from dyadsql.encodings import opened
from dyadsql.engines.base import Engine, StatementError
from dyadsql.engines.turns import removed_with
from dyadsql.errors import DataError
from dyadsql.rules import Constant, Entity, Program, Variable
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.rdf.terms import Selection, Terms, parser_for
from dyadsql.sql import build, duckdb, terms
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill
from dyadsql.syntax import owl
from dyadsql.syntax.rdf import (
    OWL,
    RDF,
    RDFS,
    SWRL,
    XSD,
    Syntax,
    TermType,
    number_blank_nodes,
    plain_suffix,
    write_lines,
)

_TYPE = f"{RDF}type"
_NODES = (TermType.IRI, TermType.NULL)
_BUCKETS, _BUCKETS_FROM_BYTES = 32, 2**24  # so that a predicate is read from a small part of a large copy
_AXIOM_PROPERTIES = rf"{re.escape(OWL)}.*|{re.escape(RDFS)}(subClassOf|subPropertyOf|domain|range)"
_AXIOM_CLASSES = rf"{re.escape(OWL)}.*|{re.escape(RDFS)}(Class|Datatype)|{re.escape(SWRL)}(Imp|SameIndividualAtom)"
_IN_RULES = tuple(SWRL + name for name in ("head", "body", "classPredicate", "propertyPredicate"))
_INDIVIDUALS = (f"{OWL}NamedIndividual", f"{OWL}Thing")


class _Group(NamedTuple):
    """The triples with one property, or with one class, and with terms of the same types."""

    property: str
    class_: str | None
    bucket: int
    types: dict[str, TermType]


def scope_of(path: Path) -> str:
    """Returns the prefix that keeps the labels of a file's blank nodes apart from those of other files."""
    return f"_:{hashlib.sha256(bytes(path.resolve())).hexdigest()[:24]}"


class Graph:
    def __init__(self, path: Path, syntax: Syntax, engine: Engine, names_blank_nodes: bool = False) -> None:
        self._path, self._engine, self._names_blank_nodes = path, engine, names_blank_nodes
        self._folder = engine.folder / engine.names.fresh("graph")
        self._folder.mkdir()
        removed_with(self, self._folder)
        self.columns = "gspo" if syntax.has_graphs else "spo"
        self.prefixes: dict[str, str] = {}
        lines = path
        if syntax not in (Syntax.N_TRIPLES, Syntax.N_QUADS):
            self.prefixes = write_lines(path, syntax, lines := self._folder / "lines")
            number_blank_nodes(lines)
        elif plain_suffix(path) != path.suffix.lower() and path.suffix.lower() != ".gz":  # the engine unpacks only gzip
            with opened(path) as packed, (lines := self._folder / "lines").open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        with parser_for(engine) as parser:
            self._groups = self._parse(lines, parser)
        (self._folder / "lines").unlink(missing_ok=True)

    def _parse(self, lines: Path, parser: Engine) -> list[_Group]:
        with opened(lines) as file:
            is_zipped = not isinstance(file, io.BufferedReader)
            size = sum(map(len, iter(lambda: file.read(2**22), b""))) if is_zipped else lines.stat().st_size
        rows = terms.statements(duckdb.read_lines(lines, is_zipped), scope_of(self._path), "g" in self.columns)
        class_ = fill(f"CASE WHEN p = :a AND o_type <= {int(TermType.NULL)} THEN o END", build.string(_TYPE))
        bucket = fill(f"hash(coalesce(:a, p)) % {_BUCKETS if size >= _BUCKETS_FROM_BYTES else 1}", class_)
        bucketed = build.select([exp.Star(), build.aliased(bucket, "bucket")], build.subquery(rows, "rows"))
        try:
            parser.fetch(duckdb.copy_in_parts(bucketed, self._folder / "parts", "bucket"))
        except StatementError as error:
            raise self._broken(lines, str(error)) from None
        self._copy = tuple(sorted(self._folder.rglob("*.parquet")))
        if not self._copy:
            self._copy = (self._folder / "empty.parquet",)
            parser.write(build.everything(build.subquery(rows, "rows")), self._copy[0], "parquet")
        kinds = [build.column(terms.type_column(name)) for name in self.columns]
        found = build.select(
            [build.column("p"), class_, bucket, *kinds], duckdb.read_parquet(self._files(), False), distinct=True
        )
        return [_Group(*row[:3], dict(zip(self.columns, map(TermType, row[3:])))) for row in parser.fetch(found)]  # type: ignore[call-arg]

    def _broken(self, lines: Path, cause: str) -> DataError:
        pattern = re.compile(f"\ufeff?{terms.statement('g' in self.columns)}|{terms.NO_STATEMENT}")
        with opened(lines) as file:
            for number, line in enumerate(file, 1):
                text = line.decode(errors="replace").rstrip("\r\n")
                if not pattern.fullmatch(text) or text.encode() != line.rstrip(b"\r\n"):
                    place = f"line {number}" if lines == self._path else "a statement"
                    return DataError(f"{self._path}: {place} is not N-Triples in UTF-8, or is cut off: {text[:120]}")
        return DataError(f"cannot read {self._path}: {cause}")

    def _files(self, groups: Sequence[_Group] = ()) -> tuple[Path, ...]:
        """Returns the parts of the working copy that have some groups, or else all of it."""
        if not (buckets := {f"bucket={group.bucket}" for group in groups}):
            return self._copy
        return tuple(path for path in self._copy if path.parent.name in buckets)

    def _part(self, groups: Sequence[_Group], columns: str, **where: str) -> _Triples:
        as_read = {TermType.NULL: TermType.IRI} if self._names_blank_nodes else {}
        types = {name: sorted({as_read.get(own.types[name], own.types[name]) for own in groups}) for name in columns}
        return _Triples(self._engine, self._path, self._files(groups), types, tuple(where.items()), self)

    def whole(self) -> Terms:
        return self._part(self._groups, self.columns)

    def triples(self) -> Terms:
        """Returns the statements of all graphs, as one."""
        return self._part(self._groups, "spo")

    def with_property(self, iri: str) -> Terms:
        return self._part([group for group in self._groups if group.property == iri], self.columns, p=iri)

    def _predicates(self) -> dict[tuple[str, bool], list[_Group]]:
        """Returns the groups of triples by predicate name and by whether that predicate is a class."""
        found: dict[tuple[str, bool], list[_Group]] = {}
        for group in self._groups:
            found.setdefault((group.class_ or group.property, group.class_ is not None), []).append(group)
        return dict(sorted(found.items()))

    def sources(self) -> Iterator[Selection]:
        for (name, is_class), groups in self._predicates().items():
            part = self._part(groups, "s", p=_TYPE, o=name) if is_class else self._part(groups, "so", p=name)
            source = part.selection(name, ("subject", "object"), reads_times=True)
            yield replace(source, options=ReadOptions(keep_repeats=False))  # a graph is a set

    def program(self) -> Program:
        """Returns a program with the graph's axioms as rules, and the names of its classes and properties."""
        entities, with_literals = [], {group.property for group in self._groups if group.types["o"] not in _NODES}
        for name, is_class in self._predicates():
            is_own = name == _INDIVIDUALS[0] or not name.startswith((RDF, RDFS, OWL, XSD))
            places = () if not is_own else (0,) if is_class or name in with_literals else (0, 1)
            entities.append(Entity(name, 1 if is_class else 2, places))
        ontology = owl.read_triples(self._axiom_triples(), str(self._path), self.prefixes, with_literals)
        return owl.translate(ontology) + Program(entities=tuple(entities))

    def _axiom_triples(self) -> Iterator[owl.Triple]:
        def is_axiom(group: _Group) -> bool:
            if group.class_ is None:
                return bool(re.fullmatch(_AXIOM_PROPERTIES, group.property))
            is_logical = re.fullmatch(_AXIOM_CLASSES, group.class_) and group.class_ not in _INDIVIDUALS
            return bool(is_logical) or group.types["o"] == TermType.NULL

        if not (groups := list(filter(is_axiom, self._groups))):
            return
        groups += [
            g
            for g in self._groups
            if g.property in (f"{RDF}first", f"{RDF}rest", *_IN_RULES) or g.property.startswith(XSD)
        ]
        name: Node = fill("CASE WHEN p = :a THEN o ELSE p END", build.string(_TYPE))
        wanted = build.is_in(name, map(build.string, {group.class_ or group.property for group in groups}))
        columns = map(build.column, ("s", "s_type", "p", "o", "o_type"))
        where = [wanted, build.is_filled(build.column("o"))]
        for row in sorted(self._engine.fetch(build.select(columns, self._part(groups, "").table(), where=where))):
            yield owl.Triple(_node(*row[:2]), row[2], _node(*row[3:]))


def _node(text: str, kind: int) -> str | Constant:
    return (
        text
        if kind == TermType.IRI
        else Variable(text)
        if kind == TermType.NULL
        else Constant(text, quoted=kind == TermType.STRING)
    )


@dataclass(frozen=True, eq=False)
class _Triples(Terms):
    graph: Graph | None = None  # whose working copy lasts as long as it does

    def with_property(self, iri: str) -> Terms | None:
        return self.graph.with_property(iri) if self.graph and "".join(self.types) == "spo" else None
