"""The relations of one run: which exist in the engine, how many rows they have, and how to fill one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dyadsql.engines.base import Engine, StatementError
from dyadsql.errors import ExecutionError
from dyadsql.rules import Rule
from dyadsql.sources.relation import Input
from dyadsql.sql import build, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.sql.templates import fill
from dyadsql.trace import Trace
from dyadsql.tuning import Tuning
from dyadsql.values.storage import storage_of


class Overflow(ExecutionError):
    """A number did not fit its type. Unless the run already had wide integers, a wider type may yet hold it."""


class Size(NamedTuple):
    """The number of rows of a relation, or a lower bound on it if they are not counted, as those of a view are not."""

    rows: int = 0
    is_counted: bool = True


UNCOUNTED = Size(0, False)


class Relations:
    """A relation that has not been recorded is empty, and need not exist in the engine."""

    def __init__(self, engine: Engine, catalog: Catalog, trace: Trace, tuning: Tuning) -> None:
        self.engine, self.catalog, self.trace, self.tuning = engine, catalog, trace, tuning
        self._sizes: dict[str, Size] = {}
        self._scanned_in_place: set[str] = set()

    def record(self, relation: str, size: int | Size) -> None:
        """Notes that a relation exists in the engine, and how many rows it has."""
        self._sizes[relation] = size if isinstance(size, Size) else Size(size)

    def size(self, relation: str) -> Size:
        return self._sizes.get(relation, Size())

    def rows(self, relation: str) -> int:
        """Returns how many rows a relation is known to have at least, without asking the engine."""
        return self.size(relation).rows

    def may_have_rows(self, relation: str) -> bool:
        return self.size(relation) != Size()

    @property
    def filled(self) -> list[str]:
        """The relations that may have rows, in the order in which they were made."""
        return list(filter(self.may_have_rows, self._sizes))

    def count(self, relation: str) -> int:
        """Returns the exact number of rows of a relation, which exists in the engine afterwards."""
        self.ensure(relation)
        if not self.size(relation).is_counted:
            counting = build.select([build.count_rows()], self.catalog[relation].source("found"))
            self.record(relation, self.engine.fetch(counting)[0][0])
        return self.rows(relation)

    def can_fire(self, rule: Rule) -> bool:
        """Returns whether a rule can match. If it can, all that it reads exists in the engine afterwards."""
        if not rule.counts_everything and not all(self.may_have_rows(atom.predicate) for atom in rule.body):
            return False
        for atom in rule.reads:
            self.ensure(atom.predicate)
        return True

    def ensure(self, relation: str) -> None:
        if relation not in self._sizes:
            self.clear(relation)

    def clear(self, relation: str) -> None:
        self.engine.view(self.catalog[relation].name, statements.empty(self.catalog[relation]))
        self.record(relation, 0)

    def store(self, relation: str, query: Node) -> None:
        self.record(relation, self.engine.store(self.catalog[relation].name, query))

    def expose(self, relation: str, given: Input, rows: int) -> None:
        """Makes a source a relation."""
        table = self.catalog[relation]
        if rows and given.needs_storing(table):
            self.record(relation, self.run(self.engine.storing(table.name, given.query(table)), []))
        elif rows:
            self.engine.view(table.name, given.query(table))
            self.record(relation, rows)
            if given.loaded.layout is None:
                self._scanned_in_place.add(relation)

    def copy_source(self, relation: str) -> None:
        """Stores a copy of a source that is otherwise scanned in place."""
        if relation in self._scanned_in_place:
            self._scanned_in_place.remove(relation)
            table = self.catalog[relation]
            self.run(self.engine.storing(f"{table.name}__copy", build.everything(build.table(table.name))), [])
            self.catalog[relation] = table.named(f"{table.name}__copy")

    def start_from(self, relation: str, earlier: Table) -> None:
        """Gives a relation the rows of another run's table, if the two are stored alike."""
        if list(map(storage_of, earlier.kinds)) == list(map(storage_of, self.catalog[relation].kinds)):
            self.store(relation, build.everything(earlier.source("earlier")))

    def run(self, statement: Callable[[], int], rules: Sequence[Rule], in_sql: bool = False) -> int:
        try:
            return self.trace.run(statement, rules, in_sql)
        except StatementError as error:
            raise _explain(str(error), rules) from None

    def invent(self, name: str, keys: Node, rules: Sequence[Rule]) -> int:
        """Stores rows of fresh values in the table `name`."""
        table, count = self.catalog[rules[0].predicate], len(rules[0].existentials)
        if rules[0].predicate in self.catalog.schema.chosen:
            return self.run(self.engine.storing(name, statements.with_chosen_null(keys, table)), rules)
        first_id = fill(":a * :b + :c", build.row_number(), *map(build.number, (count, self.engine.next_id)))
        query = statements.invent(keys, table, count, first_id)
        rows = self.run(self.engine.storing(name, query), rules)
        if self.engine.dialect.dense_row_numbers:
            self.engine.next_id += (rows + 1) * count
        elif rows:
            self.engine.next_id = self.engine.fetch(statements.last_id(table.named(name)))[0][0] + 1
        return rows

    def separately(self, branches: Sequence[tuple[Rule, Node]], stem: str) -> list[Node]:
        """For a profile: runs each rule alone, and gives queries for what they found."""
        results: list[Node] = []
        for number, (rule, query) in enumerate(branches):
            self.run(self.engine.storing(f"{stem}__rule{number}", query), [rule])
            results.append(build.everything(build.table(f"{stem}__rule{number}")))
        return results


def _explain(message: str, rules: Sequence[Rule]) -> ExecutionError:
    cited = [rule for rule in rules if rule.origin]
    if re.search("overflow|out.of.range|(could not|failed to) (cast|convert)|be cast", message, re.IGNORECASE):
        computing = [rule for rule in cited if rule.aggregates or any(rule.expressions())] or cited
        places = " or ".join(dict.fromkeys(rule.cite() for rule in computing)) or "a rule"
        return Overflow(f"overflow in {places}: {message}", computing[0].origin if computing else None)
    return ExecutionError(f"the engine failed{f' on {cited[0].cite()}' if cited else ''}: {message}")
