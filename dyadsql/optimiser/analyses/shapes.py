"""The one recogniser of recursion shapes, for a relation that is recursive through no other.

A recursion is taken apart into its *bases*, the rules that do not read it, and its *steps*. A step *moves* the columns
that it changes or looks at, and passes the others through. What is left of a step without its recursive atom is a
*link*, which leads from the old value of a moved column to the new one. Every shape is described in these terms:

- separable: linear, with groups of columns that move independently;
- paths: two columns, of which one moves. If its links are its bases, it is their transitive closure;
- weighted paths: the least or greatest sum along such paths;
- equivalence: the closure of symmetric links;
- traversal: one step, along the rows of one relation.

Links and bases are compared by containment, with helper relations unfolded, so their wording does not matter.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.aggregates import algebra_of
from dyadsql.datalog.bodies import occurrences
from dyadsql.datalog.containment import are_equivalent, is_contained
from dyadsql.datalog.program import calls_in, is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Call, Constant, Rule, Term, variables_of

Columns: TypeAlias = tuple[int, ...]
_MOST_LINKS = 30


def pick(atom: Atom, columns: Sequence[int]) -> tuple[Term, ...]:
    return tuple(atom.terms[column] for column in columns)


def reversed_link(rule: Rule) -> Rule:
    """Returns a rule with the first two columns of its head swapped."""
    one, other, *more = rule.head[0].terms
    return rule.with_head(Atom(rule.predicate, (other, one, *more)))


def is_symmetry_rule(rule: Rule) -> bool:
    """Returns whether a rule is `p(X, Y) :- p(Y, X)`, with any further columns passed through."""
    reads_its_mirror = len(rule.head[0].terms) > 1 and rule.body == reversed_link(rule).head
    return reads_its_mirror and rule.is_conjunctive and len(rule.positions) == len(rule.body[0].terms)


def is_symmetric(links: Sequence[Rule]) -> bool:
    """Returns whether a union of rules gives each of its pairs both ways round."""
    return len(links) <= _MOST_LINKS and all(any(is_contained(reversed_link(a), b) for b in links) for a in links)


def transitivity_atoms(rule: Rule) -> tuple[Atom, Atom] | None:
    """Returns the two atoms of `p(X, Z) :- p(X, Y), p(Y, Z)`, in which further columns may be passed through."""
    if [atom.predicate for atom in rule.body] != [rule.predicate] * 2 or not rule.is_conjunctive:
        return None
    for left, right in (rule.body, rule.body[::-1]):
        changing = [column for column in zip(rule.head[0].terms, left.terms, right.terms) if len(set(column)) > 1]
        if len(changing) == 2 and len(rule.positions) == len(left.terms) + 1:
            (x, left_x, right_y), (z, left_y, right_z) = changing
            if x == left_x and z == right_z and left_y == right_y:
                return left, right
    return None


@dataclass(frozen=True)
class Step:
    """A recursive rule, seen from one of its recursive atoms, the `call`."""

    rule: Rule
    call: Atom

    @property
    def head(self) -> Atom:
        return self.rule.head[0]

    @property
    def others(self) -> tuple[Atom, ...]:
        return tuple(atom for atom in self.rule.body if atom is not self.call)

    @cached_property
    def moved(self) -> Columns:
        columns = enumerate(zip(self.head.terms, self.call.terms))
        return tuple(i for i, (new, old) in columns if new != old or occurrences(new, self.rule) != 2)

    def link(self, column: int, *more: Term) -> Rule:
        """Returns the rule that leads from a column's old value to its new one, with `more` terms in its head."""
        head = Atom("link", (self.call.terms[column], self.head.terms[column], *more))
        return replace(self.rule, head=(head,), body=self.others)

    def can_go_back(self, columns: Columns) -> bool:
        """Returns whether the old values of some columns can be found from the new ones."""
        known = {*variables_of(self.others), *pick(self.head, columns)}
        is_found = all(term in known or isinstance(term, Constant) for term in pick(self.call, columns))
        return is_found and dict(self.rule.assignments).keys().isdisjoint(self.head.terms)


class MovingColumns(NamedTuple):
    """Columns of a separable recursion that move together, and the steps that move them."""

    columns: Columns
    steps: tuple[Step, ...]


class Paths(NamedTuple):
    """Pairs that start as those of the `bases`, and whose `moving` column then follows links."""

    bases: Sequence[Rule]
    links: Sequence[Rule]  # each leads from the first column towards the second
    moving: int
    is_closure: bool

    @property
    def is_reflexive(self) -> bool:
        """Whether it is the paths of any length, even none, from the values of its bases."""
        return all(len(set(base.head[0].terms)) == 1 for base in self.bases)


