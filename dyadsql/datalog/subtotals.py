"""Aggregates one side of a join first, where each row on either side has many partners on the other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import Datalog, collects, is_plain, minds_repeats
from dyadsql.datalog.sides import apart, known_from
from dyadsql.datalog.sizes import Sizes, pairs
from dyadsql.datalog.unfolding import unfold
from dyadsql.kinds.arithmetic import may_overflow
from dyadsql.rules import Aggregate, Atom, Fresh, Rule, Term, Typing, Variable, title, variables_in

_MANY = 3  # partners
_LONGEST_BODY = 6
_MOST_SPLITS = 3  # one after another, along a chain of joins


def aggregate_early(program: Datalog) -> Datalog:
    for _ in range(_MOST_SPLITS if any(rule.aggregates for rule in program.rules) else 0):
        splitter = _Splitter(program)
        if (rules := [new for rule in program.rules for new in splitter.rules_for(rule)]) == program.rules:
            break
        program = replace(program, rules=rules)
    return program


def can_be_split(rule: Rule, dependencies: Dependencies) -> bool:
    """Whether its aggregates can be taken over some of the matches first."""
    if not rule.aggregates or not all(map(_has_subtotals, rule.aggregates)) or rule.counts_everything or rule.unnested:
        return False
    is_alone = len(dependencies.definitions[rule.predicate]) == 1 or not minds_repeats(rule)
    return is_alone and not dependencies.is_recursive(rule.predicate)


def _has_subtotals(aggregate: Aggregate) -> bool:
    """A sum has them only if no digit can be lost, so that the order of adding cannot show."""
    if aggregate.window or aggregate.distinct or not aggregate.typing:
        return False
    numbers = aggregate.typing.result.numbers
    is_exact = numbers is not None and not (numbers.inexact or may_overflow(numbers))
    return aggregate.function in ("min", "max") or (aggregate.function in ("sum", "count") and is_exact)


def total_of(aggregate: Aggregate, subtotal: Variable) -> Aggregate:
    if aggregate.function in ("min", "max") or not aggregate.typing:
        return replace(aggregate, argument=subtotal)
    return Aggregate("sum", subtotal, Typing((aggregate.typing.result.constants,), aggregate.typing.result))


def subtotals_of(rule: Rule) -> dict[Aggregate, Variable]:
    return {aggregate: Fresh(f"subtotal{number}") for number, aggregate in enumerate(rule.aggregates)}


def from_subtotals(outer: Rule, relation: str, groups: Sequence[Term], adds_up: bool = True) -> Rule:
    """The rule, reading what it aggregates from a relation that has the `groups` and then the subtotals."""
    subtotals = subtotals_of(outer)
    totals: dict[Term, Term] = {own: total_of(own, part) if adds_up else part for own, part in subtotals.items()}
    terms = (totals.get(term, term) for term in outer.head[0].terms)
    body = (*outer.body, Atom(relation, (*groups, *subtotals.values())))
    return replace(outer, head=(Atom(outer.predicate, tuple(terms)),), body=body)


class _Splitter:
    def __init__(self, program: Datalog) -> None:
        self._schema, self._dependencies = program.schema, Dependencies(program.rules)
        self._sizes, self._keys = Sizes(program, self._dependencies), Keys(program)

    def rules_for(self, rule: Rule) -> list[Rule]:
        has_subtotals = can_be_split(rule, self._dependencies)
        for version in self._versions(rule) if has_subtotals or self._can_be_shared(rule) else ():
            for side in _sides(version):
                inner, outer = apart(version, side)
                if (has_subtotals or self._has_one_part(inner, outer)) and self._pays(inner, outer):
                    return self._joined(inner, outer, has_subtotals)
        return [rule]

    def _can_be_shared(self, rule: Rule) -> bool:
        """Any aggregate can be taken once for all the groups that have the same values, unless it may overflow."""
        if not rule.aggregates or rule.is_window or rule.counts_everything or rule.unnested or collects(rule):
            return False
        is_safe = all(aggregate.function != "sum" or _has_subtotals(aggregate) for aggregate in rule.aggregates)
        is_alone = len(self._dependencies.definitions[rule.predicate]) == 1
        return is_safe and is_alone and not self._dependencies.is_recursive(rule.predicate)

    def _has_one_part(self, inner: Rule, outer: Rule) -> bool:
        """Whether each group of the whole takes all its matches from one group of the inner side."""
        is_joined = outer.positions.keys() >= set(inner.head[0].terms)
        return is_joined and self._keys.decide_strictly(outer, outer.head[0].terms)

    def _versions(self, rule: Rule) -> Iterator[Rule]:
        """The join may be hidden in a relation that pairs the rows of others, as that of an equivalence does."""
        yield rule
        for index, atom in enumerate(rule.body):
            own = self._dependencies.definitions.get(atom.predicate, [])
            is_pairing = len(own) == 1 and is_plain(own[0]) and pairs(own[0]) and not own[0].assignments
            if is_pairing and (not minds_repeats(rule) or self._has_one_match_a_row(own[0])):
                yield from unfold(rule, index, own)

    def _has_one_match_a_row(self, rule: Rule) -> bool:
        return not rule.unnested and self._keys.decide_strictly(rule, rule.head[0].terms)

    def _pays(self, inner: Rule, outer: Rule) -> bool:
        groups = inner.head[0].terms
        joined = [variable for variable in inner.frontier if variable in outer.positions]
        aggregated = {variable for aggregate in outer.aggregates for variable in variables_in(aggregate)}
        if not joined or len(inner.frontier) < len(groups) or (aggregated and aggregated <= set(groups)):
            return False
        if aggregated & inner.depending_on(joined):
            return False  # the type of a subtotal would only hold those of the rows that have a partner
        sides = sorted(((inner, inner.frontier), (outer, joined)), key=lambda side: self._sizes.of_body(side[0].body))
        if any(self._sizes.rows_per_group(side.body, known) < _MANY for side, known in sides):
            return False
        only_looks_up = any(self._keys.decide(inner, atom.terms) for atom in inner.body) if inner.body[1:] else True
        return only_looks_up and not any(self._keys.decide(side, known) for side, known in sides)

    def _joined(self, inner: Rule, outer: Rule, adds_up: bool) -> list[Rule]:
        groups, subtotals = inner.head[0].terms, subtotals_of(outer)
        name = self._schema.declare(f"{title(outer.predicate)}_subtotal", len(groups) + len(subtotals))
        return [inner.with_head(Atom(name, (*groups, *subtotals))), from_subtotals(outer, name, groups, adds_up)]


def _sides(rule: Rule) -> Iterator[Sequence[Atom]]:
    """The parts of a body that give all that is aggregated, the shortest first."""
    aggregated = {variable for aggregate in rule.aggregates for variable in variables_in(aggregate)}
    for length in range(1, len(rule.body)) if len(rule.body) <= _LONGEST_BODY else ():
        yield from (side for side in combinations(rule.body, length) if aggregated <= known_from(rule, side))
