"""Defines `Environment`: the program, the data and the options with which a query is compiled."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from dyadsql.compiler.binding import BoundProgram
from dyadsql.engines.base import Engine
from dyadsql.errors import RuleWarning
from dyadsql.reasoners import Strategy
from dyadsql.sources.loader import Loader
from dyadsql.sources.script_guards import Assumption
from dyadsql.trace import Trace
from dyadsql.tuning import Tuning


@dataclass(frozen=True)
class Environment:
    bound: BoundProgram
    loader: Loader
    trace: Trace
    strategy: Strategy
    timeout: float | None
    tuning: Tuning
    enforces: bool = True  # whether a violation stops the run
    assumed: list[Assumption] | None = None  # if the plan is for a script, gathers all that it assumes of later data
    is_strict: bool = False

    def warn(self, warning: RuleWarning) -> None:
        """Gives a warning, or in a strict run raises it as an error."""
        if self.is_strict:
            raise warning._as_error()
        warnings.warn(warning, stacklevel=9)

    @property
    def engine(self) -> Engine:
        return self.loader.engine
