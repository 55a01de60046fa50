"""Translates a SELECT to another dialect, if it has only constructs that mean the same there."""

from __future__ import annotations

import sqlglot
from sqlglot import exp

from dyadsql.errors import RuleError, Span
from dyadsql.sql.build import Node

_STRUCTURE = (
    *(exp.Select, exp.From, exp.Join, exp.Where, exp.Group, exp.Having, exp.Order, exp.Ordered, exp.Limit, exp.Offset),
    *(exp.With, exp.CTE, exp.Subquery, exp.Union, exp.Except, exp.Intersect, exp.Distinct, exp.Table, exp.TableAlias),
    *(exp.Column, exp.Identifier, exp.Alias, exp.Star, exp.Paren, exp.Literal, exp.Null, exp.Boolean),
)
_EXPRESSIONS = (
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Between, exp.In, exp.Is),
    *(exp.And, exp.Or, exp.Not, exp.Exists, exp.Case, exp.If, exp.Coalesce, exp.Add, exp.Sub, exp.Mul, exp.Neg),
    *(exp.Count, exp.Sum, exp.Min, exp.Max, exp.Window, exp.RowNumber, exp.Rank, exp.DenseRank),
)


def translated(text: str, dialect: str, origin: Span) -> Node:
    """Returns the tree of a DuckDB query, or raises with the name of a part that could mean something else."""

    def refuse(part: str) -> RuleError:
        return RuleError(f"`{part[:60]}` cannot be given to {dialect} with the meaning that it has in DuckDB", origin)

    try:
        tree: Node = sqlglot.parse_one(text.replace("count_star()", "count(*)"), "duckdb")
    except sqlglot.ParseError as error:
        raise refuse(error.errors[0]["highlight"]) from None
    for node in tree.walk():
        has_extras = any(
            node.args.get(name) for name in ("method", "except_", "replace", "rename", "recursive", "by_name")
        )
        if (
            type(node) not in (*_STRUCTURE, *_EXPRESSIONS)
            or has_extras
            or (isinstance(node, exp.Distinct) and node.args.get("on"))
        ):
            raise refuse(node.sql("duckdb"))
    return tree
