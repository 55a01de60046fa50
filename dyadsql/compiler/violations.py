"""Builds a query for each constraint and key, whose answers are all its violations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.environment import Environment
from dyadsql.errors import RuleError, did_you_mean
from dyadsql.rules import Anonymous, Atom, Call, Fresh, Helper, Program, Query, Role, Rule, Variable, role_of
from dyadsql.rules.functions import UNKNOWN
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.own import named


def require_warned_labels(program: Program) -> None:
    """Raises if `@warn` names something that is no constraint or key."""
    labels = {rule.label for rule in (*program.constraints, *program.equalities) if rule.label}
    for label, origin in (own for own in program.warned if own[0] not in labels):
        hint = did_you_mean(label, labels) or f"the labels are: {', '.join(sorted(labels)[:20]) or 'none'}"
        raise RuleError(f"there is no constraint or key [{label}]", origin, hint)


def violation_queries(environment: Environment) -> tuple[Environment, list[Query]]:
    program = environment.bound.program
    invasion = Invasion(program.rules + program.facts, mergeable=True)
    keys = (key for key in program.equalities if role_of(key.label or "") != Role.SUPPOSED)
    clashes = (key.requiring(Call("!=", key.head[0].terms)) for key in keys)
    # A key turns the invented values of the data into nulls, which the rules alone do not show.
    sources = (source for own in environment.bound.sources.values() for source in own)
    may_merge = bool(program.equalities) and any(
        s.has_blank_nodes or environment.loader.options(s).invented for s in sources
    )
    alike: dict[str, list[Rule]] = {}
    for rule in (*program.constraints, *clashes):
        label = rule.label or str(rule.origin)
        while label in alike and list(_shown(alike[label][0])) != list(_shown(rule)):
            label += "'"
        alike.setdefault(label, []).append(rule)
    queries, rules = [], []
    for label, own in alike.items():
        row = Atom(Helper(label, Role.VIOLATION), tuple(_shown(own[0])))
        rules += [
            found for number, rule in enumerate(own) for found in _finding(rule, row, number, invasion, may_merge)
        ]
        asking = Rule((row.renamed(UNLABELLED),), (row,), origin=own[0].origin)
        queries.append(Query(asking, tuple(map(str, row.terms))).labelled(label))
    program = replace(program, rules=(*program.rules, *rules), constraints=())
    return replace(environment, bound=replace(environment.bound, program=program), enforces=False), queries


def _shown(rule: Rule) -> Iterator[Variable]:
    return (v for v in (*rule.positions, *dict(rule.assignments)) if not isinstance(v, Anonymous | Fresh))


def _finding(rule: Rule, row: Atom, number: int, invasion: Invasion, may_merge: bool) -> Iterator[Rule]:
    """Yields the rules that list violations. If one needs invented values, columns that can hold them are empty."""
    risky = [v for v in row.variables if v in rule.positions and invasion.attackers(rule, v)]
    if not (risky or may_merge):
        yield rule.with_head(row)
        return
    sure = tuple(variable for variable in row.variables if variable not in risky)
    in_full, in_part = (Helper(row.predicate, role, number) for role in (Role.GROUP, Role.STAGE))
    yield rule.with_head(row.renamed(in_full)).requiring(*named(row.terms))
    yield rule.with_head(Atom(in_part, sure)).requiring(*named(sure))
    yield Rule((row,), (row.renamed(in_full),), origin=rule.origin)
    found, any_match = (Atom(Helper(row.predicate, role, number), ()) for role in (Role.KNOWN, Role.MATCHES))
    yield from (rule.with_head(any_match), Rule((found,), (Atom(in_part, sure),)))
    yield Rule((row,), (any_match,), (found,), tuple((v, UNKNOWN) for v in row.variables), origin=rule.origin)
    other = row.renamed(in_full).substitute({variable: Anonymous(variable) for variable in risky})
    yield Rule((row,), (Atom(in_part, sure),), (other,), tuple((v, UNKNOWN) for v in risky), origin=rule.origin)
