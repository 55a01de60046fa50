"""Translates one rule into one SELECT."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from sqlglot import exp

from dyadsql.datalog.bodies import needs_early_distinct, semi_joined_atoms
from dyadsql.datalog.storage import ID, passing
from dyadsql.rules import Aggregate, Atom, Call, Rule, Term, Variable, title, variables_in, variables_of
from dyadsql.rules.own import Own, is_call
from dyadsql.sql import build, nulls, typed, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Names, Table
from dyadsql.sql.expressions import evaluate
from dyadsql.sql.templates import fill, is_larger
from dyadsql.sql.values import Value
from dyadsql.values import Kind, meet
from dyadsql.values.sql_types import element_type

_LARGEST_REPEATED = 100  # in nodes. A larger value that is used often becomes a column of a subquery
Reader = Callable[[int, Atom], Table]  # the table that stands for the body atom at an index


class Body:
    """The FROM and WHERE of a rule, and the value of each variable."""

    def __init__(
        self,
        rule: Rule,
        catalog: Catalog,
        read: Reader | None = None,
        first: int | None = None,
        indexed: Sequence[int] = (),
    ) -> None:
        """The joins start from the atom at `first`. The `indexed` atoms are looked up as they are, by a plain join."""
        self._rule, self._catalog = rule, catalog
        self._aliases = Names()
        self._variables: dict[Variable, Value] = {}
        self._source: Node | None = None
        self._joins: list[Node] = []
        self._where: list[Node] = []
        needed = {v for term in rule.head[0].terms for v in variables_in(term)} | rule.ground
        waiting = dict(enumerate(rule.body))
        needed |= set(rule.optional.variables if rule.optional else ())
        nearest = next((test for test in rule.conditions if is_call(test, Own.NEAREST)), None)
        points = waiting.pop(_sorted_atom(rule, nearest)) if nearest else None
        needed |= set(points.variables) if points else set()
        tested = semi_joined_atoms(rule, catalog.schema) if first is None and not points else ()
        while waiting:
            ready = (index for index, atom in waiting.items() if index not in tested or self._join_priority(atom)[0])
            index = max(ready, key=lambda index: self._join_priority(waiting[index]))
            atom = waiting.pop(index := first if first in waiting else index)
            later = needed | variables_of(waiting.values()).keys()
            self._join(
                atom,
                read(index, atom) if read else catalog[atom.predicate],
                later | set(atom.variables) if index in indexed else later,
                index in indexed,
            )
        if rule.optional:
            self._join_left(rule.optional, catalog[rule.optional.predicate])
        if points and nearest:
            self._join(points, catalog[points.predicate], needed, True)
            self._joins[-1] = build.as_of(self._joins[-1], self.value(nearest).plain)
        self._filter()

    def _join_priority(self, atom: Atom) -> tuple[bool, int]:
        """Returns an atom's priority in the join order: mere filters come first, then by shared variables."""
        known = [variable in self._variables for variable in atom.variables]
        return self._source is not None and all(known), sum(known)

    def value(self, term: Term) -> Value:
        return evaluate(term, self._variables)

    def stored(self, term: Term, kind: Kind) -> Node:
        return values.stored(self.value(term), kind)

    def select(self, columns: Sequence[Node], distinct: bool = False) -> exp.Select:
        columns = columns or [build.aliased(exp.true(), NO_COLUMNS)]
        query = build.select(columns, self._source, self._joins, self._where, distinct)
        if self._catalog.cites:
            query.comments = [citation(f"{origin}  {origin.quote()}") for origin in self._rule.origins]
        return query

    def require(self, tests: Sequence[Node]) -> None:
        """Adds tests to the WHERE clause."""
        self._where += tests

    def keep_first(self, limit: int, order: Sequence[Node]) -> None:
        self._enclose("first", [], order, limit)

    def _enclose(
        self,
        stem: str,
        more: Sequence[Node],
        order: Sequence[Node] = (),
        limit: int | None = None,
        is_fence: bool = False,
    ) -> str:
        """Makes the body so far a subquery, with some more columns, and gives its alias.

        The engine pushes no filter through a fence, and so cannot write the subquery's expressions out again.
        """
        alias, names = self._aliases.fresh(stem), {v: f"c{n}" for n, v in enumerate(self._variables)}
        columns = [build.aliased(values.stored(value, value.kind), names[v]) for v, value in self._variables.items()]
        columns = [*columns, *more] or [build.aliased(exp.true(), NO_COLUMNS)]
        rows = build.select(columns, self._source, self._joins, self._where, order=order, limit=limit)
        if is_fence:
            rows.set("offset", exp.Offset(expression=build.number(0)))
        self._source, self._joins, self._where = build.subquery(rows, alias), [], []
        for known, value in self._variables.items():
            self._variables[known] = values.of_column(build.column(names[known], alias), value.kind)
        return alias

    def _join(self, atom: Atom, table: Table, later: set[Variable], is_indexed: bool) -> None:
        alias = self._aliases.fresh(title(atom.predicate))
        source = table.source(alias)
        own: dict[Variable, Value] = {}
        columns: dict[Variable, Node] = {}
        on: list[Node] = []
        filters: list[Node] = []
        for term, name, value in zip(atom.terms, table.columns, table.values(alias)):
            if not isinstance(term, Variable):
                filters += values.same(value, self.value(term))
            elif term in own:
                filters += values.same(value, own[term])
            else:
                own[term], columns[term] = value, build.column(name, alias)
                on += values.same(value, self._variables[term]) if term in self._variables else []
        used = [variable for variable in own if variable in later or variable in self._variables]
        adds = any(variable not in self._variables for variable in used)
        if (
            len(used) < len(own)
            and (adds or self._source is None)
            and needs_early_distinct(atom, self._rule, self._catalog.schema)
        ):
            kept = [columns[variable] for variable in used] or [build.aliased(exp.true(), NO_COLUMNS)]
            source, filters = build.subquery(build.select(kept, source, where=filters, distinct=True), alias), []
        if self._source is None:
            self._source = source
            self._where += filters
        else:
            self._joins.append(build.join(source, [*on, *filters], None if adds or is_indexed else "SEMI"))
        for variable in used:
            known = self._variables.get(variable)
            self._variables[variable] = known.narrowed(meet(known.kind, own[variable].kind)) if known else own[variable]

    def _join_left(self, atom: Atom, table: Table) -> None:
        alias, on = self._aliases.fresh(title(atom.predicate)), []
        for term, value in zip(atom.terms, table.values(alias)):
            if isinstance(term, Variable) and term not in self._variables:
                identity = value.id and build.call("coalesce", value.id, build.number(0))
                self._variables[term] = Value(value.kind._replace(void=True), value.plain, identity)
            else:
                on += values.same(value, self.value(term))
        self._joins.append(build.join(table.source(alias), on, side="LEFT"))

    def _unnest(self, variable: Variable, call: Call) -> None:
        """Expands the body to one row for each element of a list, and binds `variable` to the element."""
        assert call.typing is not None
        (listed,), (own,), kind = call.arguments, call.typing.arguments, call.typing.result
        if isinstance(listed, Call) and listed.function == "generate_series":
            self._variables[variable] = Value(kind, self._join_series([self.value(a).to(ID) for a in listed.arguments]))
            return
        elements = self.value(listed).to(own)
        element = exp.Explode(this=typed.json_elements(elements) if own.element else elements)
        cell = build.column("element", self._enclose("elements", [build.aliased(element, "element")]))
        own_type = element_type(own.name)
        plain = typed.from_type(cell, own_type, kind) if own_type else typed.from_text(cell, kind)
        self._variables[variable] = Value(kind.literal, plain)

    def _join_series(self, arguments: Sequence[Node]) -> Node:
        """Joins a series as a table function, which streams its rows where a list would be held whole."""
        first, last, step = arguments
        alias = self._aliases.fresh("series")
        call = build.call("generate_series", first, last, fill("CASE WHEN :a <> 0 THEN :a END", step))
        series = exp.Table(this=call, alias=build.table_alias(alias, ["element"]))
        if self._source is None:
            self._source = series
        else:
            self._joins.append(build.join(series, []))
        return build.column("element", alias)

    def _filter(self) -> None:
        rule = self._rule
        uses = Counter(variable for term in rule.expressions() for variable in variables_in(term))
        for variable, term in rule.assignments:
            if isinstance(term, Call) and term.function == "unnest":
                self._unnest(variable, term)
                continue
            value = self._variables[variable] = self.value(term)
            if uses[variable] > 2 and is_larger(value.plain, _LARGEST_REPEATED):
                self._enclose("computed", [], is_fence=True)
                value = self._variables[variable]
            if is_call(term, *nulls.PARTIAL) and value.kind.invented:
                self._where.append(build.is_filled(value.identity))
        for condition in rule.conditions:
            test = self.value(condition).plain
            if not (isinstance(test, exp.Boolean) and test.this):
                self._where.append(test)
            if (
                isinstance(condition, Call)
                and condition.arguments
                and isinstance(tested := condition.arguments[0], Variable)
            ):
                value = self._variables[tested]
                self._variables[tested] = value.narrowed(passing(condition.function, value.kind))
        self._where += map(self._absent, rule.negated)

    def _absent(self, atom: Atom) -> Node:
        table, alias = self._catalog[atom.predicate], self._aliases.fresh(title(atom.predicate))
        pairs = zip(table.values(alias), map(self.value, atom.terms))
        same = [test for cell, value in pairs for test in values.same(cell, value)]
        return exp.Not(this=exp.Exists(this=build.select([exp.true()], table.source(alias), where=same)))


def _sorted_atom(rule: Rule, nearest: Term) -> int:
    """Returns the index of the atom in which an ASOF join looks for the nearest row."""
    assert isinstance(nearest, Call)
    return next(index for index, atom in enumerate(rule.body) if nearest.arguments[1] in atom.terms)


def citation(text: str) -> str:
    """Returns text escaped so that it cannot end the SQL comment it is put in."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text[:200]).replace("*/", "* /").replace("/*", "/ *")


def head_row(rule: Rule, body: Body, table: Table) -> list[Node]:
    """Returns the head's columns, without those to be invented or aggregated."""
    return [
        build.aliased(body.stored(term, kind), name)
        for term, name, kind in zip(rule.head[0].terms, table.columns, table.kinds)
        if term not in rule.existentials and not isinstance(term, Aggregate)
    ]


def select_rule(
    rule: Rule, catalog: Catalog, read: Reader | None = None, first: int | None = None, distinct: bool = False
) -> Node:
    body = Body(rule, catalog, read, first)
    return body.select(head_row(rule, body, catalog[rule.predicate]), distinct)
