"""Defines the commands, and maps each way in which they can end to an exit status."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

import click

from dyadsql import __version__
from dyadsql.cli import options
from dyadsql.errors import INCOMPLETE, INTERRUPTED, Error, ViolationError
from dyadsql.limits import OutOfTime


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="dyadsql")
def dyadsql() -> None:
    """Certain answers to recursive and existential rules, computed in SQL.

    A PATH is a rule file, a data file, a folder of them, or a project.

    \b
    Exit status:
      0  complete               3  answers are certain, but some may be missing
      1  the run failed         4  a constraint or key is violated
      2  bad input or usage   130  interrupted
    """


@dyadsql.command(short_help="Answer the queries.")
@options.program
@options.queries
@options.writing
@click.option("--undecided", is_flag=True, help="Give the rows that are neither proved nor ruled out.")
@click.option("--profile", is_flag=True, help="Show where the time went, by stage and by rule.")
@options.reading
@options.running
def run(
    queries: tuple[str, ...],
    out: str | None,
    format: str | None,
    replace: bool,
    undecided: bool,
    profile: bool,
    **given: Any,
) -> int:
    """Answer the queries. A PATH is a rule file, a data file, a folder of them, or a project."""
    from dyadsql.cli.answers import Output, answer
    from dyadsql.cli.setup import opened

    output = Output(out, format, replace)
    with opened(**given) as workspace:
        return 0 if answer(workspace, queries, output, undecided, profile) else INCOMPLETE


@dyadsql.command()
@options.program
@click.option("-p", "--predicate", "predicates", multiple=True, metavar="NAME", help="Default: all derived ones.")
@click.option("--depth", type=click.IntRange(0), metavar="N", help="The deepest nesting of invented values.")
@click.option("--stable-ids", is_flag=True, help="Name invented values by digests that unrelated rows do not change.")
@options.writing
@options.reading
@options.running
def chase(
    predicates: tuple[str, ...],
    depth: int | None,
    stable_ids: bool,
    out: str | None,
    format: str | None,
    replace: bool,
    **given: Any,
) -> int:
    """Give the derived predicates, invented values included."""
    from dyadsql.cli.answers import Output
    from dyadsql.cli.setup import opened

    output = Output(out, format, replace)
    with opened(**given) as workspace:
        return 0 if output.give(workspace.session.chase(predicates, depth, stable_ids), workspace) else INCOMPLETE


@dyadsql.command()
@options.program
@options.writing
@options.reading
@options.running
def validate(out: str | None, format: str | None, replace: bool, **given: Any) -> int:
    """List every violated constraint and key, with all its rows."""
    from dyadsql.cli.answers import Output, validate
    from dyadsql.cli.setup import opened

    output = Output(out, format, replace)
    with opened(**given) as workspace:
        is_violated, is_complete = validate(workspace, output)
    return ViolationError.exit_status if is_violated else 0 if is_complete else INCOMPLETE


@dyadsql.command()
@options.program
@click.option("--update", is_flag=True, help="Rewrite the expected files from what the rules give.")
@options.reading
@options.running
def test(update: bool, **given: Any) -> int:
    """Run the tests of a project: each folder in its tests/."""
    from dyadsql.cli.testing import run_tests

    return 0 if run_tests(update, given) else 1


@dyadsql.command()
@options.program
@options.reading
@options.running
def shell(**given: Any) -> int:
    """Type facts, rules and queries, and see answers."""
    from dyadsql.cli.setup import opened
    from dyadsql.cli.shell import Shell

    with opened(stays=True, **given) as workspace:
        return Shell(workspace).run()


@dyadsql.command()
@options.program
@options.queries
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@options.reading
@options.running
def check(queries: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Say whether runs are sure to end, and which classes hold."""
    import json

    from dyadsql.cli.report import print_report
    from dyadsql.cli.setup import opened

    with opened(**given) as workspace:
        report = workspace.db.check(*queries).to_dict()
    print(json.dumps(report, indent=2, ensure_ascii=False)) if as_json else print_report(report)


