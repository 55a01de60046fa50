"""Semi-naive evaluation of a fixpoint.

Each relation has a table of all its rows, and a *delta* of those that its last turn added. The relations take turns in
a fixed order, so every rule sees each delta exactly once, joined with whole tables. A round in which no turn adds a row
has reached the fixpoint.

The invariant, between any two turns: unless a relation is *stale*, its table has the head of every match of its rules
that uses no row of a *fresh* delta. If it is *saturated*, that holds even for matches that use its own delta.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from dyadsql import graphs
from dyadsql.datalog.program import is_plain
from dyadsql.execution.fixpoint.merging_nulls import merge_nulls
from dyadsql.execution.relations import Relations
from dyadsql.plan import Fixpoint
from dyadsql.rules import Atom
from dyadsql.sql import aggregates, build, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.recursion import RecursiveQuery
from dyadsql.sql.rules import select_rule
from dyadsql.tuning import Shortcut

_WIDE_ATOMS = 6  # from here on, ordering the joins of a recursive query takes longer than running them on small tables
_Variant = tuple[int, int | None]  # a rule's number, and which of its atoms reads a delta


class Loop:
    def __init__(
        self, step: Fixpoint, relations: Relations, on_new: Callable[[str, Table], None] | None = None
    ) -> None:
        self._step, self._relations, self._on_new = step, relations, on_new
        self._engine, self._catalog, self._tuning = relations.engine, relations.catalog, relations.tuning
        self._rounds_matter = bool(step.open_ended or on_new or relations.trace.by_rule)
        self.rounds = self.last_rows = 0
        self._last_turn: dict[str, int] = {}  # how many rows each relation last gained
        self._fresh: set[str] = set()  # the relations whose delta has rows
        self._stale: set[str] = set(step.definitions)  # those whose next turn must read whole tables
        self._branches: dict[tuple[str, _Variant], Node] = {}
        self._statements: dict[object, Callable[[], int]] = {}
        self._appends: dict[str, Callable[[], object]] = {}
        self._saturated: set[str] = set()  # those whose delta has nothing more to give to their own rules
        self._waiting = deque(step.waiting)
        self._late = {*step.deferred, *step.waiting}
        self._reads = {
            relation: {atom.predicate for rule in rules for atom in rule.body}
            for relation, rules in step.definitions.items()
        }

    def round(self) -> bool:
        """Runs one round, and returns whether there may be more to find."""
        self._relations.trace.round += 1
        self.rounds, self.last_rows = self.rounds + 1, 0
        tries_all = self._tries_empty_relations()
        for relation in self._step.definitions:
            if relation in self._late:
                continue
            if (tries_all or self._relations.may_have_rows(relation)) and not self._is_postponed(relation):
                self._turn(relation)
                continue
            if self._variants(relation):
                self._stale.add(relation)
            self._fresh.discard(relation)
        self._stale.update(relation for relation in self._late if self._reads[relation] & self._fresh)
        self._fresh -= self._late
        if self._fresh or self._stale - self._late or self._merge():
            return True
        for relation in self._step.deferred:
            self._turn(relation)
        for _ in self._step.waiting:
            if not self._fresh:
                self._turn(self._waiting[0])
                self._waiting.rotate(-1)
        return bool(self._fresh)

    def _tries_empty_relations(self) -> bool:
        """Returns whether empty relations get a turn. They do in ever fewer rounds, and when nothing else changes."""
        is_still = self._fresh <= self._late
        return (
            is_still
            or self._rounds_matter
            or self.rounds < self._tuning.skip_empty_from_round
            or self.rounds.bit_count() == 1
        )

    def _is_postponed(self, relation: str) -> bool:
        """Returns whether a recursive CTE waits for the deltas of other relations, since more rows cost it no more."""
        return bool(self._fresh - self._saturated - {relation}) and self._can_saturate(relation)

    def unfinished(self) -> set[str]:
        """Returns the relations that may still lack rows."""
        if self._step.equated:
            return set(self._step.definitions)
        readers: dict[str, list[str]] = {}
        for relation, reads in self._reads.items():
            for read in reads:
                readers.setdefault(read, []).append(relation)
        waiting = (reader for relation in self._fresh for reader in readers.get(relation, ()))
        return set(graphs.reachable(readers, [*self._stale, *waiting]))

    def _delta(self, relation: str) -> Table:
        return self._catalog[relation].named(f"{self._catalog[relation].name}__new")

    def _variants(self, relation: str) -> list[_Variant]:
        variants: list[_Variant] = []
        unseen = self._fresh - {relation} if relation in self._saturated else self._fresh
        for number, rule in enumerate(self._step.definitions[relation]):
            reads: list[int | None] = [index for index, atom in enumerate(rule.body) if atom.predicate in unseen]
            reads = [None] if relation in self._stale else reads
            if reads and self._relations.can_fire(rule):
                variants += [(number, index) for index in reads]
        return variants

    def _turn(self, relation: str) -> None:
        variants = self._variants(relation)
        self._stale.add(relation)  # until the turn is over, in case it is cut short
        if variants and self._can_saturate(relation):
            rows = self._saturate(relation)
        else:
            self._saturated.discard(relation)
            rows = self._find_new(relation, variants) if variants else 0
        if rows:
            self._add(relation, rows)
            self.last_rows += rows
            self._last_turn[relation] = rows
        (self._fresh.add if rows else self._fresh.discard)(relation)
        self._stale.discard(relation)

    def _can_saturate(self, relation: str) -> bool:
        rules, rows = self._step.definitions[relation], self._relations.rows
        if self._rounds_matter or not self._tuning.allows(Shortcut.RECURSIVE_CTE) or not rows(relation):
            return False
        if relation not in self._reads[relation] or not is_plain(rules[0]):
            return False
        return sum(map(rows, {*self._step.definitions, *self._reads[relation]})) < self._tuning.saturate_below_rows

    def _saturate(self, relation: str) -> int:
        """On little data, one recursive query takes a relation as far as it can go alone, and saves many rounds."""
        table, rules = self._catalog[relation], list(filter(self._relations.can_fire, self._step.definitions[relation]))
        if (key := (relation, len(rules))) not in self._statements:
            recursion = RecursiveQuery({relation: rules}, self._catalog)
            new = statements.unseen(
                recursion.query([recursion.stored(relation), *recursion.start()]), table, table.columns, distinct=False
            )
            self._statements[key] = self._engine.storing(self._delta(relation).name, new)
        self._saturated.add(relation)
        is_wide = any(len(rule.body) >= _WIDE_ATOMS for rule in rules)
        with self._engine.joining_as_written() if is_wide else nullcontext():
            return self._relations.run(self._statements[key], rules)

    def _branch(self, relation: str, variant: _Variant) -> Node:
        if (relation, variant) not in self._branches:
            rule = self._step.definitions[relation][variant[0]]

            def read(index: int, atom: Atom) -> Table:
                return self._delta(atom.predicate) if index == variant[1] else self._catalog[atom.predicate]

            self._branches[relation, variant] = select_rule(rule, self._catalog, read, variant[1])
        return self._branches[relation, variant]

    def _find_new(self, relation: str, variants: list[_Variant]) -> int:
        table, delta, definitions = self._catalog[relation], self._delta(relation), self._step.definitions[relation]
        known = table if self._relations.may_have_rows(relation) else None
        rules = [definitions[number] for number, _ in variants]
        in_two_steps = self._is_nearly_done(relation) and not self._relations.trace.by_rule
        key = (relation, tuple(variants), known is None, in_two_steps)
        if key in self._statements:
            return self._relations.run(self._statements[key], rules)
        branches = [self._branch(relation, variant) for variant in variants]
        columns = table.columns[: len(table.columns) - len(rules[0].existentials)]
        if rules[0].aggregates:
            changed = None if variants[0][1] is None else build.union_all(branches)
            live = list(filter(self._relations.can_fire, definitions))
            found = aggregates.aggregate(live, self._catalog, changed)
            return self._relations.run(
                self._engine.storing(delta.name, statements.unseen(found, known, columns, False)), rules
            )
        if self._relations.trace.by_rule:
            branches, rules = self._relations.separately(list(zip(rules, branches)), table.name), []
        new = statements.unseen(build.union_all(branches), known, columns)
        if definitions[0].existentials:
            return self._relations.invent(delta.name, new, rules or [replace(definitions[0], origin=None, via=())])
        statement = (
            self._with_separate_anti_join(relation, branches) if in_two_steps else self._engine.storing(delta.name, new)
        )
        if rules:
            self._statements[key] = statement
        return self._relations.run(statement, rules)

    def _is_nearly_done(self, relation: str) -> bool:
        rows = self._relations.rows(relation)
        return (
            rows >= max(1, self._tuning.separate_anti_join_from_rows)
            and self._last_turn.get(relation, rows) <= self._tuning.separate_anti_join_below_share * rows
        )

    def _with_separate_anti_join(self, relation: str, branches: list[Node]) -> Callable[[], int]:
        """Returns a turn that stores its matches first. The engine then sees how few they are, and hashes them."""
        table, matches = self._catalog[relation], f"{self._catalog[relation].name}__matches"
        find = self._engine.storing(matches, statements.unseen(build.union_all(branches), None, ()))
        new = statements.unseen(build.everything(build.table(matches)), table, table.columns, distinct=False)
        check = self._engine.storing(self._delta(relation).name, new)
        return lambda: find() and check()

    def _add(self, relation: str, rows: int) -> None:
        table, delta, relations = self._catalog[relation], self._delta(relation), self._relations
        rule = self._step.definitions[relation][0]
        if not relations.may_have_rows(relation):
            relations.store(relation, build.everything(build.table(delta.name)))
        elif rule.aggregates:
            groups = aggregates.group_columns(rule, table)
            relations.store(relation, statements.replace_groups(table, delta, groups))
        else:
            if relation not in self._appends:
                self._appends[relation] = self._engine.appending(table.name, delta.name)
            self._appends[relation]()
            relations.record(relation, relations.rows(relation) + rows)
        if self._on_new:
            self._on_new(relation, delta)
        self._relations.trace.found(rows)

    def _merge(self) -> bool:
        stale = merge_nulls(self._step, self._relations)
        self._stale |= stale or set()
        return stale is not None
