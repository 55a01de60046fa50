"""Data complexity: time and memory against the number of facts, for one program of each kind."""

from __future__ import annotations

import math
import statistics
import tempfile
from pathlib import Path

import click
from matplotlib.figure import Figure

from benchmarks.measure import Measure, dyadsql_command, measure
from benchmarks.workloads import staff_tables, write_tables

PROGRAMS = ("linear", "sticky", "warded", "guarded", "dyadic-linear", "keys")


def exponent(sizes: list[int], values: list[float]) -> float:
    """The least-squares slope on log-log axes, from 10^5 facts on: below that, start-up is most of the time."""
    points = [(math.log(size), math.log(value)) for size, value in zip(sizes, values) if size >= 10**5]
    return statistics.linear_regression(*zip(*points)).slope


def draw(sizes: list[int], results: dict[str, list[Measure]], path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = (("seconds", "seconds, whole process"), ("megabytes", "peak memory, MB"))
    for axes, (field, label) in zip(figure.subplots(1, 2), panels):
        for (program, measures), marker in zip(results.items(), "os^DvP"):
            values = [getattr(one, field) for one in measures]
            axes.loglog(sizes, values, marker=marker, label=f"{program}: exponent {exponent(sizes, values):.2f}")
        top = 1.6 * max(getattr(measures[-1], field) for measures in results.values())
        axes.loglog(sizes[-2:], [top / 10, top], "--", color="gray", label="slope 1")
        axes.set(xlabel="facts", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)


@click.command()
@click.option("--plot", default="docs/scaling.png", type=click.Path(path_type=Path))
@click.option("--runs", default=3)
@click.option("--largest", default=7, type=click.IntRange(6), help="The largest size, as a power of ten.")
def main(plot: Path, runs: int, largest: int) -> None:
    """Measure from 10^4 facts upwards, print a Markdown table, and draw it."""
    sizes = [10**power for power in range(4, largest + 1)]
    print(f"| Program | {' | '.join(f'{size:,}' for size in sizes)} | Worst tenfold step |")
    print("|---|" + "--:|" * (len(sizes) + 1))
    results: dict[str, list[Measure]] = {}
    for program in PROGRAMS:
        measures = results[program] = []
        for size in sizes:
            with tempfile.TemporaryDirectory() as scratch:
                write_tables(folder := Path(scratch, program), program, **staff_tables(size))
                measures.append(measure(dyadsql_command(["--no-header"]), folder, runs, 1200))
            if measures[-1].failure or not measures[-1].answers:
                raise click.ClickException(f"{program} at {size:,} facts: {measures[-1].failure or 'no answers'}")
        step = max(after.seconds / before.seconds for before, after in zip(measures, measures[1:]))  # noqa: RUF007
        print(f"| {program} | {' | '.join(map(str, measures))} | {step:.1f} × |", flush=True)
    draw(sizes, results, plot)


if __name__ == "__main__":
    main()
