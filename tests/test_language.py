"""Comparisons, functions, negation, aggregates, constraints and keys."""

import re
from datetime import date
from decimal import Decimal

import pytest
from helpers import INVENTED_IN_AGGREGATE, answers, connected

import dyadsql
from dyadsql.rules.functions import FUNCTIONS

VALUES = {
    "1 + 2 * 3 - -4": 11,
    "(1 + 2) * N": 21,
    "0.1 + 0.2": Decimal("0.3"),
    "1.5 * 1.5": Decimal("2.25"),
    "N / 2": 3.5,
    "mod(N, 4)": 3,
    "abs(1 - N)": 6,
    "round(2.567, 2)": Decimal("2.57"),
    "floor(-1.5) + ceil(1.2)": 0,
    "sqrt(power(N, 2))": 7,
    "ln(exp(0))": 0,
    "least(N, 3, 9) + greatest(N, 7.5)": Decimal("10.5"),
    'lower(T) || upper(trim(" x "))': "teaX",
    'concat(T, "-", N, "-", 007)': "Tea-7-007",
    "length(T)": 3,
    "substring(T, 2, 1)": "e",
    'replace(T, "ea", "in")': "Tin",
    'starts_with(T, "Te")': True,
    'ends_with(T, "e")': False,
    'contains(T, "e")': True,
    'text(N) || "th"': "7th",
    'number("1e2")': 100,
    "is_unknown(N)": False,
    "date(D)": date(2024, 2, 28),
    "year(D) + month(D) + day(D)": 2054,
    "add_days(D, 2)": date(2024, 3, 1),
    'days_between(D, "2024-03-31")': 32,
    "coalesce(try(N // (N - 7)), 0) + try(N)": 7,
    "N // 2 + sign(-0.5)": 2,
    "round(sin(radians(30)) + cos(0) + tan(0) + asin(0) + acos(1) + atan2(0, 1) + log10(100), 1)": Decimal("3.5"),
    'if(N > 9, big, coalesce(nullif(T, "Tea"), none))': "none",
    'regexp_matches(T, "^t", "i")': True,
    'regexp_extract(T, "T(.)", 1) || regexp_replace(T, "[ea]", "o") || regexp_replace(T, "[ea]", "o", "g")': "eToaToo",
    'split_part("a-b-c", "-", -1) || strpos(T, "a")': "c3",
    'unnest(split(T, "x"))': "Tea",
    "unnest(generate_series(N, 7))": 7,
    'hour("2024-02-28 01:02:03") + minute("2024-02-28 01:02:03") + second(add_seconds(D, 3)) + isodow(D)': 9,
    'date_trunc("month", add_months(D, 1))': date(2024, 3, 1),
    'strftime(strptime("1.3.2024", "%d.%m.%Y"), "%d %b %y")': "01 Mar 24",
    'seconds_between(timestamp(D), "2024-02-28T01:00+00:30")': 1800,
}


@pytest.mark.parametrize("expression", VALUES)
def test_functions(expression):
    ((value,),) = answers(f'row(7, "Tea", "2024-02-28"). ?(V) :- row(N, T, D), V = {expression}.')
    assert (value, type(value)) == (VALUES[expression], type(VALUES[expression]))


