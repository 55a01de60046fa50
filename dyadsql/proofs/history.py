"""Runs the plain chase only as far as it is asked, and stamps each fact with when it was found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sqlglot import exp

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.storage import ID, stored_kinds, without_dead_rules
from dyadsql.execution.fixpoint.semi_naive import Loop
from dyadsql.execution.relations import Relations
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.passes.magic_sets import restrict_for_proof
from dyadsql.plan import Fixpoint
from dyadsql.rules import Atom, Constant, Fresh, Rule, Variable
from dyadsql.sql import build, values
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.rules import Body
from dyadsql.sql.spelling import shortest_text
from dyadsql.values.storage import HIDDEN


class Fact(NamedTuple):
    """A row with its stamp. An unknown or invented value is a hidden constant, numbered to be stored under its id."""

    relation: str
    row: tuple[Constant, ...]
    stamp: int  # 0 for what was there before the chase


class History:
    def __init__(self, program: Datalog, relations: Relations) -> None:
        self._relations, self._engine, self._catalog = relations, relations.engine, relations.catalog
        self._clock = 0
        restricted, self._wholes = restrict_for_proof(Analyses(program, relations.tuning), self._catalog.schema)
        whole = stored_kinds(program)
        # A restricted relation is stored as its whole is, so that both can share one log.
        kinds = (
            stored_kinds(restricted)
            | whole
            | {part: whole[name] for part, name in self._wholes.items() if name in whole}
        )
        self._catalog.kinds = kinds | self._catalog.kinds
        self._logs: dict[str, str] = {}
        for name in {rule.predicate: None for rule in program.rules}:
            self._logs[name] = self._catalog.schema.declare("history", program.schema[name] + 1)
            self._catalog.kinds[self._logs[name]] = (*self._catalog[name].kinds, ID)
        dependencies = Dependencies(without_dead_rules(restricted, kinds).rules)
        order = (name for members in dependencies.components for name in members if name in dependencies.definitions)
        self._loop = Loop(Fixpoint({name: dependencies.definitions[name] for name in order}), relations, self._record)

    def _record(self, relation: str, new: Table) -> None:
        if log := self._logs.get(self._wholes.get(relation, relation)):
            self._clock += 1
            table, before = self._catalog[log], self._relations.rows(log)
            row = [*map(build.column, new.columns), build.cast(build.number(self._clock), "BIGINT")]
            name = f"{table.name}__new" if before else table.name
            rows = self._engine.store(name, build.select(map(build.aliased, row, table.columns), new.source("new")))
            if name != table.name:
                self._engine.appending(table.name, name)()
            self._relations.record(log, before + rows)

    def reach(self, relation: str, row: tuple[Constant, ...]) -> Fact:
        """Runs the chase until it has this fact, which must be certain."""
        while not (found := self.facts(relation, dict(enumerate(row)), limit=1)):
            logged = self._relations.rows(self._logs[relation])
            while self._relations.rows(self._logs[relation]) == logged:
                if not self._loop.round() and self._relations.rows(self._logs[relation]) == logged:
                    raise AssertionError("the chase ended without a fact that is certain")
        return found[0]

    def facts(
        self, relation: str, fixed: Mapping[int, Constant], before: int | None = None, limit: int | None = None
    ) -> list[Fact]:
        """Returns the facts with some given values, oldest first."""
        row = self._catalog.schema.any_row(relation)
        found = self.matches(Rule((row,), (row,)), fixed, before, limit)
        return [premises[0] for _, premises in found]

    def count(self, relation: str, fixed: Mapping[int, Constant], before: int | None) -> int:
        row = self._catalog.schema.any_row(relation)
        query = self._query(Rule((row,), (row,)), fixed, before)
        return (
            int(self._engine.fetch(build.select([build.count_rows()], build.subquery(query[0], "found")))[0][0])
            if query
            else 0
        )

    def matches(
        self, rule: Rule, fixed: Mapping[int, Constant], before: int | None, limit: int | None = 1
    ) -> Iterator[tuple[dict[Variable, Constant], list[Fact]]]:
        """Yields a body's matches among facts older than `before` that give the head some values, oldest first."""
        if (built := self._query(rule, fixed, before)) is None:
            return
        query, variables = built
        order = [build.column("age"), *(build.column(f"c{index}") for index in range(2 * len(variables)))]
        ordered = build.everything(build.subquery(query, "found"), order=order, limit=limit)
        for row in self._engine.fetch(ordered):
            cells = iter(row)
            binding = {variable: _constant(next(cells), next(cells)) for variable in variables}
            stamps = [int(binding.pop(_stamp(index), Constant("0")).text) for index in range(len(rule.body))]
            yield binding, [Fact(a.predicate, a.substitute(binding).terms, s) for a, s in zip(rule.body, stamps)]  # type: ignore[arg-type]

    def _query(
        self, rule: Rule, fixed: Mapping[int, Constant], before: int | None
    ) -> tuple[Node, list[Variable]] | None:
        atoms = tuple(
            Atom(self._logs[atom.predicate], (*atom.terms, _stamp(index))) if atom.predicate in self._logs else atom
            for index, atom in enumerate(rule.body)
        )
        stamps = [_stamp(index) for index, atom in enumerate(rule.body) if atom.predicate in self._logs]
        variables = [*rule.positions, *dict(rule.assignments), *stamps]
        stamped = replace(rule, head=(Atom(rule.predicate, tuple(variables)),), body=atoms)
        if not self._relations.can_fire(stamped):
            return None
        body = Body(stamped, self._catalog)
        columns: list[Node] = []
        for value in map(body.value, variables):
            columns += [shortest_text(value.plain, value.kind), value.identity]
        age = build.call("greatest", build.number(0), build.number(0), *(body.value(stamp).plain for stamp in stamps))
        tests = [build.compare(exp.LT, body.value(stamp).plain, build.number(before)) for stamp in stamps if before]
        for index, constant in fixed.items():
            if (term := rule.head[0].terms[index]) not in rule.existentials:
                tests += values.same(body.value(term), values.of_constant(constant))
        body.require(tests)
        return body.select(
            [*(build.aliased(c, f"c{n}") for n, c in enumerate(columns)), build.aliased(age, "age")]
        ), variables


def _stamp(index: int) -> Variable:
    return Fresh(f"stamp{index}")


def _constant(text: str | None, identity: Any) -> Constant:
    return Constant("", identity - HIDDEN) if identity or text is None else Constant(str(text))
