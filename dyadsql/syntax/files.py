"""Finds and decodes rule files, and hands each to the reader for its language."""

from __future__ import annotations

from pathlib import Path

from dyadsql.encodings import decode
from dyadsql.errors import RuleError
from dyadsql.limits import MAX_RULE_BYTES
from dyadsql.rules import Binding, Program
from dyadsql.syntax.chasebench import Schema, parse_chasebench
from dyadsql.syntax.dlgp import parse_dlgp
from dyadsql.syntax.parsing import too_large
from dyadsql.syntax.vadalog import parse_vadalog

RULE_SUFFIXES = (".dlgp", ".dlp", ".vada")


def is_scenario(path: Path) -> bool:
    """Whether this is a ChaseBench folder."""
    return (path / "dependencies").is_dir()


def holds_rules(path: Path) -> bool:
    return path.suffix.lower() in RULE_SUFFIXES


def read_program(path: Path) -> Program:
    """The program in a rule file, in the rule files of a folder, or in a ChaseBench scenario."""
    if is_scenario(path):
        return _read_scenario(path)
    if path.is_dir():
        return sum(map(read_program, _files(path, RULE_SUFFIXES)), Program())
    if path.suffix.lower() == ".vada":
        return parse_vadalog(_read_text(path), path)
    return parse_dlgp(_read_text(path), str(path))


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    found = folder.iterdir() if folder.is_dir() else ()
    return sorted((p for p in found if p.suffix.lower() in suffixes and p.name[0] != "."), key=lambda p: p.name)


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_RULE_BYTES:
            raise too_large(str(path))
        return decode(path.read_bytes())
    except OSError as error:
        raise RuleError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError as error:
        raise RuleError(f"{path} is not text: {error}", hint="save it as UTF-8") from None


def _read_scenario(folder: Path) -> Program:
    program = Program()
    schema: Schema = {}
    for part in ("schema", "dependencies", "queries"):
        for path in _files(folder / part, (".txt",)):
            more, relations = parse_chasebench(_read_text(path), str(path))
            program += more
            schema |= relations
    bindings = []
    for path in _files(folder / "data", (".csv",)):
        columns = schema.get(path.stem, {})
        texts = frozenset(index for index, kind in enumerate(columns.values()) if kind in ("STRING", "SYMBOL"))
        bindings.append(Binding(path.stem, path, tuple(columns), texts))
    return program + Program(bindings=tuple(bindings))
