"""The passes for aggregates, inequalities and bounds: on dirty rows they change no answer, and they do take place."""

from datetime import date
from decimal import Decimal
from itertools import combinations

import pytest
from helpers import answers, connected, plan_of
from hypothesis import given, settings, strategies

REACH = "r(X, Y) :- e(X, Y). r(X, Z) :- r(X, Y), r(Y, Z). r(Y, X) :- r(X, Y)."
CLOSURE = "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), p(Y, Z)."
HOPS = "d(X, Y, min(W)) :- g(X, Y, W). d(X, Z, min(N + W)) :- d(X, Y, N), g(Y, Z, W)."
ZONES = "c(A, T, B) :- g(A, B, T). c(B, T, A) :- g(A, B, T)."
WEEKS = "w(X, Y, K) :- g(X, Y, W), K = mod(W, 2). w(X, Z, K) :- w(X, Y, K), g(Y, Z, W), K = mod(W, 2)."

# Each program, and something that its plan has only if the pass took place.
PROGRAMS = {
    "?(K, I) :- t(I, K, V), not (t(_, K, Later), Later > V).": "t_max",
    "?(I, V) :- t(I, K, V), not (t(_, K, Earlier), Earlier < V).": "not ((",
    "?(I, V) :- t(I, K, V), not (u(_, K, W), W >= V).": "_present",
    "m(K, max(W)) :- u(_, K, W). ?(I) :- t(I, K, V), not (m(K, W), W > V, I != 2).": "_present",
    "l(I, R) :- t(I, _, _), e(R, K), not g(I, K, _). ?(I, R) :- t(I, _, _), e(R, _), not l(I, R).": "_met",
    "?(K, R) :- t(_, K, _), u(R, _, _), not (g(R, C, W), W > 1, not e(K, C)).": "_met",
    "?(K, max(V)) :- t(_, K, V), e(R, _), not (e(R, C), not u(C, K, V)).": "_met",
    "?(I) :- t(I, _, _), not (e(_, C), not g(I, C, _)).": "_met",
    "a(K, min(V)) :- t(_, K, V). b(max(I), K) :- t(I, K, _). ?(K, V, I) :- a(K, V), b(I, K).": "_groups",
    "a(K, min(W)) :- g(_, K, W). b(K, max(W)) :- g(_, K, W). ?(I, W) :- e(I, K), optional a(K, W), b(K, _).": "_groups",
    f"{CLOSURE} ?(Y) :- g(_, X, V), V > 1, p(X, Y).": "p_from",
    f"{CLOSURE} ?(X, max(W)) :- p(X, Y), (Y = 1 ; Y = 2), g(_, X, W).": "p_from",
    f"{CLOSURE} ?(K) :- t(_, K, _), not (u(_, X, _), p(X, K)).": "p_from",
    "q(X, Y) :- t(X, Y, _). q(X, Z) :- e(X, Y), q(Y, Z). ?(Z) :- g(_, X, 1), q(X, Z).": "q_past",
    "q(X, X) :- t(_, X, _). q(X, Z) :- q(X, Y), e(Y, Z). ?(count(distinct Z)) :- g(_, X, _), q(X, Z).": "q_from",
    f"{CLOSURE} ?(X, Y) :- p(X, Y), (X = 1 ; X = 2).": "e(X, Y), (",
    "d(X, X, 0) :- t(X, _, _). d(X, Z, min(N + W)) :- d(X, Y, N), g(Y, Z, W). ?(Y, min(N)) :- d(_, Y, N).": "d(0, ",
    "r(X, Y) :- e(X, Y). r(Y, X) :- r(X, Y). r(X, Z) :- r(X, Y), r(Y, Z), X != Z. ?(X, Y) :- r(X, Y).": "r_least",
    "p(X, Y) :- e(X, Y). p(X, Z) :- e(X, Y), p(Y, Z), Z != X. ?(X, count(Y)) :- p(X, Y).": "p_2(V, V2), V != V2",
    "s(I, J) :- g(I, K, V), g(J, L, W), (mod(V, 3) = mod(W, 3) ; K = L). s(I, K) :- s(I, J), s(J, K)."
    "?(I, J) :- s(I, J).": "g_keyed",
    "b(X, B) :- t(X, _, _). b(Y, B) :- b(X, B), (e(X, Y) ; e(Y, X)). ?(X, Y) :- b(X, B), b(Y, B).": "b_classes",
    f"{REACH} ?(X, arg_max(Y, W), avg(W), count(distinct W)) :- r(X, Y), g(_, Y, W).": "subtotal",
    f"{REACH} ?(I, min(W)) :- t(I, X, _), r(X, Y), g(_, Y, W).": "q1_subtotal",
    "n(X, Z, count(Y)) :- g(X, Y, _), g(Z, Y, _). m(X, max(N)) :- n(X, _, N). w(1). w(2)."
    "?(X, Z) :- w(X), m(X, N), n(X, Z, N).": "n_wanted",
    "?(X, Y) :- e(X, K), e(Y, K), t(X, Y, _).": "t(X, Y",
    "a(I, K) :- t(I, K, _). a(I, K) :- u(I, K, _). ?(K, count(distinct I)) :- a(I, K), a(K, I).": "count(I)",
    f"{REACH} s(X) :- r(X, Y), Y < X. ?(X, Y) :- r(X, Y), not s(Y).": "r_least_min",
    "m(X, Y) :- g(K, Y, _), X = K + 1. m(X, Z) :- m(X, Y), e(Y, Z). ?(X, Z) :- t(X, Z, _), m(X, Z).": "m_base",
    "?(K) :- t(_, K, V), u(_, K, W), V <= W.": "u_max",
    "?(I) :- t(I, _, V), u(J, _, W), W < V, J > 1.": "u_min",
    "?(K, max(I)) :- t(I, K, V), u(_, K, W), V > W.": "u_min",
    "?(I, max(W)) :- t(I, K, V), u(_, K, W), W <= V.": "nearest",
    "?(K, min(W), max(I)) :- t(I, K, V), e(K, _), u(J, K, W), W > V, J > 0.": "nearest",
    "?(I, min(W)) :- t(I, _, V), u(_, _, W), V < W.": "nearest",
    "?(V, sum(W), count(W), count(_), max(J)) :- t(_, K, V), g(J, K, W).": "subtotal",
    "?(I, min(W), max(W)) :- t(I, K, _), u(J, K, W), J != 2, not e(J, K).": "subtotal",
    "?(I, sum(W * 2 - J)) :- t(I, K, _), g(J, K, W), e(K, Z), I != Z.": "subtotal",
    "?(I, J) :- t(I, K, V), u(J, L, W), (K = L ; V = W).": ":- t(I, L, V), u(J, L, W)",
    "p(I, J, V, W) :- t(I, K, V), u(J, K, W). ?(I) :- (p(I, I, _, _) ; p(I, _, V, W), V < W).": "u(I, K, _)",
    f"{REACH} ?(X, count(Y)) :- r(X, Y).": "subtotal",
    f"{REACH} ?(X, sum(W), min(Y)) :- r(X, Y), g(Y, _, W).": "subtotal",
    f"{HOPS} ?(X, Y, N) :- d(X, Y, N), N <= 3.": "N + W, Value1 <= 3",
    f"{HOPS} n(X) :- d(X, _, N), N < 2. ?(X, count(Y)) :- d(X, Y, N), N < 4, not n(Y).": "Value1 < 4",
    f"{CLOSURE} ?(X, Y) :- p(X, Y), not e(Y, _).": "e(X, Y), not",
    f"{CLOSURE} ?(X, count(Y)) :- p(X, Y), X != 1.": "e(X, Y), X != 1",
    f"{WEEKS} ?(X, Y) :- w(X, Y, 1).": "1 = mod",
    f"{ZONES} c(A, T, C) :- c(A, T, B), c(B, T, C). ?(A, T, B) :- c(A, T, B).": "c_least",
    f"{ZONES} s(T, A, B) :- c(A, T, B). s(T, A, C) :- s(T, A, B), c(B, T, C). ?(A, T) :- s(T, A, 1).": "s_least",
    "c(T, A, B) :- g(A, K, T), g(B, K, T). c(T, A, C) :- c(T, A, B), c(T, B, C). ?(T, A, B) :- c(T, A, B).": "c_hub",
}
SUMS = [
    "s(X, sum(W)) :- g(X, _, W). s(X, sum(Q * T)) :- g(X, Y, Q), s(Y, T), before(Y, X). ?(X, T) :- s(X, T).",
    "s(0, 0). s(1, 0). s(X, sum(T)) :- e(X, Y), s(Y, T). ?(X, T) :- s(X, T).",
    "s(0, 1). s(X, sum(T + 1)) :- e(X, Y), s(Y, T), before(Y, X). ?(X, T) :- s(X, T).",
    "s(0, 1). s(1, 2). s(X, sum(T * 2)) :- before(Y, X), s(Y, T), T > 1. ?(X, T) :- s(X, T).",
    "on(0). on(1). s(Y, sum(W)) :- g(X, Y, W), on(X). on(Y) :- s(Y, T), T > 1. ?(Y, T) :- s(Y, T).",
    "on(0). s(Y, count(V)) :- t(X, Y, V), on(X). s(Y, count(X)) :- e(X, Y). on(Y) :- s(Y, N), N >= 2."
    "?(Y, N) :- s(Y, N).",
    "on(0). s(Y, sum(W)) :- g(X, Y, W), on(X). on(Y) :- s(Y, T), T > 0. on(Z) :- on(X), on(Y), g(X, Z, Y)."
    "?(Y, T) :- s(Y, T).",
    "c(X, X) :- e(X, _). s(X, Z, sum(W / 1)) :- c(X, Y), g(Y, Z, W). c(X, Z) :- s(X, Z, T), T > 1. ?(X, Z) :- c(X, Z).",
    "c(X, X) :- e(X, _). s(X, Z, sum(W * 0.5)) :- c(X, Y), g(Y, Z, W). c(X, Z) :- s(X, Z, T), T >= 1."
    "?(X, Z, T) :- s(X, Z, T).",
]


