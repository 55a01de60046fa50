"""Writes the FROM and WHERE of one rule for the one statement."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from sqlglot import exp

from dyadsql.export.statement.flavours import Flavour, Refusal
from dyadsql.rules import Aggregate, Atom, Rule, Term, Variable, title
from dyadsql.rules.own import Own, is_call
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Names, Table
from dyadsql.sql.values import Value, can_join
from dyadsql.values import meet, union

TAG = "relation"  # the column that tells apart the relations of one recursion


class Body:
    """The FROM and WHERE of a rule, and the value of each variable."""

    def __init__(
        self, rule: Rule, table_of: Callable[[str], Table], flavour: Flavour, tags: Mapping[str, Node] | None = None
    ) -> None:
        if rule.existentials or rule.unnested:
            raise Refusal("`unnest`" if rule.unnested else "an invented value that no rewriting removes")
        self._flavour, self._aliases = flavour, Names()
        self._variables: dict[Variable, Value] = {}
        self._where: list[Node] = []
        self._sources: list[tuple[Node, list[Node]]] = []
        for atom in rule.body:
            source, tests = self._read(atom, table_of, self._variables)
            if tags and atom.predicate in tags:
                tests.append(build.equal(build.column(TAG, source.alias_or_name), tags[atom.predicate]))
            self._sources.append((source, tests))
        for variable, term in rule.assignments:
            self._variables[variable] = self.value(term)
        conditions = (test for test in rule.conditions if not is_call(test, Own.NAMED, Own.IS_CONSTANT))
        self._where += (self.value(test).plain for test in conditions)
        for atom in rule.negated:
            source, same = self._read(atom, table_of, dict(self._variables))
            self._where.append(exp.Not(this=exp.Exists(this=build.select([build.number(1)], source, where=same))))

    def _read(
        self, atom: Atom, table_of: Callable[[str], Table], known: dict[Variable, Value]
    ) -> tuple[Node, list[Node]]:
        table = table_of(atom.predicate)
        alias, tests = self._aliases.fresh(title(atom.predicate)), []
        for term, cell in zip(atom.terms, values_of(table, alias)):
            if isinstance(term, Variable) and term not in known:
                known[term] = cell
            else:
                tests += self._same(cell, self._flavour.value(term, known))
        return build.table(table.name, alias), tests

    def _same(self, cell: Value, other: Value) -> list[Node]:
        """Returns the tests that two values join: an empty cell does with itself, and with nothing else."""
        kind = (
            cell.kind if other.text is not None and cell.kind.sort == other.kind.sort else union(cell.kind, other.kind)
        )
        one, two = (self._flavour.converted(value, kind) for value in (cell, other))
        shared = meet(cell.kind, other.kind)
        if shared.void:
            return [
                build.not_distinct(one, two),
                *([build.equal(cell.identity, other.identity)] if cell.id or other.id else []),
            ]
        if not shared.unknown:
            return [build.equal(one, two)]
        tests = [self._flavour.not_distinct(one, two, kind), build.equal(cell.identity, other.identity)]
        return [*tests, *(can_join(value) for value in (cell, other) if value.kind.void or value.kind.blank)]

    def value(self, term: Term) -> Value:
        if isinstance(term, Aggregate):
            return self._flavour.aggregate(term, list(map(self.value, term.operands)))
        return self._flavour.value(term, self._variables)

    def select(self, row: Sequence[Node]) -> exp.Select:
        if not self._sources:
            return build.select(row, where=self._where)
        (first, filters), *others = self._sources
        return build.select(row, first, [build.join(source, on) for source, on in others], [*filters, *self._where])


def values_of(table: Table, alias: str) -> list[Value]:
    return [
        Value(kind, build.column(name, alias), build.column(f"{name}__cell", alias) if kind.unknown else None)
        for name, kind in zip(table.columns, table.kinds)
    ]
