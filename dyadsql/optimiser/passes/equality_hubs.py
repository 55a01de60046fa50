"""Hubs for equality rules: all values that share a key are equated with one new null, and not with each other.

That takes a row for each value in place of one for each pair. The rule must be a key.

Before:

    manager(Team, Person) :- team(Team).
    manager(Team, Person) :- appointed(Team, Person).
    A = B :- manager(Team, A), manager(Team, B).
    ?(Team, Person) :- manager(Team, Person).

After:

    key_equated_hub(Team, Hub) :- manager(Team, A).
    key_equated(A, Hub) :- manager(Team, A), key_equated_hub(Team, Hub).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.keys import key_of
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Fresh, Rule, title

_HUB = Fresh("hub")


def equate_through_hubs(program: Analyses, schema: Schema) -> Datalog:
    large = program.tuning.rewrite_from_rows
    equated = {name for name in program.datalog.equated if program.estimates.involves(name, large)}
    rules = []
    for rule in program.datalog.rules:
        if rule.predicate in equated and (key := key_of(rule)):
            holder, common = rule.body[0], key.values_in(rule.body[0])
            hub = Atom(schema.declare(f"{title(rule.predicate)}_hub", len(common) + 1), (*common, _HUB))
            head = Atom(rule.predicate, (holder.terms[key.column], _HUB))
            rules += [Rule((hub,), (holder,), origin=rule.origin), replace(rule, head=(head,), body=(holder, hub))]
        elif len(rule.body) == 1 and (pair := rule.body[0]).predicate in equated:
            # To merge needs each pair only one way round. The search for violations reads it both ways.
            if rule.predicate not in equated:
                rules += [rule, replace(rule, body=(Atom(pair.predicate, pair.terms[::-1]),))]
        else:
            rules.append(rule)
    return replace(program.datalog, rules=rules)
