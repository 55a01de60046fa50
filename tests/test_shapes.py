"""Each pass that reshapes a program, on the shapes that it looks for: the answers stay, and the work shrinks."""

import string
from datetime import datetime, timedelta
from itertools import product
from unittest import mock

import pytest
from helpers import INVENTED_IN_AGGREGATE, all_answers, answers, connected
from hypothesis import given, settings, strategies

from dyadsql import ViolationError
from dyadsql.sql.recursion import RecursiveQuery

CLOSURES = [
    "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z).",
    "p(X, Y) :- e(X, Y). p(X, Z) :- e(X, Y), p(Y, Z).",
    "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), p(Y, Z).",
    "p(X, Y) :- e(X, Y). p(Y, X) :- p(X, Y). p(X, Z) :- p(X, Y), p(Y, Z).",
    "p(X, Y) :- e(X, K), e(Y, K). p(X, Y) :- f(K, X), f(K, Y), X != Y. p(X, Z) :- p(X, Y), p(Y, Z).",
    "l(X, Y) :- e(X, Y). l(Y, X) :- e(X, Y). p(X, Y) :- f(X, Y). p(X, Z) :- p(X, Y), l(Y, Z).",
    "p(X, X) :- f(X, _). p(X, Z) :- e(X, K), e(Y, K), p(Y, Z).",
    "p(X, Y) :- f(X, Y). p(Y, X) :- p(X, Y). p(X, Z) :- p(X, Y), e(Y, Z).",
    "p(X, Y) :- f(X, Y). p(X, Z) :- p(X, Y), e(Y, Z). p(Z, Y) :- p(X, Y), f(X, Z), not e(Z, Z).",
    "c(X, Y) :- e(X, Y). c(X, Z) :- c(X, Y), c(Y, Z). p(X, Y) :- f(X, Y). p(X, Z) :- p(X, Y), c(Y, Z).",
    "o(N, X) :- f(X, _). o(N, Y) :- o(N, X), e(X, Y). p(X, Y) :- o(N, X), o(N, Y).",
    "o(N, X), k(N, K) :- e(X, K). N = M :- k(N, K), k(M, K). p(X, Y) :- o(N, X), o(N, Y).",
    "p(X, Y) :- e(X, K), f(Y, K).",
    "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), p(Z, Y), f(X, Z).",
    "d(X, Y, min(W)) :- g(X, Y, W). d(X, Z, min(W + V)) :- g(X, Y, W), d(Y, Z, V). p(X, Y) :- d(X, Y, W), W < 4.",
    "d(X, Y, min(W)) :- g(X, Y, W). d(X, Z, min(W + V)) :- d(X, Y, W), d(Y, Z, V). p(X, Y) :- d(X, Y, 3).",
    "s(X, Y, sum(W)) :- g(X, Y, W). s(X, Y, sum(W)) :- p(X, Z), g(Z, Y, W). p(X, Y) :- s(X, Y, T), T > 2.",
    "n(X, Y, count(_)) :- e(X, K), f(K, Y). p(X, Y) :- n(X, Y, N), N > 1.",
]
QUESTIONS = """
    [both] ?(X, Y) :- w(X, Y), p(X, Y).
    [not] ?(X, Y) :- w(X, Y), not p(X, Y).
    [left] ?(X, Y) :- w(X, _), p(X, Y).
    [right] ?(X, count(Y)) :- w(_, X), p(Y, X).
    [constant] ?(X) :- p(X, 1).
""".strip().splitlines()


@pytest.mark.parametrize("rules", CLOSURES)
@settings(max_examples=3)
@given(random=strategies.randoms(use_true_random=True))
def test_the_answers_are_those_of_the_plain_program(rules, random):
    nodes = random.choice([range(6), [1, *"abcde"]])
    facts = [f"{name}({random.choice(nodes)}, {random.choice(nodes)})." for name in "eeeeefffwwww"]
    facts += [f"g({random.choice(nodes)}, {random.choice(nodes)}, {random.randint(1, 3)})." for _ in range(8)]
    program = " ".join([*facts, rules, random.choice(QUESTIONS)])
    assert all_answers(program, "always") == all_answers(program, "never"), program


