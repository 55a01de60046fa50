"""That each optimisation happens, told from plans and from counts of rows rather than from the clock."""

from unittest import mock

import pandas
import pytest
from helpers import connected, plan_of, tune

BASE = "reach(X, Y) :- edge(X, Y). "
CHAIN = [(n, n + 1) for n in range(2000)]


@pytest.mark.parametrize("step", ["reach(X, Y), edge(Y, Z)", "edge(X, Y), reach(Y, Z)", "reach(X, Y), reach(Y, Z)"])
@pytest.mark.parametrize(("atom", "count"), [("reach(7, V)", 1993), ("reach(V, 1500)", 1500)])
def test_a_constant_narrows_a_closure_however_it_is_written(step, atom, count):
    with connected(f"{BASE} reach(X, Z) :- {step}. ?(V) :- {atom}.") as db:
        db.register("edge", CHAIN)
        assert len(db.query("q1")) == count
        assert db._session.trace.facts < 10_000  # of two million pairs


def test_transitivity_becomes_linear():
    with connected(f"edge(a, b). {BASE} reach(X, Z) :- reach(X, Y), reach(Y, Z). ?(X, Y) :- reach(X, Y).") as db:
        assert "one recursive CTE" in plan_of(db)


def test_cycles_of_copies_need_no_loop():
    rules = "a(x, y). b(X, Y) :- a(Y, X). a(X, Y) :- b(X, Y). c(X) :- a(X, _). a(X, X) :- c(X). ?(X, Y) :- b(X, Y)."
    with connected(rules) as db:
        assert "recursion" not in plan_of(db)
        assert len(db.query("q1")) == 4


def test_alike_rules_become_rows():
    rules = "".join(f"e{n}({n}, {n + 1}). p{n + 1}(Y) :- p{n}(X), e{n}(X, Y). " for n in range(200))
    with connected(f"p0(0). {rules} ?(X) :- p200(X).") as db:
        assert plan_of(db).count(":-") < 10
        assert db.query("q1").fetchall() == [(200,)]


def test_a_loop_over_text_runs_on_codes():
    rules = "up(X, Y) :- edge(X, Y). up(X, top) :- up(X, Y), up(Y, Z), up(X, Z). ?(X) :- up(X, Y), Y != n1."
    with connected(rules) as db:
        db.register("edge", [(f"n{n}", f"n{n % 2}") for n in range(6000)])
        assert "dictionary" in plan_of(db)
        assert len(db.query("q1")) == 6000


def test_what_every_operand_of_an_intersection_has_is_not_looked_up():
    rules = """person(X) :- enrolled(X). person(X) :- phone(X, _). learner(X) :- enrolled(X). learner(X) :- takes(X, _).
        student(X) :- person(X), learner(X). ?(X) :- student(X)."""
    with connected(rules) as db:
        db.register("enrolled", [(n,) for n in range(12_000)])
        db.register("takes", [(n, 1) for n in range(11_990, 12_010)])
        db.register("phone", [(n, 1) for n in range(12_005, 13_000)])
        assert "_doubted" in plan_of(db)
        assert sorted(db.query("q1").fetchall()) == [(n,) for n in (*range(12_000), *range(12_005, 12_010))]


def test_a_cycle_of_joins_starts_from_its_largest_table():
    with connected("?(X, Y, Z) :- small(X, Y), small(Y, Z), large(Z, X).") as db:
        db.register("small", CHAIN)
        db.register("large", [(n + 2, n) for n in range(5000)])
        assert ":- large" in plan_of(db)
        assert len(db.query("q1")) == 1999


def test_rules_that_touch_no_null_stay_out_of_the_contexts():
    rules = f"""edge(a, b). {BASE} reach(X, Z) :- reach(X, Y), edge(Y, Z).
        next(X, N), on(N) :- reach(X, _). next(X, N) :- on(X). on(Y) :- next(X, Y), on(X). ?(X) :- next(X, Y), on(Y)."""
    with connected(rules, "contexts") as db:
        assert "recursion reach: one recursive CTE" in plan_of(db)


