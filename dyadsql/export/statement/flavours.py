"""Says what a call or an aggregate is in each dialect of the one statement, or refuses it if it would differ there."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import duckdb
from sqlglot import exp

from dyadsql.datalog.storage import result_kind
from dyadsql.export.script import Printer
from dyadsql.rules import COMPARISONS, Aggregate, Call, Constant, Term, Variable
from dyadsql.rules.functions import FUNCTIONS, Type
from dyadsql.rules.own import Own
from dyadsql.rules.terms import RANKS
from dyadsql.sql import build, expressions, ordering, reductions, typed
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values import Kind, Sort, union
from dyadsql.values.kind import literal_kind_of
from dyadsql.values.storage import sql_type

Variables = Mapping[Variable, Value]
_SIGNS = dict(zip(COMPARISONS, (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE)))
_LOGIC = (Own.ALL, Own.ANY, Own.NOT, Own.MISSING, Own.JOINS, Own.NAMED, Own.IS_CONSTANT)
_UNCHANGED = (Own.GROUP, Own.FINITE, Own.FINITE_OR_STOP, Own.NON_NEGATIVE)


class Refusal(Exception):
    """Raised, with the name of the part, for what a dialect cannot give with the same meaning."""


class Flavour:
    """DuckDB's dialect, in which everything is written as a run would have it."""

    name = "duckdb"
    reads_its_recursion_once = False  # whether a recursive query may name itself only once

    def source(self, cell: Node, own_type: str | None, kind: Kind) -> Node:
        return typed.from_type(cell, own_type, kind) if own_type else build.cast(cell, sql_type(kind))

    def value(self, term: Term, variables: Variables) -> Value:
        return expressions.evaluate(term, variables)

    def converted(self, value: Value, kind: Kind) -> Node:
        return value.to(kind)

    def typed(self, cell: Node, kind: Kind) -> Node:
        """Returns a cell in the one type that all branches of a recursion must agree on."""
        return cell

    def not_distinct(self, one: Node, other: Node, kind: Kind) -> Node:
        return build.not_distinct(one, other)

    def aggregate(self, aggregate: Aggregate, operands: Sequence[Value]) -> Value:
        assert aggregate.typing is not None
        taken = list(map(expressions.taken_as, operands, aggregate.typing.arguments))
        return (
            reductions.windowed(aggregate, taken)
            if aggregate.window
            else reductions.reduce(aggregate, taken, aggregate.typing.result)
        )

    def sort_key(self, cell: Node, kind: Kind) -> Node:
        return ordering.sort_key(cell, kind)

    def text(self, query: Node) -> str:
        query = query.copy()
        keywords = duckdb.connect().execute("SELECT keyword_name FROM duckdb_keywords()").fetchall()
        for name in query.find_all(exp.Identifier):
            if re.fullmatch("[a-z_][a-z0-9_]*", name.name) and (name.name,) not in keywords:
                name.set("quoted", False)
        is_duckdb = self.name == "duckdb"
        return (
            Printer(pretty=True, dialect="duckdb").generate(query) if is_duckdb else query.sql(self.name, pretty=True)
        ) + "\n"


