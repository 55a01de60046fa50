"""Opens a connection and loads its rules and data, as the command line's options say."""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click

from dyadsql.api import Connection, connect
from dyadsql.api.guard import guarded
from dyadsql.api.session import Session
from dyadsql.cli.progress import Messages
from dyadsql.errors import InputError, did_you_mean
from dyadsql.limits import OutOfTime
from dyadsql.rules import Constant, Program
from dyadsql.sources import ReadOptions
from dyadsql.sources.options import loose
from dyadsql.syntax import read_program
from dyadsql.syntax.rdf import is_graph_file

_PER_SOURCE = ("delimiter", "encoding", "null", "decimal", "dates", "skip", "sheet")
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_Options = dict[str | None, dict[str, Any]]  # by source; None is for the whole run


class Workspace(NamedTuple):
    db: Connection
    session: Session
    messages: Messages


@contextmanager
def opened(
    paths: Sequence[Path],
    data: Sequence[str],
    hg_rules: Path | None,
    quiet: bool,
    params: Sequence[str],
    stays: bool = False,
    stand_ins: Sequence[str] = (),
    **given: Any,
) -> Iterator[Workspace]:
    """Yields a loaded workspace. One that `stays` open for several queries caches results and tracks source changes.

    A project's sources whose names are in `stand_ins` are not opened.
    """
    if not paths and not data and not stays:
        raise click.UsageError("Missing argument 'PATH...'.", click.get_current_context())
    options = _read_options(given)
    with (
        warnings.catch_warnings(action="always", category=UserWarning),
        Messages(quiet, sys.stderr.isatty()) as messages,
        guarded(),
        connect(**given, **options.pop(None)) as db,
        nullcontext() if stays else guarded(db._engine),
        nullcontext() if stays else _alarm(db._session),
    ):
        warnings.showwarning = lambda message, *_, **__: messages.warn(str(message))
        session = db._session
        session.trace.on_read, session.trace.on_change = messages.summary, messages.progress
        session.trace.on_note, session.loader.tracks_changes = messages.note, False
        session.params = dict(map(_parameter, params))
        named = [(None, text) if os.path.exists(text) else _named(text) for text in data]
        session.data.chosen |= {loose(name) for name in (*stand_ins, *(name for name, _ in named)) if name}
        # Rules may use the prefixes of graphs.
        for path in sorted(dict.fromkeys(paths), key=lambda path: not is_graph_file(path)):
            session.load(path)
        if hg_rules:
            session.set_rules(session.rules.adding_pair(read_program(hg_rules), Program()))
        _add_data(session, named)
        _apply(session, options)
        session.loader.tracks_changes = stays
        if stays:
            session.engine.close_databases()
            session.engine.visits.release()
        if session.timeout and not stays:
            session.timeout = max(0.001, session.timeout - session.trace.stages.get("parse", 0))
        yield Workspace(db, session, messages)


@contextmanager
def _alarm(session: Session) -> Iterator[None]:
    """Enforces the timeout with SIGALRM in the stages that are plain Python, or that wait for a pipe."""
    if not session.timeout or not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        if session.trace.stage in ("parse", "analyse", "read", "plan"):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise OutOfTime

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, min(session.timeout + 0.2, 10**8), 0.2)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _parameter(text: str) -> tuple[str, Constant]:
    name, _, cell = text.partition("=")
    if not cell:
        raise click.BadParameter('write NAME=VALUE; the empty text is ""', param_hint="--param")
    if re.fullmatch(r'"([^"]|"")*"', cell):
        cell = cell[1:-1].replace('""', '"')
    return name.lstrip("$"), Constant.bare(cell)


def _named(text: str) -> tuple[str | None, str]:
    found = re.fullmatch(r"([^=/\\]+|<[^>]+>)=(.*)", text, re.DOTALL)
    return (found[1].strip("<>"), found[2]) if found else (None, text)


def _add_data(session: Session, data: Sequence[tuple[str | None, str]]) -> None:
    """Adds the `--data` sources. `NAME=` replaces a folder's file for that predicate; several for one name add up."""
    seen = set()
    for name, location in data:
        session.data.add(session.data.finder().at(location, name), None if name in seen else name)
        seen.add(name)


def _read_options(given: dict[str, Any]) -> _Options:
    """Removes the options about reading from `given`, and returns them by source."""
    options: _Options = {None: {"header": given.pop("header"), "invented": given.pop("invented") or None}}
    options[None] |= {
        "keep_repeats": given.pop("keep_repeats"),
        "name_blank_nodes": given.pop("name_blank_nodes") or None,
    }
    for option in _PER_SOURCE:
        for name, value in map(_named, given.pop(option)):
            own = options.setdefault(name, {})
            if option == "null":
                own.setdefault("null", []).append(value)
            else:
                own[option] = int(value) if option == "skip" and value.isdecimal() else value
    for name, value in map(_named, given.pop("header_of")):
        if name is None or value.lower() not in _ANSWERS:
            raise click.BadParameter("write NAME=yes or NAME=no", param_hint="--header-of")
        options.setdefault(name, {})["header"] = _ANSWERS[value.lower()]
    for text in given.pop("types"):
        column, _, kind = text.rpartition("=")
        if not column:
            raise click.BadParameter("write COLUMN=TYPE or NAME.COLUMN=TYPE", param_hint="--type")
        name, column = column.split(".", 1) if "." in column else (None, column)
        options.setdefault(name or None, {}).setdefault("types", {})[column] = kind
    return options


def _apply(session: Session, options: _Options) -> None:
    for name, own in options.items():
        chosen = [source for source in session.data.given(session.program) if loose(source.name) == loose(str(name))]
        if not chosen:
            hint = did_you_mean(str(name), (source.name for source in session.data.given(session.program)))
            hint = hint or ("write a column whose name has a dot as SOURCE.COLUMN" if "types" in own else None)
            raise InputError(f"an option is set for `{name}`, but no source has that name", hint=hint)
        session.data.add([replace(source, options=ReadOptions.of(**own).over(source.options)) for source in chosen])
