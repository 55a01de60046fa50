"""The steps of a plan. Each prints as the rules that it runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from dyadsql.datalog.program import Row
from dyadsql.datalog.walks import Walk
from dyadsql.rules import Rule


@dataclass(frozen=True)
class Values:
    relation: str
    rows: list[Row]

    def __str__(self) -> str:
        return f"values {self.relation}: {len(self.rows)} rows"


class Stream(NamedTuple):
    """The stored relations that a query reads, through any views."""

    scanned: tuple[str, ...]
    held: tuple[str, ...]  # those that it has to see whole before it gives a row
    least_rows: int = 0  # that the query gives


@dataclass(frozen=True)
class Derive:
    relation: str
    rules: list[Rule]
    stored: bool = True  # or else a view
    distinct: bool = True  # false if its rows cannot repeat, or if no reader minds
    renames: bool = False  # whether it is just a stored relation under other names
    ordered: bool = False  # whether its bodies should be joined in the order in which they stand
    stream: Stream | None = None  # if it is an answer that may be left as a view
    proves_distinct: Callable[[], bool] | None = None  # tries to show it has no repeats, by sorting sources

    def __str__(self) -> str:
        return f"{'store' if self.stored else 'view'} {self.relation}" + "".join(f"\n  {rule}" for rule in self.rules)


@dataclass(frozen=True)
class Fixpoint:
    definitions: dict[str, list[Rule]]
    linear: bool  # whether each new row follows from one row of the recursion, so that a recursive CTE can run it
    equated: list[str]
    open_ended: str | None  # why it may not end
    waiting: Sequence[str] = ()  # the relations that take a turn, one at a time, only when no other has anything new
    deferred: Sequence[str] = ()  # those that all take one, in this order, before any that is waiting
    walk: Walk | None = None

    def __str__(self) -> str:
        rules = "".join(f"\n  {rule}" for rules in self.definitions.values() for rule in rules)
        return f"repeat (linear){rules}" if self.linear else f"repeat{rules}"


Step: TypeAlias = Values | Derive | Fixpoint
Plan: TypeAlias = list[Step]
