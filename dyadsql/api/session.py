"""All that a connection knows. The command line uses it directly."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from dyadsql import plugin
from dyadsql.analysis.decomposition import check_pair
from dyadsql.engines.base import Engine, StatementError
from dyadsql.engines.loader import Loader
from dyadsql.engines.trace import Trace
from dyadsql.errors import ExecutionError, InputError, RuleError, did_you_mean
from dyadsql.pipeline.answers import Answer
from dyadsql.pipeline.binding import bind, label_queries
from dyadsql.pipeline.compilation import Context
from dyadsql.pipeline.completion import evaluate_with
from dyadsql.pipeline.decision import ask_about, yes_or_no
from dyadsql.pipeline.evaluation import evaluate
from dyadsql.pipeline.inputs import Entangled
from dyadsql.pipeline.lint import lint
from dyadsql.reasoners import Strategy
from dyadsql.rules import Binding, Program, Query, Rule
from dyadsql.sources import ReadOptions, Source, StoredTable, TextSource, find_in_folder, find_sources, is_data_file
from dyadsql.syntax import RULE_SUFFIXES, is_scenario, parse_dlgp, read_program

_RECURSION_LIMIT = 20_000  # the deepest expression allowed takes some thousands of frames to print


@contextmanager
def guarded() -> Iterator[None]:
    """Around every public call: what goes wrong inside comes out as a `dyadsql.Error`."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    except StatementError as error:
        raise ExecutionError(f"the engine failed: {error}") from None
    except MemoryError:
        raise ExecutionError("out of memory") from None
    finally:
        sys.setrecursionlimit(limit)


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
    _warned: set[str] = field(default_factory=set)
    _read: set[Path] = field(default_factory=set)

    def add(self, more: Program) -> None:
        self.program = label_queries(self.program + more)
        self.add_sources(list(map(_bound_source, more.bindings)))

    def add_pair(self, hg: Program, main: Program | None = None) -> None:
        """The rules added so far count as main rules too."""
        main = main or Program()
        check_pair(
            [*self.hg_rules, *hg.rules], [*(r for r in self.program.rules if r not in self.hg_rules), *main.rules]
        )
        self.add(hg + main)
        self.hg_rules += hg.rules

    def load(self, path: Path) -> None:
        """Adds a rule file, or a folder's rules and data."""
        if not os.path.exists(path):
            siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
            raise InputError(f"there is no file or folder {path}", hint=did_you_mean(path.name, siblings))
        if is_data_file(path):
            self.add_sources(find_sources(None, path, self.engine.user_tables))
            return
        try:
            with self.trace.during("parse"):
                program = read_program(path) if path.resolve() not in self._read else Program()
            folders = [path, path / "data"] if path.is_dir() and not is_scenario(path) else []
            bound = {binding.path.resolve() for binding in program.bindings} if folders else set()
            found = [source for folder in folders for source in find_in_folder(folder, self.engine.user_tables)]
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        if folders and not found and not any(other.suffix.lower() in RULE_SUFFIXES for other in path.iterdir()):
            raise InputError(
                f"the folder {path} holds no rules and no data",
                hint=f"a rule file's name ends in {', '.join(RULE_SUFFIXES)}",
            )
        self.add(program)
        self.add_sources([source for source in found if Path(source.place).resolve() not in bound])
        self._read.add(path.resolve())

    def add_sources(self, sources: Sequence[Source], replacing: str | None = None) -> None:
        kept = [source for source in self.sources if source.name != replacing]
        self.sources = list(
            {(source.name, os.path.abspath(source.place)): source for source in (*kept, *sources)}.values()
        )

    def parse(self, text: str, file: str) -> Program:
        """A statement given on its own may use the program's prefixes, and lack its final dot."""
        return parse_dlgp(text if text.rstrip().endswith(".") else f"{text} .", file, dict(self.program.prefixes))

    def context(self, wanted: Sequence[str] | None) -> tuple[Context, list[Query]]:
        """What a run needs, and the queries that some labels or texts stand for. None stands for all."""
        program = self.program
        labels = [str(query.label) for query in program.queries]
        chosen = list(labels) if wanted is None else []
        for item in wanted or ():
            if item in labels:
                chosen.append(item)
            elif "?" in item:
                added = self._new_queries(item, labels)
                program += Program(queries=added)
                chosen += [str(query.label) for query in added]
            else:
                hint = (
                    did_you_mean(item, labels)
                    or f"the labels are: {', '.join(labels[:20]) or 'none'}; a new query is written ?(X) :- p(X)."
                )
                raise InputError(f"there is no query [{item}]", hint=hint)
        with self.trace.during("analyse"):
            named = {source.name for source in self.sources}
            tables = [
                StoredTable(name, f"the table {name}", name) for name in self.engine.user_tables() if name not in named
            ]
            latest = {query.label: query for query in program.queries}
            bound = bind(
                replace(program, queries=tuple(latest.values())), [*self.sources, *tables], self.loader.column_names
            )
            for warning in lint(bound):
                if str(warning) not in self._warned:
                    self._warned.add(str(warning))
                    warnings.warn(warning, stacklevel=3)
        queries = {query.label: query for query in bound.program.queries}
        return Context(bound, self.engine, self.loader, self.trace, self.strategy, self.timeout), [
            queries[label] for label in dict.fromkeys(chosen)
        ]

    def _new_queries(self, text: str, labels: list[str]) -> tuple[Query, ...]:
        parsed = self.parse(text, "<query>")
        if not parsed.queries or len(list(parsed.statements())) > len(parsed.queries):
            raise RuleError(f"`{text}` is not just a query", hint="a query is written ?(X) :- p(X).")
        queries = []
        for query in parsed.queries:
            free = next(f"q{n}" for n in range(len(labels) + 1, 2 * len(labels) + 2) if f"q{n}" not in labels)
            labels.append(query.label or free)
            queries.append(query.labelled(labels[-1]))
        return tuple(queries)

    def question(self, fact: str) -> tuple[Context, Query]:
        """The yes/no query for one atom, whose predicate may also be a query's label."""
        parsed = self.parse(fact, "<fact>")
        if len(parsed.facts) != 1 or len(parsed.facts[0].head) != 1 or len(list(parsed.statements())) != 1:
            raise RuleError(f"`{fact}` is not one atom", hint="write it as in the rules: controls(ann, acme)")
        (atom,) = parsed.facts[0].head
        for variable in (variable for variable in atom.variables if not variable.is_anonymous):
            hint = f'write "{variable}" in quotes if it is a value, or `_` for any value'
            raise RuleError(f"`{variable}` starts with a capital, so it is a variable", parsed.facts[0].origin, hint)
        labelled = {query.label: query for query in self.program.queries}
        known = {a.predicate for rule in self.program.statements() for a in rule.atoms()} | {
            s.name for s in self.sources
        }
        if atom.predicate not in known and atom.predicate in labelled:
            return ask_about(labelled[atom.predicate], atom.terms, self.context([])[0])
        if atom.predicate not in known and atom.predicate not in self.engine.user_tables():
            similar = did_you_mean(atom.predicate, [*known, *map(str, labelled)])
            raise RuleError(f"there is no predicate or query `{atom.predicate}`", parsed.facts[0].origin, similar)
        question = yes_or_no(atom, parsed.facts[0].origin, fact)
        context, (bound,) = replace(self, program=self.program + Program(queries=(question,))).context(
            [str(question.label)]
        )
        return context, bound

    def answer(self, wanted: Sequence[str] | None) -> list[Answer]:
        context, queries = self.context(wanted)
        return self.evaluate(queries, context)

    def evaluate(self, queries: Sequence[Query], context: Context) -> list[Answer]:
        if self.reasoner is None:
            return evaluate(queries, context)
        try:
            return evaluate_with(self.reasoner, self.hg_rules, queries, context)
        except Entangled:
            return [evaluate_with(self.reasoner, self.hg_rules, [query], context)[0] for query in queries]


def _bound_source(binding: Binding) -> Source:
    types = tuple((str(index + 1), "text") for index in sorted(binding.text_columns))
    options = ReadOptions(header=False, delimiter=",", types=types or None)
    return TextSource(binding.predicate, str(binding.path), "csv", binding.path, binding.columns, True, options=options)
