"""Databases, object stores and table formats, as sources and as places for answers."""

import io
import random
import socket
import sqlite3
import sys
from collections import Counter
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow
import pytest
from helpers import connected
from pyarrow import parquet
from servers import SECRET, unused_port

import dyadsql

servers = pytest.mark.servers
CELLS = {
    "n": [-3, 0, 7, 8, 2**40, None],
    "t": ["7", "07", "7.0", "a", "A", "a ", "", "o'x", "é", None],
    "d": [date(2026, 1, 5), date(2026, 2, 1), date(1999, 12, 31), None],
}
CONSTANTS = {
    "n": ["7", "7.0", "7.5", "-3", '"7"', "0", "1099511627776"],
    "t": ["7", '"07"', "a", '"A"', '"a "', '""', '"o\'x"', '"é"'],
    "d": ['"2026-01-05"', '"2026-01-05 00:00:00"', '"2026-01-20"', '"2026-01-05 10:00"'],
}


def parquet_bytes(table, **options):
    parquet.write_table(table, content := io.BytesIO(), **options)
    return content.getvalue()


def sqlite_file(name, script):
    with closing(sqlite3.connect(name)) as connection:
        connection.executescript(script)
    return name


def in_sqlite(table, request):
    with closing(sqlite3.connect("t.sqlite")) as connection, connection:
        connection.execute("CREATE TABLE t (id INT, n INT, t TEXT COLLATE NOCASE, d TEXT)")
        rows = [(*cells, day and str(day)) for *cells, day in zip(*table.to_pydict().values())]
        connection.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)
    return "t.sqlite"


def in_postgres(table, request):
    database = request.getfixturevalue("postgres")
    with database.connect() as connection:
        connection.execute("CREATE TABLE t (id int, n bigint, t text, d date)")
        connection.cursor().executemany("INSERT INTO t VALUES (%s, %s, %s, %s)", zip(*table.to_pydict().values()))
    return database.url


def in_s3(table, request):
    bucket = request.getfixturevalue("bucket")
    bucket.put("t.parquet", parquet_bytes(table.sort_by("t"), row_group_size=10))
    return f"{bucket.url}/t.parquet"


def in_delta(table, request):
    from deltalake import write_deltalake

    write_deltalake("t", table, partition_by=["n"])
    return "t"


def in_iceberg(table, request):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("own", uri="sqlite:///catalog", warehouse=Path("lake").absolute().as_uri())
    catalog.create_namespace("main")
    stored = catalog.create_table("main.t", table.schema)
    for batch in table.sort_by("n").to_batches(15):
        stored.append(pyarrow.Table.from_batches([batch]))
    return "lake/main/t"


def outcome(db, query):
    try:
        return Counter(db.query(query))
    except dyadsql.DataError:  # a word was ordered against a number
        return None


def questions(chance):
    """Yields queries that have constants, in rules and in SQL."""

    def test(column):
        return f"{column.upper()} {chance.choice(['=', '=', '<', '>=', '!='])} {chance.choice(CONSTANTS[column])}"

    for _ in range(4):
        one, other = map(test, chance.sample(list(CONSTANTS), 2))
        yield f"?(I) :- t(I, N, T, D), {one}, {other}."
        yield f"?(I) :- copied(I, N, T, D), ({one} ; {other})."
        yield f"?(I) :- t(I, _, _, _), not (t(I, N, T, D), {other})."
        yield f"?(I, R) :- ranked(I, N, R), N = {chance.choice(CONSTANTS['n'])}."
        yield f"?(count(I)) :- t(I, _, {chance.choice(CONSTANTS['t'])}, _)."
    yield "SELECT id FROM t WHERE n IN (7, 8) AND t = 'a'"
    yield "SELECT a.id, b.id FROM t a LEFT JOIN t b ON a.id = b.id AND b.n = 7 WHERE a.n >= 0"


