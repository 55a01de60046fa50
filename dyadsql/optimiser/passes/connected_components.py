"""Connected components: the closure of symmetric links is stored as a label for each member, not as all its pairs.

Each member takes the least number in its component, by label propagation. Members that are linked because they share a
value are each linked to one of them, their hub, and not to all. The pairs remain as a join on the label, which later
passes can restrict or aggregate. The members must not be computed unknown values.

Before:

    same(A, B) :- twin(A, B).
    same(A, B) :- same(B, A).
    same(A, C) :- same(A, B), same(B, C).
    ?(A, B) :- same(A, B).

After:

    same_least(A, min(A)) :- same_link(A, B).
    same_least(B, min(Label)) :- same_least(A, Label), same_link(A, B).
    same(A, B) :- same_class(A, Label), same_class(B, Label).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.containment import is_contained
from dyadsql.datalog.program import deriving
from dyadsql.datalog.storage import ID
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Equivalence, Recursion, reordered, reversed_link
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Rule, Term, Typing, Variable, title, variables_of
from dyadsql.rules.own import Own
from dyadsql.values import Kind, Sort, union
from dyadsql.values.storage import storage_of

_A, _B, _C, _LABEL = map(Fresh, ("one", "other", "third", "label"))


def label_components(recursion: Recursion, program: Analyses, schema: Schema) -> list[Rule] | None:
    name, shape = recursion.relation, recursion.equivalence
    if not (shape and (kinds := program.kinds.get(name))) or any(kind.void or kind.blank for kind in kinds):
        return None
    more = tuple(Fresh(f"more{column}") for column in shape.order[2:])
    labels = _Labels(name, union(kinds[shape.order[0]], kinds[shape.order[1]]), more, schema)
    back = [shape.order.index(column) for column in recursion.columns]
    origin = recursion.rules[-1].origin
    return [reordered(replace(r, origin=r.origin or origin), name, back) for r in _pairs(name, shape, labels, schema)]


def _pairs(name: str, shape: Equivalence, labels: _Labels, schema: Schema) -> Iterator[Rule]:
    """Yields the rules that label the members, and those that give the relation from the labels."""
    more, alike = labels.more, (labels.of(_B), labels.of(_C))
    if not shape.bases:
        yield from (Rule((Atom(name, (_B, _C, *more)),), alike), *labels.rules(shape.links))
        return
    base = schema.declare(f"{title(name)}_base", len(shape.order))
    yield from (deriving(rule, base) for rule in shape.bases)
    if len(shape.moving) == 1:
        start = Atom(base, (_A, _B, *more) if shape.moving == (1,) else (_B, _A, *more))
        yield Rule((start.renamed(name),), (start,))
        yield Rule((start.substitute({_B: _C}).renamed(name),), (start, *alike))
        yield from labels.rules(shape.links)
        return
    # If both ends move, each row of the base connects two whole components.
    start, ends = Atom(base, (_A, _B)), (labels.of(_A), labels.of(_B).substitute({_LABEL: _C}))
    connected = Atom(schema.declare(f"{title(name)}_classes", 2), (_LABEL, _C))
    yield from labels.rules([*shape.links, *(Rule((Atom("link", (end, end)),), (start,)) for end in start.terms)])
    yield Rule((connected,), (start, *ends))
    yield Rule((start.renamed(name),), (ends[0], connected, ends[1]))


def _shared_columns(link: Rule) -> tuple[Atom, tuple[Term, ...]] | None:
    """If a link only says that two members share some values, returns the atom of the first member and those values.

    For `same(A, B) :- login(A, M), login(B, M), A != B`, that is `login(A, M)` and M.
    """
    one, other, *more = link.head[0].terms
    holders = [atom for atom in link.body if one in atom.variables]
    if len(link.body) != 2 or len(holders) != 1 or other in holders[0].terms or link.negated:
        return None
    if not all(
        isinstance(t, Call) and t.function == "!=" and set(t.arguments) == {one, other} for t in link.conditions
    ):
        return None
    (holder,), (partner,) = holders, (atom for atom in link.body if atom is not holders[0])
    common = tuple(variable for variable in variables_of(holders) if variable in partner.terms)
    is_alike = all(a == b or (a not in common and b not in common) for a, b in zip(holder.terms, partner.terms))
    is_symmetric = is_alike and set(more) <= set(common) and is_contained(reversed_link(link), link)
    return (holder, common) if is_symmetric else None


class _Labels:
    """Labels each linked value with the least number in its component. Integers are their own numbers."""

    def __init__(self, relation: str, kind: Kind, more: tuple[Variable, ...], schema: Schema) -> None:
        """A value is another member for each combination of the `more` columns that the links have."""
        self._schema, self._title, self.more = schema, title(relation), more
        is_integer = kind.sort == Sort.NUMBER and storage_of(kind) == storage_of(ID) and not more
        self._kind = kind if is_integer else ID
        self._numbers = None if is_integer else schema.declare(f"{self._title}_member", 2 + len(more), numbered=True)
        self._edge, self._least = (schema.declare(f"{self._title}_{role}", 2) for role in ("link", "least"))
        self._label = schema.declare(f"{self._title}_class", 2 + len(more))

    def of(self, member: Term) -> Atom:
        return Atom(self._label, (member, _LABEL, *self.more))

    def rules(self, links: Sequence[Rule]) -> Iterator[Rule]:
        for link in links:
            yield from self._edges(link)
        edge = Atom(self._edge, (_A, _B))
        yield Rule((Atom(self._least, (_A, self._min(_A))),), (edge,))
        yield Rule((Atom(self._least, (_B, self._min(_LABEL))),), (Atom(self._least, (_A, _LABEL)), edge))
        number, lookups = self._numbered(_A, self.more)
        yield Rule((self.of(_A),), (*lookups, Atom(self._least, (number, _LABEL))))

    def _min(self, term: Term) -> Aggregate:
        return Aggregate("min", term, Typing((self._kind,), self._kind))

    def _numbered(self, member: Term, more: Sequence[Term]) -> tuple[Term, tuple[Atom, ...]]:
        """Returns the number of a member, and the atoms that look it up."""
        number = Fresh(f"number of {member}")
        return (number, (Atom(self._numbers, (member, *more, number)),)) if self._numbers else (member, ())

    def _edges(self, link: Rule) -> Iterator[Rule]:
        terms = link.head[0].terms
        (one, ones), (other, others) = (self._numbered(end, terms[2:]) for end in terms[:2])
        if shared := _shared_columns(link):
            holder, common = shared
            # Under `!=` an unknown value is linked to nothing, since it differs from nothing.
            is_known = (Call(Own.NOT, (Call(Own.MISSING, terms[:1]),)),) if link.conditions and ones else ()
            members = Rule((), (holder, *ones), conditions=is_known, origin=link.origin)
            hub = Atom(self._schema.declare(f"{self._title}_hub", len(common) + 1), (*common, _LABEL))
            yield from (replace(members, head=(entry,), body=(holder,)) for entry in ones)
            yield members.with_head(hub.substitute({_LABEL: self._min(one)}))
            edge = replace(members, head=(Atom("link", (one, _LABEL)),), body=(*members.body, hub))
            edge = edge.requiring(Call("!=", (one, _LABEL))) if link.conditions else edge
        else:
            yield from (link.with_head(entry) for entry in (*ones, *others))
            edge = replace(link, head=(Atom("link", (one, other)),), body=(*link.body, *ones, *others))
        half = Atom(self._schema.declare(f"{self._title}_half", 2), (_A, _B))
        yield deriving(edge, half.predicate)
        yield from (Rule((Atom(self._edge, ends),), (half,)) for ends in ((_A, _B), (_B, _A)))
