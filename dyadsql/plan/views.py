"""Chooses which relations to store. A view lets the engine push filters into it; a table is computed only once."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

from dyadsql.datalog import Datalog
from dyadsql.datalog.keys import Keys
from dyadsql.datalog.program import is_plain, joined_atoms, minds_repeats
from dyadsql.kinds.flow import Kinds
from dyadsql.plan.steps import Derive, Fixpoint, Plan
from dyadsql.rules import Atom, Constant, Rule
from dyadsql.values.storage import storage_of

_MOST_SCANS = 3
_LARGEST_VIEW = 60  # in rules, with the views that it reads written out


def choose_views(plan: Plan, program: Datalog, kinds: Kinds, wanted: bool) -> Plan:
    """Unless views are `wanted`, the only ones are other names for stored relations."""
    looped = {name for step in plan if isinstance(step, Fixpoint) for name in step.definitions}
    scans, exact = _demands(program, looped)
    keys, ordered = Keys(program), program.schema.ordered
    must_be_stored = {*program.outputs, *program.stored, *ordered}
    sets = {*program.tables, *looped}  # the derived relations in which no row repeats
    views: dict[str, int] = {}
    untested: dict[str, list[Rule]] = {}  # the views that may be such, if anything needs to know
    chosen: Plan = []

    def gives_a_set(rules: list[Rule], keys: Keys) -> bool:
        joined = {atom.predicate for rule in rules for atom in joined_atoms(rule, program.schema)}
        unsure = joined - sets - program.inputs.keys()
        are_sets = all(name in untested and gives_a_set(untested[name], keys) for name in unsure)
        return are_sets and keys.gives_no_repeats(rules)

    def surely_gives_a_set(rules: list[Rule]) -> bool:
        return gives_a_set(rules, Keys(program, thorough=True))

    def is_cheap_to_repeat(name: str, rules: list[Rule]) -> bool:
        """A few scans of a source cost less than a copy of it."""
        is_scan = len(rules) == len(rules[0].body) == 1 and rules[0].body[0].predicate in program.inputs
        is_plain_scan = is_scan and is_plain(rules[0]) and not rules[0].negated
        return is_plain_scan and scans[name] <= _MOST_SCANS and (name not in exact or gives_a_set(rules, keys))

    for step in plan:
        if isinstance(step, Derive):
            name = step.relation
            rules = [
                rule if name in ordered or name in program.schema.outer else _small_first(rule, views)
                for rule in step.rules
            ]
            size = sum(1 + sum(views.get(atom.predicate, 0) for atom in rule.body) for rule in rules)
            keeps_rows_apart = not any(_loses_identities(name, rule, kinds) for rule in rules)
            original = _copied(rules) if keeps_rows_apart else None
            renames = original in sets and original not in views and _keeps_every_row(rules[0], kinds)
            as_view = (
                wanted
                and (scans[name] <= 1 or is_cheap_to_repeat(name, rules))
                and size <= _LARGEST_VIEW
                and (all(map(is_plain, rules)) or rules[0].is_window)
            )
            stored = not renames and (not as_view or name in must_be_stored)
            repeats = original not in sets and not (keeps_rows_apart and name in program.without_repeats)
            if repeats and keeps_rows_apart and wanted and not rules[0].aggregates:
                untested[name] = rules
                repeats = not ((stored or name in exact) and gives_a_set(rules, keys))
                step = replace(step, proves_distinct=partial(surely_gives_a_set, rules))
            distinct = repeats and (stored or name in exact)
            step = replace(
                step, rules=rules, stored=stored, distinct=distinct, renames=renames, ordered=name in ordered
            )
            if not stored:
                views[name] = size
            if distinct or not repeats or (rules[0].is_window and keeps_rows_apart):
                sets.add(name)
        chosen.append(step)
    return chosen


def _small_first(rule: Rule, views: dict[str, int]) -> Rule:
    """A large union had better be tested against than have its repeats carried along."""
    body = tuple(sorted(rule.body, key=lambda atom: views.get(atom.predicate, 0)))
    return rule if body == rule.body else replace(rule, body=body)


def _demands(program: Datalog, looped: set[str]) -> tuple[Counter[str], set[str]]:
    """How often each relation is read in full, and those in which a repeated row would show or multiply."""
    scans, exact = Counter(program.outputs), set(program.outputs)
    for rule in program.rules:
        for atom in (*rule.body, *rule.negated):
            narrowed = any(isinstance(term, Constant) for term in atom.terms)
            is_rigid = rule.predicate in looped or rule.predicate in program.schema.ordered
            scans[atom.predicate] += _MOST_SCANS + 1 if is_rigid else not narrowed
            if minds_repeats(rule) or (atom in rule.body and _multiplies(atom, rule)):
                exact.add(atom.predicate)
    return scans, exact


def _multiplies(atom: Atom, rule: Rule) -> bool:
    """Whether a repeat in it would repeat a join's work. One that only tests another atom's values does not."""
    others = [other for other in rule.body if other is not atom]
    only_tests = any(set(other.terms).issuperset(atom.variables) for other in others)
    return bool(others) and not only_tests


def _copied(rules: list[Rule]) -> str | None:
    """The one relation whose rows these rules give, with no column dropped."""
    rule = rules[0]
    copies = (
        len(rules) == len(rule.body) == 1
        and is_plain(rule)
        and len(rule.frontier) == len(rule.positions)
        and not rule.unnested
    )
    return rule.body[0].predicate if copies else None


def _loses_identities(name: str, rule: Rule, kinds: Kinds) -> bool:
    """Whether unknown cells that differ in the body can look alike in the head, as they do in an answer."""
    body = (kind for atom in rule.body for kind in kinds.get(atom.predicate, ()))
    return any(kind.void for kind in kinds[name]) and any(kind.unknown for kind in body)


def _keeps_every_row(rule: Rule, kinds: Kinds) -> bool:
    """And every value as it is stored."""
    (atom,) = rule.body
    if not rule.is_conjunctive or len(rule.positions) != len(atom.terms):
        return False
    stored = dict(zip(atom.terms, map(storage_of, kinds[atom.predicate])))
    columns = zip(rule.head[0].terms, map(storage_of, kinds[rule.predicate]))
    return all(stored.get(term, storage) == storage for term, storage in columns)
