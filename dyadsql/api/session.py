"""All that a connection knows. The command line uses it directly."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from dyadsql import plugin
from dyadsql.analysis.decomposition import check_pair
from dyadsql.api.questions import choose_queries, read_fact
from dyadsql.compiler.binding import bind, label_queries
from dyadsql.compiler.compilation import Context
from dyadsql.compiler.decision import ask_about, constant_of, yes_or_no
from dyadsql.compiler.lint import lint
from dyadsql.compiler.parameters import with_values
from dyadsql.engines.base import Engine
from dyadsql.errors import InputError, no_such_file
from dyadsql.execution.answers import Answer
from dyadsql.execution.completion import evaluate_with
from dyadsql.execution.evaluation import evaluate
from dyadsql.reasoners import Strategy
from dyadsql.rules import Binding, Constant, Program, Query, Rule
from dyadsql.sources import ReadOptions, Source, StoredTable, TextSource, find_in_folder, find_sources, is_data_file
from dyadsql.sources.loader import Loader
from dyadsql.syntax import RULE_SUFFIXES, is_scenario, read_program
from dyadsql.trace import Trace

Params: TypeAlias = Mapping[str, Any] | None


@dataclass
class Session:
    engine: Engine
    loader: Loader
    strategy: Strategy
    timeout: float | None
    reasoner: plugin.Reasoner | None
    trace: Trace = field(default_factory=Trace)
    program: Program = field(default_factory=Program)
    hg_rules: list[Rule] = field(default_factory=list)  # of the dyadic pairs that the user wrote
    sources: list[Source] = field(default_factory=list)
    params: dict[str, Constant] = field(default_factory=dict)  # for every call
    _warned: set[str] = field(default_factory=set)

    def add(self, more: Program) -> None:
        self.program = label_queries(self.program + more)
        self.add_sources(list(map(_bound_source, more.bindings)))

    def add_pair(self, hg: Program, main: Program) -> None:
        """The rules added so far count as main rules too."""
        earlier = [rule for rule in self.program.rules if rule not in self.hg_rules]
        check_pair([*self.hg_rules, *hg.rules], [*earlier, *main.rules])
        self.add(hg + main)
        self.hg_rules += hg.rules

    def add_sources(self, sources: Sequence[Source], replacing: str | None = None) -> None:
        kept = [source for source in self.sources if source.name != replacing]
        unique = {(source.name, os.path.abspath(source.place)): source for source in (*kept, *sources)}
        self.sources = list(unique.values())

    def load(self, path: Path) -> None:
        """Adds a rule file, a data file, or a folder's rules and data."""
        if not os.path.exists(path):
            raise InputError(f"there is no file or folder {path}", hint=no_such_file(path))
        if is_data_file(path):
            self.add_sources(find_sources(None, path, self.engine.user_tables))
            return
        try:
            with self.trace.during("parse"):
                program = read_program(path)
            found = self._data_beside(path, program) if path.is_dir() and not is_scenario(path) else []
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        self.add(program)
        self.add_sources(found)

    def _data_beside(self, folder: Path, program: Program) -> list[Source]:
        found = [
            source for part in (folder, folder / "data") for source in find_in_folder(part, self.engine.user_tables)
        ]
        if not found and not any(path.suffix.lower() in RULE_SUFFIXES for path in folder.iterdir()):
            hint = f"a rule file's name ends in {', '.join(RULE_SUFFIXES)}"
            raise InputError(f"the folder {folder} holds no rules and no data", hint=hint)
        bound = {binding.path.resolve() for binding in program.bindings}
        return [source for source in found if Path(source.place).resolve() not in bound]

    def _all_sources(self) -> list[Source]:
        named = {source.name for source in self.sources}
        tables = {name: None for _, name in self.engine.user_tables() if name not in named}
        return [*self.sources, *(StoredTable(name, f"the table {name}", name) for name in tables)]

    def context(self, wanted: Sequence[str] | None = None, params: Params = None) -> tuple[Context, list[Query]]:
        """What a run needs, and the queries that some labels or texts stand for. None stands for all."""
        return self._bind(self.program.queries if wanted is None else choose_queries(self.program, wanted), params)

    def question(self, fact: str, params: Params = None) -> tuple[Context, Query]:
        """What a run needs, and the yes/no query for one atom."""
        atom, origin, answered = read_fact(fact, self.program, (source.name for source in self._all_sources()))
        context, (query,) = self._bind([answered or yes_or_no(atom, origin, fact)], params)
        return ask_about(query, atom.terms, context) if answered else (context, query)

    def _bind(self, chosen: Sequence[Query], params: Params) -> tuple[Context, list[Query]]:
        latest = {query.label: query for query in (*self.program.queries, *chosen)}
        with self.trace.during("analyse"):
            program = replace(self.program, queries=tuple(latest.values()))
            values = self.params | {
                str(name).lstrip("$"): constant_of(value, f"${name}") for name, value in (params or {}).items()
            }
            bound = bind(with_values(program, values), self._all_sources(), self.loader.column_names)
            for warning in lint(bound):
                if str(warning) not in self._warned:
                    self._warned.add(str(warning))
                    warnings.warn(warning, stacklevel=5)
        placed = {query.label: query for query in bound.program.queries}
        context = Context(bound, self.loader, self.trace, self.strategy, self.timeout)
        return context, [placed[query.label] for query in chosen]

    def answer(self, wanted: Sequence[str] | None, params: Params = None) -> list[Answer]:
        context, queries = self.context(wanted, params)
        return self.evaluate(queries, context)

    def evaluate(self, queries: Sequence[Query], context: Context) -> list[Answer]:
        if self.reasoner:
            return evaluate_with(self.reasoner, self.hg_rules, queries, context)
        return evaluate(queries, context)


def _bound_source(binding: Binding) -> Source:
    types = tuple((str(index + 1), "text") for index in sorted(binding.text_columns))
    options = ReadOptions(header=False, delimiter=",", types=types or None)
    return TextSource(binding.predicate, str(binding.path), "csv", binding.path, binding.columns, True, options=options)
