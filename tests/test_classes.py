import json
import re
import warnings

import pytest
from helpers import CASES, INVENTED_IN_AGGREGATE, NO_DATA, ROOT, answers, connected, expected_warning

import dyadsql

TRANSITIVE = "e(X, Z) :- e(X, Y), e(Y, Z)."
OUTSIDE = f"n(a). e(X, Y), n(Y) :- n(X). {TRANSITIVE} e(Y, X) :- e(X, Y), e(X, X)."


@pytest.mark.parametrize(
    ("name", "inside", "outside", "reason"),
    [
        ("af-inds", "q(Y, X) :- p(X, Y).", "p(Y, X) :- p(X, Y).", "p is in its body and in a head"),
        ("inclusion-dependencies", "p(Y, N) :- p(X, Y).", "q(X, X) :- p(X).", "repeats a variable"),
        ("linear", "q(X), r(N) :- p(X, X).", "q(X) :- p(X), r(X).", "2 atoms"),
        ("joinless", "q(X, Y) :- p(X), p(Y).", "q(X) :- p(X, X).", "X occurs twice"),
        ("sticky", "t(X, Y, Z) :- e(X, Y), e(Y, Z).", "t(X), u(Y) :- e(X, Y), f(Y).", "Y is joined on"),
        (
            "sticky-join",
            "q(X, Z) :- p(X, Y, Y), r(Z).",
            "w(A, B) :- u(A), v(B). q() :- w(Y, Y).",
            "can join two atoms",
        ),
        ("datalog", TRANSITIVE, "q(X, N) :- p(X).", "it invents N"),
        ("weakly-acyclic", "q(X, N) :- p(X). p(X) :- q(X, Y).", "p(Y, N) :- p(X, Y).", "p[2] → p[2]"),
        ("jointly-acyclic", "p(Y, N) :- p(X, Y), c(Y).", "p(Y, N) :- p(X, Y).", "N (line 1) → N (line 1)"),
        (
            "shy",
            "p(N) :- c(X). q(N) :- c(X). r(X, Y) :- p(X), q(Y).",
            "p(N) :- c(X). r(X, Y) :- p(X), p(Y).",
            "attacker",
        ),
        ("warded", "p(N) :- c(X). s() :- p(X), p(X).", "p(N, N) :- c(X). r(X) :- p(X, Y), p(Y, Z).", "harmful Y"),
        ("protected", "p(N) :- c(X). q(X, Y) :- p(X), c(Y).", "p(N, X) :- c(X). s(Y) :- p(X, Y), p(X, Z).", "joins"),
        ("guarded", "q(X) :- e(X, Y), p(Y).", TRANSITIVE, "X, Y, Z"),
        ("frontier-guarded", "q(X) :- e(X, Y), e(Y, Z).", TRANSITIVE, "X, Z"),
        ("weakly-guarded", TRANSITIVE, "e(N, M) :- c(X). q() :- e(X, Y), e(Z, U).", "harmful variables"),
        ("weakly-frontier-guarded", "e(N, M) :- c(X). q(X) :- e(X, Y), e(Z, U).", OUTSIDE, "dangerous variables"),
    ],
)
def test_each_class_has_a_member_and_a_witness(name, inside, outside, reason):
    with connected(inside, warns=NO_DATA) as db:
        assert name in db.check().classes
    with connected(outside, warns=NO_DATA) as db:
        report = db.check()
    assert name not in report.classes
    assert re.fullmatch(f"<rules>:1: .*{re.escape(reason)}.*", report.witnesses[name])


def test_sticky_join_says_unknown_past_its_budget(monkeypatch):
    monkeypatch.setattr("dyadsql.analysis.stickiness.SPECIALISATION_BUDGET", 0)
    with connected("q(X, Z) :- p(X, Y, Y), r(Z). p(A, B, C) :- s(A, B, C).", warns=NO_DATA) as db:
        assert db.check().to_dict()["verdicts"]["sticky-join"]["class"]["holds"] is None


def test_sticky_join_rules_are_rewritten():
    rules = "r(a). p(X, N, N) :- r(X). q(X, Z), r(M), s(M, X, Z) :- p(X, Y, Y), r(Z). ?(X) :- q(X, Z), s(Z, X, _)."
    assert answers(rules, "rewrite") == {("a",)}


