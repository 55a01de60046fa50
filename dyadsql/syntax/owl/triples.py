"""Reads OWL axioms from RDF triples. A triple in OWL's vocabulary that is in no axiom becomes a `Triple` axiom."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.rules import Constant, Variable
from dyadsql.syntax.owl.axioms import DEEPEST, Construct, Inexpressible, Ontology, Part, malformed
from dyadsql.syntax.owl.datatypes import is_datatype
from dyadsql.syntax.rdf import OWL, PREFIXES, RDF, RDFS, SWRL, XSD

Node = str | Variable | Constant  # an IRI, a blank node or a literal


class Triple(NamedTuple):
    subject: Node
    predicate: str
    object: Node


_TYPE = f"{RDF}type"
_BETWEEN_TWO = {
    f"{RDFS}subClassOf": "SubClassOf",
    f"{RDFS}subPropertyOf": "Sub{}PropertyOf",
    f"{RDFS}domain": "{}PropertyDomain",
    f"{RDFS}range": "{}PropertyRange",
    f"{OWL}equivalentClass": "EquivalentClasses",
    f"{OWL}disjointWith": "DisjointClasses",
    f"{OWL}equivalentProperty": "Equivalent{}Properties",
    f"{OWL}propertyDisjointWith": "Disjoint{}Properties",
    f"{OWL}inverseOf": "InverseObjectProperties",
}
_TRAITS = ("Functional", "InverseFunctional", "Transitive", "Symmetric", "Asymmetric", "Reflexive", "Irreflexive")
_DECLARED = {
    **{f"{OWL}{name}": name for name in ("Class", "ObjectProperty", "AnnotationProperty")},
    **{f"{OWL}DatatypeProperty": "DataProperty", f"{RDFS}Class": "Class", f"{RDFS}Datatype": "Datatype"},
}
_ONLY_NOTES = {
    f"{OWL}{name}"
    for name in (
        *(
            "Restriction",
            "DataRange",
            "Axiom",
            "Annotation",
            "OntologyProperty",
            "DeprecatedClass",
            "DeprecatedProperty",
        ),
        *("annotatedSource", "annotatedProperty", "annotatedTarget", "deprecated", "versionInfo", "priorVersion"),
        *("backwardCompatibleWith", "incompatibleWith"),
    )
}
_BOOLEANS = {"intersectionOf": "IntersectionOf", "unionOf": "UnionOf"}
_RESTRICTIONS = {"someValuesFrom": "SomeValuesFrom", "allValuesFrom": "AllValuesFrom"}
_CARDINALITIES = {
    **{"minCardinality": "Min", "maxCardinality": "Max", "cardinality": "Exact"},
    **{"minQualifiedCardinality": "Min", "maxQualifiedCardinality": "Max", "qualifiedCardinality": "Exact"},
}
_DEFINING = (
    *_BOOLEANS,
    *_RESTRICTIONS,
    *_CARDINALITIES,
    "complementOf",
    "datatypeComplementOf",
    "oneOf",
    "hasValue",
    "hasSelf",
    "withRestrictions",
)


def read_triples(
    triples: Iterable[Triple], file: str, prefixes: dict[str, str], with_literals: Collection[str]
) -> Ontology:
    """Returns the ontology in some triples. `with_literals` has the properties whose values here are literals."""
    graph, ontology = _Graph(triples, with_literals), Ontology(file, PREFIXES | prefixes)
    for triple in graph.triples:
        if triple.predicate == f"{OWL}versionIRI" or triple[1:] == (_TYPE, f"{OWL}Ontology"):
            ontology.iris.append(str(triple.subject if triple.predicate == _TYPE else triple.object))
            graph.used.add(triple)
            continue
        try:
            axioms = graph.axioms(triple)
            if any(map(malformed, axioms)):
                raise Inexpressible
            ontology.axioms += axioms
        except Inexpressible:
            ontology.axioms.append(Construct("Triple", triple))
            graph.used.add(triple)
    left = (
        triple for triple in graph.triples if triple not in graph.used and not triple.predicate.startswith((RDF, XSD))
    )
    others = (t for t in graph.triples if t not in graph.used and t.predicate == _TYPE and t.object not in _DECLARED)
    ontology.axioms += [Construct("Triple", triple) for triple in (*left, *others)]
    ontology.axioms.sort(key=str)
    return ontology


class _Graph:
    def __init__(self, triples: Iterable[Triple], with_literals: Collection[str]) -> None:
        self.triples = [
            t for t in dict.fromkeys(triples) if (t.object if t.predicate == _TYPE else t.predicate) not in _ONLY_NOTES
        ]
        self.used: set[Triple] = set()
        self._about: dict[Node, dict[str, list[Node]]] = {}
        for subject, predicate, value in self.triples:
            self._about.setdefault(subject, {}).setdefault(predicate, []).append(value)
        kin: graphs.Partition[Node] = graphs.Partition()
        for subject, predicate, value in self.triples:
            if predicate in (f"{RDFS}subPropertyOf", f"{OWL}equivalentProperty"):
                kin.union(subject, value)
        ranges = (t.subject for t in self.triples if t.predicate == f"{RDFS}range" and is_datatype(str(t.object)))
        declared = (node for node in self._about if self._is(node, "DatatypeProperty"))
        self._kin, self._of_data = kin, set(map(kin.find, (*with_literals, *ranges, *declared)))
        self._expressions: dict[Node, Part] = {}

    def _is(self, node: Node, kind: str) -> bool:
        return f"{OWL}{kind}" in self._about.get(node, {}).get(_TYPE, ())

    def _side(self, node: Node) -> str:
        return "Data" if self._kin.find(node) in self._of_data and not self._is(node, "ObjectProperty") else "Object"

    def _take(self, node: Node, name: str, namespace: str = OWL) -> Node | None:
        if not (values := self._about.get(node, {}).get(namespace + name)):
            return None
        if len(values) > 1:
            raise Inexpressible
        self.used.add(Triple(node, namespace + name, values[0]))
        return values[0]

    def _need(self, node: Node, *names: str) -> Node:
        for name in names:
            if (value := self._take(node, name)) is not None:
                return value
        raise Inexpressible

    def _list(self, node: Node | None) -> list[Node]:
        members: dict[Node, Node] = {}
        while node != f"{RDF}nil":
            if node is None or node in members or (first := self._take(node, "first", RDF)) is None:
                raise Inexpressible
            members[node], node = first, self._take(node, "rest", RDF)
        return list(members.values())

    def _all(self, node: Node) -> tuple[Part, ...]:
        return tuple(map(self._part, self._list(node)))

    def axioms(self, triple: Triple) -> list[Construct]:
        subject, predicate, value = triple
        name, side = predicate.removeprefix(OWL), self._side(subject)
        if isinstance(subject, Variable) and name in (*_DEFINING, "inverseOf"):
            return []
        if name == "equivalentClass" and f"{RDFS}Datatype" in self._about[subject].get(_TYPE, ()):
            found = [Construct("DatatypeDefinition", (subject, self._part(value)))]
        elif predicate in _BETWEEN_TWO:
            is_note = self._is(subject, "AnnotationProperty") and not self._is(subject, "ObjectProperty")
            axiom = _BETWEEN_TWO[predicate].format("Annotation" if is_note and predicate.startswith(RDFS) else side)
            found = [Construct(axiom, (self._part(subject), self._part(value)))]
        elif predicate == _TYPE:
            found = list(self._of_type(subject, value))
        elif name in _DEFINING:
            found = [Construct("EquivalentClasses", (subject, self._expression(subject, name, 0)))]
        elif name == "propertyChainAxiom":
            found = [
                Construct(
                    "SubObjectPropertyOf", (Construct("ObjectPropertyChain", self._all(value)), self._part(subject))
                )
            ]
        elif name == "disjointUnionOf":
            found = [Construct("DisjointUnion", (subject, *self._all(value)))]
        elif name == "hasKey":
            keys = (
                tuple(self._part(key) for key in self._list(value) if self._side(key) == own)
                for own in ("Object", "Data")
            )
            found = [Construct("HasKey", (self._part(subject), *(Construct("", own) for own in keys)))]
        elif name in ("sameAs", "differentFrom"):
            found = [Construct("SameIndividual" if name == "sameAs" else "DifferentIndividuals", (subject, value))]
        elif name == "imports":
            found = [Construct("Import", (value,))]
        else:
            return []
        self.used.add(triple)
        return found

    def _of_type(self, node: Node, kind: Node) -> Iterator[Construct]:
        name = str(kind).removeprefix(OWL)
        if isinstance(kind, Variable):  # the data calls this class by its blank node's label
            yield Construct("SubClassOf", (str(kind), self._part(kind)))
        elif isinstance(kind, str) and kind in _DECLARED:
            yield from (
                [] if isinstance(node, Variable) else [Construct("Declaration", (Construct(_DECLARED[kind], (node,)),))]
            )
        elif (trait := name.removesuffix("Property")) in _TRAITS:
            yield Construct(f"{trait}{self._side(node)}Property", (self._part(node),))
        elif name == "AllDisjointClasses":
            yield Construct("DisjointClasses", self._all(self._need(node, "members")))
        elif name == "AllDisjointProperties":
            members = self._list(self._need(node, "members"))
            yield Construct(
                f"Disjoint{self._side(members[0]) if members else 'Object'}Properties", tuple(map(self._part, members))
            )
        elif name == "AllDifferent":
            yield Construct("DifferentIndividuals", tuple(self._list(self._need(node, "members", "distinctMembers"))))
        elif name == "NegativePropertyAssertion":
            property, source = self._need(node, "assertionProperty"), self._need(node, "sourceIndividual")
            target = self._need(node, "targetIndividual", "targetValue")
            yield Construct(f"Negative{self._side(property)}PropertyAssertion", (self._part(property), source, target))
        elif kind == f"{SWRL}Imp":
            yield Construct("DLSafeRule", tuple(self._named_in_rule(node)))
        elif name == "Nothing":
            yield Construct("ClassAssertion", (kind, node))
        else:
            raise Inexpressible

    def _named_in_rule(self, rule: Node) -> Iterator[Part]:
        """Yields the classes and properties in the atoms of a SWRL rule, and `owl:sameAs` if it can equate."""
        for atom in (own for side in ("head", "body") for own in self._list(self._take(rule, side, SWRL))):
            predicates = (self._take(atom, name, SWRL) for name in ("classPredicate", "propertyPredicate"))
            yield from (self._part(predicate) for predicate in predicates if predicate)
            if f"{SWRL}SameIndividualAtom" in self._about.get(atom, {}).get(_TYPE, ()):
                self.used.add(Triple(atom, _TYPE, f"{SWRL}SameIndividualAtom"))
                yield f"{OWL}sameAs"

    def _part(self, node: Node, depth: int = 0) -> Part:
        """Returns the class, data range or property that a node stands for."""
        if not isinstance(node, Variable):
            return node
        names = [name for name in (*_DEFINING, "inverseOf") if OWL + name in self._about.get(node, ())]
        if (
            len(names) != 1
            or depth > DEEPEST
            or (node in self._expressions and len(str(self._expressions[node])) > 10_000)
        ):
            raise Inexpressible  # the last would let a few shared nodes stand for a vast expression
        if node not in self._expressions:
            self._expressions[node] = self._expression(node, names[0], depth + 1)
        return self._expressions[node]

    def _expression(self, node: Node, name: str, depth: int) -> Construct:
        value = self._need(node, name)
        if name in _BOOLEANS:
            return Construct(
                f"Object{_BOOLEANS[name]}", tuple(self._part(member, depth) for member in self._list(value))
            )
        if name == "oneOf":
            members = self._list(value)
            return Construct(
                "DataOneOf" if any(isinstance(m, Constant) for m in members) else "ObjectOneOf", tuple(members)
            )
        if name in ("complementOf", "datatypeComplementOf", "inverseOf"):
            construct = {"complementOf": "ObjectComplementOf", "inverseOf": "ObjectInverseOf"}.get(
                name, "DataComplementOf"
            )
            return Construct(construct, (self._part(value, depth),))
        if name == "withRestrictions":
            facets = [
                Triple(f, p, v)
                for f in self._list(value)
                for p, values in self._about.get(f, {}).items()
                for v in values
            ]
            return Construct(
                "DatatypeRestriction", (self._need(node, "onDatatype"), *(part for f in facets for part in f[1:]))
            )
        on = self._need(node, "onProperty")
        property, side = self._part(on, depth), self._side(on)
        if name in _RESTRICTIONS:
            return Construct(side + _RESTRICTIONS[name], (property, self._part(value, depth)))
        if name == "hasValue":
            return Construct("DataHasValue" if isinstance(value, Constant) else "ObjectHasValue", (property, value))
        if name == "hasSelf" and value == Constant("true"):
            return Construct("ObjectHasSelf", (property,))
        if name not in _CARDINALITIES or not (isinstance(value, Constant) and value.text.isdecimal()):
            raise Inexpressible
        filler = [self._part(self._need(node, "onClass", "onDataRange"), depth)] if "ualified" in name else []
        return Construct(f"{side}{_CARDINALITIES[name]}Cardinality", (int(value.text), property, *filler))
