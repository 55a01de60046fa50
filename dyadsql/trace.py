"""Records the progress of a run, and the time that each stage and each rule takes."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from dyadsql.errors import Span
from dyadsql.rules import Rule


@dataclass
class RuleCost:
    seconds: float = 0.0
    rounds: int = 0
    rows: int = 0
    in_sql: bool = False  # whether the engine ran the rounds itself, uncounted


@dataclass
class Trace:
    by_rule: bool = False  # whether to run each rule alone where that is possible, so as to time it
    on_change: Callable[[Trace], None] | None = None
    on_read: Callable[[list[str]], None] | None = None  # gets one line about each source
    on_note: Callable[[str], None] | None = None  # gets any other line of the summary
    stage: str = ""
    round: int = 0
    facts: int = 0
    stages: dict[str, float] = field(default_factory=dict)
    rules: dict[tuple[Span, ...], RuleCost] = field(default_factory=dict)

    @contextmanager
    def during(self, stage: str) -> Iterator[None]:
        outer, self.stage, start = self.stage, stage, time.perf_counter()
        self._changed()
        try:
            yield
        finally:
            self.stage = outer
            self.stages[stage] = self.stages.get(stage, 0.0) + time.perf_counter() - start

    def run(self, statement: Callable[[], int], rules: Sequence[Rule], in_sql: bool = False) -> int:
        start = time.perf_counter()
        rows = statement()
        if self.by_rule:
            origins = sorted({origin for rule in rules for origin in rule.origins}, key=lambda o: (o.file, o.start))
            cost = self.rules.setdefault(tuple(origins), RuleCost())
            cost.seconds += time.perf_counter() - start
            cost.rounds += 1
            cost.in_sql |= in_sql
            cost.rows += rows
        return rows

    def note(self, line: str) -> None:
        if self.on_note:
            self.on_note(line)

    def found(self, rows: int) -> None:
        self.facts += rows
        self._changed()

    def _changed(self) -> None:
        if self.on_change:
            self.on_change(self)
