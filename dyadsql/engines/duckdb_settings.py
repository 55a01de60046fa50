"""Sets the DuckDB settings that the SQL relies on. A user's own connection has them only during a call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlglot import exp

from dyadsql.engines.base import StatementError
from dyadsql.errors import Error, ExecutionError, InputError
from dyadsql.sql import build
from dyadsql.sql import duckdb as sql
from dyadsql.sql.dialects import DUCKDB

Run = Callable[[str], list[tuple[Any, ...]]]

# Each of these could change an answer, and can be set for one session, which the user's other cursors do not share.
_FOR_THE_SESSION = {
    "TimeZone": "UTC",
    "Calendar": "gregorian",
    "default_collation": "",
    "default_order": "ASCENDING",
    "default_null_order": "NULLS_LAST",
    "integer_division": "false",
    "ieee_floating_point_ops": "true",
    "binary_as_string": "false",
    "disable_timestamptz_casts": "false",
    "scalar_subquery_error_on_multiple_rows": "true",
    "preserve_identifier_case": "preserve_case",
    "errors_as_json": "false",
}
_ALIKE = {"Etc/UTC": "UTC", "ASC": "ASCENDING"}
_SWITCHED_OFF = (
    "autoinstall_known_extensions",
    "autoload_known_extensions",
    "enable_progress_bar",
    "preserve_insertion_order",
    "python_enable_replacements",
)


def configure(run: Run, limits: Mapping[str, str], spill: Path) -> None:
    """Sets up a database that is dyadsql's own."""
    settings = {**limits, **dict.fromkeys(_SWITCHED_OFF, "false"), "temp_directory": str(spill), "TimeZone": "UTC"}
    # A checkpoint compresses all tables on one thread, though most are soon replaced.
    settings |= {"max_expression_depth": "10000", "checkpoint_threshold": "1000TB"}
    for name, value in settings.items():
        _assign(run, name, value, for_session=False)


def _assign(run: Run, name: str, value: str, for_session: bool) -> None:
    try:
        run(DUCKDB.text(sql.assign(name, value, for_session)))
    except (StatementError, ExecutionError) as error:
        raise InputError(f"cannot set {name.replace('_', ' ')} to {value}: {error}") from None


class BorrowedSettings:
    """The settings of a user's connection. The `limits` hold for a whole database, and are set only if asked for."""

    def __init__(self, run: Run, limits: Mapping[str, str]) -> None:
        self._run, self._limits = run, limits
        self._theirs: dict[str, str] = {}  # of the settings that are changed

    def apply(self) -> None:
        wanted = {**_FOR_THE_SESSION, **self._limits}
        for name, value in self._current(list(wanted)).items():
            if _ALIKE.get(value, value) != wanted[name]:
                _assign(self._run, name, wanted[name], for_session=name not in self._limits)
                self._theirs.setdefault(name, value)

    def restore(self) -> None:
        """Puts the user's settings back. In a transaction that has failed it cannot, and the next call tries again."""
        with suppress(StatementError, Error):
            for name, value in list(self._theirs.items()):
                is_own = name not in self._limits
                self._run(
                    f"RESET {'SESSION ' if is_own else ''}{name}"
                )  # a size reads back rounded, so this is tried first
                if self._current([name])[name] != value:
                    _assign(self._run, name, value, is_own)
                del self._theirs[name]

    def _current(self, names: list[str]) -> dict[str, str]:
        values: list[exp.Expr] = [build.cast(build.call("current_setting", build.string(n)), "TEXT") for n in names]
        return dict(zip(names, self._run(DUCKDB.text(build.select(values)))[0]))
