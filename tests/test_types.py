"""A value is read the same from every format that can hold it, or its column is refused by name."""

import bz2
import csv
import gzip
import json
import lzma
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest
from helpers import answers, connected
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadsql

XSD = "http://www.w3.org/2001/XMLSchema#"
MOMENTS = st.datetimes(datetime(1700, 1, 1), datetime(2250, 1, 1))
WORDS = st.text("abcxyzé ,\"'\n", min_size=1, max_size=5).map(lambda text: f"w{text}")
# Each type has its values, its Arrow type, its name in XML Schema, and whether CSV and JSON can hold it.
TYPES = {
    "integer": (st.integers(-(2**63), 2**63 - 1), pyarrow.int64(), "integer", True),
    "decimal": (st.decimals(-(10**25), 10**25, places=4), pyarrow.decimal128(30, 4), "decimal", True),
    "long decimal": (st.decimals(-(10**44), 10**44, places=2), pyarrow.decimal256(47, 2), "decimal", True),
    "float": (st.floats(allow_nan=False, width=64), pyarrow.float64(), "double", False),
    "text": (WORDS, pyarrow.string(), "string", True),
    "truth": (st.booleans(), pyarrow.bool_(), "boolean", True),
    "date": (MOMENTS.map(datetime.date), pyarrow.date32(), "date", True),
    "timestamp": (MOMENTS, pyarrow.timestamp("us"), "dateTime", True),
    "instant": (
        MOMENTS.map(lambda moment: moment.replace(tzinfo=UTC)),
        pyarrow.timestamp("us", "UTC"),
        "dateTime",
        True,
    ),
    "nanoseconds": (st.integers(-(2**62), 2**62).map(pandas.Timestamp), pyarrow.timestamp("ns"), "dateTime", True),
    "time": (st.times(), pyarrow.time64("us"), None, False),
    "duration": (st.timedeltas(timedelta(-400), timedelta(400)), pyarrow.duration("us"), None, False),
}


