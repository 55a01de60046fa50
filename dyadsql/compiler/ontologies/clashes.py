"""Adds the constraints that no one axiom states: those between datatypes, and those between names."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

from dyadsql.normalise.synonyms import representatives
from dyadsql.rules import Atom, Helper, Program, Role, Rule, Variable
from dyadsql.rules.own import named
from dyadsql.syntax.owl.datatypes import INVENTED_DATA, are_disjoint, exclusion, is_checked, is_datatype

_VALUE = Variable("X")


def with_clashes(program: Program) -> Program:
    rules = [*_between_datatypes(program), *_between_names(program)]
    helpers, constraints = (tuple(rule for rule in rules if bool(rule.head) == has_head) for has_head in (True, False))
    return replace(program, rules=program.rules + helpers, constraints=program.constraints + constraints)


def _between_datatypes(program: Program) -> Iterator[Rule]:
    """Yields constraints against an invented value with two disjoint datatypes, or merged with a value of another.

    A named value is judged by its spelling alone, since "7" and 7 are one value here and two in OWL.
    """
    heads = {atom.predicate: rule.origin for rule in program.rules for atom in rule.head}
    if INVENTED_DATA not in heads:
        return
    datatypes, invented = sorted(filter(is_datatype, heads)), Atom(INVENTED_DATA, (_VALUE,))
    for number, (one, other) in enumerate(itertools.combinations(datatypes, 2)):
        if are_disjoint(one, other):
            both, is_named = (
                (invented, Atom(one, (_VALUE,)), Atom(other, (_VALUE,))),
                Atom(Helper(INVENTED_DATA, Role.KNOWN, number), ()),
            )
            yield Rule((is_named,), both, conditions=named([_VALUE]), origin=heads[other])
            yield Rule((), both, (is_named,), origin=heads[other])
    for name in filter(is_checked, datatypes):
        yield Rule((), (invented, Atom(name, (_VALUE,))), conditions=(exclusion(name, _VALUE),), origin=heads[name])


def _between_names(program: Program) -> Iterator[Rule]:
    """Yields a constraint that fails for each axiom by which two names of one thing are different."""
    chosen = representatives(program)
    for names, origin in program.different if chosen else ():
        if len({chosen.get(name, name) for name in names}) < len(names):
            yield Rule((), origin=origin)
