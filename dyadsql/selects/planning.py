"""Plans one SELECT: the rule queries that it needs, and its text over tables that hold their answers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.inputs import load_inputs
from dyadsql.compiler.pipeline import read_and_type
from dyadsql.engines.functions import Functions
from dyadsql.errors import RuleError
from dyadsql.kinds.flow import Origins
from dyadsql.normalise.problem import Feed, Problem, pose
from dyadsql.rules import Atom, Constant, Program, Query, Rule, Select
from dyadsql.selects import rows
from dyadsql.selects.matches import Queries, clusters_of, needed_rows_of
from dyadsql.selects.scopes import Analysis, Column, Occurrence
from dyadsql.selects.tables import Predicates
from dyadsql.sources.relation import Input
from dyadsql.sources.source import Holds
from dyadsql.sql import build, foreign
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Table
from dyadsql.sql.dialects import DUCKDB
from dyadsql.syntax import sql_trees
from dyadsql.syntax.sql_trees import Tree
from dyadsql.values import Sort
from dyadsql.values.kind import NOTHING, as_times, union_of


class SelectPlan:
    def __init__(
        self,
        select: Select,
        environment: Environment,
        written: Program,
        values: Mapping[str, Constant],
        functions: Functions,
    ) -> None:
        """Analyses a SELECT, and reads the types of its tables. `values` are those of the parameters."""
        self.select, self._environment = select, environment
        views = {view.name: view for view in written.views}
        tree = sql_trees.parse(select.text, select.origin)
        self.analysis = Analysis(tree, select.origin, Predicates(environment, written), views, functions)
        self._set_parameters(tree, values)
        self.clusters = clusters_of(self.analysis, select.origin)
        self._sources = {table: self._load(table) for table in self.analysis.occurrences if table.predicate.is_source}
        writer = Queries(self.analysis, select.origin, select.name)
        self._typings = self._types_of_sources() | self._types_of_clusters(writer)
        kinds = {column: typing.meant for column, typing in self._typings.items()}
        for cluster in self.clusters:
            writer.write(cluster, kinds)

    @property
    def queries(self) -> list[Query]:
        return [query for cluster in self.clusters for query in cluster.queries.values()]

    @property
    def summed(self) -> list[tuple[Rule, Atom]]:
        """The atoms of the derived tables whose columns the SELECT adds up, each with the query that it is in."""
        return [
            (cluster.queries[()].rule, atom)
            for cluster in self.clusters
            for atom in cluster.queries[()].rule.body
            if any(table.is_summed and table.predicate.name == atom.predicate for table in cluster.tables)
        ]

    def _set_parameters(self, tree: Tree, values: Mapping[str, Constant]) -> None:
        for node in [node for node in sql_trees.walk(tree) if node.get("class") == "PARAMETER"]:
            if (value := values.get(name := node["identifier"])) is None:
                hint = f'pass --param {name}=VALUE, or in Python params={{"{name}": value}}'
                raise RuleError(f"the parameter ${name} has no value", self.select.origin.narrow(f"${name}"), hint)
            typed = build.cast(foreign.literal(value), value.sql_type) if value.sql_type else foreign.literal(value)
            literal = sql_trees.parse(DUCKDB.text(build.select([typed])), self.select.origin)
            alias = node["alias"]
            node.clear()
            node.update(literal["select_list"][0], alias=alias)

    def _load(self, table: Occurrence) -> list[Input]:
        name, bound = table.predicate.name, self._environment.bound
        feeds = {f"part {n}": Feed(name, n, tuple(sorted(table.used))) for n in range(len(bound.sources[name]))}
        with self._environment.trace.during("read"):
            filters = dict.fromkeys(feeds, needed_rows_of(table))
            parts = list(load_inputs(Problem([], feeds=feeds), self._environment, filters).values())
        if self._environment.trace.on_read:
            self._environment.trace.on_read([part.loaded.summary() for part in parts])
        return parts

    def _types_of_sources(self) -> dict[Column, rows.Typing]:
        typings = {}
        for table, parts in self._sources.items():
            for number, place in enumerate(sorted(table.used)):
                columns = [part.columns[number] for part in parts]
                is_parsed = not any(column.raw.holds == Holds.TEXTS for column in columns)
                kind = union_of(column.kind for column in columns)
                typings[Column(table, place)] = rows.Typing(kind, columns[0].raw.declared, is_parsed)
        return typings

    def _types_of_clusters(self, writer: Queries) -> dict[Column, rows.Typing]:
        places: dict[Occurrence, list[int]] = {}
        for table, place in (column for cluster in self.clusters for column in cluster.columns):
            places.setdefault(table, []).append(place)
        if not (probes := {table: writer.probe(table, own) for table, own in places.items()}):
            return {}
        bound = self._environment.bound
        problem = pose(replace(bound.program, constraints=()), list(probes.values()), bound.parts)
        typed, sources = read_and_type(problem, replace(self._environment, assumed=None), wide_integers=False)
        origins, typings = Origins(typed.problem.rules), {}
        for table, probe in probes.items():
            for number, place in enumerate(places[table]):
                kind, declared = (own.get(probe.predicate, ()) for own in (typed.kinds, typed.declared()))
                copied = (
                    sources[name].columns[n] for name, n in origins.of([(probe.predicate, number)]) if name in sources
                )
                is_parsed = not any(column.raw.holds == Holds.TEXTS for column in copied)
                meant = kind[number].constants if kind else NOTHING
                typings[Column(table, place)] = rows.Typing(
                    meant, declared[number].constants if declared else None, is_parsed
                )
        return typings

    def relations(
        self,
        table_of: Callable[[Query], Table],
        fresh: Callable[[str], str],
        read: Callable[[Input], Input] = lambda given: given,
    ) -> Iterator[tuple[str, Node, bool]]:
        """Yields the name and query of each relation that the SELECT reads, and whether it is worth storing.

        `table_of` gives the answers to one of `queries`, and `read` says how to read a source.
        """
        for table, parts in self._sources.items():
            yield _rename(table, fresh), rows.source_rows(table, list(map(read, parts)), self._typings), False
        for cluster in self.clusters:
            answers = {named: table_of(query) for named, query in cluster.queries.items()}
            matches = rows.matches_of(cluster, answers, self._typings)
            source = build.subquery(matches, "matches")
            if cluster.linking:
                source = build.table(name := fresh("matches"))
                yield name, matches, True
            for table in cluster.tables:
                yield _rename(table, fresh), rows.table_rows(table, cluster, source), False

    def text(self) -> str:
        """Returns the SELECT over the relations that `relations` has named."""
        return sql_trees.text_of(self.analysis.tree)

    def sorts(self) -> dict[str, dict[str, Sort]]:
        """Returns what each column holds, for the relations that `relations` has named."""

        def sort(column: Column) -> Sort:
            if not (typing := self._typings.get(column)):
                return Sort.NOTHING
            kind = typing.meant if typing.meant.sort else typing.declared or NOTHING
            return (as_times(kind) if typing.is_parsed and kind.is_time else kind).sort

        return {
            table.node["table_name"]: {name: sort(Column(table, n)) for n, name in enumerate(table.predicate.columns)}
            for table in self.analysis.occurrences
        }

    @property
    def is_ordered(self) -> bool:
        return any(modifier["type"] == "ORDER_MODIFIER" for modifier in self.analysis.tree["modifiers"])


def _rename(table: Occurrence, fresh: Callable[[str], str]) -> str:
    name = fresh(f"{table.predicate.name} rows")
    table.node.update(table_name=name, schema_name="", catalog_name="", qualified_name={"path": [name]})
    return name
