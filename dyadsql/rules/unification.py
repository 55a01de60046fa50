"""Unifiers and homomorphisms between atoms whose terms are variables and constants."""

from __future__ import annotations

from collections.abc import Iterable

from dyadsql.rules.terms import Atom, Term, Variable

Unifier = dict[Variable, Term]


def resolve(term: Term, unifier: Unifier) -> Term:
    while isinstance(term, Variable) and term in unifier:
        term = unifier[term]
    return term


def unify(left: Iterable[Term], right: Iterable[Term], start: Unifier | None = None) -> Unifier | None:
    """Returns the most general unifier of two term lists that extends `start`, keeping names from the right."""
    unifier = dict(start or {})
    for one, other in zip(left, right):
        one, other = resolve(one, unifier), resolve(other, unifier)
        if one == other:
            continue
        if isinstance(one, Variable):
            unifier[one] = other
        elif isinstance(other, Variable):
            unifier[other] = one
        else:
            return None
    return {variable: resolve(variable, unifier) for variable in unifier}


def match(pattern: Atom, target: Atom, start: Unifier) -> Unifier | None:
    """Returns the extension of `start` that maps `pattern` onto `target`, or None."""
    if pattern.predicate != target.predicate:
        return None
    mapping = dict(start)
    for term, image in zip(pattern.terms, target.terms):
        if (mapping.setdefault(term, image) if isinstance(term, Variable) else term) != image:
            return None
    return mapping


def maps_into(patterns: tuple[Atom, ...], targets: tuple[Atom, ...], start: Unifier, effort: int = 200) -> bool:
    """Returns whether a search of bounded effort finds a homomorphism that extends `start`."""
    stack = [(0, start)]
    while stack and effort:
        effort -= 1
        done, mapping = stack.pop()
        if done == len(patterns):
            return True
        for target in targets:
            if (extended := match(patterns[done], target, mapping)) is not None:
                stack.append((done + 1, extended))
    return False


def without_redundant(atoms: list[Atom], fixed: set[Term]) -> list[Atom]:
    """Drops each atom that maps onto another by moving only variables of its own."""
    alike: dict[str, list[Atom]] = {}
    for atom in atoms:
        alike.setdefault(atom.predicate, []).append(atom)
    if len(alike) == len(atoms):
        return atoms
    holders: dict[Term, int] = {}
    for atom in atoms:
        for term in set(atom.terms):
            holders[term] = holders.get(term, 0) + 1
    for atom in [atom for atom in atoms if len(alike[atom.predicate]) > 1]:
        pinned: dict[Variable, Term] = {v: v for v in atom.variables if v in fixed or holders[v] > 1}
        if len(pinned) < len(set(atom.variables)) and any(
            other is not atom and match(atom, other, pinned) is not None for other in alike[atom.predicate]
        ):
            atoms.remove(atom)
            alike[atom.predicate].remove(atom)
            for term in set(atom.terms):
                holders[term] -= 1
    return atoms
