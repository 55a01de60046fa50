"""All that a connection knows. The command line uses it directly."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from dyadsql import plugin
from dyadsql.api.data import Data
from dyadsql.api.questions import choose_queries, read_fact
from dyadsql.api.rulebook import Rulebook
from dyadsql.compiler.binding import bind, check_together
from dyadsql.compiler.compilation import Context
from dyadsql.compiler.decision import ask_about, constant_of, yes_or_no
from dyadsql.compiler.lint import lint
from dyadsql.compiler.parameters import with_values
from dyadsql.compiler.violations import violation_queries
from dyadsql.errors import InputError, no_such_file
from dyadsql.execution.answers import Answer
from dyadsql.execution.completion import evaluate_with
from dyadsql.execution.evaluation import evaluate
from dyadsql.execution.memory import Memory, tables_behind
from dyadsql.execution.models import chase
from dyadsql.reasoners import Strategy
from dyadsql.rules import Constant, Program, Query
from dyadsql.sources import Source, find_sources, is_data_file
from dyadsql.sources.loader import Loader, Stamps
from dyadsql.syntax import RULE_SUFFIXES, holds_rules, is_scenario, read_program
from dyadsql.trace import Trace

Params: TypeAlias = Mapping[str, Any] | None
_MOST_REPEATS = 8


class _Answered(NamedTuple):
    state: object
    stamps: Stamps
    answers: list[Answer]


class Session:
    def __init__(self, loader: Loader, strategy: Strategy, timeout: float | None, reasoner: plugin.Reasoner | None):
        self.loader, self.engine = loader, loader.engine
        self.strategy, self.timeout, self.reasoner = strategy, timeout, reasoner
        self.rules, self.data, self.trace = Rulebook(), Data(loader), Trace()
        self.params: dict[str, Constant] = {}  # for every call
        self._memory = Memory()
        self._answered: dict[object, _Answered] = {}  # the latest questions, which need not even be compiled again
        self._warned: set[str] = set()

    @property
    def program(self) -> Program:
        return self.rules.program

    def set_rules(self, rules: Rulebook, more: Sequence[Source] = ()) -> None:
        """Refuses rules that clash. A session for one question leaves that to the question."""
        if self.loader.watches:
            sources = [*self.data.given(rules.program), *more]
            check_together(rules.program, sources, self.loader.column_names)
        self.rules = rules
        self.data.add(more)

    def load(self, path: Path, name: str | None = None) -> None:
        """Adds a rule file, a data file, or a folder's rules and data."""
        if not os.path.exists(path):
            raise InputError(f"there is no file or folder {path}", hint=no_such_file(path))
        try:
            with self.trace.during("parse"):
                program = Program() if is_data_file(path) and not holds_rules(path) else read_program(path)
            if is_data_file(path):
                found = [] if holds_rules(path) else find_sources(None, path, self.engine.user_tables)
            else:
                found = self._data_beside(path, program) if path.is_dir() and not is_scenario(path) else []
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        self.set_rules(self.rules.adding(program, name), found)

    def _data_beside(self, folder: Path, program: Program) -> list[Source]:
        found = self.data.beside(folder, program)
        if not found and not any(map(holds_rules, folder.iterdir())):
            hint = f"a rule file's name ends in {', '.join(RULE_SUFFIXES)}"
            raise InputError(f"the folder {folder} holds no rules and no data", hint=hint)
        return found

    def context(self, wanted: Sequence[str] | None = None, params: Params = None) -> tuple[Context, list[Query]]:
        """What a run needs, and the queries that some labels or texts stand for. None stands for all."""
        return self._bind(self._chosen(wanted), self._values(params), self.data.current(self.program))

    def question(self, fact: str, params: Params = None) -> tuple[Context, Query]:
        """What a run needs, and the yes/no query for one atom."""
        sources = self.data.current(self.program)
        atom, origin, answered = read_fact(fact, self.program, (source.name for source in sources))
        context, (query,) = self._bind([answered or yes_or_no(atom, origin, fact)], self._values(params), sources)
        return ask_about(query, atom.terms, context) if answered else (context, query)

    def _chosen(self, wanted: Sequence[str] | None) -> Sequence[Query]:
        return self.program.queries if wanted is None else choose_queries(self.program, wanted)

    def _values(self, params: Params) -> dict[str, Constant]:
        given = (params or {}).items()
        return self.params | {str(name).lstrip("$"): constant_of(value, f"${name}") for name, value in given}

    def _bind(
        self, chosen: Sequence[Query], values: Mapping[str, Constant], sources: Sequence[Source]
    ) -> tuple[Context, list[Query]]:
        latest = {query.label: query for query in (*self.program.queries, *chosen)}
        with self.trace.during("analyse"):
            program = replace(self.program, queries=tuple(latest.values()))
            bound = replace(
                bind(with_values(program, values), sources, self.loader.column_names), edits=self.data.edits
            )
            for warning in lint(bound):
                if str(warning) not in self._warned:
                    self._warned.add(str(warning))
                    warnings.warn(warning, stacklevel=5)
        placed = {query.label: query for query in bound.program.queries}
        context = Context(bound, self.loader, self.trace, self.strategy, self.timeout)
        return context, [placed[query.label] for query in chosen]

    def answer(self, wanted: Sequence[str] | None, params: Params = None) -> list[Answer]:
        sources, values = self.data.current(self.program), self._values(params)
        question, state = repr((wanted, values)), (self.rules, sources, self.data.edits)
        self._answered = {key: known for key, known in self._answered.items() if known.state == state}
        if (known := self._answered.pop(question, None)) is None or not self._still_holds(known):
            context, queries = self._bind(self._chosen(wanted), values, sources)
            answers = self.evaluate(queries, context)
            known = _Answered(state, dict(self.loader.stamps), answers)
        if not self.reasoner and not any(answer.gap for answer in known.answers):
            self._answered = dict([*self._answered.items(), (question, known)][-_MOST_REPEATS:])
        return known.answers

    def _still_holds(self, known: _Answered) -> bool:
        present = self.engine.objects()
        is_there = all(tables_behind(answer.table) <= present for answer in known.answers)
        return is_there and all(self.loader.stamp(*read) == stamp for read, stamp in known.stamps.items())

    def evaluate(self, queries: Sequence[Query], context: Context) -> list[Answer]:
        with self._memory.run(self.loader):
            if self.reasoner:
                return self._memory.lent(evaluate_with(self.reasoner, self.rules.hg_rules, queries, context))
            return self._memory.lent(evaluate(queries, context, self._memory if self.loader.watches else None))

    def violations(self, params: Params = None) -> list[Answer]:
        """One for each constraint and key, violated or not."""
        context, queries = violation_queries(self.context((), params)[0])
        return self.evaluate(queries, context)

    def chase(self, predicates: Sequence[str], depth: int | None, params: Params = None) -> list[Answer]:
        context = self.context((), params)[0]
        with self._memory.run(self.loader):
            return self._memory.lent(chase(predicates, depth, context))
