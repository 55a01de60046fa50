"""Reads the column names and types of Parquet files from the schemas in their footers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dyadsql.engines.base import Field


def top_level_fields(paths: Sequence[Path], schema: Sequence[tuple[Any, ...]]) -> list[list[Field]]:
    """Returns each file's columns from rows of `sql.duckdb.parquet_schema`. A nested type lists its leaves' types."""
    rows = iter(schema)
    files = {path: [_field(rows) for _ in range(children or 0)] for path, _, children, _, _ in rows}
    return [files.get(str(path.absolute()), []) for path in paths]


def _field(rows: Iterator[tuple[Any, ...]]) -> Field:
    _, name, children, sql_type, precision = next(rows)
    if not children:
        return Field(name, sql_type, precision or 0)
    leaves = [_field(rows) for _ in range(children)]
    return Field(name, f"({', '.join(leaf.type for leaf in leaves)})", max(leaf.digits for leaf in leaves))
