"""Looks up the relations of one run in the cache, has them brought up to date, and saves new ones.

The fingerprint of a relation is a digest of its rules and column types, with the fingerprints of the relations that it
reads in place of their names. So two questions share whatever they derive in the same way.
"""

from __future__ import annotations

import hashlib
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dyadsql.datalog.unfolding import renamed
from dyadsql.execution.cache.delete_rederive import Difference
from dyadsql.execution.cache.maintenance import Updater
from dyadsql.execution.cache.store import Cache, Entry, Version
from dyadsql.execution.relations import Relations
from dyadsql.plan import Derive, Fixpoint, Step, Storage, Values
from dyadsql.rules import Rule, title
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.values.storage import storage_of


class _State(NamedTuple):
    identity: str
    version: Version = frozenset()


class Lookup:
    def __init__(self, cache: Cache, relations: Relations, may_update: bool) -> None:
        self._cache, self._relations, self._catalog = cache, relations, relations.catalog
        self._updater = Updater(relations) if may_update else None
        self._states: dict[str, _State] = {}
        self._fingerprints: dict[str, str] = {}
        self._inventing: Counter[str] = Counter()  # how many steps of this run invent values by the same rules
        self._started = 0.0

    def expose(self, relation: str, given: Input, rows: int) -> None:
        table, loaded = self._catalog[relation], given.loaded
        numbers = any(kind.unknown for kind in table.kinds)
        forms = [(storage_of(kind), kind.sort, kind.unknown, kind.may_be_unknown) for kind in table.kinds]
        fingerprint = _digest(
            loaded.stamp, given.indexes, given.as_written, given.files, given.is_first, given.salt, given.copies, forms
        )
        entry = self._cache.get(fingerprint)
        version = frozenset([(fingerprint, loaded.version)] if loaded.version else [])
        if entry and entry.version == version:
            self._adopt(relation, fingerprint, entry)
        else:
            self._started = time.perf_counter()
            self._relations.expose(relation, given, rows)
            self._states[relation] = _State(uuid.uuid4().hex if numbers else fingerprint, version)
            if given.needs_storing(table):
                self._save(relation, fingerprint, rows)
        if self._updater and not (numbers or given.copies):
            self._updater.sources[relation] = partial(self._updater.of_input, relation, given)

    def restore(self, step: Step) -> bool:
        """Fills the relations of a step from the cache if it can, and returns whether it did."""
        fingerprints, version = self._fingerprint(step)
        self._fingerprints |= fingerprints
        self._states |= {name: _State(fingerprint, version) for name, fingerprint in fingerprints.items()}
        found = {name: entry for name, fingerprint in fingerprints.items() if (entry := self._cache.get(fingerprint))}
        versions = {entry.version for entry in found.values()}
        is_whole = len(found) == len(fingerprints) and len(versions) == 1
        storage = step.storage if isinstance(step, Derive) else Storage.TABLE
        if storage == Storage.ALIAS or (storage == Storage.VIEW and versions != {version}):
            if self._updater and isinstance(step, Derive):
                self._updater.sources[step.relation] = partial(self._updater.of_view, step)
            return False
        if is_whole and versions != {version} and self._updater and not isinstance(step, Values):
            found = self._updater.updated(step, found, version)
        if not is_whole or {entry.version for entry in found.values()} != {version}:
            self._started = time.perf_counter()
            return False
        for name, entry in found.items():
            self._adopt(name, fingerprints[name], entry)
        return True

    def save(self, step: Step, incomplete: Mapping[str, str]) -> None:
        definitions = step.definitions
        is_complete = incomplete.keys().isdisjoint(definitions)
        if not is_complete or _invents(step):
            self._states |= {name: self._states[name]._replace(identity=uuid.uuid4().hex) for name in definitions}
        if not is_complete or (isinstance(step, Derive) and step.storage != Storage.TABLE):
            return
        shared = 0  # the rows of each relation, on average, where several are parts of one table
        if uncounted := [name for name in definitions if not self._relations.size(name).is_counted]:
            counting = build.select([build.count_rows()], build.table(self._catalog[uncounted[0]].name))
            shared = self._relations.engine.fetch(counting)[0][0] // len(uncounted)
        for name in definitions:
            self._save(name, self._fingerprints[name], shared if name in uncounted else self._relations.rows(name))

    def _save(self, relation: str, fingerprint: str, rows: int) -> None:
        table, size = self._catalog[relation], self._relations.size(relation)
        (identity, version), seconds = self._states[relation], time.perf_counter() - self._started
        stored = table if self._relations.may_have_rows(relation) else None
        self._cache.put(fingerprint, Entry(stored, size, rows * len(table.columns), version, identity, seconds))

    def _adopt(self, relation: str, fingerprint: str, entry: Entry) -> None:
        self._cache.put(fingerprint, entry)
        self._states[relation] = _State(entry.identity, entry.version)
        if entry.table:
            self._catalog[relation] = replace(entry.table, kinds=self._catalog[relation].kinds)
            self._relations.record(relation, entry.size)
        if self._updater:
            self._updater.sources[relation] = partial(self._updater.of_entry, relation, entry)

    def _fingerprint(self, step: Step) -> tuple[dict[str, str], Version]:
        """Returns the fingerprint of each relation of a step, and the version of the data behind them."""
        definitions, schema = step.definitions, self._catalog.schema
        members = {name: f"own {n}" for n, name in enumerate(sorted(definitions, key=title))}
        atoms = (atom for rules in definitions.values() for rule in rules for atom in rule.reads)
        read = {
            a.predicate: self._states.get(a.predicate, _State("empty")) for a in atoms if a.predicate not in members
        }
        names = members | {name: state.identity for name, state in read.items()}
        forms = [
            (
                _written(definitions[name], names),
                [(storage_of(kind), kind.may_be_unknown) for kind in self._catalog[name].kinds],
                [name in marked for marked in (schema.numbered, schema.chosen)],
                isinstance(step, Fixpoint) and name in step.equated,
            )
            for name in members
        ]
        whole = _digest(forms, step.rows if isinstance(step, Values) else None)
        if _invents(step):  # the values of two such steps must differ, however alike their rules are
            self._inventing[whole] += 1
            whole = f"{whole} {self._inventing[whole]}"
        if self._updater:
            for name in read.keys() - self._states.keys():
                self._updater.sources[name] = lambda _: Difference()
            self._updater.versions |= {name: state.version for name, state in read.items()}
        fingerprints = {name: f"{whole} {own}" for name, own in members.items()}
        return fingerprints, frozenset().union(*(state.version for state in read.values()))


def _invents(step: Step) -> bool:
    return any(rules and rules[0].existentials for rules in step.definitions.values())


def _written(rules: Iterable[Rule], names: Mapping[str, str]) -> list[str]:
    plain = (renamed(rule.map_atoms(lambda atom: atom.renamed(names[atom.predicate])), "") for rule in rules)
    return sorted(repr((r.head, r.body, r.optional, r.negated, r.assignments, r.conditions)) for r in plain)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()
