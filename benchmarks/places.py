"""Measures what reading from PostgreSQL, S3, Delta and Iceberg costs, and prints two Markdown tables.

It starts its own servers, and so needs the `test-servers` extra and PostgreSQL.
"""

from __future__ import annotations

import io
import os
import statistics
import sys
import time
from collections.abc import Callable

import click
import duckdb
import pyarrow
from adbc_driver_postgresql import dbapi
from deltalake import write_deltalake
from pyarrow import compute, parquet
from pyiceberg.catalog.memory import InMemoryCatalog

import dyadsql
from tests.servers import Bucket, Database, running_postgres, running_s3

JOB = "?(Shop, sum(Amount)) :- sale(Id, Shop, Amount, Note), Amount > 10."  # which needs every column
ONE_KEY = "?(Amount) :- sale(id => 4242, amount => Amount)."
ONE_DAY = "?(sum(Amount)) :- sale(id => Id, day => 42, amount => Amount)."
SALES = """CREATE TABLE sale AS SELECT i AS id, i % 1000 AS shop, (i * 7) % 500 AS amount, md5(i::text) AS note
    FROM generate_series(1, 10000000) i; ALTER TABLE sale ADD PRIMARY KEY (id)"""
DAYS = "SELECT i AS id, i % 100 AS day, (hash(i) % 1000000)::BIGINT AS amount FROM range(5000000) t(i)"


def _answers(source: object, query: str) -> list[tuple]:
    with dyadsql.connect() as db:
        db.register("sale", source)
        return db.query(query).fetchall()


def _timed(work: Callable[[], list[tuple]]) -> tuple[float, list[tuple]]:
    start, rows = time.perf_counter(), work()
    return time.perf_counter() - start, rows


def _postgres(url: str, runs: int) -> bool:
    def fetched(query: str, where: str = "") -> list[tuple]:
        with dbapi.connect(url) as connection, connection.cursor() as cursor:
            cursor.execute(f"SELECT * FROM sale {where}")
            return _answers(cursor.fetch_arrow_table(), query)

    Database(url).run(SALES)
    Database(url).run("VACUUM ANALYZE sale")
    print("| Question | From PostgreSQL | Fetched with ADBC, then asked | Ratio |\n|---|--:|--:|--:|")
    agreed = []
    for name, query, where in (("A sum over 10,000,000 rows", JOB, ""), ("One key", ONE_KEY, "WHERE id = 4242")):
        sides = [lambda query=query: _answers(url, query), lambda query=query, where=where: fetched(query, where)]
        ours, theirs = zip(*([_timed(side) for side in sides] for _ in range(runs)))
        one, other = (statistics.median(seconds for seconds, _ in side) for side in (ours, theirs))
        agreed.append(ours[0][1] == theirs[0][1] != [])
        print(f"| {name} | {one:.2f} s | {other:.2f} s | {one / other:.2f} × |", flush=True)
    return all(agreed)


def _as_files(bucket: Bucket, table: pyarrow.Table) -> str:
    for day in range(100):
        parquet.write_table(table.filter(compute.field("day") == day).drop_columns("day"), content := io.BytesIO())
        bucket.put(f"files/day={day}/0.parquet", content.getvalue())
    return f"{bucket.url}/files"


def _as_delta(bucket: Bucket, table: pyarrow.Table) -> str:
    write_deltalake(f"{bucket.url}/delta", table, partition_by=["day"])
    return f"{bucket.url}/delta"


def _as_iceberg(bucket: Bucket, table: pyarrow.Table) -> str:
    settings = {"s3.endpoint": os.environ["AWS_ENDPOINT_URL"], "s3.region": os.environ["AWS_DEFAULT_REGION"]}
    catalog = InMemoryCatalog("lake", f"{bucket.url}/iceberg", **settings)
    catalog.create_namespace("main")
    stored = catalog.create_table("main.sale", table.schema)
    with stored.update_spec() as spec:
        spec.add_identity("day")
    stored.append(table)
    return stored.location()


def _partitions(bucket: Bucket) -> bool:
    print("\n| Table in S3 | All days | One day of 100 | Share |\n|---|--:|--:|--:|")
    table = duckdb.sql(DAYS).to_arrow_table()
    agreed, expected = [], _answers(table, ONE_DAY)
    for name, store in (("Parquet files", _as_files), ("Delta", _as_delta), ("Iceberg", _as_iceberg)):
        url, sizes = store(bucket, table), []
        for query in (ONE_DAY.replace("42", "Day"), ONE_DAY):
            bucket.sent.clear()
            rows = _answers(url, query)
            sizes.append(sum(bucket.sent) / 2**20)
        agreed.append(rows == expected)
        print(f"| {name} | {sizes[0]:.1f} MB | {sizes[1]:.2f} MB | {sizes[1] / sizes[0]:.1%} |", flush=True)
    return all(agreed)


@click.command()
@click.option("--runs", default=5, help="How often to run each side.")
def main(runs: int) -> None:
    """Run the measurements. Exits with 1 if any answers differ."""
    with running_postgres() as server, running_s3() as bucket:
        agreed = [_postgres(f"{server}/postgres", runs), _partitions(bucket)]
    sys.exit(not all(agreed))


main()
