"""Repeated rows of a source: counted as in SQL if they are kept, and otherwise merged with a warning."""

import random
import sqlite3
import warnings
from collections import Counter

import duckdb
import pytest
from helpers import connected

import dyadsql

PAIRS = {
    "?(K, sum(V), count(_)) :- s(K, V).": "SELECT k, sum(v), count(*) FROM s GROUP BY k",
    "?(W, sum(V)) :- s(K, V), t(K, W).": "SELECT w, sum(v) FROM s JOIN t USING (k) GROUP BY w",
    "?(count(V)) :- s(K, V), s(K, W), V < W.": "SELECT count(*) FROM s a JOIN s b USING (k) WHERE a.v < b.v",
    "?(K, count(_)) :- s(K, _), optional t(K, W).": "SELECT k, count(*) FROM s LEFT JOIN t USING (k) GROUP BY k",
    "?(count(K)) :- s(K, _), not t(K, _).": "SELECT count(*) FROM s ANTI JOIN t USING (k)",
    "?(K, sum(V) * 2) :- s(K, V), (V < 1 ; V > 1).": "SELECT k, sum(v) * 2 FROM s WHERE v <> 1 GROUP BY k",
    "?(V, N) :- s(_, V), N = rank() over (order by V).": "SELECT DISTINCT v, rank() OVER (ORDER BY v) FROM s",
}


def tables(seed):
    chance, own = random.Random(seed), duckdb.connect()
    for name, value, keys in (("s", "v", 4), ("t", "w", 3)):
        own.execute(f"CREATE TABLE {name} (k INT, {value} INT)")
        rows = [(chance.randrange(keys), chance.randrange(3)) for _ in range(12)]
        own.executemany(f"INSERT INTO {name} VALUES (?, ?)", rows)
    return own


def warned(rules, **sources):
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        connected(rules, tables=sources, keep_repeats=None) as db,
    ):
        db.query_all()
    return [str(warning.message).split(": ", 1)[1].split("\n")[0] for warning in caught]


@pytest.mark.parametrize("way", ["never", "always", "one question"])
def test_kept_repeats_count_as_in_sql(way):
    own = tables(way)
    with connected(way=way, connection=own, keep_repeats=True) as db:
        for rule, sql in PAIRS.items():
            assert Counter(db.query(rule)) == Counter(own.execute(sql).fetchall()), rule


def test_exported_sql_keeps_repeats():
    own, lite = tables(0), sqlite3.connect(":memory:")
    for name, value in (("s", "v"), ("t", "w")):
        lite.execute(f"CREATE TABLE {name} (k INT, {value} INT)")
        lite.executemany(f"INSERT INTO {name} VALUES (?, ?)", own.table(name).fetchall())
    rule, sql = list(PAIRS.items())[1]
    with connected(connection=own, keep_repeats=True) as db:
        script, statement = db.sql(rule), db.sql(rule, select=True, dialect="sqlite")
        assert "copies" not in db.decompose()
    expected = set(own.execute(sql).fetchall())
    assert set(own.execute(script).fetchall()) == set(lite.execute(statement)) == expected


def test_repeats_across_files_and_after_edits(write):
    write("a.csv", "k,v\n1,5\n1,5.0\n1,\n")
    write("b.csv", "k,v\n1,5\n1,\n")
    with connected("[total] ?(sum(V), count(K)) :- s(K, V).", "always") as db:
        db.register("s", "*.csv", keep_repeats=True)
        assert db.query("total").fetchall() == [(15, 5)]
        db.insert("s", [(1, 5), (2, 1), (2, 1)])
        assert db.query("total").fetchall() == [(22, 8)]
        db.delete("s", [(1, 5)])
        assert db.query("total").fetchall() == [(2, 4)]
        assert "s(2, 1)  ← row" in str(db.why("total", (2, 4)))


SALES = [(1, "tea", 5), (2, "tea", 5), (3, "pot", 7), (3, "pot", 7), (4, "cup", None), (4, "cup", None)]
REPEATED, MERGED = "`sale` has repeated rows", "`h` has merged rows of `sale`"


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("?(count(I)) :- sale(I, _, _).", REPEATED),
        ("?(I, N) :- sale(I, _, _), N = rank() over (order by I).", REPEATED),
        ("?(sum(V) + 1) :- sale(_, K, V), optional price(K, _).", REPEATED),
        ("n(count(I)) :- sale(I, _, _). ! :- n(0). ?() :- price(_, _).", REPEATED),
        ("?(count(I)) :- sale(I, K, _), K != pot.", None),
        ("?(K, max(V), count(distinct I)) :- sale(I, K, V) order by K limit 2.", None),
        ("?(K) :- sale(_, K, _) order by K limit 2.", None),
        ("?(count(K)) :- price(K, _), not sale(_, K, _).", None),
        ("n(count(I)) :- sale(I, _, _). ?(K) :- price(K, _).", None),
        ("h(K, V) :- sale(_, K, V). ?(sum(V)) :- h(tea, V).", MERGED),
        ("g(K, V) :- sale(I, K, V), I < 3. h(V * 2) :- g(_, V). ?(avg(V)) :- h(V).", MERGED),
        ("h(K, P) :- sale(I, K, _), price(K, P), I < 3. ?(sum(P)) :- h(_, P).", None),
        ("h(V, P) :- sale(I, K, V), price(K, P), I < 3. ?(sum(P)) :- h(_, P).", MERGED),
        ("h(K, V) :- sale(_, K, V). ?(sum(V)) :- price(K, _), optional h(K, V).", "a helper or a group has merged"),
        ("?(sum(V)) :- (sale(_, tea, V) ; price(_, V)).", "a helper or a group has merged"),
        ("h(I, V) :- sale(I, tea, V). ?(sum(V)) :- h(_, V).", None),
        ("h(K, V) :- sale(_, K, V). ?(count(V)) :- h(tea, V).", None),
        ("h(K) :- sale(_, K, _). ?(sum(P)) :- price(K, P), h(K).", None),
    ],
)
def test_a_warning_comes_only_where_merging_reaches_a_total(rules, expected):
    found = warned(rules, sale=SALES, price=[("tea", 2), ("pot", 9)])
    assert [message[: len(expected or "")] for message in found] == ([expected] if expected else [])


def test_the_summary_has_the_distinct_rows_and_the_warning_can_be_silenced_or_fatal(cli, write):
    write("s/a.csv", "k,v\ntea,5\npot,1\n")
    write("s/b.csv", "k,v\ntea,5\n")
    run = ("run", "-d", "s=s", "-q", "?(sum(V)) :- s(_, V).")
    assert "2 distinct of 3 rows" in cli(*run)[2]
    assert "repeat" not in cli(*run, "--merge-repeats")[2]
    assert cli(*run, "--strict")[:2] == (2, "")
    with connected(keep_repeats=False, strict=True, tables={"s": "s"}) as db:
        assert db.query(run[-1]).fetchall() == [(6,)]
    with connected(strict=True, keep_repeats=None, tables={"s": "s"}) as db:
        for _ in range(2):
            with pytest.raises(dyadsql.RuleError, match="repeated rows"):
                db.query(run[-1])


def test_a_select_that_adds_up_a_helper_warns_too():
    with connected("h(K, V) :- sale(_, K, V).", tables={"sale": SALES}, keep_repeats=None) as db:
        assert db.query("SELECT max(v), count(*) FROM h").fetchall() == [(7, 3)]
        with pytest.warns(dyadsql.RuleWarning, match=MERGED):
            assert db.query("SELECT sum(v) FROM h").fetchall() == [(12,)]
