"""An aggregate over all that a closure reaches is rolled up along its links, and the pairs are never made.

A minimum or a maximum may take any way, and any number of them. A sum must come by one only, so it is rolled up through
trees, and pairs are made for what is left.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import Paths, heading, lone_recursions, mirrored
from dyadsql.datalog.forests import Forest
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import Datalog, Schema, minds_repeats
from dyadsql.datalog.sides import Sides, sides_of
from dyadsql.datalog.sizes import Sizes
from dyadsql.datalog.storage import stored_kinds
from dyadsql.datalog.subtotals import can_be_split, from_subtotals, subtotals_of, total_of
from dyadsql.rules import Atom, Rule, Term, title

_SUMS_FROM_LINKS = 10_000  # below this, the pairs of a tree cost less than the statements that spare them
_FEW_PARENTS = 2  # for each node, on average
_FEW_ASKED = 0.05  # of the values at an end. Demand then makes only their pairs


def roll_up(program: Datalog) -> Datalog:
    if program.is_provisional or not any(rule.aggregates for rule in program.rules):
        return program
    roller = _Roller(program)
    return replace(program, rules=[new for rule in program.rules for new in next(roller.ways(rule), [rule])])


class _Roller:
    def __init__(self, program: Datalog) -> None:
        self._program, self._dependencies = program, Dependencies(program.rules)
        found = {name: Paths.of(rules) for name, rules in lone_recursions(self._dependencies).items()}
        self._paths = {
            name: paths for name, paths in found.items() if paths and (paths.is_closure or paths.is_reflexive)
        }
        self._kinds = stored_kinds(program) if self._paths else {}
        self._sizes, self._keys = Sizes(program, self._dependencies), Keys(program)

    def ways(self, rule: Rule) -> Iterator[list[Rule]]:
        for atom in rule.body if can_be_split(rule, self._dependencies) else ():
            paths, kinds = self._paths.get(atom.predicate), self._kinds.get(atom.predicate)
            if not (paths and kinds) or any(k.void or k.invented for k in kinds):
                continue
            for far in (0, 1):
                links = [mirrored(link) if far else link for link in paths.links]
                if (sides := sides_of(rule, atom, far)) and (not minds_repeats(rule) or self._sum_pays(sides, links)):
                    rollup = _RollUp(sides, title(atom.predicate), self._program.schema)
                    yield list(rollup.rules(links, paths, paths.moving == far, self._has_one_parent(links)))

    def _sum_pays(self, sides: Sides, links: Sequence[Rule]) -> bool:
        rows = sum(self._sizes.of_body(link.body) for link in links)
        if rows < _SUMS_FROM_LINKS:
            return False
        for side, end, column in ((sides.inner, sides.far, 0), (sides.outer, sides.near, 1)):
            values = sum(self._sizes.of_body(link.body) / self._links_at(link, column) for link in links)
            if any(self._sizes.of_atom(atom) < _FEW_ASKED * values for atom in side.body if end in atom.terms):
                return False
        return all(self._links_at(link, 0) < _FEW_PARENTS for link in links)

    def _links_at(self, link: Rule, column: int) -> float:
        return self._sizes.rows_per_group(link.body, [link.head[0].terms[column]])

    def _has_one_parent(self, links: Sequence[Rule]) -> bool:
        return len(links) == 1 and self._keys.decide(links[0], links[0].head[0].terms[:1])


class _RollUp:
    def __init__(self, sides: Sides, stem: str, schema: Schema) -> None:
        self._sides, self._stem, self._schema = sides, stem, schema
        self._groups = (sides.near, *sides.groups)
        self._subtotals = subtotals_of(sides.outer)

    def _declare(self, role: str, arity: int | None = None) -> str:
        name = self._schema.declare(f"{self._stem}_{role}", arity or len(self._groups) + len(self._subtotals))
        if minds_repeats(self._sides.outer):
            self._schema.whole.add(name)
        return name

    def _row(self, relation: str, node: Term) -> Atom:
        return Atom(relation, (node, *self._groups[1:], *self._subtotals.values()))

    def _adding(self, relation: str, *body: Atom) -> Rule:
        totals = (total_of(aggregate, subtotal) for aggregate, subtotal in self._subtotals.items())
        return Rule((Atom(relation, (*self._groups, *totals)),), body, origin=self._sides.outer.origin)

    def _over(self, relation: str, *atoms: Atom) -> Rule:
        head = Atom(relation, (*self._groups, *self._subtotals))
        return replace(self._sides.inner, head=(head,), body=(*atoms, *self._sides.inner.body))

    def rules(self, links: Sequence[Rule], paths: Paths, far_moves: bool, one_parent: bool) -> Iterator[Rule]:
        """`below` has the subtotals that come along links, and `beside` those of the pairs that have to be made."""
        _, outer, far, near = self._sides
        link, pairs = (Atom(self._declare(role, 2), (far, near)) for role in ("link", "pairs"))
        first, below, beside, total = map(self._declare, ("first", "below", "beside", "total"))
        yield from (heading(rule, link.predicate) for rule in links)
        starts: list[Atom] = []  # tests whether a path may have the end that stays
        if not paths.is_closure:
            starts.append(start := Atom(self._declare("start", 1), (near if far_moves else far,)))
            yield from (base.with_head(Atom(start.predicate, base.head[0].terms[:1])) for base in paths.bases)
            yield Rule((Atom(pairs.predicate, start.terms * 2),), (start,))
        far_starts, near_starts = ([], starts) if far_moves else (starts, [])
        children = self._over(first, link, *far_starts)
        own = self._adding(total, self._row(below, near), *near_starts)
        if minds_repeats(outer):
            forest = Forest(link.predicate, self._declare)
            yield from forest.rules(one_parent)
            yield from (Rule((pairs,), (pairs.renamed(part), *starts)) for part in (forest.tangle, forest.loops))
            yield self._adding(total, link.renamed(forest.tangle), self._row(below, far), *near_starts)
            own = replace(own, negated=(Atom(forest.tangle, (near, near)),))  # or else it has just been added
            link, children = link.renamed(forest.branches), forest.within_trees(children, far, near)
        yield from (children, self._adding(below, self._row(first, near)))
        yield self._adding(below, self._row(below, far), link)
        yield from (self._over(beside, pairs), self._adding(total, self._row(beside, near)), own)
        yield from_subtotals(outer, total, self._groups)
