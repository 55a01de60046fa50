"""A connection that remembers gives the answers of a fresh one."""

import warnings
from unittest import mock

import duckdb
import pyarrow
import pytest
from helpers import connected
from hypothesis import settings, strategies
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import dyadsql

REACH = "reach(X, Y) :- edge(X, Y). reach(X, Z) :- reach(X, Y), edge(Y, Z)."
VARIANTS = {
    "reach": [
        REACH,
        "reach(X, Y) :- edge(X, Y). reach(X, Z) :- reach(X, Y), reach(Y, Z).",
        "reach(X, Y) :- edge(Y, X).",
    ],
    "owner": [
        "owner(X, P) :- mark(X). owner(Y, P) :- owner(X, P), edge(X, Y).",
        "owner(X, P), boss(P) :- mark(X). owner(P, Q), boss(Q) :- boss(P). owner(Y, P) :- owner(X, P), edge(X, Y).",
        "owner(X, P) :- edge(X, _). P = Q :- owner(X, P), owner(Y, Q), edge(X, Y), mark(Y).",
    ],
    "cost": [
        "cost(X, 0) :- mark(X). cost(Y, min(C + 1)) :- cost(X, C), edge(X, Y).",
        "cost(X, count(Y)) :- reach(X, Y).",
    ],
}
QUERIES = [
    "?(X, Y) :- reach(X, Y).",
    "?(Y) :- reach(1, Y).",
    "?(X, Y) :- edge(X, Y), not reach(Y, X).",
    "?(X, Y) :- owner(X, P), owner(Y, P).",
    "?(X, C) :- cost(X, C).",
    "?(X, Y) :- mark(X), optional reach(X, Y), not mark(Y).",
    "?(count(_), max(Y)) :- edge(_, Y).",
]
VALUES = strategies.sampled_from([1, 2, 3, 4, 5] * 6 + [2.5, "x", None])
WIDTHS = {"edge": 2, "mark": 1}
NAMES = strategies.sampled_from(["edge", "edge", "mark"])
ROWS = strategies.lists(strategies.tuples(VALUES, VALUES), min_size=1, max_size=3)


def outcome(db, query):
    try:
        result = db.query(query)
    except dyadsql.Error as error:
        return type(error)
    return result.complete, set(result.fetchall())