@pytest.mark.parametrize(
    "store", [in_sqlite, *(pytest.param(own, marks=servers) for own in (in_postgres, in_s3, in_delta, in_iceberg))]
)
def test_filters_at_the_source_change_no_answer(store, request, write):
    chance = random.Random(store.__name__)
    table = pyarrow.table({"id": range(60)} | {name: chance.choices(cells, k=60) for name, cells in CELLS.items()})
    rules = """copied(I, N, T, D) :- t(I, N, T, D).
        ranked(I, N, R) :- t(I, N, _, _), R = rank() over (order by I)."""
    place = store(table, request)
    with connected(rules, "never", tables={"t": table}) as plain:
        for query in questions(chance):
            with connected(rules, tables={"t": place}) as db:
                assert outcome(db, query) == outcome(plain, query), query


def test_only_the_needed_rows_are_fetched(cli):
    sqlite_file("shop.db", "CREATE TABLE sale (id INT, item TEXT); INSERT INTO sale VALUES (1, 'tea'), (2, 'pot')")
    for query in ("?(I) :- sale(2, I).", "SELECT item AS I FROM sale WHERE id = 2"):
        status, out, summary = cli("run", "-d", "shop.db", "-q", query)
        assert (status, out) == (0, "I\npot\n") and "1 row" in summary
        assert "2 rows" in cli("run", "-d", "shop.db", "-q", query, "--optimise", "never")[2]


def test_answers_in_sqlite_replace_only_what_they_may(cli):
    sqlite_file(
        "shop.db", "CREATE TABLE sale (v); INSERT INTO sale VALUES (1), (2); CREATE VIEW big AS SELECT * FROM sale"
    )
    run = ("run", "-d", "shop.db", "-q", "?(sum(V * 0.1)) :- big(V).", "--out")
    assert [cli(*run, "shop.db#total", *more)[0] for more in ((), (), ["--replace"])] == [0, 2, 0]
    status, _, message = cli(*run, "shop.db#sale", "--replace")
    assert status == 2 and "is an input" in message
    with closing(sqlite3.connect("shop.db")) as connection:
        assert connection.execute("SELECT * FROM total, (SELECT count(*) FROM sale)").fetchall() == [(0.3, 2)]


def test_answers_go_to_the_duckdb_database_that_is_read(cli):
    with duckdb.connect("shop.duckdb") as own:
        own.execute("CREATE TABLE sale AS SELECT 4 AS v")
    assert cli("run", "-d", "shop.duckdb", "-q", "[twice] ?(2 * V) :- sale(V).", "--out", "shop.duckdb")[0] == 0
    assert cli("run", "-d", "shop.duckdb", "-q", "[sale] ?(2 * V) :- sale(V).", "--out", "shop.duckdb")[0] == 2
    with duckdb.connect("shop.duckdb") as own:
        assert own.execute("FROM sale, twice").fetchall() == [(4, 8)]


def test_a_sum_from_a_select_is_written_exactly(write):
    with connected(f"p({2**60 + 1}). p(2).") as db:
        db.query("SELECT sum(v) AS v FROM p t(v)").write("sum.parquet")
    assert parquet.read_table("sum.parquet").to_pylist() == [{"v": 2**60 + 3}]


@pytest.mark.parametrize(
    ("module", "place", "extra"),
    [
        ("deltalake", "sale", "delta"),
        ("adbc_driver_postgresql.dbapi", "postgresql://127.0.0.1/shop", "postgres"),
        ("fsspec", "s3://lake/sale.csv", "remote"),
    ],
)
def test_a_missing_extra_is_named(cli, write, monkeypatch, module, place, extra):
    write("sale/_delta_log/0.json", "")
    write("sale/part.parquet", parquet_bytes(pyarrow.table({"a": [1]})))
    monkeypatch.setitem(sys.modules, module, None)
    status, out, message = cli("run", "-d", f"sale={place}", "-q", "?(A) :- sale(A).")
    assert (status, out) == (2, "") and f"dyadsql[{extra}]" in message


def test_a_delta_table_is_never_read_as_loose_files(cli, write):
    write("sale/_delta_log/0.json", "")
    write("sale/part.parquet", parquet_bytes(pyarrow.table({"a": [1]})))
    status, _, message = cli("run", "-d", "sale=sale/*.parquet", "-q", "?(A) :- sale(A).")
    assert status == 2 and "Delta" in message


