"""Magic sets: a relation is derived only for the values that its readers can ask about.

Demand starts from a constant, or from an atom that is cheap to have whole. It passes through a body from atom to atom,
and on into recursions, negations and the groups of aggregates. A relation stays whole if it is also needed whole, if it
invents values, or if its demand would rest on a negation or an aggregate of itself. The bases of a recursion that
compute a column first get a relation of their own, since a computed value cannot be asked for.

Before:

    path(X, Y) :- link(X, Y).
    path(X, Z) :- path(X, Y), link(Y, Z).
    ?(Y) :- path(1, Y).

After:

    path_wanted(1).
    path_2(X, Y) :- path_wanted(X), link(X, Y).
    path_2(X, Z) :- path_2(X, Y), link(Y, Z).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.program import deriving
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.shapes import Recursion
from dyadsql.optimiser.passes.magic_sets.costs import Costs
from dyadsql.optimiser.passes.magic_sets.transform import Transform
from dyadsql.rules import Constant, Rule, title


def restrict_to_demand(program: Analyses, schema: Schema) -> Datalog:
    terms = (term for rule in program.datalog.rules for atom in rule.body for term in atom.terms)
    if program.is_mostly_rules and not any(isinstance(term, Constant) for term in terms):
        return program.datalog
    transform = _transform(program, schema, Costs(program, schema, for_proof=False))
    return replace(program.datalog, rules=transform.without_repeated_tests()) if transform else program.datalog


def restrict_for_proof(program: Analyses, schema: Schema) -> tuple[Datalog, dict[str, str]]:
    """Returns a program in which every rule keeps its atoms, and the whole relation of each restricted one."""
    if not (transform := _transform(program, schema, Costs(program, schema, for_proof=True))):
        return program.datalog, {}
    wholes = {part.relation: name for (name, _), part in transform.restricted.items()}
    return replace(program.datalog, schema=schema, rules=transform.rules), wholes


def _transform(program: Analyses, schema: Schema, costs: Costs) -> Transform | None:
    """Tries again without the relations that turn out to be unfit, until all that are restricted are fit."""
    avoids_cycles = False
    while costs.candidates:
        transform = Transform(program, schema, costs, avoids_cycles)
        transform.start_from(program.datalog.roots)
        if not avoids_cycles and (avoids_cycles := transform.joins_recursions()):
            continue
        also_whole = transform.whole.keys() & {name for name, _ in transform.restricted}
        if not (unfit := also_whole or transform.unstratified() or transform.idle()):
            return transform if transform.restricted else None
        costs.candidates -= unfit
    return None


def separate_computed_bases(recursion: Recursion, _: Analyses, schema: Schema) -> list[Rule] | None:
    """Gives the bases that compute a column a relation of their own."""
    computing = [rule for rule in recursion.rules if not dict(rule.assignments).keys().isdisjoint(rule.head[0].terms)]
    if not computing or not recursion.is_plain or any(rule in recursion.loops for rule in computing):
        return None
    row = schema.any_row(recursion.relation)
    base = schema.declare(f"{title(recursion.relation)}_base", len(row.terms))
    others = (rule for rule in recursion.rules if rule not in computing)
    return [Rule((row,), (row.renamed(base),)), *others, *(deriving(rule, base) for rule in computing)]
