"""Cuts a conjunction apart wherever it is joined on constants. What stays tied together by nulls is a *goal*."""

from __future__ import annotations

import enum
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from dyadsql import graphs
from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.datalog import Schema
from dyadsql.rules import Anonymous, Atom, Constant, Fresh, Position, Term, Variable, title, variables_of
from dyadsql.rules.unification import without_redundant


class Known(enum.IntEnum):
    """What a goal knows of a variable. Its relation has a column for each constant and each boundary variable."""

    BOUNDARY = 0
    CONST = 1
    LOCAL = 2
    NULL = 3
    UNDECIDED = 4


BOUNDARY, CONST, LOCAL, NULL, UNDECIDED = Known


class GoalVariable(Fresh):
    known: Known


@dataclass(frozen=True, slots=True)
class Goal:
    """Atoms in a canonical form, whose variables are all `GoalVariable`s."""

    atoms: tuple[Atom, ...]

    def variables(self, *roles: Known) -> list[Variable]:
        return [variable for variable in variables_of(self.atoms) if known_of(variable) in roles]

    @property
    def columns(self) -> tuple[Variable, ...]:
        return tuple(self.variables(CONST, BOUNDARY))

    def __str__(self) -> str:
        stems = {CONST: "C", BOUNDARY: "B", NULL: "N", UNDECIDED: "X"}
        names: dict[Variable, Term] = {v: Anonymous(0) for v in self.variables(LOCAL)}
        for role, stem in stems.items():
            names |= {v: Variable(f"{stem}{number}") for number, v in enumerate(self.variables(role), 1)}
        columns, nulls = (", ".join(str(names[v]) for v in group) for group in (self.columns, self.variables(NULL)))
        atoms = ", ".join(str(Atom(title(atom.predicate), atom.substitute(names).terms)) for atom in self.atoms)
        return f"({columns}) such that {atoms}" + (f", with {nulls} invented" if nulls else "")


class Goals:
    """Gives each goal one relation. Whoever owns it defines the goals in `pending`."""

    def __init__(self, invasion: Invasion, schema: Schema) -> None:
        self._invasion, self._schema = invasion, schema
        self.relations: dict[Goal, str] = {}
        self.pending: list[Goal] = []
        self._canonical: dict[object, tuple[Goal, tuple[Variable, ...]]] = {}

    def head(self, goal: Goal) -> Atom:
        return Atom(self.relations[goal], goal.columns)

    def forget_after(self, count: int) -> None:
        self.pending.clear()
        while len(self.relations) > count:
            self.relations.popitem()

    def cover(
        self,
        atoms: Iterable[Atom],
        constants: Collection[Term],
        nulls: Collection[Term] = (),
        boundary: Collection[Term] = (),
    ) -> tuple[Atom, ...] | None:
        """Returns a body, over goals and null-free relations, with the matches of `atoms`; None if they have none.

        It binds `constants` to constants, and `boundary` to anything. It may also admit matches in which one of `nulls`
        is a constant: they are matches all the same.
        """
        atoms = without_redundant(list(dict.fromkeys(atoms)), {*constants, *boundary})
        roles = self._roles(atoms, constants, nulls, boundary)
        if roles is None:
            return None
        groups = graphs.linked_groups(atoms, lambda atom: [v for v in atom.variables if roles[v] in (NULL, UNDECIDED)])
        return tuple(self._atom(group, roles) for group in groups)

    def cases(self, goal: Goal) -> list[tuple[Atom, ...]]:
        """Returns the bodies for the two cases of one undecided variable of a goal: a constant, and a null."""
        constants, nulls, boundary = goal.variables(CONST), goal.variables(NULL), goal.variables(BOUNDARY)
        # Deciding next to the nulls grows one region at a time, so that a chain has few cases.
        chosen = max(
            goal.variables(UNDECIDED),
            key=lambda v: (
                any(v in atom.terms and not set(nulls).isdisjoint(atom.terms) for atom in goal.atoms),
                sum(v in atom.terms for atom in goal.atoms),
            ),
        )
        bodies = (
            self.cover(goal.atoms, [*constants, chosen], nulls, boundary),
            self.cover(goal.atoms, constants, [*nulls, chosen], boundary),
        )
        return [body for body in bodies if body is not None]

    def _roles(
        self, atoms: Sequence[Atom], constants: Collection[Term], nulls: Collection[Term], boundary: Collection[Term]
    ) -> dict[Variable, Known] | None:
        positions: dict[Variable, list[Position]] = {}
        holders: dict[Variable, set[int]] = {}
        for number, atom in enumerate(atoms):
            for index, term in enumerate(atom.terms):
                if isinstance(term, Variable):
                    positions.setdefault(term, []).append((atom.predicate, index))
                    holders.setdefault(term, set()).add(number)
                elif not self._invasion.kinds_at([(atom.predicate, index)]) & CONSTANT:
                    return None
        roles = {}
        for variable, places in positions.items():
            kinds = self._invasion.kinds_at(places)
            kinds &= CONSTANT if variable in constants else -1
            kinds &= ~CONSTANT if variable in nulls else -1
            if not kinds:
                return None
            if variable in boundary:
                roles[variable] = CONST if kinds == CONSTANT else BOUNDARY
            elif len(holders[variable]) == 1 and variable not in constants:
                roles[variable] = LOCAL
            else:
                roles[variable] = CONST if kinds == CONSTANT else UNDECIDED if kinds & CONSTANT else NULL
        return roles

    def _atom(self, atoms: list[Atom], roles: dict[Variable, Known]) -> Atom:
        if atoms[0].predicate not in self._invasion.derived:
            return atoms[0]
        if (key := (*atoms, *map(roles.get, variables_of(atoms)))) not in self._canonical:
            self._canonical[key] = _goal(atoms, roles)
        goal, columns = self._canonical[key]
        if goal not in self.relations:
            words = "_".join(list({title(atom.predicate): None for atom in goal.atoms})[:3])
            self.relations[goal] = self._schema.declare(words, len(columns))
            self._schema.meanings[self.relations[goal]] = goal
            self.pending.append(goal)
        return Atom(self.relations[goal], columns)


