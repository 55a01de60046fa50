"""Holds a connection's rules, data and cache, and runs queries for both the Python API and the command line."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from dyadsql import plugin
from dyadsql.api.calls import Call, Question
from dyadsql.api.data import Data
from dyadsql.api.documents import Documents, stamp_of
from dyadsql.api.questions import choose_queries, read_fact
from dyadsql.api.rulebook import Rulebook
from dyadsql.compiler.binding import bind, check_together
from dyadsql.compiler.decision import ask_about, constant_of, yes_or_no
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.lint import lint
from dyadsql.compiler.parameters import with_values
from dyadsql.compiler.violations import violation_queries
from dyadsql.encodings import plain_name
from dyadsql.engines.base import StatementError
from dyadsql.engines.functions import Functions
from dyadsql.errors import Error, InputError, no_such_file
from dyadsql.execution.answers import Answer
from dyadsql.execution.cache.store import Cache, tables_behind
from dyadsql.execution.chase.models import chase
from dyadsql.execution.evaluation import allowing_for_omissions, evaluate
from dyadsql.execution.outside_reasoner import evaluate_with
from dyadsql.explain import explain
from dyadsql.places.urls import shown
from dyadsql.reasoners import Strategy
from dyadsql.rules import Constant, Program, Query, Select
from dyadsql.sources import Source
from dyadsql.sources.discovery import Skipped
from dyadsql.sources.formats import is_binary, is_data_file, is_primary, unread_format
from dyadsql.sources.loader import Loader
from dyadsql.sources.reading import Reading
from dyadsql.syntax import RULE_SUFFIXES, Surroundings, holds_rules, is_scenario, read_program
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
    ) -> None:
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
        """Adds a rule file, a data file, or a folder's rules and data."""
        if not os.path.exists(path) and re.match(r"[A-Za-z][A-Za-z0-9+]+:/", url := str(path).replace(":/", "://", 1)):
            raise InputError(f"rules are not read from a URL, such as {shown(url)}", hint="give data with --data")
        if not os.path.exists(path):
            raise InputError(f"there is no file or folder {path}", hint=no_such_file(path))
        try:
            with self.trace.during("parse"):
                program, found = self._read(path)
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        stamps = {binding.path.absolute(): stamp_of(binding.path) for binding in program.bindings if binding.source}
        name = name or (os.path.abspath(path) if stamps else None)
        self.set_rules(self.rules.adding(program, name), found)
        if name:
            self._importing[name] = path.absolute(), stamps

    def _read(self, path: Path) -> tuple[Program, list[Source]]:
        is_data = is_primary(path) or self.data.finder().is_table(path) if path.is_dir() else _is_data(path)
        is_folder = path.is_dir() and not is_scenario(path)
        found = self.data.finder().at(path) if is_data else self.data.inside(path) if is_folder else []
        if (
            is_folder
            and all(isinstance(source, Skipped) for source in found)
            and not any(map(holds_rules, path.iterdir()))
        ):
            hint = f"a rule file's name ends in {', '.join(RULE_SUFFIXES)}"
            raise InputError(f"the folder {path} holds no rules and no data", hint=hint)
        # In a folder, an RDF file may be a Nemo program's own import.
        is_nemo = is_folder and any(path.glob("*.rls"))
        self._documents.update([*self.data.listed(), *([] if is_nemo else found)])
        around = Surroundings(dict(self._documents.program.shared_prefixes), self.params, self._imported)
        program = Program() if is_data else read_program(path, around)
        bound = {binding.path.resolve() for binding in program.bindings} if found else set()
        return program, [source for source in found if not bound or Path(source.place).resolve() not in bound]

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
        with self.trace.during("analyse"):
            bound = bind(with_values(program, values), sources, self.loader.header, functions)
            bound = replace(bound, edits=self.data.edits)
            for source, reason in bound.skipped:
                self.trace.note(f"skipped {source.place}: {reason}")
            for warning in lint(bound):
                if str(warning) not in self._warned:
                    self._warned.add(str(warning))
                    warnings.warn(warning, stacklevel=8)
        # A streamed answer reads its sources only when it is fetched, so they must not change in between.
        tuning = self.tuning.without(Shortcut.STREAMING) if self.loader.tracks_changes else self.tuning
        return Environment(bound, self.loader, self.trace, self.strategy, self.timeout, tuning)

    def answer(self, wanted: Sequence[str] | None, params: Params = None) -> list[Answer]:
        sources, values = self.data.current(self.refresh()), self._values(params)
        question, state = repr((wanted, values)), (self.rules, self.program, sources, self.data.edits)
        self._answered = {key: known for key, known in self._answered.items() if known.state == state}
        if (known := self._answered.pop(question, None)) is None or not self._is_still_valid(known):
            call, questions = Call(self, sources, values), self.chosen(wanted)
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

    def evaluate(self, queries: Sequence[Query], environment: Environment) -> list[Answer]:
        return self.lend(allowing_for_omissions(queries, environment, self._evaluate))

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

    def chase(self, predicates: Sequence[str], depth: int | None, params: Params = None) -> list[Answer]:
        environment = self.environment((), params)[0]
        with self.running():
            return self.lend(allowing_for_omissions([], environment, lambda _, sound: chase(predicates, depth, sound)))


def _is_data(path: Path) -> bool:
    """Returns whether a file that was given as a PATH is data, readable or not, rather than rules."""
    return not holds_rules(plain_name(path)) and (is_data_file(path) or bool(unread_format(path)) or is_binary(path))
