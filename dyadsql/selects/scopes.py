"""Finds each table in a SELECT, and how its columns are used, joined and filtered.

A *block* is a part of the query in which all tables are inner-joined: a FROM clause, together with each subquery, view
or WITH in it that only selects, filters and joins. The far side of an outer join, and a subquery in an expression, are
blocks of their own. Whatever is not understood counts as a use, which is always safe: the table then has all its named
values there.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dyadsql.engines.functions import Functions
from dyadsql.errors import RuleError, Span
from dyadsql.rules import Select
from dyadsql.rules.functions import TOTALS
from dyadsql.selects.nodes import become_subquery, fields, is_in, is_query, is_selected, keeps_a_row, may_take
from dyadsql.selects.tables import Predicate, Predicates, match_name
from dyadsql.sources.filters import TURNED
from dyadsql.syntax import sql_trees
from dyadsql.syntax.sql_trees import Tree, children, place_of, walk

_SIGNS = {
    "COMPARE_EQUAL": "=",
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
}
_NO_FILE = ("range", "generate_series", "unnest", "repeat", "json_each", "json_tree")  # the table functions allowed
_SYNTAX = ("row", "unnest", "unlist", "grouping", "grouping_id", "if", "ifnull", "date", "list_value", "struct_pack")


@dataclass(eq=False)
class Block:
    context: Block | None = None  # the block whose rows decide which of this one's are needed
    is_required: bool = False  # whether a row of the context needs a match here, as with EXISTS
    counts: bool = True  # whether it matters how often a row comes
    equalities: list[tuple[Column, Column]] = field(default_factory=list)
    filters: list[tuple[Column, str, list[Tree]]] = field(default_factory=list)  # each holds for some of its literals

    def around(self) -> Iterator[Block]:
        """Yields this block and its contexts, from the inside out."""
        yield self
        yield from self.context.around() if self.context else ()


@dataclass(eq=False)
class Occurrence:
    node: Tree
    predicate: Predicate
    names: list[str]  # of its columns, in this place
    block: Block
    used: set[int] = field(default_factory=set)  # the columns that are used other than in a join that nulls can pass
    is_summed: bool = False  # whether a column is in the argument of a sum, an average or the like


class Column(NamedTuple):
    table: Occurrence
    place: int


_Output: TypeAlias = list[tuple[str, Column | None]]  # None for what is computed


@dataclass
class _Scope:
    outer: _Scope | None
    ctes: dict[str, _Common] = field(default_factory=dict)
    ranges: list[tuple[str, _Output]] = field(default_factory=list)
    merged: list[Column | None] = field(default_factory=list)  # the right columns of USING, which a bare name skips
    is_open: bool = False  # whether it has a table whose columns are not known here

    def chain(self) -> Iterator[_Scope]:
        yield self
        yield from self.outer.chain() if self.outer else ()

    def columns(self) -> Iterator[tuple[str, str, Column | None]]:
        """Yields each column in sight, after its table's alias and its own name."""
        return ((alias, name, column) for alias, output in self.ranges for name, column in output)


class _Common(NamedTuple):
    """A WITH query. Unless it has a body, it stays where it is."""

    body: Tree | None
    columns: Sequence[str]
    scope: _Scope | None


