"""Expressions written as SQL, and parsed once into trees. Arguments go in as trees, so no text is ever spliced.

`:a`, `:b`, ... are the arguments, and `:all` is all of them. A name in small letters before a bracket is a function of
DuckDB's, which sqlglot passes on as it is; `dialects.py` has what it is on other engines.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count, islice
from typing import Any

import sqlglot
from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node

_PREFIX = "function_"
_LARGEST_REPEATED = 40  # in nodes. A larger argument is bound by a lambda, so that nested calls cannot double in size
_numbers = count()


@cache
def _parse(template: str) -> tuple[Node, Counter[str]]:
    marked = re.sub(r"('[^']*')|\b([a-z][a-z0-9_]*\()", lambda found: found[1] or _PREFIX + found[2], template)
    tree = sqlglot.parse_one(marked)
    return tree, Counter(node.name for node in tree.find_all(exp.Placeholder))


def fill(template: str, *arguments: Node, extract: str = "list_extract", shares: bool = True) -> Node:
    """Returns a template with its arguments filled in.

    With `shares`, a large argument that the template repeats is bound once, by a lambda. `extract` is the function
    that indexes a list.
    """
    tree, uses = _parse(template)
    given = dict(zip("abcdefghijklmnop", arguments))

    def bind(repeated: list[str]) -> Node:
        if not repeated:
            return build.enclosed(_filled(tree, given, arguments))

        def rest(variable: Node) -> Node:
            given[repeated[0]] = variable
            return bind(repeated[1:])

        return let(given[repeated[0]], rest, extract)

    return bind([name for name in given if shares and uses[name] > 1])


def let(value: Node, body: Callable[[Node], Node], extract: str = "list_extract") -> Node:
    """Returns `body` applied to a value that it uses several times. A large value is bound once, by a lambda."""
    return bound(value, body, extract) if is_larger(value, _LARGEST_REPEATED) else body(value)


def bound(value: Node, body: Callable[[Node], Node], extract: str = "list_extract") -> Node:
    """Returns `body` applied to a value that is evaluated once, as the argument of a lambda."""
    variable = f"v__{next(_numbers)}"
    function = exp.Lambda(this=body(exp.var(variable)), expressions=[exp.to_identifier(variable)], colon=True)
    return build.call(extract, exp.Transform(this=exp.Array(expressions=[value]), expression=function), build.number(1))


def is_larger(node: Node, nodes: int) -> bool:
    return next(islice(node.walk(), nodes, None), None) is not None


def _filled(part: Any, given: dict[str, Node], arguments: Sequence[Node]) -> Any:
    if isinstance(part, list):
        filled: list[Any] = []
        for item in part:
            is_all = isinstance(item, exp.Placeholder) and item.name == "all"
            filled += arguments if is_all else [_filled(item, given, arguments)]
        return filled
    if isinstance(part, exp.Placeholder):
        return build.enclosed(given[part.name])
    if not isinstance(part, exp.Expr) or isinstance(part, exp.Literal | exp.DataType):
        return part
    if isinstance(part, exp.Anonymous):
        return build.call(part.name.removeprefix(_PREFIX), *_filled(part.expressions, given, arguments))
    return type(part)(**{key: _filled(value, given, arguments) for key, value in part.args.items()})
