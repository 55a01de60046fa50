"""Turns a source's invented values, otherwise constants that no answer shows, into nulls if a key can merge them."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.invasion import Invasion
from dyadsql.kinds.flow import Kinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Call, Fresh, Helper, Role, Rule, Term, Variable, any_row
from dyadsql.rules.own import Own


def as_nulls(problem: Problem, sources: Kinds) -> tuple[Problem, dict[str, str]]:
    """Returns the problem with a null for each invented value, and the new name of each source that has some."""
    names = {name: Helper(name, Role.DATA) for name, row in sources.items() if any(kind.anonymous for kind in row)}
    label, null = Fresh("label"), Fresh("null")
    labels, nulls = Atom(Helper("invented", Role.FACTS), (label,)), Atom(Helper("invented", Role.NULLS), (label, null))
    rules = [Rule((nulls,), (labels,))]
    for name, given in names.items():
        row, lookups, meant = any_row(given, len(sources[name])), [], dict[Variable, Term]()
        for index, (cell, kind) in enumerate(zip(row.variables, sources[name])):
            if kind.anonymous:
                meant[cell], is_named = Fresh(f"meant{index}"), Call(Own.NAMED, (cell,))
                stands = Atom(Helper(name, Role.RESPELT, -1 - index), (cell, meant[cell]))
                unnamed = Atom(Helper(name, Role.FACTS, -1 - index), (cell,))
                rules += [
                    Rule((unnamed,), (row,), conditions=(Call(Own.NOT, (is_named,)),)),
                    Rule((labels.substitute({label: cell}),), (unnamed,)),
                    Rule((stands,), (unnamed, Atom(nulls.predicate, stands.terms))),
                    Rule((Atom(stands.predicate, (cell, cell)),), (row,), conditions=(is_named,)),
                ]
                lookups.append(stands)
        rules.append(Rule((row.substitute(meant).renamed(name),), (row, *lookups)))
    feeds = {names.get(name, name): feed for name, feed in problem.feeds.items()}
    return _showing_no_nulls(replace(problem, rules=[*problem.rules, *rules], feeds=feeds)), dict(names)


def _showing_no_nulls(problem: Problem) -> Problem:
    """Drops the columns of violations that can now hold a null, since rows with one would go unreported."""
    invasion, checks = Invasion(problem.rules, mergeable=True), {c.query.predicate: c for c in problem.checks}
    rules = []
    for rule in problem.rules:
        if (check := checks.get(rule.predicate)) and not check.is_equality:
            shown = tuple(
                v for v in rule.head[0].variables if v not in rule.positions or not invasion.attackers(rule, v)
            )
            rule = rule.with_head(Atom(rule.predicate, shown))
            checks[rule.predicate] = replace(
                check, query=replace(check.query, rule=rule, columns=tuple(map(str, shown)))
            )
        rules.append(rule)
    return replace(problem, rules=rules, checks=list(checks.values()))