def test_the_lead_example_is_dyadic_shy_but_not_shy_and_its_chase_is_endless(cli):
    report = json.loads(cli("check", ROOT / "data/ownership", "--json")[1])
    assert "shy" in set(report["dyadic"]) - set(report["classes"])
    assert "jointly-acyclic" not in report["dyadic"]
    assert report["complexity"] == {"data": "PTIME", "combined": "EXPTIME"}
    assert report["invents"][0]["variables"] == ["P"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_check_names_the_route_that_run_takes(case):
    with connected(case.read_text(), warns=expected_warning(case)) as db:
        assert db.check().routes == {label: result.route for label, result in db.query_all().items()}


def test_a_rewriting_that_outgrows_its_budget_falls_back(monkeypatch):
    rules = "p(a). e(X, Y), p(Y) :- p(X). ?(X) :- e(X, Y), e(Y, Z), e(Z, U)."
    monkeypatch.setattr("dyadsql.reasoners.routing._STEPS", -1000)
    monkeypatch.setattr("dyadsql.reasoners.saturation._MOST_STEPS", -1000)
    monkeypatch.setattr("dyadsql.reasoners.routing.share_nulls", lambda *_: {})
    with connected(rules) as db:
        result = db.query("q1")
        assert (result.route, result.complete, result.fetchall()) == ("chase over contexts", True, [("a",)])


@pytest.mark.parametrize(
    ("rules", "route"),
    [
        (f"{OUTSIDE} ?(X) :- n(X), e(X, _).", "rewriting"),
        (
            "n(a). f(a, b). e(X, Y) :- n(X). n(Y) :- e(X, Y), f(Y, X). f(Y, Y) :- e(X, Y). "
            f"{TRANSITIVE} ?(X) :- e(X, Y), e(Y, Z), e(Z, Y).",
            "bounds, proved complete for this data",
        ),
    ],
    ids=["FUS", "FES"],
)
def test_outside_every_class_an_answer_is_complete_if_either_route_ends(rules, route):
    with connected(rules) as db:
        result = db.query("q1")
        assert (db.check().dyadic, result.route, result.complete) == (set(), route, True)


def test_outside_every_class_the_budget_ends_the_run(write, cli, monkeypatch):
    monkeypatch.setattr("dyadsql.execution.executor.BUDGET_SECONDS", 1.5)
    write("r.dlgp", f"{OUTSIDE} e(b, b).\n?(X) :- e(X, Y), e(Y, Y).")
    status, out, messages = cli("run", "r.dlgp")
    assert (status, out) == (3, "X\nb\n")
    assert re.search(r"some may be missing: 1 answer is undecided, as .*would be [\w-]+, but at r.dlgp:1", messages)


def test_an_incomplete_stratum_feeds_no_negation_and_no_aggregate():
    rules = f"""{OUTSIDE} n(b). other(c).
        loops(X) :- e(X, Y), e(Y, Z), e(Z, Y).
        [absent] ?(X) :- n(X), not loops(X).
        [counted] ?(count(X)) :- loops(X).
        [apart] ?(X) :- other(X)."""
    with connected(rules, warns=INVENTED_IN_AGGREGATE, timeout=2) as db, pytest.warns(dyadsql.IncompleteWarning):
        found = {label: (result.complete, result.fetchall()) for label, result in db.query_all().items()}
    assert found == {"absent": (False, []), "counted": (False, []), "apart": (True, [("c",)])}


def test_a_forced_strategy_says_why_it_cannot_apply():
    cases = {case.stem: case.read_text() for case in CASES}
    with pytest.raises(dyadsql.RuleError, match=r"(?s)rewriting cannot apply.*not warded: <rules>:\d"):
        answers(cases["news-comes-back"], "rewrite")
    with pytest.raises(dyadsql.RuleError, match=r"(?s)chase cannot apply.*not jointly-acyclic: <rules>:\d"):
        answers(cases["sticky-product"], "chase")


def test_a_dyadic_pair_of_the_users_own():
    with connected("e(a, b). e(b, c).") as db:
        db.add_dyadic_pair("step(X, Z) :- e(X, Y), e(Y, Z).", "e(X, Z), via(X, Z, N) :- step(X, Z).")
        assert db.query("?(X, Z) :- via(X, Z, _).").fetchall() == [("a", "c")]
        assert "linear" in db.check().dyadic


@pytest.mark.parametrize(
    ("hg", "main", "number"),
    [
        ("h(X, N) :- p(X).", "", 1),
        ("h(X) :- p(X).", "p(N) :- q(X).", 2),
        ("h(X) :- p(X). g(X) :- h(X).", "", 3),
        ("h(X) :- p(X).", "h(X) :- q(X).", 4),
    ],
)
def test_a_broken_pair_names_its_condition(hg, main, number):
    with pytest.raises(dyadsql.RuleError, match=f"condition {number} is broken"), connected() as db:
        db.add_dyadic_pair(hg, main)


def test_the_decision_problem():
    with connected("e(1, 2). e(2, 3). f(X, N) :- e(X, _). " + TRANSITIVE + " [q] ?(X, Y) :- e(X, Y), f(X, _).") as db:
        assert [db.is_certain("q", row) for row in ((1, 3), (1.0, "2"), (3, 1), ("x", 1))] == [True, True, False, False]
        with pytest.raises(dyadsql.InputError, match="one constant for each"):
            db.is_certain("q", (1,))
    with connected(OUTSIDE, timeout=1) as db, warnings.catch_warnings(action="ignore"):
        assert db.is_certain("?(X) :- e(X, Y), e(Y, Z), e(Z, Y).", ["a"]) is None
