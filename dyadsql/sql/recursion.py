"""A fixpoint as one recursive query."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.rules import Atom, Rule
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Table
from dyadsql.sql.rules import Body, head_row
from dyadsql.values import Kind
from dyadsql.values.storage import storage_of


class Recursion:
    """Several relations share the query, each under a tag, in columns by type."""

    def __init__(self, definitions: Mapping[str, Sequence[Rule]], name: str, catalog: Catalog) -> None:
        self._definitions, self.name, self._catalog = definitions, name, catalog
        self._tags = {relation: tag for tag, relation in enumerate(definitions)}
        self._slots: dict[tuple[object, int], Kind] = {}
        self._places: dict[str, list[tuple[object, int]]] = {}
        for relation in definitions:
            places = self._places[relation] = []
            for kind in catalog[relation].kinds:
                places.append((storage_of(kind), sum(place[0] == storage_of(kind) for place in places)))
                self._slots.setdefault(places[-1], kind)
        self._names = {place: f"c{number}" for number, place in enumerate(self._slots, 1)}

    def query(self, known: Table | None = None) -> Node:
        """`known` has rows of the one relation to start from."""
        inner = f"{self.name}__so_far"
        start: list[Node] = [build.everything(known.source(known.name))] if known else []
        step: list[Node] = []
        for rule in (rule for rules in self._definitions.values() for rule in rules):
            loops = [index for index, atom in enumerate(rule.body) if atom.predicate in self._tags]
            step += [self._select(rule, inner, newest) for newest in loops]
            start += [] if loops else [self._select(rule, inner, None)]
        rows = build.subquery(build.union_all(start))
        if step:
            rows = exp.Union(this=rows, expression=build.subquery(build.union_all(step)), distinct=True)
        query = build.everything(build.table(inner), distinct=not step)
        cte = exp.CTE(this=rows, alias=exp.TableAlias(this=build.name(inner)))
        query.set("with_", exp.With(expressions=[cte], recursive=True))
        return query

    def part(self, relation: str, source: str | Node) -> Node:
        """One relation's rows among those of all."""
        table = self._catalog[relation]
        columns = [
            build.aliased(build.column(self._names[p]), name) for p, name in zip(self._places[relation], table.columns)
        ]
        mine = build.equal(build.column("tag"), build.number(self._tags[relation]))
        return build.select(
            columns or [build.aliased(exp.true(), NO_COLUMNS)],
            build.table(source) if isinstance(source, str) else source,
            where=[mine],
        )

    def _select(self, rule: Rule, inner: str, newest: int | None) -> Node:
        """The atom at `newest` reads the last round's rows, and any other recursive atom all rows so far."""
        shared = len(self._tags) > 1

        def read(index: int, atom: Atom) -> Table:
            table = self._catalog[atom.predicate]
            if atom.predicate not in self._tags:
                return table
            if index == newest and not shared:
                return table.named(inner)
            rows = exp.Table(this=build.name(inner), db=None if index == newest else exp.to_identifier("recurring"))
            return replace(table, query=self.part(atom.predicate, rows) if shared else build.everything(rows))

        body = Body(rule, self._catalog, read, newest)
        if not shared:
            return body.select(head_row(rule, body, self._catalog[rule.predicate]))
        stored = map(body.stored, rule.head[0].terms, self._catalog[rule.predicate].kinds)
        own = dict(zip(self._places[rule.predicate], stored))
        columns = [
            build.aliased(own[place] if place in own else values.placeholder(kind), self._names[place])
            for place, kind in self._slots.items()
        ]
        return body.select([build.aliased(build.number(self._tags[rule.predicate]), "tag"), *columns])
