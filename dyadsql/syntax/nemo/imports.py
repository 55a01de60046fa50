"""Parses the options of `@import`, and defines what the translator needs to know about an imported file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from dyadsql.errors import RuleError, Span
from dyadsql.syntax.nemo.parsing import Application, Expression, Literal, Transfer
from dyadsql.syntax.rdf import SUFFIXES, Syntax, TermType, plain_suffix

_DELIMITERS = {"csv": ",", "tsv": "\t", "dsv": None}
_SYNTAXES = {
    "ntriples": Syntax.N_TRIPLES,
    "nquads": Syntax.N_QUADS,
    "turtle": Syntax.TURTLE,
    "trig": Syntax.TRIG,
    "rdfxml": Syntax.RDF_XML,
}
_FORMATS = {"any": None, "skip": None, "string": TermType.STRING, "int": TermType.INTEGER, "double": TermType.DOUBLE}


class Import(NamedTuple):
    path: Path
    syntax: Syntax | None  # None for delimited text
    delimiter: str
    header: bool
    limit: int | None
    columns: Mapping[int, TermType | None] | None  # those that are not skipped, each with the one type it is read in
    width: int | None


class Column(Protocol):
    """The values of one type in one column of a file."""

    def shared(self, other: Column | Collection[str] | re.Pattern[str]) -> str | None:
        """Returns a spelling that occurs both in this column and in `other`, or None."""


class Imported(Protocol):
    @property
    def columns(self) -> Sequence[Mapping[TermType, Column]]: ...

    def source(self, predicate: str) -> object: ...

    def with_property(self, iri: str) -> Imported | None:
        """Returns the triples that have a given property, or None if the import is not a table of triples."""


Importer = Callable[[Import], Imported]


def formats_of(transfer: Transfer, value: Expression) -> list[str]:
    parts = value.arguments if isinstance(value, Application) and not value.name else (value,)
    names = [
        part.text.rpartition("/")[2].rpartition("#")[2].lower() if isinstance(part, Literal) else "" for part in parts
    ]
    if not all(name in _FORMATS for name in names):
        raise RuleError(
            "this format is not supported", transfer.span.narrow("format"), f"a column is {', '.join(_FORMATS)}"
        )
    return names


def import_of(transfer: Transfer, text_of: Callable[[Expression], str], folder: Path, arity: int | None) -> Import:
    span, format = transfer.span, transfer.format
    if format not in (*_DELIMITERS, *_SYNTAXES, "rdf"):
        hint = f"the formats are {', '.join([*_DELIMITERS, 'rdf', *_SYNTAXES])}"
        raise RuleError(f"an import from `{format}` is not supported", span.narrow(format), hint)
    options = {name: text_of(value) for name, value in transfer.options.items() if name != "format"}
    taken = ("resource", "compression", *(("delimiter", "ignore_headers", "limit") if format in _DELIMITERS else ()))
    for name, value in options.items():
        if (name not in taken and (name, value) != ("quoting", "true")) or (name == "limit" and not value.isdecimal()):
            raise RuleError(f"the option `{name}={value}` of `{format}` is not supported", span.narrow(name))
    path = _file(options.get("resource"), folder, span)
    syntax = _SYNTAXES.get(format) or (SUFFIXES.get(plain_suffix(path)) if format == "rdf" else None)
    delimiter = options.get("delimiter", _DELIMITERS.get(format) or "").replace("\\t", "\t")
    if not (syntax in _SYNTAXES.values() or (format in _DELIMITERS and len(delimiter) == 1)):
        raise RuleError("this import needs a delimiter of one character, or a file whose name shows its syntax", span)
    columns, width = None, arity
    if "format" in transfer.options:
        names = formats_of(transfer, transfer.options["format"])
        columns, width = {index: _FORMATS[name] for index, name in enumerate(names) if name != "skip"}, len(names)
        if syntax and any(columns.values()):
            raise RuleError("a typed column of RDF is not supported", span.narrow("format"), "write `any` or `skip`")
    limit = int(options["limit"]) if "limit" in options else None
    return Import(path, syntax, delimiter, options.get("ignore_headers") == "true", limit, columns, width)


def _file(resource: str | None, folder: Path, span: Span) -> Path:
    """Returns the path of an imported file: beside the program, or else, as in Nemo, in the working folder."""
    if not resource or re.match(r"(?!file:)[a-z]+://", resource):
        raise RuleError(
            "an import that is not from a local file is not supported", span, "download it, and name it as the resource"
        )
    name = resource.removeprefix("file://")
    for path in (folder / name, Path(name)):
        if path.is_file():
            return path
    raise RuleError(f"there is no file {folder / name}", span.narrow("resource"))
