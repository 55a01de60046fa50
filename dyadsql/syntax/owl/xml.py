"""Parses OWL/XML, whose elements are the constructs of the functional syntax, into axioms."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import urljoin
from xml.etree import ElementTree

from dyadsql.encodings import opened
from dyadsql.errors import RuleError
from dyadsql.rules import Constant, Variable
from dyadsql.syntax import literals
from dyadsql.syntax.owl.axioms import Construct, Ontology, Part
from dyadsql.syntax.rdf import OWL, PREFIXES, XSD, Syntax, check_xml

_XML = "{http://www.w3.org/XML/1998/namespace}"
_ENTITIES = ("Class", "Datatype", "ObjectProperty", "DataProperty", "AnnotationProperty", "NamedIndividual")


def read_xml(path: Path) -> Ontology:
    check_xml(path, Syntax.OWL_XML)
    try:
        with opened(path) as file:
            root = ElementTree.parse(file).getroot()
    except ElementTree.ParseError as error:
        raise RuleError(f"{path} is not OWL/XML: {error}") from None
    if root.tag != f"{{{OWL}}}Ontology" or any("rdf-syntax-ns" in name for name in root.attrib):
        raise RuleError(f"{path} is not OWL/XML: it starts with {root.tag}", hint="RDF/XML ends in .rdf or .owl")
    return _Reader(root, path).ontology


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _resolved(iri: str, base: str) -> str:
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]*:", iri):
        return iri
    # `urljoin` leaves a base of an unknown scheme alone, and drops an empty fragment.
    document, mark, fragment = iri.partition("#")
    return (urljoin(base, document) if document else base.partition("#")[0]) + mark + fragment


class _Reader:
    def __init__(self, root: ElementTree.Element, path: Path) -> None:
        base = root.get(f"{_XML}base") or root.get("ontologyIRI") or path.absolute().as_uri()
        self._bases = {root: _resolved(base, path.absolute().as_uri())}
        for parent in root.iter():
            for child in parent:
                own = child.get(f"{_XML}base")
                self._bases[child] = _resolved(own, self._bases[parent]) if own else self._bases[parent]
        declared = {child.get("name", ""): child.get("IRI", "") for child in root if _name(child) == "Prefix"}
        iris = [iri for name in ("ontologyIRI", "versionIRI") if (iri := root.get(name))]
        self.ontology = Ontology(str(path), PREFIXES | declared, iris)
        for child in root:
            if _name(child) not in ("Annotation", "Prefix") and "AnnotationProperty" not in _name(child):
                self.ontology.axioms.append(self._construct(child))

    def _construct(self, element: ElementTree.Element) -> Construct:
        name, children = _name(element), [child for child in element if _name(child) != "Annotation"]
        parts = list(map(self._part, children))
        if name == "Declaration":
            parts = [Construct(_name(child), (part,)) for child, part in zip(children, parts)]
        elif name == "Import":
            parts = [(element.text or "").strip()]
        elif name == "HasKey":
            data = [part for child, part in zip(children, parts) if _name(child) == "DataProperty"]
            parts[1:] = [Construct("", tuple(p for p in parts[1:] if p not in data)), Construct("", tuple(data))]
        elif name == "DatatypeRestriction":
            parts[1:] = [inner for part in parts[1:] if isinstance(part, Construct) for inner in part.parts]
        elif name == "FacetRestriction":
            parts.insert(0, element.get("facet", ""))
        elif (number := element.get("cardinality", "")).isdecimal():
            parts.insert(0, int(number))
        return Construct(name, tuple(parts))

    def _part(self, element: ElementTree.Element) -> Part:
        name, text = _name(element), element.text or ""
        if name == "IRI":
            return _resolved(text.strip(), self._bases[element])
        if name == "AbbreviatedIRI":
            return self._iri(ElementTree.Element(name, {"abbreviatedIRI": text.strip()}))
        if name == "AnonymousIndividual":
            return Variable(f"_:{element.get('nodeID')}")
        if name == "Literal" and (language := element.get(f"{_XML}lang")):
            return Constant(f"{text}@{language.lower()}", quoted=True)
        if name == "Literal":
            return literals.of_rdf(text, element.get("datatypeIRI", f"{XSD}string"))
        return self._iri(element) if name in _ENTITIES else self._construct(element)

    def _iri(self, element: ElementTree.Element) -> str:
        if (iri := element.get("IRI")) is not None:
            return _resolved(iri, self._bases[element])
        prefix, _, local = element.get("abbreviatedIRI", "?:").rpartition(":")
        if prefix not in self.ontology.prefixes:
            raise RuleError(
                f"{self.ontology.file}: a {_name(element)} has no IRI, or the undeclared prefix `{prefix}:`"
            )
        return self.ontology.prefixes[prefix] + local
