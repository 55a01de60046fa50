"""Axioms and class expressions, in the structure of OWL's functional syntax."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dyadsql.rules import Constant, Variable, local_name

DEEPEST = 200


class Construct(NamedTuple):
    """Such as `SubClassOf(A B)`. One without a name is a list in brackets."""

    name: str
    parts: tuple[Part, ...]

    def __str__(self) -> str:
        return f"{self.name}({' '.join(map(_short, self.parts))})"


# An IRI, a literal, an anonymous individual, or the number of a cardinality.
Part: TypeAlias = Construct | str | Constant | Variable | int


def _short(part: Part) -> str:
    return "_" if isinstance(part, Variable) else local_name(part) if isinstance(part, str) else str(part)


class Inexpressible(Exception):
    """Says why no rule can say some axiom."""


@dataclass
class Ontology:
    file: str
    prefixes: dict[str, str] = field(default_factory=dict)
    iris: list[str] = field(default_factory=list)  # by which another may import it
    axioms: list[Construct] = field(default_factory=list)  # imports too
