"""Makes the views that rules read into sources, and finds the order in which they can be worked out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dyadsql import graphs
from dyadsql.errors import RuleError
from dyadsql.execution.answers import Answer
from dyadsql.limits import OutOfTime
from dyadsql.rules import Program, Rule, Select
from dyadsql.selects.evaluation import SelectAnswer
from dyadsql.selects.tables import match_name
from dyadsql.sources.reading import Reading
from dyadsql.sources.source import Header, Request, Scan, TypedCell, TypedSource
from dyadsql.sql import build
from dyadsql.syntax import sql_trees


@dataclass(frozen=True, eq=False)
class ViewRows(TypedSource):
    answer: Answer

    def header(self, reading: Reading, arity: int | None) -> Header:
        return Header(self.answer.query.columns)

    def scan(self, reading: Reading, request: Request) -> Scan:
        if not isinstance(self.answer, SelectAnswer):  # the time ran out before even its columns were known
            raise OutOfTime
        columns = zip(self.answer.query.columns, self.answer.table.columns, self.answer.types)
        cells = [TypedCell(title, build.column(name), own) for title, name, own in columns]
        return Scan.in_place(self.answer.table.source("view"), cells)


def tables_in(select: Select) -> Iterator[str]:
    """Yields the names of the tables that a SELECT may read. Those of its own WITH queries are left out."""
    nodes = list(sql_trees.walk(sql_trees.parse(select.text, select.origin)))
    own = {entry["key"].casefold(): entry for node in nodes for entry in node.get("cte_map", {}).get("map", ())}
    for node in (node for node in nodes if node.get("type") == "BASE_TABLE"):
        entry, schema = own.get(node["table_name"].casefold()), node["schema_name"]
        if not entry or schema or any(inner is node for inner in sql_trees.walk(entry)):
            yield f"{schema}_{node['table_name']}" if schema.casefold() not in ("", "main") else node["table_name"]


class Views:
    """The dependencies between a program's views and its rules."""

    def __init__(self, program: Program) -> None:
        self._program, self.views = program, {view.name: view for view in program.views}
        self._edges: dict[str, dict[str, None]] = {}
        for rule in program.rules if self.views else ():
            for atom in rule.head:
                self._edges.setdefault(atom.predicate, {}).update(dict.fromkeys(self._reads(rule)))
        for view in program.views:
            is_stated = any(atom.predicate == view.name for fact in program.facts for atom in fact.head)
            if view.name in self._edges or is_stated:
                raise RuleError(f"`{view.name}` is a view, and has another definition too", view.origin)
            self._edges[view.name] = {}
        for view in program.views:
            self._edges[view.name] = dict.fromkeys(self.read_by(view))
        for cycle in graphs.components(self._edges):
            for name in self.views.keys() & cycle if cycle[1:] or cycle[0] in self._edges.get(cycle[0], ()) else ():
                message = f"the view `{name}` depends on itself" + (
                    f", through {', '.join(sorted({*cycle} - {name}))}" * bool(cycle[1:])
                )
                raise RuleError(message, self.views[name].origin, "write the recursion in rules alone")

    def _reads(self, rule: Rule) -> Iterator[str]:
        """Yields the predicates that a rule reads. A view's name has no case."""
        names = {name.casefold(): name for name in self.views}
        return (names.get(atom.predicate.casefold(), atom.predicate) for atom in rule.atoms()[len(rule.head) :])

    def read_by(self, select: Select) -> Iterator[str]:
        return filter(None, (match_name(name, self._edges) for name in tables_in(select)))

    def needed(self, rules: Iterable[Rule], selects: Iterable[Select]) -> list[Select]:
        """Returns the views that some rule reads on the way to some rules and SELECTs, each after those that
        it needs."""
        if not self.views:
            return []
        asked = [name for rule in rules for name in self._reads(rule)]
        reached = graphs.reachable(
            self._edges, [*asked, *(name for select in selects for name in self.read_by(select))]
        )
        read = {*asked, *(name for own in reached if own not in self.views for name in self._edges.get(own, ()))}
        order = (name for members in graphs.components(self._edges) for name in members)
        return [self.views[name] for name in order if name in self.views and name in read]

    def without_readers_of(self, program: Program, views: Iterable[str]) -> Program:
        """Returns a program without the statements that depend on some views, whose columns are not known yet."""
        readers: dict[str, list[str]] = {}
        for name, needs in self._edges.items():
            for need in needs if name not in self.views else ():
                readers.setdefault(need, []).append(name)
        waiting = graphs.reachable(readers, views)

        def is_ready(rule: Rule) -> bool:
            return waiting.keys().isdisjoint(self._reads(rule))

        rules, constraints, equalities = (
            tuple(filter(is_ready, own)) for own in (program.rules, program.constraints, program.equalities)
        )
        queries = tuple(query for query in program.queries if is_ready(query.rule))
        return replace(program, rules=rules, constraints=constraints, equalities=equalities, queries=queries)
