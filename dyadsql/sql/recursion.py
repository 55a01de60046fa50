"""Compiles a fixpoint into one recursive CTE.

Where the query is *keyed*, it keeps one row for each key, passes on only the keys that changed, and finds an old row
through an index. So a round costs what it changes, provided that the engine joins in the order that is written.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from dyadsql.datalog.program import Definitions, calls_in
from dyadsql.datalog.storage import ID
from dyadsql.rules import Aggregate, Atom, Fresh, Position, Rule, Term
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Table
from dyadsql.sql.rules import Body
from dyadsql.values import Kind
from dyadsql.values.storage import Storage, sql_type, storage_of


class _Slot(NamedTuple):
    storage: Storage
    is_key: bool
    number: int


def aggregated_in(definitions: Definitions) -> set[Position]:
    heads = (rule.head[0] for rules in definitions.values() for rule in rules)
    return {(h.predicate, index) for h in heads for index, term in enumerate(h.terms) if isinstance(term, Aggregate)}


class Slots:
    """Typed columns that several relations share, each under a tag. What is `changing` is not in the key."""

    def __init__(self, relations: Iterable[str], catalog: Catalog, changing: Set[Position] = frozenset()) -> None:
        self._catalog = catalog
        self.kinds: dict[_Slot, Kind] = {}
        self._places: dict[str, list[_Slot]] = {}
        for relation in relations:
            places = self._places[relation] = []
            for index, kind in enumerate(catalog[relation].kinds):
                form = (storage_of(kind), (relation, index) not in changing)
                places.append(_Slot(*form, sum(place[:2] == form for place in places)))
                self.kinds.setdefault(places[-1], kind)
        self._tags = {relation: tag for tag, relation in enumerate(self._places)}
        self.names = {slot: f"c{number}" for number, slot in enumerate(self.kinds, 1)}

    @property
    def keys(self) -> list[str]:
        return [name for slot, name in self.names.items() if slot.is_key]

    def row(self, relation: str, cells: Iterable[Node]) -> list[Node]:
        own = dict(zip(self._places[relation], cells))
        filled = (own[slot] if slot in own else values.placeholder(kind) for slot, kind in self.kinds.items())
        return list(map(build.aliased, (build.number(self._tags[relation]), *filled), ("tag", *self.names.values())))

    def narrowed(self) -> Iterator[Node]:
        """Yields the columns cast back to their own types, which a sum makes wider."""
        for slot, name in self.names.items():
            cell = build.column(name)
            yield cell if slot.is_key else build.aliased(build.cast(cell, sql_type(self.kinds[slot])), name)

    def part(self, relation: str, source: Node) -> Node:
        """Returns the query that selects one relation's rows from the shared table."""
        cells = (build.column(self.names[slot]) for slot in self._places[relation])
        columns = list(map(build.aliased, cells, self._catalog[relation].columns))
        mine = build.equal(build.column("tag"), build.number(self._tags[relation]))
        return build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], source, where=[mine])

    def with_tags(self, relation: str, table: str, others: Sequence[str]) -> Table:
        """Returns one relation's rows in a table, with the tags of some other relations as further columns."""
        own, names = self._catalog[relation], [f"tag{number}" for number in range(len(others))]
        query = self.part(relation, build.table(table))
        for name, other in zip(names, others):
            query.append("expressions", build.aliased(build.number(self._tags[other]), name))
        return Table(own.name, (*own.columns, *names), (*own.kinds, *[ID] * len(names)), query)

    def tagged(self, relation: str, table: str) -> Table:
        """Returns all rows so far of a recursive table, as the tag and the columns of one relation."""
        columns = ("tag", *(self.names[slot] for slot in self._places[relation]))
        return Table(table, columns, (ID, *self._catalog[relation].kinds), schema="recurring")


