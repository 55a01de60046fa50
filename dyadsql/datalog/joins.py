"""Gives the engine bodies that it can plan well."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.sizes import Sizes
from dyadsql.rules import Atom, Rule, title, variables_of

_LONGEST_JOIN = 8
_ABOUT_ONE, _FAR_WORSE = 2, 30  # partners for each row


def shorten_bodies(program: Datalog) -> Datalog:
    """Joins a few atoms at a time and keeps only the variables still needed, so that repeats cannot multiply."""
    rules = []
    for rule in program.rules:
        while len(rule.body) > _LONGEST_JOIN:
            part, rest = [rule.body[0]], list(rule.body[1:])
            while len(part) < _LONGEST_JOIN // 2:
                known = variables_of(part)
                part.append(max(rest, key=lambda atom: _attachment(set(atom.variables), set(known))))
                rest.remove(part[-1])
            needed = {*variables_of([*rest, *rule.head]), *rule.ground}
            kept = tuple(variable for variable in variables_of(part) if variable in needed)
            joined = Atom(program.schema.declare(f"{title(rule.predicate)}_part", len(kept)), kept)
            rules.append(Rule((joined,), tuple(part), origin=rule.origin))
            rule = replace(rule, body=(joined, *rest))
        rules.append(rule)
    return replace(program, rules=rules)


def _attachment(variables: set[object], known: set[object]) -> tuple[bool, int]:
    return not variables.isdisjoint(known), -len(variables - known)


def lead_with_the_largest(program: Datalog) -> Datalog:
    """The atom that closes a cycle of joins is only a test, which the engine does last. It had better be small."""
    if not any(map(_is_cyclic, program.rules)):
        return program
    dependencies = Dependencies(program.rules)
    sizes = Sizes(program, dependencies)

    def led(rule: Rule) -> Rule:
        if rule.predicate in program.schema.ordered or dependencies.is_recursive(rule.predicate):
            return rule
        body = sorted(rule.body, key=sizes.of_atom, reverse=True)
        if len(dependencies.definitions[rule.predicate]) == 1 and (lookups := _as_lookups(body, sizes)):
            program.schema.ordered.add(rule.predicate)
            body = lookups
        return replace(rule, body=tuple(body))

    return replace(program, rules=[led(rule) if _is_cyclic(rule) else rule for rule in program.rules])


def _as_lookups(body: list[Atom], sizes: Sizes) -> list[Atom]:
    """An order in which each row of the first atom stays one row, if the engine might well pick a far worse one."""
    if any(map(_pairs_itself, combinations(body, 2))):  # one large class is enough for that, and no estimate shows it
        orders = (_lookups_from(first, body, sizes, 0) for first in body)
        return next(filter(None, orders), [])
    return _lookups_from(body[0], body, sizes, _FAR_WORSE)


def _pairs_itself(atoms: tuple[Atom, Atom]) -> bool:
    one, other = atoms
    return one.predicate == other.predicate and any(own == theirs for own, theirs in zip(one.terms, other.terms))


def _lookups_from(first: Atom, body: list[Atom], sizes: Sizes, worse: float) -> list[Atom]:
    order, waiting = [first], [atom for atom in body if atom is not first]
    while waiting:
        known = variables_of(order)
        shared = {atom: [variable for variable in variables_of([atom]) if variable in known] for atom in waiting}
        partners = {atom: sizes.rows_per_group([atom], variables) for atom, variables in shared.items() if variables}
        best = max(partners, key=lambda atom: (len(shared[atom]), -partners[atom]), default=None)
        if best is None or partners[best] > _ABOUT_ONE or (len(order) == 1 and max(partners.values()) < worse):
            return []
        order.append(best)
        waiting.remove(best)
    return order


def _is_cyclic(rule: Rule) -> bool:
    """Whether something is left once each ear is removed: an atom whose shared variables some other one has too."""
    atoms = [set(atom.variables) for atom in rule.body]
    while len(atoms) > 2:
        for number, atom in enumerate(atoms):
            others = atoms[:number] + atoms[number + 1 :]
            shared = atom & set().union(*others)
            if any(shared <= other for other in others):
                atoms = others
                break
        else:
            return True
    return False
