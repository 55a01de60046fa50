"""The one statement of `sql --select` in each dialect, against a run, on other data than it was made from."""

import random
import re
import sqlite3

import duckdb
import programs
import pytest
from helpers import NO_DATA, connected

import dyadsql

SCHEMA = {"edge": "a INTEGER, b INTEGER", "tag": "n INTEGER, t TEXT"}
RULES = """
    reach(A, B) :- edge(A, B).
    reach(A, C) :- reach(A, B), reach(B, C).
    odd(A, B) :- edge(A, B).
    even(A, C) :- odd(A, B), edge(B, C).
    odd(A, C) :- even(A, B), edge(B, C).
    owner(N, P) :- tag(N, _).
    owner(B, P) :- owner(A, P), edge(A, B).
    [closure] ?(A, B) :- reach(A, B), A < B.
    [mutual] ?(B) :- even(1, B).
    [invented] ?(A, B) :- owner(A, P), owner(B, P).
    [negated] ?(T) :- tag(N, T), not reach(N, _).
    [grouped] ?(T, count(N), sum(N), min(N)) :- tag(N, T).
    [nothing] ?(count(A)) :- edge(A, 99).
    [ranked] ?(N, T, R) :- tag(N, T), R = rank() over (partition by N order by T desc).
    [outer] ?(A, T) :- edge(A, _), optional tag(A, T).
    [either] ?(N, N * 2 + 1, T || "!") :- tag(N, T), (T < "a" ; N > 2).
    [top] ?(T, N) :- tag(N, T) order by T desc limit 3.
    [whether] ?() :- reach(A, A).
"""


def inserts(tables):
    def cell(value):
        return "NULL" if value is None else repr(value)

    return "".join(
        f"INSERT INTO {name} VALUES ({', '.join(map(cell, row))});" for name, rows in tables.items() for row in rows
    )


def creates(schema):
    return "".join(f"DROP TABLE IF EXISTS {name}; CREATE TABLE {name} ({own});" for name, own in schema.items())


@pytest.fixture(params=["duckdb", "sqlite", pytest.param("postgres", marks=pytest.mark.servers)])
def database(request):
    """Gives a dialect, and a function that runs some statements and then a query in that database."""

    def run(statements, query):
        if request.param == "sqlite":
            return sqlite3.connect(":memory:").executescript(statements).execute(query).fetchall()
        if request.param == "duckdb":
            return duckdb.connect().execute(statements).execute(query).fetchall()
        server.run(statements.replace(" TEXT", ' TEXT COLLATE "en-x-icu"'))
        return server.run(query)

    server = request.param == "postgres" and request.getfixturevalue("postgres")
    return request.param, run


def compare(rules, schema, datasets, database):
    """Compares each query that one statement can hold, and returns their labels."""
    (dialect, run), statements = database, {}
    with connected(rules, connection=duckdb.connect().execute(creates(schema)), warns=NO_DATA) as db:
        for label in re.findall(r"\[(\w+)\] \?", str(rules)):
            try:
                statements[label] = db.sql(label, select=True, dialect=dialect)
            except dyadsql.RuleError as error:
                assert "one statement" in str(error) or "cannot apply" in str(error)
    for tables in datasets:
        setup = creates(schema) + inserts(tables)
        with connected(rules, connection=duckdb.connect().execute(setup), warns=f"{NO_DATA}|repeat") as db:
            for label, result in (db.query_all(statements)).items():
                expected = result.fetchall() if result.columns else [(bool(result),)]
                found = run(setup, statements[label])
                assert (len(found), set(found)) == (len(expected), set(expected)), (rules, label, tables)
    return list(statements)


def test_each_form_on_data_with_nulls_and_repeats(database):
    pick, numbers = random.Random(1).choice, [1, 2, 3, 4, 5, None]
    datasets = [
        {
            "edge": 2 * [(pick(numbers), pick(numbers)) for _ in range(7)],
            "tag": 2 * [(pick(numbers), pick(["a", "B", "", "7", None])) for _ in range(6)],
        }
        for _ in range(2)
    ]
    assert len(compare(RULES, SCHEMA, datasets, database)) == RULES.count("?(")


def compare_generated(seed, database):
    generator = random.Random(seed)
    program = programs.generate(generator, generator.choice(["linear", "datalog"]))
    atoms = [*program.facts, *(atom for head, body in program.rules for atom in head + body)]
    atoms += [atom for _, body in program.queries.values() for atom in body]
    arities = {predicate: len(terms) for predicate, *terms in atoms}
    schema = {name: ", ".join(f"c{n} TEXT" for n in range(arity)) for name, arity in arities.items()}
    tables = {
        name: [tuple(generator.choice([*"abcd", *"abcd", None]) for _ in range(arity)) for _ in range(5)]
        for name, arity in arities.items()
    }
    return compare(program._replace(facts=[]), schema, [tables], database)


def test_generated_programs(database):
    assert sum(len(compare_generated(seed, database)) for seed in range(4)) > 5


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("p(A, B) :- edge(A, B). p(A, D) :- p(A, B), p(B, C), p(D, C). ?(A, B) :- p(A, B).", "twice"),
        ("p(A, N), q(N, B) :- edge(A, B). N = M :- q(N, B), q(M, B). ?(A) :- p(A, N), p(1, N).", "merge"),
        ("?(levenshtein(T, a)) :- tag(_, T).", "levenshtein"),
        ("?(sin(N)) :- tag(N, _).", "sin"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(rules, cause):
    own = duckdb.connect().execute(creates(SCHEMA))
    with connected(rules, connection=own) as db, pytest.raises(dyadsql.RuleError, match=cause):
        db.sql("q1", select=True, dialect="sqlite")
