"""Reads the RDF and delimited files that a Nemo program imports, as tables of terms."""

from __future__ import annotations

import csv
import gzip
import io
from dataclasses import replace

from dyadsql.encodings import opened
from dyadsql.engines.base import Engine, StatementError
from dyadsql.engines.turns import removed_with
from dyadsql.errors import DataError
from dyadsql.sources.rdf.graphs import Graph
from dyadsql.sources.rdf.terms import Terms, parser_for, types_in
from dyadsql.sql import build, duckdb, terms
from dyadsql.syntax.nemo import Import


def imported(wanted: Import, engine: Engine) -> Terms:
    if wanted.syntax:
        whole = Graph(wanted.path, wanted.syntax, engine).whole()
        kept = (
            item for index, item in enumerate(whole.types.items()) if wanted.columns is None or index in wanted.columns
        )
        return replace(whole, types=dict(kept))
    with opened(wanted.path) as file:
        is_zipped = not isinstance(file, io.BufferedReader)
        if is_zipped and not isinstance(file, gzip.GzipFile):
            raise DataError(f"cannot import {wanted.path}: Nemo reads no compression but gzip")
        blank_lines, first = 0, file.readline().decode(errors="replace")
        while first in ("\n", "\r\n"):
            blank_lines, first = blank_lines + 1, file.readline().decode(errors="replace")
        while is_zipped and file.read(2**22):  # which verifies it
            pass
    width = wanted.width or len(next(csv.reader([first], delimiter=wanted.delimiter), ())) or 1
    columns = list((dict.fromkeys(range(width)) if wanted.columns is None else wanted.columns).items())
    scan = duckdb.TextScan((wanted.path,), width, wanted.delimiter, wanted.header, is_zipped, True, False)
    is_row = [build.is_filled(build.column("c0"))] if width == 1 else []
    rows = build.subquery(
        build.everything(
            duckdb.read_csv(scan, wanted.limit is not None, blank_lines), where=is_row, limit=wanted.limit
        ),
        "rows",
    )
    query = terms.cells(rows, columns)
    copy = engine.folder / f"{engine.names.fresh('import')}.parquet"
    try:
        with parser_for(engine) as parser:
            parser.write(query, copy, "parquet")
    except StatementError as error:
        raise DataError(
            f"cannot read {wanted.path} as rows of {width} cells: {error}",
            hint="a row there may have more or fewer, or text after a closing quote",
        ) from None
    result = types_in(Terms(engine, wanted.path, (copy,), {}), [f"c{number}" for number in range(len(columns))])
    removed_with(result, copy)
    return result
