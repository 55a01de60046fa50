"""One rule as one SELECT."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from sqlglot import exp

from dyadsql.datalog.program import title
from dyadsql.rules import Aggregate, Atom, Call, Constant, Rule, Term, Variable, variables_in, variables_of
from dyadsql.sql import build, nulls, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Catalog, Names, Table
from dyadsql.sql.dialects import Dialect
from dyadsql.sql.expressions import Expressions, may_fail
from dyadsql.sql.values import Value
from dyadsql.values import Domain

Reader = Callable[[int, Atom], Table]  # the table that stands for the body atom at an index


class Body:
    """The FROM and WHERE of a rule, and the value of each variable."""

    def __init__(
        self, rule: Rule, catalog: Catalog, dialect: Dialect, read: Reader | None = None, first: int | None = None
    ) -> None:
        self._rule, self._catalog, self._dialect = rule, catalog, dialect
        self._aliases = Names()
        self._variables: dict[Variable, Value] = {}
        self._source: Node | None = None
        self._joins: list[Node] = []
        self._where: list[Node] = []
        self._tests: list[Node] = []  # all that a match has passed so far, joins included
        self.value = Expressions(self._variables, dialect, rule.cite)
        needed = {v for term in rule.head[0].terms for v in variables_in(term)} | rule.ground
        waiting = dict(enumerate(rule.body))
        while waiting:
            index = next(
                (i for i, a in waiting.items() if not self._variables.keys().isdisjoint(a.terms)), min(waiting)
            )
            atom = waiting.pop(index := first if first in waiting else index)
            later = needed | variables_of(waiting.values()).keys()
            self._join(atom, read(index, atom) if read else catalog[atom.predicate], later)
        self._filter()

    def select(self, columns: Sequence[Node], distinct: bool = False) -> Node:
        columns = columns or [build.aliased(exp.true(), NO_COLUMNS)]
        query = build.select(columns, self._source, self._joins, self._where, distinct)
        if self._catalog.cites:
            query.comments = [citation(f"{origin}  {origin.quote()}") for origin in self._rule.origins]
        return query

    def require(self, tests: Sequence[Node]) -> None:
        """Narrows the matches further."""
        self._where += tests

    def stored(self, term: Term, domain: Domain) -> Node:
        """A term as a column of `domain` holds it."""
        if isinstance(term, Constant):
            return values.constant(term, domain)
        value = self.value(term)
        if value.domain is nulls.BARE_NULL:
            return values.without_value(value.sql, domain)
        return values.store(value, domain, self._dialect)

    def _join(self, atom: Atom, table: Table, later: set[Variable]) -> None:
        alias = self._aliases.fresh(title(atom.predicate))
        source = table.source(alias)
        own: dict[Variable, Value] = {}
        on, filters = [], []
        for term, name, domain in zip(atom.terms, table.columns, table.domains):
            column = build.column(name, alias)
            if not isinstance(term, Variable):
                filters.append(build.equal(column, self.stored(term, domain)))
            elif term in own:
                filters.append(build.equal(column, own[term].sql))
            else:
                own[term] = Value(column, domain)
                if term in self._variables:
                    on.append(build.equal(column, self._variables[term].sql))
        used = [variable for variable in own if variable in later or variable in self._variables]
        adds = any(variable not in self._variables for variable in used)
        if len(self._rule.body) > 1 and len(used) < len(own) and (adds or self._source is None):
            # Dropping the other columns first keeps repeats from multiplying.
            columns = [own[variable].sql for variable in used] or [build.aliased(exp.true(), NO_COLUMNS)]
            source, filters = build.subquery(build.select(columns, source, where=filters, distinct=True), alias), []
        self._tests += [*on, *filters] if adds or self._source is None else []
        if self._source is None:
            self._source = source
            self._where += filters
        else:
            self._joins.append(build.join(source, [*on, *filters], None if adds else "SEMI"))
            if not adds and any(map(may_fail, self._rule.expressions())):
                self._tests.append(exp.Exists(this=build.select([exp.true()], source, where=[*on, *filters])))
        self._variables |= {variable: own[variable] for variable in used if variable not in self._variables}

    def _filter(self) -> None:
        """Tests that can fail with an error come last, and see only the matches that passed all the others."""
        rule = self._rule
        risky: set[Variable] = set()
        tests: list[tuple[bool, Node]] = []

        def is_risky(*terms: Term) -> bool:
            return any(may_fail(term) or not risky.isdisjoint(variables_in(term)) for term in terms)

        for variable, term in rule.assignments:
            value = self.value(term)
            value = self.value.finite(value) if isinstance(term, Call) else value
            risky |= {variable} if is_risky(term) else set()
            if value.nullable:
                tests.append((variable in risky, build.negate(build.is_null(value.sql))))
            self._variables[variable] = value._replace(nullable=False)
        tests += [(is_risky(condition), self.value(condition).sql) for condition in rule.conditions]
        tests += [(is_risky(*atom.terms), self._absent(atom)) for atom in rule.negated]
        for guarded, test in sorted(tests, key=lambda pair: pair[0]):
            if not (isinstance(test, exp.Boolean) and test.this):
                self._where.append(build.case((build.all_of(self._tests), test)) if guarded and self._tests else test)
                self._tests.append(test)

    def _absent(self, atom: Atom) -> Node:
        table, alias = self._catalog[atom.predicate], self._aliases.fresh(title(atom.predicate))
        columns = zip(atom.terms, table.columns, table.domains)
        same = [build.equal(build.column(name, alias), self.stored(term, domain)) for term, name, domain in columns]
        return exp.Not(this=exp.Exists(this=build.select([exp.true()], table.source(alias), where=same)))


def citation(text: str) -> str:
    """Text that cannot end the comment it is put in."""
    return re.sub(r"[\x00-\x1f]", " ", text[:200]).replace("*/", "* /").replace("/*", "/ *")


def head_row(rule: Rule, body: Body, table: Table) -> list[Node]:
    """The head's columns, less the ones to be invented and aggregated."""
    return [
        build.aliased(body.stored(term, domain), name)
        for term, name, domain in zip(rule.head[0].terms, table.columns, table.domains)
        if term not in rule.existentials and not isinstance(term, Aggregate)
    ]


def select_rule(
    rule: Rule,
    catalog: Catalog,
    dialect: Dialect,
    read: Reader | None = None,
    first: int | None = None,
    distinct: bool = False,
) -> Node:
    body = Body(rule, catalog, dialect, read, first)
    return body.select(head_row(rule, body, catalog[rule.predicate]), distinct)
