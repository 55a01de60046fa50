"""The script of `dyadsql sql`, on the data that it was made for and on later data."""

import duckdb
import pytest
from helpers import connected

TODAY = "id,amount,day,city\n1,9.5,2026-01-05,Hull\n2,10,2026-01-06,Leeds\n"
RULES = "?(sum(A), max(D), min(C)) :- sale(_, A, D, C)."


def run(script):
    return {tuple(map(str, row)) for row in duckdb.connect().execute(script).fetchall()}


def exported(rules, **sources):
    with connected(rules) as db:
        for name, source in sources.items():
            db.register(name, source)
        return db.sql()


def test_later_rows_that_fit_are_answered(write):
    script = exported(RULES, sale=write("sale.csv", TODAY))
    write("sale.csv", TODAY + "3,-1234567.50,2027-03-01,Bath\n")
    assert run(script) == {("-1234548", "2027-03-01", "Bath")}


@pytest.mark.parametrize(
    ("later", "problem"),
    [
        (TODAY + "3,0.25,2026-01-07,Bath\n", 'column amount holds "0.25"'),
        (TODAY + "3,NA,2026-01-07,Bath\n", 'column amount holds "NA"'),
        (TODAY + "3,007,2026-01-07,Bath\n", 'column amount holds "007"'),
        (TODAY + "3,,2026-01-07,Bath\n", "column amount has an empty cell"),
        (TODAY + "3,1,2026-01-07 09:30:00,Bath\n", 'column day holds "2026-01-07 09:30:00"'),
        (TODAY + "3,1,2026-01-07,9\n", 'column city holds "9"'),
        (TODAY.replace("id,amount", "amount,id"), "its header has changed"),
    ],
)
def test_later_rows_that_do_not_fit_stop_it(write, later, problem):
    script = exported(RULES, sale=write("sale.csv", TODAY))
    write("sale.csv", later)
    with pytest.raises(duckdb.Error, match=problem):
        run(script)


def test_a_parquet_file_may_grow_but_not_change_its_types(write):
    duckdb.sql("COPY (SELECT 1 AS n) TO 'v.parquet'")
    script = exported("?(sum(N * N)) :- v(N).", v="v.parquet")
    duckdb.sql("COPY (SELECT 2000000000 AS n) TO 'v.parquet'")
    assert run(script) == {("4" + "0" * 18,)}
    duckdb.sql("COPY (SELECT 2.5 AS n) TO 'v.parquet'")
    with pytest.raises(duckdb.Error, match="types have changed"):
        run(script)


def test_a_source_that_it_carries_may_not_change(write):
    with connected("?(N) :- v(N).") as db:
        db.register("v", write("v.jsonl", '{"n": 1}\n{"n": 2}\n'))
        assert run(db.sql()) == {("1",), ("2",)}
        db.insert("v", [(3,)]), db.delete("v", [(1,)])
        script = db.sql()
        assert run(script) == {("2",), ("3",)}
    write("v.jsonl", '{"n": 5}\n')
    with pytest.raises(duckdb.Error, match=r"v\.jsonl has changed"):
        run(script)


def test_a_later_violation_stops_it(write):
    script = exported("[positive] ! :- v(N), N < 0. ?(N) :- v(N).", v=write("v.csv", "n\n1\n"))
    write("v.csv", "n\n-1\n")
    with pytest.raises(duckdb.Error, match=r"positive.*violated"):
        run(script)


def test_a_sum_in_a_recursion_is_one_query():
    rules = """owns(a, b, 60). owns(a, c, 30). owns(b, c, 30). owns(c, d, 51). owns(d, e, 10). has(a, a).
        share(A, C, sum(S)) :- has(A, B), owns(B, C, S). has(A, C) :- share(A, C, S), S > 50. ?(C) :- has(a, C)."""
    assert run(exported(rules)) == {("a",), ("b",), ("c",), ("d",)}


def test_a_new_file_under_a_glob_stops_it(write):
    write("parts/1.csv", "n\n1\n")
    script = exported("?(N) :- v(N).", v="parts/*.csv")
    assert run(script) == {("1",)}
    write("parts/2.csv", "n\n2\n")
    with pytest.raises(duckdb.Error, match="gained or lost a file"):
        run(script)
