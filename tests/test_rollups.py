"""Aggregates over a closure are rolled up along its links, however dirty the hierarchy is."""

from decimal import Decimal

import pytest
from helpers import answers, connected, plan_of
from hypothesis import given, settings, strategies

CLOSURES = [
    "p(E, M) :- up(E, M). p(E, M) :- p(E, X), up(X, M).",
    "p(E, M) :- up(E, M). p(E, M) :- up(E, X), p(X, M).",
    "p(E, M) :- up(E, M), E != 3. p(E, M) :- p(E, X), p(X, M).",
    "p(E, E) :- pay(E, _, _). p(E, M) :- p(E, X), up(X, M).",
    "p(M, M) :- pay(M, _, _). p(E, M) :- up(E, X), p(X, M).",
]
QUESTIONS = [
    "?(M, count(E)) :- p(E, M).",
    "?(M, count(E), sum(S), max(S)) :- p(E, M), pay(E, _, S).",
    "?(M, T, sum(S * 2), count(S)) :- pay(E, T, S), p(E, M), T != 1.",
    "?(T, sum(S)) :- p(E, M), pay(E, _, S), pay(M, T, _).",
    "?(M, min(S)) :- p(E, M), pay(E, _, S), not up(M, 0).",
    "?(E, max(M), min(M)) :- p(E, M).",
    "?(E, count(M)) :- p(E, M).",
]


def hierarchy(random):
    """Mostly a tree, but for a few links that may make cycles and second parents, or be unknown at either end."""
    name = random.choice([int, "n{}".format])
    nodes = [*map(name, range(12)), *random.choice([[], [None] * 3])]
    links = [(nodes[n], random.choice(nodes[:n])) for n in range(1, 12)]
    links += [(random.choice(nodes), random.choice(nodes)) for _ in range(random.randrange(4))]
    amounts = random.choice([range(-2, 3), [0, 1, None], [Decimal("0.5"), Decimal("2.25")]])
    pay = [(random.choice(nodes), random.choice([0, 1, 2, None]), random.choice(amounts)) for _ in range(14)]
    return {"up": links, "pay": pay}


@pytest.mark.parametrize("question", QUESTIONS)
@settings(max_examples=5)
@given(random=strategies.randoms(use_true_random=True))
def test_the_answers_are_those_of_the_pairs(question, random):
    program, tables = f"{random.choice(CLOSURES)} {question}", hierarchy(random)
    assert answers(program, "always", **tables) == answers(program, "never", **tables), (program, tables)


@pytest.mark.parametrize(("closure", "question"), list(zip(CLOSURES, QUESTIONS)))
def test_the_pairs_are_not_made(closure, question):
    with connected(f"{closure} {question}", "always") as db:
        db.register("up", [(n, n // 2) for n in range(1, 2000)])
        db.register("pay", [(n, n % 3, n) for n in range(2000)])
        assert "p_below" in plan_of(db)
        assert "recursion p:" not in plan_of(db)


def test_a_second_parent_counts_each_person_once():
    rules = f"{CLOSURES[0]} {QUESTIONS[0]}"
    links = [(1, 0), (2, 0), (3, 1), (3, 2), (4, 3), (5, 3), (0, 0)]
    assert answers(rules, "always", up=links) == {(0, 6), (1, 3), (2, 3), (3, 2)}
