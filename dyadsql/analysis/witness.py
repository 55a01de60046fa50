"""Witnesses: each names a rule that keeps a set of rules out of a class, and gives the reason."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from dyadsql.rules import Rule, Variable
from dyadsql.rules.terms import show


@dataclass(frozen=True)
class Witness:
    rule: Rule
    reason: str
    decided: bool = True  # false where the test ran out of budget

    def __str__(self) -> str:
        return f"{self.rule.origin or self.rule}: {self.reason}"


def listed(variables: Iterable[Variable]) -> str:
    return ", ".join(map(show, variables))
