"""What a value is, on every route and from every source."""

import json
from datetime import date, datetime
from decimal import Decimal

import duckdb
import openpyxl
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest
from helpers import all_answers, answers, connected
from hypothesis import given, settings, strategies

import dyadsql

# `through` has the rows of `given`, but only by way of an invented value.
THROUGH = "held(K, V, N), mark(N) :- given(K, V). through(K, V) :- held(K, V, N), mark(N)."
on_every_route = pytest.mark.parametrize("way", ["rewrite", "chase", "contexts"])
PLAIN_INTEGERS = "k,v\n" + "".join(f"row,{n}\n" for n in range(60_000))


@on_every_route
@pytest.mark.parametrize(
    ("late", "expected"), [("007", "007"), ("6.6", Decimal("6.6")), ("12345678901234567890", 12345678901234567890)]
)
def test_a_late_value_decides_the_type_of_its_column(write, way, late, expected):
    path = write("t.csv", f"{PLAIN_INTEGERS}late,{late}\n")
    assert answers(f"{THROUGH} ?(V) :- through(late, V).", way, given=path) == {(expected,)}


@on_every_route
@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        (["1", "2"], ["1.0", "2.5"], {1}),
        (["7", "8"], ["007", "8", "x"], {8}),
        (["1", "x"], ["1.0"], {1}),
        (["1.0", "x"], ["1"], set()),
        ([str(2**53 + 1), "1"], [str(2**53), "0.5"], set()),
        ([str(2**53 + 1)], [f"{2**53 + 1}.0", "0.5"], {2**53 + 1}),
        (["1" * 50, "2" * 50], ["1" * 50 + ".00", "2" * 49 + "3"], {int("1" * 50)}),
        (["", '""'], ["", '""'], {""}),
        (["", "1"], ["", "2"], set()),
    ],
)
def test_joins(write, way, left, right, expected):
    files = {
        name: write(f"{name}.csv", "k,v\n" + "".join(f"row,{v}\n" for v in vs))
        for name, vs in (("given", left), ("other", right))
    }
    found = answers(f"{THROUGH} ?(V) :- through(_, V), other(_, V).", way, **files)
    assert {(value, type(value)) for (value,) in found} == {(value, type(value)) for value in expected}


@on_every_route
@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("?(K, V) :- through(K, V).", {("a", None), ("b", None), ("c", 4)}),
        ("?(V) :- through(_, V).", {(None,), (4,)}),
        ("?(K, L) :- through(K, V), through(L, V).", {("a", "a"), ("b", "b"), ("c", "c")}),
        ("?(K) :- through(K, V), is_unknown(V) = true.", {("a",), ("b",)}),
        ("?(K) :- through(K, V), V != 9.", {("c",)}),
        ("?(count(K), count(V), sum(V)) :- through(K, V).", {(4, 1, 4)}),
        ("?(K, max(V)) :- through(K, V).", {("a", None), ("b", None), ("c", 4)}),
        ("?(K) :- through(K, V), not through(c, V).", {("a",), ("b",)}),
    ],
)
def test_an_empty_cell_is_an_unknown_value_of_its_own(write, way, query, expected):
    assert answers(f"{THROUGH} {query}", way, given=write("t.csv", "k,v\na,\na,\nb,\nc,4\n")) == expected


def test_typed_sources_keep_their_types_and_meet_text(write):
    table = pyarrow.table({"n": [7, 2**53 + 1], "x": [0.1, 2.0**53], "d": [date(2026, 1, 2)] * 2, "s": ["007", "7"]})
    pyarrow.parquet.write_table(table, path := write("t.parquet", ""))
    assert answers('?(N, X, D, S) :- t(N, X, D, S), D < "2026-02-01", N < 8.', t=path) == {
        (7, 0.1, date(2026, 1, 2), "007")
    }
    assert answers("?(N) :- t(N, _, _, _), t(_, N, _, _).", t=path) == set()
    assert answers("?(N) :- t(N, X, _, _), N > X.", t=path) == {(7,), (2**53 + 1,)}
    assert answers("?(N) :- t(N, _, _, _), t(_, _, _, N).", t=path) == {(7,)}
    assert answers('?(N) :- t(N, _, "2026-01-02", "007").', t=path) == {(7,)}


