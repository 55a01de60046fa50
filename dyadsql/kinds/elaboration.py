"""Elaboration: rewrites each rule so that its types, conversions and failures are explicit."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.errors import RuleError
from dyadsql.kinds import typing
from dyadsql.kinds.faults import Fault, separate_faults
from dyadsql.kinds.flow import Kinds, Variables, body_kinds
from dyadsql.kinds.inference import InferredKinds, as_group, groups_unknown_keys, is_joined
from dyadsql.kinds.typing import Mismatch, Typed
from dyadsql.normalise.problem import Check, Facts, Problem
from dyadsql.rules import (
    Aggregate,
    Atom,
    Call,
    Constant,
    Fresh,
    Helper,
    Role,
    Rule,
    Term,
    Variable,
    any_row,
    role_of,
    variables_in,
)
from dyadsql.rules.own import Own, is_call, named
from dyadsql.rules.terms import parts_of
from dyadsql.syntax.normal_form import hyphen_hint
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import NOTHING, kind_of


@dataclass(frozen=True)
class Elaborated:
    problem: Problem  # with typed rules, and the relations of `faults` among its outputs
    kinds: Kinds
    faults: tuple[Fault, ...]
    declared: Callable[[], Kinds] = dict  # the kinds that follow from the sources' types alone, whatever their cells

    @property
    def tests(self) -> list[tuple[str, Rule]]:
        """The relations that must stay empty, for a constraint, a key or a fault, each with its rule."""
        checks = [(check.query.predicate, check.query.rule) for check in self.problem.checks]
        return [*checks, *((fault.predicate, fault.rule) for fault in self.faults)]

    def rests_on_faults(self, check: Check) -> bool:
        cone = Dependencies(self.problem.rules).cone([check.query.predicate])
        predicates = {atom.predicate for rule in cone for atom in rule.head}
        return any(fault.rule.predicate in predicates for fault in self.faults) and any(
            r.negated or r.aggregates for r in cone
        )


def elaborate(problem: Problem, sources: Kinds, wide_integers: bool = False, finds_faults: bool = True) -> Elaborated:
    """Returns the typed problem. Without `wide_integers`, an overflow stops the engine and it must be typed again."""
    inferred = InferredKinds(problem, sources, wide_integers)
    bridges = _Bridges()
    delicate = {name for name, row in inferred.kinds.items() if any(map(_may_need_elaboration, row))}
    rules: list[Rule] = []
    for rule in problem.rules:
        if (variables := body_kinds(rule, inferred.kinds)) is None:
            continue
        if _is_plain(rule, delicate):
            rules.append(rule)
            continue
        try:
            rules.append(_Elaboration(rule, variables, inferred, bridges).rule())
        except Mismatch as mismatch:
            raise RuleError(
                f"type mismatch in {rule.cite()}: {mismatch}", rule.origin, hyphen_hint(rule.origin)
            ) from None
    rules = [*map(bridges.with_nulls, rules), *bridges.rules]
    rules, faults = separate_faults(rules) if finds_faults else (rules, [])
    facts = {name: _respelt_facts(name, rows, inferred.kinds) if name in delicate else rows
             for name, rows in problem.facts.items()}  # fmt: skip
    wanted = (*problem.also_wanted, *(fault.predicate for fault in faults))
    return Elaborated(replace(problem, rules=rules, facts=facts, also_wanted=wanted), inferred.kinds, tuple(faults))


def _may_need_elaboration(kind: Kind) -> bool:
    """Returns whether values of this kind can need more than to be copied and compared."""
    return bool(kind.void or kind.doubt or kind.is_time or kind.sort == Sort.OTHER)


def _is_plain(rule: Rule, delicate: set[str]) -> bool:
    if rule.assignments or rule.aggregates or not all(is_call(c, Own.NAMED) for c in rule.conditions):
        return False
    if any(isinstance(term, Constant) and term.written for atom in rule.body for term in atom.terms):
        return False
    return not delicate or delicate.isdisjoint(atom.predicate for atom in rule.atoms())


def _respelt_facts(name: str, facts: Facts, kinds: Kinds) -> Facts:
    def respelt(term: Term, column: Kind) -> Term:
        assert isinstance(term, Constant)
        return term if term.hidden else typing.respelt_for(Typed(term, kind_of(term.text)), column).term

    return [(Atom(name, tuple(map(respelt, atom.terms, kinds[name]))), origin) for atom, origin in facts]


class _Bridges:
    """Lookup relations that take invented values, which no call sees, through a conversion. Each pairs a value with its
    converted form, and each invented value with itself."""

    def __init__(self) -> None:
        self.rules: list[Rule] = []
        self._numbers = itertools.count()
        self._names: list[str] = []

    def name(self, predicate: str) -> str:
        return Helper(predicate, Role.RESPELT, next(self._numbers))

    def add(self, atom: Atom, variable: Variable, converted: Term, rule: Rule) -> str:
        name, result = self.name(atom.predicate), Fresh("converted")
        row = any_row(atom.predicate, len(atom.terms))
        row = row.substitute({row.variables[atom.terms.index(variable)]: variable})
        bridge = Rule((Atom(name, (variable, result)),), (row,), (), ((result, converted),), origin=rule.origin)
        self.rules.append(bridge.requiring(Call(Own.JOINS, (variable,))))
        self._names.append(name)
        return name

    def with_nulls(self, rule: Rule) -> Rule:
        pairs = [Atom(name, (null, null)) for name in self._names for null in rule.existentials]
        return rule.with_head(*rule.head, *pairs) if pairs else rule


class _Elaboration:
    """The state of one rule while it is being elaborated."""

    def __init__(self, rule: Rule, variables: Variables, inferred: InferredKinds, bridges: _Bridges) -> None:
        self._rule, self._kinds, self._bridges = rule, inferred.kinds, bridges
        self._joins_void = [v for v, kind in variables.items() if kind.void and is_joined(v, rule)]
        self._variables = inferred.in_rule(rule, variables)
        self._typer = inferred.typer(rule, variables)
        self._fresh = (Fresh(f"typed{number}") for number in itertools.count())
        self._body = [list(atom.terms) for atom in rule.body]
        self._more: list[Atom] = []
        self._assignments: dict[Variable, Term] = {}
        self._conditions: list[Term] = []

    def rule(self) -> Rule:
        rule = self._rule
        self._match_constants()
        for variable in rule.positions:
            self._join(variable)
        computations = (e for e in rule.expressions() if not any(is_call(part, Own.NAMED) for part in parts_of(e)))
        computed_with = {variable: None for term in computations for variable in variables_in(term)}
        self._conditions += named(v for v in computed_with if v in rule.positions and self._variables[v].anonymous)
        for variable, value in rule.assignments:
            self._assignments[variable], self._variables[variable], _ = self._typer(value)
        self._conditions += [self._typer(condition).term for condition in rule.conditions]
        negated = tuple(self._negated(atom) for atom in rule.negated if atom.predicate in self._kinds)
        head = tuple(map(self._head, rule.head))
        assignments, conditions = tuple(self._assignments.items()), tuple(self._conditions)
        return replace(
            rule, head=head, body=tuple(self._atoms()), negated=negated, assignments=assignments, conditions=conditions
        )

    def _atoms(self) -> list[Atom]:
        return [*(Atom(atom.predicate, tuple(terms)) for atom, terms in zip(self._rule.body, self._body)), *self._more]

    def _places(self) -> Iterator[tuple[list[Term], int, Kind]]:
        for atom, terms in zip(self._rule.body, self._body):
            for index, kind in enumerate(self._kinds.get(atom.predicate, ())):
                yield terms, index, kind

    def _match_constants(self) -> None:
        for terms, index, kind in self._places():
            if isinstance(constant := terms[index], Constant):
                cell = next(self._fresh)
                test = typing.equal("=", Typed(cell, kind), self._typer(constant)).term
                assert isinstance(test, Call)
                if test.arguments[0] == cell and isinstance(test.arguments[1], Constant):
                    terms[index] = test.arguments[1]
                else:
                    terms[index] = cell
                    self._conditions.append(test)

    def _join(self, variable: Variable) -> None:
        """Makes the places of a variable meet in one spelling, and keeps computed unknown values from meeting."""
        places = [place for place in self._places() if place[0][place[1]] == variable]
        kind, kinds = self._variables[variable], [kind for _, _, kind in places]
        cells = [Typed(next(self._fresh), own) for own in kinds]
        converted = [typing.respelt_to_meet(cell, [*kinds, kind]) for cell in cells] if kind.is_time else cells
        if converted == cells:
            if variable in self._joins_void and kind.invented:
                self._more.append(self._bridge(variable, variable, variable))
            elif variable in self._joins_void:
                self._conditions.append(Call(Own.JOINS, (variable,)))
            return
        # The time itself is what joins. The variable is that time, or else the text of one of its places.
        time = next(self._fresh) if kind.spelling else variable
        keeper = next((cell for cell in cells if kind.spelling and cell.kind.spelling == kind.spelling), None)
        is_bound = any(cell == result for cell, result in zip(cells, converted))
        for (terms, index, _), cell, result in zip(places, cells, converted):
            assert isinstance(cell.term, Variable)
            if cell == result:
                terms[index] = time
                continue
            name = terms[index] = variable if cell is keeper else cell.term
            value = typing.respelt_to_meet(Typed(name, cell.kind), [*kinds, kind]).term
            if kind.invented:
                self._more.append(self._bridge(name, value, time))
            elif is_bound or time in self._assignments:
                self._conditions.append(Call(Own.SAME, (time, value)))
            else:
                self._assignments[time] = value
        if variable in self._joins_void and not kind.invented:
            self._conditions.append(Call(Own.JOINS, (variable,)))

    def _bridge(self, variable: Variable, converted: Term, result: Variable) -> Atom:
        holder = next(atom for atom in self._atoms() if variable in atom.terms)
        return Atom(self._bridges.add(holder, variable, converted, self._rule), (variable, result))

    def _named(self, value: Typed) -> Term:
        """Returns a variable or constant for a value, adding an assignment or a bridge atom if it is a call."""
        if not isinstance(value.term, Call):
            return value.term
        name, (argument, *_) = next(self._fresh), value.term.arguments
        if value.kind.invented and isinstance(argument, Variable):
            self._more.append(self._bridge(argument, value.term, name))
        else:
            self._assignments[name] = value.term
        return name

    def _negated(self, atom: Atom) -> Atom:
        row, columns = any_row(atom.predicate, len(atom.terms)), self._kinds[atom.predicate]
        values, cells = list(map(self._typer, atom.terms)), list(map(Typed, row.terms, columns))
        terms = tuple(self._named(typing.respelt_to_meet(value, [column])) for value, column in zip(values, columns))
        converted = [typing.respelt_to_meet(cell, [value.kind]) for cell, value in zip(cells, values)]
        joins = [
            Call(Own.JOINS, (cell.term,)) for cell, value in zip(cells, values) if cell.kind.void & value.kind.void
        ]
        if isinstance(atom.predicate, Helper) and role_of(atom.predicate.owner) == Role.IN_CONTEXT:
            joins = []  # its rows are those of this very body
        if converted == cells and not joins:
            return Atom(atom.predicate, terms)
        names = [Fresh(f"as{index}") if isinstance(c.term, Call) else c.term for index, c in enumerate(converted)]
        head = Atom(self._bridges.name(atom.predicate), tuple(names))
        assignments = tuple(
            (name, c.term) for name, c in zip(names, converted) if isinstance(name, Fresh) and name != c.term
        )
        self._bridges.rules.append(Rule((head,), (row,), (), assignments, tuple(joins), self._rule.origin))
        return Atom(head.predicate, terms)

    def _head(self, atom: Atom) -> Atom:
        terms: list[Term] = []
        for term, column in zip(atom.terms, self._kinds.get(atom.predicate) or itertools.repeat(NOTHING)):
            if isinstance(term, Aggregate):
                terms.append(self._typer.aggregate(term, column, self._rule.counts_everything).term)
            elif term in self._rule.existentials:
                terms.append(term)
            else:
                value = typing.respelt_for(self._typer(term), column)
                if groups_unknown_keys(self._rule) and as_group(value.kind) != value.kind:
                    value = typing.applied(Own.GROUP, [value], value.kind)
                terms.append(self._named(value))
        return Atom(atom.predicate, tuple(terms))
