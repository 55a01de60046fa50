"""Reads and rewrites single nodes of DuckDB's parse tree, without knowing what their names refer to."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dyadsql.syntax.sql_trees import Tree


def is_query(node: Tree) -> bool:
    return "cte_map" in node and str(node.get("type")) in ("SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE")


def is_selected(key: Tree, names: Sequence[str]) -> bool:
    """Returns whether a key of ORDER BY means columns of the result: by a name, by a place, or as ALL."""
    if key["class"] == "COLUMN_REF" and len(key["column_names"]) == 1:
        return key["column_names"][0].casefold() in map(str.casefold, names)
    return bool(key["class"] == "POSITIONAL_REFERENCE" or (key["class"] == "STAR" and not key["expr"]))


def keeps_a_row(modifier: Tree) -> bool:
    """Returns whether a DISTINCT, ORDER BY or LIMIT leaves at least one row wherever there is any."""
    if modifier["type"] != "LIMIT_MODIFIER":
        return modifier["type"] in ("DISTINCT_MODIFIER", "ORDER_MODIFIER")
    most = ((modifier["limit"] or {}).get("literal") or {}).get("text", "")
    return not modifier["offset"] and most.isdecimal() and int(most) > 0


def may_take(star: Tree, table: str, column: str) -> bool:
    """Returns whether a star can stand for a column, given its table's name, its EXCLUDE and its pattern."""
    if star.get("relation_name", "").casefold() not in ("", table):
        return False
    pattern = ((star.get("expr") or {}).get("literal") or {}).get("text")
    if pattern and re.fullmatch(r"[\w|^$. ]+(\.\*)?", pattern) and not re.search(pattern, column, re.IGNORECASE):
        return False
    return column.casefold() not in map(str.casefold, star.get("exclude_list", ()))


def is_in(node: Tree) -> bool:
    return bool(node["subquery_type"] == "ANY" and node["comparison_type"] == "COMPARE_EQUAL")


def fields(node: Tree) -> list[Tree]:
    """Returns the parts of a row such as `(a, b)`, or else the expression itself."""
    return [own["expression"] for own in node["arguments"]] if node.get("function_name") == "row" else [node]


def become_subquery(table: Tree, query: Tree, columns: Sequence[str]) -> None:
    """Turns a table's node into that of a subquery, under the same alias."""
    renamed = [*table["column_name_alias"], *columns[len(table["column_name_alias"]) :]]
    kept = {"alias": table["alias"], "sample": table["sample"], "column_name_alias": renamed}
    table.clear()
    table.update(kept, type="SUBQUERY", subquery={"node": query, "named_param_map": []})