def test_every_function_is_tried():
    assert {name for name in FUNCTIONS if name.isidentifier()} <= set(re.findall(r"\w+", " ".join(VALUES)))


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("p(2). p(10). ?(X) :- p(X), X < 9.5.", {(2,)}),
        ("p(b). p(ab). ?(X) :- p(X), X >= az.", {("b",)}),
        ("p(1). p(2). ?(X) :- p(X), X != one, X <> 2.", {(1,)}),
        ("p(1). p(2). ?(X) :- p(X), p(X + 1).", {(1,)}),
        ("p(6, 0). p(6, 2). ?(X) :- p(X, Y), Y != 0, X / Y > 2.", {(6,)}),
        ("p(6, 0). p(6, 2). ok(2). ?(Z) :- p(X, Y), Z = X / Y, Z > 2, ok(Y).", {(3,)}),
        ("n(0). n(X + 1) :- n(X), X < 500. ?(count(X), max(X)) :- n(X).", {(501, 500)}),
        ("p(a, 1). p(b, 1). p(c, 4). ?(count(_), sum(V), min(V), max(V), avg(V)) :- p(_, V).", {(3, 6, 1, 4, 2)}),
        ("p(a, 1). ?(k, count(X)) :- p(X, 2).", {("k", 0)}),
        ("p(a, 1). ?(sum(V)) :- p(b, V).", set()),
        ("p(a, 1). ?(count(V), sum(V)) :- p(b, V).", {(0, None)}),
        ("p(a, 1). q(a, 1). t(K, sum(V)) :- p(K, V). t(K, sum(V)) :- q(K, V). ?(V) :- t(a, V).", {(2,)}),
        ("p(3). p(5). s(n, count(V)) :- p(V). s(top, max(V)) :- p(V). ?(K, V) :- s(K, V).", {("n", 2), ("top", 5)}),
        ("p(9223372036854775807, a). p(9223372036854775807, b). ?(sum(V)) :- p(V, _).", {(2**64 - 2,)}),
        ("p(a, 1). t(K, sum(V)) :- p(K, V). t(A, sum(B)) :- p(A, B). ?(V) :- t(a, V).", {(1,)}),
        (
            "z(1). m(count(V), sum(V)) :- z(V), V > 5. n(count(V), max(V)) :- z(V), V > 7. ?() :- m(_, A), n(_, A).",
            set(),
        ),
        ("o(a, b, 0.5). o(b, c, 0.5). o(X, Z, U * V) :- o(X, Y, U), o(Y, Z, V). ?(W) :- o(a, c, W).", {(0.25,)}),
        (
            "p(10.05). q(X) :- p(X). q(round(X * 1.2, 2)) :- p(X). ?(X) :- q(X).",
            {(Decimal("10.05"),), (Decimal("12.06"),)},
        ),
        ("p(1.2345, 2). ?(round(X, N)) :- p(X, N).", {(Decimal("1.23"),)}),
        ('p(5). ?(add_days("2026-01-01", floor(X / 2))) :- p(X).', {(date(2026, 1, 3),)}),
        ("p(a). t(X, N) :- p(X). t(a, b). ?(count(Y)) :- t(a, Y).", {(1,)}),
        ("p(3). p(9). t(X, N) :- p(X), X > 5. t(X, M) :- t(X, N), t(_, N). ?(X) :- t(X, _).", {(9,)}),
    ],
)
def test_answers(program, expected):
    assert answers(program, warns=INVENTED_IN_AGGREGATE) == expected


@pytest.mark.parametrize(
    ("program", "error", "message"),
    [
        ("p(0).\n[r] q(1 / X) :- p(X).", dyadsql.ExecutionError, "division by zero in the rule [r] at <rules>:2"),
        ("p(0).\nq(mod(1, X)) :- p(X).", dyadsql.ExecutionError, "division by zero in the rule at <rules>:2"),
        (f"p({'9' * 38}).\nq(X + 1) :- p(X).", dyadsql.ExecutionError, "overflow in the rule at <rules>:2"),
        ("p(9999).\nq(exp(X)) :- p(X).", dyadsql.ExecutionError, "in the rule at <rules>:2"),
        ("p(2).\nq(X) :- p(X), power(-X, 0.5) > 1.", dyadsql.ExecutionError, "no number, in the rule at <rules>:2"),
        ("p(-1).\nq(sqrt(X)) :- p(X).", dyadsql.ExecutionError, "negative number in the rule at <rules>:2"),
        ("p(soon).\nq(year(X)) :- p(X).", dyadsql.ExecutionError, "in the rule at <rules>:2: soon"),
        ("p(1). p(na).\nq(X + 1) :- p(X).", dyadsql.RuleError, "type mismatch in the rule at <rules>:2"),
        ("p(1). p(na).\nq(X) :- p(X), X < 3.", dyadsql.RuleError, 'it can be "na"'),
        ("p(a).\nq(sum(X)) :- p(X).", dyadsql.RuleError, "needs a number"),
        ("p(a). q(X) :- p(X), not r(X). r(X) :- s(X). s(X) :- q(X).", dyadsql.RuleError, "q → not r → s → q"),
        (
            "p(a, -1). c(a). t(sum(V)) :- c(X), p(X, V). c(b) :- t(T), T > 0. q(X) :- c(X).",
            dyadsql.ExecutionError,
            "negative",
        ),
        ("p(a). q(count(X)) :- p(X). q(7).", dyadsql.RuleError, "no facts or plain rules"),
        ("q(X) :- orders(id => X).", dyadsql.RuleError, "no data with a header"),
    ],
)
def test_errors_name_the_rule(program, error, message):
    with pytest.raises(error, match=re.escape(message)):
        answers(program + " ?(X) :- q(X).")


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("c(X) :- t(X, T), T < 50.", "could hold for an early value"),
        ("c(X) :- t(X, T), 100 - T > 50.", "could hold for an early value"),
        ("c(X) :- t(X, 50).", "one exact value"),
        ("c(X) :- t(X, T), w(X, T).", "one exact value"),
        ("c(X) :- t(X, T), not w(X, T).", "under `not`"),
        ("c(X) :- t(X, T), abs(T) > 1.", "does not keep the order"),
        ("m(X, min(T)) :- t(X, T). c(X) :- m(X, _).", "rises where it would have to fall"),
        ("m(T, count(X)) :- t(X, T). c(X) :- m(_, N), w(X, _), N > 1.", "groups by T"),
        ("m(X, avg(V)) :- c(X), w(X, V). c(X) :- m(X, _).", "rise and fall"),
    ],
)
def test_a_use_that_is_not_monotone_is_refused(rule, reason):
    with pytest.raises(dyadsql.RuleError, match=f"not monotone: .*{reason}"):
        answers(f"t(X, sum(V)) :- c(X), w(X, V). {rule} ?(X) :- c(X).")


