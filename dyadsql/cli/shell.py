"""Implements `dyadsql shell`, which runs statements as they are typed or as they come down a pipe."""

from __future__ import annotations

import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from dyadsql.api.guard import guarded
from dyadsql.cli.answers import Output, validate
from dyadsql.cli.report import print_report
from dyadsql.cli.setup import Workspace
from dyadsql.errors import INCOMPLETE, Error, InputError, ViolationError, did_you_mean
from dyadsql.rules import Helper, Program, local_name
from dyadsql.syntax import looks_like_sql, parse_dlgp

_PROMPT, _MORE = "dyadsql> ", "     ... "
_HISTORY_LINES = 1_000
# What can hold a dot or a percent sign: a long string, a string, an IRI, a label, an escape in a name, and a comment.
_QUOTED = re.compile(
    r"""(?P<quotes>"{3}|'{3})(?s:\\.|.)*?(?:(?P=quotes)|\Z)|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""
    r"|<[^\s<>]*>|\[[^\]\n]*\]|:(?!-)(?:[\w.:-]*(?:%[0-9A-Fa-f]{2}|\\[^\sA-Za-z0-9]))+|(?P<comment>%.*)"
)

_HELP = """\
Type facts, rules and queries. Each ends with a dot, and may take several lines. SQL ends with a semicolon.

  owns(acme, tea).
  controls(X, Y) :- owns(X, Y).
  [all] ?(X, Y) :- controls(X, Y).
  SELECT count(*) FROM controls;
"""


class Shell:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, (self._db, self._session, self._messages) = workspace, workspace
        self._output, self._is_typed = Output(), sys.stdin is not None and sys.stdin.isatty()
        self._lines, self._status = 0, 0
        self._commands: dict[str, tuple[str, str, Callable[[str], object]]] = {
            ".load": ("PATH", "Add a rule file, a data file or a folder. The same path again replaces it.", self._load),
            ".run": ("[LABEL]", "Answer a labelled query, or all.", self._answer),
            ".check": ("[QUERY]", "Say whether runs are sure to end, and which classes hold.", self._check),
            ".sql": ("[QUERY]", "Print the SQL.", lambda text: print(self._db.sql(*filter(None, [text])), end="")),
            ".why": ("FACT", "Prove a fact, or show why it is missing.", lambda text: print(self._db.why(text))),
            ".chase": ("[NAME]", "Show derived predicates, with their invented values.", self._chase),
            ".validate": ("", "List every violated constraint and key.", self._validate),
            ".undo": ("", "Take back the last facts and rules that were typed.", self._undo),
            ".help": ("", "Show this.", self._help),
            ".quit": ("", "Leave, as Ctrl-D does. Ctrl-C only stops a query.", lambda _: None),
        }
        self._typed: list[str] = []  # the names under which typed statements were added

    def run(self) -> int:
        """Runs statements until the input ends. A script goes on after an error, and returns the last one's status."""
        self._messages.end_progress()
        with self._editing():
            for statement, line in self._statements():
                if statement.strip() in (".quit", ".exit"):
                    break
                self._attempt(statement, line)
        return 0 if self._is_typed else self._status

    @contextmanager
    def _editing(self) -> Iterator[None]:
        if not self._is_typed:
            yield
            return
        self._messages.say("Type .help for help.")
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with _line_editor(self._words):
                yield
        finally:
            signal.signal(signal.SIGINT, before)

    def _statements(self) -> Iterator[tuple[str, int]]:
        """Yields each statement with the number of lines before it."""
        lines: list[str] = []
        while True:
            try:
                lines.append(self._read(_MORE if lines else _PROMPT))
            except EOFError:
                break
            except KeyboardInterrupt:
                if not self._is_typed:
                    raise
                lines.clear()
                print()
                continue
            code = _QUOTED.sub(lambda found: "" if found["comment"] else "_", text := "\n".join(lines)).strip()
            if _is_sql(text):
                code = "." if _ends_in_sql(text) else "_"
            if not code or code.startswith((".", "@")) or code.endswith("."):
                before, lines = 0 if self._is_typed else self._lines - len(lines), []
                if code:
                    yield text, before
        print(end="\n" if self._is_typed else "")
        if lines:
            yield "\n".join(lines), self._lines - len(lines)

    def _read(self, prompt: str) -> str:
        line = input(prompt) if self._is_typed else sys.stdin.readline() if sys.stdin else ""
        if not (line or self._is_typed):
            raise EOFError
        self._lines += 1
        return line.rstrip("\r\n")

    def _attempt(self, statement: str, line: int) -> None:
        try:
            with self._messages, guarded(self._session.engine):
                if statement.lstrip().startswith("."):
                    self._command(*statement.strip().partition(" ")[::2])
                elif _is_sql(statement):
                    self._add_sql("\n" * line + statement)
                else:
                    self._add("\n" * line + statement)
            sys.stdout.flush()
        except Error as error:
            self._messages.say(f"error: {error}")
            self._status = error.exit_status
        except KeyboardInterrupt:
            if not self._is_typed:
                raise
            self._messages.say("interrupted")

    def _command(self, name: str, argument: str) -> None:
        if name not in self._commands:
            raise InputError(f"there is no command {name}", hint=did_you_mean(name, self._commands) or "try .help")
        takes, _, command = self._commands[name]
        if takes.isalpha() and not argument.strip():
            raise InputError(f"{name} needs a {takes.lower()}")
        command(argument.strip())

    def _add(self, text: str) -> None:
        """Adds typed statements and answers their queries. A labelled query stays until another takes its label."""
        session = self._session
        parsed = parse_dlgp(text, "<input>", session.program.known_prefixes)
        rules, name = session.rules, f"input {self._lines}"
        if adds_statements := bool(replace(parsed, queries=(), prefixes=()) != Program() or not parsed.queries):
            rules = rules.adding(replace(parsed, queries=()), name)
        for query in (query for query in parsed.queries if query.label):
            rules = rules.adding(Program(queries=(query,)), f"[{query.label}]")
        session.set_rules(rules)
        self._typed += [name] if adds_statements else []
        for query in parsed.queries:
            assert query.rule.origin is not None
            self._answer(query.label or text[query.rule.origin.start : query.rule.origin.end])

    def _add_sql(self, text: str) -> None:
        from dyadsql.syntax.sql import parse_sql

        parsed, name = parse_sql(text, "<input>", ""), f"input {self._lines}"
        if parsed.views or parsed.macros:
            self._session.set_rules(self._session.rules.adding(replace(parsed, selects=()), name))
            self._typed.append(name)
        for select in parsed.selects:
            self._answer(select.text)

    def _answer(self, query: str) -> None:
        if not self._output.give(self._session.answer([query] if query else None), self._workspace):
            self._status = INCOMPLETE

    def _load(self, text: str) -> None:
        path = Path(text.strip("'\"")).expanduser()
        self._session.load(path, os.path.abspath(path))

    def _check(self, query: str) -> None:
        report = self._db.check(*filter(None, [query])).to_dict()
        self._messages.end_progress()
        print_report(report)

    def _chase(self, names: str) -> None:
        self._output.give(self._session.chase(names.split(), None, stable_ids=False), self._workspace)

    def _validate(self, _: str) -> None:
        if validate(self._workspace, self._output)[0]:
            self._status = ViolationError.exit_status

    def _undo(self, _: str) -> None:
        if not self._typed:
            raise InputError("there is nothing to take back")
        self._db.remove_rules(self._typed.pop())

    def _help(self, _: str) -> None:
        lines = (f"  {f'{name} {takes}':16}{meaning}" for name, (takes, meaning, _) in self._commands.items())
        print(_HELP, *lines, sep="\n")

    def _words(self) -> set[str]:
        program = self._session.program
        predicates = {
            a.predicate for r in program.statements() for a in r.atoms() if not isinstance(a.predicate, Helper)
        }
        predicates |= {source.name for source in self._session.data.given(program) if source.name}
        return {*self._commands, *(str(q.label) for q in program.queries), *(f"{local_name(p)}(" for p in predicates)}


def _is_sql(text: str) -> bool:
    """Returns whether a statement is SQL. One that starts `select(` or `from(` is an atom, unless it ends in `;`."""
    is_atom = re.match(r"\s*\w+\s*\(", text) and not text.rstrip().endswith(";")
    return looks_like_sql(text) and not is_atom and not re.match(r"\s*\w+[:-]", text)


def _ends_in_sql(text: str) -> bool:
    from dyadsql.syntax.sql_trees import tokens

    return [word for _, word in tokens(text)[-1:]] == [";"]


@contextmanager
def _line_editor(words: Callable[[], set[str]]) -> Iterator[None]:
    try:
        import readline
    except ImportError:  # as on Windows, whose console edits lines itself
        yield
        return
    matches: list[str] = []

    def complete(start: str, number: int) -> str | None:
        if not number:
            is_path = readline.get_line_buffer().startswith(".load ")
            matches[:] = _paths(start) if is_path else sorted(word for word in words() if word.startswith(start))
        return matches[number] if number < len(matches) else None

    history = os.path.expanduser(os.environ.get("DYADSQL_HISTORY", "~/.dyadsql_history"))
    readline.set_completer(complete)
    readline.set_completer_delims(" \t\n,;()[]:")
    readline.parse_and_bind("bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete")
    readline.set_history_length(_HISTORY_LINES)
    with suppress(OSError):
        readline.read_history_file(history)
    try:
        yield
    finally:
        with suppress(OSError):
            readline.write_history_file(history)


def _paths(start: str) -> list[str]:
    folder, stem = os.path.split(start)
    with suppress(OSError), os.scandir(os.path.expanduser(folder) or ".") as entries:
        return sorted(
            os.path.join(folder, e.name) + ("/" if e.is_dir() else "") for e in entries if e.name.startswith(stem)
        )
    return []