def dirty_tables(random):
    keys = random.choice([range(4), [0, 1, 2, None], [0, 1, "a", "b"]])
    values = random.choice(
        [
            range(-2, 5),
            [1, 2, 3, None],
            [Decimal("0.5"), Decimal("2.25"), Decimal(-1)],
            [0.5, 1.5, None, 1e20],
            [date(2026, 1, 9), date(2025, 3, 1), date(2026, 1, 10), None],
            ["a", "B", "ab", "10"],
        ]
    )

    def rows(count, *columns):
        return [tuple(map(random.choice, columns)) for _ in range(count)]

    events = {name: rows(12, range(5), keys, values) for name in "tu"}
    events["before"] = list(combinations(range(4), 2))
    return {**events, "e": rows(5, keys, keys), "g": rows(12, range(4), keys, random.choice([range(4), [1, 2, None]]))}


@pytest.mark.parametrize("program", [*PROGRAMS, *SUMS])
@settings(max_examples=2)
@given(random=strategies.randoms(use_true_random=True))
def test_the_answers_are_those_of_the_plain_program(program, random):
    tables = dirty_tables(random)
    assert answers(program, "always", **tables) == answers(program, "never", **tables), tables


@pytest.mark.parametrize(("program", "sign"), PROGRAMS.items())
def test_the_pass_takes_place(program, sign):
    with connected(program) as db:
        for name in "tug":
            db.register(name, [(n // 3, n % 10, n % 7) for n in range(2000)])
        db.register("e", [(n % 10, n) for n in range(2000)])
        assert sign in plan_of(db)


def test_a_sum_of_many_small_rounds_goes_to_the_engine():
    with connected(
        "on(0). got(B, sum(W)) :- on(A), pays(A, B, W). on(B) :- got(B, T), T > 1. ?(count(X)) :- on(X)."
    ) as db:
        db.register("pays", [(max(0, n - back), n, 1 + (n == 1)) for n in range(1, 3000) for back in (1, 2)])
        assert db.query("q1").fetchall() == [(3000,)]
        assert db._session.trace.round < 10


def test_a_bound_in_the_query_ends_a_count_around_a_cycle():
    rules = "e(a, b). e(b, a). far(a, 0). far(Y, N + 1) :- far(X, N), e(X, Y). ?(X, N) :- far(X, N), N < 3."
    assert answers(rules) == {("a", 0), ("b", 1), ("a", 2)}


def test_a_bound_stays_outside_a_recursion_that_can_come_back_below_it():
    rules = "e(a, b, 5). e(b, c, -4). d(a, 0). d(Y, N + W) :- d(X, N), e(X, Y, W). ?(X) :- d(X, N), N < 3."
    assert answers(rules) == {("a",), ("c",)}


def test_many_rows_that_ask_for_their_root_do_not_each_walk_up_to_it():
    rules = "top(A, B) :- up(A, B), not up(B, _). top(A, C) :- up(A, B), top(B, C). ?(S, T) :- sale(S, A), top(A, T)."
    with connected(rules) as db:
        db.register("up", [(n, n + 1) for n in range(1000)])
        db.register("sale", [(n, n % 1000) for n in range(3000)])
        assert len(db.query("q1")) == 3000
        assert db._session.trace.facts < 10_000  # of half a million steps


def test_many_pairs_that_ask_for_a_common_ancestor_walk_up_together():
    rules = "peer(A, B) :- up(A, P), up(B, P). peer(A, B) :- up(A, P), peer(P, Q), up(B, Q)."
    with connected(f"{rules} ?(A, B) :- w(A, B), peer(A, B).") as db:
        db.register("up", [(n, n // 2) for n in range(2, 2048)])
        db.register("w", [(n, n // 2 + 1024) for n in range(512, 2048)])
        assert len(db.query("q1")) == 1024
        assert db._session.trace.facts < 30_000  # of over a million pairs


def test_a_cycle_of_lookups_is_joined_in_their_order():
    rules = "last(I, max(D)) :- t(I, _, D). ?(I, R) :- t(I, C, _), rate(C, D, R), last(I, D)."
    with connected(rules) as db:
        db.register("t", [(n, n % 3, n % 200) for n in range(3000)])
        db.register("rate", [(n % 3, n // 3, n) for n in range(600)])
        assert "t(I, C, _), last(I, D), rate(C, D, R)" in plan_of(db)
        assert len(db.query("q1")) == 3000


def test_a_deep_sum_of_its_own_totals_passes_on_its_increments():
    with connected("cost(0, 3). cost(W, sum(Q * C)) :- uses(W, P, Q), cost(P, C). ?(sum(C)) :- cost(_, C).") as db:
        db.register("uses", [(n, max(0, n - 10), 1) for n in range(1, 12_000)])
        rounds = []
        db._session.trace.on_change = lambda trace: rounds.append(trace.round)
        assert db.query("q1").fetchall() == [(36_000,)]
        assert max(rounds) < 5


def test_a_subtotal_does_not_count_the_repeats_of_a_source_that_is_only_tested():
    tables = {"t": [(0, 1), (1, 1), (2, 1), (3, 2)], "u": [(0, 1), (1, 1), (2, 2)], "e": [(1,), (1,), (1,), (2,)]}
    rules = "p(I, J) :- e(K), t(I, K), u(J, K). ?(I, count(_)) :- p(I, _)."
    assert answers(rules, "always", **tables) == {(0, 2), (1, 2), (2, 2), (3, 1)}


@pytest.mark.parametrize("way", ["auto", "always"])
@pytest.mark.parametrize("huge", [2**62, 10**30, -(2**63)])
@pytest.mark.parametrize(
    ("rules", "rows"),
    [
        ("?(I) :- u(K, W), t(I, K), W * K > 1.", {(0,)}),
        ("?(I) :- t(I, K), u(K, W), abs(K) + K > 1, W > I.", {(0,)}),
        ("?(I, sum(W * K), sum(W)) :- t(I, K), u(K, W).", {(0, 5, 5)}),
        ("p(1). p(W) :- p(K), u(K, W), t(_, K), W * K > 1. ?(X) :- p(X).", {(1,), (4,)}),
    ],
)
def test_a_row_without_a_partner_cannot_overflow(rules, rows, huge, way):
    assert answers(rules, way, t=[(0, 1)], u=[(1, 1), (1, 4), (huge, 4), (huge, 5)]) == rows
