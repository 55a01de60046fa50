"""A real Spark, with two executor processes on this machine, against DuckDB's answers."""

import os
import sys
import threading
from pathlib import Path

import psutil
import pytest
from helpers import CASES, NO_DATA, ROOT, all_answers, answers, connected, expected_answers
from test_forms import EVERY_FORM
from test_language import VALUES
from test_selects import CONTROL

import dyadsql

pytestmark = pytest.mark.spark
CASE = {case.stem: case for case in CASES}
SMALL_GUARDED = """root(a). red(a). child(X, Y), root(Y) :- root(X). red(Y) :- child(X, Y), red(X).
    ?(X) :- child(X, Y), red(Y)."""


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    import pyspark

    folder = tmp_path_factory.mktemp("spark")
    home = os.path.dirname(pyspark.__file__)
    os.environ.update(SPARK_HOME=home, SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.ansi.enabled": "false",
        "spark.sql.warehouse.dir": str(folder),
    }
    session = pyspark.sql.SparkSession.builder.master("local-cluster[2,1,2048]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.mark.parametrize(
    ("case", "way"),
    [
        ("endless-managers", "rewrite"),
        ("null-travels", "rewrite"),
        ("null-travels", "chase"),
        ("keys-chain", "chase"),
        ("dropped-column-splits-head", "contexts"),
        ("counting-paths", "auto"),
    ],
)
def test_each_route(spark, case, way):
    rules = CASE[case].read_text()
    assert all_answers(rules, way, connection=spark) == all_answers(rules, way) == expected_answers(CASE[case])


def test_contexts_with_types(spark):
    assert all_answers(SMALL_GUARDED, "contexts", connection=spark) == {"q1": {("a",)}}


def test_files_negation_aggregates_and_keys(spark, write):
    written = []
    for connection in (None, spark):
        with connected(connection=connection) as db:
            db.load_rules(ROOT / "data/orders")
            for label, result in db.query_all().items():
                result.write(f"{label}.csv")
            written.append({path.name: path.read_text() for path in Path().glob("*.csv")})
    assert written[0] == written[1]


def test_the_nearest_value_and_subtotals(spark):
    rules = """t(1, k, 5). t(2, k, 2). t(3, k, 0). u(k, 1). u(k, 4). u(k, 7).
        [last] ?(I, max(W)) :- t(I, K, V), u(K, W), W <= V. [all] ?(I, sum(W)) :- t(I, K, _), u(K, W)."""
    expected = {"last": {(1, 4), (2, 1)}, "all": {(1, 12), (2, 12), (3, 12)}}
    assert all_answers(rules, "always", connection=spark) == expected


def test_functions(spark):
    rules = f'row(7, "Tea", "2024-02-28"). ?({", ".join(VALUES)}) :- row(N, T, D).'
    assert all_answers(rules, connection=spark) == {"q1": {tuple(VALUES.values())}}


def test_aggregates_windows_and_lists(spark):
    assert all_answers(EVERY_FORM, connection=spark) == all_answers(EVERY_FORM)


def test_values_follow_the_same_rules(spark, write):
    left = write(
        "it's [1].csv", 'k,v\na,007\nb,\nc,""\nd,"x,""y""\nz"\ne,\\${HOME}\n'.replace("a,", "ä,").encode("cp1252")
    )
    right = write("right.csv", "k,n\n" + "f,1\n" * 20_000 + f'"g",{2**53 + 1}\nh,0.50\ni,\n')
    rules = """[rows] ?(K, V) :- left(K, V). [numbers] ?(K, N) :- right(K, N).
        [same] ?(K, L) :- left(K, V), left(L, V). [escaped] ?(K) :- left(K, "\\\\${HOME}")."""
    found = []
    for connection in (None, spark):
        with connected(rules, connection=connection) as db:
            db.register("left", left)
            db.register("right", right)
            found.append({label: set(result) for label, result in db.query_all().items()})
    assert found[0] == found[1] and all(found[0].values())


def test_errors_are_the_same(spark, write):
    with connected("p(0). ?(1 / X) :- p(X). ?(X) :- t(X, _).", connection=spark, warns=NO_DATA) as db:
        with pytest.raises(dyadsql.ExecutionError, match="division by zero in the rule"):
            db.query("q1")
        db.register("t", write("t.csv", "a,b\n1,2\n3\n"))
        with pytest.raises(dyadsql.DataError, match="line 3"):
            db.query("q2")
        db.add_rules("[positive] ! :- p(X), X < 1.")
        with pytest.raises(dyadsql.ViolationError, match="X = 0"):
            db.query("?() :- p(_).")
        with pytest.raises(dyadsql.DataError, match="DuckDB only"):
            db.register("t", write("t.duckdb", ""))


