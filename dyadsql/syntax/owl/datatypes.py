"""The tests on a value that XML Schema's datatypes and facets stand for. A value has no datatype but its spelling."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dyadsql.rules import Call, Constant, Term
from dyadsql.syntax.owl.axioms import Inexpressible, Part
from dyadsql.syntax.rdf import OWL, RDF, RDFS, XSD

_DECIMAL = r"-?[0-9]+(\.[0-9]+)?"
_DAY = r"-?[0-9]{4,}-[0-9]{2}-[0-9]{2}"

# Each with the type around it, and the spellings of its values.
_CHECKED = {
    f"{OWL}real": (None, _DECIMAL),
    f"{OWL}rational": (f"{OWL}real", _DECIMAL),
    f"{XSD}decimal": (f"{OWL}rational", _DECIMAL),
    f"{XSD}integer": (f"{XSD}decimal", "-?[0-9]+"),
    f"{XSD}long": (f"{XSD}integer", "-?[0-9]{1,19}"),
    f"{XSD}int": (f"{XSD}long", "-?[0-9]{1,10}"),
    f"{XSD}nonNegativeInteger": (f"{XSD}integer", "[0-9]+"),
    f"{XSD}positiveInteger": (f"{XSD}nonNegativeInteger", "[1-9][0-9]*"),
    f"{XSD}nonPositiveInteger": (f"{XSD}integer", "0|-[0-9]+"),
    f"{XSD}negativeInteger": (f"{XSD}nonPositiveInteger", "-[0-9]+"),
    **{f"{XSD}{name}": (None, f"{_DECIMAL}|-?(?i:inf)|NaN") for name in ("double", "float")},
    f"{XSD}boolean": (None, "true|false"),
    f"{XSD}date": (None, f"{_DAY}([-+Z ].*)?"),
    f"{XSD}dateTime": (None, f"{_DAY}([T ].*)?"),
    f"{XSD}dateTimeStamp": (f"{XSD}dateTime", f"{_DAY}([T ].*)?"),
}
_ANY_TEXT = (f"{XSD}string", f"{RDF}PlainLiteral")
_COMPARISONS = {"minInclusive": ">=", "minExclusive": ">", "maxInclusive": "<=", "maxExclusive": "<"}
_LENGTHS = {"length": "=", "minLength": ">=", "maxLength": "<="}


def is_datatype(name: str) -> bool:
    return name.startswith((XSD, RDF, f"{RDFS}Literal")) or name in _CHECKED


def with_supertypes(name: str | None) -> Iterator[str]:
    while name:
        yield name
        name = _CHECKED[name][0] if name in _CHECKED else None


def is_checked(name: str) -> bool:
    return name in _CHECKED


def membership(name: str, value: Term) -> tuple[Term, ...]:
    if name in _ANY_TEXT:
        return (_matches(value, f"{_DECIMAL}|true|false", "false"),)
    if name not in _CHECKED:
        raise Inexpressible("values do not show that datatype")
    return (_matches(value, _CHECKED[name][1]),)


def facets(parts: Sequence[Part], value: Term) -> Iterator[Term]:
    for facet, bound in zip(parts[::2], parts[1::2]):
        name = str(facet).removeprefix(XSD)
        if not isinstance(bound, Constant) or name not in (*_COMPARISONS, *_LENGTHS):
            raise Inexpressible(f"it has the facet {name}")
        measured = Call("length", (value,)) if name in _LENGTHS else value
        yield Call((_COMPARISONS | _LENGTHS)[name], (measured, bound))


def _matches(value: Term, pattern: str, holds: str = "true") -> Term:
    return Call("=", (Call("regexp_matches", (value, Constant(f"^({pattern})$", quoted=True))), Constant(holds)))
