"""Roll-up: a reader that does not show one end of a closure follows the links itself, and the pairs are never made.

Without an aggregate, one search from the whole set of values at that end does. A minimum or a maximum is passed along
the links by a recursive aggregate. A sum must count each path's end once, so it is passed up through trees only, and
pairs are made for the part of the graph that is no tree. The closure must be all that connects the two sides of the
reader's body.

Before:

    above(X, Y) :- boss(X, Y).
    above(X, Z) :- above(X, Y), boss(Y, Z).
    ?(Boss) :- absent(X), above(X, Boss).

After:

    above_from(Boss) :- boss(X, Boss), absent(X).
    above_from(Next) :- above_from(Here), boss(Here, Next).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import aggregated_variables, combining, minds_repeats
from dyadsql.datalog.bodies import known_from, split_body
from dyadsql.datalog.program import deriving
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Paths, reversed_link
from dyadsql.optimiser.passes.eager_aggregation import from_subtotals, has_subtotals, subtotals_of
from dyadsql.optimiser.passes.roll_up.forests import Forest
from dyadsql.rules import Atom, Fresh, Rule, Term, Variable, title, variables_in

_HERE, _NEXT = Fresh("here"), Fresh("next")


class _Reading(NamedTuple):
    """A body, split at a closure. The `far` end is not shown, and its `inner` side has all that is aggregated."""

    closure: str
    paths: Paths  # with the far end as its first column
    inner: Rule
    outer: Rule
    far: Variable
    near: Variable

    @property
    def groups(self) -> tuple[Term, ...]:
        """The variables of the far side that the head shows."""
        return self.inner.head[0].terms


def _readings(rule: Rule, program: Analyses) -> Iterator[_Reading]:
    for atom in rule.body if not rule.unnested else ():
        recursion = program.recursions.get(atom.predicate)
        if not (recursion and (paths := recursion.paths) and len(set(atom.variables)) == 2):
            continue
        bases, links = ([reversed_link(own) for own in rules] for rules in (paths.bases, paths.links))
        turned = Paths(bases, links, 1 - paths.moving, paths.is_closure)
        for (far, near), seen in ((atom.variables, paths), (atom.variables[::-1], turned)):
            ends = Atom("far", (far,)), Atom("near", (near,))
            cut = replace(rule, body=(*ends, *(other for other in rule.body if other is not atom)))
            side = next(group for group in graphs.linked_groups(cut.body, lambda a: a.variables) if ends[0] in group)
            if ends[1] not in side and aggregated_variables(rule) <= known_from(cut, side):
                inner, outer = (replace(each, body=each.body[1:]) for each in split_body(cut, side))
                if {far, *outer.with_head().variables()}.isdisjoint(inner.head[0].terms):
                    yield _Reading(atom.predicate, seen, inner, outer, far, near)


def reach_from_a_set(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    if not program.recursions or minds_repeats(rule) or program.graph.is_recursive(rule.predicate):
        return None
    shown = Atom("", tuple(variable for term in rule.head[0].terms for variable in variables_in(term)))
    for reading in _readings(rule.with_head(shown), program):
        closure, paths, inner, outer, far, near = reading
        starts_at_far = paths.moving == 1 or paths.is_closure
        if reading.groups or not (starts_at_far or far in inner.positions):
            continue
        reached, base = Atom(schema.declare(f"{title(closure)}_from", 1), (near,)), Atom("base", (far, near))
        if starts_at_far:
            first = replace(inner, head=(reached,), body=(base, *inner.body))
            rules = [*unfold(first, 0, paths.bases), *_following(reached.predicate, paths.links)]
        else:
            passed = Atom(schema.declare(f"{title(closure)}_past", 1), (far,))
            last = unfold(Rule((reached,), (base, passed), origin=inner.origin), 0, paths.bases)
            rules = [inner.with_head(passed), *_following(passed.predicate, paths.links), *last]
        return [*rules, replace(outer, head=rule.head, body=(*outer.body, reached))]
    return None


def _following(relation: str, links: Sequence[Rule]) -> list[Rule]:
    """Returns the rules that extend a set of values along some links."""
    step = Rule((Atom(relation, (_NEXT,)),), (Atom(relation, (_HERE,)), Atom("link", (_HERE, _NEXT))))
    return unfold(replace(step, origin=links[0].origin), 1, links)


def aggregate_along_links(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    for reading in _readings(rule, program) if has_subtotals(rule, program) else ():
        paths, kinds = reading.paths, program.kinds.get(reading.closure)
        if not (kinds and (paths.is_closure or paths.is_reflexive)) or any(k.void or k.invented for k in kinds):
            continue
        if not minds_repeats(rule) or _sum_pays(reading, program):
            link, *others = paths.links
            has_one_parent = not others and program.keys.determines(link, link.head[0].terms[:1])
            return list(_RollUp(reading, schema).rules(has_one_parent))
    return None


def _sum_pays(reading: _Reading, program: Analyses) -> bool:
    estimates, tuning, links = program.estimates, program.tuning, reading.paths.links

    def links_per_value(link: Rule, column: int) -> float:
        return estimates.rows_per_group(link.body, [link.head[0].terms[column]])

    if sum(estimates.largest_atom(link.body) for link in links) < tuning.sum_rollup_from_links:
        return False
    for column, (side, end) in enumerate(((reading.inner, reading.far), (reading.outer, reading.near))):
        values = sum(estimates.largest_atom(link.body) / links_per_value(link, column) for link in links)
        asked = (estimates.base_rows_of_atom(atom) for atom in side.body if end in atom.terms)
        if any(rows < tuning.sum_rollup_from_share * values for rows in asked):
            return False
    return all(links_per_value(link, 0) < tuning.sum_rollup_below_parents for link in links)


class _RollUp:
    """Builds the rules of one aggregate over a closure. Each of its relations has a node, the groups, and subtotals."""

    def __init__(self, reading: _Reading, schema: Schema) -> None:
        self._reading, self._schema = reading, schema
        self._groups = (reading.near, *reading.groups)
        self._subtotals = subtotals_of(reading.outer)

    def _declare(self, role: str, arity: int | None = None) -> str:
        arity = arity or len(self._groups) + len(self._subtotals)
        name = self._schema.declare(f"{title(self._reading.closure)}_{role}", arity)
        if minds_repeats(self._reading.outer):
            self._schema.unrestricted.add(name)
        return name

    def _row(self, relation: str, node: Term) -> Atom:
        return Atom(relation, (node, *self._groups[1:], *self._subtotals.values()))

    def _combining(self, relation: str, *body: Atom) -> Rule:
        totals = (combining(aggregate, subtotal) for aggregate, subtotal in self._subtotals.items())
        return Rule((Atom(relation, (*self._groups, *totals)),), body, origin=self._reading.outer.origin)

    def _aggregating(self, relation: str, *atoms: Atom) -> Rule:
        inner = self._reading.inner
        return replace(inner, head=(Atom(relation, (*self._groups, *self._subtotals)),), body=(*atoms, *inner.body))

    def rules(self, has_one_parent: bool) -> Iterator[Rule]:
        """`below` has the subtotals that come along links, and `beside` those of the pairs that have to be made."""
        _, paths, _, outer, far, near = self._reading
        link, pairs = (Atom(self._declare(role, 2), (far, near)) for role in ("link", "pairs"))
        first, below, beside, total = map(self._declare, ("first", "below", "beside", "total"))
        yield from (deriving(rule, link.predicate) for rule in paths.links)
        starts: list[Atom] = []  # tests whether a path may have the end that stays
        if not paths.is_closure:
            starts.append(start := Atom(self._declare("start", 1), (far if paths.moving else near,)))
            yield from (base.with_head(Atom(start.predicate, base.head[0].terms[:1])) for base in paths.bases)
            yield Rule((Atom(pairs.predicate, start.terms * 2),), (start,))
        far_starts, near_starts = (starts, []) if paths.moving else ([], starts)
        children = self._aggregating(first, link, *far_starts)
        own = self._combining(total, self._row(below, near), *near_starts)
        if minds_repeats(outer):
            forest = Forest(link.predicate, self._declare)
            yield from forest.rules(has_one_parent)
            yield from (Rule((pairs,), (pairs.renamed(part), *starts)) for part in (forest.tangle, forest.loops))
            yield self._combining(total, link.renamed(forest.tangle), self._row(below, far), *near_starts)
            own = replace(own, negated=(Atom(forest.tangle, (near, near)),))  # or else it has just been added
            link, children = link.renamed(forest.branches), forest.within_trees(children, far, near)
        yield from (children, self._combining(below, self._row(first, near)))
        yield self._combining(below, self._row(below, far), link)
        yield from (self._aggregating(beside, pairs), self._combining(total, self._row(beside, near)), own)
        yield from_subtotals(outer, total, self._groups)
