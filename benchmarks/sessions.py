"""Times later questions on one connection against its first, and prints a Markdown table."""

from __future__ import annotations

import csv
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import click

import dyadsql
from benchmarks.workloads import prepare

EDITED = {"closure": "edge", "hierarchy": "edge", "lubm-100": "src_takesCourse"}
ROWS = 100


def _connect(folder: Path) -> dyadsql.Connection:
    db = dyadsql.connect(header=False)
    db.load_rules(folder)
    return db


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _sizes(db: dyadsql.Connection) -> dict[str, int]:
    return {label: len(result) for label, result in db.query_all().items()}


def _questions(name: str) -> list[str]:
    if name == "lubm-100":
        groups = ("Student", "Professor", "Faculty", "Person", "Chair", "Employee")
        return [*(f"q{n:02}" for n in range(1, 15)), *(f"?(X, Y) :- {g}(X), memberOf(X, Y)." for g in groups)]
    return [f"?(X, count(Y)) :- reach(X, Y), mod(Y, 20) = {n}." for n in range(20)]


def _measure(name: str, folder: Path) -> bool:
    """Each edit is timed together with the question after it."""
    predicate = EDITED[name]
    with next(folder.rglob(f"{predicate}.csv")).open() as file:
        rows = list(islice(csv.reader(file), 0, 70 * ROWS, 70))
    old = [tuple(int(cell) if cell.isdecimal() else cell for cell in row) for row in rows]
    new = [(one + 10**7 if isinstance(one, int) else f"{one}x", other) for one, other in old]
    with _connect(folder) as db, _connect(folder) as fresh:
        first, again = _timed(db.query_all), _timed(db.query_all)
        inserted = _timed(lambda: (db.insert(predicate, new), db.query_all()))
        deleted = _timed(lambda: (db.delete(predicate, old), db.query_all()))
        fresh.insert(predicate, new), fresh.delete(predicate, old)
        agree = _sizes(db) == _sizes(fresh)
    with _connect(folder) as db:
        together = _timed(lambda: db.query_all(_questions(name)))
    with _connect(folder) as db:
        one_by_one = _timed(lambda: list(map(db.query, _questions(name))))
    shares = " | ".join(f"{seconds / first:.1%}" for seconds in (again, inserted, deleted))
    verdict = "agree" if agree else "DIFFER"
    print(f"| {name} | {first:.2f} s | {shares} | {one_by_one / together:.1f} × | {verdict} |", flush=True)
    return agree


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(EDITED)))
@click.option("--public", type=click.Path(exists=True, path_type=Path, resolve_path=True), help="The public data.")
@click.option("--work", type=click.Path(path_type=Path, resolve_path=True), help="Keep the workloads here.")
def main(names: list[str], public: Path | None, work: Path | None) -> None:
    """Run some workloads, by default all. Exits with 1 if a fresh connection counts other answers."""
    warnings.simplefilter("ignore", dyadsql.RuleWarning)
    print("| Workload | First | Again | After 100 insertions | After 100 deletions | Twenty, one by one | Counts |")
    print("|---|--:|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as scratch:
        (work := work or Path(scratch)).mkdir(parents=True, exist_ok=True)
        chosen = names or [name for name in EDITED if public or name != "lubm-100"]
        agreed = [_measure(name, prepare(name, public, work)) for name in chosen]
    sys.exit(not all(agreed))


main()
