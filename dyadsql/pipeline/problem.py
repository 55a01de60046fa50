"""Gathers what some queries depend on into one list of rules in normal form."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.analysis.monotonicity import Movement
from dyadsql.datalog import Schema
from dyadsql.errors import Span
from dyadsql.normalise.aggregates import separate_aggregates
from dyadsql.normalise.negation import name_negated_atoms
from dyadsql.normalise.pieces import split_heads
from dyadsql.normalise.projection import Projection
from dyadsql.normalise.redundancy import drop_idle_rules
from dyadsql.pipeline.binding import BoundProgram
from dyadsql.rules import Atom, Call, Constant, Position, Query, Rule, Term, Variable
from dyadsql.rules.functions import named
from dyadsql.rules.helpers import helper
from dyadsql.rules.terms import show
from dyadsql.sources import Source


@dataclass(frozen=True)
class Feed:
    """A source as a relation, which has these of its columns."""

    source: Source
    predicate: str
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Check:
    """A constraint or an equality rule. Its query's answers are the violations."""

    query: Query
    is_equality: bool


@dataclass
class Problem:
    queries: list[Query]
    rules: list[Rule] = field(default_factory=list)
    also_wanted: list[str] = field(default_factory=list)  # null-free relations, besides those of the queries
    checks: list[Check] = field(default_factory=list)
    equated: list[str] = field(default_factory=list)
    feeds: dict[str, Feed] = field(default_factory=dict)
    facts: dict[str, list[tuple[Atom, Span | None]]] = field(default_factory=dict)
    arities: dict[str, int] = field(default_factory=dict)
    is_needed: Callable[[Position], bool] = lambda _: True  # false for columns that are kept only to be shown
    open_ended: dict[Span, str] = field(default_factory=dict)

    @property
    def outputs(self) -> list[str]:
        asked = (*self.queries, *(check.query for check in self.checks))
        return [*(query.predicate for query in asked), *self.also_wanted]

    def schema(self) -> Schema:
        arities = dict(self.arities)
        arities |= {query.predicate: len(query.columns) for query in (*self.queries, *(c.query for c in self.checks))}
        return Schema({name: tuple((name, index) for index in range(arity)) for name, arity in arities.items()})


def pose(bound: BoundProgram, queries: Sequence[Query], assume_data: bool = False, whole_rows: bool = False) -> Problem:
    """With `assume_data`, every predicate is taken to have some. With `whole_rows`, no column is dropped."""
    problem = Problem(list(queries))
    rules = [*split_heads(bound.program.rules), *(_asking(query.rule) for query in queries), *_checks(bound, problem)]
    rules += _data(bound, rules, problem, assume_data)
    rules = Dependencies(rules).cone(problem.outputs)
    if not all(rule.is_conjunctive for rule in bound.program.rules):
        movement = Movement(Dependencies(rules))
        computing = (rule.origin for rule in rules if movement.may_not_end(rule) and rule.origin)
        problem.open_ended = {
            origin: f"the rule at {origin} computes new values in a recursion" for origin in computing
        }
    rules = name_negated_atoms(separate_aggregates(rules))
    rules = Dependencies(drop_idle_rules(rules, [*problem.feeds, *problem.facts])).cone(problem.outputs)
    _keep_needed(problem, rules, whole_rows)
    return problem


def _asking(query: Rule) -> Rule:
    return replace(query, conditions=(*query.conditions, *named(query.head[0].terms)))


def _checks(bound: BoundProgram, problem: Problem) -> Iterable[Rule]:
    program = bound.program
    invasion = Invasion(program.rules + program.facts, mergeable=True) if program.constraints else None
    for rule in program.constraints:
        assert invasion is not None
        shown = [v for v in rule.positions if not v.is_anonymous and not invasion.attackers(rule, v)]
        rule = replace(rule, head=(Atom(f"violation {len(problem.checks)}", (*shown, *dict(rule.assignments))),))
        problem.checks.append(Check(Query(rule, tuple(map(str, rule.head[0].terms)), rule.label), False))
        yield rule
    for rule in program.equalities:
        x, y = Variable("X"), Variable("Y")
        pair = Atom(f"equated {len(problem.checks)}", (x, y))
        clash = Rule((pair.renamed(f"clash {len(problem.checks)}"),), (pair,), conditions=(Call("!=", (x, y)),))
        clash = replace(clash, origin=rule.origin, label=rule.label)
        problem.equated.append(pair.predicate)
        problem.checks.append(Check(Query(clash, ("one", "other"), rule.label), True))
        yield replace(rule, head=(rule.head[0].renamed(pair.predicate),))
        yield Rule((Atom(pair.predicate, (y, x)),), (pair,), origin=rule.origin)
        yield clash


def _data(bound: BoundProgram, rules: list[Rule], problem: Problem, assume_data: bool) -> list[Rule]:
    """Gives each source, and the facts of each predicate, a relation that no rule derives."""
    facts: dict[str, list[tuple[Atom, Span | None]]] = {}
    added: list[Rule] = []
    hidden = 0
    for fact in bound.program.facts:
        if fact.existentials and bound.program.equalities:
            added += split_heads([fact])
            continue
        # As constants that no answer shows, a fact's variables cannot take the rules out of their class.
        names: dict[Variable, Term] = {v: Constant(show(v), hidden := hidden + 1) for v in fact.existentials}
        for atom in fact.head:
            facts.setdefault(atom.predicate, []).append((atom.substitute(names) if names else atom, fact.origin))
    derived = {atom.predicate for rule in (*rules, *added) for atom in rule.head}
    computed = {*problem.outputs, *(rule.predicate for rule in rules if rule.aggregates)}
    for predicate, arity in bound.arities.items():
        sources = bound.sources.get(predicate, [])
        stated = predicate in facts or (assume_data and predicate not in computed)
        parts: list[Source | None] = [*sources, *[None] * stated]
        for number, source in enumerate(parts):
            name = predicate
            if len(parts) > 1 or predicate in derived:
                name = helper(predicate, "data" if source else "facts", number)
                row = Atom(predicate, tuple(Variable(f"#{index}") for index in range(arity)))
                added.append(Rule((row,), (row.renamed(name),)))
            if source:
                problem.feeds[name] = Feed(source, predicate, tuple(range(arity)))
            else:
                problem.facts[name] = [(atom.renamed(name), origin) for atom, origin in facts.get(predicate, ())]
    return added


def _keep_needed(problem: Problem, rules: list[Rule], whole_rows: bool) -> None:
    project = Projection(rules, problem.outputs)
    if whole_rows:
        problem.is_needed = project.needs
        project = Projection(rules, (atom.predicate for rule in rules for atom in rule.atoms()))
    # A dropped column may have been all that tied a head together.
    problem.rules = Dependencies(split_heads(rule.map_atoms(project) for rule in rules)).cone(problem.outputs)
    problem.arities = {atom.predicate: len(atom.terms) for rule in problem.rules for atom in rule.atoms()}
    read = {atom.predicate for rule in problem.rules for atom in (*rule.body, *rule.negated)}
    problem.equated = [name for name in problem.equated if name in read]
    problem.facts = {name: [(project(a), o) for a, o in rows] for name, rows in problem.facts.items() if name in read}
    problem.feeds = {
        name: replace(feed, columns=tuple(project.columns(name, len(feed.columns))))
        for name, feed in problem.feeds.items()
        if name in read
    }
