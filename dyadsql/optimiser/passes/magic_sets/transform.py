"""The magic-sets transformation itself, which passes demand sideways through each body.

A relation that is asked for some values of some columns, its *adornment*, gets a restricted copy and a *magic set* of
those values. In a separable recursion, demand can also be followed *backwards* through the steps that move a column.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Schema
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import MovingColumns, Recursion, pick
from dyadsql.optimiser.passes.magic_sets.costs import FROM_A_CONSTANT, Adornment, Costs
from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, title, variables_in, variables_of

_ADORNMENTS_PER_RELATION = 4


class _Restricted(NamedTuple):
    relation: str
    magic: str  # has the values that are asked for, in the bound columns
    demand: float  # about how many there are


class Transform:
    def __init__(self, program: Analyses, schema: Schema, costs: Costs, avoids_cycles: bool) -> None:
        """If it `avoids_cycles`, demand is not filtered by other restricted relations, so it may be larger."""
        self._avoids_cycles = avoids_cycles
        self._program, self._schema, self._dependencies, self._costs = program, schema, program.graph, costs
        self.rules: list[Rule] = []
        self.whole: dict[str, None] = {}
        self.restricted: dict[tuple[str, Adornment], _Restricted] = {}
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
                    self._pass_sideways(
                        rule, predicate, leading, trailing, self.restricted[predicate, adornment].demand
                    )

    def unstratified(self) -> set[str]:
        """Returns the relations whose demand would rest on a negation, an aggregate or a null that rests on them."""
        dependencies = Dependencies(self.rules)
        component = dependencies.component
        delicate = {
            component[rule.predicate]
            for rule in self.rules
            if rule.aggregates
            or rule.existentials
            or any(dependencies.in_one_recursion(a.predicate, rule.predicate) for a in rule.negated)
        }
        return {name for (name, _), part in self.restricted.items() if component.get(part.magic) in delicate}

    def joins_recursions(self) -> bool:
        """Returns whether demand has tied relations into one recursion that were not in one before."""
        component, before = Dependencies(self.rules).component, self._dependencies.component
        pairs = {(component[part.relation], before[name]) for (name, _), part in self.restricted.items()}
        return len(pairs) > len(dict(pairs))

    def idle(self) -> set[str]:
        """Returns the relations that were restricted only to hand demand on, to others that did not take it."""
        relations, costs = {part.relation for part in self.restricted.values()}, self._costs
        passing = {r.predicate for r in self.rules if any(a.predicate in relations for a in r.reads)}
        return {
            name
            for (name, _), part in self.restricted.items()
            if not (part.relation in passing or self._dependencies.is_recursive(name))
            and not (costs.is_few(part.demand, name) or costs.multiplies(name))
        }

    def without_repeated_tests(self) -> list[Rule]:
        """Returns the rules, without a test against a magic set for values that come from its own relation."""
        parts = {part.relation: (part.magic, adornment.bound) for (_, adornment), part in self.restricted.items()}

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
        """Orders a body from its bound terms outwards. Its `leading` and `trailing` atoms are restricted."""
        end, costs = len(rule.body) - trailing, self._costs
        known, waiting = list(rule.body[:leading]), list(rule.body[leading:end])
        if not known and (driver := costs.driver(rule, owner)):
            self._need_whole(driver.predicate)
            known, demand = [driver], self._program.estimates.base_rows_of_atom(driver)
            waiting.remove(driver)
        # What the steps of a large recursion read is had whole, or else it would be drawn into that recursion.
        in_loop = (self._dependencies.in_one_recursion(owner, atom.predicate) for atom in waiting)
        is_step = not costs.is_few(demand, owner) and (
            any(in_loop) or any(a.predicate == rule.predicate for a in known)
        )
        rest: list[Atom] = []
        while waiting:
            variables = variables_of(known)
            is_contested = any(a.predicate in costs.candidates and variables.keys() & a.terms for a in waiting)
            priorities = {atom: costs.priority(atom, variables, is_contested) for atom in waiting}
            atom = max(waiting, key=priorities.__getitem__)
            is_bound = priorities[atom][0]
            waiting.remove(atom)
            # Inside a recursion that aggregates, demand can only be handed on: it must not rest on a passing value.
            asking = known[:leading] if costs.aggregates_with(owner, atom.predicate) else known
            asking = [] if is_step and not self._dependencies.in_one_recursion(owner, atom.predicate) else asking
            asked = self._ask(atom, asking, rule, demand)
            if (
                not known
                and is_bound
                and asked == atom
                and costs.candidates.intersection(a.predicate for a in rule.reads)
            ):
                demand = costs.demand_from(atom)
            (known if is_bound and (asked != atom or costs.can_drive(atom, owner)) else rest).append(asked)
        negated = tuple(self._ask(atom, [] if is_step else known, rule, demand) for atom in rule.negated)
        self.rules.append(replace(rule, body=(*known, *rest, *rule.body[end:]), negated=negated))

    def _ask(self, atom: Atom, known: Sequence[Atom], rule: Rule, demand: float) -> Atom:
        """Returns the atom over a relation that has all that the `known` atoms can ask of it."""
        variables = variables_of(known)
        bound = tuple(i for i, term in enumerate(atom.terms) if term in variables or isinstance(term, Constant))
        constants = tuple(i for i in bound if isinstance(atom.terms[i], Constant))
        adornment = self._costs.adorn(atom.predicate, bound, demand)
        if adornment is None and constants != bound:
            adornment = self._costs.adorn(atom.predicate, constants, FROM_A_CONSTANT)
        if adornment is None or not self._has_room(atom.predicate, adornment):
            self._need_whole(atom.predicate)
            return atom
        wanted = pick(atom, adornment.bound)
        if self._costs.is_a_product(_linked(known, wanted), wanted):
            rows = {
                a: self._program.estimates.selected_rows(a) for a in known if not set(wanted).isdisjoint(a.variables)
            }
            smallest = min(rows, key=lambda holder: rows[holder] or demand)
            return self._ask(atom, [smallest], rule, rows[smallest] or demand)
        if all(isinstance(term, Constant) for term in wanted):
            demand = FROM_A_CONSTANT
        if (atom.predicate, adornment) not in self.restricted:
            name = title(atom.predicate)
            relation, magic = (
                self._schema.declare(name, len(atom.terms)),
                self._schema.declare(f"{name}_wanted", len(wanted)),
            )
            self.restricted[atom.predicate, adornment] = _Restricted(relation, magic, demand)
            self._queue.append((atom.predicate, adornment))
        relation, magic, _ = self.restricted[atom.predicate, adornment]
        if Atom(magic, wanted) not in known:
            body = _linked(self._sources_of_demand(known, atom.predicate, wanted), wanted)
            tests = tuple(test for test in rule.conditions if variables_of(body).keys() >= set(variables_in(test)))
            self.rules.append(Rule((Atom(magic, wanted),), body, conditions=tests, origin=rule.origin))
        return atom.renamed(relation)

    def _sources_of_demand(self, known: Sequence[Atom], predicate: str, wanted: Sequence[Term]) -> Sequence[Atom]:
        """Returns the known atoms, if possible without the restricted ones that could make demand rest on itself."""
        after_aggregate = self._program.estimates.after_aggregate
        is_aggregate = predicate in after_aggregate and not self._dependencies.is_recursive(predicate)
        if not (is_aggregate or self._avoids_cycles):
            return known
        wholes = {part.relation: name for (name, _), part in self.restricted.items()}

        def aggregates_under(name: str) -> set[str]:
            return graphs.reachable(self._dependencies.edges, [name]).keys() & after_aggregate

        def is_related(name: str) -> bool:
            if self._avoids_cycles:
                return not self._dependencies.in_one_recursion(name, predicate)
            return not aggregates_under(predicate).isdisjoint(aggregates_under(name))

        others = [atom for atom in known if not (atom.predicate in wholes and is_related(wholes[atom.predicate]))]
        return others if all(isinstance(t, Constant) or t in variables_of(others) for t in wanted) else known

    def _has_room(self, predicate: str, adornment: Adornment) -> bool:
        others = sum(name == predicate for name, _ in self.restricted)
        return (predicate, adornment) in self.restricted or others < _ADORNMENTS_PER_RELATION

    def _definitions(self, predicate: str, adornment: Adornment) -> Iterator[tuple[Rule, int, int]]:
        """Yields the rules of a restricted relation, each with how many atoms at its start and at its end are new."""
        relation, magic, demand = self.restricted[predicate, adornment]
        if demand > FROM_A_CONSTANT and predicate in self._program.estimates.after_pairing:
            self._schema.ordered.add(relation)
        if adornment.backwards:
            yield from self._backwards(self._program.recursions[predicate], adornment, relation, magic)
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

    def _backwards(
        self, recursion: Recursion, adornment: Adornment, relation: str, magic: str
    ) -> Iterator[tuple[Rule, int, int]]:
        """Yields the rules of a restricted separable recursion: its bases, at the end of each trace from the demand."""
        row = self._schema.any_row(relation)
        traces = {}
        for group in recursion.separable:
            if group.columns in adornment.backwards:
                traces[group.columns] = self._schema.declare(f"{title(relation)}_origin", 2 * len(group.columns))
                asked = Atom(magic, pick(row, adornment.bound))
                rules = _tracing_back(group, traces[group.columns], asked, pick(row, group.columns))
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
        seeds: dict[int, Term] = {column: Fresh(f"seed{column}") for columns in traces for column in columns}
        for rule in recursion.bases:
            head = Atom(relation, tuple(seeds.get(column, term) for column, term in enumerate(rule.head[0].terms)))
            first, *later = (Atom(trace, (*pick(head, own), *pick(rule.head[0], own))) for own, trace in traces.items())
            start = (
                [first]
                if len(traces) == 1 and len(seeds) == len(adornment.bound)
                else [Atom(magic, pick(head, adornment.bound)), first]
            )
            yield replace(rule, head=(head,), body=(*start, *rule.body, *later)), len(start), len(later)


def _tracing_back(group: MovingColumns, trace: str, magic: Atom, wanted: Sequence[Term]) -> Iterator[Rule]:
    """Yields the rules that pair each `wanted` value of a magic set with every value that leads to it."""
    seeds = tuple(Fresh(f"seed{column}") for column in group.columns)
    yield Rule((Atom(trace, (*wanted, *wanted)),), (magic,))
    for step in group.steps:
        reached, further = (Atom(trace, (*seeds, *pick(atom, group.columns))) for atom in (step.head, step.call))
        yield replace(step.rule, head=(further,), body=(reached, *step.others))


def _linked(atoms: Sequence[Atom], wanted: Sequence[Term]) -> tuple[Atom, ...]:
    """Returns the atoms without those that have no bearing on the wanted variables, and would only multiply them."""
    groups = graphs.linked_groups(atoms, lambda atom: atom.variables)
    return tuple(atom for group in groups if not variables_of(group).keys().isdisjoint(wanted) for atom in group)
