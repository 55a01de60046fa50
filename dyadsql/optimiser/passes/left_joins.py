"""Left joins: the matches of a join, together with the rows that have none, become one rule with an optional atom.

The normal form writes `optional` as these two rules, so that the reasoners need not know it. They must have the same
left side, and the second must leave exactly the columns of the right side unknown.

Before:

    ?(Name, Phone) :- customer(C, Name), optional phone(C, Phone).

After:

    q1_stage(Name, Phone) :- customer(C, Name), optional q1_group(C, Phone).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.containment import are_equivalent
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Call, Rule, variables_in, variables_of


def fuse_left_joins(program: Analyses, _: Schema) -> Datalog:
    definitions, fused = program.graph.definitions, {}
    for name, rules in definitions.items():
        if len(rules) == 2 and not rules[0].aggregates and not program.graph.is_recursive(name):
            present, absent = sorted(rules, key=lambda rule: len(rule.negated))
            if absent.assignments and (rule := _fused(present, absent, definitions)):
                fused[name] = [rule]
    rules = [rule for name, own in definitions.items() for rule in fused.get(name, own)]
    return replace(program.datalog, rules=rules) if fused else program.datalog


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
    return replace(left, optional=right) if left.body and are_equivalent([matched], [unmatched]) else None
