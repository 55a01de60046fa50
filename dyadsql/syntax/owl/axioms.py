"""Represents axioms and class expressions as trees in the structure of OWL's functional syntax."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dyadsql.rules import Constant, Variable, local_name

DEEPEST = 200


class Construct(NamedTuple):
    """An axiom or expression, such as `SubClassOf(A B)`. One without a name is a list in brackets."""

    name: str
    parts: tuple[Part, ...]

    def __str__(self) -> str:
        return f"{self.name}({' '.join(map(_short, self.parts))})"


# An IRI, a literal, an anonymous individual, or the number of a cardinality.
Part: TypeAlias = Construct | str | Constant | Variable | int


def _short(part: Part) -> str:
    return "_" if isinstance(part, Variable) else local_name(part) if isinstance(part, str) else str(part)


# What each construct takes, once `Object` and `Data` are gone from its name: an IRI, an anonymous individual,
# a literal, a number, or another construct.
_SHAPES = {
    "[ic]{2}": "SubClassOf SubPropertyOf InverseProperties PropertyDomain PropertyRange "
    "AllValuesFrom DatatypeDefinition",
    "[ic]+": "EquivalentClasses DisjointClasses DisjointUnion EquivalentProperties DisjointProperties PropertyChain",
    "[ic]{2,}": "SomeValuesFrom",
    "[ic]*": "IntersectionOf UnionOf ",  # and a list in brackets, which has no name
    "[ic]": "ComplementOf HasSelf FunctionalProperty InverseFunctionalProperty TransitiveProperty SymmetricProperty "
    "AsymmetricProperty ReflexiveProperty IrreflexiveProperty",
    "i": "InverseOf Import Class Datatype Property AnnotationProperty NamedIndividual",
    "ii": "SubAnnotationPropertyOf AnnotationPropertyDomain AnnotationPropertyRange",
    "c": "Declaration",
    "[ic]cc": "HasKey",
    "[ial]*": "OneOf",
    "[ia]+": "SameIndividual DifferentIndividuals",
    "[ic][ial]": "HasValue",
    "[ic][ia]": "ClassAssertion",
    "[ic][ia][ial]": "PropertyAssertion NegativePropertyAssertion AnnotationAssertion",
    "n[ic]{1,2}": "MinCardinality MaxCardinality ExactCardinality",
    "i(il)+": "DatatypeRestriction",
}
_SHAPE_OF = {name: shape for shape, names in _SHAPES.items() for name in names.split(" ")}
_LETTERS = ((Construct, "c"), (Variable, "a"), (str, "i"), (Constant, "l"), (int, "n"))
_UNCHECKED = ("Annotation", "DLSafeRule", "Triple")


def plain_name(construct: Construct) -> str:
    return re.sub("Object|Data(?!type)", "", construct.name)


def malformed(construct: Construct) -> Construct | None:
    """Returns the first construct in this one that is not valid OWL, or None."""
    if construct.name in _UNCHECKED:
        return None
    shape = "".join(next(letter for kind, letter in _LETTERS if isinstance(part, kind)) for part in construct.parts)
    if plain_name(construct) not in _SHAPE_OF or not re.fullmatch(_SHAPE_OF[plain_name(construct)], shape):
        return construct
    return next(filter(None, (malformed(part) for part in construct.parts if isinstance(part, Construct))), None)


class Inexpressible(Exception):
    """Raised, with the reason, for an axiom that rules cannot express."""


@dataclass
class Ontology:
    file: str
    prefixes: dict[str, str] = field(default_factory=dict)
    iris: list[str] = field(default_factory=list)  # by which another may import it
    axioms: list[Construct] = field(default_factory=list)  # imports too
