"""Defines `connect` and `Connection`, the entry points of the Python API."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import duckdb

from dyadsql import plugin
from dyadsql.api.guard import public
from dyadsql.api.report import Report
from dyadsql.api.result import Result, warn_if_incomplete
from dyadsql.api.session import Params, Session
from dyadsql.compiler.decision import ask_about, constants_of
from dyadsql.compiler.environment import Environment
from dyadsql.engines.base import Engine
from dyadsql.engines.duckdb import DuckDBEngine
from dyadsql.errors import InputError, did_you_mean
from dyadsql.execution.answers import Answer
from dyadsql.export.decomposition import write_decomposition
from dyadsql.export.script import write_script
from dyadsql.optimiser import PASS_NAMES
from dyadsql.places.urls import as_path, scheme_of, shown
from dyadsql.proofs import Proof, prove, why_not
from dyadsql.reasoners import STRATEGIES, Strategy
from dyadsql.rules import Query
from dyadsql.sources import ReadOptions
from dyadsql.sources.loader import Loader
from dyadsql.syntax import parse_dlgp
from dyadsql.tuning import MODES, Shortcut, Tuning


def connect(
    connection: Any = None,
    *,
    strategy: Strategy = "auto",
    timeout: float | None = None,
    memory_limit: str | None = None,
    threads: int | None = None,
    engine: str | None = None,
    master: str | None = None,
    work_dir: str | os.PathLike[str] | None = None,
    reasoner: plugin.Reasoner | None = None,
    optimise: str = "auto",
    disabled_passes: Iterable[str] = (),
    strict: bool | None = None,
    ignore_unsupported: bool = False,
    **read_options: Any,
) -> Connection:
    """Opens a connection: on a new in-memory DuckDB, or on a DuckDB connection or Spark session of your own.

    The tables of your own connection are data for the predicates with their names. `read_options` are defaults for
    `register`, such as `header=False`. `optimise` is "auto", "always" or "never", and `disabled_passes` names passes to
    leave out, as `explain` names them. Neither changes a complete answer. `strict` makes every `RuleWarning` an error;
    by default a project decides that. `ignore_unsupported` takes the axioms that rules can say for the whole ontology.
    """
    if strategy not in STRATEGIES:
        raise InputError(f"the strategy must be one of {', '.join(STRATEGIES)}, not {strategy!r}")
    if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"the timeout must be a positive number of seconds, not {timeout!r}")
    if reasoner is not None and strategy != "auto":
        raise InputError("an outside reasoner takes the place of a strategy", hint="give only one of the two")
    defaults, tuning = ReadOptions.of(**read_options), _tuning(optimise, disabled_passes)
    started = _start(connection, engine, master, memory_limit, threads, as_path(os.fspath(work_dir or "")) or None)
    started.visits.timeout = timeout
    return Connection(
        Session(Loader(started, defaults), strategy, timeout, reasoner, tuning, strict, ignore_unsupported)
    )


def _tuning(mode: str, disabled: Iterable[str]) -> Tuning:
    if not isinstance(mode, str) or mode not in MODES:
        raise InputError(f"`optimise` must be one of {', '.join(MODES)}, not {mode!r}")
    if not isinstance(disabled, Iterable):
        raise InputError(f"`disabled_passes` must be a list of names, not {disabled!r}")
    names, known = [disabled] if isinstance(disabled, str) else list(disabled), sorted({*PASS_NAMES, *Shortcut})
    for name in names:
        if name not in known:
            hint = did_you_mean(str(name), known) or f"the passes are {', '.join(known)}"
            raise InputError(f"there is no pass `{name}`", hint=hint)
    return MODES[mode].without(*names)


def _start(
    connection: Any,
    engine: str | None,
    master: str | None,
    memory: str | None,
    threads: int | None,
    work_dir: str | None,
) -> Engine:
    if type(connection).__name__ == "DuckDBCursorWrapper":  # the session that dbt-duckdb hands a Python model
        connection = connection._cursor
    own = (
        "duckdb"
        if isinstance(connection, duckdb.DuckDBPyConnection)
        else "spark"
        if type(connection).__name__ == "SparkSession"
        else None
    )
    if connection is not None and own is None:
        raise InputError(
            f"cannot connect to a {type(connection).__name__}",
            hint="pass a DuckDB connection or a Spark session; a database file goes to load_data",
        )
    if engine not in (None, own or "duckdb", own or "spark"):
        raise InputError(f"the engine must be {own or 'duckdb or spark'}, not {engine!r}")
    if (own or engine) == "spark":
        from dyadsql.engines.spark import SparkEngine

        return SparkEngine(connection, master, memory, threads, work_dir)
    if master is not None:
        raise InputError("a master is for Spark", hint="add --engine spark")
    if work_dir and scheme_of(work_dir):
        raise InputError(f"DuckDB needs a local work folder, unlike {shown(work_dir)}")
    return DuckDBEngine(connection, memory, threads, Path(work_dir) if work_dir else None)


class Connection:
    """A set of rules and data that can be queried. It is created by `connect`."""

    def __init__(self, session: Session) -> None:
        self._open: Session | None = session

    @property
    def _session(self) -> Session:
        if self._open is None:
            raise InputError("the connection is closed")
        return self._open

    @property
    def _engine(self) -> Engine:
        return self._session.engine

    def _result(self, answer: Answer) -> Result:
        return Result(answer, [source for source in self._session.loader.current if not source.is_python_object])

    @public
    def load_rules(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        """Adds a rule file, a project, or a folder's rule files with the data files in it or in its `data/`."""
        self._session.load(Path(path), name)

    @public
    def add_rules(self, text: str, name: str | None = None) -> None:
        """Adds facts, rules, constraints and queries, written in DLGP. They replace any with the same `name`."""
        self._session.set_rules(
            self._session.rules.adding(parse_dlgp(text, f"<{name or 'rules'}>", self._session.shared_prefixes()), name)
        )

    @public
    def add_sql(self, text: str, name: str | None = None) -> None:
        """Adds CREATE VIEW and CREATE MACRO statements, and at most one SELECT, whose label is `name`.

        They replace what was added under the same name, which `remove_rules` takes too.
        """
        from dyadsql.syntax.sql import parse_sql  # most runs have no use for it

        rules = self._session.rules
        label = name or f"q{len(rules.program.queries) + len(rules.program.selects) + 1}"
        self._session.set_rules(rules.adding(parse_sql(text, f"<{name or 'sql'}>", label), name))

    @public
    def remove_rules(self, name: str) -> None:
        """Removes the rules that were added under a name."""
        self._session.set_rules(self._session.rules.without(name))

    @public
    def add_dyadic_pair(self, hg_rules: str, main_rules: str) -> None:
        """Adds rules that you have split yourself, after checking the four head-ground conditions."""
        pair = parse_dlgp(hg_rules, "<hg-rules>"), parse_dlgp(main_rules, "<main rules>")
        self._session.set_rules(self._session.rules.adding_pair(*pair))

    @public
    def register(self, name: str, source: Any, **read_options: Any) -> None:
        """Makes a path, glob, frame, table or list of rows the data of a predicate, in place of any that it had."""
        self._session.data.register(name, source, ReadOptions.of(**read_options))

    @public
    def load_data(self, path: str | os.PathLike[str], **read_options: Any) -> None:
        """Adds a file, glob, folder, database or URL. Each file's stem, or table's name, is its predicate."""
        self._session.data.add_path(path, ReadOptions.of(**read_options))

    @public
    def insert(self, name: str, rows: Any, **read_options: Any) -> None:
        """Adds rows to a predicate's data, from any source that `register` takes. No source is written to."""
        self._session.data.edit(name, rows, ReadOptions.of(**read_options), self._session.refresh(), is_deletion=False)

    @public
    def delete(self, name: str, rows: Any, **read_options: Any) -> None:
        """Removes rows from a predicate's data. None matches an unknown cell, and facts among the rules stay."""
        self._session.data.edit(name, rows, ReadOptions.of(**read_options), self._session.refresh(), is_deletion=True)

    @public
    def query(self, query: str, *, params: Params = None) -> Result:
        """Returns the certain answers to the query with this label, or with this text: a SELECT or a rule."""
        answers = self._session.answer([query], params)
        if len(answers) > 1:
            raise InputError("this text holds several queries", hint="use query_all")
        warn_if_incomplete(answers)
        return self._result(answers[0])

    @public
    def query_all(self, queries: Iterable[str] | None = None, *, params: Params = None) -> dict[str, Result]:
        """Answers several queries, by default all, in one run that shares their work."""
        answers = self._session.answer(
            None if queries is None else [queries] if isinstance(queries, str) else list(queries), params
        )
        warn_if_incomplete(answers)
        return {str(answer.query.label): self._result(answer) for answer in answers}

    @public
    def is_certain(self, query: str, answer: Sequence[Any] = (), *, params: Params = None) -> bool | None:
        """Returns whether a tuple is a certain answer to a query; None, with a warning, if the run ended undecided."""
        environment, asked = self._session.one_query(query, params)
        return self._decide(*ask_about(asked, constants_of(answer), environment))

    def _decide(self, environment: Environment, question: Query) -> bool | None:
        (found,) = self._session.evaluate([question], environment)
        warn_if_incomplete([found])
        return None if found.gap else bool(found.size)

    @public
    def why(self, fact: str, answer: Sequence[Any] | None = None, *, params: Params = None) -> Proof:
        """Returns a proof of a fact such as `controls(ann, acme)`, or of an `answer` to a query (label or text).

        If it is not certain, the result says what stands in the way.
        """
        session = self._session
        if answer is None:
            environment, question = session.question(fact, params)
        else:
            environment, asked = session.one_query(fact, params)
            environment, question = ask_about(asked, constants_of(answer), environment)
            fact = f"[{asked.label}]({', '.join(map(str, question.rule.body[0].terms))})"
        # Asking why is how one traces a violation, so no constraint stands in the way.
        program = replace(environment.bound.program, constraints=())
        environment = replace(environment, bound=replace(environment.bound, program=program))
        certain = self._decide(environment, question)
        if certain is False:
            return Proof(fact, False, [], [], why_not(fact, question, environment, session.certain_answers))
        return prove(fact, question, environment) if certain else Proof(fact, None, [], [])

    @public
    def chase(
        self, *predicates: str, depth: int | None = None, stable_ids: bool = False, params: Params = None
    ) -> dict[str, Result]:
        """Returns predicates of a universal model, by default all derived ones. Invented values are written `_:1`.

        With `stable_ids` they are digests instead, which unrelated rows and rules do not change.
        """
        answers = self._session.chase(predicates, depth, stable_ids, params)
        warn_if_incomplete(answers)
        return {str(answer.query.label): self._result(answer) for answer in answers}

    @public
    def violations(self, *, params: Params = None) -> dict[str, Result]:
        """Returns all violating rows of each violated constraint and key, by its label or else its place."""
        answers = self._session.violations(params)
        warn_if_incomplete(answers)
        return {str(answer.query.label): self._result(answer) for answer in answers if answer.size}

    @public
    def check(self, *queries: str, params: Params = None) -> Report:
        """Reports the classes that the rules are in, and the route that some queries, by default all, will take."""
        session = self._session
        return Report(*session.environment(queries or None, params), session.rules.hg_rules, session.reasoner)

    @public
    def decompose(self) -> str:
        """Returns the hg-rules and the main rules as the text of a runnable program."""
        with warnings.catch_warnings(action="ignore"):
            return write_decomposition(self._session.environment()[0].bound.as_sets())

    @public
    def sql(self, *queries: str, params: Params = None, select: bool = False, dialect: str = "duckdb") -> str:
        """Returns the SQL script for some queries, by default all.

        With `select` it is a single SELECT for one query or constraint. Its `dialect` is "duckdb", "postgres" or
        "sqlite".
        """
        session, call = self._session, self._session.call(params)
        if select:
            from dyadsql.export.statement import write_statement  # most runs have no use for it

            constraints = {rule.label for rule in (*session.program.constraints, *session.program.equalities)}
            is_check = len(queries) == 1 and queries[0] in constraints - {
                query.label for query in session.program.queries
            }
            stage = call.stage(() if is_check else session.chosen(queries or None))
            return write_statement(stage, queries[0] if is_check else None, dialect)
        if dialect != "duckdb":
            raise InputError("a script is for DuckDB", hint="add --select for one statement in another dialect")
        stage = call.stage(session.chosen(queries or None))
        return write_script([*call.view_stages, stage])

    @public
    def explain(self, *queries: str, analyze: bool = False, params: Params = None) -> str:
        """Returns the route, what each optimiser pass changed, and the plan, for some queries or by default all.

        With `analyze` the queries are run, without the cache, and each step shows its rows and its time.
        """
        return self._session.explain(queries or None, params, analyze)

    def close(self) -> None:
        """Removes every table and file that was made. A connection or session of your own stays open."""
        if (session := self._open) and not session.engine.is_inherited:
            with session.engine.lock:  # a call that another thread has begun ends first
                if self._open:
                    self._open = None
                    session.engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