WALKS = [
    "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z).",
    "p(X, Y) :- e(X, Y). p(X, Z) :- e(X, Y), p(Y, Z).",
    "p(X, Y) :- e(Y, X). p(X, Z) :- p(X, Y), e(Y, Z).",
    "p(X, Y) :- f(X, Y). p(X, Z) :- p(X, Y), e(Y, Z).",
    "p(X, Y) :- f(X, Y). p(X, Z) :- p(X, Y), e(Z, Y).",
    "p(X, X) :- f(X, _). p(X, Z) :- p(X, Y), e(Z, Y), not f(Z, Y).",
    "d(X, Y, K) :- e(X, Y), f(X, K). d(X, Z, K * 0) :- d(X, Y, K), e(Y, Z). p(X, Y) :- d(X, Y, _).",
    "d(Y, 0, K) :- f(Y, K), not e(Y, _). d(0, 1, 1). d(Z, N * 0, K) :- d(Y, N, K), e(Z, Y).",
    "d(Y, Y, 1) :- e(_, Y), not e(Y, _). d(Z, T, least(N + 1, 2)) :- d(Y, T, N), e(Z, Y).",
]


@pytest.mark.parametrize("rules", WALKS)
@settings(max_examples=4)
@given(random=strategies.randoms(use_true_random=True))
def test_a_walk_gives_no_row_twice_on_trees_or_on_what_nearly_is_one(rules, random):
    flaws = random.choice([[], [], [(0, 0)], [(0, 5)], [(5, 0)], [(0, None)], [(None, 3)], [(1, 0)], [(8, 9), (9, 8)]])
    tables = {
        "e": [*((node, random.randrange(node)) for node in range(1, 8)), *flaws],
        "f": [(random.randrange(8), random.randrange(8)) for _ in range(random.choice([2, 6]))],
    }
    counted = "d(X, Y, _)" if rules.startswith("d") else "p(X, Y)"
    program = f"{rules} ?(X, Y, count(_)) :- {counted}."
    assert answers(program, "always", **tables) == answers(program, "never", **tables), tables