def spelt(value):
    if isinstance(value, float):
        return repr(value).replace("inf", "INF")
    return (
        value.isoformat() if isinstance(value, date) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def in_every_format(values, name, folder):
    """Returns the source for the rows (place, value) in each format that can hold them."""
    _, arrow_type, xsd_type, is_textual = TYPES[name]
    table = pyarrow.table({"place": range(len(values)), "v": pyarrow.array(values, arrow_type)})
    sources = {"arrow": table, "ipc": folder / "t.arrow", "pandas": table.to_pandas()}
    pyarrow.feather.write_feather(table, sources["ipc"])
    if name != "time":  # Python's own are read as text
        sources["rows"] = list(enumerate(values))
    else:
        del sources["pandas"]
    if name != "long decimal":
        sources["polars"] = polars.from_arrow(table)
        with duckdb.connect(path := folder / "t.duckdb") as database:
            database.register("given", table).execute("CREATE OR REPLACE TABLE t AS FROM given")
        sources["database"] = path
    if name not in ("long decimal", "duration"):
        pyarrow.parquet.write_table(table, sources.setdefault("parquet", folder / "t.parquet"))
    if is_textual:
        with sources.setdefault("csv", folder / "t.csv").open("w", newline="") as file:
            csv.writer(file).writerows([("place", "v"), *enumerate(map(spelt, values))])
        is_bare = name in ("integer", "decimal", "long decimal", "truth")
        cells = [spelt(value) if is_bare else json.dumps(spelt(value)) for value in values]
        objects = [f'{{"place": {place}, "v": {cell}}}' for place, cell in enumerate(cells)]
        sources.setdefault("jsonl", folder / "t.jsonl").write_text("\n".join(objects))
        sources.setdefault("json", folder / "t.json").write_text(f"[{','.join(objects)}]")
    if xsd_type:
        literals = (f"{json.dumps(spelt(value))}^^<{XSD}{xsd_type}>" for value in values)
        lines = (f"<e:{place}> <e:v> {literal} .\n" for place, literal in enumerate(literals))
        sources.setdefault("rdf", folder / "t.nt").write_text("".join(lines))
    return sources


@pytest.mark.parametrize("name", TYPES)
def test_the_same_values_join_and_sort_alike_from_every_format(name, tmp_path):
    @settings(max_examples=3, deadline=None, database=None, derandomize=True)
    @given(st.lists(TYPES[name][0], min_size=2 if name == "truth" else 5, max_size=5, unique=True))
    def check(values):
        places = range(len(values))
        expected = {(one, other, "=" if one == other else "<") for one in places for other in places}
        expected = {row for row in expected if values[row[0]] <= values[row[1]]}
        sources = in_every_format(values, name, tmp_path)
        with connected(tables=sources) as db:
            for format in sources:
                read = 'rdf(S, _, V), I = replace(S, "e:", "")' if format == "rdf" else f"{format}(I, V)"
                db.add_rules(
                    f"""own(I, V) :- {read}. pair(I, J, "=") :- own(I, V), arrow(J, V).
                    pair(I, J, "<") :- own(I, V), own(J, W), V < W.""",
                    name="reading",
                )
                found = {(int(one), other, sign) for one, other, sign in db.query("?(I, J, S) :- pair(I, J, S).")}
                assert {(one, int(other), sign) for one, other, sign in found} == expected, format

    check()


def test_nanoseconds_survive_functions_and_come_back(write):
    ping = write("ping.csv", "at\n2026-05-04T10:00:00.123456789+05:00\n2026-05-04T05:00:00.123456788Z\n")
    rules = "?(add_days(S, 1), seconds_between(S, T), second(S)) :- ping(S), ping(T), S < T."
    assert answers(rules, ping=ping) == {("2026-05-05 05:00:00.123456788", 1e-9, 0)}
    table = pyarrow.table({"at": pyarrow.array([1, 2000], pyarrow.timestamp("ns"))})
    with connected(tables={"ping": table}) as db:
        assert db.query("?(At) :- ping(At).").arrow().column(0) == table.column(0)


@pytest.mark.parametrize(
    "cells",
    [
        ("15-Jan-26", "02-Feb-26"),
        ("9:05", "10:05"),
        ("2026-01-15 10:00 EST", "2026-01-15 09:00 PST"),
        ("PT36H", "P1D"),
        ("Dec 2025", "Feb 2026"),
        ("-0500-01-01", "-0044-03-15"),
    ],
)
def test_what_only_looks_like_a_time_is_not_ordered_as_text(cells, write):
    facts = " ".join(f'at("{cell}").' for cell in cells)
    for rules, sources in ((facts, {}), ("", {"at": write("at.csv", "\n".join(["when", *cells]))})):
        with connected(rules, tables=sources, header=True) as db:
            assert set(db.query("?(T) :- at(T).")) == {(cell,) for cell in cells}
            with pytest.raises(dyadsql.DataError, match="looks like a time"):
                db.query("?(min(T)) :- at(T).")


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2026-01-15 12:05 AM", "2026-01-15 1:05 AM"),
        ("2026-01-15 12:05 pm", "2026-01-15 1:05 pm"),
        ("Thu, 15 Jan 2026 10:00:00 GMT", "Fri, 16 Jan 2026 10:00:00 GMT"),
        ("09:05:00", "10:05:00"),
    ],
)
def test_further_spellings_are_ordered_as_times(earlier, later, write):
    path = write("at.csv", f'when\n"{later}"\n"{earlier}"\n')
    assert (
        answers("?(min(T)) :- at(T).", at=path)
        == answers(f'at("{earlier}"). at("{later}"). ?(min(T)) :- at(T).')
        == {(earlier,)}
    )


def test_every_form_of_an_xsd_time_is_an_instant(write):
    times = [
        "-0044-03-15T12:00:00",
        " 2026-01-01T24:00:00+01:00 ",
        "2026-01-01T23:00:00.000000001Z",
        "12026-01-01T00:00:00",
    ]
    lines = (f'<e:{n}> <e:at> "{text}"^^<{XSD}dateTime> .\n' for n, text in enumerate(times))
    rules = "?(A, B) :- g(A, _, S), g(B, _, T), S < T, not (g(_, _, U), S < U, U < T)."
    assert answers(rules, g=write("g.nt", "".join(list(lines)[1:3]))) == {("e:1", "e:2")}
    lines = (f'<e:{n}> <e:at> "{times[n]}"^^<{XSD}dateTime> .\n' for n in (0, 1, 3))
    assert answers(rules, g=write("h.nt", "".join(lines))) == {("e:0", "e:1"), ("e:1", "e:3")}


