"""Writes a Datalog program as the common table expressions of one statement, in SQL that every dialect has.

A column whose empty cells must be told apart has a second one beside it, with a number for each such cell and else 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

from sqlglot import exp

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.inputs import Inputs
from dyadsql.datalog import Datalog
from dyadsql.datalog.program import calls_in
from dyadsql.errors import InputError, RuleError, Span
from dyadsql.export.statement.bodies import TAG, Body, values_of
from dyadsql.export.statement.flavours import Flavour, Refusal
from dyadsql.kinds.flow import Kinds
from dyadsql.rules import Aggregate, Atom, Query, Rule, Term, Variable, title
from dyadsql.sources.options import loose
from dyadsql.sources.relation import Input
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Names, Table
from dyadsql.sql.values import Value
from dyadsql.values import Kind
from dyadsql.values.kind import NOTHING, union_of


class Ctes:
    def __init__(self, program: Datalog, kinds: Kinds, sources: Inputs, flavour: Flavour, taken: Sequence[str]) -> None:
        self._program, self._kinds, self._flavour, self.names = program, kinds, flavour, Names(taken=taken)
        self._tables: dict[str, Table] = {}
        self._ctes: list[exp.CTE] = []
        self._is_recursive = False
        dependencies = Dependencies(Dependencies(program.rules).cone(program.outputs))
        self._definitions = dependencies.definitions
        for members in dependencies.components:
            name = members[0]
            if name in sources:
                self._source(name, sources[name])
            elif name in program.tables:
                self._add_relation(
                    name, [self._select(Rule((Atom(name, row),))) for row in program.tables[name]], False
                )
            elif name in self._definitions and dependencies.is_recursive(name):
                self._recursion(members)
            elif rules := self._definitions.get(name):
                self._derived(name, rules)

    def table(self, relation: str) -> Table:
        """Returns the table of a relation, which is empty if nothing has defined it."""
        if relation not in self._tables:
            table = self._declare(relation)
            row = [self._flavour.typed(exp.Null(), kind) for kind in table.kinds]
            self.add(
                table.name, build.select(self._row(table, list(map(Value, table.kinds, row))), where=[exp.false()])
            )
        return self._tables[relation]

    def _declare(self, relation: str, names: Sequence[str] = ()) -> Table:
        arity, columns = self._program.schema[relation], Names(taken=[TAG])
        heads = [rule.head[0].terms for rule in self._definitions.get(relation, ())[:1]]
        written = [getattr(term, "written", term) for terms in heads for term in terms]
        names = names or [
            t if isinstance(t, Variable) and t[0].isalpha() else f"c{n + 1}" for n, t in enumerate(written)
        ]
        names = names or [f"c{n + 1}" for n in range(arity)]
        kinds = self._kinds.get(relation) or (NOTHING,) * arity
        self._tables[relation] = Table(self.names.fresh(title(relation)), tuple(map(columns.fresh, names)), kinds)
        return self._tables[relation]

    def add(self, name: str, query: Node, is_materialised: bool = False) -> None:
        self._ctes.append(
            exp.CTE(this=query, alias=exp.TableAlias(this=build.name(name)), materialized=is_materialised or None)
        )

    def around(self, query: Node) -> Node:
        if self._ctes:
            query.set("with_", exp.With(expressions=self._ctes, recursive=self._is_recursive))
        return query

    # Relations.

    def by_name(self, given: Input) -> Input:
        """Returns an input that reads the table with its source's name, for a SELECT that reads it as it is."""
        names = self._column_names(given)
        row = [build.aliased(build.column(names[index]), f"c{index}") for index in given.indexes] or [exp.true()]
        cells = {index: build.column(f"c{index}") for index in given.indexes}
        columns = {
            index: replace(own, raw=replace(own.raw, cell=cells[index], type="as it is"), has_unknowns=False)
            for index, own in zip(given.indexes, given.columns)
        }
        table = build.subquery(build.select(row, build.table(given.loaded.source.name)), "source")
        return replace(given, loaded=replace(given.loaded, table=table, columns=columns, file_number=None))

    def _column_names(self, given: Input) -> Sequence[str]:
        if not given.names and given.indexes:
            raise InputError(f"{given.loaded.source.place} has no names for its columns", hint="give it a header")
        return given.names or ()

    def _source(self, relation: str, given: Input) -> None:
        if not given.is_first:  # all the sources of one name are one table
            return
        names = [self._column_names(given)[index] for index in given.indexes]
        table = self._tables[relation] = replace(
            self._declare(relation, [*map(loose, names), *["copy"] * bool(given.copies)]),
            name=self.names.fresh(f"{title(relation)} rows"),
        )
        row = []
        for name, column, kind in zip(names, given.columns, table.kinds):
            with self._refusing(None, column.raw.place):
                cell = self._flavour.source(build.column(name), column.raw.type, kind)
            number = build.operator(
                exp.Add,
                build.operator(exp.Mul, build.row_number(), build.number(1024)),
                build.number(kind.unknown.bit_length()),
            )
            row.append(Value(kind, cell, build.case((build.is_null(cell), number), default=build.number(0))))
        if given.copies:
            row.append(Value(table.kinds[-1], given.copies.number([value.plain.copy() for value in row])))
        is_numbered = any(kind.unknown for kind in table.kinds)
        self.add(
            table.name,
            build.select(self._row(table, row, True), build.table(given.loaded.source.name), distinct=True),
            is_numbered,
        )

    def _add_relation(self, relation: str, selects: list[exp.Select], distinct: bool = True) -> None:
        if not selects[1:] and distinct:
            selects[0].set("distinct", exp.Distinct())
        self.add(self._tables[relation].name, _union(selects))

    def _derived(self, relation: str, rules: Sequence[Rule]) -> None:
        if rules[0].aggregates and not rules[0].is_window:
            with self._refusing(rules[0]):
                self._aggregation(relation, rules)
        else:
            self._add_relation(relation, list(map(self._select, rules)))

    def _aggregation(self, relation: str, rules: Sequence[Rule]) -> None:
        """Groups the pooled matches of some rules. Each match is a row of a relation whose rows are distinct."""
        bodies, heads = (
            [Body(rule, self.table, self._flavour) for rule in rules],
            [rule.head[0].terms for rule in rules],
        )
        table = self._declare(relation)
        rows = [[body.value(part) for term in head for part in _operands(term)] for body, head in zip(bodies, heads)]
        kinds = tuple(union_of(value.kind for value in column) for column in zip(*rows))
        pooled = Table("matches", tuple(f"c{n + 1}" for n in range(len(kinds))), kinds)
        selects = [body.select(self._row(pooled, row)) for body, row in zip(bodies, rows)]
        cells, row, keys = iter(values_of(pooled, "matches")), [], []
        for term in heads[0]:
            own = [next(cells) for _ in _operands(term)]
            row.append(self._flavour.aggregate(term, own) if isinstance(term, Aggregate) else own[0])
            keys += [] if isinstance(term, Aggregate) else [own[0].plain, *filter(None, [own[0].id])]
        having = (
            None if keys or rules[0].counts_everything else build.compare(exp.GT, build.count_rows(), build.number(0))
        )
        matches = build.subquery(_union(selects, distinct=False), "matches")
        self.add(table.name, build.select(self._row(table, row), matches, group=keys, having=having))

    def _recursion(self, members: Sequence[str]) -> None:
        """Writes a linear recursion.

        Relations that depend on each other share one table, each with columns of its own.
        """
        rules = [rule for name in members for rule in self._definitions[name]]
        for rule in rules:
            if rule.aggregates or len(calls_in(rule, members)) > 1:
                what = "aggregates inside a recursion" if rule.aggregates else "reads its own recursion twice"
                raise RuleError(f"one statement cannot hold this rule, which {what}", _origin(rule, rules))
        for atom in (atom for rule in rules for atom in rule.reads if atom.predicate not in members):
            self.table(atom.predicate)
        self._is_recursive, own = True, {name: self._declare(name) for name in members}
        name = self.names.fresh(f"{own[members[0]].name} all") if members[1:] else own[members[0]].name
        latest = self.names.fresh(f"{name} new") if self._flavour.reads_its_recursion_once else name
        parts = {
            member: replace(t, name=latest, columns=tuple(f"{t.name}_{c}" if members[1:] else c for c in t.columns))
            for member, t in own.items()
        }
        tags = {member: build.number(number) for number, member in enumerate(members)} if members[1:] else {}
        self._tables |= parts

        def select(rule: Rule) -> exp.Select:
            with self._refusing(rule):
                body, row = (
                    Body(rule, self.table, self._flavour, tags),
                    [build.aliased(tags[rule.predicate], TAG)] if tags else [],
                )
                for member, part in parts.items():
                    values = (
                        map(body.value, rule.head[0].terms)
                        if member == rule.predicate
                        else (Value(NOTHING, exp.Null()) for _ in part.kinds)
                    )
                    row += self._row(part, list(values), is_typed=True)
                return body.select(row)

        start: list[Node] = [select(rule) for rule in rules if not calls_in(rule, members)]
        steps: list[Node] = [select(rule) for rule in rules if calls_in(rule, members)]
        if latest != name:
            step = _union(steps, distinct=False)
            once = exp.CTE(this=build.everything(build.table(name)), alias=exp.TableAlias(this=build.name(latest)))
            step.set("with_", exp.With(expressions=[once]))
            steps = [build.subquery(step)]
        elif self._flavour.name == "duckdb" and steps[1:]:
            steps = [build.subquery(_union(steps, distinct=False))]
        self.add(name, _union([*start, *steps]))
        self._tables |= own
        for member, tag in tags.items():
            row = self._row(own[member], values_of(parts[member], name), is_converted=True)
            self.add(
                own[member].name, build.select(row, build.table(name), where=[build.equal(build.column(TAG), tag)])
            )

    # Rules.

    def _select(self, rule: Rule) -> exp.Select:
        with self._refusing(rule):
            body = Body(rule, self.table, self._flavour)
            table = self._tables.get(rule.predicate) or self._declare(rule.predicate)
            return body.select(self._row(table, list(map(body.value, rule.head[0].terms))))

    def _row(
        self, table: Table, values: Sequence[Value], is_converted: bool = False, is_typed: bool = False
    ) -> list[Node]:
        row = []
        for name, kind, value in zip(table.columns, table.kinds, values):
            if kind.invented or kind.anonymous:
                raise Refusal("an invented value that no rewriting removes")
            cell = value.plain if is_converted else self._flavour.converted(value, kind)
            row.append(build.aliased(self._flavour.typed(cell, kind) if is_typed else cell, name))
            if kind.unknown:
                row.append(
                    build.aliased(build.cast(value.identity, "BIGINT") if is_typed else value.identity, f"{name}__cell")
                )
        return row or [build.aliased(exp.true(), NO_COLUMNS)]

    def answers(self, query: Query, meant: Sequence[Kind] | None) -> Node:
        table = self.table(query.predicate)
        if not query.columns:
            return build.select([build.aliased(exp.Exists(this=build.everything(build.table(table.name))), "answer")])
        with self._refusing(query.rule):
            kinds = [kind.literal for kind in meant or table.kinds]
            cells = list(map(self._flavour.converted, values_of(table, table.name), kinds))
            rows = build.select(
                map(build.aliased, cells, query.columns),
                build.table(table.name),
                distinct=any(k.unknown for k in table.kinds),
            )
            if not query.order:
                return rows
            keys = dict(reversed(query.order))
            places = [*dict(query.order), *(n for n in range(len(cells)) if n not in keys)]
            order = [
                build.ordered(self._flavour.sort_key(build.column(query.columns[n]), kinds[n]), keys.get(n, False))
                for n in places
            ]
            return build.everything(build.subquery(rows, "answers"), order=order)

    @contextmanager
    def _refusing(self, rule: Rule | None, place: str = "this rule") -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            message = f"one statement for {self._flavour.name} cannot hold {place}: it has {refusal}"
            raise RuleError(message, _origin(rule, self._program.rules) if rule else None) from None


def _operands(term: Term) -> Sequence[Term]:
    return term.operands if isinstance(term, Aggregate) else (term,)


def _union(selects: Sequence[Node], distinct: bool = True) -> Node:
    return reduce(lambda one, other: exp.Union(this=one, expression=other, distinct=distinct), selects)


def _origin(rule: Rule, others: Sequence[Rule]) -> Span | None:
    return next((origin for own in (rule, *others) for origin in own.origins), None)
