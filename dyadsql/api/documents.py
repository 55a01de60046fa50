"""Reads the files that are rules and data at once, RDF and ontologies, and reads them again if they change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dyadsql.rules import Binding, Constant, Program
from dyadsql.sources import Source
from dyadsql.sources.loader import Loader
from dyadsql.sources.rdf.files import GraphFile
from dyadsql.sources.versions import file_stamp
from dyadsql.syntax.files import read_text
from dyadsql.syntax.rdf import Syntax, syntax_of


class Documents:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._read: dict[Path, tuple[tuple[object, bool | None], Program]] = {}  # by their real paths
        self._paths: dict[GraphFile, Path] = {}
        self.program = Program()

    def update(self, sources: Sequence[Source]) -> None:
        """Sets `program` to the combined content of the unnamed graph files among the sources."""
        files = [source for source in sources if isinstance(source, GraphFile) and not source.name]
        self._paths = {file: self._paths.get(file) or file.path.resolve() for file in files}
        read = {}
        for key, file in {self._paths[file]: file for file in files}.items():
            known, names_blank_nodes = self._read.get(key), self._loader.options(file).name_blank_nodes
            is_settled = known and not self._loader.tracks_changes  # a one-question session reads each file once
            stamp = known[0][0] if known and is_settled else stamp_of(file.path), names_blank_nodes
            read[key] = known if known and known[0] == stamp else (stamp, self._program(file))
        if list(map(id, read.values())) != list(map(id, self._read.values())):
            self._read, self.program = read, sum((program for _, program in read.values()), Program())

    def _program(self, file: GraphFile) -> Program:
        from dyadsql.sources.rdf.graphs import Graph, scope_of  # most runs have no use for these
        from dyadsql.syntax import owl

        path = Path(file.place) if Path(file.place).absolute() == file.path else file.path  # for messages
        syntax = syntax_of(path)
        names_blank_nodes = bool(self._loader.options(file).name_blank_nodes)
        if syntax in (Syntax.FUNCTIONAL, Syntax.OWL_XML):
            is_xml = syntax == Syntax.OWL_XML
            program = owl.translate(owl.read_xml(path) if is_xml else owl.read_functional(read_text(path), str(path)))
            return _with_named_individuals(program, scope_of(path)) if names_blank_nodes else program
        graph = Graph(path, syntax, self._loader.engine, names_blank_nodes)
        sources = (replace(source, is_fallback=file.is_fallback) for source in graph.sources())
        return graph.program() + Program(bindings=tuple(Binding(own.name, path, source=own) for own in sources))


def _with_named_individuals(program: Program, scope: str) -> Program:
    """Returns an ontology in which each anonymous individual is a constant."""
    facts = (fact.substitute({own: Constant(scope + own) for own in fact.existentials}) for fact in program.facts)
    return replace(program, facts=tuple(facts))


def stamp_of(path: Path) -> object:
    try:
        return file_stamp(path)
    except OSError:
        return object()  # reading it will say why
