"""Reads the files that are rules and data at once, RDF and ontologies, and reads them again if they change."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from dyadsql.rules import Binding, Program
from dyadsql.sources import GraphFile, Source
from dyadsql.sources.loader import Loader
from dyadsql.sources.stamps import file_stamp
from dyadsql.syntax.files import read_text
from dyadsql.syntax.rdf import Syntax, syntax_of


class Documents:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._read: dict[Path, tuple[object, Program]] = {}
        self.program = Program()

    def update(self, sources: Sequence[Source]) -> None:
        """Sets `program` to the combined content of the unnamed graph files among the sources."""
        paths = {
            source.path.resolve(): source.path
            for source in sources
            if isinstance(source, GraphFile) and not source.name
        }
        read = {}
        for key, path in paths.items():
            known, stamp = self._read.get(key), stamp_of(path)
            read[key] = known if known and known[0] == stamp else (stamp, self._program(path))
        if list(map(id, read.values())) != list(map(id, self._read.values())):
            self._read, self.program = read, sum((program for _, program in read.values()), Program())

    def _program(self, path: Path) -> Program:
        from dyadsql.syntax import owl  # most runs have no use for it

        syntax = syntax_of(path)
        if syntax == Syntax.FUNCTIONAL:
            return owl.translate(owl.read_functional(read_text(path), str(path)))
        if syntax == Syntax.OWL_XML:
            return owl.translate(owl.read_xml(path))
        graph = self._loader.graph(path)
        bindings = (Binding(source.name, path, source=source) for source in graph.sources())
        return graph.program() + Program(bindings=tuple(bindings))


def stamp_of(path: Path) -> object:
    try:
        return file_stamp(path)
    except OSError:
        return object()  # reading it will say why
