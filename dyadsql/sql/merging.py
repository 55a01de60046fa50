"""Builds the queries that merge the nulls that equality rules equate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.values import Value
from dyadsql.values.kind import Kind, union_of
from dyadsql.values.storage import HIDDEN


class Renaming:
    """A table that takes the id of each `old` null to a `new` value, for the nulls in some tables of equated pairs."""

    def __init__(self, equated: Sequence[Table]) -> None:
        self._equated, self.name = equated, f"{equated[0].name}__renames"
        self._kind = union_of(kind for table in equated for kind in table.kinds)
        self.rest = Table(f"{equated[0].name}__rest", ("one", "other"), (self._kind, self._kind))

    def query(self) -> Node:
        """Returns the query that maps each null to the best value it equals: a constant, or else an older null."""
        pairs, zero = [], build.number(0)
        for table in self._equated:
            for old, new in (table.values(), table.values()[::-1]):
                rank = build.case((build.equal(new.identity, zero), build.number(HIDDEN)), default=new.identity)
                better = [build.compare(exp.LT, old.identity, bound) for bound in (zero, rank)]
                row = (old.identity, values.stored(new, self._kind), rank)
                columns = map(build.aliased, row, ("old", "new", "rank"))
                pairs.append(build.select(columns, build.table(table.name), where=[*better, values.can_join(new)]))
        best = build.aliased(build.call("max_by", build.column("new"), build.column("rank")), "new")
        found = build.subquery(build.union_all(pairs), "pairs")
        return build.select([build.column("old"), best], found, group=[build.column("old")])

    def unsettled(self) -> Node:
        """Returns the query for the pairs that still differ after this renaming, which fills the table `rest`."""
        rows = [
            build.select(
                map(build.aliased, (values.stored(v, self._kind) for v in table.values()), self.rest.columns),
                build.table(table.name),
            )
            for table in self._equated
        ]
        renamed = self.applied_to(replace(self.rest, query=build.union_all(rows)), distinct=False)
        assert renamed is not None
        differ = build.compare(exp.NEQ, *(value.identity for value in self.rest.values()))
        return build.everything(build.subquery(renamed, "pairs"), where=[differ], distinct=True)

    def followed_by(self, later: Renaming) -> Node:
        return build.union_all([self._through(later), build.everything(build.table(later.name))])

    def _new(self, alias: str) -> Value:
        return values.of_column(build.column("new", alias), self._kind)

    def _lookup(self, value: Value, alias: str, **join: str) -> Node:
        return build.join(
            build.table(self.name, alias), [build.equal(value.identity, build.column("old", alias))], **join
        )

    def has_chains(self) -> Node:
        onward = self._lookup(self._new("first"), "next", kind="SEMI")
        return build.select([exp.true()], build.table(self.name, "first"), [onward], limit=1)

    def halve_chains(self) -> Node:
        return self._through(self)

    def _through(self, other: Renaming) -> Node:
        new = build.aliased(build.call("coalesce", build.column("new", "next"), build.column("new", "first")), "new")
        onward = other._lookup(self._new("first"), "next", side="LEFT")
        return build.select([build.column("old", "first"), new], build.table(self.name, "first"), [onward])

    def changes(self, kind: Kind) -> bool:
        return bool(kind.invented & self._kind.invented)

    def applied_to(self, table: Table, distinct: bool = True) -> Node | None:
        """Returns the query for a table's rows after this renaming, or None if it can hold none of these nulls."""
        selected, joins = table.select("rows"), []
        for index, value in enumerate(table.values("rows")):
            if self.changes(value.kind):
                alias = f"renaming{index}"
                renamed = (build.is_filled(build.column("old", alias)), values.stored(self._new(alias), value.kind))
                selected[index] = build.aliased(build.case(renamed, default=selected[index]), table.columns[index])
                joins.append(self._lookup(value, alias, side="LEFT"))
        return build.select(selected, table.source("rows"), joins, distinct=distinct) if joins else None
