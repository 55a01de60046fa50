"""The example in each pass's docstring, and the passes that fire when a program is reworded."""

import importlib
import re
import textwrap

import pytest
from helpers import answers, connected, passes_of

from dyadsql.optimiser import PASS_NAMES


def example_of(name):
    """Returns the program before a pass, and some of the rules that the pass makes of it."""
    text = importlib.import_module(f"dyadsql.optimiser.passes.{name.replace('-', '_')}").__doc__
    before, after = re.fullmatch(r"(?s).*\nBefore:\n(.*)\nAfter:\n(.*)", text).groups()
    return textwrap.dedent(before), textwrap.dedent(after).strip().splitlines()


def tables_for(program):
    """Returns rows for each predicate that has no rules. The first column is a key, and wider tables are longer."""
    atoms = {name: terms.count(",") + 1 for name, terms in re.findall(r"\b([a-z_]+)\(([\w, ]+)\)", program)}
    derived = {*re.findall(r"(?:^|\. +)([a-z_]+)\(", program, re.MULTILINE), "min", "max", "count"}
    widths = {name: width for name, width in atoms.items() if name not in derived}
    return {name: [(n, n % 3, n % 2)[:width] for n in range(4 * width)] for name, width in widths.items()}


def with_numbered_variables(rule):
    names = {}
    return re.sub(r"\b[A-Z]\w*", lambda found: names.setdefault(found[0], f"V{len(names)}"), rule.replace("?q1", "?"))


@pytest.mark.parametrize("name", PASS_NAMES)
def test_each_pass_does_what_its_example_shows(name):
    program, after = example_of(name)
    tables, way = tables_for(program), "rules as data" if name == "rules-as-data" else "always"
    with connected(program, way, tables=tables) as db:
        changes = re.findall(rf"(?m)^  {name}\n((?:    .*\n)+)", db.explain())
    added = re.findall(r"(?m)^    \+ (.*?)(?:  % .*)?$", "".join(changes))
    assert set(map(with_numbered_variables, after)) <= set(map(with_numbered_variables, added)), "\n".join(added)
    assert answers(program, way, **tables) == answers(program, "never", **tables)
    with connected(program, way, tables=tables, disabled_passes=[name]) as db:
        assert name not in passes_of(db)


LINKED = "same(A, C) :- same(A, B), same(B, C). ?(A, B) :- pay(A, B), same(A, B)."
FAR = "far(X, 0) :- start(X). far(Y, N + 1) :- far(X, N), link(X, Y). "
CHAIN = "above(X, Y) :- link(X, Y). above(X, Z) :- above(X, Y), link(Y, Z). "
RANKED = "?(X) :- pay(X, V), N = row_number() over (order by V desc), "

