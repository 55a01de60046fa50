"""The two dbt models of the manual, run by dbt-duckdb. `make test-servers` gives dbt an environment of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from helpers import ROOT

pytestmark = pytest.mark.servers
PROJECT = "name: shop\nprofile: shop\nflags:\n  send_anonymous_usage_stats: false\n"
PROFILE = "shop:\n  target: own\n  outputs:\n    own: {type: duckdb, path: shop.duckdb}\n"


def test_a_python_model_and_an_sql_model(write, cli):
    page, programs = (ROOT / "docs/jobs.md").read_text(), Path(sys.executable).parent
    shutil.copytree(ROOT / "data/customers", "customers")
    write("dbt_project.yml", PROJECT)
    write("profiles.yml", PROFILE)
    write("seeds/shop.csv", Path("customers/raw/shop.csv").read_text())
    write("seeds/ticket.csv", Path("customers/raw/tickets/monday.csv").read_text().replace("n/a", ""))
    write("models/people.py", re.search(r"(?s)```py\n(.*?)```", page)[1])
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "DO_NOT_TRACK": "1"}
    subprocess.run(["bash", "-ec", re.search(r"(?s)```sh\n(.*?)```", page)[1]], env=environment, check=True)
    subprocess.run([programs.parent / "dbt/bin/dbt", "build", "--no-version-check"], env=environment, check=True)
    with duckdb.connect("shop.duckdb") as built:
        people, matches = (built.execute(f"FROM {name} ORDER BY ALL").fetchall() for name in ("people", "matches"))
    assert list(map(",".join, people)) == cli("chase", "customers", "-p", "about", "--stable-ids")[1].split()[1:]
    assert matches == [("S1", "T1"), ("S2", "T2"), ("S2", "T3"), ("S3", "T4")]
