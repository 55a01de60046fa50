"""A closure of symmetric links is an equivalence. A label for each member stands for all its pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import (
    halves,
    heading,
    implies,
    link_of,
    lone_recursions,
    mirrored,
    reads,
    same_rows,
    swaps,
)
from dyadsql.datalog.labels import Labels, shared_columns
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.datalog.separable import Columns, Separable, Step, pick
from dyadsql.datalog.storage import stored_kinds
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Atom, Fresh, Rule, title
from dyadsql.values import union

_MOST_LINKS = 30
_A, _B, _C, _LABEL = map(Fresh, ("one", "other", "third", "label"))


def label_equivalences(program: Datalog) -> Datalog:
    """With further columns that never change, such as a tenant, there is one for each of their values."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items() if not program.equated else ():
        if all(is_plain(rule) and not rule.assignments for rule in rules):
            for order in _ends_first(rules):
                turned = [_reordered(rule, predicate, order) for rule in rules]
                if labelled := _labelled(turned, order, program, dependencies):
                    back = [order.index(column) for column in range(len(order))]
                    definitions[predicate] = [_reordered(rule, predicate, back) for rule in labelled]
                    break
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _ends_first(rules: Sequence[Rule]) -> Iterator[list[int]]:
    """The orders of the columns in which only the first two ever change."""
    columns = range(len(rules[0].head[0].terms))
    steps = [Step(rule, rule.body[index]) for rule in rules for index in reads(rule, rule.predicate)]
    changing = {column for step in steps for column in columns if step.head.terms[column] != step.call.terms[column]}
    for ends in filter(changing.issubset, combinations(columns, 2)):
        yield [*ends, *(column for column in columns if column not in ends)]


def _reordered(rule: Rule, predicate: str, order: Sequence[int]) -> Rule:
    return rule.map_atoms(
        lambda atom: Atom(predicate, pick(atom, tuple(order))) if atom.predicate == predicate else atom
    )


def _labelled(rules: Sequence[Rule], order: Sequence[int], program: Datalog, dependencies: Dependencies) -> list[Rule]:
    predicate, origin = rules[0].predicate, rules[-1].origin
    links, bases, moving = _links(rules, dependencies)
    if not links or not (kinds := stored_kinds(program).get(predicate)):
        return []
    if any(kind.void or kind.blank for kind in kinds):
        return []
    more = tuple(Fresh(f"more{column}") for column in order[2:])
    labels = Labels(predicate, union(kinds[order[0]], kinds[order[1]]), more, program.schema)
    pair = (labels.of(_B), labels.of(_C))
    if not bases:
        return [Rule((Atom(predicate, (_B, _C, *more)),), pair, origin=origin), *labels.rules(links)]
    base = program.schema.declare(f"{title(predicate)}_base", len(order))
    if len(moving) == 2:
        return [*(heading(rule, base) for rule in bases), *_between_classes(predicate, base, links, labels, program)]
    start = Atom(base, (_A, _B, *more) if moving == (1,) else (_B, _A, *more))
    return [
        Rule((start.renamed(predicate),), (start,)),
        Rule((start.substitute({_B: _C}).renamed(predicate),), (start, *pair), origin=origin),
        *(heading(rule, base) for rule in bases),
        *labels.rules(links),
    ]


def _between_classes(name: str, base: str, links: Sequence[Rule], labels: Labels, program: Datalog) -> Iterator[Rule]:
    """If both ends move, each row of the base connects two whole classes."""
    start, origin = Atom(base, (_A, _B)), links[0].origin
    ends = (labels.of(_A), labels.of(_B).substitute({_LABEL: _C}))
    connected = Atom(program.schema.declare(f"{title(name)}_classes", 2), (_LABEL, _C))
    yield from labels.rules([*links, *(Rule((Atom("link", (end, end)),), (start,)) for end in start.terms)])
    yield Rule((connected,), (start, *ends), origin=origin)
    yield Rule((start.renamed(name),), (ends[0], connected, ends[1]), origin=origin)