@dyadsql.command()
@options.program
@options.reading
def decompose(**given: Any) -> None:
    """Split each rule into its plain SQL part (hg-rule) and the rest."""
    from dyadsql.cli.setup import opened

    with opened(**given) as workspace:
        text = workspace.db.decompose()
    print(text, end="")


@dyadsql.command()
@options.program
@options.queries
@click.option("--select", is_flag=True, help="Print one SELECT that holds on any data, for a view or a dbt model.")
@click.option(
    "--dialect", type=click.Choice(["duckdb", "postgres", "sqlite"]), default="duckdb", help="Of that SELECT."
)
@options.reading
@options.running
def sql(queries: tuple[str, ...], select: bool, dialect: str, **given: Any) -> None:
    """Print the SQL: a script for DuckDB, or one SELECT."""
    from dyadsql.cli.setup import opened
    from dyadsql.export.script import LOOP_NOTICE

    with opened(**given) as workspace:
        text = workspace.db.sql(*queries, select=select, dialect=dialect)
        if LOOP_NOTICE in text:
            workspace.messages.say(f"warning: {LOOP_NOTICE}")
    print(text, end="")


@dyadsql.command()
@options.program
@options.queries
@click.option("--analyze", is_flag=True, help="Run the queries, and show the rows and the time of each step.")
@options.reading
@options.running
def explain(queries: tuple[str, ...], analyze: bool, **given: Any) -> None:
    """Show the route, what the optimiser changed, and the plan."""
    from dyadsql.cli.setup import opened

    with opened(**given) as workspace:
        text = workspace.db.explain(*queries, analyze=analyze)
    print(text, end="")


@dyadsql.command()
@options.program
@click.option(
    "--fact", required=True, metavar="ATOM", help="Such as 'controls(ann, acme)', or an answer as 'LABEL(a, b)'."
)
@click.option("--format", type=click.Choice(["text", "json", "dot"]), default="text", help="dot is for Graphviz.")
@options.reading
@options.running
def why(fact: str, format: str, **given: Any) -> int:
    """Prove a fact, or show what stands in its way."""
    import json

    from dyadsql.cli.setup import opened

    with opened(**given) as workspace:
        proof = workspace.db.why(fact)
    if format == "json":
        print(json.dumps(proof.to_dict(), indent=2, ensure_ascii=False))
    else:
        print(proof.to_dot() if format == "dot" else proof)
    return INCOMPLETE if proof.certain is None or (proof.certain and not proof.to_dict()["steps"]) else 0


_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _interrupt(*_: object) -> NoReturn:
    for number in _STOP_SIGNALS:  # a second signal must not cut the clean-up short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> NoReturn:
    for number in _STOP_SIGNALS:
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file or a pipe gets UTF-8, and a terminal what it can show
        sys.stdout.reconfigure(**{"errors": "replace"} if sys.stdout.isatty() else {"encoding": "utf-8"})  # type: ignore[arg-type]
    gc.set_threshold(1_000_000)  # nearly all that is allocated lives until the end
    status = invoke(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python tries again as it exits
    if any(thread.name.startswith("dyadsql") for thread in threading.enumerate()):
        os._exit(status)  # Python would wait for an engine that is stuck
    gc.freeze()  # spares a last collection
    sys.exit(status)


def invoke(arguments: list[str]) -> int:
    try:
        with dyadsql.make_context("dyadsql", arguments) as context:
            status = dyadsql.invoke(context)
        with suppress(BrokenPipeError):
            sys.stdout.flush()
        return int(status or 0)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except Error as error:
        return _fail(f"error: {error}", error.exit_status)
    except OutOfTime:
        return _fail("error: the time ran out before the rules were read, so there are no answers", INCOMPLETE)
    except MemoryError:
        return _fail("error: out of memory", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except OSError as error:
        return (
            0
            if isinstance(error, BrokenPipeError)
            else _fail(f"error: cannot write {error.filename or 'the output'}: {error.strerror}", 1)
        )


def _fail(message: str, status: int) -> int:
    with suppress(OSError):
        click.echo(message, err=True)
    return status
