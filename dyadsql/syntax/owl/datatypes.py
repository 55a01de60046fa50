"""Translates XML Schema's datatypes and facets into tests on a value, whose spelling alone shows its datatype."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dyadsql.rules import Call, Constant, Helper, Role, Term
from dyadsql.rules.own import Own
from dyadsql.syntax.owl.axioms import Inexpressible, Part
from dyadsql.syntax.rdf import OWL, RDF, RDFS, XSD

INVENTED_DATA = Helper("data value", Role.CLASS)  # the data values that axioms invent

_DECIMAL = r"-?[0-9]+(\.[0-9]+)?"
_DAY = r"-?[0-9]{4,}-[0-9]{2}-[0-9]{2}"


class _Datatype(NamedTuple):
    around: str | None
    spellings: str | None = None
    bounds: tuple[int, int] | None = None


def _integers(around: str, low: int, high: int) -> _Datatype:
    return _Datatype(XSD + around, "-?[0-9]+", (low, high))


_STRINGS = ("string", "normalizedString", "token", "Name", "NCName")
_ANY_TEXT = (f"{XSD}string", f"{RDF}PlainLiteral")
_DATATYPES = {
    f"{OWL}real": _Datatype(None, _DECIMAL),
    f"{OWL}rational": _Datatype(f"{OWL}real", _DECIMAL),
    f"{XSD}decimal": _Datatype(f"{OWL}rational", _DECIMAL),
    f"{XSD}integer": _Datatype(f"{XSD}decimal", "-?[0-9]+"),
    f"{XSD}nonNegativeInteger": _Datatype(f"{XSD}integer", "[0-9]+"),
    f"{XSD}positiveInteger": _Datatype(f"{XSD}nonNegativeInteger", "[1-9][0-9]*"),
    f"{XSD}nonPositiveInteger": _Datatype(f"{XSD}integer", "0|-[0-9]+"),
    f"{XSD}negativeInteger": _Datatype(f"{XSD}nonPositiveInteger", "-[0-9]+"),
    f"{XSD}long": _integers("integer", -(2**63), 2**63 - 1),
    f"{XSD}int": _integers("long", -(2**31), 2**31 - 1),
    f"{XSD}short": _integers("int", -(2**15), 2**15 - 1),
    f"{XSD}byte": _integers("short", -128, 127),
    f"{XSD}unsignedLong": _integers("nonNegativeInteger", 0, 2**64 - 1),
    f"{XSD}unsignedInt": _integers("unsignedLong", 0, 2**32 - 1),
    f"{XSD}unsignedShort": _integers("unsignedInt", 0, 2**16 - 1),
    f"{XSD}unsignedByte": _integers("unsignedShort", 0, 255),
    **{f"{XSD}{name}": _Datatype(None, f"{_DECIMAL}|-?(?i:inf)|NaN") for name in ("double", "float")},
    f"{XSD}boolean": _Datatype(None, "true|false"),
    f"{XSD}date": _Datatype(None, f"{_DAY}([-+Z ].*)?"),
    f"{XSD}dateTime": _Datatype(None, f"{_DAY}([T ].*)?"),
    f"{XSD}dateTimeStamp": _Datatype(f"{XSD}dateTime", f"{_DAY}([T ].*)?"),
    f"{XSD}string": _Datatype(f"{RDF}PlainLiteral"),
    **{XSD + inner: _Datatype(XSD + outer) for outer, inner in pairwise(_STRINGS)},
    **{XSD + name: _Datatype(f"{XSD}token") for name in ("NMTOKEN", "language")},
}
_SIGNS = {
    f"{XSD}nonNegativeInteger": (0, math.inf),
    f"{XSD}positiveInteger": (1, math.inf),
    f"{XSD}nonPositiveInteger": (-math.inf, 0),
    f"{XSD}negativeInteger": (-math.inf, -1),
}
_COMPARISONS = {"minInclusive": ">=", "minExclusive": ">", "maxInclusive": "<=", "maxExclusive": "<"}
_LENGTHS = {"length": "=", "minLength": ">=", "maxLength": "<="}


def is_datatype(name: str) -> bool:
    return (
        name.startswith((XSD, f"{RDFS}Literal", f"{RDF}XMLLiteral", f"{RDF}langString", *_ANY_TEXT))
        or name in _DATATYPES
    )


def with_supertypes(name: str) -> Iterator[str]:
    """Yields a datatype and all that have each of its values, the widest last."""
    own = _DATATYPES.get(name)
    if own and own.bounds:
        low, high = own.bounds
        wider = (other for other, (_, _, ends) in _DATATYPES.items() if ends and ends[0] <= low and high <= ends[1])
        yield from dict.fromkeys([name, *wider])
        name = f"{XSD}nonNegativeInteger" if low >= 0 else f"{XSD}integer"
    around: str | None = name
    while around:
        yield around
        around = _DATATYPES[around].around if around in _DATATYPES else None


def are_disjoint(one: str, other: str) -> bool:
    """Returns whether two datatypes share no value. Of two families, it says so only for their widest members."""
    ranges = [_SIGNS.get(name) or (_DATATYPES[name].bounds if name in _DATATYPES else None) for name in (one, other)]
    if ranges[0] and ranges[1]:
        return ranges[0][1] < ranges[1][0] or ranges[1][1] < ranges[0][0]
    return all([*with_supertypes(name)] == [name] and name != f"{RDFS}Literal" for name in (one, other))


def is_checked(name: str) -> bool:
    return name in _DATATYPES and _DATATYPES[name].spellings is not None


def is_shown(name: str) -> bool:
    return name in _ANY_TEXT or is_checked(name)


def membership(name: str, value: Term) -> tuple[Term, ...]:
    if not is_shown(name):
        raise Inexpressible("values do not show that datatype")
    if name in _ANY_TEXT:
        return (_matches(value, f"{_DECIMAL}|true|false", "false"),)
    _, spellings, bounds = _DATATYPES[name]
    number = Call("number", (value,))
    within = (
        Call(sign, (number, Call("number", (Constant(str(end)),)))) for sign, end in zip((">=", "<="), bounds or ())
    )
    return (_matches(value, str(spellings)), *within)


def exclusion(name: str, value: Term) -> Term:
    return Call(Own.NOT, (Call(Own.ALL, membership(name, value)),))


def facets(parts: Sequence[Part], value: Term) -> Iterator[Term]:
    for facet, bound in zip(parts[::2], parts[1::2]):
        name = str(facet).removeprefix(XSD)
        if not isinstance(bound, Constant) or name not in (*_COMPARISONS, *_LENGTHS):
            raise Inexpressible(f"it has the facet {name}")
        measured = Call("length", (value,)) if name in _LENGTHS else value
        yield Call((_COMPARISONS | _LENGTHS)[name], (measured, bound))


def _matches(value: Term, pattern: str, holds: str = "true") -> Term:
    return Call("=", (Call("regexp_matches", (value, Constant(f"^({pattern})$", quoted=True))), Constant(holds)))
