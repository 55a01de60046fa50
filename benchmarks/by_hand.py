"""Runs each job in `jobs/` as rules and as hand-written SQL, from Parquet to Parquet, and prints a Markdown table."""

from __future__ import annotations

import re
import sys
import tempfile
from pathlib import Path

import click
import duckdb

from benchmarks.measure import dyadsql_command, in_turns

HERE = Path(__file__).parent.absolute()
JOBS = {path.stem: path for path in sorted((HERE / "jobs").glob("*.job"))}


def _compare(job: Path, folder: Path, runs: int) -> bool:
    rules, data, script = re.split(r"(?m)^-- (?:DATA|SQL)\n", job.read_text())
    with duckdb.connect() as db:
        db.execute("CREATE MACRO draw(n, i, salt) AS (hash(i * 31 + salt) % n::UBIGINT)::BIGINT")
        db.execute("SET enable_progress_bar = false").execute(data)
        for (table,) in db.execute("SHOW TABLES").fetchall():
            db.table(table).write_parquet(str(folder / f"{table}.parquet"))
    (folder / "rules.dlgp").write_text(rules)
    labels = re.findall(r"(?m)^\[(\w+)\]", rules)
    commands = [
        dyadsql_command(["--format", "parquet"]),
        lambda out: [sys.executable, HERE / "run_sql.py", script, out, *labels],
    ]
    ours, theirs = in_turns(commands, folder, runs, 120)
    agree = bool(ours.answers) and ours.answers == theirs.answers
    ratio = f"{ours.seconds / theirs.seconds:.1f} ×"
    print(f"| {job.stem} | {ours} | {theirs} | {ratio} | {'agree' if agree else 'DIFFER'} |", flush=True)
    return agree


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--runs", default=5, help="How often to run each side.")
def main(names: list[str], runs: int) -> None:
    """Run some jobs, by default all. Exits with 1 if any answers differ."""
    print("| Job | dyadsql | SQL | Time over the SQL's | Answers |\n|---|--:|--:|--:|---|")
    agreed = []
    for name in names or JOBS:
        with tempfile.TemporaryDirectory() as folder:
            agreed.append(_compare(JOBS[name], Path(folder), runs))
    sys.exit(not all(agreed))


main()
