"""Anti-join rewrites: to a keyed lookup, and to relational division by counting.

A negated relation lists all the exceptions, which are often most of a table or of a product. If it only tests the one
row that a key determines, the rule looks that row up and requires the test to fail. If it lists the candidates that
lack something they need ("for all", written as a double negation), the rule compares two counts.

Before:

    lacks(P, Job) :- person(P), needs(Job, Skill), not has(P, Skill).
    ?(P, Job) :- person(P), needs(Job, _), not lacks(P, Job).

After:

    lacks_known_needed(Job, count(1)) :- lacks_known_item(Job, Skill).
    lacks_known_met(P, Job, count(1)) :- lacks_known_item(Job, Skill), has_known(P, Skill).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.datalog import Schema
from dyadsql.datalog.containment import is_contained
from dyadsql.datalog.program import is_alias, is_plain
from dyadsql.datalog.storage import COUNT
from dyadsql.datalog.unfolding import renamed, unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Rule, Term, title, variables_of
from dyadsql.rules.own import Own


class _Direct(NamedTuple):
    """The direct form of a negation: it holds if its subject is not `present`, or else exactly if it `passes`."""

    helpers: list[Rule]
    present: Rule
    passes: Rule


def rewrite_negation(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    return next(_Rewriter(program, schema).ways(rule), None) if rule.negated else None


class _Rewriter:
    def __init__(self, program: Analyses, schema: Schema) -> None:
        self._program, self._schema = program, schema

    def ways(self, rule: Rule) -> Iterator[list[Rule]]:
        for atom in rule.negated:
            rest = replace(rule, negated=tuple(other for other in rule.negated if other != atom))
            part = _together([part for part in self._parts(atom) if not _follows(part, rest)], atom)
            if not (direct := self._by_lookup(part) or self._by_counting(part, atom)):
                continue
            if not dict(rule.assignments).keys().isdisjoint(direct.passes.positions):
                continue  # a computed value cannot be joined on
            body, conditions = (*rest.body, *direct.passes.body), (*rest.conditions, *direct.passes.conditions)
            rules = [*direct.helpers, replace(rest, body=body, conditions=conditions)]
            if _follows(direct.present, rest) or self._has_its_group(direct.present, rest):
                yield rules
            elif not rule.aggregates:
                present = self._declared(atom, "present", direct.present.head[0].terms)
                yield [*rules, direct.present.with_head(present), replace(rest, negated=(*rest.negated, present))]

    def _has_its_group(self, present: Rule, reader: Rule) -> bool:
        """Returns whether a lookup is in an aggregate by groups, to one of which each match of the reader belongs."""
        atom, groups = present.body[0], self._program.only_rule(present.body[0].predicate)
        if not (is_alias([present]) and groups and groups.aggregates and len(present.positions) == len(atom.terms)):
            return False
        keys = {own: term for own, term in zip(atom.terms, groups.head[0].terms) if not isinstance(term, Aggregate)}
        asked = replace(reader, head=(Atom("", tuple(keys)),), assignments=())
        return set(keys) == set(present.frontier) and is_contained(
            asked, groups.with_head(Atom("", tuple(keys.values())))
        )

    def _declared(self, atom: Atom, role: str, terms: Sequence[Term]) -> Atom:
        return Atom(self._schema.declare(f"{title(atom.predicate)}_{role}", len(terms)), tuple(terms))

    def _parts(self, atom: Atom) -> list[Rule]:
        """Returns the body behind an atom, in parts that share only its variables."""
        rule = Rule((atom,), (atom,))
        while is_alias([rule]) and (below := self._program.only_rule(rule.body[0].predicate)) and is_plain(below):
            (rule,) = unfold(rule, 0, [below]) or [Rule((atom,))]
        rule = renamed(rule, f"in {len(self._schema)} ")
        given = dict(zip(rule.head[0].variables, atom.terms))
        return [] if rule.assignments or len(given) < len(atom.terms) else _separated(rule.substitute(given))

    def _by_lookup(self, part: Rule) -> _Direct | None:
        """Returns the direct form of a part that tests the one row of a lookup: that row must fail."""
        if (
            len(part.body) != 1
            or part.negated
            or not part.conditions
            or not self._program.keys.determines(part, part.frontier)
        ):
            return None
        present = Rule((Atom("", part.frontier),), part.body, origin=part.origin)
        fails = Call(Own.NOT, (Call(Own.ALL, part.conditions),))
        return _Direct([], present, Rule((), part.body, conditions=(fails,)))

    def _by_counting(self, part: Rule, atom: Atom) -> _Direct | None:
        """Returns the direct form of a part that finds what a candidate lacks: it must have as many as are needed."""
        if len(part.negated) != 1 or not part.body or part.negated[0].predicate in self._program.datalog.inputs:
            return None  # the rows of a source may repeat
        (has,), needs = part.negated, replace(part, negated=())
        candidates = [variable for variable in variables_of([has]) if variable not in part.positions]
        if not candidates or not part.positions.keys() >= needs.with_head().variables().keys():
            return None
        items = [variable for variable in variables_of([has]) if variable in part.positions]
        item = self._declared(atom, "item", list(dict.fromkeys([*part.frontier, *items])))
        needed = self._declared(atom, "needed", [*part.frontier, COUNT])
        met = self._declared(atom, "met", [*candidates, *part.frontier, COUNT])
        helpers = [
            needs.with_head(item),
            Rule((needed,), (item,), origin=part.origin),
            Rule((met,), (item, has), origin=part.origin),
        ]
        number = Fresh(f"number {len(self._schema)}")
        counts = tuple(Atom(each.predicate, (*each.terms[:-1], number)) for each in (met, needed))
        return _Direct(helpers, needs.with_head(Atom("", part.frontier)), Rule((), counts))


def _separated(rule: Rule) -> list[Rule]:
    (head,), empty = rule.head, Rule((), origin=rule.origin)
    literals = [
        *(replace(empty, body=(atom,)) for atom in rule.body),
        *(replace(empty, negated=(atom,)) for atom in rule.negated),
        *map(empty.requiring, rule.conditions),
    ]
    groups = graphs.linked_groups(literals, lambda literal: literal.variables().keys() - set(head.terms))
    return [_together(group, head) for group in groups]


def _together(parts: Sequence[Rule], atom: Atom) -> Rule:
    """Returns some parts as one body, with those of the atom's variables that it uses as its head."""
    whole = Rule(
        (),
        tuple(own for part in parts for own in part.body),
        tuple(own for part in parts for own in part.negated),
        conditions=tuple(test for part in parts for test in part.conditions),
        origin=parts[0].origin if parts else None,
    )
    return whole.with_head(Atom("", tuple(variable for variable in atom.variables if variable in whole.variables())))


def _follows(part: Rule, reader: Rule) -> bool:
    """Returns whether each match of the reader gives a row of the part."""
    return is_contained(replace(reader, head=part.head, assignments=()), part)