class RecursiveQuery:
    def __init__(self, definitions: Definitions, catalog: Catalog) -> None:
        self._definitions, self._catalog = definitions, catalog
        self.slots, self.is_shared = Slots(definitions, catalog, aggregated_in(definitions)), len(definitions) > 1
        first = catalog[next(iter(definitions))]
        self.name = f"{first.name}__all" if self.is_shared else first.name
        self._columns = ["tag", *self.slots.names.values()] if self.is_shared else list(first.columns)
        self._rules = [rule for rules in definitions.values() for rule in rules]

    def start(self, only: str | None = None) -> list[Node]:
        """Returns the SELECTs of the non-recursive rules: of all relations, or `only` of one."""
        rules = self._definitions[only] if only else self._rules
        return [self._select(rule, None) for rule in rules if not calls_in(rule, self._definitions)]

    def stored(self, relation: str) -> Node:
        """Returns the SELECT of the rows that a relation's table already has, to start the recursion from."""
        row = self._catalog.schema.any_row(relation)
        return self._row(Rule((row,), (row,)), Body(Rule((row,), (row,)), self._catalog))

    def query(self, start: Sequence[Node], keyed: bool = False, may_repeat: bool = True) -> Node:
        inner = f"{self.name}__so_far"
        step = self._steps()
        functions = self._functions()
        rows = build.subquery(build.union_all(start))
        step = step or [build.everything(build.table(inner), where=[exp.false()])]
        rows = exp.Union(this=rows, expression=build.subquery(build.union_all(step)), distinct=may_repeat)
        cte = exp.CTE(this=rows, alias=exp.TableAlias(this=build.name(inner)))
        if (keyed and self._columns) or functions:
            columns = self._columns
            keys = [build.column(name) for name in columns if name not in functions]
            cte.set("alias", build.table_alias(inner, columns))
            cte.set("key_expressions", [*keys, *(build.call(f, build.column(name)) for name, f in functions.items())])
        query = build.everything(build.table(inner))
        if self.is_shared and functions:
            query = build.select([build.column("tag"), *self.slots.narrowed()], build.table(inner))
        return build.recursive(cte, query)

    def increments(self, start: Node) -> Node:
        """Returns the query for sums whose rounds pass on only deltas. A group that gains nothing may be missing."""
        inner, functions = f"{self.name}__so_far", self._functions()
        groups = [build.column(name) for name in self._columns if name not in functions]
        kinds = dict(zip(self._columns, self._catalog[self._rules[0].predicate].kinds))
        added = {
            name: build.cast(build.call(function, build.column(name, "parts")), sql_type(kinds[name]))
            for name, function in functions.items()
        }

        def totals(parts: Node, having: Node | None = None) -> exp.Select:
            columns = (build.aliased(added.get(name) or build.column(name), name) for name in self._columns)
            return build.select(columns, build.subquery(parts, "parts"), group=groups, having=having)

        sums = (added[name] for name, function in functions.items() if function == "sum")
        gain = build.any_of([build.compare(exp.NEQ, total, build.number(0)) for total in sums])
        gains = totals(build.union_all(self._steps()), gain)
        rows = build.union_all([build.subquery(totals(start)), build.subquery(gains)])
        cte = exp.CTE(this=rows, alias=build.table_alias(inner, self._columns))
        return build.recursive(cte, totals(build.everything(build.table(inner))))

    def _steps(self) -> list[Node]:
        return [self._select(rule, newest) for rule in self._rules for newest in calls_in(rule, self._definitions)]

    def _functions(self) -> dict[str, str]:
        """Returns the aggregate function that the engine applies to each column outside the key."""
        if self.is_shared:
            return {name: "sum" for slot, name in self.slots.names.items() if not slot.is_key}
        terms = self._rules[0].head[0].terms
        return {name: term.function for name, term in zip(self._columns, terms) if isinstance(term, Aggregate)}

    def _select(self, rule: Rule, newest: int | None) -> Node:
        """Returns a rule's SELECT. The atom at `newest` reads the delta, and other recursive atoms all rows so far."""
        inner = f"{self.name}__so_far"
        indexed = [index for index in calls_in(rule, self._definitions) if index != newest]
        body, tables = list(rule.body), [self._catalog[atom.predicate] for atom in rule.body]
        if newest is not None and not self.is_shared:
            for index in (newest, *indexed):
                tables[index] = replace(tables[index].named(inner), schema=None if index == newest else "recurring")
        elif newest is not None:
            # The engine uses its index only if a join gives the whole key, so the new rows bring the others' tags.
            tags = {Fresh(f"tag{index}"): body[index].predicate for index in indexed}
            tables[newest] = self.slots.with_tags(body[newest].predicate, inner, list(tags.values()))
            body[newest] = Atom(body[newest].predicate, (*body[newest].terms, *tags))
            for index, (tag, relation) in zip(indexed, tags.items()):
                tables[index] = self.slots.tagged(relation, inner)
                body[index] = Atom(relation, (tag, *body[index].terms))
        reading = replace(rule, body=tuple(body))
        return self._row(rule, Body(reading, self._catalog, lambda index, _: tables[index], newest, indexed))

    def _row(self, rule: Rule, body: Body) -> Node:
        table = self._catalog[rule.predicate]
        cells = (_cell(term, kind, body) for term, kind in zip(rule.head[0].terms, table.kinds))
        row = self.slots.row(rule.predicate, cells) if self.is_shared else map(build.aliased, cells, table.columns)
        return body.select(list(row))


def _cell(term: Term, kind: Kind, body: Body) -> Node:
    if not isinstance(term, Aggregate):
        return body.stored(term, kind)
    if term.function == "count":
        return build.cast(build.is_filled(body.value(term.argument).plain), sql_type(kind))
    return body.stored(term.argument, kind)
