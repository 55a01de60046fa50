"""Factoring of intersections: (A | S) & (B | S) is computed as S | ((A - S) & B), so that S is never looked up.

A class that is defined as an intersection has this shape, since each of its subclasses is in every operand. Those often
have nearly all its members, and then little is left to look up in B. The smallest operand must have no other reader.

Before:

    staff(X) :- tutor(X).
    staff(X) :- clerk(X).
    student(X) :- tutor(X).
    student(X) :- pupil(X).
    ?(X) :- staff(X), student(X).

After:

    q1_known(X) :- tutor(X).
    q1_doubted(X) :- clerk(X), not q1_known(X).
    q1_more(X) :- q1_doubted(X), student(X).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.containment import reduce_rules
from dyadsql.datalog.program import is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Rule, title


def factor_intersections(program: Analyses, schema: Schema) -> Datalog:
    factoring = _Factoring(program, schema)
    names = {rule.predicate: None for rule in program.datalog.rules if _is_intersection(rule)}
    factored = {name: rules for name in names if (rules := factoring.rules_of(name))}
    rules = [rule for name, own in program.graph.definitions.items() for rule in factored.get(name, own)]
    return replace(program.datalog, rules=rules) if factored else program.datalog


def _is_intersection(rule: Rule) -> bool:
    """Returns whether each atom of the body has exactly the variables of the head."""
    if len(rule.body) < 2 or not rule.is_conjunctive:
        return False
    return all(set(atom.variables) == set(rule.head[0].variables) for atom in rule.body)


class _Factoring:
    def __init__(self, program: Analyses, schema: Schema) -> None:
        self._program, self._schema = program, schema

    def rules_of(self, name: str) -> list[Rule] | None:
        program, rules = self._program, self._program.rules_of(name)
        if not all(map(is_plain, rules)) or program.graph.is_recursive(name):
            return None
        if name in program.provisional or not program.is_worth_rewriting(name):
            return None
        for rule in filter(_is_intersection, rules):
            parts = {atom: self._parts(rule, atom) for atom in rule.body}
            smallest = min(parts, key=lambda atom: self._rows(parts[atom]))
            shared = [part for part in parts[smallest] if all(part in others for others in parts.values())]
            is_large = shared and self._rows(shared) >= program.tuning.intersections_from_rows
            if is_large and program.readers[smallest.predicate] == 1:
                sure = reduce_rules([*shared, *(other for other in rules if other is not rule)])
                return self._factored(rule, sure, smallest, [part for part in parts[smallest] if part not in shared])
        return None

    def _parts(self, rule: Rule, atom: Atom) -> list[Rule]:
        """Returns rules for the head that together give what one atom alone would, if that atom is a union."""
        definitions = self._program.rules_of(atom.predicate)
        computes = any(definition.assignments or not is_plain(definition) for definition in definitions)
        if computes or self._program.graph.is_recursive(atom.predicate):
            return []
        return unfold(replace(rule, body=(atom,)), 0, definitions)

    def _rows(self, parts: list[Rule]) -> float:
        return sum(self._program.estimates.largest_atom(part.body) for part in parts)

    def _factored(self, rule: Rule, sure: list[Rule], smallest: Atom, unshared: list[Rule]) -> list[Rule]:
        name, (head,) = rule.predicate, rule.head
        row = self._schema.any_row(name)
        known, doubted, more = (
            self._schema.declare(f"{title(name)}_{role}", len(row.terms)) for role in ("known", "doubted", "more")
        )
        self._schema.materialised |= {known, doubted, more}
        self._schema.duplicate_free.add(name)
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
