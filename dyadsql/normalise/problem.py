"""Gathers what some queries depend on into one list of rules in normal form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.analysis.monotonicity import Movement
from dyadsql.errors import Span
from dyadsql.normalise.aggregates import separate_aggregates
from dyadsql.normalise.negation import name_negated_atoms
from dyadsql.normalise.pieces import split_heads
from dyadsql.normalise.projection import Projection
from dyadsql.normalise.redundancy import drop_idle_rules
from dyadsql.rules import Atom, Call, Constant, Helper, Program, Query, Role, Rule, Term, Variable, any_row, role_of
from dyadsql.rules.own import named
from dyadsql.rules.terms import show

Facts: TypeAlias = Sequence[tuple[Atom, Span | None]]


@dataclass(frozen=True)
class Feed:
    """A relation that has these `columns` of one of a predicate's sources."""

    predicate: str
    part: int
    columns: tuple[int, ...]
    as_written: frozenset[int] = frozenset()  # the columns of numbers that are read as text


@dataclass(frozen=True)
class Check:
    """A constraint or an equality rule. Its query's answers are the violations."""

    query: Query
    is_equality: bool

    @property
    def is_supposed(self) -> bool:
        """Whether it is about the supposed member of a class, so that a violation says nothing of the data."""
        return role_of(self.query.label or "") == Role.SUPPOSED


@dataclass(frozen=True)
class Problem:
    queries: Sequence[Query]
    rules: Sequence[Rule] = ()
    checks: Sequence[Check] = ()
    also_wanted: Sequence[str] = ()  # null-free relations, besides those of the queries and the checks
    equated: Sequence[str] = ()
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    facts: Mapping[str, Facts] = field(default_factory=dict)
    open_ended: Mapping[Span, str] = field(default_factory=dict)  # the rules that may compute without end, and why

    @property
    def asked(self) -> list[Query]:
        return [*self.queries, *(check.query for check in self.checks)]

    @property
    def outputs(self) -> list[str]:
        return [*(query.predicate for query in self.asked), *self.also_wanted]

    @property
    def arities(self) -> dict[str, int]:
        arities = {atom.predicate: len(atom.terms) for rule in self.rules for atom in rule.atoms()}
        arities |= {name: len(feed.columns) for name, feed in self.feeds.items()}
        arities |= {name: len(facts[0][0].terms) for name, facts in self.facts.items() if facts}
        return arities | {query.predicate: len(query.columns) for query in self.asked}

    def pruned(self) -> Problem:
        """Returns the problem without the rules, sources and facts that no output depends on."""
        rules = Dependencies(self.rules).cone(self.outputs)
        read = {atom.predicate for rule in rules for atom in rule.reads}
        return replace(
            self,
            rules=rules,
            equated=[name for name in self.equated if name in read],
            feeds={name: feed for name, feed in self.feeds.items() if name in read},
            facts={name: facts for name, facts in self.facts.items() if name in read},
        )


def pose(
    program: Program,
    queries: Sequence[Query],
    parts: Mapping[str, int],
    whole_rows: bool = False,
    also: Sequence[str] = (),
) -> Problem:
    """Returns the problem for some queries. `parts` counts each predicate's sources; `whole_rows` drops no column."""
    checks, checking, equated = _checks(program)
    rules = [*split_heads(program.rules), *(_asking(query.rule) for query in queries), *checking]
    problem = _with_data(Problem(queries, rules, checks, also, equated), program, parts).pruned()
    if not all(rule.is_conjunctive for rule in program.rules):
        movement = Movement(Dependencies(problem.rules))
        computing = (rule.origin for rule in problem.rules if movement.may_not_end(rule) and rule.origin)
        reasons = {origin: f"the rule at {origin} computes new values in a recursion" for origin in computing}
        problem = replace(problem, open_ended=reasons)
    rules = name_negated_atoms(separate_aggregates(problem.rules))
    problem = replace(problem, rules=drop_idle_rules(rules, [*problem.feeds, *problem.facts])).pruned()
    return problem if whole_rows else _with_needed_columns(problem).pruned()


def _asking(query: Rule) -> Rule:
    if [role_of(atom.predicate) for atom in query.body] == [Role.VIOLATION]:
        return query  # a violation counts even if some value in it has no name
    return query.requiring(*named(query.head[0].terms))


