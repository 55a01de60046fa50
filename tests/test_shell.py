"""The shell, from a script and on a terminal."""

import io
import os
import sys
from pathlib import Path

import pexpect


def test_a_script_goes_on_after_a_mistake(write, cli, monkeypatch):
    write("e.csv", "source,target\na,b\n")
    script = """.load e.csv
        @prefix x: <http://x/>
        r(X, Y) :-   % one step.
            e(X, Y).
        r(X :- .
        e(x:c, "d. %").
        [all] ?(X, Y) :- r(X, Y).
        .undo
        .run all
        .why r(a, b)
        .chek
        ?(X) :- r(X, _)"""
    monkeypatch.setattr("sys.stdin", io.StringIO(script + "."))
    status, out, messages = cli("shell", "--quiet")
    assert out.startswith("X,Y\na,b\nhttp://x/c,d. %\nX,Y\na,b\nr(a, b)  ← rule at <input>:3") and out.endswith(
        "X\na\n"
    )
    assert status == 2 and "<input>:5" in messages and "did you mean `.check`?" in messages


def test_a_terminal_has_completion_and_history_and_outlives_ctrl_c(write):
    write("r.dlgp", "neighbour(a, b). n(0). n(X + 1) :- n(X).")
    environment = {**os.environ, "DYADSQL_HISTORY": "history", "TERM": "dumb"}
    with pexpect.spawn(
        sys.executable, ["-m", "dyadsql", "shell", "r.dlgp"], env=environment, encoding="utf-8"
    ) as shell:
        shell.expect_exact("dyadsql> ")
        shell.send("?(Y) :- nei\ta, Y).\r")
        shell.expect("1 row.*dyadsql> ")
        shell.sendline("?(X) :- n(X).")
        shell.expect(r"\.\r\n")
        shell.expect([pexpect.TIMEOUT], timeout=1)
        shell.sendintr()
        shell.expect("interrupted.*dyadsql> ")
        shell.send("\x10\x10\r")  # two lines back
        shell.expect("1 row.*dyadsql> ")
        shell.sendeof()
        shell.expect(pexpect.EOF)
    assert shell.exitstatus == 0 and "neighbour(a, Y)" in Path("history").read_text()
