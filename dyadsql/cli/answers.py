"""Writes answers to the screen, a pipe, files or a database."""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import click

from dyadsql.api.result import warn_if_incomplete
from dyadsql.cli.setup import Workspace
from dyadsql.engines.base import Format
from dyadsql.errors import ExecutionError, InputError, counted
from dyadsql.execution.answers import Answer
from dyadsql.execution.chase.bounds import PROVED
from dyadsql.export.destinations import Database, Writer, database_at
from dyadsql.export.files import file_name, write_draft
from dyadsql.places import urls
from dyadsql.reasoners import Route

_TABLE_ROWS = 20


@dataclass(frozen=True)
class Output:
    out: str | None = None
    format: str | None = None
    replace: bool = False

    def __post_init__(self) -> None:
        if self._database and self.format:
            raise click.UsageError("a database has no --format")
        if self.format == "parquet" and not self.out:
            raise click.UsageError("--format parquet needs --out DIR")
        if self.format == "table" and self.out:
            raise click.UsageError("--format table is for the screen, and cannot go with --out")
        if self.out and os.path.exists(self._location) and not (os.path.isdir(self._location) or self._database):
            raise InputError(f"--out {self.out} is a file", hint="name a folder: it gets one file for each query")

    @property
    def _location(self) -> str:
        return urls.as_path(self.out or "")

    @property
    def _database(self) -> Database | None:
        return database_at(self._location, has_format=bool(self.format)) if self.out else None

    def write(self, answers: Sequence[Answer], workspace: Workspace, labelled: bool = False) -> None:
        chosen: Format = "json" if self.format == "json" else "parquet" if self.format == "parquet" else "csv"
        session = workspace.session
        with session.trace.during("write"):
            if database := self._database:
                writer = Writer(session.engine, list(session.loader.current), session.loader.verify)
                names = writer.tables(answers, self._location, database, self.replace)
                workspace.messages.note(f"wrote {', '.join(names)} to {urls.shown(self._location)}")
            elif self.out:
                _save(answers, self._location, chosen, workspace)
            else:
                workspace.messages.end_progress()
                is_table = self.format == "table" or (not self.format and sys.stdout.isatty())
                with suppress(BrokenPipeError):  # the reader has seen enough, but the exit status must still be right
                    _show(answers) if is_table else _stream(answers, chosen, labelled or len(answers) > 1, workspace)
        workspace.messages.end_progress()

    def give(self, answers: Sequence[Answer], workspace: Workspace) -> bool:
        """Writes the answers, warns of incomplete ones, and returns whether all are complete."""
        self.write(answers, workspace)
        warn_if_incomplete(answers)
        return not any(found.gap for found in answers)


def answer(workspace: Workspace, queries: Sequence[str], output: Output, undecided: bool, profile: bool) -> bool:
    """Answers the queries, writes the answers, and returns whether all are complete."""
    _, session, messages = workspace
    session.trace.by_rule = profile
    answers = session.answer(queries or None)
    if not answers:
        messages.say("warning: there is no query to answer\nhint: add one to the rules, or pass -q '?(X) :- p(X).'")
    for route in dict.fromkeys(found.route for found in answers if not found.gap and found.route != str(Route.SQL)):
        labels = [f"[{found.query.label}]" for found in answers if found.route == route and not found.gap]
        named = ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} queries"
        messages.note(f"answered {named} in full: {'by ' + route if route == PROVED else f'the {route} ended'}")
    output.write(_undecided(answers, workspace) if undecided else answers, workspace, labelled=len(answers) > 1)
    warn_if_incomplete(answers)
    if profile:
        from dyadsql.cli.tables import print_profile

        print_profile(session.trace)
    return not any(found.gap for found in answers)


def _undecided(answers: Sequence[Answer], workspace: Workspace) -> list[Answer]:
    for found in answers:
        if found.gap and not found.undecided:
            workspace.messages.say(f"warning: no bound on [{found.query.label}] is known, so any row may be undecided")
    return [found.undecided or found.emptied() for found in answers if found.undecided or not found.gap]


def validate(workspace: Workspace, output: Output) -> tuple[bool, bool]:
    """Writes the violations. Returns whether any is more than a warning, and whether everything could be checked."""
    answers, warned = workspace.session.violations(), dict(workspace.session.program.warned)
    violated = [found for found in answers if found.size]
    output.write(answers if output.out else violated, workspace, labelled=True)  # a file from an earlier run must go
    for found in violated:
        rows = f" by {counted(found.count(), 'row')}" if found.query.columns else ""
        level = "warning: " if found.query.label in warned else ""
        workspace.messages.say(f"{level}[{found.query.label}] at {found.query.rule.origin} is violated{rows}")
    warn_if_incomplete(answers)
    is_complete = not any(found.gap for found in answers)
    if is_complete and not violated:
        workspace.messages.note(
            f"checked {counted(len(answers), 'constraint or key', 'constraints and keys')}: none is violated"
        )
    return any(found.query.label not in warned for found in violated), is_complete


def _save(answers: Sequence[Answer], folder: str, format: Format, workspace: Workspace) -> None:
    session, files = workspace.session, {}
    writer = Writer(session.engine, session.data.given(session.program), session.loader.verify)
    session.engine.visits.start_call()  # the run may have used up its time
    for found in answers:
        name = file_name(str(found.query.label), format)
        if found.gap and writer.exists(kept := f"{folder.rstrip('/')}/{name}"):
            name = f"{name.removesuffix(format)}incomplete.{format}"
            note = f"{urls.shown(kept)} is from an earlier run and stays; this run's answers go to {name}"
            workspace.messages.say(f"warning: {note}")
        files[f"{folder.rstrip('/')}/{name}"] = found
    try:
        if not urls.scheme_of(folder):
            os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise ExecutionError(f"cannot make the folder {folder}: {error.strerror}") from None
    writer.files(files, format)
    if files:
        first = urls.shown(next(iter(files)))
        workspace.messages.note(f"wrote {first}" + f" and {len(files) - 1} more" * (len(files) > 1))


def _show(answers: Sequence[Answer]) -> None:
    from dyadsql.cli.tables import print_answers

    for number, found in enumerate(answers):
        print(end="\n" * bool(number))
        print_answers(str(found.query.label), *found.preview(_TABLE_ROWS))


def _stream(answers: Sequence[Answer], format: Format, labelled: bool, workspace: Workspace) -> None:
    """Writes answers to standard output. Labels tell several apart: as keys in JSON, as `# LABEL` lines in CSV."""
    stream = sys.stdout.buffer
    for number, found in enumerate(answers):
        draft = found.engine.folder / f"answers.{format}"
        write_draft(found, draft, format)
        workspace.session.loader.verify()  # a large answer reads its sources as it is written
        if labelled and format == "json":
            stream.write(f"{',' if number else '{'}{json.dumps(found.query.label)}: ".encode())
        elif labelled:
            stream.write(b"\n" * bool(number) + f"# {found.query.label}\n".encode())
        with draft.open("rb") as file:
            shutil.copyfileobj(file, stream)
        draft.unlink()
    if format == "json" and (labelled or not answers):
        stream.write(b"}\n" if answers else b"{}\n")
    stream.flush()
