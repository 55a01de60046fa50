"""Holds a connection's rules, data and cache, and runs queries for both the Python API and the command line."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from dyadsql import plugin
from dyadsql.api.calls import Call, Question
from dyadsql.api.data import Data
from dyadsql.api.documents import Documents, stamp_of
from dyadsql.api.paths import PathReader
from dyadsql.api.project import project_at
from dyadsql.api.questions import choose_queries, read_fact
from dyadsql.api.rulebook import Rulebook
from dyadsql.compiler.binding import bind, check_together
from dyadsql.compiler.decision import ask_about, constant_of, yes_or_no
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.lint import lint, lint_options
from dyadsql.compiler.ontologies.omissions import listing, omitted, reaching
from dyadsql.compiler.parameters import with_values
from dyadsql.compiler.violations import require_warned_labels, violation_queries
from dyadsql.engines.base import StatementError
from dyadsql.engines.functions import Functions
from dyadsql.errors import Error, InputError, RuleError, RuleWarning, no_such_file
from dyadsql.execution.answers import Answer
from dyadsql.execution.cache.store import Cache, tables_behind
from dyadsql.execution.chase.models import chase
from dyadsql.execution.chase.stable_names import StableNames
from dyadsql.execution.evaluation import allowing_for_omissions, evaluate
from dyadsql.execution.outside_reasoner import evaluate_with
from dyadsql.execution.repeats import Summed, warn_of_repeats
from dyadsql.explain import explain
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.places.urls import shown
from dyadsql.reasoners import Strategy
from dyadsql.rules import Constant, Program, Query, Select
from dyadsql.selects.stage import Stage
from dyadsql.sources import Source
from dyadsql.sources.loader import Loader
from dyadsql.sources.reading import Reading
from dyadsql.syntax import Surroundings
from dyadsql.trace import Trace
from dyadsql.tuning import Shortcut, Tuning

if TYPE_CHECKING:
    from dyadsql.syntax.nemo import Import, Imported

Params: TypeAlias = Mapping[str, Any] | None
_MOST_CACHED_QUESTIONS = 8


class _Answered(NamedTuple):
    state: object
    readings: Mapping[Source, Reading]
    answers: list[Answer]


class Session:
    def __init__(
        self,
        loader: Loader,
        strategy: Strategy,
        timeout: float | None,
        reasoner: plugin.Reasoner | None,
        tuning: Tuning,
        strict: bool | None,
        ignore_unsupported: bool,
    ) -> None:
        self._ignores_unsupported = ignore_unsupported
        self._strict, self._has_strict_project = strict, False
        self.tuning = tuning if loader.engine.dialect.recursive_ctes else tuning.without(Shortcut.RECURSIVE_CTE)
        self.loader, self.engine = loader, loader.engine
        self.strategy, self.timeout, self.reasoner = strategy, timeout, reasoner
        self.rules, self.data, self.trace = Rulebook(), Data(loader), Trace()
        self.params: dict[str, Constant] = {}  # for every call
        self._documents, self._cache = Documents(loader), Cache()
        self._whole = (Program(),) * 3  # the two parts of `program`, and their sum
        self._importing: dict[str, tuple[Path, dict[Path, object]]] = {}  # the programs that have read files, by name
        self._answered: dict[object, _Answered] = {}  # the latest questions, which need not even be compiled again
        self._warned: set[str] = set()

    @property
    def program(self) -> Program:
        """The whole program, as of the last time that its files were checked for changes."""
        parts = (self.rules.program, self._documents.program)
        if any(one is not other for one, other in zip(parts, self._whole)):
            self._whole = (*parts, parts[0] + parts[1])
        return self._whole[-1]

    @property
    def is_strict(self) -> bool:
        return self._has_strict_project if self._strict is None else self._strict

    def refresh(self) -> Program:
        """Rereads the graph files and importing programs whose data has changed, and returns the whole program."""
        for name, (path, stamps) in list(self._importing.items()):
            if name not in dict(self.rules.parts):
                del self._importing[name]
            elif any(stamp_of(file) != stamp for file, stamp in stamps.items()):
                self.load(path, name)
        with self.trace.during("read"):
            self._documents.update(self.data.listed())
        return self.program

    def shared_prefixes(self) -> dict[str, str]:
        self._documents.update(self.data.listed())
        return dict(self._documents.program.shared_prefixes)

    def set_rules(self, rules: Rulebook, more: Sequence[Source] = ()) -> None:
        """Replaces the rules, and refuses any that clash. A one-query session leaves that check to the query."""
        if self.loader.tracks_changes:
            program = rules.program + self._documents.program
            functions = Functions(self.engine, program.macros)
            functions.define_macros()
            check_together(program, [*self.data.given(program), *more], self.loader.header, functions)
            if program.views:
                from dyadsql.selects.views import Views  # most runs have no use for it

                Views(program)  # which refuses a cycle
        self.rules = rules
        self.data.add(more)

    def load(self, path: Path, name: str | None = None) -> None:
        """Adds a rule file, a data file, a folder's rules and data, or a project."""
        if not os.path.exists(path) and re.match(r"[A-Za-z][A-Za-z0-9+]+:/", url := str(path).replace(":/", "://", 1)):
            raise InputError(f"rules are not read from a URL, such as {shown(url)}", hint="give data with --data")
        if not os.path.exists(path):
            raise InputError(f"there is no file or folder {path}", hint=no_such_file(path))
        project = project_at(path)
        reader = PathReader(self.data, self._documents, Surroundings({}, self.params, self._imported))
        try:
            with self.trace.during("parse"):
                program, found, registrations = reader.project(project) if project else reader.path(path)
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        stamps = {binding.path.absolute(): stamp_of(binding.path) for binding in program.bindings if binding.source}
        name = name or (os.path.abspath(path) if stamps else None)
        declared = self.loader.declared
        self.loader.declared = declared | (project.options if project else {})
        try:
            self.set_rules(self.rules.adding(program, name), found)
        except BaseException:
            self.loader.declared = declared
            raise
        for register in registrations:
            register()
        self._has_strict_project |= bool(project and project.is_strict)
        if name:
            self._importing[name] = path.absolute(), stamps

    def _imported(self, wanted: Import) -> Imported:
        from dyadsql.sources.rdf.imports import imported  # most runs have no use for it

        return imported(wanted, self.engine)

    def call(self, params: Params = None) -> Call:
        """Starts a call on the rules and the data as they are now."""
        return Call(self, self.data.current(self.refresh()), self._values(params))

    def environment(
        self, wanted: Sequence[str] | None = None, params: Params = None
    ) -> tuple[Environment, list[Query]]:
        """Returns the environment for a run, and the rule queries behind some labels or texts (all, for None)."""
        call = self.call(params)
        stage = call.stage(self.chosen(wanted))
        return stage.environment, stage.all_queries

    def one_query(self, wanted: str, params: Params = None) -> tuple[Environment, Query]:
        call = self.call(params)
        if (stage := call.stage(self.chosen([wanted]))).plans:
            raise InputError(
                "a row of a SELECT cannot be asked about", hint="ask about a fact, or a query written as a rule"
            )
        return stage.environment, stage.queries[0]

    def question(self, fact: str, params: Params = None) -> tuple[Environment, Query]:
        """Returns the environment for a run, and the yes/no query for one atom."""
        sources = self.data.current(self.refresh())
        names = (*(source.name for source in sources), *(view.name for view in self.program.views))
        atom, origin, answered = read_fact(fact, self.program, names)
        stage = Call(self, sources, self._values(params)).stage([answered or yes_or_no(atom, origin, fact)])
        (query,) = stage.queries
        return ask_about(query, atom.terms, stage.environment) if answered else (stage.environment, query)

    def chosen(self, wanted: Sequence[str] | None) -> Sequence[Question]:
        return (
            [*self.program.queries, *self.program.selects] if wanted is None else choose_queries(self.program, wanted)
        )

    def _values(self, params: Params) -> dict[str, Constant]:
        given = (params or {}).items()
        return self.params | {str(name).lstrip("$"): constant_of(value, f"${name}") for name, value in given}

    def bind(
        self, program: Program, values: Mapping[str, Constant], sources: Sequence[Source], functions: Functions
    ) -> Environment:
        # A streamed answer reads its sources only when it is fetched, so they must not change in between.
        tuning = self.tuning.without(Shortcut.STREAMING) if self.loader.tracks_changes else self.tuning
        loader = self.loader
        with self.trace.during("analyse"):
            require_warned_labels(self.program)
            if self._ignores_unsupported:
                program = replace(program, omissions=tuple(own for own in program.omissions if not own.is_axiom))
            bound = bind(
                with_values(program, values),
                sources,
                loader.header,
                functions,
                lambda own: loader.options(own).keep_repeats,
            )
            bound = replace(bound, edits=self.data.edits)
            for source, reason in bound.skipped:
                self.trace.note(f"skipped {source.place}: {reason}")
            environment = Environment(
                bound, loader, self.trace, self.strategy, self.timeout, tuning, is_strict=self.is_strict
            )
            self._warn_once([*lint(bound), *lint_options(loader.declared, sources)], environment)
        return environment

    def list_omissions(self, stage: Stage) -> None:
        """Warns of the axioms that are left out. In a strict run too, that is no error unless they cost answers."""
        if omissions := omitted(self.program):
            queries, program = stage.all_queries, stage.environment.bound.program
            reached = reaching(program, omissions, queries) if queries and not self._ignores_unsupported else None
            self._warn_once(listing(omissions, reached), replace(stage.environment, is_strict=False))

    def _warn_once(self, warnings: Iterable[RuleWarning], environment: Environment) -> None:
        for warning in warnings:
            if environment.is_strict or str(warning) not in self._warned:
                self._warned.add(str(warning))
                environment.warn(warning)

    def answer(self, wanted: Sequence[str] | None, params: Params = None) -> list[Answer]:
        sources, values = self.data.current(self.refresh()), self._values(params)
        question, state = repr((wanted, values)), (self.rules, self.program, sources, self.data.edits, self.is_strict)
        self._answered = {key: known for key, known in self._answered.items() if known.state == state}
        if (known := self._answered.pop(question, None)) is None or not self._is_still_valid(known):
            call, questions = Call(self, sources, values), self.chosen(wanted)
            if self.is_strict and wanted is None and not questions:
                raise RuleError("there is no query to answer", hint="add one to the rules, or pass -q")
            stage = call.stage(questions)
            by_label = {answer.query.label: answer for answer in call.answers(stage)}
            answers = [by_label[own.name if isinstance(own, Select) else own.label] for own in questions]
            if call.functions.uses_the_users or any(plan.analysis.volatile for plan in stage.plans):
                return answers
            known = _Answered(
                state,
                {source: self.loader.current[source] for source in sources if source in self.loader.current},
                answers,
            )
        if self._caches and not self.reasoner and not any(answer.gap for answer in known.answers):
            self._answered = dict([*self._answered.items(), (question, known)][-_MOST_CACHED_QUESTIONS:])
        return known.answers

    def _is_still_valid(self, known: _Answered) -> bool:
        present = self.engine.objects()
        is_there = all(tables_behind(answer.table) <= present for answer in known.answers)
        return is_there and all(self.loader.reading(source) is reading for source, reading in known.readings.items())

    def evaluate(self, queries: Sequence[Query], environment: Environment, summed: Summed = ()) -> list[Answer]:
        """Returns the answers to some queries, and warns if repeated rows have changed them."""
        deadline, answers = Deadline.after(environment.timeout), self.certain_answers(queries, environment)
        self._warn_of_repeats([query.predicate for query in queries], answers, summed, environment, deadline)
        return answers

    def certain_answers(self, queries: Sequence[Query], environment: Environment) -> list[Answer]:
        return self.lend(allowing_for_omissions(queries, environment, self._evaluate))

    def _warn_of_repeats(
        self,
        wanted: Sequence[str],
        answers: Sequence[Answer],
        summed: Summed,
        environment: Environment,
        deadline: Deadline,
    ) -> None:
        if not self.reasoner and deadline.left > 0:
            environment = replace(environment, timeout=deadline.left if deadline.is_set else None)
            with self.engine.within(deadline), suppress(OutOfTime):
                warn_of_repeats(wanted, answers, summed, environment, self._evaluate)

    def lend(self, answers: list[Answer]) -> list[Answer]:
        return self._cache.lend(answers)

    @property
    def _caches(self) -> bool:
        """Whether to keep derived relations, which is of no use if no further question can come."""
        return self.loader.tracks_changes and self.tuning.allows(Shortcut.CACHE)

    def _evaluate(self, queries: Sequence[Query], environment: Environment) -> list[Answer]:
        with self.running():
            if self.reasoner:
                return self.lend(evaluate_with(self.reasoner, self.rules.hg_rules, queries, environment))
            return self.lend(evaluate(queries, environment, self._cache if self._caches else None))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs a block that reads the sources.

        If one has changed meanwhile, that is the error, whatever else failed.
        """
        with self._cache.run(self.loader):
            try:
                yield
            except (Error, StatementError):
                self.loader.verify()
                raise
            self.loader.verify()

    def explain(self, wanted: Sequence[str] | None, params: Params = None, analyze: bool = False) -> str:
        if self.reasoner:
            raise InputError("an outside reasoner has no plan to explain", hint="connect without `reasoner`")
        environment, queries = self.environment(wanted, params)
        with self.running():
            return explain(queries, environment, analyze)

    def violations(self, params: Params = None) -> list[Answer]:
        """Returns one answer for each constraint and key, violated or not."""
        environment, queries = violation_queries(self.environment((), params)[0])
        return self.evaluate(queries, environment)

    def chase(
        self, predicates: Sequence[str], depth: int | None, stable_ids: bool, params: Params = None
    ) -> list[Answer]:
        environment, deadline = self.environment((), params)[0], Deadline.after(self.timeout)
        names = StableNames(self.program) if stable_ids else None
        with self.running():
            answers = allowing_for_omissions([], environment, lambda _, sound: chase(predicates, depth, names, sound))
            answers = self.lend(answers)
        self._warn_of_repeats(predicates or list(environment.bound.arities), [], (), environment, deadline)
        return answers
