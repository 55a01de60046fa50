"""`dyadsql run`."""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dyadsql.api.result import warn_if_incomplete
from dyadsql.cli.setup import Workspace
from dyadsql.engines.base import Format
from dyadsql.errors import ExecutionError, InputError
from dyadsql.execution.answers import Answer
from dyadsql.export.files import file_name, write_draft, write_files
from dyadsql.reasoners import Route

_TABLE_ROWS = 20


def answer(workspace: Workspace, queries: Sequence[str], out: Path | None, format: str | None, profile: bool) -> bool:
    """Says whether every answer is complete."""
    _, session, messages = workspace
    session.trace.by_rule = profile
    if out and os.path.exists(out) and not out.is_dir():
        raise InputError(f"--out {out} is a file", hint="name a folder: it gets one file for each query")
    answers = session.answer(queries or None)
    if not answers:
        messages.say("warning: there is no query to answer\nhint: add one to the rules, or pass -q '?(X) :- p(X).'")
    for route in dict.fromkeys(found.route for found in answers if not found.gap and found.route != str(Route.SQL)):
        labels = [f"[{found.query.label}]" for found in answers if found.route == route and not found.gap]
        named = ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} queries"
        messages.note(f"answered {named} in full: the {route} ended")
    chosen: Format = "json" if format == "json" else "parquet" if format == "parquet" else "csv"
    with session.trace.during("write"):
        if out:
            _save(answers, out, chosen, workspace)
        else:
            messages.end_progress()
            with suppress(BrokenPipeError):  # the reader has seen enough, but the exit status must still be right
                _show(answers) if format == "table" or (not format and sys.stdout.isatty()) else _stream(
                    answers, chosen
                )
    messages.end_progress()
    warn_if_incomplete(answers)
    if profile:
        from dyadsql.cli.tables import print_profile

        print_profile(session.trace)
    return not any(found.gap for found in answers)


def _save(answers: Sequence[Answer], out: Path, format: Format, workspace: Workspace) -> None:
    files = {}
    for found in answers:
        path = out / file_name(str(found.query.label), format)
        if found.gap and os.path.exists(path):
            kept, path = path, path.with_suffix(f".incomplete.{format}")
            workspace.messages.say(
                f"warning: {kept} is from an earlier run and stays; this run's answers go to {path.name}"
            )
        files[path] = found
    inputs = {os.path.realpath(path) for source in workspace.session.sources for path in source.files}
    for path in files:
        if os.path.realpath(path) in inputs:
            raise InputError(
                f"{path} is an input, and the answers would replace it", hint="choose another --out, or another label"
            )
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ExecutionError(f"cannot make the folder {out}: {error.strerror}") from None
    write_files(files, format)
    if files:
        workspace.messages.note(f"wrote {next(iter(files))}" + f" and {len(files) - 1} more" * (len(files) > 1))


def _show(answers: Sequence[Answer]) -> None:
    from dyadsql.cli.tables import print_answers

    for number, found in enumerate(answers):
        print(end="\n" * bool(number))
        print_answers(str(found.query.label), *found.preview(_TABLE_ROWS))


def _stream(answers: Sequence[Answer], format: Format) -> None:
    """Several queries are told apart by their labels: as keys in JSON, and as `# LABEL` lines in CSV."""
    stream = sys.stdout.buffer
    for number, found in enumerate(answers):
        draft = found.engine.folder / f"answers.{format}"
        write_draft(found, draft, format)
        if len(answers) > 1 and format == "json":
            stream.write(f"{',' if number else '{'}{json.dumps(found.query.label)}: ".encode())
        elif len(answers) > 1:
            stream.write(b"\n" * bool(number) + f"# {found.query.label}\n".encode())
        with draft.open("rb") as file:
            shutil.copyfileobj(file, stream)
        draft.unlink()
    if format == "json" and len(answers) != 1:
        stream.write(b"}\n" if answers else b"{}\n")
    stream.flush()
