"""The steps of a plan: literal rows, a relation that is derived once, and a recursion."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from dyadsql.datalog.program import Definitions, Row
from dyadsql.optimiser.analyses.shapes import Traversal
from dyadsql.rules import Rule


@dataclass(frozen=True)
class Values:
    relation: str
    rows: list[Row]

    @property
    def definitions(self) -> Definitions:
        return {self.relation: []}


class Storage(enum.Enum):
    TABLE = "table"
    VIEW = "view"
    ALIAS = "alias"  # a stored relation under another name, or with its columns in another order


class Stream(NamedTuple):
    """The stored relations that the query for an answer reads, through any views."""

    scanned: tuple[str, ...]
    blocking: tuple[str, ...]  # those that it has to read whole before it gives a row
    least_rows: int = 0  # that the query gives


@dataclass(frozen=True)
class Derive:
    relation: str
    rules: list[Rule]
    storage: Storage = Storage.TABLE
    distinct: bool = True  # false if its rows cannot repeat, or if no reader minds
    stream: Stream | None = None  # if it is an answer that may be left as a view
    proves_distinct: Callable[[], bool] | None = None  # tries to show that it has no repeats, by sorting sources

    @property
    def definitions(self) -> Definitions:
        return {self.relation: self.rules}


class Method(enum.Enum):
    """How a recursion is run. Each value is the method in words."""

    SEMI_NAIVE = "a semi-naive loop of statements"
    RECURSIVE_CTE = "one recursive CTE"
    LOOP_THEN_CTE = "a semi-naive loop, and a recursive CTE once its rounds are many and small"
    INCREMENTS_THEN_LOOP = "a recursive CTE that passes on increments, and then a semi-naive loop"


@dataclass(frozen=True)
class Fixpoint:
    definitions: Definitions
    method: Method = Method.SEMI_NAIVE
    equated: Sequence[str] = ()
    open_ended: str | None = None  # why it may not end
    waiting: Sequence[str] = ()  # the relations that take a turn, one at a time, only when no other has anything new
    deferred: Sequence[str] = ()  # those that all take one, in this order, before any that is waiting
    traversal: Traversal | None = None  # if a proof that its links form trees would spare the search for repeats
    has_known_key: Callable[[str, int], bool] = lambda relation, column: False  # for that proof


Step: TypeAlias = Values | Derive | Fixpoint
Plan: TypeAlias = list[Step]


def rules_in(step: Step) -> list[Rule]:
    return [rule for rules in step.definitions.values() for rule in rules]
