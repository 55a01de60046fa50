"""Where the engines differ, beyond what sqlglot translates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node


@dataclass(frozen=True)
class Dialect:
    name: str
    recursive_ctes: bool  # with UNION, which drops the rows already found
    fail: Callable[[Node], Node]
    row_number: Callable[[], Node]  # distinct and not negative; stable once the rows are stored
    dense_row_numbers: bool
    sorted_list: Callable[[Node], Node]
    matches: Callable[[Node, str], Node]  # a regular expression, against the whole text
    replace_pattern: Callable[[Node, str], Node]  # removes the first match
    json_number: Callable[[Node, Node], Node]  # from a number and its text, what a JSON file gets

    def text(self, tree: Node, pretty: bool = False) -> str:
        # Trees share nodes. Copying is slow, and needed only where sqlglot rewrites a tree in order to print it.
        return tree.sql(dialect=self.name, copy=self.name != "duckdb", comments=pretty, pretty=pretty)


DUCKDB = Dialect(
    name="duckdb",
    recursive_ctes=True,
    fail=lambda message: build.call("error", message),
    row_number=lambda: exp.Window(this=exp.RowNumber()),
    dense_row_numbers=True,
    sorted_list=lambda value: build.call("list_sort", build.call("list", value)),
    matches=lambda value, pattern: build.call("regexp_full_match", value, build.string(pattern)),
    replace_pattern=lambda value, pattern: build.call("regexp_replace", value, build.string(pattern), build.string("")),
    json_number=lambda number, text: build.cast(text, "JSON"),
)

SPARK = Dialect(
    name="spark",
    recursive_ctes=False,
    fail=lambda message: build.call("raise_error", message),
    row_number=lambda: build.call("monotonically_increasing_id"),
    dense_row_numbers=False,
    sorted_list=lambda value: build.call("sort_array", build.call("collect_list", value)),
    matches=lambda value, pattern: build.call("regexp_like", value, build.string(rf"\A(?:{pattern})\z")),
    replace_pattern=DUCKDB.replace_pattern,
    json_number=lambda number, text: number,
)
