"""The matches of a join, together with the rows that have none, are a left join."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.closures import same_rows
from dyadsql.rules import Atom, Call, Rule, variables_in, variables_of


def fuse_outer_joins(program: Datalog) -> Datalog:
    if not any(rule.negated and rule.assignments for rule in program.rules):
        return program
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in dependencies.definitions.items():
        if len(rules) == 2 and not dependencies.is_recursive(name) and not rules[0].aggregates:
            present, absent = sorted(rules, key=lambda rule: len(rule.negated))
            if fused := _fused(present, absent, dependencies.definitions):
                definitions[name] = [fused]
                program.schema.outer.add(name)
    rules = [rule for rules in definitions.values() for rule in rules]
    return replace(program, rules=Dependencies(rules).cone(program.roots))


def _fused(present: Rule, absent: Rule, definitions: Mapping[str, list[Rule]]) -> Rule | None:
    unknown = {variable for variable, value in absent.assignments if isinstance(value, Call) and not value.arguments}
    tests = definitions.get(absent.negated[0].predicate, []) if len(absent.negated) == 1 else []
    if (
        len(tests) != 1
        or len(tests[0].body) != 1
        or not tests[0].is_conjunctive
        or len(unknown) < len(absent.assignments)
    ):
        return None
    (test,), keys = tests, len(tests[0].head[0].terms)
    right = next((atom for atom in present.body if atom.predicate == test.body[0].predicate), None)
    is_prefix = test.head[0].terms == test.body[0].terms[:keys] and len(test.positions) == len(test.body[0].terms)
    if right is None or not is_prefix or present.assignments or present.negated:
        return None
    left = replace(present, body=tuple(atom for atom in present.body if atom is not right))
    new = right.terms[keys:]
    columns = list(zip(present.head[0].terms, absent.head[0].terms))
    outside = {*variables_of(left.body), *(variable for term in left.conditions for variable in variables_in(term))}
    if len(set(right.variables) - outside) != len(new) or any(
        (one in new) != (other in unknown) for one, other in columns
    ):
        return None
    ones, others = (
        [one for one, other in columns if other not in unknown],
        [other for _, other in columns if other not in unknown],
    )
    matched = left.with_head(Atom("", (*ones, *right.terms[:keys])))
    unmatched = Rule((Atom("", (*others, *absent.negated[0].terms)),), absent.body, conditions=absent.conditions)
    return replace(left, body=(*left.body, right)) if left.body and same_rows([matched], [unmatched]) else None
