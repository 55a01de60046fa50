"""Projects, strict runs, warnings and tests. Users store `dyadsql.toml`, so each key here must keep working."""

import shutil

import pytest
from helpers import ROOT

import dyadsql

EVERY_KEY = """
    rules = ["rules", "extra/*.dlgp"]
    strict = true
    [params]
    least = 6
    day = 2026-01-02
    who = "${WHO}"
    [sources.sale]
    path = "${RAW}/*.txt"
    header = true
    delimiter = ";"
    encoding = "cp1252"
    null = ["NA"]
    decimal = ","
    dates = "dmy"
    skip = 1
    invented = false
    keep_repeats = true
    types = { zip = "text", amount = "decimal(10, 2)", day = "date" }
    [sources.blocked]
    header = false
"""


@pytest.fixture
def shop(write, monkeypatch):
    monkeypatch.setenv("RAW", "raw")
    monkeypatch.setenv("WHO", "é")
    write("shop/dyadsql.toml", EVERY_KEY)
    rows = "1;é;3,5;02/01/2026\n" * 2 + "1;é;NA;02/01/2026\n2;é;9;02/01/2026\n"
    write("shop/raw/a.txt", f"Sales\nzip;who;amount;day\n{rows}".encode("cp1252"))
    write("shop/blocked.csv", "2\n")
    write("shop/rules/deep/spent.dlgp", "spent(Zip, sum(A)) :- sale(Zip, $who, A, $day), not blocked(Zip).")
    write("shop/rules/big.sql", "SELECT * FROM spent t(zip, total) WHERE total >= $least")
    write("shop/extra/checks.dlgp", "[positive] ! :- sale(amount => A), A < 0.")
    write("shop/unread.dlgp", "this is no rule")


def test_every_key(cli, shop):
    assert cli("run", "shop")[:2] == cli("run", "shop/dyadsql.toml")[:2] == (0, "zip,total\n1,7.00\n")
    assert all(
        cli(command, "shop")[0] == 0 for command in ("check", "explain", "sql", "validate", "chase", "decompose")
    )


def test_the_command_line_and_python_override_it(cli, shop, write, monkeypatch):
    assert cli("run", "shop", "--merge-repeats", "--param", "least=1")[1] == "zip,total\n1,3.50\n"
    monkeypatch.delenv("RAW")
    write("other.csv", "Sales\nzip;who;amount;day\n007;x;8,25;02/01/2026\n")
    assert cli("run", "shop", "-d", "sale=other.csv", "--param", "who=x")[1] == "zip,total\n007,8.25\n"
    with dyadsql.connect() as db:
        db.register("sale", "other.csv")
        db.load_rules("shop")
        assert len(db.query("big", params={"who": "x"})) == 1


def test_a_project_is_strict_unless_told_otherwise(cli, shop):
    run = ("run", "shop", "-q", "?(X) :- nothing(X).")
    assert (cli(*run)[0], cli(*run, "--no-strict")[0]) == (2, 0)


def test_a_glob_is_listed_again_and_a_failed_load_leaves_nothing(shop, write):
    with dyadsql.connect() as db:
        write("shop/extra/bad.dlgp", "oops(")
        with pytest.raises(dyadsql.RuleError):
            db.load_rules("shop")
        with pytest.warns(dyadsql.RuleWarning, match="neither data nor rules"):
            assert not db.query("?(A) :- sale(_, _, A, _).").fetchall()
    write("shop/extra/bad.dlgp", "")
    with dyadsql.connect() as db:
        db.load_rules("shop")
        write("shop/raw/b.txt", "Sales\nzip;who;amount;day\n3;é;6;02/01/2026\n".encode("cp1252"))
        assert len(db.query("big")) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rules = 'a'", "`rules` must be a list"),
        ("rules = ['none']", "no rule file is there"),
        ("strict = 'no'", "true or false"),
        ("[sources.p]\npaht = 'p.csv'", "did you mean `path`"),
        ("[sources.p]\npath = 'gone.csv'", "no file"),
        ("[sources.q]\nnull = ['x']", "no source has that name"),
        ("[params]\na = [1]", "no constant"),
        ("[sources", "line 1"),
    ],
)
def test_a_mistake_is_named(cli, write, text, cause):
    write("job/dyadsql.toml", text + "\n")
    write("job/r.dlgp", "p(a). ?(X) :- p(X).")
    status, out, message = cli("run", "job")
    assert (status, out) == (2, "") and cause in message and "dyadsql.toml" in message


def test_warn_needs_a_label_and_holds_for_keys_and_scripts(cli, write):
    rules = "p(a, 1). p(a, 2). [key] X = Y :- p(K, X), p(K, Y). ?(X) :- p(_, X).\n"
    status, out, message = cli("run", write("r.dlgp", rules + "@warn key"), "--strict")
    assert (status, out) == (0, "X\n1\n2\n") and "[key]" in message
    assert "violated" not in cli("sql", "r.dlgp")[1]
    assert "the labels are: key" in cli("run", write("r.dlgp", rules + "@warn kye"))[2]


@pytest.fixture
def customers(write):
    shutil.copytree(ROOT / "data/customers", "job")


def test_a_failed_test_shows_the_rows_and_can_be_updated(cli, customers, write):
    expected = write("job/tests/matches-chain/expected/support.csv", "tickets,name,spent,minutes\n2,Ann Lee,10.0,4\n")
    status, out, _ = cli("test", "job")
    assert status == 1 and "missing  Ann Lee,10.0,2,4\n" in out and "extra    Ann Lee,10.00,2,3\n" in out
    assert cli("test", "job", "--update")[0] == cli("test", "job")[0] == 0
    assert expected.read_text().endswith(",2,3\n")


def test_tests_need_no_real_data(cli, customers):
    shutil.rmtree("job/raw")
    assert cli("test", "job")[:2] == (0, "ok    matches-chain\nok    no-tickets\n2 tests, none failed\n")


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("no-tickets/tickets.csv", "id\nT1\n", "stands in for no source"),
        ("no-tickets/expected/suport.csv", "a\n", "did you mean `support.csv`"),
        ("no-tickets/expected/support.csv", "a,b\n", "must have 4 cells"),
        ("no-tickets/expected/support.csv", "Ann Lee,10,1,1\n", "is not   name,spent,tickets,minutes"),
        ("no-tickets/ticket/1.csv", "id,name,email,town,minutes\nT1,Ann Lee,,Hull,1\n", "extra"),
        ("third/shop.csv", "id\n", "expects nothing"),
    ],
)
def test_a_test_that_checks_less_than_it_seems_to_fails(cli, customers, write, file, content, cause):
    write(f"job/tests/{file}", content)
    status, out, _ = cli("test", "job")
    assert status == 1 and cause in out


def test_a_violation_fails_a_test_unless_it_is_expected(cli, customers, write):
    write("job/matching/more.dlgp", "[small] ! :- shop(id => Id, spent => S), S > 15.")
    assert "[small]" in cli("test", "job")[1]
    write("job/tests/matches-chain/expected/small.csv", "Id,S\nS2,20\n")
    assert cli("test", "job")[0] == 0
