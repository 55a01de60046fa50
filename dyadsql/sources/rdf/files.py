"""Defines the source for an RDF or ontology file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from dyadsql.errors import DataError
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Request, Scan, TypedSource
from dyadsql.syntax.rdf import Syntax, syntax_of

_COLUMNS = ("subject", "predicate", "object")


@dataclass(frozen=True, eq=False)
class GraphFile(TypedSource):
    """With a name, the file is one table of triples. Without one, it gives all its facts and axioms to the program."""

    path: Path

    has_blank_nodes = True

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(_COLUMNS)

    def scan(self, reading: Reading, request: Request) -> Scan:
        from dyadsql.sources.rdf.graphs import Graph  # most runs have no use for it

        if (syntax := syntax_of(self.path)) in (Syntax.OWL_XML, Syntax.FUNCTIONAL):
            raise DataError(f"{self.place} has no triples to be the rows of a predicate", hint="give it without a name")
        graph = reading.once(
            Graph, lambda: Graph(self.path, syntax, reading.engine, bool(reading.options.name_blank_nodes))
        )
        return graph.triples().selection(self.name, _COLUMNS, reads_times=True).scan(reading, request)
