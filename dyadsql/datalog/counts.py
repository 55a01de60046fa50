"""If no two matches of a group can have the same value, `count(distinct …)` need not remember what it has seen."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import Datalog, grouped_by
from dyadsql.rules import Aggregate, Atom, Rule


def count_plainly(program: Datalog) -> Datalog:
    if not any(aggregate.distinct for rule in program.rules for aggregate in rule.aggregates):
        return program
    definitions, keys = Dependencies(program.rules).definitions, Keys(program)

    def plainly(rule: Rule) -> Rule:
        counts = [aggregate for aggregate in rule.aggregates if aggregate.distinct]
        if not counts or len(definitions[rule.predicate]) > 1 or rule.is_window or rule.unnested:
            return rule
        for count in counts:
            if count.function != "count" or not keys.decide_strictly(rule, [*grouped_by(rule), count.argument]):
                return rule
        terms = (replace(term, distinct=False) if isinstance(term, Aggregate) else term for term in rule.head[0].terms)
        return rule.with_head(Atom(rule.predicate, tuple(terms)))

    return replace(program, rules=list(map(plainly, program.rules)))
