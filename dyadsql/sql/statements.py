"""The queries that fill relations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.datalog.program import Row
from dyadsql.rules import Atom, Rule
from dyadsql.sql import build, values
from dyadsql.sql.aggregates import aggregate
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Table
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.rules import Body, head_row, select_rule
from dyadsql.values import Domain


def _nothing_of(domain: Domain) -> Node:
    plain = build.cast(exp.Null(), values.sql_type(domain.type))
    return values.box(build.number(0), plain) if domain.boxed else plain


def empty(table: Table) -> Node:
    columns = [build.aliased(_nothing_of(domain), name) for name, domain in zip(table.columns, table.domains)]
    return build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], where=[exp.false()])


def literal_rows(table: Table, rows: Sequence[Row]) -> Node:
    """Cells are written as text and typed by column, which is far quicker to print and to parse."""
    if not table.columns:
        return build.select([build.aliased(exp.true(), NO_COLUMNS)])
    hiding = [index for index in range(len(table.columns)) if any(row[index].hidden for row in rows)]
    tuples = []
    for row in rows:
        cells = [exp.Null() if term.hidden else build.string(term.text) for term in row]
        tuples.append(exp.Tuple(expressions=[*cells, *(build.number(row[index].hidden) for index in hiding)]))
    columns = []
    for index, (name, domain) in enumerate(zip(table.columns, table.domains)):
        value = build.column(name)
        if domain.type.kind != "text":
            value = build.cast(value, values.sql_type(domain.type))
        if index in hiding:
            identity = build.operator(exp.Add, build.column(f"{name}__id"), build.number(values.HIDDEN))
            value = values.box_or_unknown(value, identity, domain)
        elif domain.boxed:
            value = values.box(build.number(0), value)
        columns.append(build.aliased(value, name))
    names = [*table.columns, *(f"{table.columns[index]}__id" for index in hiding)]
    return build.select(columns, exp.Values(expressions=tuples, alias=build.table_alias("facts", names)))


def derive(rules: Sequence[Rule], catalog: Catalog, dialect: Dialect, distinct: bool = True) -> Node:
    """All that some rules of one relation give, less any columns to be invented."""
    if rules[0].aggregates:
        return aggregate(rules, catalog, dialect)
    if len(rules) == 1:
        return select_rule(rules[0], catalog, dialect, distinct=distinct)
    rows = build.union_all([select_rule(rule, catalog, dialect) for rule in rules])
    return build.everything(build.subquery(rows, "found"), distinct=True) if distinct else rows


def unseen(rows: Node, table: Table | None, key: Sequence[str], distinct: bool = True) -> Node:
    """The rows whose key is not yet in `table`."""
    same = [build.equal(build.column(name, "found"), build.column(name, "known")) for name in key]
    joins = [build.join(table.source("known"), same, "ANTI")] if table else []
    return build.everything(build.subquery(rows, "found"), joins=joins, distinct=distinct)


def invent(keys: Node, table: Table, count: int, first_id: int, dialect: Dialect, after_own_rows: bool = False) -> Node:
    """Fills the last `count` columns with values never used before, from `first_id` on."""
    number = dialect.row_number()
    if after_own_rows:
        number = build.operator(
            exp.Add, number, build.subquery(build.select([build.count_rows()], build.table(table.name)))
        )
    numbered = build.select([exp.Star(), build.aliased(number, "row__number")], build.subquery(keys, "keys"))
    columns = [build.column(name) for name in table.columns[:-count]]
    for offset, (name, domain) in enumerate(zip(table.columns[-count:], table.domains[-count:])):
        spread = build.operator(exp.Mul, build.column("row__number"), build.number(count))
        fresh = build.operator(exp.Add, spread, build.number(first_id + offset))
        columns.append(
            build.aliased(values.without_value(exp.Neg(this=fresh), domain) if domain.boxed else fresh, name)
        )
    return build.select(columns, build.subquery(numbered, "numbered"))


def last_id(table: Table) -> Node:
    last = values.Value(build.column(table.columns[-1]), table.domains[-1])
    number = exp.Neg(this=values.identity(last)) if last.domain.boxed else last.sql
    return build.select([build.call("max", number)], build.table(table.name))


def replace_groups(table: Table, changed: Table, groups: Sequence[str]) -> Node:
    kept = unseen(build.everything(build.table(table.name)), changed, groups, distinct=False)
    return build.union_all([kept, build.everything(build.table(changed.name))])


class Recursion:
    """A fixpoint as one recursive CTE. Several relations share it, each under a tag, in columns by type."""

    def __init__(
        self, definitions: Mapping[str, Sequence[Rule]], name: str, catalog: Catalog, dialect: Dialect
    ) -> None:
        self._definitions, self.name, self._catalog, self._dialect = definitions, name, catalog, dialect
        self._tags = {relation: tag for tag, relation in enumerate(definitions)}
        self._slots: dict[tuple[object, int], Domain] = {}
        self._places: dict[str, list[tuple[object, int]]] = {}
        for relation in definitions:
            places = self._places[relation] = []
            for domain in catalog[relation].domains:
                places.append((domain.storage, sum(place[0] == domain.storage for place in places)))
                self._slots.setdefault(places[-1], domain)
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

        body = Body(rule, self._catalog, self._dialect, read, newest)
        if not shared:
            return body.select(head_row(rule, body, self._catalog[rule.predicate]))
        terms = dict(zip(self._places[rule.predicate], rule.head[0].terms))
        columns = [
            build.aliased(
                body.stored(terms[place], domain) if place in terms else _nothing_of(domain), self._names[place]
            )
            for place, domain in self._slots.items()
        ]
        return body.select([build.aliased(build.number(self._tags[rule.predicate]), "tag"), *columns])