def test_pairs_that_share_a_null_are_only_built_where_they_are_tested():
    rules = "key(K, X) :- root(X). key(K, Y) :- key(K, X), edge(X, Y). ?(X, Y) :- deal(X, Y), key(K, X), key(K, Y)."
    with connected(f"root(0). deal(5, 9). deal(5, 9999). {rules}") as db:
        db.register("edge", [(0, n) for n in range(1, 2000)])
        assert db.query("q1").fetchall() == [(5, 9)]
        assert db._session.trace.facts < 10_000  # of four million pairs


@pytest.mark.parametrize(
    ("query", "is_streamed", "count"),
    [
        ("?(S, C, B) :- sale(S, C), optional refund(S, B).", True, 2001),
        ("?(C, S) :- sale(S, C).", True, 2000),
        ("?(C) :- sale(_, C).", False, 7),
        ("?(S) :- sale(S, 3).", True, 286),
        ("?(S) :- sale(S, _), S < 2.", False, 2),
        ("?(S, C * 2) :- sale(S, C).", True, 2000),
        ("?(S, N) :- shop(C, N), sale(S, C).", True, 572),
        ("?(S) :- sale(S, C), refund(_, C).", True, 570),
        ("?(S) :- sale(S, C), not shop(C, _).", True, 1428),
        ("?(O, N) :- order(O, C), shop(C, N).", True, 572),
        ("?(S, B) :- sale(S, C), refund(C, B).", True, 572),
        ("?(C, B) :- sale(_, C), refund(_, B).", False, 21),
        ("k(S, low) :- sale(S, C), C < 3. k(S, odd) :- sale(S, 1). ?(S, K) :- k(S, K).", True, 1144),
        ("?(S + 9223372036854775000) :- sale(S, _).", False, 2000),
        ("more(S, B + 9223372036854775805) :- refund(S, B). ?(S, B) :- sale(S, _), optional more(S, B).", False, 2001),
    ],
)
def test_an_answer_is_streamed_only_if_it_is_large_has_no_repeats_and_cannot_overflow(query, is_streamed, count):
    with connected(query, "one question") as db:
        db.register("order", [(f"o{n}", n % 7) for n in range(2000)])
        db.register("shop", [(0, "north"), (1, "south")])
        db.register("sale", [(n, n % 7) for n in range(2000)])
        db.register("refund", [(1, 5), (1, 6), (9999, 7)])
        (answer,) = db._session.answer(None)
        assert len(set(answer.rows())) == answer.count() == count
        assert (db._session.trace.facts < count) == is_streamed


def test_a_loop_that_may_not_end_holds_its_answer_once():
    with connected("level(0, 0). level(Y, N + 1) :- level(X, N), edge(X, Y). ?(N, X) :- level(X, N).") as db:
        db.register("edge", CHAIN[:50])
        assert len(db.query("q1")) == db._session.trace.facts == 51


@pytest.mark.parametrize(("test", "last"), [("exp(X) > 2", 1000), ("X * X > 2", 1e200)])
def test_an_overflow_in_a_row_that_is_left_out_does_not_stop_a_large_answer(test, last):
    with connected(f"?(I) :- reading(I, X), {test}, mod(I, 5000) != 4999.", "one question") as db:
        db.register("reading", [*((n, type(last)(2)) for n in range(4999)), (4999, last)])
        (answer,) = db._session.answer(None)
        assert len(answer.rows()) == 4999


def test_the_least_integer_of_64_bits_has_an_absolute_value():
    with connected("?(abs(X)) :- reading(X).") as db:
        db.register("reading", pandas.DataFrame({"x": [-(2**63), -1]}))
        assert db.query("q1").fetchall() == [(1,), (2**63,)]


@pytest.mark.parametrize("zeros", [[0.0, -0.0], [-0.0, 0.0], [-0.0]])
def test_zero_is_shown_without_a_sign(zeros):
    with connected("?(X) :- reading(X).") as db:
        db.register("reading", pandas.DataFrame({"x": zeros}))
        assert list(map(str, db.query("q1").df()["X"])) == ["0.0"]


