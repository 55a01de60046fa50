"""Magic sets: a relation is derived only for the values that its readers can ask about.

Demand starts from a constant, or from an atom that is cheap to have whole. It passes through a body from left to right,
and on into recursion, negation and the groups of an aggregate. `Policy` says where that pays.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.policy import FROM_A_CONSTANT, Adornment, Policy
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.separable import Separable, pick
from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, title, variables_in, variables_of

_ADORNMENTS_PER_RELATION = 4


class _Narrowed(NamedTuple):
    relation: str
    magic: str  # has the values that are asked for, in the bound columns
    demand: float  # about how many there are


def narrow(program: Datalog, from_tables: bool = True, originals: dict[str, str] | None = None) -> Datalog:
    """With `originals`, every rule keeps its shape, and each narrowed relation is noted there with its whole."""
    dependencies = Dependencies(program.rules)
    constants = any(isinstance(term, Constant) for rule in program.rules for atom in rule.body for term in atom.terms)
    if not (constants or from_tables):
        return program
    policy = Policy(program, dependencies, from_tables, keeps_shapes=originals is not None)
    while policy.candidates:
        transform = _Transform(program, dependencies, policy)
        transform.start_from(program.roots)
        # Narrowing a relation that is also needed whole would only add work.
        unfit = transform.whole.keys() & {name for name, _ in transform.narrowed}
        if not (unfit := unfit or transform.unstratified() or transform.idle()):
            if originals is not None:
                originals |= {part.relation: name for (name, _), part in transform.narrowed.items()}
            rules = transform.rules if originals is not None else transform.without_repeated_tests()
            return replace(program, rules=rules) if transform.narrowed else program
        policy.candidates -= unfit
    return program


class _Transform:
    def __init__(self, program: Datalog, dependencies: Dependencies, policy: Policy) -> None:
        self._schema, self._dependencies, self._policy = program.schema, dependencies, policy
        self.rules: list[Rule] = []
        self.whole: dict[str, None] = {}
        self.narrowed: dict[tuple[str, Adornment], _Narrowed] = {}
        self._queue: list[tuple[str, Adornment | None]] = []

    def start_from(self, roots: Sequence[str]) -> None:
        for root in roots:
            self._need_whole(root)
        for predicate, adornment in self._queue:
            if adornment is None:
                for rule in self._dependencies.definitions.get(predicate, ()):
                    self._pass_sideways(rule, predicate, 0, 0, FROM_A_CONSTANT)
            else:
                for rule, leading, trailing in self._definitions(predicate, adornment):
                    self._pass_sideways(rule, predicate, leading, trailing, self.narrowed[predicate, adornment].demand)

    def unstratified(self) -> set[str]:
        """The relations whose demand would rest on a negation, an aggregate or a null that rests on them."""
        dependencies = Dependencies(self.rules)
        component = dependencies.component
        delicate = {
            component[rule.predicate]
            for rule in self.rules
            if rule.aggregates
            or rule.existentials
            or any(dependencies.in_one_recursion(a.predicate, rule.predicate) for a in rule.negated)
        }
        return {name for (name, _), part in self.narrowed.items() if component.get(part.magic) in delicate}

    def idle(self) -> set[str]:
        """The relations that were narrowed only to hand demand on, to others that did not take it."""
        relations, policy = {part.relation for part in self.narrowed.values()}, self._policy
        passing = {r.predicate for r in self.rules if any(a.predicate in relations for a in (*r.body, *r.negated))}
        return {
            name
            for (name, _), part in self.narrowed.items()
            if not (part.relation in passing or self._dependencies.is_recursive(name))
            and not (policy.is_few(part.demand, name) or policy.multiplies(name))
        }

    def without_repeated_tests(self) -> list[Rule]:
        """A value that comes from a narrowed relation itself is known to be asked for."""
        parts = {part.relation: (part.magic, adornment.bound) for (_, adornment), part in self.narrowed.items()}

        def shortened(rule: Rule) -> Rule:
            magic, bound = parts[rule.predicate]
            known = {Atom(magic, pick(atom, bound)) for atom in rule.body if atom.predicate == rule.predicate}
            return replace(rule, body=tuple(atom for atom in rule.body if atom not in known))

        return [shortened(rule) if rule.predicate in parts else rule for rule in self.rules]

    def _need_whole(self, predicate: str) -> None:
        if predicate not in self.whole:
            self.whole[predicate] = None
            self._queue.append((predicate, None))

    def _pass_sideways(self, rule: Rule, owner: str, leading: int, trailing: int, demand: float) -> None:
        """Orders a body from its bound terms outwards. Its `leading` and `trailing` atoms are narrow already."""
        end, policy = len(rule.body) - trailing, self._policy
        known, waiting = list(rule.body[:leading]), list(rule.body[leading:end])
        if not known and (driver := policy.driver(rule)):
            self._need_whole(driver.predicate)
            known, demand = [driver], policy.sizes.of_atom(driver)
            waiting.remove(driver)
        # What the steps of a large recursion read is had whole, or else it would be drawn into that recursion.
        in_loop = (self._dependencies.in_one_recursion(owner, atom.predicate) for atom in waiting)
        is_step = not policy.is_few(demand, owner) and (
            any(in_loop) or any(a.predicate == rule.predicate for a in known)
        )
        rest: list[Atom] = []
        while waiting:
            variables = variables_of(known)
            bound = {atom: sum(t in variables or isinstance(t, Constant) for t in atom.terms) for atom in waiting}
            atom = max(waiting, key=lambda a: (bool(bound[a]), a.predicate not in policy.candidates, bound[a]))
            waiting.remove(atom)
            # Inside a recursion that aggregates, demand can only be handed on: it must not rest on a passing value.
            asking = known[:leading] if policy.aggregates_with(owner, atom.predicate) else known
            asking = [] if is_step and not self._dependencies.in_one_recursion(owner, atom.predicate) else asking
            asked = self._ask(atom, asking, rule, demand)
            (known if bound[atom] and (asked != atom or policy.can_drive(atom, owner)) else rest).append(asked)
        negated = tuple(self._ask(atom, [] if is_step else known, rule, demand) for atom in rule.negated)
        self.rules.append(replace(rule, body=(*known, *rest, *rule.body[end:]), negated=negated))

    def _ask(self, atom: Atom, known: Sequence[Atom], rule: Rule, demand: float) -> Atom:
        """The atom over a relation that has all that the `known` atoms can ask of it."""
        variables = variables_of(known)
        bound = tuple(i for i, term in enumerate(atom.terms) if term in variables or isinstance(term, Constant))
        constants = tuple(i for i in bound if isinstance(atom.terms[i], Constant))
        adornment = self._policy.adorn(atom.predicate, bound, demand)
        if adornment is None and constants != bound:
            adornment = self._policy.adorn(atom.predicate, constants, FROM_A_CONSTANT)
        if adornment is None or not self._has_room(atom.predicate, adornment):
            self._need_whole(atom.predicate)
            return atom
        wanted = pick(atom, adornment.bound)
        if all(isinstance(term, Constant) for term in wanted):
            demand = FROM_A_CONSTANT
        if (atom.predicate, adornment) not in self.narrowed:
            name = title(atom.predicate)
            relation, magic = (
                self._schema.declare(name, len(atom.terms)),
                self._schema.declare(f"{name}_wanted", len(wanted)),
            )
            self.narrowed[atom.predicate, adornment] = _Narrowed(relation, magic, demand)
            self._queue.append((atom.predicate, adornment))
        relation, magic, _ = self.narrowed[atom.predicate, adornment]
        if Atom(magic, wanted) not in known:
            body = _linked(self._unrelated(known, atom.predicate, wanted), wanted)
            tests = tuple(test for test in rule.conditions if variables_of(body).keys() >= set(variables_in(test)))
            self.rules.append(Rule((Atom(magic, wanted),), body, conditions=tests, origin=rule.origin))
        return atom.renamed(relation)

    def _unrelated(self, known: Sequence[Atom], predicate: str, wanted: Sequence[Term]) -> Sequence[Atom]:
        """Without what rests on the same aggregate, if that is not needed. Its demand would rest on itself."""
        if predicate not in self._policy.sizes.aggregated or self._dependencies.is_recursive(predicate):
            return known
        wholes = {part.relation: name for (name, _), part in self.narrowed.items()}

        def aggregates_under(name: str) -> set[str]:
            return graphs.reachable(self._dependencies.edges, [name]).keys() & self._policy.sizes.aggregated

        own = aggregates_under(predicate)
        others = [
            a for a in known if a.predicate not in wholes or own.isdisjoint(aggregates_under(wholes[a.predicate]))
        ]
        return others if all(isinstance(t, Constant) or t in variables_of(others) for t in wanted) else known

    def _has_room(self, predicate: str, adornment: Adornment) -> bool:
        others = sum(name == predicate for name, _ in self.narrowed)
        return (predicate, adornment) in self.narrowed or others < _ADORNMENTS_PER_RELATION

    def _definitions(self, predicate: str, adornment: Adornment) -> Iterator[tuple[Rule, int, int]]:
        """The rules of a narrowed relation, each with how many atoms at its start and at its end are new."""
        relation, magic, demand = self.narrowed[predicate, adornment]
        if demand > FROM_A_CONSTANT and predicate in self._policy.sizes.quadratic:
            self._schema.ordered.add(relation)
        if adornment.walked:
            yield from self._walked(self._policy.separable(predicate), adornment, relation, magic)
            return
        for rule in self._dependencies.definitions[predicate]:
            (head,) = rule.head
            yield (
                replace(
                    rule, head=(head.renamed(relation),), body=(Atom(magic, pick(head, adornment.bound)), *rule.body)
                ),
                1,
                0,
            )

    def _walked(
        self, recursion: Separable | None, adornment: Adornment, relation: str, magic: str
    ) -> Iterator[tuple[Rule, int, int]]:
        assert recursion is not None
        row = self._schema.any_row(relation)
        walks = {}
        for group in recursion.groups:
            if group.columns in adornment.walked:
                walks[group.columns] = self._schema.declare(f"{title(relation)}_walk", 2 * len(group.columns))
                rules = group.walk(
                    walks[group.columns], Atom(magic, pick(row, adornment.bound)), pick(row, group.columns)
                )
                yield from ((rule, 1, 0) for rule in rules)
                continue
            for step in group.steps:
                yield (
                    replace(
                        step.rule, head=(step.head.renamed(relation),), body=(step.call.renamed(relation), *step.others)
                    ),
                    1,
                    0,
                )
        seeds: dict[int, Term] = {column: Fresh(f"seed{column}") for columns in walks for column in columns}
        for rule in recursion.bases:
            head = Atom(relation, tuple(seeds.get(column, term) for column, term in enumerate(rule.head[0].terms)))
            first, *later = (Atom(walk, (*pick(head, own), *pick(rule.head[0], own))) for own, walk in walks.items())
            start = (
                [first]
                if len(walks) == 1 and len(seeds) == len(adornment.bound)
                else [Atom(magic, pick(head, adornment.bound)), first]
            )
            yield replace(rule, head=(head,), body=(*start, *rule.body, *later)), len(start), len(later)


def _linked(atoms: Sequence[Atom], wanted: Sequence[Term]) -> tuple[Atom, ...]:
    """Without the atoms that have no bearing on the wanted variables, and would only multiply them."""
    groups = graphs.linked_groups(atoms, lambda atom: atom.variables)
    return tuple(atom for group in groups if not variables_of(group).keys().isdisjoint(wanted) for atom in group)
