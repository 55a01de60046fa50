"""Compiles any fixpoint that merges no nulls into one keyed recursive CTE, for a script that has no loop to run it.

Each round tests its own rows against all so far, so null tables and aggregates can take part. A row of the tag
`_TICK` keeps the rounds going for those relations that wait until all else is still.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.datalog.aggregates import collects
from dyadsql.datalog.program import Definitions, calls_in
from dyadsql.rules import Atom, Rule
from dyadsql.sql import build, statements, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Table
from dyadsql.sql.recursion import Slots, aggregated_in
from dyadsql.sql.rules import select_rule

Invent = Callable[[Node, Sequence[Rule]], Node]  # adds the invented columns to some rows, if the rules have any

_TICK = -1


class LoopAsCte:
    def __init__(self, definitions: Definitions, catalog: Catalog, invent: Invent) -> None:
        self._definitions, self._catalog, self._invent = definitions, catalog, invent
        self.name = f"{catalog[next(iter(definitions))].name}__all"
        self._inner = f"{self.name}__so_far"
        self.slots = Slots(definitions, catalog, aggregated_in(definitions))
        self._so_far = Catalog(catalog.schema, catalog.kinds, catalog.names)
        self._so_far.cites = catalog.cites
        for atom in (atom for rules in definitions.values() for rule in rules for atom in rule.atoms()):
            self._so_far[atom.predicate] = self._read(atom.predicate, "recurring")

    def query(self) -> Node:
        start = [self._tick(), *filter(None, map(self._start, self._definitions))]
        step = list(filter(None, map(self._step, self._definitions)))
        if any(collects(rules[0]) for rules in self._definitions.values()):
            step.append(self._tick(self._is_moving()))
        rows = build.union_all([build.subquery(build.union_all(part)) for part in (start, step)])
        cte = exp.CTE(this=rows, alias=build.table_alias(self._inner, ["tag", *self.slots.names.values()]))
        cte.set("key_expressions", list(map(build.column, ["tag", *self.slots.keys])))
        return build.recursive(cte, build.everything(build.table(self._inner)))

    def _read(self, relation: str, schema: str | None) -> Table:
        table = self._catalog[relation]
        if relation not in self._definitions:
            return table
        return replace(table, query=self.slots.part(relation, build.table(self._inner, schema=schema)))

    def _tick(self, *tests: Node) -> Node:
        return build.select([build.number(_TICK), *map(values.placeholder, self.slots.kinds.values())], where=tests)

    def _is_moving(self) -> Node:
        is_news = build.compare(exp.NEQ, build.column("tag"), build.number(_TICK))
        return exp.Exists(this=build.everything(build.table(self._inner), where=[is_news]))

    def _start(self, relation: str) -> Node | None:
        rules = [
            rule for rule in self._definitions[relation] if not (rule.aggregates or calls_in(rule, self._definitions))
        ]
        return self._tagged(relation, statements.derive(rules, self._catalog)) if rules else None

    def _step(self, relation: str) -> Node | None:
        rules, known = self._definitions[relation], self._so_far[relation]
        if rules[0].aggregates:
            found = statements.derive(rules, self._so_far)
        elif branches := [self._branch(rule, newest) for rule in rules for newest in calls_in(rule, self._definitions)]:
            found = build.union_all(branches)
        else:
            return None
        new = statements.unseen(found, known, known.columns[: len(known.columns) - len(rules[0].existentials)])
        return self._tagged(relation, new, [build.negate(self._is_moving())] if collects(rules[0]) else [])

    def _branch(self, rule: Rule, newest: int) -> Node:
        def read(index: int, atom: Atom) -> Table:
            return self._read(atom.predicate, None if index == newest else "recurring")

        return select_rule(rule, self._so_far, read, newest)

    def _tagged(self, relation: str, rows: Node, where: Sequence[Node] = ()) -> Node:
        cells = list(map(build.column, self._catalog[relation].columns))
        whole = build.subquery(self._invent(rows, self._definitions[relation]), "found")
        return build.select(self.slots.row(relation, cells), whole, where=where)
