"""Assigns the SQL names of relations and of their columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from dyadsql.datalog import Schema
from dyadsql.kinds.flow import Kinds
from dyadsql.rules import Position, title
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import NOTHING

NO_COLUMNS = "holds"  # SQL has no table without columns, so such a relation has this one, always true


class Names:
    """Hands out identifiers of plain letters that differ even where case is ignored."""

    def __init__(self, prefix: str = "", taken: Iterable[str] = ()) -> None:
        self._prefix = prefix
        self._counts = dict.fromkeys((name.lower() for name in taken), 1)

    def fresh(self, wish: str) -> str:
        name = stem = self._prefix + (re.sub(r"[^a-z0-9]+", "_", wish.lower())[:48].strip("_") or "c")
        while name in self._counts:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem]}"
        self._counts[name] = 1
        return name


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[str, ...]
    kinds: tuple[Kind, ...]
    query: Node | None = None  # if the relation is only a part of the table, or has its columns in another order
    schema: str | None = None

    def source(self, alias: str) -> Node:
        return build.table(self.name, alias, self.schema) if self.query is None else build.subquery(self.query, alias)

    def select(self, alias: str | None = None) -> list[Node]:
        return [build.column(column, alias) for column in self.columns or (NO_COLUMNS,)]

    def values(self, alias: str | None = None) -> list[Value]:
        return [values.of_column(build.column(column, alias), kind) for column, kind in zip(self.columns, self.kinds)]

    def alike(self, one: str, other: str, columns: Iterable[str]) -> list[Node]:
        """Returns the tests that two rows of this table's form, under two aliases, agree in some columns."""
        kinds = dict(zip(self.columns, self.kinds))
        return [values.identical(build.column(c, one), build.column(c, other), kinds[c]) for c in columns]

    def named(self, name: str) -> Table:
        return replace(self, name=name, query=None)


class Catalog(dict[str, Table]):
    """Names each relation when it is first looked up."""

    def __init__(
        self, schema: Schema, kinds: Kinds, names: Names, headings: Mapping[Position, str] | None = None
    ) -> None:
        """With `headings`, the SQL is for people: its columns have those names, and each SELECT cites its rules."""
        self.schema, self.kinds, self.names, self._headings = schema, dict(kinds), names, headings or {}
        self.cites = headings is not None

    def redirect(self, relation: str, table: str, query: Node) -> None:
        """Makes all later reads of a relation use a query over another relation's table."""
        self[relation] = replace(self[relation], name=table, query=query)

    def __missing__(self, relation: str) -> Table:
        arity, columns = self.schema[relation], Names()
        self[relation] = Table(
            self.names.fresh(title(relation)),
            tuple(columns.fresh(self._headings.get((relation, index), f"c{index + 1}")) for index in range(arity)),
            self.kinds.get(relation) or (NOTHING,) * arity,
        )
        return self[relation]