def _goal(atoms: list[Atom], roles: dict[Variable, Known]) -> tuple[Goal, tuple[Variable, ...]]:
    """Returns the goal that some atoms ask for, and their variables that fill its columns."""
    if len(atoms) > 1:
        atoms = _canonical_order(atoms, roles)
    names: dict[Variable, Term] = {v: _name(roles[v], number) for number, v in enumerate(variables_of(atoms))}
    columns = tuple([variable for variable in names if roles[variable] in (CONST, BOUNDARY)])
    return Goal(tuple([atom.substitute(names) for atom in atoms])), columns


@cache
def _name(known: Known, number: int) -> Variable:
    variable = GoalVariable(f"{known.name.lower()}{number}")
    variable.known = known
    return variable


def known_of(variable: Variable) -> Known:
    assert isinstance(variable, GoalVariable)
    return variable.known


def _canonical_order(atoms: list[Atom], roles: dict[Variable, Known]) -> list[Atom]:
    """Returns atoms in a nearly canonical order. Where it depends on names, one goal merely gets two relations."""
    colours: dict[Variable, list[tuple[str, int]]] = {}
    for atom in atoms:
        for variable, position in atom.places():
            colours.setdefault(variable, []).append(position)
    for positions in colours.values():
        positions.sort()
    numbers: dict[Term, int] = {}

    def key(atom: Atom) -> tuple[object, ...]:
        seen = sorted(numbers[term] for term in atom.terms if term in numbers) or [len(colours)]
        terms = [
            (numbers.get(term, len(colours)), roles[term], colours[term])
            if isinstance(term, Variable)
            else (-1, term.text if isinstance(term, Constant) else "", [])
            for term in atom.terms
        ]
        return seen[0], atom.predicate, terms

    if len(atoms) > 24:
        return atoms
    ordered, waiting = [], list(atoms)
    while waiting:
        ordered.append(min(waiting, key=key))
        waiting.remove(ordered[-1])
        for variable in ordered[-1].variables:
            numbers.setdefault(variable, len(numbers))
    return ordered
