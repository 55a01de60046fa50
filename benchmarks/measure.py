"""Times one whole process, and takes a fingerprint of the answers that it wrote."""

from __future__ import annotations

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
import psutil

DYADSQL = Path(sys.executable).with_name("dyadsql")
_LONG_RUN = 20
Command = Callable[[Path], Sequence[str | Path]]  # for a folder to write the answers in


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float
    failure: str | None = None
    answers: dict[str, tuple[int, int]] | None = None

    def __str__(self) -> str:
        memory = f", {self.megabytes:,.0f} MB" if self.seconds > 0.2 else ""  # a shorter run is hardly sampled
        return self.failure or f"{self.seconds:.2f} s{memory}"


def dyadsql_command(options: Sequence[str]) -> Command:
    return lambda out: [DYADSQL, "run", ".", *options, "--quiet", "--out", out]


def measure(command: Command, folder: Path, runs: int, limit: float, tool: str = "dyadsql") -> Measure:
    """The median time and the highest peak. A failure is not repeated, and neither is a long run of a peer."""
    results = []
    for run in range(runs):
        with tempfile.TemporaryDirectory() as out:
            seconds, megabytes, failure = _once(command(Path(out)), folder, limit)
            if failure:
                return Measure(seconds, megabytes, failure)
            answers = fingerprint(Path(out), tool) if run == 0 else results[0].answers
        results.append(Measure(seconds, megabytes, None, answers))
        if tool != "dyadsql" and seconds > _LONG_RUN:
            break
    return _median(results)


def in_turns(commands: Sequence[Command], folder: Path, runs: int, limit: float) -> list[Measure]:
    """The commands take turns, so that a slow spell of the machine falls on all of them alike."""
    rounds = [[measure(command, folder, 1, limit) for command in commands] for _ in range(runs)]
    return [next((result for result in results if result.failure), _median(results)) for results in zip(*rounds)]


def _median(results: Sequence[Measure]) -> Measure:
    seconds = statistics.median(result.seconds for result in results)
    return Measure(seconds, max(result.megabytes for result in results), None, results[0].answers)


def _once(arguments: Sequence[str | Path], folder: Path, limit: float) -> tuple[float, float, str | None]:
    with tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        child = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors, process_group=0)
        peak, polls, failure = 0, 0, None
        try:
            # Only the process itself is asked for its high-water mark: the kernel's total would include ours.
            while child.poll() is None and not failure:
                if (polls := polls + 1) % 10 == 1:
                    peak = max(peak, _peak_bytes(child.pid))
                if time.perf_counter() - start > limit:
                    failure = f"over {limit:g} s"
                elif peak > 0.8 * _MEMORY:
                    failure = "out of memory"
                time.sleep(0.005)
        finally:
            seconds = time.perf_counter() - start
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        if child.returncode and not failure:
            errors.seek(0)
            failure = f"exit {child.returncode}: {errors.read().decode().strip()[-200:]}"
    return seconds, peak / 2**20, failure


_MEMORY = psutil.virtual_memory().total


def _peak_bytes(pid: int) -> int:
    """The sum of the high-water marks of a process and its children, or of their present sizes outside Linux."""
    total = 0
    with suppress(psutil.Error, OSError, IndexError):
        children = Path(f"/proc/{pid}/task/{pid}/children")
        if not children.exists():
            process = psutil.Process(pid)
            return sum(member.memory_info().rss for member in (process, *process.children(recursive=True)))
        total = 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        total += sum(_peak_bytes(int(child)) for child in children.read_text().split())
    return total


def fingerprint(out: Path, tool: str) -> dict[str, tuple[int, int]]:
    """For each query, the number of null-free rows and the sum of their hashes. Quotes around cells do not count."""
    prints = {}
    for path in out.glob("*.csv"):
        lines = "read_csv(?, columns={'line': 'TEXT'}, sep=chr(1), quote='', auto_detect=false, header=?)"
        query = f"SELECT count(*), sum(hash(replace(line, '\"', ''))) FROM {lines} WHERE NOT contains(line, '_:')"
        prints[path.stem.removeprefix("p_answer_")] = duckdb.execute(query, [str(path), tool == "dyadsql"]).fetchall()[
            0
        ]
    for path in out.glob("*.parquet"):
        query = "SELECT count(*), sum(hash(concat_ws(',', *COLUMNS(*)))) FROM read_parquet(?)"
        prints[path.stem] = duckdb.execute(query, [str(path)]).fetchall()[0]
    return {label: found for label, found in prints.items() if found[0]}