ROWS = {"k": ["a", "b"], "v": [1, None]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: pandas.DataFrame(ROWS).convert_dtypes(),
        lambda: polars.DataFrame(ROWS),
        lambda: polars.LazyFrame(ROWS),
        lambda: pyarrow.table(ROWS),
        lambda: pyarrow.table(ROWS).to_reader(),
        lambda: duckdb.sql("FROM (VALUES ('a', 1), ('b', NULL)) t(k, v)"),
        lambda: [{"k": "a", "v": 1}, {"k": "b"}],
        lambda: iter([("a", 1), ["b", None]]),
    ],
    ids=["pandas", "polars", "lazy", "arrow", "stream", "relation", "dicts", "tuples"],
)
def test_python_sources(make):
    assert answers("?(K, V) :- t(K, V).", t=make()) == {("a", 1), ("b", None)}


def test_frames_and_files_round_nothing(write):
    with connected("?(V) :- t(V).") as db:
        db.register("t", write("t.csv", f"v\n0.50\n{2**53 + 1}\n"))
        result = db.query("q1")
        exact = [Decimal("0.5"), 2**53 + 1]
        assert list(result.df()["V"]) == result.pl()["V"].to_list() == result.arrow()["V"].to_pylist() == exact
        for suffix in ("csv", "json", "parquet"):
            result.write(f"out.{suffix}")
    folder = write("t.csv", "").parent
    assert (folder / "out.csv").read_text() == f"V\n0.5\n{2**53 + 1}\n"
    assert json.loads((folder / "out.json").read_text(), parse_float=Decimal) == [{"V": value} for value in exact]
    assert pyarrow.parquet.read_table("out.parquet")["V"].to_pylist() == exact


