"""Saturation: rewrites weakly guarded rules to Datalog over constants, by resolution on their Skolem form.

What a null's subtree gives back to the values above it depends only on what holds of those values. So each derivation
through nulls is summed up in a rule without any:

    has(A, M), motor(M) :- pump(A).      hot(P) :- has(A, P), hot(A).
    risk(M) :- motor(M), hot(M).         risk(A) :- has(A, P), risk(P).        give   risk(A) :- pump(A), hot(A).

This is the Skolem Datalog rewriting of Benedikt, Buron, Germano, Kappelmann and Motik, *Rewriting the Infinite Chase*.
It ends on guarded rules, though perhaps only after exponentially many steps, so it runs under a budget.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.datalog import Schema
from dyadsql.limits import Deadline
from dyadsql.reasoners.rewriting import OverBudget
from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, Variable, title, variables_of
from dyadsql.rules.terms import Renamed
from dyadsql.rules.unification import maps_into, match, unify, without_redundant

_MOST_STEPS = 20_000  # each of which compares or resolves two clauses
_MOST_MORE_ATOMS = 6  # in a clause than in the longest rule


class _Null(Constant):
    """An existential variable of the firing that a clause is about."""


class _Clause(NamedTuple):
    """A rule with one head atom. If it has nulls, `firing` has the values for which their rule invented them."""

    head: Atom
    body: tuple[Atom, ...]
    firing: Atom | None
    source: Rule  # the rule that gives its head

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return (self.head, *self.body, *([self.firing] if self.firing else []))

    def substitute(self, mapping: dict[Variable, Term]) -> _Clause:
        body = tuple(atom.substitute(mapping) for atom in self.body)
        return _Clause(
            self.head.substitute(mapping), body, self.firing and self.firing.substitute(mapping), self.source
        )

    def renamed(self, prefix: str) -> _Clause:
        return self.substitute({v: Renamed.of(v, f"{prefix}{n}") for n, v in enumerate(variables_of(self.atoms))})


def _has_nulls(atom: Atom) -> bool:
    return any(isinstance(term, _Null) for term in atom.terms)


class Saturation:
    """Answers queries with the Datalog in `rules`. Its queries share one relation for each predicate."""

    def __init__(self, invasion: Invasion, schema: Schema) -> None:
        self._invasion, self._schema = invasion, schema
        self._relations: dict[str, str] = {}
        self.rules: dict[Rule, None] = {}

    def answer(self, query: Rule, cone: Sequence[Rule], deadline: Deadline) -> Rule:
        """Returns `query` with a body that has its certain answers under the rules of its cone.

        Raises OverBudget, and keeps nothing, if some rule is not weakly guarded or the clauses grow too many.
        """
        shown = {*query.frontier, *query.ground}
        joined_on_nulls = set(self._harmful(query.body)) - shown
        body, parts = [], []
        for atoms in graphs.linked_groups(query.body, lambda atom: joined_on_nulls.intersection(atom.terms)):
            if joined_on_nulls.isdisjoint(variables_of(atoms)):
                body += atoms
                continue
            columns = tuple(variable for variable in variables_of(atoms) if variable not in joined_on_nulls)
            body.append(Atom(self._schema.declare(title(atoms[0].predicate), len(columns)), columns))
            parts.append(Rule((body[-1],), tuple(atoms), origin=query.origin))
        for clause in _Resolution(self, [*cone, *parts]).datalog(deadline):
            rule = Rule((clause.head,), clause.body, origin=clause.source.origin)
            self.rules[rule.map_atoms(self._over_constants)] = None
        return replace(query, body=tuple(map(self._over_constants, body)))

    def _over_constants(self, atom: Atom) -> Atom:
        if atom.predicate not in self._invasion.derived:
            return atom
        if atom.predicate not in self._relations:
            self._relations[atom.predicate] = self._schema.declare(title(atom.predicate), len(atom.terms))
        return atom.renamed(self._relations[atom.predicate])

    def _harmful(self, atoms: Iterable[Atom]) -> list[Variable]:
        positions = Rule((), tuple(atoms)).positions
        return [variable for variable, places in positions.items() if self._invasion.kinds_at(places) > CONSTANT]

    def guard_of(self, body: Sequence[Atom]) -> Atom | None:
        """Returns an atom with all the variables that can be nulls, or None if there are no such variables."""
        if not (harmful := set(self._harmful(body))):
            return None
        if (guard := next((atom for atom in body if harmful.issubset(atom.terms)), None)) is None:
            raise OverBudget
        return guard

    def can_hold(self, head: Atom) -> bool:
        """Returns whether a head is of use. The part of a query counts only with constants."""
        return head.predicate in self._invasion.derived or not _has_nulls(head)

    def skolemised(self, rule: Rule, number: int) -> Iterator[_Clause]:
        self.guard_of(rule.body)
        firing = Atom(f"firing {number}", tuple(dict.fromkeys([*rule.frontier, *self._harmful(rule.body)])))
        nulls: dict[Variable, Term] = {variable: _Null(Fresh(variable)) for variable in rule.existentials}
        for head in (atom.substitute(nulls) for atom in rule.head):
            yield _Clause(head, rule.body, firing if _has_nulls(head) else None, rule)


class _Resolution:
    """Resolves each clause that *produces* an atom with nulls against each that *waits* for such an atom."""

    def __init__(self, saturation: Saturation, rules: Sequence[Rule]) -> None:
        self._saturation = saturation
        self._queue = deque(clause for n, rule in enumerate(rules) for clause in saturation.skolemised(rule, n))
        self._steps = _MOST_STEPS
        self._most_atoms = max(len(rule.body) for rule in rules) + _MOST_MORE_ATOMS
        self._kept: dict[tuple[str, str | None], list[_Clause]] = {}
        self._producers: dict[str, list[_Clause]] = {}
        self._waiting: dict[str, list[tuple[_Clause, Atom]]] = {}

    def datalog(self, deadline: Deadline) -> list[_Clause]:
        """Returns the clauses without nulls, once no new clause follows."""
        while self._queue:
            deadline.check()
            clause = self._queue.popleft().renamed("")
            if len(clause.body) > self._most_atoms or len(self._queue) > self._steps:
                raise OverBudget
            if self._keep(clause):
                self._queue.extend(filter(None, self._resolvents(clause)))
        return [clause for (_, firing), clauses in self._kept.items() if firing is None for clause in clauses]

    def _keep(self, clause: _Clause) -> bool:
        """Notes a clause unless another subsumes it, and forgets those that it subsumes."""
        alike = self._kept.setdefault((clause.head.predicate, clause.firing and clause.firing.predicate), [])
        self._steps -= 1 + len(alike)
        if clause.head in clause.body or any(_subsumes(other, clause) for other in alike):
            return False
        alike[:] = [*(other for other in alike if not _subsumes(clause, other)), clause]
        return True

    def _resolvents(self, clause: _Clause) -> list[_Clause | None]:
        awaited = (
            next(filter(_has_nulls, clause.body), None) if clause.firing else self._saturation.guard_of(clause.body)
        )
        if awaited:
            self._waiting.setdefault(awaited.predicate, []).append((clause, awaited))
            return [self._resolve(producer, clause, awaited) for producer in self._producers.get(awaited.predicate, ())]
        if not clause.firing:
            return []
        self._producers.setdefault(clause.head.predicate, []).append(producer := clause.renamed("p"))
        return [self._resolve(producer, *waiting) for waiting in self._waiting.get(clause.head.predicate, ())]

    def _resolve(self, producer: _Clause, waiting: _Clause, awaited: Atom) -> _Clause | None:
        assert producer.firing is not None
        self._steps -= 1
        unifier = unify(awaited.terms, producer.head.terms)
        if waiting.firing and unifier is not None:
            is_same_rule = waiting.firing.predicate == producer.firing.predicate
            unifier = unify(waiting.firing.terms, producer.firing.terms, unifier) if is_same_rule else None
        # These variables stand for values that were there before the firing.
        older = variables_of([*producer.atoms, *(waiting.atoms if waiting.firing else ())])
        if unifier is None or any(isinstance(unifier.get(variable), _Null) for variable in older):
            return None
        body = (*producer.body, *(atom for atom in waiting.body if atom != awaited))
        head, body, firing, source = _Clause(waiting.head, body, producer.firing, waiting.source).substitute(unifier)
        firing = firing if any(map(_has_nulls, (head, *body))) else None
        atoms = without_redundant(list(dict.fromkeys(body)), {*head.terms, *(firing.terms if firing else ())})
        return _Clause(head, tuple(atoms), firing, source) if self._saturation.can_hold(head) else None


def _subsumes(general: _Clause, special: _Clause) -> bool:
    start = match(general.head, special.head, {})
    if start is not None and general.firing and special.firing:
        start = match(general.firing, special.firing, start)
    return start is not None and maps_into(general.body, special.body, start)
