"""Reads what a PATH holds: a rule file, a data file, a folder of both, or a project."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dyadsql.api.data import Data
from dyadsql.api.documents import Documents
from dyadsql.api.project import Project
from dyadsql.encodings import plain_name
from dyadsql.errors import DataError, InputError
from dyadsql.rules import Program
from dyadsql.sources import ReadOptions, Source
from dyadsql.sources.discovery import Skipped
from dyadsql.sources.formats import is_binary, is_data_file, is_primary, unread_format
from dyadsql.sources.options import loose
from dyadsql.syntax import RULE_SUFFIXES, Surroundings, holds_rules, is_scenario, read_program


class Contents(NamedTuple):
    program: Program
    sources: list[Source]
    registrations: Sequence[Callable[[], None]] = ()  # each makes one of a project's sources its predicate's data


class PathReader:
    """Reads paths, and adds nothing to the connection's rules or data."""

    def __init__(self, data: Data, documents: Documents, around: Surroundings) -> None:
        self._data, self._documents, self._around = data, documents, around

    def path(self, path: Path) -> Contents:
        finder = self._data.finder()
        if is_primary(path) or finder.is_table(path) if path.is_dir() else _is_data(path):
            self._documents.update([*self._data.listed(), *(found := finder.at(path))])
            return Contents(Program(), found)
        found = self._data.inside(path) if path.is_dir() and not is_scenario(path) else []
        is_empty = path.is_dir() and not (is_scenario(path) or any(map(holds_rules, path.iterdir())))
        if is_empty and all(isinstance(source, Skipped) for source in found):
            hint = f"a rule file's name ends in {', '.join(RULE_SUFFIXES)}"
            raise InputError(f"the folder {path} holds no rules and no data", hint=hint)
        return self._rules([path], found)

    def project(self, project: Project) -> Contents:
        """Returns a project's contents. Data that the user has chosen for a predicate stays in place of its own."""
        paths = {name: own.path for name, own in project.sources.items() if own.path is not None}
        registrations = []
        for name in (name for name in paths if loose(name) not in self._data.chosen):
            try:
                registrations.append(self._data.registering(name, project.location(paths[name]), ReadOptions()))
            except DataError as error:
                raise DataError(f"{project.file}, [sources.{name}]: {error.message}", hint=error.hint) from None
        taken = {*map(loose, paths), *self._data.chosen}
        found = [source for source in self._data.inside(project.folder) if loose(source.name) not in taken]
        files = project.rule_files()
        found += [source for file in files or () if _is_data(file) for source in self._data.finder().at(file)]
        program, found, _ = self._rules(
            [project.folder] if files is None else [f for f in files if not _is_data(f)], found
        )
        return Contents(program + Program(defaults=project.params), found, registrations)

    def _rules(self, paths: Sequence[Path], found: list[Source]) -> Contents:
        # In a folder, an RDF file may be a Nemo program's own import.
        is_nemo = any(path.is_dir() and any(path.glob("*.rls")) for path in paths)
        self._documents.update([*self._data.listed(), *([] if is_nemo else found)])
        around = self._around._replace(prefixes=dict(self._documents.program.shared_prefixes))
        program = sum((read_program(path, around) for path in paths), Program())
        bound = {binding.path.resolve() for binding in program.bindings} if found else set()
        return Contents(program, [own for own in found if not bound or Path(own.place).resolve() not in bound])


def _is_data(path: Path) -> bool:
    """Returns whether a file that was given as a PATH is data, readable or not, rather than rules."""
    return not holds_rules(plain_name(path)) and (is_data_file(path) or bool(unread_format(path)) or is_binary(path))