def test_a_column_that_cannot_be_read_exactly_stops_only_the_rules_that_use_it(tmp_path):
    wide = pyarrow.array([Decimal(10**45)], pyarrow.decimal256(50, 0))
    pyarrow.parquet.write_table(pyarrow.table({"id": [1], "odd": wide}), tmp_path / "t.parquet")
    fine = pyarrow.table({"id": [1], "odd": pyarrow.array([1], pyarrow.duration("ns"))})
    for source in (
        tmp_path / "t.parquet",
        fine,
        fine.to_pandas(),
        pyarrow.table({"id": [1], "odd": [wide.to_pylist()]}),
    ):
        assert answers("?(I) :- t(I, _).", t=source) == {(1,)}
        with pytest.raises(dyadsql.DataError, match="column odd"):
            answers("?(V) :- t(_, V).", t=source)


def test_nested_values_have_one_spelling_and_their_elements_have_kinds(write):
    lines = write("a.jsonl", '{"v": {"b": [1.0, 2e1], "a": "é"}, "n": [10, 9.50, null, 12345678901234567890.5]}\n')
    assert answers("?(V) :- a(V, _).", a=lines) == answers("?(V) :- a(V).", a=[({"a": "é", "b": [1, 20]},)])
    assert answers("?(V) :- a(V, _).", a=lines) == {('{"a":"é","b":[1,20]}',)}
    assert answers("?(min(X), sum(X)) :- a(_, N), X = unnest(N).", a=lines) == {(9.5, Decimal("12345678901234567910"))}
    assert answers("?(Y) :- a(N), X = unnest(N), Y = unnest(X), Y > 2.", a=[([[1, 3], [10]],)]) == {(3,), (10,)}
    assert answers('a("[9, 10]"). ?(max(X)) :- a(N), X = unnest(N).') == {(10,)}


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "csv.zst", "zip", "jsonl.xz"])
def test_a_compressed_file_is_read_whole_or_not_at_all(suffix, write, tmp_path):
    rows = range(3000)
    text = "".join(f'{{"n": {n}}}\n' for n in rows) if "jsonl" in suffix else "n\n" + "\n".join(map(str, rows))
    if suffix == "zip":
        with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/rows.csv", text)
        packed = (tmp_path / "t.zip").read_bytes()
    else:
        codecs = {"gz": gzip, "bz2": bz2, "xz": lzma}
        codec = codecs.get(suffix.rpartition(".")[2])
        packed = codec.compress(text.encode()) if codec else pyarrow.compress(text.encode(), "zstd", asbytes=True)
    assert answers("?(count(N)) :- t(N).", t=write(f"t.{suffix}", packed)) == {(3000,)}
    with pytest.raises(dyadsql.DataError, match="cut off"):
        answers("?(count(N)) :- t(N).", t=write(f"cut.{suffix}", packed[:-9]))


def test_our_own_json_is_read_back(tmp_path):
    rows = {(1, "a\nb", Decimal("0.1234567890123456789012")), (2, None, 7)}
    with connected(tables={"t": list(rows)}) as db:
        db.query("?(A, B, C) :- t(A, B, C).").write(tmp_path / "out.json")
        db.query("?(A, B, C) :- t(A, B, C), A > 5.").write(tmp_path / "none.json")
    assert answers("?(A, B, C) :- t(A, B, C).", t=tmp_path / "out.json") == rows
    assert answers("?(A, B, C) :- t(A, B, C).", t=tmp_path / "none.json") == set()


def test_declared_types_decide_the_answers_types_and_round_nothing(write):
    types, schemas = {"n": "integer", "v": "decimal(6, 2)", "f": "float", "d": "date"}, set()
    for cells in ("", "1,2,3,2026-01-01\n", "900000000000000000,0.25,,\n"):
        with connected() as db:
            db.register("t", write("t.csv", f"n,v,f,d\n{cells}"), types=types)
            schemas.add(db.query("?(sum(N), sum(V), max(V), max(F), min(D)) :- t(N, V, F, D).").arrow().schema)
    (schema,) = schemas
    assert list(map(str, schema.types)) == ["int64", "decimal128(18, 2)", "decimal128(18, 2)", "double", "date32[day]"]
    for cell in ("0.125", "12345"):
        with connected() as db, pytest.raises(dyadsql.DataError, match=cell):
            db.register("t", write("t.csv", f"n,v,f,d\n1,{cell},1,\n"), types=types)
            db.query("?(V) :- t(_, V, _, _).")


def test_times_of_day_are_kept():
    assert answers("?(max(T)) :- t(T).", t=pyarrow.table({"t": [time(9), time(10)]})) == {(time(10),)}
