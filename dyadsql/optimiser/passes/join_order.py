"""Join order: gives the engine bodies that it can plan well.

A long body is joined a few atoms at a time, keeping only the variables that are still needed. A cyclic join starts from
its largest atom, and gets a fixed order if every further atom is then a lookup. A large union that will be a view comes
last, so that it is probed and its repeats are not carried along.

Before:

    ?(A, B, C) :- vip(A, B), trip(B, C, _), vip(C, A).

After:

    ?(A, B, C) :- trip(B, C), vip(A, B), vip(C, A).
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from dyadsql.datalog import Datalog, Schema
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.estimates import Estimates
from dyadsql.rules import Atom, Rule, title, variables_of

_LONGEST_JOIN = 8
_ABOUT_ONE, _FAR_WORSE = 2, 30  # partners for each row


def split_long_body(rule: Rule, _: Analyses, schema: Schema) -> list[Rule]:
    parts = []
    while len(rule.body) > _LONGEST_JOIN:
        part, rest = [rule.body[0]], list(rule.body[1:])
        while len(part) < _LONGEST_JOIN // 2:
            known = variables_of(part)
            part.append(max(rest, key=lambda atom: _attachment(set(atom.variables), set(known))))
            rest.remove(part[-1])
        needed = {*variables_of([*rest, *rule.head]), *rule.ground}
        kept = tuple(variable for variable in variables_of(part) if variable in needed)
        joined = Atom(schema.declare(f"{title(rule.predicate)}_part", len(kept)), kept)
        parts.append(Rule((joined,), tuple(part), origin=rule.origin))
        rule = replace(rule, body=(joined, *rest))
    return [*parts, rule]


def _attachment(variables: set[object], known: set[object]) -> tuple[bool, int]:
    return not variables.isdisjoint(known), -len(variables - known)


def order_cyclic_join(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    """The atom that closes a cycle is only a test, which the engine does last, so it had better be small."""
    if rule.predicate in schema.ordered or not _is_cyclic(rule) or program.graph.is_recursive(rule.predicate):
        return None
    body = sorted(rule.body, key=program.estimates.rows_of_atom, reverse=True)
    if program.only_rule(rule.predicate) and (lookups := _as_lookups(body, program.estimates)):
        schema.ordered.add(rule.predicate)
        body = lookups
    return [replace(rule, body=tuple(body))]


def probe_unions_last(program: Analyses, schema: Schema) -> Datalog:
    graph, unfolded = program.graph, program.views.sizes

    def ordered(rule: Rule) -> Rule:
        if (
            len(rule.body) < 2
            or rule.predicate in schema.ordered
            or rule.optional
            or graph.is_recursive(rule.predicate)
        ):
            return rule
        body = tuple(sorted(rule.body, key=lambda atom: unfolded.get(atom.predicate, 0)))
        return rule if body == rule.body else replace(rule, body=body)

    return replace(program.datalog, rules=list(map(ordered, program.datalog.rules)))


def _as_lookups(body: list[Atom], estimates: Estimates) -> list[Atom]:
    """Returns an order in which no join adds rows, if the engine might well pick a far worse one."""
    if any(map(_pairs_itself, combinations(body, 2))):  # one large class is enough for that, and no estimate shows it
        orders = (_lookups_from(first, body, estimates, 0) for first in body)
        return next(filter(None, orders), [])
    return _lookups_from(body[0], body, estimates, _FAR_WORSE)


def _pairs_itself(atoms: tuple[Atom, Atom]) -> bool:
    one, other = atoms
    return one.predicate == other.predicate and any(own == theirs for own, theirs in zip(one.terms, other.terms))


def _lookups_from(first: Atom, body: list[Atom], estimates: Estimates, worse: float) -> list[Atom]:
    order, waiting = [first], [atom for atom in body if atom is not first]
    while waiting:
        known = variables_of(order)
        shared = {atom: [variable for variable in variables_of([atom]) if variable in known] for atom in waiting}
        partners = {
            atom: estimates.rows_per_group([atom], variables) for atom, variables in shared.items() if variables
        }
        best = max(partners, key=lambda atom: (len(shared[atom]), -partners[atom]), default=None)
        if best is None or partners[best] > _ABOUT_ONE or (len(order) == 1 and max(partners.values()) < worse):
            return []
        order.append(best)
        waiting.remove(best)
    return order


def _is_cyclic(rule: Rule) -> bool:
    """Returns whether atoms are left after the GYO reduction, which removes each whose shared variables another has."""
    atoms = [set(atom.variables) for atom in rule.body]
    while len(atoms) > 2:
        for number, atom in enumerate(atoms):
            others = atoms[:number] + atoms[number + 1 :]
            shared = atom & set().union(*others)
            if any(shared <= other for other in others):
                atoms = others
                break
        else:
            return True
    return False
