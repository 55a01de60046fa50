"""Says directly what a negation says by listing all its exceptions, which are often most of a table or of a product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import implies
from dyadsql.datalog.inlining import is_alias
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.datalog.storage import COUNT
from dyadsql.datalog.unfolding import renamed, unfold
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Rule, Term, title, variables_of
from dyadsql.rules.own import Own


class _Direct(NamedTuple):
    """A negation holds if its subject is not `present` at all, or else exactly if it `passes`."""

    helpers: list[Rule]
    present: Rule
    passes: Rule


def state_negations(program: Datalog) -> Datalog:
    if program.is_provisional or not any(rule.negated for rule in program.rules):
        return program
    restater = _Restater(program)
    return replace(program, rules=[new for rule in program.rules for new in next(restater.ways(rule), [rule])])


class _Restater:
    def __init__(self, program: Datalog) -> None:
        self._schema, self._dependencies, self._keys = program.schema, Dependencies(program.rules), Keys(program)
        self._sources = program.inputs.keys()  # whose rows may repeat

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
        """Whether a lookup is in an aggregate by groups, to one of which each match of the reader belongs."""
        atom, groups = present.body[0], self._only_rule(present.body[0].predicate)
        if not (is_alias([present]) and groups and groups.aggregates and len(present.positions) == len(atom.terms)):
            return False
        keys = {own: term for own, term in zip(atom.terms, groups.head[0].terms) if not isinstance(term, Aggregate)}
        asked = replace(reader, head=(Atom("", tuple(keys)),), assignments=())
        return set(keys) == set(present.frontier) and implies(asked, groups.with_head(Atom("", tuple(keys.values()))))

    def _declared(self, atom: Atom, role: str, terms: Sequence[Term]) -> Atom:
        return Atom(self._schema.declare(f"{title(atom.predicate)}_{role}", len(terms)), tuple(terms))

    def _only_rule(self, relation: str) -> Rule | None:
        rules = self._dependencies.definitions.get(relation, [])
        return rules[0] if len(rules) == 1 and not self._dependencies.is_recursive(relation) else None

    def _parts(self, atom: Atom) -> list[Rule]:
        """The body behind an atom, in parts that share only its variables."""
        rule = Rule((atom,), (atom,))
        while is_alias([rule]) and (below := self._only_rule(rule.body[0].predicate)) and is_plain(below):
            (rule,) = unfold(rule, 0, [below]) or [Rule((atom,))]
        rule = renamed(rule, f"in {len(self._schema)} ")
        given = dict(zip(rule.head[0].variables, atom.terms))
        return [] if rule.assignments or len(given) < len(atom.terms) else _separated(rule.substitute(given))

    def _by_lookup(self, part: Rule) -> _Direct | None:
        """If the part tests the one row of a lookup, that row must fail."""
        if len(part.body) != 1 or part.negated or not part.conditions or not self._keys.decide(part, part.frontier):
            return None
        present = Rule((Atom("", part.frontier),), part.body, origin=part.origin)
        fails = Call(Own.NOT, (Call(Own.ALL, part.conditions),))
        return _Direct([], present, Rule((), part.body, conditions=(fails,)))

    def _by_counting(self, part: Rule, atom: Atom) -> _Direct | None:
        """If the part finds something needed that a candidate lacks, it must have as many of them as are needed."""
        if len(part.negated) != 1 or not part.body or part.negated[0].predicate in self._sources:
            return None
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
    """One body, with those of the atom's variables that it uses as its head."""
    whole = Rule(
        (),
        tuple(own for part in parts for own in part.body),
        tuple(own for part in parts for own in part.negated),
        conditions=tuple(test for part in parts for test in part.conditions),
        origin=parts[0].origin if parts else None,
    )
    return whole.with_head(Atom("", tuple(variable for variable in atom.variables if variable in whole.variables())))


def _follows(part: Rule, reader: Rule) -> bool:
    """Whether each match of the reader gives a row of the part."""
    return implies(replace(reader, head=part.head, assignments=()), part)