# Programs that mean the same, each group under a pass that must fire for it.
WORDINGS = [
    (
        "connected-components",
        f"same(A, B) :- login(A, M), login(B, N), lower(M) = lower(N). {LINKED}",
        f"same(A, B) :- login(A, M), login(B, N), lower(N) = lower(M). {LINKED}",
        f"same(A, B) :- login(A, M), login(B, N), K = lower(M), K = lower(N). {LINKED}",
        f"same(A, B) :- login(A, M), login(B, N), K = lower(M), L = lower(N), L = K. {LINKED}",
        f"key(A, lower(M)) :- login(A, M). same(A, B) :- key(A, K), key(B, K). {LINKED}",
        f"near(A, B) :- login(A, M), login(B, N), lower(M) = lower(N). same(A, B) :- near(A, B). {LINKED}",
        "same(A, B, mail) :- login(A, M), login(B, N), lower(M) = lower(N)."
        "same(A, C, T) :- same(A, B, T), same(B, C, T). ?(A, B) :- pay(A, B), same(A, B, _).",
    ),
    (
        "push-selections",
        *(
            f"{FAR} ?(X, N) :- far(X, N), {bound}."
            for bound in ("N < 3", "3 > N", "N + 1 <= 3", "M = 1 + N, 3 >= M", "5 - N > 2", "2 * N < 6", "not (N >= 3)")
        ),
        f"{FAR} hops(N, X) :- far(X, N). ?(X, N) :- hops(N, X), N < 3.",
        "far(X, 0, road) :- start(X). far(Y, M, K) :- far(X, N, K), link(X, Y), One = 1, M = One + N."
        "?(X, N) :- far(X, N, road), N < 3.",
    ),
    (
        "roll-up",
        f"{CHAIN} ?(Y, max(V)) :- above(X, Y), pay(X, V).",
        f"{CHAIN} below(Y, X) :- above(X, Y). ?(Y, max(V)) :- pay(X, V), below(Y, X).",
        "above(X, Y) :- link(X, Y). above(X, Z) :- above(Y, Z), above(X, Y). ?(Y, max(V)) :- above(X, Y), pay(X, V).",
        "above(X, Y) :- link(X, Y). up(X, Z) :- above(X, Y), link(Y, Z). above(X, Z) :- up(X, Z)."
        "?(Y, max(V)) :- above(X, Y), pay(X, V).",
        "above(acme, X, Y) :- link(X, Y). above(T, X, Z) :- link(X, Y), above(T, Y, Z)."
        "?(Y, max(V)) :- above(acme, X, Y), pay(X, V).",
    ),
    (
        "roll-up",
        "p(X, Y) :- link(X, Y), X > Y. p(X, Z) :- p(X, Y), link(Y, Z), Y > Z. ?(Y, max(V)) :- p(X, Y), pay(X, V).",
        "p(X, Y) :- link(X, Y), X > Y. p(X, Z) :- p(X, Y), link(Y, Z), Z < Y. ?(Y, max(V)) :- p(X, Y), pay(X, V).",
        "down(X, Y) :- link(X, Y), Y < X. p(X, Y) :- down(X, Y). p(X, Z) :- p(X, Y), link(Y, Z), Y > Z."
        "?(Y, max(V)) :- p(X, Y), pay(X, V).",
    ),
    ("windows", *(f"{RANKED}{bound}." for bound in ("N <= 3", "3 >= N", "N - 1 < 3", "Place = N + 10, Place < 14"))),
    (
        "inequality-joins",
        *(f"?(X) :- pay(X, V), link(_, W), {test}." for test in ("V + 1 < W", "W > V + 1", "U = V + 1, W > U")),
    ),
]
SHAPING = set(PASS_NAMES) - {"canonicalise", "inline", "eliminate-recursion", "closures", "join-order"}


@pytest.mark.parametrize("wordings", WORDINGS, ids=lambda wordings: wordings[0])
def test_the_same_passes_fire_however_a_program_is_worded(wordings):
    name, *programs = wordings
    tables = {
        "login": [(n, f"M{n // 3}") for n in range(2400)],
        "link": [(n, n // 2) for n in range(2400)],
        "pay": [(n, n + 1) for n in range(100, 2400)],
        "start": [(2000,)],
    }
    outcomes = []
    for program in programs:
        with connected(program, tables={n: rows for n, rows in tables.items() if f"{n}(" in program}) as db:
            outcomes.append((passes_of(db) & SHAPING, set(db.query("q1").fetchall())))
            assert name in outcomes[-1][0] and outcomes[-1] == outcomes[0], program


def test_an_unrelated_key_or_endless_rule_switches_no_pass_off():
    unrelated = "[one] A = B :- boss(X, A), boss(X, B). boss(X, Y) :- start(X). n(1). n(N + 1) :- n(N), N < 4."
    program = f"{CHAIN} ?(Y, max(V)) :- above(X, Y), pay(X, V). ?(N) :- n(N). {unrelated}"
    rows = [(n, n // 2) for n in range(2400)]
    with connected(program, tables={"link": rows, "pay": rows, "start": [(1,)]}) as db:
        assert "roll-up" in passes_of(db)


def test_a_relation_is_rewritten_by_its_own_size():
    def passes(links):
        tables = {"link": [(n, n + 1) for n in range(links)], "pay": [(1, 2)], "other": [(n,) for n in range(5000)]}
        with connected(f"{CHAIN} ?(Y, max(V)) :- above(X, Y), pay(X, V). ?(X) :- other(X).", tables=tables) as db:
            return passes_of(db)

    assert "roll-up" not in passes(20)
    assert "roll-up" in passes(400)  # few rows, but many pairs
