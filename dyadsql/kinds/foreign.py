"""Types a call of one of the engine's own functions, by asking the engine which of its signatures fits."""

from __future__ import annotations

import re

from dyadsql.rules import Constant, Term
from dyadsql.values import Kind, Sort
from dyadsql.values.sql_types import element_type, kind_of_type
from dyadsql.values.storage import is_numeral, sql_type


def ways_to_pass(term: Term, kind: Kind) -> tuple[Constant | str, ...]:
    """Returns the SQL types in which an argument can be passed, the most natural first. A constant may be a literal."""
    stored = sql_type(kind)
    if not kind.sort:
        types = ['"NULL"']
    elif kind.sort == Sort.NUMBER:
        is_whole = kind.numbers is not None and kind.numbers.whole
        types = [*(["BIGINT"] if is_whole and stored == "BIGINT" else []), "DOUBLE" if is_numeral(kind) else stored]
        types += ["HUGEINT", "BIGINT", "INTEGER"] if is_whole else ["DOUBLE"]
    elif kind.sort == Sort.TEXT:
        types = ["VARCHAR"]
    else:
        types = ["TIMESTAMP_NS" if kind.is_fine else stored]
    if kind.sort not in (Sort.NOTHING, Sort.OTHER):
        types.append("VARCHAR")
    if isinstance(term, Constant) and not term.hidden:
        return term, *dict.fromkeys(types)
    return tuple(dict.fromkeys(types))


def kind_of_result(result: str) -> Kind:
    """Returns the kind of a result. Narrow integers in a list are widened, so that lists of them have one type."""
    kind = kind_of_type(
        re.sub(r"^U?(TINYINT|SMALLINT|INTEGER)(?=\[)", "BIGINT", result) if element_type(result) else result
    )
    return kind._replace(numbers=kind.numbers._replace(declared=False)) if kind.numbers and kind.numbers.whole else kind
