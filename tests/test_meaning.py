"""Kinds flow forwards only; order, arithmetic, time and unknown values mean the same everywhere."""

import re
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow
import pytest
from helpers import answers, connected

import dyadsql

BIG = "9" * 22


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        # Nothing flows back.
        ("n(8). n(12). no(tbd). ?(max(N)) :- n(N), not no(N).", {(12,)}),
        ("n(8). n(12). m(N) :- n(N). m(many). ?(min(N), sum(N)) :- m(N), n(N).", {(8, 20)}),
        ("i(3). d(3.0). d(0.5). ?(text(X)) :- d(X), i(X).", {("3",)}),
        # Mixed columns.
        ("m(-10). m(-9.5). m(2). m(b). m(ab). ?(min(X), max(X)) :- m(X).", {("-10", "b")}),
        ("m(12). m(8). m(x). ?(X, Y) :- m(X), m(Y), X < Y.", {("8", "12"), ("8", "x"), ("12", "x")}),
        ("m(n, 12). m(n, 8). m(w, x). ?(sum(X / 2)) :- m(n, X).", {(10,)}),
        (f"m({BIG}{BIG}). m(-{BIG}{BIG}). m(0.5). ?(X) :- m(X), X > 0, X < 1.", {(Decimal("0.5"),)}),
        # Arithmetic.
        ("r(1, 0.2). r(2, X * 0.35) :- r(1, X). ?(K) :- r(K, X), X >= 0.07.", {(1,), (2,)}),
        ("r(0, 1). r(N + 1, X * 1.1 - 0.1) :- r(N, X), N < 9. ?(X) :- r(_, X).", {(1,)}),
        ("p(0, 1). p(N + 1, X * 2) :- p(N, X), N < 100. ?(X) :- p(100, X).", {(2**100,)}),
        ("p(1.005). p(-2.5). ?(round(X / 1, 2), floor(X / 1)) :- p(X).", {(Decimal("1.01"), 1), (Decimal("-2.5"), -3)}),
        ("p(50). ?(length(text(floor(exp(X))))) :- p(X).", {(22,)}),
        # Time.
        ('t("2026-05-01T01:00+02:00"). t("2026-04-30 23:30"). ?(min(T)) :- t(T).', {("2026-05-01T01:00+02:00",)}),
        ('a("3 Feb 2026"). b("2026-02-03 00:00:00"). ?() :- a(T), b(T).', {()}),
        ('a("2026/02/03"). b("2026-02-03"). b(never). ?(T) :- a(T), not b(T).', set()),
        ('t("2026-01-31 08:00:00"). ?(add_days(T, 1)) :- t(T).', {(datetime(2026, 2, 1, 8),)}),
    ],
)
@pytest.mark.parametrize("way", ["auto", "rules as data"])
def test_answers(program, expected, way):
    assert answers(program, way) == expected


@pytest.mark.parametrize("bad", ["0", BIG, "soon"])
@pytest.mark.parametrize(
    "rules",
    [
        "?(K) :- v(K, X), fine(K), X * X / X > 1.",
        "r(K, X * X / X) :- v(K, X), not off(K). ?(K) :- r(K, R), R > 1.",
        "ok(K, X) :- fine(K), v(K, X). r(K, sum(X * X / X)) :- ok(K, X). ?(K) :- r(K, _).",
        "r(K, 1) :- fine(K). r(K, X * X / X) :- r(K, N), v(K, X), N < 2. ?(K) :- r(K, _).",
    ],
)
def test_only_a_row_that_passes_the_rest_of_the_body_can_fail(rules, bad):
    facts = f"v(a, 2). v(b, {bad}). fine(a). "
    assert answers(f"{facts} off(b). {rules}") == {("a",)}
    with pytest.raises(dyadsql.Error, match="in the rule"):
        answers(f"{facts} fine(b). off(c). {rules}")


@pytest.mark.parametrize(
    ("cell", "query", "way_out"),
    [
        ("n.a.", "?(min(P)) :- t(_, P).", "--null n.a."),
        ("--", "?(K) :- t(K, P), t(_, Q), P < Q.", "--null=--"),
        ("#DIV/0!", "?(avg(P)) :- t(_, P).", "--null '#DIV/0!'"),
        ("+3", "?(max(P)) :- t(_, P).", "--type price=number"),
        ("€4", "?(max(P)) :- t(_, P).", 'replace(text(X), "€", "")'),
        ("ask", "?(P + 1) :- t(_, P).", 'X != "ask"'),
    ],
)
def test_a_refusal_names_the_cell_and_the_way_out(write, cell, query, way_out):
    with pytest.raises(dyadsql.DataError, match=f'(?s)column price holds "{re.escape(cell)}".*{re.escape(way_out)}'):
        answers(query, t=write("t.csv", f"item,price\na,8\nb,12\nc,{cell}\n"))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("?(K, N + 1, concat(K, N), greatest(N, 3)) :- t(K, _, N), K = c.", {("c", None, "c", 3)}),
        ("?(G, count(K), max(N)) :- t(K, G, N).", {("x", 1, 1), (None, 3, 5)}),
        ("d(K, N + 1) :- t(K, _, N). ?(K, L) :- d(K, N), d(L, N), K >= c.", set()),
        ("d(N + 1) :- t(_, _, N). ?(count(_)) :- d(_).", {(3,)}),
        ("d(K, N + 1) :- t(K, _, N). ?(K) :- d(K, N), not d(c, N).", {("a",), ("b",), ("c",), ("d",)}),
        ("h(N + 1, Z), m(Z, K) :- t(K, _, N). ?(K, N) :- h(N, Z), m(Z, K), K = c.", {("c", None)}),
    ],
)
@pytest.mark.parametrize("way", ["auto", "contexts", "rules as data"])
def test_unknown_values(write, query, expected, way):
    assert answers(query, way, t=write("t.csv", "key,group,n\na,x,1\nb,,5\nc,,\nd,,\n")) == expected


def test_codes_join_as_written_and_stay_numbers_elsewhere(write):
    files = {"used": write("u.csv", "code\n1.50\n1.5\n20.00\n"), "known": write("k.csv", "name\n1.50\nE7\n")}
    assert answers("?(C) :- used(C), known(C).", **files) == {("1.50",)}
    assert answers("?(C, max(D)) :- used(C), known(C), used(D).", **files) == {("1.50", 20)}


def test_instants_come_back_in_utc(write, cli):
    zoned = pyarrow.table(
        {"at": pyarrow.array([datetime(2026, 6, 30, 23, tzinfo=UTC)], pyarrow.timestamp("us", "Asia/Tokyo"))}
    )
    with connected("?(T, date(T)) :- t(T).") as db:
        db.register("t", zoned)
        assert db.query("q1").fetchall() == [(datetime(2026, 6, 30, 23, tzinfo=UTC), date(2026, 6, 30))]
        db.query("q1").write(path := write("out.csv", ""))
    assert path.read_text().splitlines()[1] == "2026-06-30 23:00:00+00,2026-06-30"


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        ("e(a, b). reach(X, Y) :- e(X, Y). raech(X, Z) :- reach(X, Y), e(Y, Z). ?(X) :- reach(X, _).", "`reach`?"),
        ("e(a, b). ownedBy(X, Y) :- e(X, Y). ?(X) :- ownedby(X, _).", "`ownedBy`?"),
        ("?(sum(N)) :- t(_, N).", 'looks like a total ("Grand total")'),
    ],
)
def test_warnings(write, cli, rules, warning):
    write("t.csv", "item,n\na,1\nb,2\nGrand total,3\n")
    write("r.dlgp", rules)
    assert warning in cli("run", ".")[2]
