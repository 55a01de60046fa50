"""SELECTs over predicates: against plain DuckDB over the same relations written out, and through invented values."""

import random
from collections import Counter
from datetime import date

import duckdb
import pytest
from helpers import connected

import dyadsql

RULES = """
    reach(A, B) :- edge(A, B).
    reach(A, C) :- reach(A, B), edge(B, C).
    tagged(A, B) :- edge(A, N), tag(N, B).
    degree(A, count(B)) :- reach(A, B).
    lonely(A, B) :- tag(A, B), not reach(A, _).
"""
DERIVED = ["reach", "tagged", "degree", "lonely"]


class Selects:
    """Writes random queries. Each has the two columns `a` and `b`, which are integers."""

    def __init__(self, seed):
        self.random, self.aliases = random.Random(seed), 0

    def table(self, depth):
        self.aliases += 1
        alias, is_nested = f"t{self.aliases}", depth and self.random.random() < 0.35
        source = f"({self.query(depth - 1)})" if is_nested else self.random.choice([*DERIVED, "edge"])
        return f"{source} AS {alias}(a, b)", [f"{alias}.a", f"{alias}.b"]

    def condition(self, columns, depth):
        pick, number = self.random.choice, self.random.randint(0, 5)
        if depth and self.random.random() < 0.4:
            table, (a, b) = self.table(depth - 1)
            inner = f"FROM {table} WHERE {self.condition([a, b], depth - 1)}"
            return pick(
                [
                    f"{pick(['', 'NOT'])} EXISTS ({inner} AND {pick([a, b])} = {pick(columns)})",
                    f"{pick(columns)} {pick(['', 'NOT'])} IN (SELECT {a} {inner})",
                    f"{pick(columns)} >= (SELECT {pick(['min', 'count'])}({b}) {inner} AND {a} = {pick(columns)})",
                ]
            )
        one, other = pick(columns), pick(columns)
        tests = [f"{one} = {number}", f"{one} < {number}", f"{one} IN (1, {number})", f"{one} = {other}"]
        tests += [f"{one} IS NULL", f"({one} = 1 OR {other} > {number})", f"{one} BETWEEN 1 AND {number}", "true"]
        return pick(tests)

    def query(self, depth):
        pick = self.random.choice
        if depth and self.random.random() < 0.2:
            operator = pick(["UNION", "UNION ALL", "EXCEPT", "EXCEPT ALL", "INTERSECT"])
            return f"({self.query(depth - 1)}) {operator} ({self.query(depth - 1)})"
        tables, columns = self.table(depth)
        for _ in range(pick([0, 1, 1, 2])):
            kind, (table, own) = pick(["", "", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI"]), self.table(depth)
            tables += f" {kind} JOIN {table} ON {pick(columns)} = {pick(own)} AND {self.condition(columns + own, 0)}"
            columns += [] if kind in ("SEMI", "ANTI") else own
        a, b, rest = pick(columns), pick(columns), f"FROM {tables} WHERE {self.condition(columns, depth)}"
        return pick(
            [
                f"SELECT {a} AS a, {b} AS b {rest}",
                f"SELECT {a} AS a, {b} AS b {rest}",
                f"SELECT DISTINCT {a} AS a, {b} AS b {rest}",
                f"SELECT {a} AS a, {pick(['count(*)', f'sum({b})', f'max({b})'])} AS b {rest} GROUP BY ALL",
                f"SELECT {a} AS a, rank() OVER (PARTITION BY {a} ORDER BY {b}) AS b {rest}",
                f"SELECT {a} AS a, {b} AS b {rest} ORDER BY ALL LIMIT 3",
            ]
        )


def compare_with_duckdb(seed, count):
    selects, plain = Selects(seed), duckdb.connect()
    cells = [*range(6), *range(6), None]
    for name in ("edge", "tag"):
        plain.execute(f"CREATE TABLE {name} (a INT, b INT)")
        rows = [(selects.random.choice(cells), selects.random.choice(cells)) for _ in range(8)]
        plain.executemany(f"INSERT INTO {name} VALUES (?, ?)", [*rows, rows[0]])
    tables = {name: plain.table(name).to_arrow_table() for name in ("edge", "tag")}
    with connected(RULES, ["auto", "always"][seed % 2], tables=tables) as db:
        for name in DERIVED:
            plain.register(name, db.query(f"?(A, B) :- {name}(A, B).").arrow())
        for _ in range(count):
            query = selects.query(2)
            assert Counter(db.query(query).fetchall()) == Counter(plain.execute(query).fetchall()), query


@pytest.mark.parametrize("seed", range(4))
def test_generated_selects_agree_with_duckdb(seed):
    compare_with_duckdb(seed, 10)


CONTROL = """
    @columns controls(who, firm)
    company(acme). company(brill). company(cobb). owns(acme, brill). controls(ann, cobb).
    controls(P, C) :- company(C).
    controls(P, B) :- controls(P, A), owns(A, B).
"""


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        (
            "SELECT a.firm, b.firm FROM controls a JOIN controls b USING (who) WHERE a.firm < b.firm",
            [("acme", "brill")],
        ),
        ("SELECT * FROM controls", [("ann", "cobb")]),
        ("SELECT count(*) FROM controls", [(3,)]),
        ("SELECT count(who) FROM controls", [(1,)]),
        (
            "SELECT firm FROM controls WHERE who IN (SELECT who FROM controls WHERE firm = 'acme') ORDER BY 1",
            [("acme",), ("brill",)],
        ),
        ("SELECT c FROM company t(c) WHERE NOT EXISTS (FROM controls WHERE firm = c)", []),
        ("WITH held AS (FROM controls) SELECT firm FROM held ORDER BY firm DESC LIMIT 1", [("cobb",)]),
        ("SELECT firm AS who FROM controls ORDER BY who", [("acme",), ("brill",), ("cobb",)]),
        ("SELECT #2 FROM controls ORDER BY 1", [("acme",), ("brill",), ("cobb",)]),
        ("SELECT COLUMNS('fi') FROM controls ORDER BY 1", [("acme",), ("brill",), ("cobb",)]),
        ("SELECT * EXCLUDE (who) REPLACE (firm[1] AS firm) FROM controls ORDER BY 1", [("a",), ("b",), ("c",)]),
        ("SELECT firm FROM controls WHERE who = who", [("cobb",)]),
        ("SELECT count(*) FROM company t(c) WHERE EXISTS (FROM controls WHERE firm = c LIMIT 1)", [(3,)]),
        ("SELECT count(*) FROM company t(c) WHERE EXISTS (FROM controls WHERE firm = c LIMIT 0)", [(0,)]),
        (
            "SELECT count(*) FROM company t(c) WHERE EXISTS (FROM controls WHERE firm = c UNION FROM owns WHERE false)",
            [(3,)],
        ),
        ("SELECT count(*) FROM controls WHERE (SELECT who FROM (SELECT 1 AS who)) = 1", [(3,)]),
    ],
)
def test_invented_values_join_and_are_never_shown(query, rows):
    with connected(CONTROL) as db:
        assert db.query(query).fetchall() == rows