def test_a_limit_sorts_only_the_rows_that_it_keeps():
    with connected("?(A, B) :- edge(A, B) order by B desc limit 2.") as db:
        db.register("edge", CHAIN)
        assert "LIMIT 2" in db.sql()
        assert db.query("q1").fetchall() == [(1999, 2000), (1998, 1999)]
        assert len(db.query("?(A, B) :- edge(A, B) order by B desc limit 5.")) == 5


def test_a_loop_over_contexts_becomes_data_from_fewer_rules():
    bits = " ".join(
        f"on{n}(Y) :- next(X, Y), off{n}(X). off{n}(Y) :- next(X, Y), on{n}(X). on{n}(X) :- first(X)." for n in range(7)
    )
    asked = ", ".join(f"off{n}(X)" for n in range(7))
    rules = f"first(a). node(a). next(X, N), node(N) :- node(X). {bits} ?() :- {asked}."
    with connected(rules, "chase") as db:
        assert "wiring" in plan_of(db)
        assert db.query("q1").fetchall() == [()]


def test_a_chain_of_copies_takes_one_round_in_a_loop_over_rules_as_data():
    chain = " ".join(
        f"c{n + 1}(X) :- c{n}(X). c{n}(X) :- c30(Y), c{n}(Z), d{n}(X, Y, Z). d{n}(b, b, b)." for n in range(30)
    )
    with connected(f"c0(a). {chain} next(X, N) :- c30(X). ?(X, Y) :- next(X, N), next(Y, N).", "chase") as db:
        tune(db, rules_as_data_from_rules=0, saturate_below_rows=0)
        rounds = []
        db._session.trace.on_change = lambda trace: rounds.append(trace.round)
        assert db.query("q1").fetchall() == [("a", "a")]
        assert 0 < max(rounds) < 5


def test_the_bounds_start_shallow_however_little_data_there_is():
    facts = " ".join(f"item(i{n})." for n in range(40))
    rules = """less(X, N), less(Y, N), item(N) :- item(X), item(Y). less(X, Z) :- less(X, Y), less(Y, Z).
        marked(X) :- less(X, Y), less(Y, Z), flag(Z). flag(other). ?() :- marked(a)."""
    with connected(f"{facts} less(a, b). less(b, other). {rules}", "chase", timeout=10) as db:
        result = db.query("q1")
        assert result.complete
        assert result.fetchall() == [()]


def test_each_bound_starts_from_the_last_chase_below():
    rules = """less(X, N), item(N) :- item(X). less(X, Z) :- less(X, Y), less(Y, Z). item(Y) :- less(X, Y), item(X).
        item(a). less(a, b). less(b, c). ?(X) :- less(X, Y), less(Y, Z), less(Z, U), less(X, U), less(c, Y)."""

    def run():
        with connected(rules, "chase") as db:
            return db.query("q1").fetchall(), db._session.trace.facts

    rows, found = run()
    with mock.patch("dyadsql.reasoners.bounds.Bounds.only_grows", return_value=False):
        same_rows, found_from_scratch = run()
    assert rows == same_rows == [("a",), ("b",), ("c",)]
    assert found < 0.75 * found_from_scratch


@pytest.mark.parametrize(
    ("more", "is_tested", "rows"),
    [
        ("person(S) :- advises(_, S).", False, [("ann",), ("bob",)]),
        ("person(ann).", True, [("ann",)]),
        ("person(N), knows(S, N) :- advises(_, S). person(ann).", True, [("ann",)]),
    ],
)
def test_an_atom_that_the_others_imply_together_is_not_looked_up(more, is_tested, rows):
    rules = """advises(t, ann). advises(t, bob). takes(ann, c). takes(bob, c). teaches(t, c). student(eve).
        course(C) :- teaches(_, C). student(S) :- person(S), takes(S, C), course(C).
        ?(S) :- student(S), advises(T, S), teaches(T, C), takes(S, C)."""
    with connected(f"{more} {rules}") as db:
        assert ("student" in plan_of(db)) == is_tested
        assert db.query("q1").fetchall() == rows