def test_tables_and_frames_go_in_and_a_frame_comes_out_and_nothing_is_left(spark, tmp_path):
    spark.sql("SELECT id AS a, id + 1 AS b FROM range(3)").createOrReplaceTempView("edge")
    spark.range(2, 4).write.parquet(str(tmp_path / "big.parquet"))

    def state():
        return spark.conf.getAll, [table.name for table in spark.catalog.listTables()]

    before = state()
    with connected("?(A) :- edge(A, B), odd(B), big(B).", connection=spark, work_dir=tmp_path / "work") as db:
        db.register("odd", spark.range(1, 9, 2))
        db.load_data(tmp_path / "big.parquet")
        result = db.query("q1")
        assert [row.A for row in result.spark().collect()] == [2]
        result.write(tmp_path / "out.parquet")
        assert "big(3)  ← row of" in str(db.why("q1", [2]))
    assert spark.read.parquet(str(tmp_path / "out.parquet")).count() == 1
    assert state() == before and not list((tmp_path / "work").iterdir())
    spark.catalog.dropTempView("edge")


def test_a_timeout_cancels_the_job(spark):
    with connected("?(sum(A * B)) :- n(A), n(B).", connection=spark, timeout=8) as db:
        db.register("n", spark.range(10**6))
        with pytest.warns(dyadsql.IncompleteWarning):
            assert not db.query("q1").complete


def test_losing_an_executor_changes_no_answer(spark):
    """The victim is a descendant of this process, and is killed while it runs a task."""
    family = [p for p in psutil.Process().children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE]
    executors = [p for p in family if "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())]
    assert len(executors) == 2
    done, tracker = threading.Event(), spark.sparkContext.statusTracker()

    def kill_in_mid_run():
        first = None
        while not done.wait(0.01):
            active = tracker.getActiveJobsIds()
            first = first or max(active, default=None)
            if active and max(active) > first + 12:
                return executors[0].kill()
        return None

    killer = threading.Thread(target=kill_in_mid_run)
    killer.start()
    try:
        found = all_answers(CASE["null-travels"].read_text(), "chase", connection=spark)
    finally:
        done.set()
        killer.join()
    assert not executors[0].is_running() or executors[0].status() == psutil.STATUS_ZOMBIE
    assert found == expected_answers(CASE["null-travels"])


def test_edits_bounds_models_and_graphs(spark, write):
    write(
        "d.nt",
        '<http://x/a> <http://x/age> "7"^^<http://www.w3.org/2001/XMLSchema#integer> .\n_:b <http://x/age> "9" .\n',
    )
    rules = "n(a). less(X, Y), n(Y) :- n(X). less(X, Z) :- less(X, Y), less(Y, Z). has(X, N) :- edge(X, _)."
    with connected(rules, connection=spark, warns=NO_DATA) as db:
        db.load_data("d.nt")
        assert db.query("?(X, A) :- age(X, A), A > 5.").fetchall() == [("http://x/a", 7)]
        db.register("edge", [(1, 2), (2, 3)])
        db.insert("edge", [(3, 4)])
        db.delete("edge", [(1, 2)])
        assert sorted(row[0] for row in db.chase("has")["has"]) == [2, 3]
        proved = db.query("?(X) :- less(X, Y), less(Y, Z), less(X, Z).")
        assert proved.complete and proved.fetchall() == [("a",)]


def test_time_formats_medians_and_groups_agree_or_are_refused(spark):
    rules = """p(1, "20260304", "ab"). p(2, "20261104", "b"). p(4, "20260101", "c").
    ?(N, strftime(strptime(D, "%Y%m%d"), "%a %y%%%z"), M, regexp_extract(T, "(a)b", 2)) :-
        p(N, D, T), M = median(N) over (order by N)."""
    with connected(rules, connection=spark) as db:
        assert set(db.query("q1")) == answers(rules)
        for format in ("%y", "%a %Y", "%Y %z"):
            with pytest.raises(dyadsql.RuleError, match="Spark cannot read"):
                db.query(f'?(strptime(D, "{format}")) :- p(_, D, _).')


def test_series_arrays_and_nanoseconds_agree(spark, write):
    at = write("at.csv", 'when,tags\n2026-05-04T10:00:00.123456789+05:00,"[2,10]"\n2026-05-04 5:00 PM,[3]\n')
    rules = "?(min(T), max(X), sum(I)) :- at(T, L), X = unnest(L), I = unnest(generate_series(1, X))."
    with connected(rules, connection=spark, tables={"at": at}) as db:
        assert set(db.query("q1")) == answers(rules, at=at)
        assert db.query("?(I) :- I = unnest(generate_series(1, 2)).").fetchall() == [(1,), (2,)]


def test_a_select_agrees_or_is_refused(spark):
    query = "SELECT a.firm, count(*) FROM controls a JOIN controls b USING (who) GROUP BY ALL ORDER BY 1"
    with connected(CONTROL, connection=spark) as db, connected(CONTROL) as plain:
        assert db.query(query).fetchall() == plain.query(query).fetchall() != []
        for other in ("SELECT jaccard(firm, 'a') FROM controls", "?(jaccard(F, a)) :- controls(_, F)."):
            with pytest.raises(dyadsql.RuleError, match=r"(?i)jaccard"):
                db.query(other)


def test_kept_repeats_and_stable_names_agree(spark):
    found = []
    for connection in (None, spark):
        with connected("owner(K, P) :- s(K, _).", connection=connection, keep_repeats=True) as db:
            db.register("s", [("é", 5), ("é", 5), ("b", 1)])
            found.append([set(db.query("?(sum(V)) :- s(_, V).")), set(db.chase(stable_ids=True)["owner"])])
    assert found[0] == found[1] and found[0][0] == {(11,)}
