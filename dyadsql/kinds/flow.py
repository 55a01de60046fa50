"""Data-flow analysis: propagates kinds forwards to a fixpoint, and traces positions back to their origins."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from typing import TypeAlias

from dyadsql import graphs
from dyadsql.rules import Aggregate, Position, Rule, Variable
from dyadsql.values import Kind, meet, union
from dyadsql.values.kind import INVENTED, NOTHING

Row: TypeAlias = tuple[Kind, ...]
Kinds: TypeAlias = Mapping[str, Row]  # a relation that is absent is empty
Variables: TypeAlias = dict[Variable, Kind]
Heads: TypeAlias = Callable[[Rule, Variables], Iterable[Row]]  # what a rule puts into each of its head atoms


def body_kinds(rule: Rule, kinds: Kinds) -> Variables | None:
    """Returns each variable's kind, which is the meet of its positions; None if the body can have no match."""
    variables: Variables = {}
    for atom in rule.body:
        row = kinds.get(atom.predicate)
        if row is None:
            return dict.fromkeys(rule.positions, NOTHING) if rule.counts_everything else None
        for term, kind in zip(atom.terms, row):
            if isinstance(term, Variable):
                if term in variables and (kind := meet(variables[term], kind)).is_empty:
                    return None
                variables[term] = kind
    if rule.optional:
        for term, kind in zip(rule.optional.terms, kinds.get(rule.optional.predicate) or repeat(NOTHING)):
            if isinstance(term, Variable):
                variables.setdefault(term, kind._replace(void=True))
    return variables


def infer(rules: Sequence[Rule], given: Kinds, heads: Heads, equated: Sequence[str] = ()) -> dict[str, Row]:
    """Returns the least kinds that hold what is given and all that the rules derive.

    Where `equated` relations merge nulls, each existential variable has a bit of its own, and stands for all that the
    nulls with that bit can be merged with. Both columns of such a relation have the same kind.
    """
    kinds = dict(given)
    readers: dict[str, list[int]] = {}
    invented: dict[int, Variables] = {}
    bit = 1
    for number, rule in enumerate(rules):
        for atom in rule.joined:
            readers.setdefault(atom.predicate, []).append(number)
        for variable in rule.existentials:
            invented.setdefault(number, {})[variable] = Kind(invented=(bit := bit << 1)) if equated else INVENTED
    queue = deque(n for n, rule in enumerate(rules) if rule.counts_everything or _reads_only(rule, kinds))
    waiting = set(queue)

    def wake(numbers: Iterable[int]) -> None:
        for number in numbers:
            if number not in waiting:
                waiting.add(number)
                queue.append(number)

    while queue:
        waiting.remove(number := queue.popleft())
        rule = rules[number]
        if (variables := body_kinds(rule, kinds)) is None:
            continue
        for atom, row in zip(rule.head, heads(rule, variables | invented.get(number, {}))):
            if atom.predicate in equated:
                row = (union(*row),) * 2
            old = kinds.get(atom.predicate)
            if old == row or old == (row := tuple(map(union, old, row)) if old else row):
                continue
            kinds[atom.predicate] = row
            wake(readers.get(atom.predicate, ()))
            if atom.predicate in equated:
                wake(_merge(invented, row[0]))
    return kinds


def _reads_only(rule: Rule, kinds: Kinds) -> bool:
    return all(atom.predicate in kinds for atom in rule.body)


def _merge(invented: dict[int, Variables], pairs: Kind) -> Iterable[int]:
    """Widens the existential variables whose nulls are among some equated values, and yields their rules' numbers."""
    for number, variables in invented.items():
        for variable, kind in variables.items():
            if kind.invented & pairs.invented and (merged := union(kind, pairs)) != kind:
                variables[variable] = merged
                yield number


class Origins:
    """Column lineage: the positions that each position's values are copied from."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._edges: dict[Position, list[Position]] = {}
        for rule in rules:
            for atom in rule.head:
                for index, term in enumerate(atom.terms):
                    source = term.argument if isinstance(term, Aggregate) else term
                    if isinstance(source, Variable):
                        self._edges.setdefault((atom.predicate, index), []).extend(rule.positions.get(source, ()))

    def of(self, positions: Iterable[Position]) -> Iterable[Position]:
        return graphs.reachable(self._edges, positions)


def linked_positions(rules: Iterable[Rule]) -> graphs.Partition[Position]:
    """Partitions the positions, linking two if a value can be joined or copied between them, in either direction."""
    links: graphs.Partition[Position] = graphs.Partition()
    for rule in rules:
        first: dict[Variable, Position] = {}
        for atom in rule.atoms():
            for variable, position in atom.places():
                links.union(first.setdefault(variable, position), position)
    return links
