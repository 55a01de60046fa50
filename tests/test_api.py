import subprocess
import sys
import threading
from unittest import mock

import duckdb
import pytest
from helpers import ROOT, answers, connected

import dyadsql


def test_the_public_names():
    assert all(getattr(dyadsql, name) for name in dyadsql.__all__)
    errors = [getattr(dyadsql, name) for name in dyadsql.__all__ if name.endswith("Error")]
    assert all(issubclass(error, dyadsql.Error) for error in errors)


def test_the_command_line_starts_without_the_engine():
    code = "import sys, dyadsql.cli; print(sorted({'duckdb', 'sqlglot', 'lark', 'rich'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_results():
    with connected('p("<b>", 1). [rows] ?(Name, N) :- p(Name, N). [yes] ?() :- p(_, 1). [no] ?() :- p(_, 2).') as db:
        rows, yes, no = db.query_all().values()
        assert (rows.label, rows.columns, len(rows), list(rows)) == ("rows", ["Name", "N"], 1, [("<b>", 1)])
        assert (yes.fetchall(), no.fetchall(), yes.df().to_dict("list")) == ([()], [], {"answer": [True]})
        assert repr(rows) == "Name  N\n----  -\n<b>   1\n(1 row)"
        assert "<td>&lt;b&gt;</td>" in rows._repr_html_()
    with pytest.raises(dyadsql.Error, match="closed"):
        rows.fetchall()


def test_a_result_outlives_later_queries_and_changes(write):
    with connected("r(X, Y) :- e(X, Y). r(X, Z) :- r(X, Y), e(Y, Z). ?(X, Y) :- r(X, Y).") as db:
        db.register("e", write("e.csv", "a,b\n1,2\n"))
        first = db.query("q1")
        write("e.csv", "a,b\n1,2\n2,3\n")
        second = db.query("q1")
        db.register("e", [(5, 6)])
        assert [len(first), len(second), db.query("q1").fetchall()] == [1, 3, [(5, 6)]]


def test_a_new_query_may_use_the_programs_prefixes():
    with connected("@prefix : <http://e/> :p(1).") as db:
        assert db.query("?(X) :- :p(X)").fetchall() == [(1,)]


def test_an_unknown_label():
    with connected("[linked] ?() :- p(a).") as db, pytest.raises(dyadsql.InputError, match="did you mean `linked`"):
        db.query("linkd")


def test_a_users_connection_is_left_as_it_was_found():
    connection = duckdb.connect()
    connection.execute("CREATE TEMP TABLE e AS FROM (VALUES (1, 2), (2, 3)) t(a, b); CREATE TABLE r(a INT, b INT)")

    def state():
        queries = ("FROM duckdb_settings()", "SHOW ALL TABLES", "SHOW DATABASES", "FROM e", "FROM r")
        return [connection.execute(query).fetchall() for query in queries]

    before = state()
    rules = "r(X, Y) :- e(X, Y). r(X, Z) :- r(X, Y), r(Y, Z). ?(Y) :- r(1, Y), other(Y)."
    with connected(rules, connection=connection, threads=1, memory_limit="300MB") as db:
        db.register("other", connection.sql("SELECT 3"))
        assert db.query("q1").fetchall() == [(3,)]
    assert state() == before


def test_text_stays_text(write):
    nasty = "'); DROP TABLE x; -- */ \\ ${y}"
    rules = f'<select"x>(X) :- p(X). ?(X, "{nasty}") :- p(X), X != "{nasty}".'.replace('"x>', "'x>").replace(
        "\\", "\\\\"
    )
    assert answers(rules, p=[nasty, "a"]) == {("a", nasty)}
    with connected(rules.replace("?(X,", "[*/ DROP] ?(X,")) as db:
        db.register("p", write("it's.csv", '"a"" FROM x"\nb\n'))
        assert duckdb.connect().execute(db.sql()).fetchall() == [("b", nasty)]


def test_names_that_differ_only_in_case_stay_apart():
    assert answers("groupBy(a). groupby(b). order(X, Xx) :- groupBy(X), groupby(Xx). ?(XX, Xx) :- order(XX, Xx).") == {
        ("a", "b")
    }


def test_no_extension_is_downloaded():
    with connected() as db:
        settings = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
        assert db._session.engine._connection.execute(settings).fetchall() == [("false",), ("false",)]


def test_the_script_cites_each_rule_and_reads_the_users_files():
    with connected() as db:
        db.load_rules(ROOT / "data/ownership")
        script, rows = db.sql(), db.query("related_deals").fetchall()
    assert "ownership.dlgp:10  controls(P, B) :- controls(P, A), parent(A, B)." in script
    assert sorted(duckdb.connect().execute(script).fetchall()) == rows


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "fast"},
        {"timeout": 0},
        {"memory_limit": "lots"},
        {"engine": "sqlite"},
        {"master": "local"},
        {"heder": True},
        {"encoding": "x"},
    ],
)
def test_bad_options(options):
    with pytest.raises(dyadsql.InputError):
        dyadsql.connect(**options)


def test_spark_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    with pytest.raises(dyadsql.InputError, match=r"dyadsql\[spark\]"):
        dyadsql.connect(engine="spark")


def test_an_open_transaction_survives_an_untidy_file(write):
    connection = duckdb.connect()
    connection.execute("BEGIN; CREATE TABLE t AS SELECT 1 AS a")
    with connected("?(B) :- t(A), p(B, A).", connection=connection) as db:
        db.register("p", write("p.csv", "b,a\r\nx,1\ny,2\r\n"))
        assert db.query("q1").fetchall() == [("x",)]
    assert connection.execute("COMMIT; FROM t").fetchall() == [(1,)]


def test_an_engine_that_does_not_stop_is_given_up():
    freed = threading.Event()
    with dyadsql.connect(timeout=0.2) as db, mock.patch("dyadsql.engines.base._STOP_SECONDS", 0.1):
        db.add_rules("p(1). ?(X) :- p(X).")
        engine = db._session.loader.engine
        stuck = mock.Mock(wraps=engine._duckdb, execute=lambda _: freed.wait())
        with mock.patch.object(engine, "_duckdb", stuck), pytest.raises(dyadsql.ExecutionError, match="not stop"):
            db.query("q1")
    assert not engine.folder.exists()
    freed.set()