def test_rules_read_views_and_views_read_rules():
    with connected("e(1, 2). e(2, 3). e(3, 9). r(A, B) :- e(A, B). r(A, C) :- r(A, B), e(B, C).") as db:
        db.add_sql("CREATE MACRO twice(n) AS 2 * n; CREATE VIEW far AS SELECT a, max(b) AS b FROM r GROUP BY a")
        db.add_rules("wide(A, twice(B)) :- far(A, B), A < $most.")
        assert db.query("FROM wide ORDER BY ALL", params={"most": 3}).fetchall() == [(1, 18), (2, 18)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("FROM read_csv('x.csv')", "read_csv"),
        ("FROM 'x.csv'", "opens no file"),
        ("SELECT frim FROM controls", "firm"),
        ("FROM contrls", "controls"),
    ],
)
def test_a_mistake_in_a_select_is_named(text, cause):
    with connected(CONTROL) as db, pytest.raises(dyadsql.RuleError, match=cause):
        db.query(text)


@pytest.mark.parametrize("statement", ["DROP TABLE mine", "CREATE TABLE other AS SELECT 1", "SET threads = 1"])
def test_no_other_statement_is_run(statement):
    own = duckdb.connect().execute("CREATE TABLE mine (a INT)")
    with connected(connection=own) as db, pytest.raises(dyadsql.InputError):
        db.add_sql(statement)
    assert own.execute("SHOW TABLES").fetchall() == [("mine",)]


def test_a_select_takes_parameters_and_is_explained():
    with connected("step(1, 2). step(2, 3). up(0, 0). up(A, B) :- step(A, B). up(A, C) :- up(A, B), step(B, C).") as db:
        assert "step" in db.explain("SELECT * FROM up t(a, b) WHERE a = 2")
        assert db.query("SELECT b FROM up t(a, b) WHERE a = $a", params={"a": 2}).fetchall() == [(3,)]


def test_duckdbs_functions_lists_and_try():
    rules = """e(a, b). e(b, a). e(b, c). path(a, list_value(a)).
        path(Y, list_append(P, Y)) :- path(X, P), e(X, Y), not list_contains(P, Y)."""
    with connected(rules) as db:
        result = db.query('?(array_to_string(P, "") as way, try(date(Y)) as day) :- path(Y, P), len(P) > 2.')
        assert (result.columns, result.fetchall()) == (["way", "day"], [("abc", None)])


def test_a_parameter_keeps_its_python_type():
    with connected() as db:
        found = db.query("SELECT $day + 1, NOT $flag", params={"day": date(2026, 2, 28), "flag": True})
        assert found.fetchall() == [(date(2026, 3, 1), False)]


@pytest.mark.parametrize("query", ["SELECT a FROM e WHERE b = 7", "SELECT sum(b) FROM e", "SELECT a // 2 FROM e"])
def test_what_another_database_would_take_otherwise_is_refused(query):
    own = duckdb.connect().execute("CREATE TABLE e (a INT, b TEXT)")
    with connected(connection=own) as db:
        assert "GROUP BY\n" in db.sql("SELECT b, sum(a) FROM e GROUP BY ALL", select=True, dialect="sqlite")
        with pytest.raises(dyadsql.RuleError, match="cannot be given to sqlite"):
            db.sql(query, select=True, dialect="sqlite")
