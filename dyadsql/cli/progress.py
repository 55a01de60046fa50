"""Prints progress, notes and warnings to standard error while a command runs."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Self

import click

from dyadsql.errors import printable
from dyadsql.trace import Trace

if TYPE_CHECKING:
    from rich.live import Live

_QUIET_SECONDS = 0.7  # work shorter than this shows no progress
_MOST_SOURCES = 40
_STAGES = {
    "parse": "reading rules",
    "analyse": "analysing",
    "read": "reading data",
    "reason": "rewriting",
    "plan": "planning",
    "run": "running",
    "write": "writing",
    "prove": "proving",
}


class Messages:
    def __init__(self, quiet: bool, on_terminal: bool) -> None:
        self._quiet = quiet
        self._status, self._last_warning = "starting", ""
        self._said: set[str] = set()
        self._live: Live | None = None
        self._shows_progress = on_terminal and not quiet
        self._timer: threading.Timer | None = None

    def __enter__(self) -> Self:
        self._last_warning = ""
        if self._shows_progress:
            self._timer = threading.Timer(_QUIET_SECONDS, self._start)
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.end_progress()

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("dots")

        def current() -> Spinner:
            spinner.update(text=self._status)
            return spinner

        self._live = Live(console=Console(stderr=True), get_renderable=current, transient=True, redirect_stdout=False)
        self._live.start()

    def end_progress(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
        if self._live:
            self._live.stop()
            self._live = None

    def progress(self, trace: Trace) -> None:
        counts = f", round {trace.round:,}" * bool(trace.round) + f", {trace.facts:,} facts so far"
        self._status = _STAGES.get(trace.stage, "working") + (counts if trace.stage in ("run", "prove") else "")

    def say(self, text: str) -> None:
        text = printable(text, keep="\n")
        if self._live:
            self._live.console.out(text, highlight=False)
        else:
            with suppress(OSError):  # nobody is listening, which must not stop the work
                click.echo(text, err=True)

    def warn(self, text: str) -> None:
        """Says a warning, unless it is the one that was said last."""
        if text != self._last_warning:
            self._last_warning = text
            self.say(f"warning: {text}")

    def note(self, text: str) -> None:
        if not self._quiet and text not in self._said:
            self._said.add(text)
            self.say(text)

    def summary(self, sources: list[str]) -> None:
        for line in sources[:_MOST_SOURCES]:
            self.note(f"read {line}")
        if len(sources) > _MOST_SOURCES:
            self.note(f"read {len(sources) - _MOST_SOURCES:,} more sources")
