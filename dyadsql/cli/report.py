"""Prints the report of `dyadsql check` as text and a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dyadsql.cli.tables import plain

_MOST_LINES = 12
_WIDTH_IN_A_PIPE, _WIDTH_FOR_REASONS = 160, 115
_WORDS = {True: Text("yes", "green"), False: Text("no", "dim"), None: Text("unknown", "yellow")}


def print_report(report: dict[str, Any]) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_PIPE
    ends = report["dyadic"] or report["routes"]
    verdict = report["notes"] or ["Every run ends, with complete answers." if ends else "A run may not end."]
    _section("Verdict", verdict)
    _section("Routes", [f"[{label}] {route}" for label, route in report["routes"].items()], 100)
    _section("Invented values", list(map(_invention, report["invents"])))
    if (bounds := report["complexity"])["data"]:
        _section("Complexity", [f"{bounds['data']} in the data, {bounds['combined']} combined"])
    reasons = {name: _reasons(verdicts) for name, verdicts in report["verdicts"].items()}
    wide = console.width >= _WIDTH_FOR_REASONS
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in ("class", "holds", "dyadic", "data", "combined", *["why not"] * wide):
        table.add_column(heading, no_wrap=heading != "why not", overflow="fold")
    for name, verdicts in report["verdicts"].items():
        own, dyadic = verdicts["class"], verdicts["dyadic"]
        shown = dyadic if dyadic["holds"] and not own["holds"] else own
        why = [Text("\n").join(map(plain, reasons[name]))] * wide
        table.add_row(name, _WORDS[own["holds"]], _WORDS[dyadic["holds"]], shown["data"], shown["combined"], *why)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), end="\n" * (2 - wide))
    if not wide:
        _section("Why not", [f"{name}: {reason}" for name, own in reasons.items() for reason in own], 100)


def _reasons(verdicts: dict[str, Any]) -> list[str]:
    own, dyadic = (_reason(verdicts[kind]["witness"]) for kind in ("class", "dyadic"))
    return [own] * bool(own) + [f"(dyadic) {dyadic}"] * (dyadic not in ("", own))


def _reason(witness: dict[str, str] | None) -> str:
    return f"{witness['rule'].rpartition('/')[2]}: {witness['reason']}" if witness else ""


def _invention(entry: dict[str, Any]) -> str:
    each = f"for each {', '.join(entry['for_each'])}" if entry["for_each"] else "once"
    return f"{entry['rule']}: {each}, some {', '.join(entry['variables'])} with {', '.join(entry['atoms'])}"


def _section(heading: str, lines: Sequence[str], most: int = _MOST_LINES) -> None:
    if lines:
        console = Console()
        console.print(heading, style="bold")
        for line in [*lines[:most], *[f"and {len(lines) - most:,} more"] * (len(lines) > most)]:
            console.print(plain(f"  {line}"), soft_wrap=not console.is_terminal)
        console.print()
