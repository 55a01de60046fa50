"""Certain answers to recursive and existential rules, computed in SQL.

The names in `__all__`, and those of `dyadsql.plugin`, are the public API. Every other module is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from dyadsql.errors import (
    DataError,
    Error,
    ExecutionError,
    IncompleteWarning,
    InputError,
    RuleError,
    RuleWarning,
    ViolationError,
)

if TYPE_CHECKING:
    from dyadsql.api import Connection, Proof, Report, Result, connect

__version__ = "0.1.0"
__all__ = [
    "Connection",
    "DataError",
    "Error",
    "ExecutionError",
    "IncompleteWarning",
    "InputError",
    "Proof",
    "Report",
    "Result",
    "RuleError",
    "RuleWarning",
    "ViolationError",
    "connect",
]


def __getattr__(name: str) -> Any:
    # DuckDB and sqlglot take a third of a second to import, which `dyadsql --help` should not pay.
    if name in __all__:
        return getattr(importlib.import_module("dyadsql.api"), name)
    raise AttributeError(f"module 'dyadsql' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__"})