@dataclass
class _Other(Flavour):
    """Another database's dialect, which has only the functions whose meaning there is known to be the same."""

    name: str = ""
    types: Mapping[Sort, str] = field(default_factory=dict)
    functions: Mapping[str, str] = field(default_factory=dict)
    has_decimals: bool = True
    reads_its_recursion_once: bool = False

    def _type(self, kind: Kind) -> exp.DataType:
        if kind.sort not in (*self.types, Sort.NOTHING) or kind.is_mixed or kind.is_fine or kind.spelling:
            raise Refusal(f"a value of the type {kind.name or kind.sort.name.lower()} in this form")
        name = "DOUBLE PRECISION" if kind.numbers and kind.numbers.inexact else self.types.get(kind.sort, "BIGINT")
        return exp.DataType(this=exp.DataType.Type.USERDEFINED, kind="BIGINT" if sql_type(kind) == "BIGINT" else name)

    def typed(self, cell: Node, kind: Kind) -> Node:
        return self._in_code_point_order(build.cast(cell, self._type(kind)), kind) if self.has_decimals else cell

    def _in_code_point_order(self, cell: Node, kind: Kind) -> Node:
        collation = build.name("C") if self.has_decimals else exp.var("BINARY")
        return exp.Collate(this=cell, expression=collation) if kind.sort == Sort.TEXT else cell

    def source(self, cell: Node, own_type: str | None, kind: Kind) -> Node:
        self._type(kind)
        if self.has_decimals and kind.zoned:
            return exp.AtTimeZone(this=cell, zone=build.string("UTC"))
        if self.has_decimals and kind.numbers and kind.numbers.floats:
            return fill("nullif(CAST(CAST(:a AS TEXT) AS DOUBLE), 'NaN')", cell)
        return self._in_code_point_order(
            build.cast(cell, "TEXT") if self.has_decimals and kind.sort == Sort.TEXT else cell, kind
        )

    def converted(self, value: Value, kind: Kind) -> Node:
        if value.text is not None:
            return self._literal(value.text, kind if kind.sort else value.kind)
        if not value.kind.sort:
            return self.typed(exp.Null(), kind)
        self._type(kind)
        if value.kind.sort == kind.sort or (self.has_decimals and value.kind.is_time and kind.is_time):
            return value.plain
        raise Refusal("a column or a comparison that mixes types")

    def _literal(self, text: str, kind: Kind) -> Node:
        own = literal_kind_of(text)
        if kind.sort == Sort.TEXT:
            return self._in_code_point_order(build.string(text), kind)
        if own.sort == Sort.NUMBER == kind.sort:
            return build.number(text)
        if own.sort == Sort.TRUTH == kind.sort:
            return exp.Boolean(this=text == "true")
        if own.is_time and kind.is_time and (self.has_decimals or own.sort == kind.sort):
            return self.typed(build.string(text), union(own, kind))
        raise Refusal(f'a comparison of "{text}" with another type')

    def not_distinct(self, one: Node, other: Node, kind: Kind) -> Node:
        if not self.has_decimals:
            return exp.Is(this=one, expression=other)
        # PostgreSQL cannot hash IS NOT DISTINCT FROM. The cells' numbers, which are compared too, tell a NULL from
        # this.
        filler = {Sort.TEXT: "", Sort.TRUTH: "false", Sort.DATE: "2000-01-01", Sort.TIMESTAMP: "2000-01-01"}
        return build.equal(
            *(build.call("coalesce", cell, build.string(filler.get(kind.sort, "0"))) for cell in (one, other))
        )

    def value(self, term: Term, variables: Variables) -> Value:
        if isinstance(term, Variable):
            return variables[term]
        if isinstance(term, Constant):
            kind = literal_kind_of(term.text)
            return Value(kind, self._literal(term.text, kind), text=term.text)
        assert isinstance(term, Call)
        given = [self.value(argument, variables) for argument in term.arguments]
        if term.function in _LOGIC:
            names = list(map(Variable, map(str, range(len(given)))))
            return expressions.evaluate(Call(term.function, tuple(names)), dict(zip(names, given)))
        kind = result_kind(term, [value.kind for value in given])
        return Value(kind, build.enclosed(self._call(term, given, kind)))

    def _call(self, call: Call, given: Sequence[Value], kind: Kind) -> Node:
        name, taken = call.function, call.typing.arguments if call.typing else [value.kind for value in given]
        if name in _UNCHANGED:
            return given[0].plain
        if name in COMPARISONS:
            known = [own for value, own in zip(given, taken) if value.text is None] or taken
            common = known[0] if not known[1:] else union(*known)
            left, right = (self.converted(value, common) for value in given)
            return build.compare(_SIGNS[name], self._in_code_point_order(left, common), right)
        if name in ("if", "coalesce"):
            tests = [given[0].plain] if name == "if" else []
            cells = [self.converted(value, kind) for value in given[len(tests) :]]
            unknown = self.typed(exp.Null(), kind)
            return (
                build.case((tests[0], cells[0]), default=cells[1])
                if tests
                else build.call("coalesce", *cells, unknown, unknown)
            )
        if name not in self.functions:
            raise Refusal(f"`{name}`")
        wanted = FUNCTIONS[name].parameter
        if any(wanted(n) == Type.TEXT and own.sort not in (Sort.TEXT, Sort.NOTHING) for n, own in enumerate(taken)):
            raise Refusal(f"`{name}` of what is no text")
        if kind.numbers and name in ("+", "-", "*", "mod", "abs"):
            self._require_exact(kind, name)
            given = [Value(kind, self.typed(self.converted(value, own), kind)) for value, own in zip(given, taken)]
            taken = [kind] * len(given)
        return fill(self.functions[name], *map(self.converted, given, taken), shares=False)

    def _require_exact(self, kind: Kind, name: str) -> None:
        numbers = kind.numbers
        if numbers and (
            numbers.rounded
            or (numbers.floats and (numbers.digits or name == "mod"))
            or (numbers.places and not self.has_decimals)
        ):
            raise Refusal(f"`{name}` of these decimals")

    def aggregate(self, aggregate: Aggregate, operands: Sequence[Value]) -> Value:
        assert aggregate.typing is not None
        name, result, count = aggregate.function, aggregate.typing.result, 1 + len(aggregate.others)
        cells = list(map(self.converted, operands, aggregate.typing.arguments))
        over: Callable[..., Node] = build.call
        if window := aggregate.window:
            partition, keys = cells[count : count + len(window.partition)], cells[count + len(window.partition) :]
            order = list(map(build.ordered, keys, (*window.descending, *(False for _ in window.ties))))

            def over(function: str, *arguments: Node) -> Node:
                clause = exp.Order(expressions=order) if order else None
                return exp.Window(this=build.call(function, *arguments), partition_by=partition, order=clause)

        if name in ("sum", "avg"):
            self._require_exact(aggregate.typing.arguments[0], name)
        if name == "avg":
            return Value(
                result, fill("CAST(:a AS DOUBLE) / nullif(:b, 0)", over("sum", cells[0]), over("count", cells[0]))
            )
        if name in ("lag", "lead") and count > 2:
            cells[0], cells[2] = (self.typed(self.converted(operands[n], result), result) for n in (0, 2))
        if name not in (*RANKS, "count", "sum", "min", "max", "lag", "lead") or (
            name in ("min", "max") and result.sort == Sort.TRUTH
        ):
            raise Refusal(f"`{name}`")
        arguments = (
            [] if name in RANKS else [exp.Distinct(expressions=cells[:1])] if aggregate.distinct else cells[:count]
        )
        return Value(result, over(name, *arguments))

    def sort_key(self, cell: Node, kind: Kind) -> Node:
        return self._in_code_point_order(cell, kind)