@servers
@pytest.mark.parametrize(
    "url", [f"postgresql://ann:{SECRET}@127.0.0.1:PORT/shop", f"http://127.0.0.1:PORT/t.csv?signature={SECRET}"]
)
def test_a_place_that_is_silent_or_down_is_named_without_its_secret(cli, url):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port, cause in ((silent.getsockname()[1], "timeout"), (unused_port(), "onnect")):
            place = url.replace("PORT", str(port))
            status, out, message = cli("run", "-d", f"t={place}", "-q", "?(A) :- t(A).", "--timeout", "2")
            assert status in (1, 2) and not out and f"127.0.0.1:{port}" in message and cause in message
            assert SECRET not in message


@servers
def test_types_go_to_postgres_and_back(postgres):
    row = (
        2**40,
        Decimal("12345678901234567.25"),
        0.1,
        "é\n'",
        date(2026, 3, 1),
        datetime(2026, 3, 1, 4, 5, 6, 7),
        True,
    )
    table = pyarrow.table({name: [cell, None] for name, cell in zip("ABCDEFG", row)})
    query = "?(A, B, C, D, E, F, G) :- t(A, B, C, D, E, F, G)."
    with connected(tables={"t": table}) as db:
        db.query(query).write(f"{postgres.url}#t")
    with connected(tables={"t": postgres.url}) as db:
        assert set(db.query(query)) == {row, (None,) * 7}


@servers
def test_the_tables_of_a_database_are_read_in_one_snapshot(postgres, monkeypatch):
    from dyadsql.sources.remote.postgres import PostgresTable

    postgres.run("CREATE TABLE a AS SELECT 1 AS v; CREATE TABLE b AS SELECT 1 AS v")
    fetch = PostgresTable.batches

    def after_a_change(*arguments):
        postgres.run("UPDATE a SET v = v + 1; UPDATE b SET v = v + 1")
        return fetch(*arguments)

    monkeypatch.setattr(PostgresTable, "batches", after_a_change)
    with connected() as db:
        db.load_data(postgres.url)
        assert [db.query("?(V) :- a(V), b(V).").fetchall() for _ in range(2)] == [[(1,)], [(3,)]]


@servers
def test_a_changed_object_is_seen_and_an_unchanged_one_is_not_fetched_again(bucket):
    bucket.put("t.csv", b"v\n" + b"1\n" * 50_000)
    with connected(tables={"t": f"{bucket.url}/t.csv"}) as db:
        assert db.query("?(V) :- t(V).").fetchall() == [(1,)]
        bucket.sent.clear()
        assert db.query("?(V + 1) :- t(V).").fetchall() == [(2,)] and sum(bucket.sent) < 10_000
        bucket.put("t.csv", b"v\n" + b"2\n" * 50_000)
        assert db.query("?(V) :- t(V).").fetchall() == [(2,)]


@servers
def test_partitions_in_an_object_store_are_columns_and_inputs_are_not_overwritten(bucket):
    for year in (2025, 2026):
        bucket.put(f"sale/year={year}/0.parquet", parquet_bytes(pyarrow.table({"v": [year - 2000]})))
    with connected(tables={"sale": f"{bucket.url}/sale"}) as db:
        result = db.query("?(V) :- sale(v => V, year => 2026).")
        result.write(f"{bucket.url}/out/v.csv")
        with pytest.raises(dyadsql.InputError, match="is an input"):
            result.write(f"{bucket.url}/sale/year=2026/0.parquet")
    assert bucket.get("out/v.csv") == b"V\n26\n" and len(bucket.keys()) == 3


@servers
def test_a_delta_table_in_an_object_store(bucket):
    from deltalake import DeltaTable, write_deltalake

    write_deltalake(url := f"{bucket.url}/t", pyarrow.table({"v": [1, 2, 3]}))
    with connected(tables={"t": url}) as db:
        assert len(db.query("?(V) :- t(V).")) == 3
        DeltaTable(url).delete("v = 2")
        assert db.query("?(V) :- t(V).").fetchall() == [(1,), (3,)]
