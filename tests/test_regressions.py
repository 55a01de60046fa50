"""Programs on which an optimisation or the normal form once gave a wrong answer, each with the right one."""

import pytest
from helpers import answers, connected

import dyadsql

AVOIDING = "r(X, Y) :- {0}(X, Y). r(X, Z) :- r(X, Y), {0}(Y, Z), X != Z. "
PROGRAMS = {
    "a fact's variable in a function": ("p(a, U). p(b, 1). ?(X, coalesce(Y, 0)) :- p(X, Y).", {}, {("b", 1)}),
    "different values that sort alike": (
        "?(V, N) :- t(K, V), N = row_number() over (order by K).",
        {"t": [("2.5", "b"), ("2.50", "a"), ("x", "c"), (1, "d")]},
        {("d", 1), ("a", 2), ("b", 3), ("c", 4)},
    ),
    "an aggregate's value that is also its group": (
        "fav(S, A, min(B)) :- pick(S, A, B). smug(S) :- fav(S, A, A). ?(count(S)) :- smug(S).",
        {"pick": [("x", 1, 1), ("x", 2, 2), ("y", 3, 2)]},
        {(1,)},
    ),
    "the complement of a top-n": (
        "ok(P, V) :- t(P, V), V > 0. first(P, V) :- ok(P, V), N = row_number() over (order by V), N < 2."
        "?(P) :- ok(P, V), not first(P, V).",
        {"t": [(1, 5), (2, 6), (3, 7)]},
        {(2,), (3,)},
    ),
    "an inequality over links of two types": (
        f"{AVOIDING.format('n')} {AVOIDING.format('t')} ?(Y) :- r(1, Y).",
        {"n": [(1, 2)], "t": [(2, "x"), ("x", 1)]},
        {("2",), ("x",)},
    ),
    "an inequality with a constant end": (
        f"r(X, 9) :- s(X). r(X, 9) :- r(X, Y), s(Y), X != 9. {AVOIDING.format('n')} ?(Y) :- r(1, Y).",
        {"n": [(1, 2), (2, 3)], "s": [(2,)]},
        {(2,), (3,), (9,)},
    ),
    "an unknown member of a hub": (
        "s(A, B) :- t(A, K), t(B, K), A != B. s(A, C) :- s(A, B), s(B, C). n(count(A)) :- t(A, _)."
        "?(A, N) :- s(A, _), n(N).",
        {"t": [(None, 1), (5, 1), (6, 2), (7, 2)]},
        {(6, 3), (7, 3)},
    ),
    "demand into the partition of unknown values": (
        "size(G, X, N) :- t(G, X), N = count(X) over (partition by G). ?(N) :- t(G, 1), size(G, 1, N).",
        {"t": [(None, 1), (None, 2), (7, 3)]},
        {(2,)},
    ),
    "a sum over links that end at a constant": (
        "u(X, Y) :- e(X, Y). u(X, 0) :- s(X). u(X, Z) :- u(X, Y), u(Y, Z). ?(M, count(X)) :- u(X, M).",
        {"e": [(2, 1), (3, 2)], "s": [(1,)]},
        {(0, 3), (1, 2), (2, 1)},
    ),
    "an as-of join on a bound that is always unknown": (
        "?(O, max(D)) :- o(O, A, B), d(D), D < A + B.",
        {"o": [(1, 5, None)], "d": [(1,), (2,)]},
        set(),
    ),
    "a negated group that compares a value of the recursion": (
        "at(1, 0). at(Y, N + 1) :- at(X, N), e(X, Y), not (shut(Y, T), T <= N, not open(T, N)). ?(X) :- at(X, _).",
        {"e": [(1, 2), (2, 3), (3, 4)], "shut": [(2, 1), (3, 0), (3, 9), (4, 2), (4, None)], "open": [(0, 1)]},
        {(1,), (2,), (3,)},
    ),
    "a negated join between two values of the recursion": (
        "p(X, Y) :- e(X, Y). p(Y, X) :- p(X, Y), not (X = Y). p(X, 0) :- p(X, Y), not (X = Y). ?(X) :- p(X, 0).",
        {"e": [(1, 1), (2, 3)]},
        {(0,), (2,), (3,)},
    ),
    "a negated group that may compute only with the values of the recursion": (
        "n(1). n(M) :- n(N), e(N, M), not (tag(N), N > 1). ?(N) :- n(N).",
        {"e": [(1, 2), (2, 3)], "tag": [(2,), ("big",)]},
        {(1,), (2,)},
    ),
}


@pytest.mark.parametrize("way", ["always", "never"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_answers_are_right(name, way):
    program, tables, expected = PROGRAMS[name]
    assert answers(program, way, **tables) == expected


@pytest.mark.parametrize("key", ["", "A = B :- q(A, K), q(B, K)."])
@pytest.mark.parametrize("way", ["auto", "chase"])
def test_two_nulls_differ_though_alike_rules_invent_them(way, key):
    rules = """
        t(a). s(b). u(c).
        p(N, X), q(N, X) :- s(X), u(X).
        p(N, X) :- t(X).
        q(N, X) :- t(X).
        ?(X) :- p(N, X), q(N, X).
    """
    assert answers(rules + key, way) == set()


def test_a_list_is_no_text():
    with pytest.raises(dyadsql.RuleError, match="needs text, but gets a list"):
        answers('t("a,b"). ?(N) :- t(T), N = length(split(T, ",")).')


def test_a_negated_group_in_a_query_or_a_constraint_is_in_no_class_test():
    with connected(
        "r(X, N) :- a(X). a(1). b(1, 2). ?(X) :- r(X, _), not (a(X), b(X, _)). ! :- a(X), not (a(Y), b(X, Y))."
    ) as db:
        assert "linear" in db.check().classes


def test_a_rule_that_negates_and_computes_follows_its_source():
    with connected(
        "?(I, A * 2) :- bill(I, A), not paid(I).", "always", tables={"bill": [(1, 5)], "paid": [(9,)]}
    ) as db:
        assert db.query("q1").fetchall() == [(1, 10)]
        db.insert("bill", [(2, 6)])
        db.delete("bill", [(1, 5)])
        assert db.query("q1").fetchall() == [(2, 12)]


def test_a_self_join_on_merged_values_starts_from_the_pairs_that_are_asked_about():
    rules = """
        who(Login, P), seen_on(P, Device), pays_with(P, Card) :- session(Login, Device, Card).
        P = Q :- seen_on(P, D), seen_on(Q, D).
        P = Q :- pays_with(P, C), pays_with(Q, C).
        ?(A, B) :- invited(A, B), who(A, P), who(B, P).
    """
    tables = {"session": [(n, n // 2, (n + 1) // 2) for n in range(3000)], "invited": [(n, n + 7) for n in range(3000)]}
    with connected(rules, tables=tables) as db:
        assert "joined in the order written" in db.explain()
        assert len(db.query("q1")) == 2993
