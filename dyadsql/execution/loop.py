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
from dyadsql.execution.relations import Relations
from dyadsql.plan import Fixpoint
from dyadsql.rules import Atom, Rule, Variable
from dyadsql.sql import aggregates, build, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.merging import Renaming
from dyadsql.sql.recursion import Recursion
from dyadsql.sql.rules import select_rule

_SMALL_ROWS = 20_000  # below this, reading whole tables costs no more than reading deltas
_LARGE_ROWS, _FEW_NEW = 200_000, 0.2  # a table, and the share of it that a turn adds
_PATIENCE = 8  # in rounds
_WIDE_ATOMS = 6  # from here on, ordering the joins of a recursive query takes longer than running them on small tables
_Variant = tuple[int, int | None]  # a rule's number, and which of its atoms reads a delta


class Loop:
    def __init__(
        self, step: Fixpoint, relations: Relations, on_new: Callable[[str, Table], None] | None = None
    ) -> None:
        self._step, self._relations, self._on_new = step, relations, on_new
        self._engine, self._catalog = relations.engine, relations.catalog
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
        """Runs one round, and says whether there may be more to find."""
        self._relations.trace.round += 1
        self.rounds, self.last_rows = self.rounds + 1, 0
        tries_all = self._tries_empty_relations()
        for relation in self._step.definitions:
            if relation in self._late:
                continue
            if (tries_all or self._relations.sizes.get(relation)) and not self._gives_way(relation):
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
        """Those that stay empty are tried in ever fewer rounds, and whenever all else is still."""
        is_still = self._fresh <= self._late
        return is_still or self._rounds_matter or self.rounds < _PATIENCE or self.rounds.bit_count() == 1

    def _gives_way(self, relation: str) -> bool:
        """To saturate costs as much for one new row as for many, so it waits for what cheaper turns may bring."""
        return bool(self._fresh - self._saturated - {relation}) and self._can_saturate(relation)

    def unfinished(self) -> set[str]:
        """The relations that may still lack rows."""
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
        rules, sizes = self._step.definitions[relation], self._relations.sizes
        if self._rounds_matter or not self._engine.dialect.recursive_ctes or not sizes.get(relation):
            return False
        if relation not in self._reads[relation] or not is_plain(rules[0]):
            return False
        return sum(sizes.get(name, 0) for name in {*self._step.definitions, *self._reads[relation]}) < _SMALL_ROWS

    def _saturate(self, relation: str) -> int:
        """On little data, one recursive query takes a relation as far as it can go alone, and saves many rounds."""
        table, rules = self._catalog[relation], list(filter(self._relations.can_fire, self._step.definitions[relation]))
        if (key := (relation, len(rules))) not in self._statements:
            recursion = Recursion({relation: rules}, self._catalog)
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
        known = table if self._relations.sizes.get(relation) else None
        rules: list[Rule] = [definitions[number] for number, _ in variants]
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
        statement = self._checking_apart(relation, branches) if in_two_steps else self._engine.storing(delta.name, new)
        if rules:
            self._statements[key] = statement
        return self._relations.run(statement, rules)

    def _is_nearly_done(self, relation: str) -> bool:
        rows = self._relations.sizes.get(relation, 0)
        return rows >= max(1, _LARGE_ROWS) and self._last_turn.get(relation, rows) <= _FEW_NEW * rows

    def _checking_apart(self, relation: str, branches: list[Node]) -> Callable[[], int]:
        """Once the matches are stored, the engine sees that they are few, and hashes them rather than the table."""
        table, matches = self._catalog[relation], f"{self._catalog[relation].name}__matches"
        find = self._engine.storing(matches, statements.unseen(build.union_all(branches), None, ()))
        new = statements.unseen(build.everything(build.table(matches)), table, table.columns, distinct=False)
        check = self._engine.storing(self._delta(relation).name, new)
        return lambda: find() and check()

    def _add(self, relation: str, rows: int) -> None:
        table, delta, sizes = self._catalog[relation], self._delta(relation), self._relations.sizes
        rule = self._step.definitions[relation][0]
        if not sizes.get(relation):
            sizes[relation] = self._engine.store(table.name, build.everything(build.table(delta.name)))
        elif rule.aggregates:
            groups = aggregates.group_columns(rule, table)
            sizes[relation] = self._engine.store(table.name, statements.replace_groups(table, delta, groups))
        else:
            if relation not in self._appends:
                self._appends[relation] = self._engine.appending(table.name, delta.name)
            self._appends[relation]()
            sizes[relation] += rows
        if self._on_new:
            self._on_new(relation, delta)
        self._relations.trace.found(rows)

    def _merge(self) -> bool:
        """Replaces the nulls that equality rules have equated with something better, and says if there were any."""
        sizes, merged = self._relations.sizes, False
        equated = [self._catalog[relation] for relation in self._step.equated if sizes.get(relation)]
        for tables in graphs.linked_groups(equated, lambda table: _bits(table.kinds[0].invented)):
            if not self._settle(renaming := Renaming(tables)):
                continue
            for relation, rules in self._step.definitions.items():
                table = self._catalog[relation]
                keys = table.kinds[: len(table.kinds) - len(rules[0].existentials)]
                if sizes.get(relation) and (renamed := renaming.applied_to(table, any(map(renaming.changes, keys)))):
                    sizes[relation] = self._engine.store(table.name, renamed)
                if any(self._gains_matches(rule, renaming) for rule in rules):
                    self._stale.add(relation)
            merged = True
        return merged

    def _gains_matches(self, rule: Rule, renaming: Renaming) -> bool:
        """A rule that only copies the merged values has the same matches as before, under their new names."""
        return any(
            not isinstance(term, Variable) or len(rule.positions[term]) > 1 or term in rule.ground
            for atom in rule.body
            for term, kind in zip(atom.terms, self._catalog[atom.predicate].kinds)
            if renaming.changes(kind)
        )

    def _settle(self, renaming: Renaming) -> bool:
        """Fills a renaming that leaves nothing to merge, and says if it has rows. Each level shrinks the pairs left."""
        if not self._engine.store(renaming.name, renaming.query()):
            return False
        while self._engine.fetch(renaming.has_chains()):
            self._engine.store(renaming.name, renaming.halve_chains())
        if self._engine.store(renaming.rest.name, renaming.unsettled()) and self._settle(
            later := Renaming([renaming.rest])
        ):
            self._engine.store(renaming.name, renaming.followed_by(later))
        return True


def _bits(number: int) -> list[int]:
    return [place for place in range(number.bit_length()) if number >> place & 1]
