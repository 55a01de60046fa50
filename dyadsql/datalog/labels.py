"""The rules that give all values which some links connect one label."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.datalog.closures import heading, implies, mirrored
from dyadsql.datalog.program import Schema
from dyadsql.datalog.storage import ID
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Rule, Term, Typing, Variable, title, variables_of
from dyadsql.values import Kind, Sort
from dyadsql.values.storage import storage_of

_A, _B, _LABEL = map(Fresh, ("one", "other", "label"))


def _least(variable: Variable, kind: Kind) -> Aggregate:
    return Aggregate("min", variable, Typing((kind,), kind))


def shared_columns(link: Rule) -> tuple[Atom, tuple[Term, ...]] | None:
    """If a link only says that two values have something in common: the atom of the first, and those terms of it."""
    one, other, *more = link.head[0].terms
    holders = [atom for atom in link.body if one in atom.terms]
    if len(link.body) != 2 or len(holders) != 1 or other in holders[0].terms or link.negated:
        return None
    only_unequal = all(
        isinstance(t, Call) and t.function == "!=" and set(t.arguments) == {one, other} for t in link.conditions
    )
    (partner,) = (atom for atom in link.body if atom is not holders[0])
    common = tuple(variable for variable in variables_of(holders) if variable in partner.terms)
    if not set(more) <= set(common):
        return None
    is_alike = all(a == b or (a not in common and b not in common) for a, b in zip(holders[0].terms, partner.terms))
    return (holders[0], common) if only_unequal and is_alike and implies(mirrored(link), link) else None


class Labels:
    """Labels each linked value with the least number in its class. Integers are their own numbers."""

    def __init__(self, predicate: str, kind: Kind, more: tuple[Variable, ...], schema: Schema) -> None:
        """A value is another member for each combination of the `more` columns that links have."""
        self._schema, self._title, self._more = schema, title(predicate), more
        is_integer = kind.sort == Sort.NUMBER and storage_of(kind) == storage_of(ID) and not more
        self._kind = kind if is_integer else ID
        self._numbers = None if is_integer else schema.declare(f"{self._title}_member", 2 + len(more), numbered=True)
        self._edge, self._least = (schema.declare(f"{self._title}_{role}", 2) for role in ("link", "least"))
        self._label = schema.declare(f"{self._title}_class", 2 + len(more))

    def of(self, member: Term) -> Atom:
        return Atom(self._label, (member, _LABEL, *self._more))

    def rules(self, links: Sequence[Rule]) -> Iterator[Rule]:
        for link in links:
            yield from self._edges(link)
        edge, origin = Atom(self._edge, (_A, _B)), links[0].origin
        yield Rule((Atom(self._least, (_A, _least(_A, self._kind))),), (edge,), origin=origin)
        yield Rule(
            (Atom(self._least, (_B, _least(_LABEL, self._kind))),),
            (Atom(self._least, (_A, _LABEL)), edge),
            origin=origin,
        )
        number, lookups = self._numbered(_A, self._more)
        yield Rule((self.of(_A),), (*lookups, Atom(self._least, (number, _LABEL))))

    def _numbered(self, member: Term, more: Sequence[Term]) -> tuple[Term, tuple[Atom, ...]]:
        number = Fresh(f"number of {member}")
        return (number, (Atom(self._numbers, (member, *more, number)),)) if self._numbers else (member, ())

    def _edges(self, link: Rule) -> Iterator[Rule]:
        """Values that have something in common are each linked to one of them, their hub, and not to all."""
        terms = link.head[0].terms
        (one, ones), (other, others) = (self._numbered(end, terms[2:]) for end in terms[:2])
        if shared := shared_columns(link):
            holder, common = shared
            hub = Atom(self._schema.declare(f"{self._title}_hub", len(common) + 1), (*common, _LABEL))
            assert isinstance(one, Variable)
            yield from (Rule((entry,), (holder,), origin=link.origin) for entry in ones)
            yield Rule((hub.substitute({_LABEL: _least(one, self._kind)}),), (holder, *ones), origin=link.origin)
            unequal = Call("!=", (one, _LABEL), Typing((self._kind, self._kind), Kind(Sort.TRUTH)))
            edge = Rule((Atom("link", (one, _LABEL)),), (holder, *ones, hub), origin=link.origin)
            edge = edge.requiring(unequal) if link.conditions else edge
        else:
            yield from (link.with_head(entry) for entry in (*ones, *others))
            edge = replace(link, head=(Atom("link", (one, other)),), body=(*link.body, *ones, *others))
        half = Atom(self._schema.declare(f"{self._title}_half", 2), (_A, _B))
        yield heading(edge, half.predicate)
        yield from (Rule((Atom(self._edge, ends),), (half,)) for ends in ((_A, _B), (_B, _A)))
