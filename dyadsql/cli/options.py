"""Defines the command-line options that the commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _per_source(flag: str, value: str, help: str) -> Decorator:
    return click.option(flag, multiple=True, metavar=f"[NAME=]{value}", help=help)


program: Decorator = _together(
    click.argument("paths", metavar="PATH...", nargs=-1, type=click.Path(path_type=Path, readable=False)),
    click.option("-d", "--data", multiple=True, metavar="[NAME=]PATH", help="A file, glob, folder, database or URL."),
    click.option("--param", "params", multiple=True, metavar="NAME=VALUE", help="The value of $NAME."),
    click.option(
        "--hg-rules",
        metavar="FILE",
        type=click.Path(path_type=Path),
        help="The hg-rules of a dyadic pair whose main rules are in PATH.",
    ),
    click.option(
        "--strategy", type=click.Choice(["auto", "rewrite", "chase"]), default="auto", help="Force a way of reasoning."
    ),
    click.option(
        "--optimise",
        type=click.Choice(["auto", "always", "never"]),
        default="auto",
        help="Use the optimisations that pay, all that are valid, or none.",
    ),
    click.option(
        "--disable-pass",
        "disabled_passes",
        multiple=True,
        metavar="NAME",
        help="Leave out a pass that `explain` names.",
    ),
    click.option("--strict/--no-strict", default=None, help="Make warnings errors. Default: only in a project."),
    click.option(
        "--ignore-unsupported", is_flag=True, help="Answer as if the OWL axioms that are left out were not there."
    ),
    click.option("--quiet", is_flag=True, help="No summary of what was read, and no progress."),
)

queries: Decorator = click.option(
    "-q",
    "--query",
    "queries",
    multiple=True,
    metavar="LABEL|TEXT",
    help="A query to answer, or a new one in SQL or as a rule. Default: all.",
)

reading: Decorator = _together(
    click.option("--header/--no-header", default=None, help="Whether the first row of a file names its columns."),
    click.option("--header-of", multiple=True, metavar="NAME=yes|no", help="The same, for one source."),
    _per_source("--delimiter", "CHAR", "What separates cells: a character, or `tab`."),
    _per_source("--encoding", "CODEC", "Such as utf-8, utf-16 or cp1252."),
    _per_source("--null", "WORD", "A word that means an unknown value."),
    _per_source("--decimal", ".|,", "The sign that starts a number's fraction."),
    _per_source("--dates", "dmy|mdy", "How to read a date such as 01/02/2026."),
    click.option(
        "--type",
        "types",
        multiple=True,
        metavar="[NAME.]COLUMN=TYPE",
        help="text, number, integer, float, decimal(P,S), date or timestamp.",
    ),
    click.option(
        "--keep-repeats/--merge-repeats",
        default=None,
        help="Whether aggregates count each copy of a source's row. Default: merge them, with a warning.",
    ),
    click.option("--name-blank-nodes", is_flag=True, help="Read RDF's blank nodes as constants that start with _:."),
    _per_source("--skip", "ROWS", "How many rows stand above the table."),
    _per_source("--sheet", "SHEET", "Which sheet of a workbook to read."),
    click.option(
        "--invented", is_flag=True, help="Cells that start with _: are invented values, as `chase` writes them."
    ),
)

writing: Decorator = _together(
    click.option("-o", "--out", metavar="PLACE", help="A folder or URL for LABEL.csv, or a database for tables."),
    click.option("--replace", is_flag=True, help="Replace the tables that exist in PostgreSQL or SQLite."),
    click.option(
        "--format",
        type=click.Choice(["table", "csv", "json", "parquet"]),
        help="Default: table on a terminal, else csv.",
    ),
)

running: Decorator = _together(
    click.option("--engine", type=click.Choice(["duckdb", "spark"]), help="Where the SQL runs. Default: duckdb."),
    click.option("--master", metavar="URL", help="The Spark cluster. Default: local[*]."),
    click.option("--timeout", metavar="SECONDS", type=float, help="Stop after this long, with the answers so far."),
    click.option("--memory-limit", metavar="SIZE", help="Such as 500MB. Beyond it, work spills to disk."),
    click.option("--threads", metavar="N", type=click.IntRange(1), help="Default: one for each core."),
    click.option("--work-dir", metavar="DIR", help="Where to keep temporary files. Spark takes a URL too."),
)
