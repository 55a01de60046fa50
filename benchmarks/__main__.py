"""Runs the workloads, compares the answers, and prints a Markdown table."""

from __future__ import annotations

import os
import platform
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.measure import DYADSQL, Measure, dyadsql_command, measure
from benchmarks.peers import TRANSLATIONS
from benchmarks.workloads import WORKLOADS, prepare

HERE = Path(__file__).parent.absolute()


def _peer(peer: str, folder: Path, runs: int, limit: float) -> Measure:
    program = folder.with_name(f"{folder.name}.{peer}")
    program.write_text(TRANSLATIONS[peer](folder))
    return measure(lambda out: [sys.executable, HERE / f"run_{peer}.py", program, out], folder, runs, limit, peer)


def _cell(ours: Measure, theirs: Measure | None) -> str:
    if theirs is None or ours.failure or (theirs.failure and not theirs.failure.startswith("over")):
        return f"{theirs or ''} | "
    return f"{theirs} | {'> ' * bool(theirs.failure)}{theirs.seconds / ours.seconds:.1f} ×"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(WORKLOADS)))
@click.option("--public", type=click.Path(exists=True, path_type=Path, resolve_path=True), help="The public data.")
@click.option("--work", type=click.Path(path_type=Path, resolve_path=True), help="Keep the workloads here.")
@click.option("--runs", default=3, help="How often to run each tool.")
@click.option("--limit", default=150.0, help="Seconds after which a peer is stopped.")
@click.option("--peer", "peers", multiple=True, default=tuple(TRANSLATIONS), type=click.Choice([*TRANSLATIONS, "none"]))
def main(names: list[str], public: Path | None, work: Path | None, runs: int, limit: float, peers: list[str]) -> None:
    """Run some workloads, by default all but Spark's. Exits with 1 if dyadsql fails or any answers differ."""
    print(f"{os.cpu_count()} cores, {platform.system()} {platform.machine()}, median of {runs}\n")
    print("| Workload | dyadsql | Nemo | Ratio | clingo | Ratio | Answers |\n|---|--:|--:|--:|--:|--:|---|")
    results: dict[str, dict[str, Measure]] = {}
    faults = 0
    with tempfile.TemporaryDirectory() as scratch:
        (work := work or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in names or [name for name, workload in WORKLOADS.items() if workload.by_default]:
            workload = WORKLOADS[name]
            if workload.public and not (public and (public / workload.public).exists()):
                print(f"| {name} | not run: --public lacks {workload.public} | | | | | |")
                continue
            folder = prepare(name, public, work)
            ours = measure(dyadsql_command(workload.options), folder, runs, 10 * limit)
            others = {peer: _peer(peer, folder, runs, limit) for peer in workload.peers if peer in peers}
            others = others or results.get(workload.same_as, {})
            results[name] = {"dyadsql": ours, **others}
            agree = [other.answers == ours.answers for other in others.values() if not other.failure]
            faults += bool(ours.failure) or not all(agree)
            rows = sum(count for count, _ in (ours.answers or {}).values())
            verdict = f"{rows:,} rows, " + ("DIFFER" if not all(agree) else "agree" if agree else "not compared")
            cells = " | ".join(_cell(ours, others.get(peer)) for peer in TRANSLATIONS)
            print(f"| {name} | {ours} | {cells} | {verdict} |", flush=True)
        if not names:
            print(f"| `--help` | {measure(lambda _: [DYADSQL, '--help'], work, runs, limit)} | | | | | |")
    sys.exit(bool(faults))


main()