class Analysis:
    """The tables of one SELECT.

    Views, and WITH queries that are simple, are written into `tree` where they are read.
    """

    def __init__(
        self, tree: Tree, origin: Span, predicates: Predicates, views: Mapping[str, Select], functions: Functions
    ) -> None:
        self.tree, self._origin, self._predicates, self._views, self._functions = (
            tree,
            origin,
            predicates,
            views,
            functions,
        )
        self.occurrences: list[Occurrence] = []
        self.links: list[tuple[Column, Column]] = []  # the equalities that an invented value can satisfy
        self.is_monotone = True  # whether more rows in its tables could only add to its own
        self.volatile: list[tuple[str, Span]] = []
        self.views_read: list[Span] = []
        self._open_views: list[str] = []
        self._query(tree, None, Block())

    # Queries.

    def _query(self, node: Tree, outer: _Scope | None, block: Block) -> _Output:
        """Analyses a query of which every column is used."""
        output = self._unused(node, outer, block)
        for _, column in output:
            self._use(column)
        return [(name, None) for name, _ in output]

    def _unused(self, node: Tree, outer: _Scope | None, block: Block) -> _Output:
        """Analyses a query, and returns its columns. Those that are a table's own are not yet marked as used."""
        scope = _Scope(outer)
        self._common_tables(node, scope)
        self.is_monotone &= all(m["type"] in ("ORDER_MODIFIER", "DISTINCT_MODIFIER") for m in node["modifiers"])
        self.is_monotone &= not any(modifier.get("distinct_on_targets") for modifier in node["modifiers"])
        if node["type"] != "SELECT_NODE":
            self.is_monotone &= node.get("setop_type") != "EXCEPT"
            parts = [own for own in children(node) if is_query(own)]
            first, *_ = [self._query(part, scope, Block()) for part in parts] or [[]]
            self._expression({"modifiers": node["modifiers"]}, scope, Block())
            return [("*", None)] if "NAME" in node.get("setop_type", "") else first
        if not self._is_simple(node):
            block.counts = self._minds_repeats(node, block.counts)
            self.is_monotone &= not (self._summarises(node) or node["sample"])
        self._from(node["from_table"], scope, block)
        self._conditions(node["where_clause"], scope, block)
        output = [column for item in node["select_list"] for column in self._selected(item, scope, block)]
        rest = {key: node[key] for key in ("group_expressions", "having", "qualify")}
        rest["modifiers"] = [m for m in node["modifiers"] if m["type"] != "ORDER_MODIFIER"]
        keys = (key["expression"] for modifier in node["modifiers"] for key in modifier.get("orders", ()))
        rest["order"] = [key for key in keys if not is_selected(key, [name for name, _ in output])]
        self._expression(rest, scope, block)
        return output

    def _common_tables(self, node: Tree, scope: _Scope) -> None:
        kept = []
        for entry in node["cte_map"]["map"]:
            name, body, columns = entry["key"].casefold(), entry["value"]["query_node"], entry["value"]["aliases"]
            if not is_query(body):
                raise RuleError("a WITH query that changes data is not run", self._origin)
            earlier = _Scope(scope.outer, dict(scope.ctes))
            names = (
                own["function_name"] for own in walk(body) if own.get("class") == "FUNCTION" and not own["is_operator"]
            )
            if self._is_simple(body) and not any(map(self._functions.is_volatile, names)):
                scope.ctes[name] = _Common(body, columns, earlier)
                continue
            if body["type"] == "RECURSIVE_CTE_NODE":
                earlier.ctes[name] = _Common(None, ["*"], None)
            output = _renamed(self._query(body, earlier, Block()), columns)
            scope.ctes[name] = _Common(None, [own for own, _ in output], None)
            kept.append(entry)
        node["cte_map"]["map"] = kept

    def _calls(self, node: Tree) -> Iterator[Tree]:
        """Yields the function calls and windows of a SELECT itself, without those of its subqueries."""

        def inside(part: Tree) -> Iterator[Tree]:
            if part.get("class") == "WINDOW" or (part.get("class") == "FUNCTION" and not part["is_operator"]):
                yield part
            for child in children(part):
                yield from () if is_query(child) else inside(child)

        return inside({key: node[key] for key in ("select_list", "having", "qualify", "modifiers")})

    def _summarises(self, node: Tree) -> list[Tree]:
        calls = self._calls(node)
        return [
            call for call in calls if call["class"] == "WINDOW" or self._functions.is_aggregate(call["function_name"])
        ]

    def _is_simple(self, node: Tree) -> bool:
        """Returns whether a query only selects, filters and joins."""
        if node["type"] != "SELECT_NODE" or node["aggregate_handling"] != "STANDARD_HANDLING":
            return False
        clauses = ("modifiers", "group_expressions", "group_sets", "having", "qualify", "sample")
        return not (any(node[clause] for clause in clauses) or self._summarises(node))

    def _minds_repeats(self, node: Tree, outside: bool) -> bool:
        if calls := self._summarises(node):
            return not all(
                c["class"] == "FUNCTION" and (c["distinct"] or c["function_name"] in ("min", "max")) for c in calls
            )
        types = {modifier["type"] for modifier in node["modifiers"]}
        is_grouped = node["group_expressions"] or "DISTINCT_MODIFIER" in types
        return bool(node["sample"]) or not (is_grouped or (not outside and types <= {"ORDER_MODIFIER"}))

    def _selected(self, item: Tree, scope: _Scope, block: Block) -> _Output:
        if column := self._column(item, scope):
            return [(item["alias"] or item["column_names"][-1], column)]
        extras = ("replace_list", "columns", "expr", "qualified_exclude_list", "rename_list")
        if item["class"] == "STAR" and not any(item[extra] for extra in extras) and not scope.is_open:
            left_out, table = set(map(str.casefold, item["exclude_list"])), item["relation_name"].casefold()
            ranges = [output for alias, output in scope.ranges if table in ("", alias)]
            if ranges and not (scope.merged and not table and None in scope.merged):
                columns = (
                    each for output in ranges for each in output if table or each[1] not in scope.merged or not each[1]
                )
                return [(name, column) for name, column in columns if name.casefold() not in left_out]
        self._expression(item, scope, block)
        is_many = any(own.get("class") == "STAR" or own.get("function_name") == "unnest" for own in walk(item))
        return [("*" if is_many else item["alias"] or item.get("column_names", [""])[-1], None)]

    # Tables.

    def _from(self, node: Tree, scope: _Scope, block: Block) -> None:
        if node.get("sample"):
            self.is_monotone, block = False, Block()
        if node["type"] == "BASE_TABLE":
            self._table(node, scope, block)
        elif node["type"] == "SUBQUERY":
            self._subquery(node, scope, scope, block)
        elif node["type"] == "JOIN":
            self._join(node, scope, block)
        elif node["type"] == "SHOW_REF":
            raise RuleError("DESCRIBE, SHOW and SUMMARIZE are not supported here", self._origin)
        elif node["type"] != "EMPTY":
            self._opaque(node, scope)

    def _opaque(self, node: Tree, scope: _Scope) -> None:
        """Analyses a table function, a VALUES list or a PIVOT, which uses all that it reads."""
        inner = _Scope(scope)
        if node["type"] == "TABLE_FUNCTION":
            if (name := node["function"].get("function_name")) not in _NO_FILE:
                hint = "a SELECT opens no file or URL: register it, or pass it with --data"
                raise RuleError(
                    f"the table function `{name}` is not allowed", place_of(node["function"], self._origin), hint
                )
            self._expression({"arguments": node["function"]["arguments"]}, inner, Block())
        else:
            if source := node.get("source"):
                self.is_monotone = False
                self._from(source, inner, Block())
            self._expression(
                {"star": {"class": "STAR"}, **{k: v for k, v in node.items() if k != "source"}}, inner, Block()
            )
        scope.ranges.append((node["alias"].casefold(), []))
        scope.is_open = True

    def _table(self, node: Tree, scope: _Scope, block: Block) -> None:
        name, place = node["table_name"], place_of(node, self._origin)
        schema = node["schema_name"] if node["schema_name"].casefold() not in ("", "main") else None
        common = next((own.ctes[name.casefold()] for own in scope.chain() if name.casefold() in own.ctes), None)
        node["alias"] = node["alias"] or name
        if common and (not node["schema_name"] or schema == "recurring"):
            if common.body is None:
                self._add_range(node, [(own, None) for own in common.columns], scope)
            else:
                become_subquery(node, copy.deepcopy(common.body), common.columns)
                self._subquery(node, common.scope, scope, block)
        elif not schema and (view := match_name(name, self._views, place)):
            self._view(self._views[view], node, scope, block)
        else:
            predicate = self._predicates.named(f"{schema}_{name}" if schema else name, place)
            if len(renamed := node["column_name_alias"]) > len(predicate.columns):
                raise RuleError(f"`{name}` has {len(predicate.columns)} columns, not {len(renamed)}", place)
            table = Occurrence(node, predicate, [*renamed, *predicate.columns[len(renamed) :]], block)
            self.occurrences.append(table)
            self._add_range(node, [(own, Column(table, n)) for n, own in enumerate(table.names)], scope)

    def _view(self, view: Select, node: Tree, scope: _Scope, block: Block) -> None:
        if view.name in self._open_views:
            raise RuleError(f"the view `{view.name}` depends on itself", view.origin)
        outer, self._origin, known = self._origin, view.origin, len(self.volatile)
        self._open_views.append(view.name)
        self.views_read.append(view.origin)
        become_subquery(node, sql_trees.parse(view.text, view.origin), view.columns)
        self._subquery(node, None, scope, block)
        self._open_views.pop()
        self._origin = outer
        refuse_volatile(self.volatile[known:])

    def _subquery(self, node: Tree, outer: _Scope | None, scope: _Scope, block: Block) -> None:
        query = node["subquery"]["node"]
        is_simple = self._is_simple(query) and not node.get("sample")
        self._add_range(
            node, self._unused(query, outer, block) if is_simple else self._query(query, outer, Block()), scope
        )

    def _add_range(self, node: Tree, output: _Output, scope: _Scope) -> None:
        if any(name == "*" for name, _ in output):  # the places of its columns are not known
            for _, column in output:
                self._use(column)
            output, scope.is_open = [], True
        scope.ranges.append((node["alias"].casefold(), _renamed(output, node["column_name_alias"])))

    def _join(self, node: Tree, scope: _Scope, block: Block) -> None:
        kind = node["join_type"] if node["ref_type"] in ("REGULAR", "CROSS", "NATURAL") else "OTHER"
        far = Block(block, kind == "SEMI", block.counts and kind not in ("SEMI", "ANTI"))
        sides = {"INNER": (block, block, block), "RIGHT": (far, block, far)}
        sides |= dict.fromkeys(("LEFT", "SEMI", "ANTI"), (block, far, far))
        left, right, on = sides.get(kind) or (Block(), Block(), Block())
        self.is_monotone &= kind in ("INNER", "SEMI")
        start = len(scope.ranges)
        self._from(node["left"], scope, left)
        middle = len(scope.ranges)
        self._from(node["right"], scope, right)
        ones, others = (
            [each for _, own in part for each in own] for part in (scope.ranges[start:middle], scope.ranges[middle:])
        )
        shared = set(map(str.casefold, node["using_columns"]))
        if node["ref_type"] == "NATURAL":
            shared = {name.casefold() for name, _ in ones} & {name.casefold() for name, _ in others}
            for _, column in (*ones, *others) if scope.is_open else ():
                self._use(column)
        for name in sorted(shared):
            one, other = (
                [c for own, c in side if own.casefold() == name and c not in scope.merged] for side in (ones, others)
            )
            if len(one) == len(other) == 1 and one[0] and other[0]:
                self._equate(one[0], other[0], on)
            else:
                for column in (*one, *other):
                    self._use(column)
            # The one column that is left is the left side's, except where that side may have no row.
            is_left = kind in ("INNER", "LEFT", "SEMI", "ANTI") and len(other) == 1
            scope.merged.append(other[0] if is_left else None)
        self._conditions(node["condition"], scope, on)
        self._expression({k: v for k, v in node.items() if k not in ("left", "right", "condition")}, scope, on)
        if kind in ("SEMI", "ANTI"):
            del scope.ranges[middle:]
        if node["alias"]:
            self._expression({"class": "STAR"}, scope, block)
            scope.is_open = True

    # Expressions.

    def _candidates(self, names: Sequence[str], scope: _Scope) -> Iterator[tuple[list[Column | None], bool]]:
        """Yields the columns that a name can mean in each scope, from the inside out, and whether that is certain."""
        *path, last = map(str.casefold, names)
        for own in scope.chain():
            ranges = [output for alias, output in own.ranges if not path or alias == path[-1]]
            found = [c for output in ranges for name, c in output if name.casefold() == last]
            found = [column for column in found if path or not column or column not in own.merged]
            yield found, not own.is_open or bool(path and found)

    def _column(self, node: Tree, scope: _Scope) -> Column | None:
        """Returns the column of a table that an expression is, if that is certain."""
        for found, is_certain in self._candidates(node["column_names"], scope) if node["class"] == "COLUMN_REF" else ():
            if found or not is_certain:
                return found[0] if len(found) == 1 and is_certain else None
        return None

    def _use(self, column: Column | None) -> None:
        if column:
            column.table.used.add(column.place)

    def _expression(self, node: Tree, scope: _Scope, block: Block) -> None:
        """Marks all that some part of the tree may refer to as used."""
        kind = node.get("class")
        if is_query(node):
            self.is_monotone = False
            self._query(node, scope, Block(block))
            return
        if kind == "SUBQUERY" and node["subquery_type"] == "EXISTS":
            self.is_monotone = False
            self._exists(node, scope, Block(block, counts=False))
            return
        if kind == "COLUMN_REF" and (column := self._column(node, scope)):
            self._use(column)
        elif kind == "COLUMN_REF":  # it may be a whole row, or a field of a struct
            names = set(map(str.casefold, node["column_names"]))
            if not any(found for found, _ in self._candidates(node["column_names"], scope)):
                names.add("")
            for own, (found, is_certain) in zip(scope.chain(), self._candidates(node["column_names"], scope)):
                for alias, name, column in own.columns():
                    if name.casefold() in names or ({alias, ""} <= names and len(names) == 2):
                        self._use(column)
                if found and is_certain:
                    break
        elif kind == "POSITIONAL_REFERENCE" and not (scope.is_open or scope.merged):
            for _, _, column in list(scope.columns())[node["index"] - 1 : node["index"]]:
                self._use(column)
        elif kind in ("STAR", "POSITIONAL_REFERENCE"):
            for alias, name, column in scope.columns():
                self._use(column if may_take(node, alias, name) else None)
        elif kind == "FUNCTION" and not node["is_operator"]:
            self._function(node, scope)
        for child in children(node):
            self._expression(child, scope, block)

    def _function(self, node: Tree, scope: _Scope) -> None:
        name, place = node["function_name"], place_of(node, self._origin)
        if path := node["qualified_name"]["path"][:-1]:  # x.lower() calls it on a column
            self._expression({"class": "COLUMN_REF", "column_names": path}, scope, Block())
        for part in walk(node) if name in TOTALS and not node["distinct"] else ():
            if part.get("class") == "COLUMN_REF" and (column := self._column(part, scope)):
                column.table.is_summed = True
        if name not in _SYNTAX:
            self._functions.require(name, place)
            self.volatile += [(name, place)] if self._functions.is_volatile(name, len(node["arguments"])) else []

    def _exists(self, node: Tree, scope: _Scope, block: Block) -> _Output:
        query = node["subquery"]["node"]
        if node["subquery_type"] == "EXISTS" and all(map(keeps_a_row, query["modifiers"])):
            query["modifiers"] = []
        if node["subquery_type"] == "EXISTS" and query.get("setop_type") == "UNION" and not query["modifiers"]:
            self._common_tables(query, inner := _Scope(scope))
            for part in filter(is_query, children(query)):
                self._exists({**node, "subquery": {"node": part}}, inner, Block(block.context, counts=False))
            return []
        only_distinct = [m for m in query["modifiers"] if m["type"] != "DISTINCT_MODIFIER" or m["distinct_on_targets"]]
        if self._is_simple({**query, "modifiers": only_distinct}):
            return self._unused(query, scope, block)
        return self._query(query, scope, Block(block.context))

    def _conditions(self, node: Tree | None, scope: _Scope, block: Block) -> None:
        """Analyses a WHERE clause or a join's condition, one conjunct at a time."""
        if node is None:
            return
        kind, sign = node["type"], _SIGNS.get(node["type"])
        if kind == "CONJUNCTION_AND":
            for part in node["children"]:
                self._conditions(part, scope, block)
        elif node["class"] == "SUBQUERY" and (node["subquery_type"] == "EXISTS" or is_in(node)):
            inner = Block(block, is_required=True, counts=False)
            output = self._exists(node, scope, inner)
            if is_in(node):
                self._compare_rows(fields(node["child"]), [column for _, column in output], scope, inner)
        elif sign == "=" and len(fields(node["left"])) == len(fields(node["right"])) > 1:
            for pair in zip(fields(node["left"]), fields(node["right"])):
                self._conditions({**node, "left": pair[0], "right": pair[1]}, scope, block)
        elif (
            sign
            and (one := self._column(node["left"], scope))
            and sign == "="
            and (other := self._column(node["right"], scope))
        ):
            self._equate(one, other, block)
        else:
            self._expression(node, scope, block)
            if sign:
                self._filter(node["left"], sign, [node["right"]], scope, block)
                self._filter(node["right"], TURNED[sign], [node["left"]], scope, block)
            elif kind == "COMPARE_IN" and node["class"] == "OPERATOR":
                self._filter(node["children"][0], "=", node["children"][1:], scope, block)
            elif kind == "COMPARE_BETWEEN":
                self._filter(node["input"], ">=", [node["lower"]], scope, block)
                self._filter(node["input"], "<=", [node["upper"]], scope, block)

    def _compare_rows(self, row: Sequence[Tree], others: Sequence[Column | None], scope: _Scope, block: Block) -> None:
        for part, other in zip(row, others if len(row) == len(others) else [None] * len(row)):
            if (one := self._column(part, scope)) and other:
                self._equate(one, other, block)
            else:
                self._expression(part, scope, block.context or block)
                self._use(other)
        for other in others if len(row) != len(others) else ():
            self._use(other)

    def _filter(self, node: Tree, sign: str, values: list[Tree], scope: _Scope, block: Block) -> None:
        if (column := self._column(node, scope)) and column.table.block in block.around():
            block.filters.append((column, sign, values))

    def _equate(self, one: Column, other: Column, block: Block) -> None:
        blocks = list(block.around())
        if one != other and one.table.block in blocks and other.table.block in blocks:
            block.equalities.append((one, other))
            outermost = max(blocks.index(one.table.block), blocks.index(other.table.block))
            if all(own.is_required for own in blocks[:outermost]):
                self.links.append((one, other))
                return
        self._use(one)
        self._use(other)


def refuse_volatile(calls: Sequence[tuple[str, Span]]) -> None:
    for name, place in calls:
        raise RuleError(f"`{name}` is volatile, so a view cannot call it", place, "pass such a value as a $parameter")


def _renamed(output: _Output, names: Sequence[str]) -> _Output:
    if any(name == "*" for name, _ in output):
        return output
    return [(names[n] if n < len(names) else name, column) for n, (name, column) in enumerate(output)]