def test_recursion_that_computes_may_not_end_and_is_under_the_budget():
    with connected("n(0). n(X + 1) :- n(X). [n] ?(X) :- n(X). [top] ?(max(X)) :- n(X).", timeout=2) as db:
        assert "computes new values" in db.check().notes[0]
        with pytest.warns(dyadsql.IncompleteWarning):
            results = db.query_all()
        assert not results["n"].complete and {(0,), (1,)} <= set(results["n"])
        assert not results["top"].complete and not results["top"].fetchall()


def test_a_minimum_that_never_settles_gives_no_value():
    rules = "d(a, 0). e(a, a, -1). d(Y, min(C + W)) :- d(X, C), e(X, Y, W). ?(C) :- d(a, C)."
    with connected(rules, timeout=1) as db, pytest.warns(dyadsql.IncompleteWarning):
        assert db.query("q1").fetchall() == []


def test_columns_by_name(write):
    path = write("orders.csv", " ID ,Unit Price,Note\n1,2.5,x\n2,4,y\n")
    assert answers("?(P) :- orders(unit_price => P, id => 2).", orders=path) == {(4,)}
    assert answers('?(N) :- orders("Unit Price" => 2.5, note => N).', orders=path) == {("x",)}
    with pytest.raises(dyadsql.RuleError, match=r"(?s)no column `notes`.*did you mean `Note`"):
        answers("?(N) :- orders(notes => N).", orders=path)


def test_a_violated_constraint_gives_its_label_and_sample_rows(write, cli):
    write(
        "r.dlgp",
        " ".join(f"age({n}, {n - 8})." for n in range(10)) + "\n[born] ! :- age(P, A), A < 0. ?() :- age(_, _).",
    )
    status, out, messages = cli("run", "r.dlgp")
    assert (status, out) == (4, "")
    assert "the constraint [born] at r.dlgp:2 is violated: its body has 8 matches\n  P = 0, A = -8" in messages


def test_a_constraint_can_be_violated_by_invented_values():
    with pytest.raises(dyadsql.ViolationError) as caught:
        answers("p(a). e(X, N), p(N) :- p(X). [deep] ! :- e(X, Y), e(Y, Z). ?(X) :- p(X).")
    assert caught.value.label == "deep"


@pytest.mark.parametrize("rules", ["at(a, x). at(a, y).", "at(a, x). at(b, y). at(a, N), at(b, N) :- at(a, x)."])
def test_a_key_that_equates_two_constants_shows_both(rules):
    with pytest.raises(dyadsql.ViolationError, match=r"key \[one\].*\n  x = y$") as caught:
        answers(f"{rules} [one] P = Q :- at(X, P), at(X, Q). ?(X) :- at(X, _).")
    assert caught.value.rows == [("x", "y")]


def test_a_violation_is_reported_in_place_of_the_failure_that_it_causes_and_can_be_traced():
    rules = "uses(a, a, 9). need(a, 1). need(Y, N * Q) :- need(X, N), uses(X, Y, Q). ! :- uses(X, X, _)."
    with connected(rules) as db:
        with pytest.raises(dyadsql.ViolationError):
            db.query("?(N) :- need(a, N).")
        assert db.why("uses(a, a, _)")
