"""Says which classes and properties an axiom can add facts to, for when it has to be left out."""

from __future__ import annotations

from collections.abc import Iterator

from dyadsql.rules import Variable
from dyadsql.syntax.owl.axioms import Construct, Part
from dyadsql.syntax.owl.datatypes import is_datatype
from dyadsql.syntax.rdf import NOTHING, OWL, THING

_EQUATING = ("SameIndividual", "SameIndividualAtom", "HasKey")
_BOTH_WAYS = ("EquivalentClasses", "DisjointUnion", "DLSafeRule")


def reach_of(axiom: Construct) -> tuple[str, ...] | None:
    """Returns the names in an axiom, or None if it can change any fact: it is malformed, or can equate individuals."""
    names = tuple(
        name for name in dict.fromkeys(_names(axiom)) if name not in (THING, NOTHING) and not is_datatype(name)
    )
    if axiom.name == "Triple" or f"{OWL}sameAs" in names or _can_equate(axiom, is_asserted=True):
        return None
    return names


def _names(part: Part) -> Iterator[str]:
    if isinstance(part, Construct):
        yield from (name for own in part.parts for name in _names(own))
    elif isinstance(part, str) and not isinstance(part, Variable):
        yield part


def _can_equate(part: Part, is_asserted: bool) -> bool:
    """Returns whether a part can force two individuals to be one, where it is asserted or else where it is denied.

    "At most two" can where it is asserted, and "at least three" where it is denied, as in a condition.
    """
    if not isinstance(part, Construct):
        return False
    number = next((own for own in part.parts if isinstance(own, int)), 0)
    limits = {
        "ObjectMaxCardinality": is_asserted and number > 0,
        "ObjectMinCardinality": not is_asserted and number > 1,
    }
    limits |= {"ObjectExactCardinality": number > 0, "ObjectOneOf": is_asserted}
    if part.name in _EQUATING or limits.get(part.name):
        return True
    if part.name in _BOTH_WAYS:
        return any(_can_equate(own, way) for own in part.parts for way in (True, False))
    is_denying = part.name in ("ObjectComplementOf", "DisjointClasses", "ObjectMaxCardinality")
    ways = (
        is_asserted != (is_denying or (part.name == "SubClassOf" and not place)) for place in range(len(part.parts))
    )
    return any(map(_can_equate, part.parts, ways))
