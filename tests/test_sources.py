"""Folders of Parquet, frames and the user's own tables; and what is written."""

import json
from datetime import date, timedelta
from decimal import Decimal

import duckdb
import pandas
import pyarrow
import pyarrow.parquet
import pytest
from helpers import answers, connected

import dyadsql


@pytest.fixture
def parquet(write):
    return lambda name, columns: pyarrow.parquet.write_table(pyarrow.table(columns), write(name, b""))


def test_partitions_are_the_folders_below_the_source(parquet):
    parquet("zone=a/t/zone=007/_day=2026-01-02/town=New%20York/1.parquet", {"n": [1]})
    parquet("zone=a/t/zone=12/_day=2026-01-03/town=__HIVE_DEFAULT_PARTITION__/1.parquet", {"n": [2]})
    assert answers("?(N, Z, D, T) :- t(N, Z, D, T).", t="zone=a/t") == {
        (1, "007", date(2026, 1, 2), "New York"),
        (2, "12", date(2026, 1, 3), None),
    }


def test_parts_that_spell_a_column_differently_are_refused(parquet):
    parquet("t/1.parquet", {"net price": [1]})
    parquet("t/2.parquet", {"net-price": [2]})
    with pytest.raises(dyadsql.DataError, match="another file calls it `net price`"):
        answers("?(X) :- t(net_price => X).", t="t")


def test_nested_fields_are_no_columns(parquet):
    for number in (1, 2):
        parquet(f"t/{number}.parquet", {"n": [number], "inner": [{"n": "x"}], "a": [["x"]], "b": [[1.5]]})
    with connected("?(N, A) :- t(n => N, a => A).") as db:
        db.register("t", "t")
        assert db.query("q1").fetchall() == [(1, ["x"]), (2, ["x"])]


def test_each_column_of_a_frame_is_read_by_itself():
    frame = pandas.DataFrame({"Key": [b"\0"] * 3, "key": [Decimal("NaN"), 2, Decimal("0.5")], "odd": [10, "x", 9]})
    assert answers("p(K, O) :- t(key => K, odd => O). ?(sum(K), min(O)) :- p(K, O).", t=frame) == {
        (Decimal("2.5"), "9")
    }
    with pytest.raises(dyadsql.DataError, match="column Key: cannot read the bytes"):
        answers('?(K) :- t("Key" => K).', t=frame)


def test_tables_of_other_schemas(write):
    with duckdb.connect(write("x", "").with_name("d.duckdb")) as file:
        file.execute(
            "CREATE SCHEMA s; CREATE TABLE t AS SELECT 1; CREATE TABLE s.t AS SELECT 2; CREATE TABLE s.u AS SELECT 3"
        )
    with connected("?(A, B, C) :- t(A), s_t(B), u(C).") as db:
        db.load_data("d.duckdb")
        assert db.query("q1").fetchall() == [(1, 2, 3)]


def test_a_rollback_loses_nothing_and_an_overflow_aborts_nothing(write):
    connection = duckdb.connect()
    with connected("?(N * N) :- t(N).", connection=connection) as db:
        db.register("t", write("t.csv", f"n\n{2**40}\n"))
        connection.begin()
        assert db.query("q1").fetchall() == [(2**80,)]
        connection.rollback()
        assert db.query("q1").fetchall() == [(2**80,)]


def test_a_value_that_no_constant_can_spell_is_not_asked_about():
    with connected("p(a).") as db, pytest.raises(dyadsql.InputError, match="timedelta"):
        db.is_certain("?(X) :- p(X).", [timedelta(1)])


def test_json_has_no_bare_infinity(parquet, cli):
    parquet("t.parquet", {"x": [float("-inf"), float("nan"), 0.5]})
    out = cli("run", "t.parquet", "-q", "?(X) :- t(X).", "--format", "json")[1]
    assert json.loads(out) == [{"X": "-inf"}, {"X": 0.5}, {"X": None}]


def test_no_message_passes_on_an_escape_code(write, cli):
    write("t.csv", "name\n\x1b[2Jx\n")
    for rules in ("! :- t(N).", "?(N + 1) :- t(N)."):
        assert "\\x1b[2Jx" in cli("run", "t.csv", write("r.dlgp", rules))[2]


def test_a_script_stops_where_a_run_would():
    with connected("p(2). p(0). ?(1 / X) :- p(X).") as db, pytest.raises(duckdb.Error, match="division by zero"):
        duckdb.connect().execute(db.sql())
