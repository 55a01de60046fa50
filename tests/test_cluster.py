"""A standalone Spark master with two workers, and a file system that only Hadoop can open."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import ROOT
from servers import unused_port

pytestmark = pytest.mark.cluster


def kill_with_children(process):
    with suppress(psutil.NoSuchProcess):
        for member in (psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)):
            member.kill()
    process.wait()


def wait_until(condition, seconds=240):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.1)


@pytest.fixture
def cluster(tmp_path):
    """Gives the master's URL, the environment for a driver, and the workers. `viewfs://lake/` is the folder `disk`."""
    import pyspark

    home, port = Path(pyspark.__file__).parent, unused_port()
    for name in ("disk/data", "disk/jobs", "conf"):
        (tmp_path / name).mkdir(parents=True)
    settings = [
        f"spark.hadoop.fs.viewfs.mounttable.lake.link./{n} file://{tmp_path}/disk/{n}" for n in ("data", "jobs")
    ]
    settings += ["spark.driver.host 127.0.0.1", "spark.sql.shuffle.partitions 2", "spark.master.rest.enabled false"]
    (tmp_path / "conf/spark-defaults.conf").write_text("\n".join(settings))
    environment = os.environ | {"SPARK_HOME": str(home), "SPARK_CONF_DIR": str(tmp_path / "conf")}
    environment |= {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
    url, processes = f"spark://127.0.0.1:{port}", []

    def start(name, role, *arguments):
        command = [home / "bin/spark-class", f"org.apache.spark.deploy.{role}", "--host", "127.0.0.1", *arguments]
        with (log := tmp_path / f"{name}.log").open("w") as file:
            processes.append(subprocess.Popen(command, env=environment, stdout=file, stderr=file, cwd=tmp_path))
        return log

    try:
        log = start("master", "master.Master", "--port", str(port), "--webui-port", "0")
        for name in ("one", "two"):
            start(name, "worker.Worker", "--webui-port", "0", "--cores", "1", "--work-dir", tmp_path / name, url)
        wait_until(lambda: log.read_text().count("Registering worker") >= 2)
        yield url, environment, processes[1:]
    finally:
        for process in processes:
            kill_with_children(process)


def test_the_examples_run_without_a_shared_disk_and_survive_a_lost_worker(cluster, cli, tmp_path):
    (master, environment, workers), disk = cluster, tmp_path / "disk"
    for example in ("control", "ownership"):
        shutil.copytree(ROOT / "data" / example, disk / "data" / example, ignore=shutil.ignore_patterns("*.dlgp"))
        command = [sys.executable, "-m", "dyadsql", "run", ROOT / f"data/{example}/{example}.dlgp"]
        command += ["-d", f"viewfs://lake/data/{example}", "--engine", "spark", "--master", master]
        command += ["--work-dir", "viewfs://lake/jobs/work", "--out", f"viewfs://lake/jobs/{example}"]
        with subprocess.Popen(command, env=environment) as run:
            if example == "ownership":
                wait_until(lambda: any(disk.glob("jobs/work/*/t[2-9]/_temporary")) or run.poll() is not None)
                assert run.poll() is None
                kill_with_children(workers[0])
            assert run.wait(600) == 0
        (written,) = (disk / "jobs" / example).glob("*.csv")
        assert written.read_text() == cli("run", ROOT / "data" / example)[1]
        assert not list(disk.glob("jobs/work/*"))