@pytest.mark.parametrize(("more", "is_tree"), [([], True), ([(0, None)], True), ([(0, 7)], False), ([(7, 2)], False)])
@pytest.mark.parametrize("rules", WALKS[:2])
def test_only_a_tree_is_walked_without_a_search_for_repeats(rules, more, is_tree):
    with mock.patch.object(RecursiveQuery, "query", autospec=True, side_effect=RecursiveQuery.query) as query:
        answers(f"{rules} ?(X, Y) :- p(X, Y).", "always", e=[*((n, n // 2) for n in range(1, 9)), *more])
    assert query.call_args.args[-1] != is_tree


@pytest.mark.parametrize(("more", "is_tree"), [([], True), ([(9, None)], True), ([(0, 7)], False), ([(7, 2)], False)])
def test_only_a_tree_is_descended_from_its_roots_without_a_search_for_repeats(more, is_tree):
    rules = "d(X, 0) :- root(X). d(Y, least(N + 1, 2)) :- d(X, N), e(Y, X). ?(X, N) :- d(X, N)."
    with mock.patch.object(RecursiveQuery, "query", autospec=True, side_effect=RecursiveQuery.query) as query:
        answers(rules, "always", e=[*((n, n // 2) for n in range(1, 9)), *more], root=[(0,), (9,)])
    assert query.call_args.args[-1] != is_tree


PARTS = [
    "e(X, Y)",
    "f(Y, X)",
    "e(X, K), f(K, Y)",
    "e(X, Y), f(Y, K), w(K, X)",
    "w(X, Y), not e(X, Y)",
    "f(X, X), w(Y, _)",
    "n(X, Y)",
]


@settings(max_examples=15)
@given(random=strategies.randoms(use_true_random=True))
def test_intersections_of_unions_that_share_parts(random):
    nodes = random.choice([range(4), [1, 2, "a", "b"], [1, 2, 3, None]])
    tables = {name: [(random.choice(nodes), random.choice(nodes)) for _ in range(6)] for name in "efw"}
    shared = random.sample(PARTS, random.randint(1, 2))
    unions = [f"{name}(X, Y) :- {part}." for name in "abc" for part in (*shared, *random.sample(PARTS, 2))]
    operands = random.choice(["a(X, Y), b(X, Y)", "a(X, Y), b(X, Y), c(X, Y)", "a(X, Y), b(Y, X)"])
    rules = f"n(X, N) :- w(X, _). p(X, Y) :- {operands}. p(X, Y) :- {random.choice(PARTS)}."
    question = random.choice(["?(X, Y) :- p(X, Y).", "?(X, count(Y)) :- p(X, Y).", "?(X) :- w(X, Y), not p(X, Y)."])
    program = " ".join([*unions, rules, question])
    tuned, plain = (answers(program, way, INVENTED_IN_AGGREGATE, **tables) for way in ("always", "never"))
    assert tuned == plain, (program, tables)


LOOKUPS = [
    "shop(C, N)",
    "shop(C, _)",
    "shop(N, C)",
    "not shop(C, _)",
    "optional shop(C, N)",
    "V > 1",
    "sale(J, C, _)",
    "open(C)",
    "named(C, N)",
    "size(C, N)",
    "either(I, N)",
    "N = V",
    "N = row_number() over (order by V desc), N <= 3",
]
LOOKED_UP = """open(C) :- shop(C, _). named(C, N) :- shop(C, N), open(N). size(C, count(I)) :- sale(I, C, _).
    either(I, one) :- sale(I, _, V), V > 1. either(I, two) :- sale(I, C, _), shop(C, _)."""


@settings(max_examples=20)
@given(random=strategies.randoms(use_true_random=True))
def test_no_repeat_gets_through_where_keys_seem_to_rule_them_out(random):
    def column(rows):
        values = random.choice([range(rows), range(rows), [f"k{n}" for n in range(rows)]])
        flaws = random.choice([[], [], [values[0]], [None], [None, None]])
        return random.sample([*values[: rows - len(flaws)], *flaws], rows)

    sales = [(key, random.choice([0, 1, 2, "k1", None]), random.choice([1, 2, 3, None])) for key in column(9)]
    tables = {"sale": sales + sales[: random.randrange(2)], "shop": list(zip(column(3), column(3)))}
    lookups = random.sample(LOOKUPS, random.randint(1, 3))
    lookups = [part.replace("N", f"N{number}") for number, part in enumerate(lookups)]
    body = ", ".join(random.sample(["sale(I, C, V)", *lookups], len(lookups) + 1))
    shown = [name for name in ("I", "C", "V", "N0", "N1", "N2") if name in body and random.random() < 0.7] or ["I"]
    ending = random.choice(["", "", "", f" order by {shown[-1]} desc limit 4"])
    program = f"{LOOKED_UP} ?({', '.join(shown)}) :- {body}{ending}."
    assert answers(program, "one question", **tables) == answers(program, "never", **tables), (program, tables)


KEYS = [
    "V = W :- o(X, V), o(X, W).",
    "V = W :- u(X, V), u(X, W).",
    "V = W :- name(X, V), o(X, W).",
    "W = V :- name(X, V), u(X, W).",
    "V = W :- o(X, V), u(X, W).",
    "V = W :- e(X, Y), u(X, V), o(Y, W).",
    "V = W :- o(X, V), f(X, Y), f(Z, Y), o(Z, W).",
]


@settings(max_examples=15)
@given(random=strategies.randoms(use_true_random=True))
def test_keys_merge_the_same_values_through_hubs(random):
    facts = [f"{name}({random.randrange(5)}, {random.randrange(5)})." for name in "eeeefff"]
    facts += [f"name({number}, n{random.randrange(9) // 8})." for number in random.sample(range(5), 2)]
    rules = "o(X, N), was(N, Y) :- e(X, Y). u(X, N), was(N, Y) :- f(X, Y)."
    questions = "[named] ?(V, Y) :- was(V, Y). [same] ?(X, Y) :- o(X, V), u(Y, V). [own] ?(X, Y) :- o(X, V), was(V, Y)."
    program = " ".join([*facts, rules, *random.sample(KEYS, random.randint(1, 3)), questions])

    def outcome(way):
        try:
            return all_answers(program, way)
        except ViolationError:
            return "violated"

    assert outcome("always") == outcome("never"), program


@pytest.mark.parametrize(
    "rules",
    [
        "p(X, Y) :- e(X, Y). p(X, Z) :- e(X, Y), p(Y, Z). ?(X) :- w(X, Y), not p(Y, X).",
        "p(X, Y) :- e(K, X), e(K, Y). p(X, Y) :- e(X, K), e(Y, K). p(X, Z) :- p(X, Y), p(Y, Z)."
        "?(X) :- w(X, Y), p(X, Y).",
        "d(X, Y, min(1)) :- e(X, Y). d(X, Z, min(N + 1)) :- d(X, Y, N), e(Y, Z). ?(N) :- w(X, Y), d(X, Y, N).",
        "n(X, count(Y)) :- e(X, _), e(Y, _), X < Y. ?(X) :- n(X, 12).",
        "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z). ?(X, max(Y)) :- p(X, Y).",
        "p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z). ?(Y) :- e(X, _), X < 900, p(X, Y).",
        "lacks(X, Y) :- e(X, _), e(Y, K), not e(X, K). ?(X, Y) :- e(X, _), e(Y, _), not lacks(X, Y).",
    ],
)
def test_nothing_quadratic_is_stored(rules):
    with connected(f"w(5, 9). w(2900, 7). {rules}") as db:
        db.register("e", [(n, n + step) for n in range(3000) for step in (1, 2)])
        assert db.query("q1").fetchall()
        assert db._session.trace.facts < 100_000  # of four million pairs


def test_many_small_rounds_go_to_the_engine():
    with connected("on(0). on(1). on(C) :- gate(A, B, C), on(A), on(B). ?(count(X)) :- on(X).") as db:
        db.register("gate", [(n - 2, n - 1, n) for n in range(2, 25_000)])
        assert db.query("q1").fetchall() == [(25_000,)]
        assert db._session.trace.round < 10


@pytest.mark.parametrize("repeated", [[], [(7, 2, 1)]])
def test_a_key_of_two_columns_is_trusted_only_if_it_holds(repeated):
    with connected("?(O, N, V) :- line(O, N, V).", "one question") as db:
        db.register("line", [*((n // 3, n % 3, 1) for n in range(3000)), *repeated, (1001, 0, 1)])
        with mock.patch("dyadsql.sources.statistics.SourceStatistics.is_key", return_value=False):
            (answer,) = db._session.answer(None)
        assert answer.count() == 3001
        assert (db._session.trace.facts == 0) == (not repeated)


def test_a_repeated_row_of_a_large_source_counts_once():
    with connected("?(count(K), sum(V)) :- t(K, V).") as db:
        db.register("t", [(n, 1) for n in (*range(30_000), 7)])
        assert db.query("q1").fetchall() == [(30_000, 30_000)]


def test_texts_that_differ_in_every_eighth_byte_are_still_a_key():
    with connected("?(K, V) :- t(K, V).", "one question") as db:
        db.register("t", [(f"region-{a}/branch{b}/x", 1) for a in string.ascii_letters for b in string.ascii_letters])
        (answer,) = db._session.answer(None)
        assert answer.count() == 52 * 52
        assert db._session.trace.facts == 0


@pytest.mark.parametrize("repeated", [[], [("o9999", 1)], [("o7", 1)]])
def test_a_column_that_rises_through_a_source_is_a_key(repeated):
    with connected("?(K, V) :- t(K, V).", "one question") as db:
        db.register("t", [*((f"o{n}", 1) for n in range(10_000)), *repeated])
        with mock.patch("dyadsql.sources.statistics.SourceStatistics.is_key", return_value=False):
            (answer,) = db._session.answer(None)
        assert answer.count() == 10_000
        assert (db._session.trace.facts == 0) == (not repeated)


HELPERS = [
    "h(I, K, V) :- t(I, K, V, 1).",
    "h(I, K, V) :- t(I, K, V, _).",
    "h(0, K, V) :- t(_, K, V, _).",
    "h(I, K, V) :- t(I, K, V, S), u(S, _).",
    "h(I, K, V) :- t(I, K, _, S), u(S, V).",
    "h(S, K, V) :- t(_, K, V, S), V > 0.",
    "h(S, K, V) :- t(_, K, V, S), not is_unknown(K).",
    "h(I, K, V) :- t(I, K, V, _). h(I, K, V) :- t(I, V, K, _).",
    "g(I, K, V, S) :- t(I, K, V, S), S != 2. h(I, K, V) :- g(I, K, V, _).",
]


@pytest.mark.parametrize("helper", HELPERS)
@settings(max_examples=4)
@given(random=strategies.randoms(use_true_random=True))
def test_empty_cells_are_counted_alike_with_or_without_a_key(helper, random):
    ids = random.choice([range(12), [f"o{n}" for n in range(12)], [n // 2 for n in range(12)], [None, *range(11)]])
    tables = {
        "t": [(key, *random.choices([1, 2, None], k=2), random.randrange(3)) for key in ids],
        "u": [(random.randrange(3), random.choice([1, None])) for _ in range(4)],
    }
    program = f"{helper} ?(K, count(_), sum(V)) :- h(_, K, V)."
    assert answers(program, "always", **tables) == answers(program, "never", **tables), tables


def test_a_count_through_a_helper_stores_no_copy_of_a_source_with_a_key():
    with connected('paid(I, C, A) :- t(I, C, A, "paid"). ?(C, sum(A), count(I)) :- paid(I, C, A).') as db:
        db.register("t", [(f"o{n}", n % 2 or None, n % 3 or None, "paid") for n in range(30_000)])
        assert set(db.query("q1").fetchall()) == {(1, 15_000, 15_000), (None, 15_000, 15_000)}
        assert db._session.trace.facts == 2


@pytest.mark.parametrize("start", ["2026-03-01", "2026-03-02", "2026-03-03", "2026-01-01", "2026-03-02 06:00:00"])
def test_a_period_is_selected_exactly(start):
    times = [datetime(2026, 2, 20) + timedelta(hours=5 * n) for n in range(90)]
    for unit, cells in product(["hour", "week", "quarter"], [times, [time.date() for time in times]]):
        periods = f'p(T, P) :- t(T), P = date_trunc("{unit}", T).'
        every = answers(f"{periods} ?(T, P) :- p(T, P).", t=list(zip(cells)))
        wanted = {(time,) for time, period in every if str(period).removesuffix(" 00:00:00") == start}
        assert answers(f'?(T) :- t(T), date_trunc("{unit}", T) = "{start}".', t=list(zip(cells))) == wanted


@pytest.mark.parametrize("first", [None, [], [("a", 1)], [(None, 1)], [(5, 1)]])
def test_inserted_rows_may_be_most_of_a_source_with_a_key(first):
    with connected("?(count(_), sum(V)) :- t(_, V).", "always") as db:
        if first is not None:
            db.register("t", first)
        db.insert("t", [(f"o{n}", 1) for n in (*range(20), 19)])
        assert db.query("q1").fetchall() == [(20 + len(first or ()),) * 2]