class WeightedPaths(NamedTuple):
    """`p(A, B, min(W))` over the paths along a `link`, whose third column is its weight."""

    base: Rule
    loop: Rule
    link: Rule


class Equivalence(NamedTuple):
    """Symmetric links. Unless the relation is just their closure, the `moving` columns of its bases follow them."""

    order: Columns  # of the relation's columns, with the two ends first. The heads of the rules here have this order
    links: Sequence[Rule]
    bases: Sequence[Rule] = ()
    moving: Columns = ()


class Traversal(NamedTuple):
    """A recursion whose one step moves a `column` along the rows of the relation `links`."""

    links: str
    ends: tuple[int, int]  # the columns of that relation that a link leads from, and to
    column: int
    key: Columns  # if the first rows all differ in these columns, no path leads from one of them to another


class Recursion:
    def __init__(self, rules: Sequence[Rule], graph: Dependencies | None = None) -> None:
        """`graph` has the rules of the helper relations that the recursion reads."""
        self.rules, self.relation, self._graph = rules, rules[0].predicate, graph
        self.columns = range(len(rules[0].head[0].terms))
        self.steps = [Step(rule, rule.body[index]) for rule in rules for index in calls_in(rule, [self.relation])]
        self.loops = list({step.rule: None for step in self.steps})
        self.bases = [rule for rule in rules if not calls_in(rule, [self.relation])]
        self.is_plain = all(map(is_plain, rules))
        self.is_linear = all(len(calls_in(rule, [self.relation])) == 1 for rule in self.loops)

    def with_rules(self, rules: Sequence[Rule]) -> Recursion:
        return Recursion(rules, self._graph)

    @cached_property
    def unchanged(self) -> Columns:
        """The columns that no step changes, though it may look at them."""
        return tuple(c for c in self.columns if all(step.head.terms[c] == step.call.terms[c] for step in self.steps))

    @cached_property
    def passed_through(self) -> Columns:
        """The columns that no step changes or looks at."""
        return tuple(c for c in self.columns if not any(c in step.moved for step in self.steps))

    @cached_property
    def separable(self) -> tuple[MovingColumns, ...]:
        """The groups of columns that move independently. There are none unless the recursion is plain and linear."""
        groups = graphs.linked_groups(self.steps, lambda step: step.moved) if self.is_plain and self.is_linear else ()
        return tuple(
            MovingColumns(tuple(sorted({c for s in steps for c in s.moved})), tuple(steps)) for steps in groups
        )

    @cached_property
    def paths(self) -> Paths | None:
        if len(self.columns) != 2 or [group.columns for group in self.separable] not in ([(0,)], [(1,)]):
            return None
        ((column,), steps), *_ = self.separable
        links = [step.link(column) if column else reversed_link(step.link(column)) for step in steps]
        if not all(map(_stands_alone, links)):
            return None
        return Paths(self.bases, links, column, self._give_the_same(links, self.bases))

    @property
    def closed_links(self) -> Sequence[Rule]:
        """The links whose transitive closure the relation is, if it is one."""
        return self.bases if self.paths and self.paths.is_closure else ()

    @cached_property
    def weighted_paths(self) -> WeightedPaths | None:
        if len(self.bases) != 1 or len(self.loops) != 1 or len(self.columns) != 3 or self.bases[0].assignments:
            return None
        (base,), (loop,) = self.bases, self.loops
        (*ends, best), (*base_ends, weight) = loop.head[0].terms, base.head[0].terms
        if not (isinstance(best, Aggregate) and isinstance(weight, Aggregate) and algebra_of(best).is_extreme):
            return None
        if len(loop.aggregates) > 1 or [variable for variable, _ in loop.assignments] != [best.argument]:
            return None
        total, leg = loop.assignments[0][1], base.with_head(Atom("link", (*base_ends, weight.argument)))
        if not _is_exact_addition(total):
            return None
        assert isinstance(total, Call)
        for call in (step.call for step in self.steps):
            step = Step(replace(loop, head=(Atom(self.relation, (*ends, call.terms[2])),), assignments=()), call)
            added = [term for term in total.arguments if term != call.terms[2]]
            if step.moved in ((0,), (1,)) and len(added) == 1:
                link = step.link(step.moved[0], *added)
                link = link if step.moved[0] else reversed_link(link)
                adds_a_path = link.body == (link.head[0].renamed(self.relation),) and len(link.positions) == 3
                if (adds_a_path and link.is_conjunctive) or self._give_the_same([link], [leg]):
                    return WeightedPaths(base, loop, leg)
        return None

    @cached_property
    def equivalence(self) -> Equivalence | None:
        """With further columns that never change, such as a tenant, there is one for each of their values."""
        if not self.is_plain or any(rule.assignments for rule in self.rules):
            return None
        changing = set(self.columns) - set(self.unchanged)
        for ends in filter(changing.issubset, combinations(self.columns, 2)):
            order = (*ends, *(column for column in self.columns if column not in ends))
            if found := self.with_rules([reordered(r, self.relation, order) for r in self.rules])._classes(order):
                return found
        return None

    def _classes(self, order: Columns) -> Equivalence | None:
        bases, symmetries = self._unfolded(self.bases), list(filter(is_symmetry_rule, self.loops))
        if any(map(transitivity_atoms, self.loops)):
            is_closure = all(rule in symmetries or transitivity_atoms(rule) for rule in self.loops)
            return Equivalence(order, bases) if bases and is_closure and (symmetries or is_symmetric(bases)) else None
        groups = self.with_rules([rule for rule in self.rules if rule not in symmetries]).separable
        moved = [[column for column in group.columns if column < 2] for group in groups]
        if moved not in ([[0]], [[1]]) and (sorted(moved) != [[0], [1]] or len(order) > 2):
            return None
        found = [[s.link(column, *s.head.terms[2:]) for s in group.steps] for (column,), group in zip(moved, groups)]
        if not all(_stands_alone(link) for links in found for link in links):
            return None
        links, *others = map(self._unfolded, found)
        if not (links and is_symmetric(links) and all(are_equivalent(links, other) for other in others)):
            return None
        if are_equivalent(links, bases):
            return Equivalence(order, bases)
        return None if symmetries else Equivalence(order, links, bases, tuple(column for (column,) in moved))

    @cached_property
    def traversal(self) -> Traversal | None:
        if len(self.bases) != 1 or len(self.steps) != 1 or not self.is_plain:
            return None
        (base,), (step,) = self.bases, self.steps
        if len(step.others) != 1 or step.rule.unnested:
            return None
        (atom,) = step.others
        for column, (old, new) in enumerate(zip(step.call.terms, step.head.terms)):
            if old != new and {old, new} <= set(atom.variables):
                link = Rule((Atom("link", (old, new)),), (atom,))
                firsts = (base.with_head(Atom("link", pick(base.head[0], (c, column)))) for c in self.unchanged)
                starts_with_a_link = any(is_contained(a, b) for a in firsts for b in (link, *self._unfolded([link])))
                key = (*self.unchanged, column) if starts_with_a_link else self.unchanged
                return Traversal(atom.predicate, (atom.terms.index(old), atom.terms.index(new)), column, key)
        return None

    def _give_the_same(self, rules: Sequence[Rule], others: Sequence[Rule]) -> bool:
        return are_equivalent(rules, others) or are_equivalent(self._unfolded(rules), self._unfolded(others))

    def _unfolded(self, rules: Sequence[Rule]) -> list[Rule]:
        """Returns some rules, with the rules of a helper relation in place of each rule that only reads that."""
        result: list[Rule] = []
        for rule in self._expansions(rules):
            result.append(rule)
            if len(result) > max(_MOST_LINKS, len(rules)):
                return list(rules)
        return result

    def _expansions(self, rules: Sequence[Rule]) -> Iterator[Rule]:
        waiting, graph = list(reversed(rules)), self._graph
        while waiting:
            rule = waiting.pop()
            helper = rule.body[0].predicate if len(rule.body) == 1 else ""
            own = graph.definitions.get(helper, []) if graph else []
            if graph and own and not graph.is_recursive(helper) and all(is_plain(r) and not r.assignments for r in own):
                waiting += reversed(unfold(rule, 0, own))
            else:
                yield rule


def reordered(rule: Rule, relation: str, order: Sequence[int]) -> Rule:
    """Returns a rule in which the columns of one relation stand in another order."""
    return rule.map_atoms(lambda atom: Atom(relation, pick(atom, order)) if atom.predicate == relation else atom)


def _stands_alone(link: Rule) -> bool:
    """Returns whether a link finds all its values in its own atoms, and so is a rule in its own right."""
    return link.variables().keys() <= {*link.positions, *dict(link.assignments)} and not any(
        variable in link.head[0].terms for variable, _ in link.assignments
    )


def _is_exact_addition(term: Term) -> bool:
    numbers = term.typing.result.numbers if isinstance(term, Call) and term.function == "+" and term.typing else None
    return numbers is not None and not numbers.inexact
