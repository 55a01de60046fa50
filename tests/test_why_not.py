"""What `why` says about a fact that is not certain."""

import json

import pytest
from helpers import connected

RULES = """
    sale(1, north, 50). sale(2, north, 70). sale(3, south, 10). late(3, "2026-01-05"). vip(north).
    total(R, sum(V)) :- sale(_, R, V).
    best(I) :- sale(I, R, V), N = rank() over (partition by R order by V desc), N <= 1.
    doubled(I, V * 2) :- sale(I, _, V).
    good(I) :- sale(I, R, V), (vip(R) ; V > 20).
    clean(R) :- sale(_, R, _), not (sale(I, R, _), late(I, _)).
    boss(R, P) :- sale(_, R, _).
    rich(R) :- boss(R, P), vip(P).
    ratio(I) :- sale(I, _, V), V != 10, 100 / (V - 10) > 2.
    placed(I, N) :- sale(I, _, V), N = rank() over (order by V).
    dated(I, D) :- sale(I, _, _), optional late(I, D).
    [large] ?(I, R) :- sale(I, R, V), V > 60.
"""


@pytest.mark.parametrize(
    ("fact", "lines"),
    [
        ("total(north, 100)", ["total(north, 120)  ← is what it gives instead"]),
        ("total(nroth, _)", ["sale(_, nroth, V)  ← no such fact", "did you mean north?"]),
        ("best(1)", ["sale(1, north, 50)  ← holds", "2 <= 1  ← fails"]),
        ("doubled(1, 99)", ["99 = 50 * 2  ← fails"]),
        ("good(3)", ["vip(south)  ← no such fact", "10 > 20  ← fails"]),
        ("clean(south)", ['late(3, "2026-01-05")  ← holds']),
        ("boss(north, ann)", ["P is invented"]),
        ("rich(north)", ["boss(north, P)  ← holds", "vip(P)  ← not certain for a value that is invented"]),
        ("ratio(3)", ["10 != 10  ← fails"]),
        ("large(1, north)", ["50 > 60  ← fails"]),
        ("placed(1, 3)", ["rank() over (order by V) = 2  ← holds", "3 = 2  ← fails"]),
        ('dated(1, "2026-01-05")', ['unknown = "2026-01-05"  ← fails']),
        ("large(1, _)", ["50 > 60  ← fails"]),
        ("vip(south)", ["vip(south)  ← no such fact"]),
    ],
)
def test_the_first_part_that_fails_is_shown_with_its_values(fact, lines):
    with connected(RULES) as db:
        text = str(db.why(fact))
    assert text.startswith(f"{fact} is not certain") and all(line in text for line in lines), text


def test_the_nearest_miss_comes_first_and_a_cycle_ends():
    rules = """e(a, b). e(b, a). ok(b).
        p(X) :- e(z, X).
        p(X) :- ok(X), e(X, Y), p(Y).
        p(X) :- e(X, Y), p(Y)."""
    with connected(rules) as db:
        lines = str(db.why("p(b)")).splitlines()
    assert "<rules>:3  ← matches this far" in lines[2] and any("as above" in line for line in lines)
    assert len(lines) < 30


def test_it_is_in_every_format(cli, write):
    why = ("why", write("r.dlgp", RULES), "--fact", "large(1, north)", "--format")
    found = json.loads(cli(*why, "json")[1])
    assert (found["certain"], found["steps"]) == (False, [])
    assert [step["kind"] for step in found["why_not"]] == ["missing", "rule", "holds", "false"]
    assert "50 > 60" in cli(*why, "dot")[1]
