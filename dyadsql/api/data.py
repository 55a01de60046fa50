"""Manages the data of a connection: its sources, and the rows that were inserted and deleted since."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dyadsql.errors import InputError, did_you_mean
from dyadsql.rules import Binding, Program, local_name
from dyadsql.sources import ReadOptions, Source
from dyadsql.sources.discovery import Finder, Location, Skipped
from dyadsql.sources.edits.apply import load_edited
from dyadsql.sources.edits.log import Edits
from dyadsql.sources.edits.record import with_deleted, with_inserted
from dyadsql.sources.loader import Loader
from dyadsql.sources.options import loose
from dyadsql.sources.rdf.terms import Selection
from dyadsql.sources.registry import Registry
from dyadsql.sources.source import Request
from dyadsql.sources.tables.databases import own_tables
from dyadsql.sources.text.delimited import DelimitedFile
from dyadsql.sources.text.rows import Rows


class Data:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._registry = Registry()
        self._bound: dict[Binding, Source] = {}
        self._tables: dict[Hashable, Source] = {}  # of the user's own connection
        self._empty: dict[str, Source] = {}  # for the predicates that have nothing but inserted rows
        self.chosen: set[str] = set()  # the loose names that the user has given data, which no project replaces
        self._numbers = itertools.count(1)
        self.edits: Mapping[str, Edits] = {}  # by the names of their sources

    def add(self, sources: Sequence[Source], replacing: str | None = None) -> None:
        self._registry.add(sources, replacing)
        self.chosen |= {loose(replacing)} if replacing else set()

    def finder(self) -> Finder:
        return Finder(self._loader.engine)

    def register(self, name: str, given: Any, options: ReadOptions) -> None:
        self.registering(name, given, options)()
        self.chosen.add(loose(name))

    def registering(self, name: str, given: Any, options: ReadOptions) -> Callable[[], None]:
        """Finds some data, and returns a function that makes it a predicate's own and cannot fail."""
        find = partial((finder := self.finder()).given, name, given, options)
        sources, may_change = find(), finder.may_change(given)

        def register() -> None:
            self._registry.add(sources, name, find if may_change else None)
            self._set_edits({own: edits for own, edits in self.edits.items() if own != name})

        return register

    def add_path(self, path: Location, options: ReadOptions) -> None:
        finder = self.finder()

        def find() -> list[Source]:
            return [replace(source, options=options) for source in finder.at(path)]

        self._registry.add(find(), None, find if finder.may_change(path) else None)

    def inside(self, folder: Path) -> list[Source]:
        return [source for part in (folder, folder / "data") for source in self.finder().in_folder(part)]

    def given(self, program: Program) -> list[Source]:
        """Returns the added sources, and those that the program names unless a registered one replaces them."""
        self._bound = {binding: self._bound.get(binding) or _bound_source(binding) for binding in program.bindings}
        return self._registry.sources(self._bound.values())

    def listed(self) -> list[Source]:
        """Returns the sources that were added, after listing their globs and folders again."""
        self._registry.refresh()
        return self._registry.sources(())

    def current(self, program: Program) -> list[Source]:
        """Returns all current sources, including the user's own tables, and starts a new call of the loader."""
        sources = [source for source in self.given(program) if source.name]
        tables = own_tables(self._loader.engine.user_tables())
        self._tables = {key: self._tables.get(key, source) for key, source in tables.items()}
        for spare in (self._tables, self._empty):
            taken = {source.name for source in sources if not source.is_fallback}
            sources += [source for source in spare.values() if source.name not in taken]
        self._loader.start_call(sources)
        return sources

    def edit(self, name: str, given: Any, options: ReadOptions, program: Program, is_deletion: bool) -> None:
        sources = self.current(program)
        # A fallback that does not serve the predicate must not take its edits.
        is_defined = any(atom.predicate == name for rule in program.statements() for atom in rule.head)
        is_served = is_defined or any(loose(s.name) == loose(name) and not s.is_fallback for s in sources)
        sources = [
            source for source in sources if not isinstance(source, Skipped) and not (source.is_fallback and is_served)
        ]
        own = [s for s in sources if name == s.name or (isinstance(s, Selection) and name == local_name(s.name))]
        own = own or [s for s in sources if loose(s.name) == loose(local_name(name))]
        if len({s.name for s in own if isinstance(s, Selection)}) > 1:
            raise InputError(f"`{name}` is the local name of several predicates", hint="give the whole IRI")
        atoms = (atom for rule in program.statements() for atom in rule.atoms())
        arity = next((len(atom.terms) for atom in atoms if atom.predicate == name and not atom.names), None)
        if is_deletion and not own and arity is None:
            raise InputError(f"`{name}` has no data to delete from", hint=did_you_mean(name, (s.name for s in sources)))
        parts = [part for part in self.finder().given(name, given, options) if not isinstance(part, Skipped)]
        groups = [[source for source in own if source.name == each] for each in dict.fromkeys(s.name for s in own)]
        changed = dict(self.edits)
        for group in groups if is_deletion else groups[:1] or [[]]:
            target = group[0].name if group else name
            edits = changed.get(target) or self._no_edits((group or parts)[0], arity, bool(group))
            for part in parts:
                number = next(self._numbers)
                edits = (
                    with_deleted(edits, part, group, number, self._loader)
                    if is_deletion
                    else with_inserted(edits, part, number, self._loader)
                )
            empty = Rows(name, f"the rows of `{name}`", [], tuple(edits.names or ()), edits.width)
            self._check_edits(group[0] if group else empty, edits)
            self._empty |= {} if group else {name: empty}
            changed |= {target: edits} if edits.files else {}
        self._set_edits(changed)

    def _no_edits(self, source: Source, arity: int | None, is_own: bool) -> Edits:
        names, named = self._loader.header(source, arity)
        return Edits(len(names) if is_own or arity is None else arity, names if named else None)

    def _check_edits(self, source: Source, edits: Edits) -> None:
        """Raises now if edited rows do not fit the source's declared types, rather than in every later query."""
        if self._loader.options(source).types:
            columns = tuple(range(edits.width))
            load_edited(Request(source, edits.width, columns), edits, True, self._loader)

    def _set_edits(self, edits: Mapping[str, Edits]) -> None:
        before, self.edits = self.edits, edits
        self._empty = {name: source for name, source in self._empty.items() if name in edits}
        for path in {path for old in before.values() for path in old.files}.difference(
            *(e.files for e in edits.values())
        ):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _bound_source(binding: Binding) -> Source:
    if isinstance(binding.source, Source):
        return binding.source
    types = tuple((str(index + 1), "text") for index in sorted(binding.text_columns))
    options = ReadOptions(header=False, delimiter=",", types=types or None)
    return DelimitedFile(
        binding.predicate, str(binding.path), binding.path.absolute(), binding.columns, True, options=options
    )
