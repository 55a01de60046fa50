"""How the atoms of a body take part in its join, and the one way to split a body in two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.datalog.aggregates import grouped_by
from dyadsql.datalog.program import Schema
from dyadsql.rules import Atom, Rule, Term, Variable, variables_in, variables_of


def semi_joined_atoms(rule: Rule, schema: Schema) -> set[int]:
    """Returns the indexes of the atoms whose variables another atom has too. Their repeated rows never show."""
    if rule.predicate in schema.ordered:
        return set()
    atoms = [set(atom.variables) for atom in rule.body]
    return {index for index, own in enumerate(atoms) if own in atoms[:index] or any(own < other for other in atoms)}


def fully_joined_atoms(rule: Rule, schema: Schema) -> list[Atom]:
    """Returns the atoms that can multiply the matches of a rule: all that it joins, but for the semi-joins."""
    semi_joined = semi_joined_atoms(rule, schema)
    return [atom for index, atom in enumerate(rule.joined) if index not in semi_joined]


def needs_early_distinct(atom: Atom, rule: Rule, schema: Schema) -> bool:
    """Returns whether an atom of a join has unused columns, without which its rows may repeat."""
    others = variables_of(other for other in rule.joined if other is not atom)
    used = {*others, *rule.ground, *(variable for term in rule.head[0].terms for variable in variables_in(term))}
    unused, key = set(atom.variables) - used, schema.key_columns.get(atom.predicate)
    return bool(rule.joined[1:] and unused) and (key is None or any(atom.terms[column] in unused for column in key))


def makes_pairs(rule: Rule) -> bool:
    """Returns whether a head has values that no one atom has together, so that it can have more rows than any atom."""
    frontier = set(rule.frontier)
    return bool(frontier) and not any(frontier.issubset(atom.terms) for atom in rule.body)


def occurrences(term: Term, rule: Rule) -> int:
    """Returns in how many terms of a rule a variable occurs, or 0 if the term is no variable."""
    return sum(term in variables_in(other) for other in rule.terms()) if isinstance(term, Variable) else 0


def known_from(rule: Rule, atoms: Sequence[Atom]) -> set[Variable]:
    """Returns the variables of some atoms, and those that the rule computes from them alone."""
    known = set(variables_of(atoms))
    for variable, value in rule.assignments:
        if known.issuperset(variables_in(value)):
            known.add(variable)
    return known


class Split(NamedTuple):
    inner: Rule  # some atoms with the tests on them alone. Its head lists the variables that are needed outside
    outer: Rule  # the rule without them


def split_body(rule: Rule, atoms: Sequence[Atom], computes: bool = True) -> Split:
    """Splits some atoms off a body. With `computes`, the assignments that need only them go with them.

    The variables that only the aggregates of the head use are not listed in the inner head.
    """
    known = known_from(rule, atoms) if computes else set(variables_of(atoms))

    def is_inside(*terms: Term) -> bool:
        return all(variable in known for term in terms for variable in variables_in(term))

    outer = replace(
        rule,
        body=tuple(atom for atom in rule.body if atom not in atoms),
        negated=tuple(atom for atom in rule.negated if not is_inside(*atom.terms)),
        assignments=tuple(each for each in rule.assignments if each[0] not in known),
        conditions=tuple(test for test in rule.conditions if not is_inside(test)),
    )
    needed = tuple(v for v in outer.with_head(Atom("", grouped_by(rule))).variables() if v in known)
    inner = replace(
        rule,
        head=(Atom("", needed),),
        body=tuple(atoms),
        negated=tuple(atom for atom in rule.negated if is_inside(*atom.terms)),
        assignments=tuple(each for each in rule.assignments if each[0] in known),
        conditions=tuple(filter(is_inside, rule.conditions)),
    )
    return Split(inner, outer)
