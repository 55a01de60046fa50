"""Finds and decodes rule files, and hands each to the reader for its language."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from dyadsql.encodings import decode, opened, plain_name
from dyadsql.errors import RuleError
from dyadsql.limits import MAX_RULE_BYTES
from dyadsql.rules import Binding, Constant, Program
from dyadsql.syntax.chasebench import Schema, parse_chasebench
from dyadsql.syntax.dlgp import parse_dlgp
from dyadsql.syntax.parsing import too_large
from dyadsql.syntax.vadalog import parse_vadalog

if TYPE_CHECKING:
    from dyadsql.syntax.nemo import Importer

RULE_SUFFIXES = (".dlgp", ".dlp", ".vada", ".rls")


class Surroundings(NamedTuple):
    """The context that a rule file may use: shared prefixes, parameter values and an importer for Nemo."""

    prefixes: Mapping[str, str] = MappingProxyType({})
    parameters: Mapping[str, Constant] = MappingProxyType({})
    importer: Importer | None = None


def is_scenario(path: Path) -> bool:
    """Returns whether a path is a ChaseBench or ForBackBench folder, or one data set of the latter."""
    return (path / "dependencies").is_dir() or _above_data_set(path) is not None


def _above_data_set(path: Path) -> Path | None:
    _, data, scenario = [*path.absolute().parents, path, path, path][:3]
    return scenario if data.name == "data" and path.is_dir() and (scenario / "dependencies").is_dir() else None


def holds_rules(path: Path) -> bool:
    return path.suffix.lower() in RULE_SUFFIXES


def read_program(path: Path, around: Surroundings = Surroundings()) -> Program:  # noqa: B008
    """Reads the program in a rule file, in the rule files of a folder, or in a scenario."""
    if is_scenario(path):
        above = _above_data_set(path)
        return _read_scenario(above or path, path.absolute() if above else _data_set(path / "data"))
    if path.is_dir():
        return sum((read_program(file, around) for file in _files(path, RULE_SUFFIXES)), Program())
    if path.suffix.lower() == ".sql":
        from dyadsql.syntax.sql import parse_sql  # most runs have no use for it

        return parse_sql(read_text(path), str(path), path.stem)
    if path.suffix.lower() == ".vada":
        return parse_vadalog(read_text(path), path)
    if path.suffix.lower() == ".rls" and around.importer:
        from dyadsql.syntax.nemo import parse_nemo  # most runs have no use for it

        return parse_nemo(read_text(path), path, around.importer, around.parameters)
    return parse_dlgp(read_text(path), str(path), around.prefixes)


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    found = folder.iterdir() if folder.is_dir() else ()
    return sorted((p for p in found if p.suffix.lower() in suffixes and p.name[0] != "."), key=lambda p: p.name)


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_RULE_BYTES:
            raise too_large(str(path))
        with opened(path) if plain_name(path) != path else path.open("rb") as file:
            return decode(file.read(MAX_RULE_BYTES + 1))
    except OSError as error:
        raise RuleError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError as error:
        raise RuleError(f"{path} is not text: {error}", hint="save it as UTF-8") from None


def _data_set(data: Path) -> Path:
    """Returns a scenario's only data set. ForBackBench has one for each mapping and size; several are an error."""
    sets = [] if _files(data, (".csv",)) else sorted({path.parent for path in data.glob("*/*/*.csv")})
    if len(sets) > 1:
        raise RuleError(
            f"{data} holds {len(sets)} data sets", hint=f"give one in place of the scenario, such as {sets[0]}"
        )
    return sets[0] if sets else data


def _scenario_files(folder: Path, data: Path) -> Iterator[Path]:
    """Yields a scenario's schema, dependency and query files, except those of ForBackBench's other mappings."""
    mapping = data.parent.name if data != folder / "data" else None
    others = {
        path.name.lower() for part in ("data", "schema") for path in folder.glob(f"{part}/*/") if path.name != mapping
    }
    for part in ("schema", "dependencies"):
        paths = [*_files(folder / part, (".txt",)), *(_files(folder / part / mapping, (".txt",)) if mapping else ())]
        yield from (path for path in paths if not mapping or path.stem.lower().split("-")[0] not in others)
    own = [path for path in folder.glob("queries/*/") if path.name.lower() == "chasebench"]
    yield from _files(folder / "queries", (".txt",)) or sorted(path for spelt in own for path in spelt.rglob("*.txt"))


def _read_scenario(folder: Path, data: Path) -> Program:
    program = Program()
    schema: Schema = {}
    for path in _scenario_files(folder, data):
        more, relations = parse_chasebench(read_text(path), str(path))
        program += more
        schema |= relations
    bindings = []
    for path in _files(data, (".csv",)):
        columns = schema.get(path.stem, {})
        texts = frozenset(index for index, kind in enumerate(columns.values()) if kind in ("STRING", "SYMBOL"))
        bindings.append(Binding(path.stem, path, tuple(columns), texts))
    return program + Program(bindings=tuple(bindings))
