"""Handles what differs between engines, beyond what sqlglot translates. Trees are DuckDB's, rewritten for Spark."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlglot import exp

from dyadsql.errors import RuleError
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill


@dataclass(frozen=True)
class Dialect:
    name: str
    recursive_ctes: bool  # with UNION, which drops the rows already found
    dense_row_numbers: bool  # or else they are only distinct, and not negative
    raw_json: bool  # whether it reads and writes JSON as text, so that a number keeps its spelling
    bitmaps: bool  # whether it has an aggregate that sets a bit for each integer
    functions: Mapping[str, str] = field(default_factory=dict)  # a template for each of DuckDB's that differs

    def text(self, tree: Node) -> str:
        # Trees share nodes, which is harmless unless sqlglot rewrites one in order to print it.
        return (self._respelt(tree) if self.functions else tree).sql(
            self.name, copy=bool(self.functions), comments=False
        )

    def _respelt(self, part: Any) -> Any:
        if isinstance(part, list):
            return list(map(self._respelt, part))
        if not isinstance(part, exp.Expr) or isinstance(part, exp.Literal | exp.Identifier | exp.DataType):
            return part
        if isinstance(part, exp.Anonymous) and part.name in self.functions:
            arguments = self._respelt(part.expressions)
            if part.name in ("strftime", "try_strptime"):
                arguments[1] = build.string(_java_format(part.expressions[1].name, reading=part.name != "strftime"))
            if part.name == "regexp_replace" and not arguments[3:]:
                arguments.append(build.string(""))
            return fill(self.functions[part.name], *arguments, extract="element_at")
        if isinstance(part, exp.Join) and part.method == "ASOF":  # it is only used where the other rows do no harm
            part = build.join(part.this, [part.args["on"]])
        if isinstance(part, exp.Window) and part == build.row_number():
            return fill(self.functions["any_row_number"])
        return type(part)(**{key: self._respelt(value) for key, value in part.args.items()})


_JAVA_FIELDS = {
    **{"Y": "yyyy", "y": "yy", "m": "MM", "d": "dd", "j": "DDD", "b": "MMM", "B": "MMMM", "a": "EEE", "A": "EEEE"},
    **{"H": "HH", "I": "hh", "M": "mm", "S": "ss", "f": "SSSSSS", "g": "SSS", "p": "a", "z": "X", "%": "'%'"},
    **{"-m": "M", "-d": "d", "-H": "H", "-I": "h", "-M": "m", "-S": "s"},
}


def _java_format(format: str, reading: bool) -> str:
    def respelt(found: re.Match[str]) -> str:
        if not found[1]:
            return "'" + found[0].replace("'", "''") + "'"
        if found[1] not in _JAVA_FIELDS:
            raise RuleError(f"Spark has nothing like `{found[0]}` in the format {format!r}")
        field = _JAVA_FIELDS[found[1]]
        return field[0] if reading and len(field) == 2 and field != "yy" else field

    return re.sub(r"%(-?.)|[^%]+", respelt, format)


DUCKDB = Dialect("duckdb", recursive_ctes=True, dense_row_numbers=True, raw_json=True, bitmaps=True)

# Where DuckDB's substring starts, from 0. It may lie outside the text.
_START = "CASE WHEN :b > 0 THEN least(length(:a), :b - 1) WHEN :b < 0 THEN length(:a) + :b ELSE -1 END"
_FROM, _TO = f"greatest(0, {_START} + least(0, :c))", f"least(length(:a), {_START} + greatest(0, :c))"

_FLAGS = "CASE WHEN contains(:d, 'i') THEN '(?iu)' ELSE '' END"
_NEW = r"regexp_replace(replace(:c, '$', '\$'), '\\([0-9])', '\$$1')"
_REPLACE = f"""CASE WHEN contains(:d, 'g') THEN regexp_replace(:a, concat({_FLAGS}, :b), {_NEW})
    ELSE regexp_replace(:a, concat({_FLAGS}, '(?:', :b, ')(?<rest>(?s:.*))'), concat({_NEW}, '${{rest}}')) END"""

SPARK = Dialect(
    "spark",
    recursive_ctes=False,
    dense_row_numbers=False,
    raw_json=False,
    bitmaps=False,
    functions={
        "any_row_number": "monotonically_increasing_id()",
        "error": "raise_error(:a)",
        # Numbers.
        "try": ":a",
        "add": "try_add(:a, :b)",
        "subtract": "try_subtract(:a, :b)",
        "multiply": "try_multiply(:a, :b)",
        "isfinite": "abs(:a) <= CAST('1.7976931348623157e308' AS DOUBLE)",
        "hash": "xxhash64(:all)",
        "divide": "div(:a, :b)",
        "fsum": "sum(:a)",
        "printf": "format_string(:all)",
        # Text. DuckDB maps each letter to one letter, whatever stands beside it.
        "upper": "upper(replace(:a, 'ß', 'ẞ'))",
        "lower": "lower(translate(:a, 'İΣ', 'iσ'))",
        "trim": r"regexp_replace(:a, '\A\p{Zs}+|\p{Zs}+\z', '')",
        "ltrim": "ltrim(:b, :a)",
        "rtrim": "rtrim(:b, :a)",
        "substring": f"substr(:a, CAST({_FROM} AS INT) + 1, CAST(greatest(0, {_TO} - {_FROM}) AS INT))",
        "starts_with": "startswith(:a, :b)",
        "ends_with": "endswith(:a, :b)",
        "regexp_full_match": r"regexp_like(:a, concat('\A(?:', :b, ')\z'))",
        "regexp_matches": f"regexp_like(:a, concat({_FLAGS.replace(':d', ':c')}, :b))",
        "regexp_replace": _REPLACE,
        "string_split": r"split(:a, concat('\Q', :b, '\E'))",
        # Time. The session's zone is UTC.
        "to_days": "make_dt_interval(:a)",
        "to_minutes": "make_dt_interval(0, 0, :a)",
        "to_months": "make_ym_interval(0, :a)",
        "isodow": "weekday(:a) + 1",
        "strftime": "date_format(:a, :b)",
        "try_strptime": "try_to_timestamp(:a, :b)",
        "date_diff": "datediff(:c, :b)",
        "epoch_us": "unix_micros(CAST(:a AS TIMESTAMPLTZ))",
        "make_timestamp": "CAST(timestamp_micros(:a) AS TIMESTAMP)",
        "make_timestamptz": "timestamp_micros(:a)",
        # Lists.
        "list": "collect_list(:a)",
        "list_sort": "sort_array(:a)",
        "array_to_string": "array_join(:a, :b)",
        "generate_series": "CASE WHEN (:b - :a) * sign(:c) >= 0 AND :c <> 0 THEN sequence(:a, :b, :c) END",
        "list_extract": "element_at(:a, CAST(:b AS INT))",
        "list_position": "array_position(:a, :b)",
    },
)
