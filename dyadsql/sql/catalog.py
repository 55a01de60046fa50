"""The SQL names of relations and of their columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from dyadsql.datalog import Schema
from dyadsql.datalog.program import title
from dyadsql.rules import Position
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Domain, Domains

NO_COLUMNS = "holds"  # SQL has no table without columns, so such a relation has this one, always true


class Names:
    """Hands out identifiers of plain letters that differ even where case is ignored."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self._counts: dict[str, int] = {}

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
    domains: tuple[Domain, ...]
    query: Node | None = None  # if the relation is only a part of the table, or has its columns in another order

    def source(self, alias: str) -> Node:
        return build.table(self.name, alias) if self.query is None else build.subquery(self.query, alias)

    def select(self, alias: str | None = None) -> list[Node]:
        return [build.column(column, alias) for column in self.columns or (NO_COLUMNS,)]

    def named(self, name: str) -> Table:
        return replace(self, name=name, query=None)


class Catalog(dict[str, Table]):
    """Names each relation when it is first looked up."""

    def __init__(self, schema: Schema, domains: Domains, headings: Mapping[Position, str], names: Names) -> None:
        self.schema, self.domains, self._headings, self.names = schema, domains, headings, names
        self._serials: dict[tuple[str, str], int] = {}
        self.cites = False  # whether each SELECT gets a comment with the rules that it comes from

    def redirect(self, relation: str, table: str, query: Node) -> None:
        """From now on the relation is read as a query over another's table."""
        self[relation] = replace(self[relation], name=table, query=query)

    def serial(self, table: Table, column: str) -> int:
        """A small number that no other column gets."""
        return self._serials.setdefault((table.name, column), len(self._serials))

    def __missing__(self, relation: str) -> Table:
        positions, columns = self.schema[relation], Names()
        self[relation] = Table(
            self.names.fresh(title(relation)),
            tuple(columns.fresh(self._headings.get(position, title(position[0]))) for position in positions),
            tuple(self.domains[position] for position in positions),
        )
        return self[relation]
