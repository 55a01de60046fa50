"""Output, and the ways in which a run can end."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

TWO = "p(a, 1). p(b, 2.5). [rows] ?(X, N) :- p(X, N). [any] ?() :- p(a, _)."
MANY = "n(1). n(X + 1) :- n(X), X < 600. [q] ?(X, Y) :- n(X), n(Y)."
ENDLESS = {
    "loop": "n(a). e(X, Y), n(Y) :- n(X). e(X, Z) :- e(X, Y), e(Y, Z). [q] ?(X) :- e(X, Y), e(Y, Y).",
    "recursive query": "n(0). n(X + 1) :- n(X). [q] ?(X) :- n(X).",
    "one statement": "n(1). n(X + 1) :- n(X), X < 900. [q] ?(sum(A * B - C * D)) :- n(A), n(B), n(C), n(D).",
    "rewriter": "e(a, b). e(Y, N) :- e(X, Y). e(Y, X) :- e(X, Y). [q] ?() :- "
    + ", ".join(f"e(X{i}, X{j})" for i in range(14) for j in range(i))
    + ".",
}


@pytest.fixture
def start(write):
    """Starts a process with a temporary folder of its own, which must be empty at the end."""
    (scratch := Path("scratch").absolute()).mkdir()

    def start(rules, *options, **popen):
        write("r.dlgp", rules)
        command = [sys.executable, "-m", "dyadsql", "run", "r.dlgp", *options]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | popen
        return subprocess.Popen(
            command, text=True, env=os.environ | {"TMPDIR": str(scratch), "TERM": "xterm"}, **streams
        )

    yield start
    assert not [*scratch.iterdir(), *Path().glob("**/.*")]


def test_several_queries_into_a_pipe(write, cli):
    write("r.dlgp", TWO)
    assert cli("run", "r.dlgp")[1] == "# rows\nX,N\na,1\nb,2.5\n\n# any\nanswer\ntrue\n"
    rows = [{"X": "a", "N": 1}, {"X": "b", "N": 2.5}]
    assert json.loads(cli("run", "r.dlgp", "--format", "json")[1]) == {"rows": rows, "any": [{"answer": True}]}
    assert json.loads(cli("run", "r.dlgp", "--format", "json", "-q", "?(X) :- p(X, 9).")[1]) == []


def test_a_label_cannot_write_outside_the_folder(write, cli):
    write("r.dlgp", "p(a). [../up] ?(X) :- p(X). [/abs] ?() :- p(b).")
    assert cli("run", "r.dlgp", "--out", "out")[0] == 0
    written = {str(path): path.read_text() for path in Path().rglob("*.csv")}
    assert written == {"out/%2E.%2Fup.csv": "X\na\n", "out/%2Fabs.csv": "answer\nfalse\n"}


def test_answers_never_replace_an_input(write, cli):
    data = write("p/t.csv", "k\na\n")
    write("p/r.dlgp", "[t] ?(X) :- t(X).")
    assert cli("run", "p", "--out", "p")[0] == 2
    assert data.read_text() == "k\na\n"


def test_a_profile_shows_stages_and_rules(write, cli):
    write(
        "r.dlgp", "e(1, 2). e(2, 3).\nr(X, Y) :- e(X, Y).\nr(X, Z) :- r(X, Y), r(Y, Z), r(_, Y).\n?(X, Y) :- r(X, Y)."
    )
    status, out, messages = cli("run", "r.dlgp", "--profile")
    assert (status, out) == (0, "X,Y\n1,2\n1,3\n2,3\n")
    assert all(word in messages for word in ("parse", "run", "rounds", "rows", "r.dlgp:3"))


def test_a_dyadic_pair_in_two_files(write, cli):
    write("hg.dlgp", "h(X) :- p(X).")
    write("main.dlgp", "p(a). q(X, N) :- h(X). ?(X) :- q(X, _).")
    assert cli("run", "main.dlgp", "--hg-rules", "hg.dlgp")[:2] == (0, "X\na\n")


@pytest.mark.parametrize("arguments", [["run"], ["run", "nowhere"], ["run", ".", "--format", "parquet"], ["walk"]])
def test_bad_usage(cli, arguments):
    status, out, messages = cli(*arguments)
    assert (status, out) == (2, "") and "rror" in messages


def test_a_terminal_gets_progress_and_a_short_table(start):
    screen, terminal = pty.openpty()
    process = start(ENDLESS["recursive query"], "--timeout", "3", stdout=terminal, stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    assert process.wait() == 3
    assert all(part in shown.decode() for part in ("running, round", "facts so far", "╭", "first 20 shown"))


def test_a_closed_pipe_is_no_error(start):
    process = start(MANY)
    assert process.stdout.readline() == "X,Y\n"
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (0, "")


@pytest.mark.parametrize("work", ENDLESS)
def test_a_timeout_stops_any_work(start, work):
    process = start(ENDLESS[work], "--timeout", "1", "--out", "out", "--quiet")
    _, messages = process.communicate(timeout=60)
    assert process.returncode == 3
    assert messages.count("\n") == 1 and "the time ran out" in messages
    assert Path("out/q.csv").exists()


@pytest.mark.parametrize("work", ENDLESS)
def test_ctrl_c_stops_any_work_and_keeps_earlier_output(write, start, work):
    earlier = write("out/q.csv", "earlier")
    process = start(ENDLESS[work] + " [w] ?() :- started().", "--out", "out")
    assert "started" in process.stderr.readline()
    with suppress(subprocess.TimeoutExpired):
        process.wait(0.7)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert process.stderr.read().splitlines()[-1] == "interrupted"
    assert earlier.read_text() == "earlier"


def test_a_full_disk_keeps_earlier_output(write, start):
    earlier = write("out/small.csv", "earlier")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    process = start("[small] ?() :- n(1). " + MANY, "--out", "out", preexec_fn=small_disk)
    _, messages = process.communicate()
    assert process.returncode == 1 and messages.startswith("error: the disk is full") and messages.count("\n") == 1
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"


def test_too_little_memory(start):
    process = start(MANY, "--memory-limit", "1MB")
    out, messages = process.communicate()
    assert (process.returncode, out) == (1, "") and messages.startswith("error: out of memory")


def test_incomplete_answers_do_not_replace_earlier_ones(write, start):
    earlier = write("out/q.csv", "earlier")
    assert start(ENDLESS["loop"], "--timeout", "1", "--out", "out").wait() == 3
    assert earlier.read_text() == "earlier" and earlier.with_suffix(".incomplete.csv").exists()


def test_a_timeout_stops_a_pipe_that_gives_nothing(start):
    process = start("?(X) :- p(X).", "-d", "p=/dev/stdin", "--timeout", "1", stdin=subprocess.PIPE)
    assert process.wait(60) == 3


def test_check_gives_a_verdict_routes_and_witnesses(write, cli):
    write("r.dlgp", "p(a).\ne(X, N), p(N) :- p(X).")
    out = cli("check", "r.dlgp", "-q", "[new] ?(X) :- e(X, _).")[1]
    assert out.startswith("Verdict\n  Every run ends, with complete answers.\n\nRoutes\n  [new] rewriting\n")
    assert "r.dlgp:2: for each X, some N with e(X, N), p(N)" in out and "r.dlgp:2: it invents N" in out


def test_a_script_with_a_loop_says_so_first(write, cli):
    write("r.dlgp", "p(a). e(a, b). e(X, N) :- p(X). Y = Z :- e(X, Y), e(X, Z). ?(Y) :- e(_, Y).")
    _, out, messages = cli("sql", "r.dlgp")
    assert out.startswith("-- This script has a LOOP") and "warning: This script has a LOOP" in messages