@settings(max_examples=7, stateful_step_count=14)
class Calls(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.db, self.rules = dyadsql.connect(optimise="always"), {}
        self.rows = {"edge": [(1, 2), (2, 3), (3, 1), (3, 4)], "mark": [(1,)]}

    def teardown(self):
        self.db.close()

    @initialize(choice=strategies.randoms(use_true_random=True))
    def start(self, choice):
        for name, rows in self.rows.items():
            self.db.register(name, rows)
        for name, variants in VARIANTS.items():
            self.rules[name] = choice.choice(variants)
            self.db.add_rules(self.rules[name], name=name)
        self.watched = choice.sample(QUERIES, 2)
        self.compare()

    def compare(self, *more):
        with warnings.catch_warnings(action="ignore"), connected(" ".join(self.rules.values()), "never") as fresh:
            for name, rows in self.rows.items():
                fresh.register(name, rows)
            for query in more or self.watched:
                assert outcome(self.db, query) == outcome(fresh, query), query

    @rule(name=NAMES, rows=ROWS, asks=strategies.booleans())
    def insert(self, name, rows, asks):
        rows = [row[: WIDTHS[name]] for row in rows]
        self.db.insert(name, rows)
        self.rows[name] += rows
        if asks:
            self.compare()

    @rule(name=NAMES, choice=strategies.randoms(use_true_random=True))
    def delete(self, name, choice):
        rows = [*choice.sample(self.rows[name], min(2, len(self.rows[name]))), (9,) * WIDTHS[name]]
        self.db.delete(name, rows)
        self.rows[name] = [row for row in self.rows[name] if row not in rows]
        self.compare()

    @rule(rows=ROWS)
    def register(self, rows):
        self.db.register("edge", rows)
        self.rows["edge"] = list(rows)

    @rule(name=strategies.sampled_from(list(VARIANTS)), number=strategies.integers(0, 3))
    def change_rules(self, name, number):
        if number < len(VARIANTS[name]):
            self.rules[name] = VARIANTS[name][number]
            self.db.add_rules(self.rules[name], name=name)
        elif self.rules.pop(name, None):
            self.db.remove_rules(name)
        self.compare()

    @rule(number=strategies.integers(0, 4))
    def fail(self, number):
        calls = [
            lambda: self.db.add_rules("edge(1, 2). p(X) :- edge(X, _), not p(X).", name="reach"),
            lambda: self.db.add_rules("mark(7). mark(1, 2)."),
            lambda: self.db.insert("edge", [(1, 5), (2,)]),
            lambda: self.db.remove_rules("none"),
            lambda: self.db.query("?(1 / N) :- N = count(_) over () * 0, (reach(_, _) ; 1 < 2)."),
        ]
        with warnings.catch_warnings(action="ignore"), pytest.raises(dyadsql.Error):
            calls[number]()

    @rule(query=strategies.sampled_from(QUERIES))
    def ask(self, query):
        self.compare(query)


TestCalls = Calls.TestCase


def count_statements(db, query):
    with mock.patch.object(db._session.engine, "storing", wraps=db._session.engine.storing) as storing:
        rows = db.query(query).fetchall()
    return storing.call_count, rows


def test_what_does_not_depend_on_a_change_stays_derived():
    with connected(REACH) as db:
        db.register("edge", [(1, 2), (2, 3)])
        first, rows = count_statements(db, "?(X, Y) :- reach(X, Y).")
        db.add_rules("other(X) :- edge(X, _).", name="other")
        db.insert("unrelated", [(1,)])
        assert first and count_statements(db, "?(X, Y) :- reach(X, Y).") == (0, rows)


def test_what_is_kept_is_bounded(monkeypatch):
    monkeypatch.setattr("dyadsql.execution.cache.store.MOST_RELATIONS", 3)
    own = duckdb.connect()
    with connected(REACH, connection=own) as db:
        db.register("edge", [(n, n + 1) for n in range(40)])
        for start in range(40):
            assert len(db.query(f"?(Y) :- reach({start}, Y).")) == 40 - start
        assert own.sql("SELECT count(*) FROM duckdb_tables()").fetchall() < [(20,)]
    assert own.sql("FROM duckdb_tables()").fetchall() == []


def test_a_file_a_glob_and_a_table_are_seen_to_change(write):
    own = duckdb.connect().execute("CREATE TABLE c AS SELECT 1 AS n")
    with connected("[all] ?(N) :- (a(N) ; b(N) ; c(N)).", connection=own) as db:
        db.register("a", write("a.csv", "n\n2\n"))
        db.register("b", str(write("b1.csv", "n\n3\n").with_name("b*.csv")))
        before = db.query("all")
        write("a.csv", "n\n4\n"), write("b2.csv", "n\n5\n"), own.execute("UPDATE c SET n = 6")
        assert db.query("all").fetchall() == [(3,), (4,), (5,), (6,)] and before.fetchall() == [(1,), (2,), (3,)]


def test_a_run_that_is_cut_short_leaves_nothing_half_done():
    with connected("n(0). n(X + 1) :- n(X), go(_).", timeout=0.5) as db:
        db.register("go", [(1,)])
        with pytest.warns(dyadsql.IncompleteWarning):
            db.query("?(X) :- n(X).")
        db.delete("go", [(1,)])
        assert outcome(db, "?(X) :- n(X).") == (True, {(0,)})


def test_edits_go_by_value_and_never_reach_the_file(write):
    text = "id,price,day\n1,4.50,2026-01-05\n2,,2026-01-06\n3,NA,2026-01-07\n"
    with connected("sale(9, 9, 9). [top] ?(max(P)) :- sale(_, P, _).") as db:
        db.register("sale", path := write("sale.csv", text))
        db.delete("sale", [(3, "NA", "2026-01-07"), (2, None, "2026-01-06"), (9, 9, 9)])
        db.insert("sale", [{"day": "2026-02-01", "id": 4, "price": 10}])
        assert db.query("top").fetchall() == [(10,)]
        db.delete("sale", [(1, 4.5, "2026-01-05")])
        assert db.query("?(I) :- sale(I, _, _).").fetchall() == [(4,), (9,)]
    assert path.read_text() == text


def test_a_database_of_answers_is_written_whole_or_not_at_all(write, cli):
    write("r.dlgp", "n(1). n(2). [all] ?(N) :- n(N).")
    assert cli("run", "r.dlgp", "--out", "out.duckdb")[0] == 0
    assert (
        cli("run", "r.dlgp", "-q", "[all] ?(N + 5) :- n(N).", "-q", "?(1 / (N - 1)) :- n(N).", "-o", "out.duckdb")[0]
        == 1
    )
    with duckdb.connect("out.duckdb") as saved:
        assert saved.sql("SHOW TABLES").fetchall() == [("all",)] and saved.sql('FROM "all"').fetchall() == [(1,), (2,)]


def test_a_table_of_answers_outlasts_the_connection_and_replaces_none_unasked():
    own = duckdb.connect()
    with dyadsql.connect(own) as db:
        db.add_rules("n(1). n(2).")
        db.query("?(N) :- n(N).").to_table("saved")
        later = db.query("?(N) :- n(N), N > 1.")
        with pytest.raises(dyadsql.InputError, match="replace=True"):
            later.to_table("SAVED")
        assert sorted(own.table("saved").fetchall()) == [(1,), (2,)]
        later.to_table("saved", replace=True)
    assert own.table("saved").fetchall() == [(2,)]


def test_deleting_the_last_unknown_cell_reaches_what_was_derived():
    with connected(REACH, "always") as db:
        db.register("edge", [(None, 4), (1, 2)])
        assert len(db.query("?(X, Y) :- reach(X, Y).")) == 2
        db.delete("edge", [(None, 4)])
        assert db.query("?(X, Y) :- reach(X, Y).").fetchall() == [(1, 2)]


def test_an_edit_means_what_it_meant_when_it_was_made(write):
    with connected("[all] ?(K, V) :- p(k => K, v => V).") as db:
        db.register("p", write("p.csv", "k,v\nx,4.50\ny,w\n"), header=True)
        db.delete("p", [("x", 4.5), ("late", 1)])
        db.insert("p", write("new.csv", "k,v\nz,401.10\n"))
        assert db.query("all").fetchall() == [("x", "4.50"), ("y", "w"), ("z", "401.10")]
        db.delete("p", write("old.csv", "k,v\ny,w\n"), header=True)
        write("p.csv", "v,k\n4.50,x\nw,y\n1,late\n")
        assert [(key, float(value)) for key, value in db.query("all")] == [("late", 1), ("x", 4.5), ("z", 401.1)]
        write("p.csv", "k,v,more\nx,1,2\n")
        with pytest.raises(dyadsql.DataError, match="other columns"):
            db.query("all")


def test_an_inserted_list_stays_a_list():
    with connected() as db:
        db.register("p", pyarrow.table({"tags": [["a"]]}))
        db.insert("p", pyarrow.table({"tags": [["b, c"]]}))
        assert db.query("?(T) :- p(L), T = unnest(L).").fetchall() == [("a",), ("b, c",)]
