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
    nanoseconds: bool  # whether it has a type for timestamps that are so fine
    positional_joins: bool  # whether it can pair the rows of two tables by their places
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
        if isinstance(part, exp.Table) and isinstance(part.this, exp.Anonymous):  # a series
            return exp.Lateral(this=exp.Explode(this=self._respelt(part.this)), alias=part.args["alias"])
        if isinstance(part, exp.From) and isinstance(part.this.this, exp.Anonymous):
            series = self._respelt(part.this)
            return exp.From(this=exp.Table(this=series.this, alias=series.args["alias"]))
        if isinstance(part, exp.Window) and part.this.name == "median":  # Spark's own takes no ORDER BY
            values = self._respelt(exp.Window(**{**part.args, "this": build.call("list", *part.this.expressions)}))
            return fill(_MEDIAN, build.call("sort_array", values), extract="element_at")
        if isinstance(part, exp.Anonymous) and part.name == "regexp_extract":
            part = _with_enough_groups(part)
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


_MEDIAN = """CASE WHEN size(:a) > 0 THEN element_at(:a, CAST(div(size(:a) + 1, 2) AS INT)) / 2
    + element_at(:a, CAST(div(size(:a), 2) + 1 AS INT)) / 2 END"""
_JAVA_FIELDS = {
    **{"Y": "yyyy", "y": "yy", "m": "MM", "d": "dd", "j": "DDD", "b": "MMM", "B": "MMMM", "a": "EEE", "A": "EEEE"},
    **{"H": "HH", "I": "hh", "M": "mm", "S": "ss", "f": "SSSSSS", "g": "SSS", "p": "a", "z": "'+00'", "%": "'%'"},
    **{"-m": "M", "-d": "d", "-H": "H", "-I": "h", "-M": "m", "-S": "s"},
}
_NOT_READ_ALIKE = "yaAz"  # Spark puts 69 in 2069, reads no weekday, and drops a zone


def _with_enough_groups(call: exp.Anonymous) -> Node:
    """Pads a pattern with empty groups, since Spark fails on a group that is not there, where DuckDB gives ''."""
    text, pattern, group = call.expressions
    if isinstance(group, exp.Literal):  # one of our own patterns
        return call
    return build.call("regexp_extract", text, fill(f":a || '{'()' * 9}'", pattern), group)


def _java_format(format: str, reading: bool) -> str:
    fields: list[str] = []
    is_literal = False
    pieces = list(re.finditer(r"%(-?.)|[^%]+", format))
    for number, found in enumerate(pieces):
        if found[1] and (found[1] not in _JAVA_FIELDS or (reading and found[1] in _NOT_READ_ALIKE)):
            raise RuleError(
                f"Spark cannot {'read' if reading else 'write'} `{found[0]}` in the format {format!r} as DuckDB does"
            )
        field = _JAVA_FIELDS[found[1]] if found[1] else "'" + found[0].replace("'", "''") + "'"
        touches_a_field = any(other[1] for other in pieces[max(0, number - 1) : number + 2] if other is not found)
        if reading and len(field) == 2 and not touches_a_field:
            field = field[0]  # one digit is enough
        if is_literal and field.startswith("'"):  # two quotes in a row would stand for one
            field = fields.pop()[:-1] + field[1:]
        fields.append(field)
        is_literal = field.startswith("'")
    return "".join(fields)


DUCKDB = Dialect(
    "duckdb",
    recursive_ctes=True,
    dense_row_numbers=True,
    raw_json=True,
    nanoseconds=True,
    positional_joins=True,
    bitmaps=True,
)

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
    nanoseconds=False,
    positional_joins=False,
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
        "md5_number_lower": "CAST(conv(substr(md5(:a), 1, 15), 16, 10) AS BIGINT)",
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
        "json_valid": "from_json(:a, 'array<string>') IS NOT NULL",
        "json_extract_string": "from_json(:a, 'array<string>')",
        "list_position": "array_position(:a, :b)",
    },
)
