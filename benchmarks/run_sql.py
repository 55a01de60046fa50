"""Runs a script on plain DuckDB over the Parquet files here, and writes some of its views."""

import sys
from pathlib import Path

import duckdb

script, out, *labels = sys.argv[1:]
db = duckdb.connect(config={"preserve_insertion_order": False})
for path in Path().glob("*.parquet"):
    db.read_parquet(str(path)).create_view(path.stem)
db.execute("SET enable_progress_bar = false").execute(script)
for label in labels:
    db.table(label).write_parquet(f"{out}/{label}.parquet")
