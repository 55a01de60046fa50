"""Decides for each non-recursive relation whether it is a table, a view or an alias, and whether it needs DISTINCT."""

from __future__ import annotations

from functools import partial

from dyadsql.datalog.bodies import fully_joined_atoms
from dyadsql.datalog.program import is_plain
from dyadsql.kinds.flow import Kinds
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.functional_dependencies import FunctionalDependencies
from dyadsql.plan.steps import Derive, Storage
from dyadsql.rules import Rule
from dyadsql.tuning import Shortcut
from dyadsql.values.storage import storage_of


class Materialisation:
    """Must be asked about each relation after those that it reads."""

    def __init__(self, program: Analyses, kinds: Kinds) -> None:
        self._program, self._kinds, self._tuning = program, kinds, program.tuning
        self._not_stored: set[str] = set()
        self._may_repeat: set[str] = set(program.datalog.inputs)  # the relations that are not known to be sets
        self._unproven: dict[str, list[Rule]] = {}  # those of them that a key proof may yet show to be sets

    def step_for(self, name: str, rules: list[Rule]) -> Derive:
        program, views = self._program, self._program.views
        keeps_rows_apart = not any(_loses_identities(name, rule, self._kinds) for rule in rules)
        original = _copied(rules) if keeps_rows_apart and self._tuning.allows(Shortcut.DROP_DISTINCT) else None
        copies_a_set = original is not None and original not in self._may_repeat
        is_large = program.estimates.reads_at_least(name, self._tuning.views_from_rows)
        may_prove = (
            keeps_rows_apart and is_large and not rules[0].aggregates and self._tuning.allows(Shortcut.DROP_DISTINCT)
        )
        is_set = partial(self._gives_a_set, rules, program.keys)

        storage = Storage.TABLE
        if copies_a_set and original not in self._not_stored and _keeps_every_row(rules[0], self._kinds):
            storage = Storage.ALIAS if self._tuning.allows(Shortcut.VIEWS) else storage
        elif name in views.sizes and (views.scans[name] <= 1 or not views.needs_distinct(name) or is_set()):
            storage = Storage.VIEW
        must_be_a_set = storage == Storage.TABLE or name in program.datalog.outputs or views.needs_distinct(name)
        must_be_a_set = must_be_a_set or not self._tuning.allows(Shortcut.DROP_DISTINCT)
        repeats = not (copies_a_set or (keeps_rows_apart and name in program.datalog.schema.duplicate_free))
        proof = None
        if repeats and may_prove:
            self._unproven[name] = rules
            proof = partial(self._gives_a_set, rules, program.keys.thorough())
            repeats = not (must_be_a_set and is_set())
        if storage != Storage.TABLE:
            self._not_stored.add(name)
        if repeats and not must_be_a_set and not (rules[0].is_window and keeps_rows_apart):
            self._may_repeat.add(name)
        return Derive(name, rules, storage, repeats and must_be_a_set, proves_distinct=proof)

    def _gives_a_set(self, rules: list[Rule], keys: FunctionalDependencies) -> bool:
        datalog = self._program.datalog
        joined = {atom.predicate for rule in rules for atom in fully_joined_atoms(rule, datalog.schema)}
        unsure = (joined & self._may_repeat) - datalog.inputs.keys()
        are_sets = all(name in self._unproven and self._gives_a_set(self._unproven[name], keys) for name in unsure)
        return are_sets and keys.is_duplicate_free(rules)


def _copied(rules: list[Rule]) -> str | None:
    """Returns the one relation whose rows some rules give, if they drop no column."""
    rule, *others = rules
    if others or len(rule.joined) != 1 or rule.unnested or not is_plain(rule):
        return None
    return rule.body[0].predicate if len(rule.frontier) == len(rule.positions) else None


def _loses_identities(name: str, rule: Rule, kinds: Kinds) -> bool:
    """Returns whether unknown cells that differ in the body can look alike in the head, as they do in an answer."""
    body = (kind for atom in rule.joined for kind in kinds.get(atom.predicate, ()))
    return any(kind.void for kind in kinds[name]) and any(kind.unknown for kind in body)


def _keeps_every_row(rule: Rule, kinds: Kinds) -> bool:
    """Returns whether a rule that copies a relation filters nothing, and stores every value as that relation does."""
    (atom,) = rule.body
    if not rule.is_conjunctive or len(rule.positions) != len(atom.terms):
        return False
    stored = dict(zip(atom.terms, map(storage_of, kinds[atom.predicate])))
    columns = zip(rule.head[0].terms, map(storage_of, kinds[rule.predicate]))
    return all(stored.get(term, storage) == storage for term, storage in columns)
