"""The relations of one run: which exist, how large they are, and how to fill one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from dyadsql.engines.base import Engine, StatementError
from dyadsql.engines.trace import Trace
from dyadsql.errors import ExecutionError
from dyadsql.rules import Rule
from dyadsql.sql import build, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog
from dyadsql.sql.values import FAILURE

UNCOUNTED = -1  # the size of a view


class Relations:
    """A relation with no size is empty, and need not exist in the engine."""

    def __init__(self, engine: Engine, catalog: Catalog, trace: Trace) -> None:
        self.engine, self.catalog, self.trace = engine, catalog, trace
        self.sizes: dict[str, int] = {}
        self._next_id = 1

    def can_fire(self, rule: Rule) -> bool:
        """Whether a rule can match. If so, all that it reads exists afterwards."""
        counts_all = bool(rule.aggregates) and len(rule.aggregates) == len(rule.head[0].terms)
        if not counts_all and not all(self.sizes.get(atom.predicate) for atom in rule.body):
            return False
        for atom in (*rule.body, *rule.negated):
            self.ensure(atom.predicate)
        return True

    def ensure(self, relation: str) -> None:
        if relation not in self.sizes:
            self.clear(relation)

    def clear(self, relation: str) -> None:
        self.engine.view(self.catalog[relation].name, statements.empty(self.catalog[relation]))
        self.sizes[relation] = 0

    def run(self, statement: Callable[[], int], rules: Sequence[Rule], in_sql: bool = False) -> int:
        try:
            return self.trace.run(statement, rules, in_sql)
        except StatementError as error:
            raise _explain(str(error), rules) from None

    def invent(self, name: str, keys: Node, rules: Sequence[Rule]) -> int:
        """Stores rows of fresh values in the table `name`."""
        table, count = self.catalog[rules[0].predicate], len(rules[0].existentials)
        query = statements.invent(keys, table, count, self._next_id, self.engine.dialect)
        rows = self.run(self.engine.storing(name, query), rules)
        if self.engine.dialect.dense_row_numbers:
            self._next_id += (rows + 1) * count
        elif rows:
            self._next_id = self.engine.fetch(statements.last_id(table.named(name)))[0][0] + 1
        return rows

    def separately(self, branches: Sequence[tuple[Rule, Node]], stem: str) -> list[Node]:
        """For a profile: runs each rule alone, and gives queries for what they found."""
        results: list[Node] = []
        for number, (rule, query) in enumerate(branches):
            self.run(self.engine.storing(f"{stem}__rule{number}", query), [rule])
            results.append(build.everything(build.table(f"{stem}__rule{number}")))
        return results


def _explain(message: str, rules: Sequence[Rule]) -> ExecutionError:
    computing = [rule for rule in rules if rule.origin and (rule.aggregates or any(rule.expressions()))]
    if FAILURE in message:
        cause = message.partition(FAILURE)[2].removesuffix(" SQLSTATE: P0001")
        return ExecutionError(cause if "the rule" in cause or not computing else f"{cause}, in {computing[0].cite()}")
    if computing and re.search("overflow|out of range|could not cast|could not convert", message, re.IGNORECASE):
        places = " or ".join(dict.fromkeys(rule.cite() for rule in computing))
        return ExecutionError(f"overflow in {places}: {message}", computing[0].origin)
    return ExecutionError(
        f"the engine failed{f' on {rules[0].cite()}' if rules and rules[0].origin else ''}: {message}"
    )
