"""Reads `dyadsql.toml`, which says where a project's rules and data are, and how to read them."""

from __future__ import annotations

import glob
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dyadsql.compiler.decision import constant_of
from dyadsql.errors import InputError, did_you_mean, no_such_file
from dyadsql.places.urls import scheme_of
from dyadsql.rules import Constant
from dyadsql.rules.program import Default
from dyadsql.sources import ReadOptions
from dyadsql.sources.formats import is_private
from dyadsql.sources.options import loose
from dyadsql.syntax import holds_rules
from dyadsql.syntax.files import read_text
from dyadsql.syntax.rdf import is_graph_file

FILE_NAME = "dyadsql.toml"
_KEYS = {"rules": list, "params": dict, "sources": dict, "strict": bool}
_TYPE_NAMES = {list: "a list", dict: "a table", bool: "true or false", str: "a text in quotes"}
_OPTION_TYPES = {"path": str, "types": dict, "encoding": str, "sheet": str, "delimiter": str}
_VARIABLE = re.compile(r"\$\{(\w+)\}")


class Declared(NamedTuple):
    """A source as a project declares it. Without a `path`, the options are for data that comes from elsewhere."""

    path: str | None  # in which `${NAME}` is still to be replaced
    options: ReadOptions


def project_at(path: Path) -> Project | None:
    """Returns the project whose folder or file a path is, if it is one."""
    file = path if path.name == FILE_NAME else path / FILE_NAME
    return Project(file) if os.path.isfile(file) else None


class Project:
    def __init__(self, file: Path) -> None:
        self.file, self.folder, self.tests = file, file.parent, file.parent / "tests"
        try:
            settings = tomllib.loads(read_text(file))
        except tomllib.TOMLDecodeError as error:
            raise self._mistake(f"this is not TOML: {error}") from None
        for key in settings.keys() - _KEYS.keys():
            hint = did_you_mean(key, _KEYS) or f"the keys are {', '.join(_KEYS)}"
            raise self._mistake(f"there is no key `{key}`", hint)
        self._require_types(settings, _KEYS, "")
        self.is_strict: bool = settings.get("strict", True)
        self.params = tuple(Default(name, self._value(name, own)) for name, own in settings.get("params", {}).items())
        self.sources = {name: self._declared(name, own) for name, own in settings.get("sources", {}).items()}
        self.options = {loose(name): own.options for name, own in self.sources.items()}
        self._rules: list[Any] | None = settings.get("rules")

    def _mistake(self, message: str, hint: str | None = None) -> InputError:
        return InputError(f"{self.file}: {message}", hint=hint)

    def _require_types(self, settings: Mapping[str, Any], types: Mapping[str, type], prefix: str) -> None:
        for key, value in settings.items():
            if not isinstance(value, types.get(key, object)):
                raise self._mistake(f"`{prefix}{key}` must be {_TYPE_NAMES[types[key]]}")

    def _expanded(self, value: Any) -> Any:
        """Returns a value with each `${NAME}` in its texts replaced from the environment."""

        def variable(found: re.Match[str]) -> str:
            if found[1] not in os.environ:
                raise self._mistake(f"the environment variable {found[1]} is not set")
            return os.environ[found[1]]

        if isinstance(value, dict):
            return {key: self._expanded(own) for key, own in value.items()}
        if isinstance(value, list):
            return list(map(self._expanded, value))
        return _VARIABLE.sub(variable, value) if isinstance(value, str) else value

    def _value(self, name: str, value: Any) -> Constant:
        if isinstance(value, str) and _VARIABLE.search(value):  # the environment has no types, so it is like --param
            return Constant.bare(self._expanded(value))
        return constant_of(value, f"{self.file}: the parameter `{name}`")

    def _declared(self, name: str, settings: Any) -> Declared:
        self._require_types({name: settings}, {name: dict}, "sources.")
        self._require_types(settings, _OPTION_TYPES, f"sources.{name}.")
        options = self._expanded({key: value for key, value in settings.items() if key != "path"})
        try:
            return Declared(settings.get("path"), ReadOptions.of(**options))
        except InputError as error:
            hint = error.hint or next(filter(None, (did_you_mean(key, ["path"]) for key in options)), None)
            raise self._mistake(f"in [sources.{name}], {error.message}", hint) from None

    def location(self, path: str) -> str:
        """Returns a path or a URL of the project's, as seen from the working folder."""
        path = self._expanded(path)
        return path if scheme_of(path) else str(self.folder / Path(path).expanduser())

    def rule_files(self) -> list[Path] | None:
        """Returns the files that `rules` names, with ontologies first, or None if the project has no such key."""
        if self._rules is None:
            return None
        files = [file for entry in self._rules for file in self._matching(entry)]
        unique = {file.resolve(): file for file in files}.values()
        return sorted(unique, key=lambda file: not is_graph_file(file))  # rules may use their prefixes

    def _matching(self, entry: Any) -> list[Path]:
        if not isinstance(entry, str):
            raise self._mistake("`rules` must be a list of texts in quotes")
        if (path := Path(self.location(entry))).is_file():
            return [path]
        matches = sorted(glob.glob(self._expanded(entry), root_dir=self.folder, recursive=True))
        roots = [path] if path.is_dir() else [self.folder / match for match in matches]
        if not (files := [file for root in roots for file in self._below(root)]):
            hint = None if roots else no_such_file(path)
            raise self._mistake(f"`rules` has `{entry}`, but no rule file is there", hint)
        return files

    def _below(self, path: Path) -> Iterator[Path]:
        if path.resolve().is_relative_to(self.tests.resolve()):
            return
        if path.is_dir():
            for inner in sorted(path.iterdir()):
                is_hidden = inner.name.startswith(".") or (inner.is_dir() and is_private(inner.name))
                yield from () if is_hidden else self._below(inner)
        elif holds_rules(path) or is_graph_file(path) or path.suffix.lower() == ".sql":
            yield path