def write_csv(path, rows, random):
    delimiter, end = random.choice(",;\t|"), random.choice(["\n", "\r\n", "\r"])

    def cell(value):
        needs_quotes = isinstance(value, str) and (not value.isalpha() or random.random() < 0.3)
        return '"' + value.replace('"', '""') + '"' if needs_quotes else "" if value is None else str(value)

    text = "".join(delimiter.join(map(cell, row)) + end for row in [("id", "word", "amount"), *rows])
    path.write_bytes(text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"])))


def write_jsonl(path, rows, _):
    lines = (
        f'{{"id": {n}, "word": {json.dumps(word)}, "amount": {"null" if x is None else x}}}\n' for n, word, x in rows
    )
    path.write_text("".join(lines))


def write_parquet(path, rows, _):
    types = (pyarrow.int64(), pyarrow.string(), pyarrow.decimal128(30, 3))
    pyarrow.parquet.write_table(
        pyarrow.table(list(map(pyarrow.array, zip(*rows), types)), ["id", "word", "amount"]), path
    )


def write_xlsx(path, rows, _):
    book = openpyxl.Workbook()
    for row in [("id", "word", "amount"), *rows]:
        book.active.append(row)
    book.save(path)


def tables(words, digits):
    amounts = strategies.decimals(-(10**digits), 10**digits, places=3)
    rows = strategies.tuples(
        strategies.integers(-(10**digits), 10**digits), words | strategies.none(), amounts | strategies.none()
    )
    return strategies.lists(rows, max_size=6).map(lambda rows: [*rows, (0, "text", Decimal(0))])


ANY_WORD = strategies.text(strategies.sampled_from("ab0,;\t|\"' \n\r\\é😀#-."), max_size=6)
SHEET_WORD = strategies.text(strategies.sampled_from("ab0,;|\"'é😀#-."), min_size=1, max_size=6)


@pytest.mark.parametrize(
    ("suffix", "writer", "table"),
    [
        ("csv", write_csv, tables(ANY_WORD, 18)),
        ("jsonl", write_jsonl, tables(ANY_WORD, 25)),
        ("parquet", write_parquet, tables(ANY_WORD, 18)),
        ("xlsx", write_xlsx, tables(SHEET_WORD, 11)),
    ],
    ids=["csv", "jsonl", "parquet", "xlsx"],
)
@settings(max_examples=40)
@given(data=strategies.data(), random=strategies.randoms())
def test_any_table_reads_back(tmp_path, suffix, writer, table, data, random):
    rows = data.draw(table)
    writer(path := tmp_path / f"t.{suffix}", rows, random)
    assert answers("?(A, B, C) :- t(A, B, C).", t=path) == set(rows)


def test_rows_of_unequal_length_are_refused():
    with pytest.raises(dyadsql.DataError, match="row 2 has 1 values"):
        answers("?(X) :- t(X, _).", t=[(1, 2), (3,)])


@pytest.mark.parametrize(
    "rules",
    [
        "p(10). p(9). [a] ?(max(X)) :- p(X). [b] ?() :- p(none).",
        "p(10). p(9). t(x). [a] ?(max(X)) :- p(X). [b] ?(X) :- p(X), t(X).",
        "p(10). q(10.0). t(x). [a] ?(X) :- p(X), q(X), X > 1. [b] ?(X) :- q(X), t(X).",
    ],
)
def test_answers_do_not_depend_on_the_other_queries(rules):
    assert all_answers(rules) == {"a": {(10,)}, "b": set()}


@pytest.mark.parametrize("unit", ["us", "ns"])
def test_timestamps_meet_dates_in_rules_and_in_text_files(write, unit):
    times = pyarrow.table(
        {"t": pyarrow.array([datetime(2020, 1, 2), datetime(2020, 1, 2, 3)], pyarrow.timestamp(unit))}
    )
    assert answers('?(T) :- p(T), T <= "2020-01-02".', p=times) == {(datetime(2020, 1, 2),)}
    assert len(answers("?(T) :- p(T), q(T).", p=times, q=write("q.csv", "t\n2020-01-02\n2020-01-02T03:00\n"))) == 2


def test_doubles_meet_long_decimals(write):
    sources = {"p": pyarrow.table({"x": [0.00001, 1e20, 0.0]}), "q": write("q.csv", f"x\n0.00001\n0\n{10**20}\n")}
    assert answers("?(X) :- p(X), not q(X).", **sources) == set()
    with connected("p(1). [q] ?(Y) :- p(X), Y = X / 30000, Y > 0.") as db:
        assert [db.is_certain("q", row) for row in (*db.query("q"), ["abc"], [0.5])] == [True, False, False]


def test_a_computed_value_is_never_rounded_to_meet_a_double():
    assert answers(f"p({2**53 + 1}). ?(X) :- p(X), d(Y), X + 0 = Y.", d=pyarrow.table({"y": [2.0**53]})) == set()
    rules = f"p({2**53 + 1}). r(X + 0) :- p(X). r(X / 2) :- p(X). ?(X) :- r(X)."
    assert answers(rules) == {(2**53 + 1,), (2**52,)}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ([(pandas.NA,), (pandas.NaT,), (1,)], {None, 1}),
        (pandas.DataFrame({"a": pandas.Series([2**53 + 1, 0.5], dtype=object)}), {2**53 + 1, Decimal("0.5")}),
        (pandas.DataFrame({"a": pandas.Series([None] * 5000 + ["x"], dtype=object)}), {None, "x"}),
        (type("Sub", (pandas.DataFrame,), {})({"a": [1, 2]}), {1, 2}),
        (pandas.DataFrame({"a": [0.1]}, dtype="float32").to_numpy(), {0.1}),
    ],
)
def test_awkward_python_values(source, expected):
    assert answers("?(X) :- t(X).", t=source) == {(value,) for value in expected}


def test_a_collation_merges_no_values():
    connection = duckdb.connect()
    connection.execute("CREATE TABLE t(a TEXT COLLATE nocase); INSERT INTO t VALUES ('a'), ('A')")
    with connected("?(X) :- t(X).", connection=connection) as db:
        assert len(db.query("q1")) == 2


def test_parquet_parts_of_different_types_are_not_cast_to_one(write):
    for number, value in enumerate([2**53 + 1, 0.5]):
        pyarrow.parquet.write_table(pyarrow.table({"x": [value]}), write(f"p/{number}.parquet", ""))
    with pytest.raises(dyadsql.DataError, match="column x: the files differ in type"):
        answers("?(X) :- p(X).", p="p")
