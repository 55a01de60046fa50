"""Defines `Result`, which fetches, converts and saves the answers to one query."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from dyadsql.api.guard import guarded, public
from dyadsql.engines.base import Engine, TableName
from dyadsql.errors import IncompleteWarning, InputError
from dyadsql.execution.answers import Answer
from dyadsql.export.destinations import Writer, database_at
from dyadsql.export.files import FORMS
from dyadsql.export.frames import to_arrow, to_pandas, to_polars
from dyadsql.places import urls
from dyadsql.sources import Source

_SHOWN_ROWS = 20


def warn_if_incomplete(answers: Sequence[Answer]) -> None:
    for gap in {answer.gap: None for answer in answers if answer.gap}:
        labels = ", ".join(f"[{answer.query.label}]" for answer in answers if answer.gap == gap)
        warnings.warn(
            IncompleteWarning(f"the answers to {labels} are certain, but some may be missing: {gap}"), stacklevel=4
        )


class Result:
    """A query's distinct certain answers. They stay in the engine, and can be fetched until the connection closes."""

    def __init__(self, answer: Answer, inputs: Sequence[Source] = ()) -> None:
        self._answer, self._inputs = answer, inputs

    @property
    def _engine(self) -> Engine:
        return self._answer.engine

    @property
    def label(self) -> str:
        return str(self._answer.query.label)

    @property
    def columns(self) -> list[str]:
        """The column names. The list is empty for a yes/no query, whose frames and files have one column, `answer`."""
        return list(self._answer.query.columns)

    @property
    def complete(self) -> bool:
        """Whether the result has all certain answers. If False, some may be missing."""
        return self._answer.gap is None

    @property
    def route(self) -> str:
        """The route by which the answers were found."""
        return self._answer.route

    @property
    def undecided(self) -> Result | None:
        """The rows that are neither proved nor ruled out. None where no bound on them is known."""
        rest = self._answer.undecided if self._answer.gap else self._answer.emptied()
        return None if rest is None else Result(rest, self._inputs)

    @public
    def fetchall(self) -> list[tuple[Any, ...]]:
        """Returns the answers as tuples. A yes/no query gives `[()]` for yes and `[]` for no."""
        return self._answer.rows()

    @public
    def df(self) -> Any:
        """Returns the answers as a pandas frame."""
        return to_pandas(self._answer)

    @public
    def pl(self) -> Any:
        """Returns the answers as a Polars frame."""
        return to_polars(self._answer)

    @public
    def arrow(self) -> Any:
        """Returns the answers as an Arrow table."""
        return to_arrow(self._answer)

    @public
    def spark(self) -> Any:
        """Returns the answers as a Spark DataFrame that is still distributed. It needs the Spark engine."""
        self._answer.engine.lasting.append(self._answer)
        return self._answer.engine.export(self._answer.select("typed"), "spark")

    @public
    def to_table(self, name: str, replace: bool = False) -> None:
        """Saves the answers as a table of your own DuckDB connection or Spark session: `name` or `schema.name`."""
        engine, (prefix, _, rest) = self._engine, name.partition(".")
        schema = next((own for own in engine.user_schemas() if own.lower() == prefix.lower()), None) if rest else None
        table = TableName(rest, schema) if schema else TableName(name)
        namesakes = (other for other in engine.user_tables() if other.name.lower() == table.name.lower())
        if not replace and any(other.schema == schema if schema else other.is_in_sight for other in namesakes):
            raise InputError(f"there is a table `{name}` already", hint="pass replace=True to overwrite it")
        engine.save(table, self._answer.select("typed"), replace)

    @public
    def write(self, path: str | os.PathLike[str], replace: bool = False) -> None:
        """Saves the answers whole or not at all: as a .csv, .json or .parquet file or URL, or as a database's table.

        The table has the query's label, or the name after a `#`. PostgreSQL and SQLite need `replace` if it exists.
        """
        location, writer = urls.as_path(os.fspath(path)), Writer(self._engine, self._inputs)
        if database := database_at(location):
            writer.tables([self._answer], location, database, replace)
        elif format := next((own for own in FORMS if location.lower().endswith(f".{own}")), None):
            writer.files({location: self._answer}, format)
        else:
            hint = "end its name in .csv, .json or .parquet, or name a database"
            raise InputError(f"cannot tell the format of {urls.shown(location)}", hint=hint)

    @public
    def __len__(self) -> int:
        return self._answer.count()

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.fetchall())

    def __repr__(self) -> str:
        try:
            with guarded(self._engine):
                header, rows, footer = self._answer.preview(_SHOWN_ROWS)
        except InputError:
            return f"<Result [{self.label}] of a closed connection>"
        widths = [max(map(len, column)) for column in zip(header, *rows)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, ["-" * w for w in widths], *rows))
        return "\n".join([*lines, f"({footer})"])

    @public
    def _repr_html_(self) -> str:
        header, rows, footer = self._answer.preview(_SHOWN_ROWS)

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in rows)
        return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table><p>{footer}</p>"
