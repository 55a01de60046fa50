"""A connection under load: threads, changing sources, the user's own settings, and large programs."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from helpers import answers, connected

import dyadsql

REACH = "reach(X, Y) :- edge(X, Y). reach(X, Z) :- reach(X, Y), edge(Y, Z)."


def test_threads_take_turns_with_queries_edits_and_results():
    with connected(REACH, tables={"edge": [(0, 1)]}) as db:

        def work(chain):
            db.insert("edge", [(chain, chain + 1), (chain + 1, chain + 2)])
            return db.query("?(Y) :- reach($from, Y).", params={"from": chain}).df()["Y"].tolist()

        assert list(ThreadPoolExecutor(4).map(work, range(10, 70, 10))) == [[n + 1, n + 2] for n in range(10, 70, 10)]


def test_a_database_file_is_free_between_calls_and_its_changes_are_seen(tmp_path):
    def change(statement):
        code = f"import duckdb; duckdb.connect({str(tmp_path / 'shop.duckdb')!r}).execute({statement!r})"
        subprocess.run([sys.executable, "-c", code], check=True)

    change("CREATE TABLE price AS SELECT 1 AS amount")
    with connected() as db:
        db.load_data(tmp_path / "shop.duckdb")
        first = db.query("?(A) :- price(A).")
        assert db.query("?(A) :- price(A), A > 0.").fetchall() == [(1,)]
        change("UPDATE price SET amount = 2; CREATE TABLE tax AS SELECT 9 AS rate")
        assert db.query("?(A, R) :- price(A), tax(R).").fetchall() == [(2, 9)]
        assert first.fetchall() == [(1,)]


def test_a_file_that_changes_during_a_run_stops_it(tmp_path):
    path = tmp_path / "p.parquet"
    duckdb.sql("SELECT 1 AS n").write_parquet(str(path))
    with connected(tables={"p": path}) as db:
        db._session.trace.on_read = lambda _: os.utime(path)
        with pytest.raises(dyadsql.ExecutionError, match="changed while"):
            db.query("?(N) :- p(N).")


def test_a_table_is_compared_and_not_hashed():
    own = duckdb.connect().execute("CREATE TABLE t AS FROM (VALUES (1, INTERVAL 30 DAYS), (2, NULL)) v(n, span)")
    with connected(connection=own) as db:
        assert db.query("?(N) :- t(N, _).").fetchall() == [(1,), (2,)]
        assert db.query("?(text(S)) :- t(1, S).").fetchall() == [("30 days",)]
        own.execute("DELETE FROM t; INSERT INTO t VALUES (1, INTERVAL 1 MONTH), (2, NULL)")
        assert db.query("?(text(S)) :- t(1, S).").fetchall() == [("1 month",)]


def test_no_setting_changes_an_answer_or_is_seen_by_another_cursor():
    own, seen = duckdb.connect(), set()
    settings = (
        "default_order = 'DESC'",
        "default_collation = 'nocase'",
        "integer_division = true",
        "TimeZone = 'Asia/Tokyo'",
    )
    own.execute("; ".join(f"SET GLOBAL {setting}" for setting in settings))
    own.execute("CREATE VIEW local_day AS SELECT CAST(TIMESTAMPTZ '2026-01-01 20:00:00+00' AS DATE) AS day")
    listing, other = "SELECT list(value ORDER BY name ASC) FROM duckdb_settings()", own.cursor()
    before = own.execute(listing).fetchall()
    with connected(REACH, "always", own, tables={"edge": [("a", "A"), ("A", "b")]}) as db:
        db._session.trace.on_change = lambda _: seen.add(str(other.execute(listing).fetchall()))
        assert db.query("?(Y) :- reach(a, Y) order by Y limit 1.").fetchall() == [("A",)]
        assert db.query("?(day(D)) :- local_day(D).").fetchall() == [(2,)]
        assert own.execute(listing).fetchall() == before
    assert len(seen) == 1


def test_a_table_of_another_schema_does_not_join_a_predicate_that_has_rules():
    own = duckdb.connect().execute("CREATE SCHEMA raw; CREATE TABLE raw.orders AS SELECT 7 AS id")
    with connected("raw_orders(1).", connection=own) as db:
        result = db.query("?(I) :- raw_orders(I).")
        result.to_table("raw.copy")
        result.to_table("other.copy")
        with pytest.raises(dyadsql.InputError, match="already"):
            result.to_table("raw.copy")
    assert own.execute('FROM raw.copy UNION ALL FROM "other.copy"').fetchall() == [(1,), (1,)]


def test_a_folders_file_in_a_newer_format_serves_only_a_predicate_with_nothing_else(write, cli, tmp_path):
    write("job/rules.dlgp", "stated(1). ?(A, B, C) :- sale(A), stated(B), only(C).")
    write("job/sale.csv", "n\n1\n")
    for name in ("sale", "stated", "only", "package"):
        write(f"job/{name}.json", '[{"n": 2}]' if name != "package" else '{"name": "x"}')
    write("job/old.xls", b"\xd0\xcf")
    _, out, err = cli("run", tmp_path / "job")
    assert out.split() == ["A,B,C", "1,1,2"]
    assert [name for name in ("sale.json", "stated.json", "old.xls", "package") if name in err] == [
        "sale.json",
        "stated.json",
        "old.xls",
    ]


def test_many_optionals_on_one_key_are_joined_as_few_are():
    numbers = range(26)
    facts = "p(1). p(2). p(3). q3(1, b). " + " ".join(f"q{n}({1 + n % 2}, a)." for n in numbers)
    query = (
        f"?(X, {', '.join(f'V{n}' for n in numbers)}) :- p(X), {', '.join(f'optional q{n}(X, V{n})' for n in numbers)}."
    )
    odd, even = [(None, "a")[n % 2] for n in numbers], [("a", None)[n % 2] for n in numbers]
    assert answers(facts + query) == {(1, *even[:3], "b", *even[4:]), (2, *odd), (3, *[None] * 26)}


def test_the_sql_of_nested_calls_that_can_fail_grows_linearly():
    def size(depth):
        with connected(f"p(1). ?(Y) :- p(X), Y = {'sqrt(X / ' * depth}(X - 2){')' * depth}.") as db:
            with pytest.raises(dyadsql.ExecutionError, match="square root"):
                db.query("q1")
            return len("".join(db.sql().split()))

    assert size(12) < 2.6 * size(6)


def test_facts_are_read_alike_in_bulk_and_one_by_one():
    rows = ['p(1.50, "a, b).", c, <http://e/x>, e:y, -0, true)', 'p(7, "", é, <a,b>, e:z-1, 2e1, X)']
    bulk, apart = (f"@prefix e: <http://e/>\n{ending.join(rows)}{ending}" for ending in (".\n", " :- .\n"))
    query = "?(A, text(A), B, C, D, E, F) :- p(A, B, C, D, E, F, _)."
    assert answers(bulk + query) == answers(apart + query) and len(answers(bulk + query)) == 2


def test_many_disjoint_classes_are_one_constraint(write):
    classes = " ".join(f":C{number}" for number in range(40))
    ontology = f"Prefix(:=<http://e/>) Ontology(DisjointClasses({classes}) ClassAssertion(:C0 :a) %s)"
    with connected() as db:
        db.load_rules(write("fine.ofn", ontology % "ClassAssertion(:C9 :b)"))
        assert db.query("?(X) :- C0(X).").fetchall() == [("http://e/a",)]
    with connected() as db, pytest.raises(dyadsql.ViolationError, match="C39"):
        db.load_rules(write("broken.ofn", ontology % "SubClassOf(:C0 :C39)"))
        db.query("?(X) :- C0(X).")
