"""Short ways to make sqlglot nodes. None of them copies or parses its arguments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

from sqlglot import ParseError, exp

Node: TypeAlias = exp.Expr


def name(text: str) -> exp.Identifier:
    return exp.Identifier(this=text, quoted=True)


def column(text: str, table: str | None = None) -> Node:
    return exp.Column(this=name(text), table=name(table) if table else None)


def table(text: str, alias: str | None = None, schema: str | None = None) -> Node:
    renamed = exp.TableAlias(this=name(alias)) if alias and alias != text else None
    return exp.Table(this=name(text), alias=renamed, db=exp.to_identifier(schema) if schema else None)


def subquery(query: Node, alias: str | None = None) -> Node:
    return exp.Subquery(this=query, alias=exp.TableAlias(this=name(alias)) if alias else None)


def table_alias(text: str, columns: Iterable[str]) -> exp.TableAlias:
    return exp.TableAlias(this=name(text), columns=list(map(name, columns)))


def aliased(value: Node, alias: str) -> Node:
    if isinstance(value, exp.Column) and value.name == alias:
        return value
    return exp.Alias(this=value, alias=name(alias))


def string(text: str) -> Node:
    return exp.Literal(this=text, is_string=True)


def number(value: int | str) -> Node:
    literal = exp.Literal(this=str(value).lstrip("-"), is_string=False)
    return exp.Paren(this=exp.Neg(this=literal)) if str(value).startswith("-") else literal


def call(function: str, *arguments: Node) -> Node:
    """Returns a call of a DuckDB function. See `dialects.py` for other engines."""
    return exp.Anonymous(this=function, expressions=list(arguments))


@cache
def _type(sql: str) -> exp.DataType:
    """Returns a type by an engine's own name for it. sqlglot does not know them all, and passes the rest on unread."""
    try:
        return exp.DataType.build(sql, dialect="duckdb")
    except ParseError:
        return exp.DataType(this=exp.DataType.Type.USERDEFINED, kind=sql)


def cast(value: Node, to: str | exp.DataType) -> Node:
    return exp.Cast(this=value, to=_type(to) if isinstance(to, str) else to)


def try_cast(value: Node, to: str) -> Node:
    return exp.TryCast(this=value, to=_type(to))


def operator(kind: type[exp.Binary], left: Node, right: Node) -> Node:
    return exp.Paren(this=compare(kind, left, right))


def enclosed(value: Node) -> Node:
    """Returns a value in brackets, if its operator could bind less tightly than those around it."""
    is_loose = isinstance(value, exp.Binary | exp.Not | exp.Predicate) and not isinstance(value, exp.Dot | exp.Func)
    return exp.Paren(this=value) if is_loose or isinstance(value, exp.Connector) else value


def compare(kind: type[exp.Binary], left: Node, right: Node) -> Node:
    return kind(this=enclosed(left), expression=enclosed(right))


def equal(left: Node, right: Node) -> Node:
    return compare(exp.EQ, left, right)


def not_distinct(left: Node, right: Node) -> Node:
    return compare(exp.NullSafeEQ, left, right)


def is_in(value: Node, options: Iterable[Node]) -> Node:
    return exp.In(this=value, expressions=list(options))


def is_null(value: Node) -> Node:
    return exp.Is(this=enclosed(value), expression=exp.Null())


def is_filled(value: Node) -> Node:
    return negate(is_null(value))


def negate(condition: Node) -> Node:
    return exp.Not(this=exp.Paren(this=condition))


def case(*branches: tuple[Node, Node], default: Node | None = None) -> Node:
    return exp.Case(ifs=[exp.If(this=test, true=value) for test, value in branches], default=default)


def _balanced(parts: Sequence[Node], join: Any, enclose: Any) -> Node:
    """Combines parts with a binary operator, nesting long chains in groups because engines parse them recursively."""
    if len(parts) > 64:
        groups = [
            enclose(this=_balanced(parts[start : start + 64], join, enclose)) for start in range(0, len(parts), 64)
        ]
        return _balanced(groups, join, enclose)
    result = parts[0]
    for part in parts[1:]:
        result = join(result, part)
    return result


def all_of(conditions: Sequence[Node]) -> Node:
    return _balanced(conditions or [exp.true()], lambda a, b: exp.And(this=a, expression=b), exp.Paren)


def any_of(conditions: Sequence[Node]) -> Node:
    return exp.Paren(this=_balanced(conditions or [exp.false()], lambda a, b: exp.Or(this=a, expression=b), exp.Paren))


def union_all(queries: Sequence[Node]) -> Node:
    return _balanced(queries, lambda a, b: exp.Union(this=a, expression=b, distinct=False), exp.Subquery)


def join(source: Node, on: Sequence[Node], kind: str | None = None, side: str | None = None) -> Node:
    if not on and not kind and not side:
        return exp.Join(this=source, kind="CROSS")
    return exp.Join(this=source, on=all_of(on), kind=kind, side=side)


def as_of(equal: Node, inequality: Node) -> Node:
    """Returns an ASOF join, which gives each row only the nearest of its partners."""
    return exp.Join(this=equal.this, on=all_of([*filter(None, [equal.args.get("on")]), inequality]), method="ASOF")


def ordered(key: Node, descending: bool = False) -> Node:
    return exp.Ordered(this=key, desc=descending or None, nulls_first=False)


def select(
    values: Iterable[Node],
    source: Node | None = None,
    joins: Sequence[Node] = (),
    where: Sequence[Node] = (),
    distinct: bool = False,
    group: Sequence[Node] = (),
    having: Node | None = None,
    order: Sequence[Node] = (),
    limit: int | None = None,
) -> exp.Select:
    parts = {
        "from_": source and exp.From(this=source),
        "joins": list(joins),
        "where": where and exp.Where(this=all_of(where)),
        "distinct": distinct and exp.Distinct(),
        "group": group and exp.Group(expressions=list(group)),
        "having": having and exp.Having(this=having),
        "order": order
        and exp.Order(expressions=[key if isinstance(key, exp.Ordered) else ordered(key) for key in order]),
        "limit": limit is not None and exp.Limit(expression=number(limit)),
    }
    return exp.Select(expressions=list(values), **{key: part for key, part in parts.items() if part})


def everything(source: Node, **clauses: Any) -> exp.Select:
    return select([exp.Star()], source, **clauses)


def recursive(cte: exp.CTE, query: exp.Select) -> Node:
    query.set("with_", exp.With(expressions=[cte], recursive=True))
    return query


def count_rows() -> Node:
    return exp.Count(this=exp.Star())


def row_number() -> Node:
    """Returns `ROW_NUMBER() OVER ()`, which has no order, and so is stable only once the rows are stored."""
    return exp.Window(this=exp.RowNumber())
