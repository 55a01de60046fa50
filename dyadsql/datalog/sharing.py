"""Aggregates that group the same matches in the same way are worked out in one pass over them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, Schema, grouped_by, summarises
from dyadsql.datalog.unfolding import renamed
from dyadsql.rules import Atom, Fresh, Rule, Term, title


def share_groupings(program: Datalog) -> Datalog:
    if sum(map(summarises, program.rules)) < 2:
        return program
    dependencies = Dependencies(program.rules)
    alike: dict[Rule, list[Rule]] = {}
    for name, (rule, *others) in dependencies.definitions.items():
        is_apart = others or rule.is_window or name in program.schema.whole or dependencies.is_recursive(name)
        if summarises(rule) and not is_apart and _groups(rule := renamed(rule, "")):
            alike.setdefault(rule.with_head(Atom("", _groups(rule))), []).append(rule)
    shared = [rules for rules in alike.values() if rules[1:]]
    replaced = {rule.predicate for rules in shared for rule in rules}
    kept = (rule for rule in program.rules if rule.predicate not in replaced)
    return replace(program, rules=[*kept, *(new for rules in shared for new in _in_one(rules, program.schema))])


def _groups(rule: Rule) -> tuple[Term, ...]:
    return tuple(sorted(set(grouped_by(rule)), key=repr))


def _in_one(rules: Sequence[Rule], schema: Schema) -> Iterator[Rule]:
    terms = dict.fromkeys((*_groups(rules[0]), *(aggregate for rule in rules for aggregate in rule.aggregates)))
    columns = {term: Fresh(number) for number, term in enumerate(terms)}
    name = schema.declare(f"{title(rules[0].predicate)}_groups", len(columns))
    origins = tuple(origin for rule in rules for origin in rule.origins)
    yield replace(rules[0], head=(Atom(name, tuple(columns)),), via=origins[1:])
    for rule in rules:
        head = Atom(rule.predicate, tuple(columns[term] for term in rule.head[0].terms))
        yield Rule((head,), (Atom(name, tuple(columns.values())),), origin=rule.origin)
