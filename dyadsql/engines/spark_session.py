"""Finds or starts a Spark session."""

from __future__ import annotations

import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from dyadsql.errors import ExecutionError, InputError

# What the SQL relies on. A user's session has these only while a statement of ours is being run.
SETTINGS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.decimalOperations.allowPrecisionLoss": "false",
    "spark.sql.csv.parser.columnPruning.enabled": "false",  # or a ragged row could pass unseen
    "spark.sql.parser.escapedStringLiterals": "false",
    "spark.sql.variable.substitute": "false",  # or `${...}` in a value would be replaced
    "spark.sql.timestampType": "TIMESTAMP_NTZ",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.caseSensitive": "false",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
}


def start_session(master: str | None, memory: str | None, threads: int | None, folder: Path) -> Any:
    try:
        import pyspark
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError("the Spark engine needs pyspark", hint="pip install 'dyadsql[spark]'") from None
    if not shutil.which(
        "java", path=os.path.join(os.environ["JAVA_HOME"], "bin") if os.environ.get("JAVA_HOME") else None
    ):
        raise InputError(
            "the Spark engine needs Java 17 or later",
            hint="install it (apt install openjdk-17-jre-headless), or set JAVA_HOME",
        )
    master = master or f"local[{threads or '*'}]"
    builder = SparkSession.builder.master(master).appName("dyadsql")
    settings = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "OFF"}
    settings |= {"spark.sql.warehouse.dir": str(folder / "warehouse"), **SETTINGS}
    if master.startswith("local"):
        os.environ.setdefault("SPARK_HOME", os.path.dirname(pyspark.__file__))
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings |= {
            "spark.local.dir": str(folder / "spill"),
            "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 2)),
        }
        settings |= {"spark.driver.memory": "4g"}
    if memory:
        if not (size := re.fullmatch(r"([0-9]+) ?([kmgt])i?b?", memory.lower())):
            raise InputError(
                f"cannot set memory limit to {memory}", hint="write a whole number and a unit, such as 4GB"
            )
        settings |= dict.fromkeys(("spark.driver.memory", "spark.executor.memory"), size[1] + size[2])
    if threads:
        settings |= {"spark.cores.max": str(threads)}
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        return builder.config(map=settings).getOrCreate()
    except Exception as error:
        raise ExecutionError(f"cannot start Spark on {master}: {cause_of(error)}") from None


def active_session() -> Any:
    module = sys.modules.get("pyspark.sql")
    return module and module.SparkSession.getActiveSession()


def cause_of(error: Exception) -> str:
    """Returns the innermost cause of an error, which Spark buries under the report that a task failed."""
    causes = re.findall(r"\[[A-Z_.]+\] .*", str(error))
    return (causes[-1] if causes else str(error).strip().split("\n")[0])[:400]
