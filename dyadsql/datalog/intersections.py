"""Intersects unions without looking up the parts that they share: (A | S) & (B | S) is S | ((A - S) & B).

A class that is defined as an intersection gives this shape, since each of its subclasses is in every operand. Those
often have nearly all its members, and then little or nothing is left to look up in B.
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.datalog.sizes import Sizes
from dyadsql.datalog.unfolding import reduce_rules, unfold
from dyadsql.rules import Atom, Rule, title

_SHARED_FROM_ROWS = 10_000


def factor_intersections(program: Datalog) -> Datalog:
    if program.is_provisional or not any(map(_is_intersection, program.rules)):
        return program  # a negation must not come between a loop that merges or may be cut short and its answers
    factoring = _Factoring(program)
    rules = [new for name in factoring.dependencies.definitions for new in factoring.rules_of(name)]
    return replace(
        program,
        rules=rules if factoring.disjoint else program.rules,
        stored=program.stored | factoring.stored,
        without_repeats=program.without_repeats | factoring.disjoint,
    )


def _is_intersection(rule: Rule) -> bool:
    """Whether each atom of the body has exactly the variables of the head."""
    if len(rule.body) < 2 or not rule.is_conjunctive:
        return False
    return all(set(atom.variables) == set(rule.head[0].variables) for atom in rule.body)


class _Factoring:
    def __init__(self, program: Datalog) -> None:
        self._schema, self.dependencies = program.schema, Dependencies(program.rules)
        self._sizes = Sizes(program, self.dependencies)
        self._readers = program.readers
        self.stored: set[str] = set()
        self.disjoint: set[str] = set()  # the relations that are now a union of two sets with no row in common

    def rules_of(self, name: str) -> list[Rule]:
        rules = self.dependencies.definitions[name]
        if not all(map(is_plain, rules)) or self.dependencies.is_recursive(name):
            return rules
        for rule in filter(_is_intersection, rules):
            parts = {atom: self._parts(rule, atom) for atom in rule.body}
            smallest = min(parts, key=lambda atom: self._rows(parts[atom]))
            shared = [part for part in parts[smallest] if all(part in others for others in parts.values())]
            if shared and self._rows(shared) >= _SHARED_FROM_ROWS and self._readers[smallest.predicate] == 1:
                sure = reduce_rules([*shared, *(other for other in rules if other is not rule)])
                return self._factored(rule, sure, smallest, [part for part in parts[smallest] if part not in shared])
        return rules

    def _parts(self, rule: Rule, atom: Atom) -> list[Rule]:
        """Rules for the head, which together give what one atom alone would. None, unless the atom is a union."""
        definitions = self.dependencies.definitions.get(atom.predicate, [])
        computes = any(definition.assignments or not is_plain(definition) for definition in definitions)
        if computes or self.dependencies.is_recursive(atom.predicate):
            return []
        return unfold(replace(rule, body=(atom,)), 0, definitions)

    def _rows(self, parts: list[Rule]) -> float:
        return sum(self._sizes.of_body(part.body) for part in parts)

    def _factored(self, rule: Rule, sure: list[Rule], smallest: Atom, unshared: list[Rule]) -> list[Rule]:
        name, (head,) = rule.predicate, rule.head
        row = self._schema.any_row(name)
        known, doubted, more = (
            self._schema.declare(f"{title(name)}_{role}", len(row.terms)) for role in ("known", "doubted", "more")
        )
        self.stored |= {known, doubted, more}
        self.disjoint.add(name)
        if all(len(part.body) <= 2 for part in unshared):  # or the engine expects few matches, and hashes them all
            self._schema.ordered.add(doubted)
        return [
            *(part.with_head(part.head[0].renamed(known)) for part in sure),
            *(
                replace(
                    part, head=(part.head[0].renamed(doubted),), negated=(*part.negated, part.head[0].renamed(known))
                )
                for part in unshared
            ),
            replace(
                rule,
                head=(head.renamed(more),),
                body=(head.renamed(doubted), *(atom for atom in rule.body if atom != smallest)),
            ),
            *(Rule((row,), (row.renamed(half),)) for half in (known, more)),
        ]
