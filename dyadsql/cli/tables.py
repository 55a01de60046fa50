"""Prints answers and profiles as tables on a terminal."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dyadsql.errors import printable
from dyadsql.trace import Trace

_MOST_RULES = 20
_NARROWEST_FOLD = 14


def plain(text: str, style: str = "") -> Text:
    """Returns a user's text for display, so that it is never read as markup or as a terminal escape code."""
    return Text(printable(text), style)


def print_answers(label: str, header: Sequence[str], rows: Sequence[Sequence[str]], footer: str) -> None:
    console, table = Console(), Table(box=box.ROUNDED)
    widths = [min(_NARROWEST_FOLD, max(map(len, column))) + 3 for column in zip(header, *rows)]
    fitting = max(1, sum(total < console.width for total in accumulate(widths)))
    footer += f"; {len(header) - fitting} more columns do not fit, so use --format csv" * (fitting < len(header))
    for index, name in enumerate(header[:fitting]):
        numeric = bool(rows) and all(re.fullmatch(r"(-?[0-9.]+)?", row[index]) for row in rows)
        table.add_column(
            plain(name), justify="right" if numeric else "left", overflow="fold", min_width=widths[index] - 3
        )
    for row in rows:
        table.add_row(*map(plain, row[:fitting]))
    with console.capture() as captured:
        console.print(plain(label, "bold"), table, plain(footer, "dim"), sep="")
    print(captured.get(), end="", flush=True)


def print_profile(trace: Trace) -> None:
    stages = Table("stage", "seconds", box=box.SIMPLE_HEAD)
    for stage, seconds in trace.stages.items():
        stages.add_row(stage, f"{seconds:.2f}")
    rules = Table("seconds", "rounds", "rows", "rules", box=box.SIMPLE_HEAD)
    costs = sorted(trace.rules.items(), key=lambda item: -item[1].seconds)
    for origins, cost in costs[:_MOST_RULES]:
        cited = [f"{origin.file.rpartition('/')[2]}:{origin.line}  {origin.quote()[:80]}" for origin in origins[:3]]
        cited += [f"and {len(origins) - 3:,} more"] * (len(origins) > 3)
        what = Text("\n").join(map(plain, cited or ["(copying rows, and dropping those already known)"]))
        rules.add_row(f"{cost.seconds:.2f}", "in SQL" if cost.in_sql else f"{cost.rounds:,}", f"{cost.rows:,}", what)
    if rest := costs[_MOST_RULES:]:
        rules.add_row(f"{sum(cost.seconds for _, cost in rest):.2f}", "", "", f"{len(rest):,} more")
    for column in (*stages.columns[1:], *rules.columns[:3]):
        column.justify, column.no_wrap = "right", True
    Console(stderr=True).print(stages, rules)
