"""Limits on the size of a program, and deadlines for the work on it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

MAX_RULE_BYTES = 256 * 2**20
MAX_DIGITS = 4_300
MAX_ATOMS = 2_000
MAX_ARITY = 2_000
MAX_EXPRESSION_DEPTH = 200
MAX_EXPRESSION_SIZE = 5_000


class OutOfTime(Exception):
    """A deadline has passed. Caught where the work done so far can be kept."""


@dataclass(frozen=True)
class Deadline:
    at: float = math.inf

    @staticmethod
    def after(seconds: float | None) -> Deadline:
        return Deadline() if seconds is None else Deadline(time.monotonic() + seconds)

    @property
    def is_set(self) -> bool:
        return self.at < math.inf

    @property
    def left(self) -> float:
        return self.at - time.monotonic()

    def share(self, fraction: float) -> Deadline:
        """Returns a deadline after a fraction of the remaining time, which leaves the rest for other work."""
        return Deadline.after(self.left * fraction)

    def check(self) -> None:
        if self.left <= 0:
            raise OutOfTime
