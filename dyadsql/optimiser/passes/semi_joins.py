"""Semi-join reduction: atoms that only test some variables are reduced to the set of values that pass.

If a group of atoms gives no value to the head and is joined to the rest of the body only by variables that one of
its atoms has together, all that matters is whether it has a match. That saves a join that multiplies its rows, and
inside a recursion a join in each round. The rule must not count or sum its matches.

Before:

    ?(Loan, Sum) :- loan(Loan, Firm, Sum), loan(Other, Firm, _), secured(Other).

After:

    q1_tested(Firm) :- loan(Other, Firm, _), secured(Other).
    ?(Loan, Sum) :- loan(Loan, Firm, Sum), q1_tested(Firm).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql import graphs
from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import minds_repeats
from dyadsql.datalog.bodies import makes_pairs, split_body
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Rule, title, variables_in, variables_of

_LONGEST_BODY = 12


def reduce_tested_atoms(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    if not 2 < len(rule.body) <= _LONGEST_BODY or minds_repeats(rule):
        return None
    graph, shown = program.graph, {variable for term in rule.head[0].terms for variable in variables_in(term)}
    for holder, atoms in _hanging_groups(rule):
        inner, outer = split_body(rule, atoms, computes=False)
        tested = inner.head[0].terms
        if not set(holder.terms).issuperset({*tested, *shown & variables_of(atoms).keys()}):
            continue
        if any(
            a.predicate not in graph.component or graph.in_one_recursion(a.predicate, rule.predicate) for a in atoms
        ):
            continue  # this pass has just made it, or it is still growing
        tested = tuple(variable for variable in variables_of(atoms) if variable in tested or variable in shown)
        if makes_pairs(inner.with_head(Atom("", tested))):
            continue
        if program.estimates.fan_out(atoms, tested) >= program.tuning.semi_join_from_partners:
            passing = Atom(schema.declare(f"{title(rule.predicate)}_tested", len(tested)), tested)
            outer = replace(outer, body=(*outer.body, passing))
            return [inner.with_head(passing), *(reduce_tested_atoms(outer, program, schema) or [outer])]
    return None


def _hanging_groups(rule: Rule) -> Iterator[tuple[Atom, list[Atom]]]:
    """Yields each atom with each group of several others that is joined to the rest only through its variables."""
    for holder in rule.body:
        others = [atom for atom in rule.body if atom is not holder]
        groups = graphs.linked_groups(others, lambda atom: set(atom.variables) - set(holder.terms))  # noqa: B023
        yield from ((holder, group) for group in groups if group[1:])
