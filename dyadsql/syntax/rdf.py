"""Defines RDF's term types and syntaxes, and converts each syntax to N-Triples or N-Quads."""

from __future__ import annotations

import codecs
import enum
import io
import re
from pathlib import Path
from typing import IO
from xml.parsers import expat

from dyadsql.encodings import opened, plain_name
from dyadsql.errors import DataError, need

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
XSD = "http://www.w3.org/2001/XMLSchema#"
SWRL = "http://www.w3.org/2003/11/swrl#"
THING, NOTHING = f"{OWL}Thing", f"{OWL}Nothing"
PREFIXES = {"rdf": RDF, "rdfs": RDFS, "owl": OWL, "xsd": XSD}
NO_LANGUAGE = "und-x-dyadsql"

_LONGEST_ENTITY = 1_000  # characters. Ontologies use them for namespaces
_DEEPEST_XML = 500
_NOT_READ = {"Prefix:|Ontology:": "OWL's Manchester syntax", r"format-version:|\[Term\]": "OBO"}  # by how they start
# A label that starts its line, or that no quote follows, is not inside a literal.
_RANDOM_LABEL = re.compile(rb'_:(?:(?<=^_:)[0-9a-f]{20,32}(?= )|[0-9a-f]{20,32}(?= [^"]*$))')
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_IN_ATTRIBUTES = _IN_TEXT | str.maketrans({'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})


class TermType(enum.IntEnum):
    """The types of term that RDF and Nemo tell apart, although dyadsql's values may not."""

    IRI = 0
    NULL = 1  # a blank node, or an invented value
    STRING = 2
    INTEGER = 3
    DOUBLE = 4
    FLOAT = 5
    DECIMAL = 6  # with a fraction, or too large for 64 bits
    BOOLEAN = 7
    DATE = 8
    TIME = 9
    INSTANT = 10
    LITERAL = 11  # of any other of XML Schema's types
    TAGGED = 12  # with a language, or with a type of another's
    UNTYPED = 13  # from outside a Nemo program

    def __str__(self) -> str:
        nouns = {0: "an IRI", 1: "a null", 3: "an integer", 10: "a time", 11: "a typed literal", 12: "a tagged literal"}
        return nouns.get(self, f"a {self.name.lower()}")


class Syntax(enum.Enum):
    N_TRIPLES = "N-Triples"
    N_QUADS = "N-Quads"
    TURTLE = "Turtle"
    TRIG = "TriG"
    RDF_XML = "RDF/XML"
    JSON_LD = "JSON-LD"
    OWL_XML = "OWL/XML"
    FUNCTIONAL = "OWL's functional syntax"

    @property
    def has_graphs(self) -> bool:
        return self in (Syntax.N_QUADS, Syntax.TRIG, Syntax.JSON_LD)


SUFFIXES = {
    ".nt": Syntax.N_TRIPLES,
    ".ttl": Syntax.TURTLE,
    ".nq": Syntax.N_QUADS,
    ".trig": Syntax.TRIG,
    ".jsonld": Syntax.JSON_LD,
    ".rdf": Syntax.RDF_XML,
    ".owx": Syntax.OWL_XML,
    ".ofn": Syntax.FUNCTIONAL,
}


def plain_suffix(path: Path) -> str:
    return Path(plain_name(path).name.lower()).suffix


def is_graph_file(path: Path) -> bool:
    return plain_suffix(path) in (*SUFFIXES, ".owl")


def syntax_of(path: Path) -> Syntax:
    """Returns a file's syntax from its suffix, or else from its content: an `.owl` file can be in any syntax."""
    if known := SUFFIXES.get(plain_suffix(path)):
        return known
    with opened(path) as file:
        head = file.read(2**16).replace(b"\0", b"").decode(errors="ignore").lstrip("\ufeff")
    if not head.strip():
        raise DataError(f"{path} is empty")
    if re.match(r"(?:\s|#.*+)*+(Prefix|Ontology)\s*\(", head):
        return Syntax.FUNCTIONAL
    for start, name in _NOT_READ.items():
        if re.match(rf"(?:\s|#.*+)*+({start})", head):
            raise DataError(f"cannot read {path}: its format, {name}, is not supported", hint="convert it to RDF/XML")
    if re.match(r"\s*(\[\s*)?\{", head):
        return Syntax.JSON_LD
    if not re.match(r"\s*<([?!]|[\w:.-]+\s)", head):
        return Syntax.TURTLE
    root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)[\s>]", re.sub(r"(?s)<!--.*?-->", "", head))
    return Syntax.OWL_XML if root and root[1] == "Ontology" else Syntax.RDF_XML


def check_xml(path: Path, syntax: Syntax, copy: _PlainXml | None = None) -> dict[str, str]:
    """Returns the prefixes of XML, and may copy it. Refuses it if it is broken, or has huge or external entities."""
    parser, sizes, depth = expat.ParserCreate(), dict[str, int](), 0
    prefixes: dict[str, str] = {}

    def refuse(problem: str) -> DataError:
        return DataError(f"{path}: line {parser.CurrentLineNumber} {problem}")

    def entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None or is_parameter:
            raise refuse(f"declares the entity `{name}`, whose text would come from elsewhere")
        inner = re.findall(r"&(?!(?:amp|lt|gt|quot|apos);)([^#;]+);", value)
        sizes[name] = len(value) + sum(sizes.get(other, _LONGEST_ENTITY) for other in inner)
        if sizes[name] > _LONGEST_ENTITY:
            raise refuse(f"declares the entity `{name}`, which may expand to over {_LONGEST_ENTITY:,} characters")

    def doctype(_: str, system: str | None, *__: object) -> None:
        if system:
            raise refuse(f"refers to the outside document {system}")

    def descend(step: int) -> None:
        nonlocal depth
        if (depth := depth + step) > _DEEPEST_XML:
            raise refuse(f"nests more than {_DEEPEST_XML} elements")

    def element(tag: str, attributes: dict[str, str]) -> None:
        descend(1)
        if copy:
            copy.start(tag, attributes)
        if depth == 1:
            if syntax == Syntax.RDF_XML and RDF not in attributes.values():
                raise refuse(f"is not {syntax.value}: it lacks RDF's namespace")
            prefixes.update((name[6:], iri) for name, iri in attributes.items() if name.startswith("xmlns"))

    def end(tag: str) -> None:
        descend(-1)
        if copy:
            copy.end(tag)

    parser.EntityDeclHandler, parser.StartDoctypeDeclHandler = entity, doctype
    parser.StartElementHandler, parser.EndElementHandler = element, end
    if copy:
        parser.CharacterDataHandler, parser.buffer_text = copy.text, True
    try:
        with opened(path) as file:
            parser.ParseFile(file)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise DataError(f"{path} is not {syntax.value}, or is cut off: {error}") from None
    return prefixes


class _PlainXml:
    """Writes XML again in the plainest way, since the RDF parser knows only part of XML.

    The copy is in UTF-8, and has no entity, comment or instruction. An empty `xml:lang`, which takes a language back,
    becomes `NO_LANGUAGE`, which is dropped again once the literals are parsed.
    """

    def __init__(self, target: IO[str]) -> None:
        self._write = target.write

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if attributes.get("xml:lang") == "":
            attributes = {**attributes, "xml:lang": NO_LANGUAGE}
        written = "".join(f' {name}="{value.translate(_IN_ATTRIBUTES)}"' for name, value in attributes.items())
        self._write(f"<{tag}{written}>")

    def end(self, tag: str) -> None:
        self._write(f"</{tag}>")

    def text(self, text: str) -> None:
        self._write(text.translate(_IN_TEXT))


def write_lines(path: Path, syntax: Syntax, target: Path) -> dict[str, str]:
    """Writes the statements of a file one to a line, and returns its prefixes."""
    pyoxigraph, prefixes, content = need("pyoxigraph", "rdf", f"reading {path}"), {}, path
    if syntax == Syntax.RDF_XML:
        with (content := target.with_suffix(".xml")).open("w", encoding="utf-8", newline="") as copy:
            prefixes = check_xml(path, syntax, _PlainXml(copy))
    formats = pyoxigraph.RdfFormat
    try:
        with opened(content) as file:
            base = path.absolute().as_uri()
            parser = pyoxigraph.parse(_skip_bom(file), getattr(formats, syntax.name), base_iri=base)
            pyoxigraph.serialize(parser, target, formats.N_QUADS if syntax.has_graphs else formats.N_TRIPLES)
    except (SyntaxError, ValueError) as error:
        if "remote contexts" in str(error):
            raise DataError(
                f"{path} names a JSON-LD context, which is never fetched", hint="write it into the file"
            ) from None
        raise DataError(f"{path} is not {syntax.value}, or is cut off: {getattr(error, 'msg', error)}") from None
    return {**prefixes, **parser.prefixes}


def number_blank_nodes(lines: Path) -> None:
    """Replaces the random labels that the parser gives to `[]` by numbers, so that they are the same in each run."""
    numbers: dict[bytes, int] = {}

    def numbered(found: re.Match[bytes]) -> bytes:
        return b"_:unlabelled:%d" % numbers.setdefault(found[0], len(numbers) + 1)  # a Turtle label has no colon

    with lines.open("rb") as old, (draft := lines.with_suffix(".numbered")).open("wb") as new:
        new.writelines(_RANDOM_LABEL.sub(numbered, line) if b"_:" in line else line for line in old)
    draft.replace(lines)


def _skip_bom(file: IO[bytes]) -> IO[bytes]:
    buffered = io.BufferedReader(file)  # type: ignore[type-var]
    if buffered.peek(3).startswith(codecs.BOM_UTF8):
        buffered.read(3)
    return buffered
