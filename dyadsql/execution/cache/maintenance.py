"""Incremental view maintenance: brings cached relations up to date from the changes to the relations that they read.

A relation that aggregates, has a left join, or takes too long to update is derived anew instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import dropwhile

from sqlglot import exp

from dyadsql.datalog import Datalog
from dyadsql.datalog.program import Definitions, deriving
from dyadsql.execution.cache.delete_rederive import (
    MOST_CALLS,
    Difference,
    beside,
    gains,
    losses,
    past_hub,
    rederivation,
)
from dyadsql.execution.cache.store import Change, Entry, Version, tables_behind
from dyadsql.execution.executor import Executor
from dyadsql.execution.relations import UNCOUNTED, Relations, Size
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.optimiser.analyses.shapes import Recursion
from dyadsql.plan import Derive, Fixpoint, make_plan
from dyadsql.rules import Atom, Rule, title
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.values import same
from dyadsql.tuning import Shortcut
from dyadsql.values import union
from dyadsql.values.storage import storage_of

_PATIENCE, _LEAST_PATIENCE = 0.4, 0.3  # a share of the time that a recursion first took, and seconds
_MOST_PIECES = 8  # tables that one relation may be spread over
_MOST_CHANGES = 8


class Updater:
    def __init__(self, relations: Relations) -> None:
        self._relations, self._engine, self._catalog = relations, relations.engine, relations.catalog
        self.sources: dict[str, Callable[[Version], Difference | None]] = {}  # how each relation has changed
        self.versions: dict[str, Version] = {}
        self._known: dict[tuple[str, Version], Difference | None] = {}

    def of_input(self, relation: str, given: Input, since: Version) -> Difference | None:
        if (
            changes := given.loaded.changes and given.loaded.changes(max((edit for _, edit in since), default=0))
        ) is None:
            return None
        table = self._catalog[relation]
        added, removed = (self._stored(relation, given.query(table, scan)) if scan else None for scan in changes)
        return self._difference(relation, added, removed)

    def of_entry(self, relation: str, entry: Entry, since: Version) -> Difference | None:
        """Returns None unless the cache held the relation at that very version, since other changes may cancel out."""
        changes = list(dropwhile(lambda change: change.since != since, entry.changes))
        if not changes or any(change.removed for change in changes[1:]):
            return None
        added = self._alias(relation, [change.added for change in changes])
        return self._difference(relation, added, self._alias(relation, [changes[0].removed]))

    def of_view(self, step: Derive, since: Version) -> Difference | None:
        name, definitions = step.relation, {step.relation: step.rules}
        if (changed := self._changed(definitions, since)) is None:
            return None
        lost, new = {name: self._like(name)}, {name: self._like(name)}
        self._run([*losses(step.rules, changed, {}, lost), *gains(step.rules, changed, {}, new)])
        return self._difference(name, new[name], lost[name])

    def updated(self, step: Derive | Fixpoint, entries: Mapping[str, Entry], version: Version) -> dict[str, Entry]:
        """Returns the entries of a step at a new version, or nothing if the step had better run again."""
        definitions = step.definitions
        first = next(iter(entries.values()))
        if isinstance(step, Fixpoint) and (step.equated or step.open_ended or _is_hard(definitions)):
            return {}
        if (changed := self._changed(definitions, first.version)) is None:
            return {}
        try:
            return self._update(definitions, entries, changed, version)
        except OutOfTime:
            return {}

    def _changed(self, definitions: Definitions, since: Version) -> dict[str, Difference] | None:
        rules = [rule for rules in definitions.values() for rule in rules]
        if any(rule.aggregates or rule.optional for rule in rules):
            return None
        changed = {}
        for name in {
            atom.predicate: None for rule in rules for atom in rule.reads if atom.predicate not in definitions
        }:
            sources = dict(self.versions[name])
            if (own := frozenset(edit for edit in since if edit[0] in sources)) != self.versions[name]:
                if (name, own) not in self._known:
                    self._known[name, own] = self.sources[name](own) if name in self.sources else None
                if (difference := self._known[name, own]) is None:
                    return None
                changed[name] = difference
        return {name: difference for name, difference in changed.items() if any(difference)}

    def _update(
        self,
        definitions: Definitions,
        entries: Mapping[str, Entry],
        changed: dict[str, Difference],
        version: Version,
    ) -> dict[str, Entry]:
        """Deletes and rederives. Of a null table, only the keys take part, and new ones get their nulls at the end."""
        rules = [_without_nulls(rule) for rules in definitions.values() for rule in rules]
        is_recursive = any(atom.predicate in definitions for rule in rules for atom in rule.body)
        widths = {rule.predicate: len(rule.head[0].terms) for rule in rules}
        old = {name: self._alias(name, [entries[name].table], entries[name].size) for name in definitions}
        lost, new = ({name: self._like(name, widths[name]) for name in definitions} for _ in range(2))
        doubts = list(losses(rules, changed, old, lost))
        with self._time_limit(next(iter(entries.values())).seconds) if is_recursive else nullcontext():
            self._run(self._limit_over_deletion(doubts, rules, old) if doubts and is_recursive else doubts)
        left = {name: self._without(name, old[name], lost[name]) for name in definitions}
        found = list(gains(rules, changed, left, new))
        for rule in rules:
            loose = [index for index, kind in enumerate(self._catalog[rule.predicate].kinds) if kind.may_be_unknown]
            found.append(rederivation(rule, lost[rule.predicate], loose, left, new[rule.predicate]))
        if is_recursive:
            self._propagate(found, rules, {new[name]: left[name] for name in definitions})
        else:
            self._run(found)
        result = {}
        for name, own in definitions.items():
            is_new = is_recursive and not any(kind.may_be_unknown for kind in self._catalog[name].kinds)
            added = self._with_nulls(own, new[name] if is_new else self._without(new[name], new[name], left[name]))
            removed = self._without(name, old[name], lost[name], "SEMI") if own[0].existentials else lost[name]
            result[name] = self._revised(name, entries[name], left[name], added, removed, version)
        return result

    def _time_limit(self, first_seconds: float) -> AbstractContextManager[None]:
        """Limits over-deletion in time. One deleted row can put nearly all of a recursion in doubt."""
        patience = Deadline.after(max(_LEAST_PATIENCE * self._engine.slowness, _PATIENCE * first_seconds))
        return self._engine.within(Deadline(min(self._engine.deadline.at, patience.at)))

    def _limit_over_deletion(self, doubts: list[Rule], rules: Sequence[Rule], old: Mapping[str, str]) -> list[Rule]:
        """Returns the rules for the doubted rows. In a closure, they spare the pairs still linked through one cycle."""
        (name, *others), is_live = old, any(self._table(rule.body[0].predicate) for rule in doubts)
        table, bases = self._table(old[name]), () if others else Recursion(rules).closed_links
        if not (is_live and bases and table) or storage_of(table.kinds[0]) != storage_of(table.kinds[1]):
            return doubts
        if any(kind.may_be_unknown for kind in table.kinds):
            return doubts
        on_a_cycle = build.everything(table.source("pairs"), where=same(*table.values("pairs")), limit=1)
        if not self._table(hub := self._stored(name, on_a_cycle)):
            return doubts
        links, into, out_of = self._like(name), self._like(name, 1), self._like(name, 1)
        self._catalog.kinds[into] = self._catalog.kinds[out_of] = (union(*table.kinds),)
        return list(past_hub(doubts, bases, hub, links, into, out_of))

    def _propagate(self, found: Sequence[Rule], rules: Sequence[Rule], left: Mapping[str, str]) -> None:
        """Runs the recursion for some new relations, none of which gets a row that is `left` of its old self."""
        steps = [rule for rule in found if any(atom.predicate in left for atom in rule.body)]
        seeds = {name: self._like(name) for name in left}
        self._run(deriving(rule, seeds[rule.predicate]) for rule in found if rule not in steps)
        seeds = {name: self._without(name, seeds[name], left[name]) for name in left}
        if not any(map(self._table, seeds.values())):
            return
        known, (name, *others) = dict(left), left
        if not others and (recursion := Recursion(rules)).separable and recursion.unchanged:
            known[name] = self._like(name)
            self._run([beside(self._catalog.schema.any_row(left[name]), seeds[name], recursion.unchanged, known[name])])
        rows = {name: self._catalog.schema.any_row(name) for name in left}
        starts = (Rule((row,), (row.renamed(seeds[name]),)) for name, row in rows.items())
        self._run([*starts, *(_unless_in(rule, known[rule.predicate]) for rule in steps)])

    def _revised(self, name: str, entry: Entry, left: str, added: str, removed: str, version: Version) -> Entry:
        size = Size(self._relations.count(left) + self._relations.count(added))
        whole = self._alias(name, [self._table(left), self._table(added)], size)
        if len(tables_behind(self._catalog[whole])) > _MOST_PIECES:
            whole = self._stored(name, build.everything(self._catalog[whole].source("pieces")))
        change = Change(entry.version, self._table(added), self._table(removed))
        changes, cells = (*entry.changes, change)[-_MOST_CHANGES:], size.rows * self._catalog.schema[name]
        return entry._replace(table=self._table(whole), size=size, cells=cells, version=version, changes=changes)

    def _with_nulls(self, rules: Sequence[Rule], keys: str) -> str:
        if not rules[0].existentials or not (table := self._table(keys)):
            return keys
        name, rows = self._like(rules[0].predicate), build.everything(table.source("keys"))
        self._relations.record(name, self._relations.invent(self._catalog[name].name, rows, rules))
        return name

    def _run(self, rules: Iterable[Rule]) -> None:
        program, executor = Datalog(self._catalog.schema, [], rules=list(rules)), Executor(self._relations, None)
        tuning = self._relations.tuning.without(Shortcut.VIEWS, Shortcut.DROP_DISTINCT, Shortcut.KEY_PROOFS)
        executor.run(make_plan(program, self._catalog.kinds, tuning), 0)
        if executor.incomplete:
            raise OutOfTime

    def _like(self, relation: str, width: int | None = None) -> str:
        """Returns a new relation, which is stored as the first columns of another are."""
        kinds = self._catalog[relation].kinds[:width]
        name = self._catalog.schema.declare(title(relation), len(kinds))
        self._catalog.kinds[name] = kinds
        return name

    def _table(self, relation: str) -> Table | None:
        return self._catalog[relation] if self._relations.may_have_rows(relation) else None

    def _stored(self, like: str, query: Node) -> str:
        name = self._like(like)
        self._relations.record(name, self._relations.run(self._engine.storing(self._catalog[name].name, query), []))
        return name

    def _alias(self, like: str, tables: Sequence[Table | None], size: Size = UNCOUNTED) -> str:
        """Returns a relation for the rows of some tables."""
        name, filled = self._like(like), [table for table in tables if table]
        if filled:
            pieces = [table.query or build.everything(build.table(table.name)) for table in filled]
            query = build.union_all(pieces) if filled[1:] else filled[0].query
            self._catalog[name] = replace(self._catalog[name], name=filled[0].name, query=query)
            self._relations.record(name, size)
        return name

    def _without(self, like: str, relation: str, others: str, kind: str = "ANTI") -> str:
        """Returns the rows of a relation that agree with none of the `others` in the columns that both have."""
        own, theirs = self._table(relation), self._table(others)
        if not (own and theirs):
            return relation if kind == "ANTI" else self._like(like)
        same = own.alike("own", "other", own.columns[: len(theirs.columns)])
        join = build.join(theirs.source("other"), same or [exp.true()], kind)
        return self._stored(like, build.everything(own.source("own"), joins=[join]))

    def _difference(self, relation: str, added: str | None, removed: str | None) -> Difference:
        added, removed = (name if name and self._table(name) else None for name in (added, removed))
        return Difference(added, removed, removed and self._alias(relation, [*map(self._table, (relation, removed))]))


def _is_hard(definitions: Definitions) -> bool:
    rules = (rule for rules in definitions.values() for rule in rules)
    return any(r.existentials or sum(atom.predicate in definitions for atom in r.body) > MOST_CALLS for r in rules)


def _without_nulls(rule: Rule) -> Rule:
    terms = tuple(term for term in rule.head[0].terms if term not in rule.existentials)
    return rule.with_head(Atom(rule.predicate, terms))


def _unless_in(rule: Rule, relation: str) -> Rule:
    return replace(rule, negated=(*rule.negated, rule.head[0].renamed(relation)))
