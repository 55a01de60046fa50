"""Finds the relations of one run in the memory, has them brought up to date, and puts new ones there."""

from __future__ import annotations

import hashlib
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dyadsql.datalog.differences import Difference
from dyadsql.datalog.unfolding import renamed
from dyadsql.execution.memory import Kept, Memory
from dyadsql.execution.relations import UNCOUNTED, Relations
from dyadsql.execution.updates import Updater
from dyadsql.plan import Derive, Fixpoint, Step, Values
from dyadsql.rules import Rule, title
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.values.storage import storage_of


class _State(NamedTuple):
    identity: str
    version: int = 0


class Recall:
    def __init__(self, memory: Memory, relations: Relations, may_update: bool) -> None:
        self._memory, self._relations, self._catalog = memory, relations, relations.catalog
        self._updater = Updater(relations) if may_update else None
        self._states: dict[str, _State] = {}
        self._recipes: dict[str, str] = {}
        self._started = 0.0

    def expose(self, relation: str, given: Input, rows: int) -> None:
        table, loaded = self._catalog[relation], given.loaded
        numbers = any(kind.unknown for kind in table.kinds)
        forms = [(storage_of(kind), kind.sort, kind.unknown, kind.may_be_unknown) for kind in table.kinds]
        recipe = _digest(loaded.stamp, given.indexes, given.as_written, given.files, given.is_first, given.salt, forms)
        kept = self._memory.get(recipe)
        if kept and kept.version == loaded.version:
            self._adopt(relation, recipe, kept)
        else:
            self._relations.expose(relation, given, rows)
            self._states[relation] = _State(uuid.uuid4().hex if numbers else recipe, loaded.version)
            if given.needs_storing(table):
                self._keep(relation, recipe, rows)
        if self._updater and not numbers:
            self._updater.sources[relation] = partial(self._updater.of_input, relation, given)

    def restore(self, step: Step) -> bool:
        """Says whether the step has no need to run."""
        recipes, version = self._identify(step)
        self._recipes |= recipes
        self._states |= {name: _State(recipe, version) for name, recipe in recipes.items()}
        found = {name: kept for name, recipe in recipes.items() if (kept := self._memory.get(recipe))}
        versions = {kept.version for kept in found.values()}
        is_whole = len(found) == len(recipes) and len(versions) == 1
        if isinstance(step, Derive) and not step.stored and (step.renames or versions != {version}):
            if self._updater:
                self._updater.sources[step.relation] = partial(self._updater.of_view, step)
            return False
        if is_whole and versions != {version} and self._updater and not isinstance(step, Values):
            found = self._updater.updated(step, found, version)
        if not is_whole or {kept.version for kept in found.values()} != {version}:
            self._started = time.perf_counter()
            return False
        for name, kept in found.items():
            self._adopt(name, recipes[name], kept)
        return True

    def keep(self, step: Step, partial: Mapping[str, str]) -> None:
        definitions = _definitions(step)
        is_complete = partial.keys().isdisjoint(definitions)
        if not is_complete or any(rules and rules[0].existentials for rules in definitions.values()):
            self._states |= {name: self._states[name]._replace(identity=uuid.uuid4().hex) for name in definitions}
        if not is_complete or (isinstance(step, Derive) and not step.stored):
            return
        sizes, shared = self._relations.sizes, 0
        if uncounted := [name for name in definitions if sizes.get(name) == UNCOUNTED]:
            counting = build.select([build.count_rows()], build.table(self._catalog[uncounted[0]].name))
            shared = self._relations.engine.fetch(counting)[0][0] // len(uncounted)
        for name in definitions:
            self._keep(name, self._recipes[name], shared if name in uncounted else sizes.get(name, 0))

    def _keep(self, relation: str, recipe: str, rows: int) -> None:
        table, size = self._catalog[relation], self._relations.sizes.get(relation, 0)
        (identity, version), seconds = self._states[relation], time.perf_counter() - self._started
        self._memory.put(
            recipe, Kept(table if size else None, size, rows * len(table.columns), version, identity, seconds)
        )

    def _adopt(self, relation: str, recipe: str, kept: Kept) -> None:
        self._memory.put(recipe, kept)
        self._states[relation] = _State(kept.identity, kept.version)
        if kept.table:
            self._catalog[relation] = replace(kept.table, kinds=self._catalog[relation].kinds)
            self._relations.sizes[relation] = kept.size
        if self._updater:
            self._updater.sources[relation] = partial(self._updater.of_kept, relation, kept)

    def _identify(self, step: Step) -> tuple[dict[str, str], int]:
        """The recipe of each relation, and the last edit that reaches them."""
        definitions, schema = _definitions(step), self._catalog.schema
        members = {name: f"own {n}" for n, name in enumerate(sorted(definitions, key=title))}
        atoms = (atom for rules in definitions.values() for rule in rules for atom in (*rule.body, *rule.negated))
        read = {
            a.predicate: self._states.get(a.predicate, _State("empty")) for a in atoms if a.predicate not in members
        }
        names = members | {name: state.identity for name, state in read.items()}
        forms = [
            (
                _written(definitions[name], names),
                [(storage_of(kind), kind.may_be_unknown) for kind in self._catalog[name].kinds],
                [name in marked for marked in (schema.numbered, schema.outer, schema.chosen)],
                isinstance(step, Fixpoint) and name in step.equated,
            )
            for name in members
        ]
        whole = _digest(forms, step.rows if isinstance(step, Values) else None)
        if self._updater:
            for name in read.keys() - self._states.keys():
                self._updater.sources[name] = lambda _: Difference()
            self._updater.versions |= {name: state.version for name, state in read.items()}
        recipes = {name: f"{whole} {own}" for name, own in members.items()}
        return recipes, max((state.version for state in read.values()), default=0)


def _definitions(step: Step) -> dict[str, list[Rule]]:
    if isinstance(step, Fixpoint):
        return step.definitions
    return {step.relation: step.rules if isinstance(step, Derive) else []}


def _written(rules: Iterable[Rule], names: Mapping[str, str]) -> list[str]:
    plain = (renamed(rule.map_atoms(lambda atom: atom.renamed(names[atom.predicate])), "") for rule in rules)
    return sorted(repr((rule.head, rule.body, rule.negated, rule.assignments, rule.conditions)) for rule in plain)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()
