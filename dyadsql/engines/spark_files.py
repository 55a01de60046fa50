"""Keeps Spark's files where every executor can reach them, through Hadoop's file system interface."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dyadsql.places.file_systems import Entry, FileSystem


def literally(url: str) -> str:
    """Returns a URL escaped for reading, since Spark takes it for a glob."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", url)


class WorkFolder:
    def __init__(self, files: FileSystem, mirrored: Mapping[Path, Entry], local: Path, shared: str | None) -> None:
        """Uses a new folder under the URL `shared`, or else `local`, which every machine must then mount."""
        self.files, self._mirrored, self._is_local = files, mirrored, not shared
        self.url = f"{shared.rstrip('/')}/{local.name}" if shared else f"file://{local}/tables"
        self._numbers = itertools.count(1)
        self._uploads: dict[tuple[Path, int, int], str] = {}

    def fresh(self) -> str:
        return f"{self.url}/t{next(self._numbers)}"

    def remove(self, url: str) -> None:
        self.files.remove(url)

    def url_of(self, path: Path) -> str:
        """Returns the URL at which the executors find a file of the driver's, after uploading it if need be."""
        if (entry := self._mirrored.get(path)) and not entry.url.lower().startswith("http"):
            return entry.url
        if self._is_local:
            return f"file://{path.absolute()}"
        if (key := (path, path.stat().st_mtime_ns, path.stat().st_size)) not in self._uploads:
            self.files.upload(path.absolute(), url := self.fresh() + "".join(path.suffixes[-1:]))
            self._uploads[key] = url
        return self._uploads[key]


def in_one_file(frame: Any, as_json: bool, options: Mapping[str, str]) -> Any:
    """Returns a frame's rows in one partition and in their order; with `as_json`, as the lines of a JSON array."""
    from pyspark.sql import Window, functions

    place, line = "dyadsql_place", functions.col("line")
    if as_json:
        frame = frame.select(functions.to_json(functions.struct("*"), dict(options)).alias("line"))
    frame = frame.withColumn(place, functions.monotonically_increasing_id())
    if as_json:
        comma = functions.when(functions.lead(place).over(Window.orderBy(place)).isNull(), "").otherwise(",")
        brackets = frame.sparkSession.sql(f"VALUES ('[', -1L), (']', {2**63 - 1}L)")
        frame = frame.select(functions.concat(line, comma).alias("line"), place).union(brackets)
    return frame.repartition(1).sortWithinPartitions(place).drop(place)
