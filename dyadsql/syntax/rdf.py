"""Defines RDF's term types and syntaxes, and converts each syntax to N-Triples or N-Quads."""

from __future__ import annotations

import codecs
import enum
import re
from pathlib import Path
from typing import IO
from xml.parsers import expat

from dyadsql.encodings import opened
from dyadsql.errors import DataError

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
XSD = "http://www.w3.org/2001/XMLSchema#"
THING, NOTHING = f"{OWL}Thing", f"{OWL}Nothing"
PREFIXES = {"rdf": RDF, "rdfs": RDFS, "owl": OWL, "xsd": XSD}

_LONGEST_ENTITY = 1_000  # characters. Ontologies use them for namespaces
_DEEPEST_XML = 500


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
    OWL_XML = "OWL/XML"
    FUNCTIONAL = "OWL's functional syntax"


SUFFIXES = {
    ".nt": Syntax.N_TRIPLES,
    ".ttl": Syntax.TURTLE,
    ".rdf": Syntax.RDF_XML,
    ".owx": Syntax.OWL_XML,
    ".ofn": Syntax.FUNCTIONAL,
}


def plain_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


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
    if not re.match(r"\s*<([?!]|[\w:.-]+\s)", head):
        return Syntax.TURTLE
    root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)[\s>]", re.sub(r"(?s)<!--.*?-->", "", head))
    return Syntax.OWL_XML if root and root[1] == "Ontology" else Syntax.RDF_XML


def check_xml(path: Path, syntax: Syntax) -> tuple[str, dict[str, str]]:
    """Returns the encoding and prefixes of XML. Refuses it if it is broken, or has huge or external entities."""
    parser, sizes, depth, encoding = expat.ParserCreate(), dict[str, int](), 0, "utf-8"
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

    def element(_: str, attributes: dict[str, str]) -> None:
        descend(1)
        if depth == 1:
            if syntax == Syntax.RDF_XML and RDF not in attributes.values():
                raise refuse(f"is not {syntax.value}: it lacks RDF's namespace")
            prefixes.update((name[6:], iri) for name, iri in attributes.items() if name.startswith("xmlns"))

    def declaration(_: object, stated: str | None, __: object) -> None:
        nonlocal encoding
        encoding = stated or encoding

    parser.EntityDeclHandler, parser.StartDoctypeDeclHandler, parser.XmlDeclHandler = entity, doctype, declaration
    parser.StartElementHandler, parser.EndElementHandler = element, lambda _: descend(-1)
    try:
        with opened(path) as file:
            parser.ParseFile(file)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise DataError(f"{path} is not {syntax.value}, or is cut off: {error}") from None
    return encoding.lower(), prefixes


def write_lines(path: Path, syntax: Syntax, target: Path) -> dict[str, str]:
    """Writes the statements of a file one to a line, and returns its prefixes."""
    try:
        import pyoxigraph
    except ImportError:
        raise DataError(f"reading {path} needs an extra", hint="pip install 'dyadsql[rdf]'") from None
    encoding, prefixes = check_xml(path, syntax) if syntax == Syntax.RDF_XML else ("utf-8", {})
    formats = pyoxigraph.RdfFormat
    try:
        with opened(path) as file:
            content = _plain_xml(file, encoding) if syntax == Syntax.RDF_XML else _skip_bom(file)
            base, has_graphs = path.absolute().as_uri(), syntax == Syntax.TRIG
            parser = pyoxigraph.parse(content, getattr(formats, syntax.name), base_iri=base)
            pyoxigraph.serialize(parser, target, formats.N_QUADS if has_graphs else formats.N_TRIPLES)
    except (SyntaxError, ValueError) as error:
        raise DataError(f"{path} is not {syntax.value}, or is cut off: {getattr(error, 'msg', error)}") from None
    return {**prefixes, **parser.prefixes}


def _skip_bom(file: IO[bytes]) -> IO[bytes]:
    if file.read(3) != codecs.BOM_UTF8:
        file.seek(0)
    return file


def _plain_xml(file: IO[bytes], encoding: str) -> IO[bytes] | str:
    """Returns the XML as the RDF parser needs it: in UTF-8, with its entities in double quotes."""
    single_quoted = r"(<!ENTITY\s+\S+\s+)'([^'\"]*)'"
    is_plain = encoding == "utf-8" and not re.search(single_quoted.encode(), file.read(2**16))
    file.seek(0)
    if is_plain:
        return file
    return re.sub(single_quoted, r'\1"\2"', re.sub(r"<\?xml.*?\?>", "", file.read().decode(encoding), count=1))
