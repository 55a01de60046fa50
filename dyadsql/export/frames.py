"""Converts answers to pandas, Polars and Arrow frames without rounding any number."""

from __future__ import annotations

import importlib
from typing import Any

from dyadsql.errors import InputError
from dyadsql.execution.answers import Answer, python_value
from dyadsql.sql import build
from dyadsql.values import Kind, Numbers, Sort
from dyadsql.values.kind import number_kind
from dyadsql.values.storage import sql_type

_LONG = number_kind(Numbers(99, 0, 99))


def _need(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this needs {module}", hint=f"pip install {module}") from None


def to_arrow(answer: Answer) -> Any:
    _need("pyarrow")
    return answer.engine.export(answer.select("typed"), "arrow")


def to_polars(answer: Answer) -> Any:
    return _need("polars").from_arrow(to_arrow(answer))


def to_pandas(answer: Answer) -> Any:
    """Returns a pandas frame. Lacking decimals, it has floats where they are exact, and else Python numbers."""
    pandas = _need("pandas")
    query = answer.select("typed")
    long = [name for name, kind in zip(answer.query.columns, answer.kinds) if _may_be_long(kind)]
    long = [name for name in long if answer.query.columns.count(name) == 1]
    for column in query.expressions:
        if column.alias_or_name in long:
            column.replace(build.aliased(build.cast(column.unalias().copy(), "TEXT"), column.alias_or_name))
    frame = answer.engine.export(query, "pandas")
    for name in long:
        numbers = [python_value(text, _LONG) if isinstance(text, str) else None for text in frame[name]]
        short = all(number is None or len(str(abs(number))) <= 15 for number in numbers)
        whole = all(isinstance(number, int) for number in numbers)
        frame[name] = pandas.Series(numbers, dtype=("int64" if whole else "float64") if short else object)
    return frame


def _may_be_long(kind: Kind) -> bool:
    is_exact = kind.sort == Sort.NUMBER and sql_type(kind) not in ("BIGINT", "DOUBLE")
    return is_exact and not (kind.numbers and kind.numbers.fit_floats)