def _checks(program: Program) -> tuple[list[Check], list[Rule], list[str]]:
    """Returns the checks, the rules that find their violations, and the relations of equated pairs."""
    checks: list[Check] = []
    rules: list[Rule] = []
    equated: list[str] = []
    invasion = Invasion(program.rules + program.facts if program.constraints else (), mergeable=True)
    for rule in program.constraints:
        shown = [v for v in rule.positions if not v.is_anonymous and not invasion.attackers(rule, v)]
        head = Atom(Helper("check", Role.VIOLATION, len(checks)), (*shown, *dict(rule.assignments)))
        rules.append(rule.with_head(head))
        checks.append(Check(Query(rules[-1], tuple(map(str, head.terms)), rule.label), False))
    for rule in program.equalities:
        x, y = Variable("X"), Variable("Y")
        pair = Atom(Helper("key", Role.EQUATED, len(checks)), (x, y))
        head = pair.renamed(Helper("key", Role.VIOLATION, len(checks)))
        clash = Rule((head,), (pair,), conditions=(Call("!=", (x, y)),), origin=rule.origin, label=rule.label)
        mirror = Rule((Atom(pair.predicate, (y, x)),), (pair,), origin=rule.origin)
        rules += [rule.with_head(rule.head[0].renamed(pair.predicate)), mirror, clash]
        equated.append(pair.predicate)
        checks.append(Check(Query(clash, ("one", "other"), rule.label), True))
    return checks, rules, equated


def _with_data(problem: Problem, program: Program, parts: Mapping[str, int]) -> Problem:
    """Gives each source, and the facts of each predicate, a relation that no rule derives."""
    stated, rules = _facts(program)
    rules = [*problem.rules, *rules]
    arities = {atom.predicate: len(atom.terms) for rule in rules for atom in rule.atoms()}
    arities |= {a.predicate: len(a.terms) for r in program.facts for a in r.head if a.predicate in problem.also_wanted}
    derived = {*problem.also_wanted, *(atom.predicate for rule in rules for atom in rule.head)}
    feeds: dict[str, Feed] = {}
    facts: dict[str, Facts] = {}
    for predicate, arity in arities.items():
        roles = [Role.DATA] * parts.get(predicate, 0) + ([Role.FACTS] if predicate in stated else [])
        for number, role in enumerate(roles):
            name = predicate
            if len(roles) > 1 or predicate in derived:
                name, row = Helper(predicate, role, number), any_row(predicate, arity)
                rules.append(Rule((row,), (row.renamed(name),)))
            if role == Role.DATA:
                feeds[name] = Feed(predicate, number, tuple(range(arity)))
            else:
                facts[name] = [(atom.renamed(name), origin) for atom, origin in stated[predicate]]
    return replace(problem, rules=rules, feeds=feeds, facts=facts)


def hidden_numbers(program: Program) -> dict[tuple[int, Variable], int]:
    """Returns a number for each variable of a fact, by the place of the fact and the variable."""
    terms = ((place, term) for place, fact in enumerate(program.facts) for atom in fact.head for term in atom.terms)
    variables = dict.fromkeys((place, term) for place, term in terms if isinstance(term, Variable))
    return {key: number for number, key in enumerate(variables, 1)}


def _facts(program: Program) -> tuple[dict[str, list[tuple[Atom, Span | None]]], list[Rule]]:
    """Returns the facts by predicate, and as rules those whose variables an equality rule could merge."""
    facts: dict[str, list[tuple[Atom, Span | None]]] = {}
    rules: list[Rule] = []
    hidden = hidden_numbers(program)
    for place, fact in enumerate(program.facts):
        is_ground = not any(isinstance(term, Variable) for atom in fact.head for term in atom.terms)
        if not is_ground and program.equalities:
            rules += split_heads([fact])
            continue
        # As constants that no answer shows, a fact's variables cannot take the rules out of their class.
        names: dict[Variable, Term] = {
            v: Constant(show(v), hidden[place, v]) for v in (() if is_ground else fact.existentials)
        }
        for atom in fact.head:
            facts.setdefault(atom.predicate, []).append((atom.substitute(names) if names else atom, fact.origin))
    return facts, rules


def _with_needed_columns(problem: Problem) -> Problem:
    project = Projection(problem.rules, problem.outputs)
    feeds = problem.feeds.items()
    return replace(
        problem,
        # A dropped column may have been all that tied a head together.
        rules=split_heads(rule.map_atoms(project) for rule in problem.rules),
        facts={name: [(project(atom), origin) for atom, origin in facts] for name, facts in problem.facts.items()},
        feeds={name: replace(feed, columns=tuple(project.columns(name, len(feed.columns)))) for name, feed in feeds},
    )


def with_any_data(program: Program, predicates: Iterable[str]) -> dict[str, int]:
    """Returns a count of one source for each predicate that could have data."""
    aggregated = {rule.predicate for rule in program.rules if rule.aggregates}
    return {
        predicate: 1 for predicate in predicates if predicate not in aggregated and not isinstance(predicate, Helper)
    }