def untwist(program: Datalog) -> Datalog:
    """In a symmetric relation, a rule may read a pair either way round. One way leaves a column where it was."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items():
        if program.schema[predicate] == 2 and Separable.of(rules) and (any(map(swaps, rules)) or is_symmetric(rules)):
            both = [_straight(way) for rule in rules if not swaps(rule) for way in (rule, mirrored(rule))]
            definitions[predicate] = [
                rule for number, rule in enumerate(both) if not any(implies(rule, other) for other in both[:number])
            ]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _straight(rule: Rule) -> Rule:
    for index in reads(rule, rule.predicate):
        flipped = Atom(rule.predicate, rule.body[index].terms[::-1])
        other = replace(rule, body=(*rule.body[:index], flipped, *rule.body[index + 1 :]))
        if len(Step(other, flipped).moved) < len(Step(rule, rule.body[index]).moved):
            return other
    return rule


def equate_through_hubs(program: Datalog) -> Datalog:
    """A key equates all values that share something. It is enough to equate each with one null that stands for it."""
    rules = []
    for rule in program.rules:
        if rule.predicate in program.equated and rule.is_conjunctive and (shared := shared_columns(rule)):
            holder, common = shared
            hub = Atom(program.schema.declare(f"{title(rule.predicate)}_hub", len(common) + 1), (*common, _LABEL))
            rules.append(Rule((hub,), (holder,), origin=rule.origin))
            rules.append(
                replace(rule, head=(Atom(rule.predicate, (rule.head[0].terms[0], _LABEL)),), body=(holder, hub))
            )
        elif len(rule.body) == 1 and rule.body[0].predicate in program.equated:
            if rule.predicate not in program.equated:  # merging needs each pair only one way round
                rules += [rule, replace(rule, body=(Atom(rule.body[0].predicate, rule.body[0].terms[::-1]),))]
        else:
            rules.append(rule)
    return replace(program, rules=rules)


class _Classes(NamedTuple):
    """The links that make the classes. If the relation is not just their closure, also its base, and the columns that
    move along them."""

    links: Sequence[Rule] = ()
    bases: Sequence[Rule] = ()
    moving: Columns = ()


def _links(rules: Sequence[Rule], dependencies: Dependencies) -> _Classes:
    predicate = rules[0].predicate
    loops = [rule for rule in rules if reads(rule, predicate)]
    bases = _spelt_out([rule for rule in rules if rule not in loops], dependencies)
    turns = [rule for rule in loops if swaps(rule)]
    if any(map(halves, loops)):
        is_closure = all(rule in turns or halves(rule) for rule in loops)
        return _Classes(bases if is_closure and (turns or is_symmetric(bases)) else ())
    recursion = Separable.of([rule for rule in rules if rule not in turns])
    groups = recursion.groups if recursion else ()
    moved = [[column for column in group.columns if column < 2] for group in groups]
    if moved not in ([[0]], [[1]]) and (sorted(moved) != [[0], [1]] or len(rules[0].head[0].terms) > 2):
        return _Classes()
    found = [[link_of(s, column, *s.head.terms[2:]) for s in group.steps] for (column,), group in zip(moved, groups)]
    if any(link.existentials or not link.ground <= link.positions.keys() for links in found for link in links):
        return _Classes()
    links, *others = (_spelt_out(links, dependencies) for links in found)
    if not is_symmetric(links) or not all(same_rows(links, other) for other in others):
        return _Classes()
    if same_rows(links, bases):
        return _Classes(links)
    return _Classes() if turns else _Classes(links, bases, tuple(column for (column,) in moved))


def is_symmetric(links: Sequence[Rule]) -> bool:
    return len(links) <= _MOST_LINKS and all(any(implies(mirrored(link), other) for other in links) for link in links)


def _spelt_out(rules: Sequence[Rule], dependencies: Dependencies) -> list[Rule]:
    """With the rules of a helper in place of a copy of it."""
    result = []
    for rule in rules:
        helper = rule.body[0].predicate if len(rule.body) == 1 else None
        own = dependencies.definitions.get(helper, []) if helper and not dependencies.is_recursive(helper) else []
        if own and len(own) <= _MOST_LINKS and all(is_plain(other) and not other.assignments for other in own):
            result += _spelt_out(unfold(rule, 0, own), dependencies)
        else:
            result.append(rule)
    return result
