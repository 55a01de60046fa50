"""Translates a SELECT to another dialect, if it has only constructs that mean the same there."""

from __future__ import annotations

from collections.abc import Iterator

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify
from sqlglot.schema import MappingSchema

from dyadsql.errors import RuleError
from dyadsql.selects.planning import SelectPlan
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.values import Sort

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
_EXTRAS = ("method", "except_", "replace", "rename", "recursive", "by_name")
_TYPES = {
    Sort.NUMBER: "DOUBLE",
    Sort.TEXT: "TEXT",
    Sort.DATE: "DATE",
    Sort.TIMESTAMP: "TIMESTAMP",
    Sort.TRUTH: "BOOLEAN",
}


def translated(plan: SelectPlan, dialect: str) -> Node:
    """Returns the tree of a planned SELECT, or raises with the name of a part that could mean something else."""

    def refuse(part: str) -> RuleError:
        message = f"`{part[:60]}` cannot be given to {dialect} with the meaning that it has in DuckDB"
        return RuleError(message, plan.select.origin)

    try:
        tree: Node = sqlglot.parse_one(plan.text().replace("count_star()", "count(*)"), "duckdb")
    except sqlglot.ParseError as error:
        raise refuse(error.errors[0]["highlight"]) from None
    for node in (node for node in tree.walk() if not _is_portable(node, dialect)):
        raise refuse(node.sql("duckdb"))
    for node in _implicit_casts(tree, plan):
        raise refuse(node.sql("duckdb"))
    for select in tree.find_all(exp.Select):
        if (group := select.args.get("group")) and group.args.get("all"):
            keys = [build.number(n) for n, item in enumerate(select.selects, 1) if not item.find(exp.AggFunc)]
            select.set("group", exp.Group(expressions=keys) if keys else None)
    return tree


def _is_portable(node: Node, dialect: str) -> bool:
    if type(node) not in (*_STRUCTURE, *_EXPRESSIONS) or any(map(node.args.get, _EXTRAS)):
        return False
    if dialect == "sqlite" and isinstance(node, exp.Except | exp.Intersect):
        return bool(node.args.get("distinct"))
    if dialect == "sqlite" and isinstance(node, exp.TableAlias):
        return not node.columns or isinstance(node.parent, exp.CTE)
    return not (isinstance(node, exp.Distinct) and node.args.get("on"))


def _implicit_casts(tree: Node, plan: SelectPlan) -> Iterator[Node]:
    """Yields the operations that mix types, since each database converts between them in a way of its own."""
    schema = {
        table.lower(): {name.lower(): _TYPES.get(sort, "UNKNOWN") for name, sort in columns.items()}
        for table, columns in plan.sorts().items()
        if columns
    }
    try:
        known = MappingSchema(dict(schema), dialect="duckdb", normalize=False)
        typed = annotate_types(qualify(tree.copy(), "duckdb", schema=known, validate_qualify_columns=False), known)
    except sqlglot.errors.SqlglotError:
        yield tree
        return
    for node in typed.walk():
        families = {_family(part) for part in node.iter_expressions()} - {None}
        if isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Neg | exp.Sum):
            yield from [node] if families - {"number"} else []
        elif isinstance(node, exp.Predicate | exp.Coalesce) and not isinstance(node, exp.Is):
            has_literal = any(part.is_string for part in node.iter_expressions())
            yield from [node] if len(families) > 1 and not (has_literal and families == {"date", "text"}) else []


def _family(node: Node) -> str | None:
    if isinstance(node, exp.Subquery) and len(node.selects) == 1:
        return _family(node.selects[0])
    if node.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    if node.is_type(*exp.DataType.TEXT_TYPES):
        return "text"
    return next((name for name in ("date", "timestamp", "boolean") if node.is_type(name)), None)
