"""`dyadsql check`, for people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dyadsql.cli.tables import plain

_MOST_LINES = 12
_WIDTH_IN_A_PIPE = 160
_WORDS = {True: Text("yes", "green"), False: Text("no", "dim"), None: Text("unknown", "yellow")}


def print_report(report: dict[str, Any]) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_PIPE
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in ("class", "in", "dyadic", "data", "combined"):
        table.add_column(heading, no_wrap=True)
    table.add_column("why not", overflow="fold")
    for name, verdicts in report["verdicts"].items():
        own, dyadic = verdicts["class"], verdicts["dyadic"]
        shown = dyadic if dyadic["holds"] and not own["holds"] else own
        reasons = {_reason(own["witness"]): "", _reason(dyadic["witness"]): "dyadic: "} if own["witness"] else {}
        why = [
            plain(f"{lead * bool(number)}{reason}") for number, (reason, lead) in enumerate(reasons.items()) if reason
        ]
        table.add_row(
            name, _WORDS[own["holds"]], _WORDS[dyadic["holds"]], shown["data"], shown["combined"], Text("\n").join(why)
        )
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    bounds = report["complexity"]
    _section(
        "Complexity",
        [
            f"{bounds['data']} in the data, {bounds['combined']} combined"
            if bounds["data"]
            else "the rules are in no decidable class"
        ],
    )
    _section("Invented values", list(map(_invention, report["invents"])) or ["none"])
    _section(
        "Routes", [f"[{label}] {route}" for label, route in report["routes"].items()] or ["there is no query"], 100
    )
    _section("Notes", report["notes"])


def _reason(witness: dict[str, str] | None) -> str:
    return f"{witness['rule'].rpartition('/')[2]}: {witness['reason']}" if witness else ""


def _invention(entry: dict[str, Any]) -> str:
    each = f"for each {', '.join(entry['for_each'])}" if entry["for_each"] else "once"
    return f"{entry['rule']}: {each}, some {', '.join(entry['variables'])} with {', '.join(entry['atoms'])}"


def _section(heading: str, lines: Sequence[str], most: int = _MOST_LINES) -> None:
    if lines:
        console = Console(soft_wrap=True)
        console.print(f"\n[bold]{heading}")
        for line in [*lines[:most], *[f"and {len(lines) - most:,} more"] * (len(lines) > most)]:
            console.print(plain(f"  {line}"))