_COMMON = {
    **{sign: f":a {sign} :b" for sign in ("+", "-", "*", "||")},
    **{"/": "CAST(:a AS DOUBLE) / nullif(:b, 0)", "mod": ":a % nullif(:b, 0)", "abs": "abs(:a)", "text": ":a"},
    **{"is_unknown": ":a IS NULL", "length": "length(:a)", "replace": "replace(:a, :b, :c)"},
    "starts_with": "substr(:a, 1, length(:b)) = :b",
    "ends_with": "length(:a) >= length(:b) AND substr(:a, length(:a) - length(:b) + 1) = :b",
}
_POSTGRES = {
    **_COMMON,
    **{"//": "div(:a, nullif(:b, 0))", "contains": "strpos(:a, :b) > 0", "strpos": "strpos(:a, :b)"},
    **{"least": "least(:all)", "greatest": "greatest(:all)", "concat": "concat(:all)"},
    **{part: f"CAST(date_part('{part}', :a) AS BIGINT)" for part in ("year", "month", "day", "isodow")},
    "days_between": "CAST(:b AS DATE) - CAST(:a AS DATE)",
}
_SQLITE = {
    **_COMMON,
    "contains": "instr(:a, :b) > 0",
    "strpos": "instr(:a, :b)",
    "//": "CAST(:a / nullif(:b, 0) AS INTEGER)",
}
_TYPES = {
    Sort.NUMBER: "NUMERIC",
    Sort.TEXT: "TEXT",
    Sort.DATE: "DATE",
    Sort.TIMESTAMP: "TIMESTAMP",
    Sort.TRUTH: "BOOLEAN",
}
FLAVOURS = {
    "duckdb": Flavour(),
    "postgres": _Other("postgres", _TYPES, _POSTGRES, reads_its_recursion_once=True),
    "sqlite": _Other("sqlite", _TYPES, _SQLITE, has_decimals=False),
}
