"""Stable names of invented values. Users store them, so the digests here must never change."""

import hashlib
import random

import pytest
from helpers import connected

CHAIN = """about(R, P) :- record(R, _). home(P, H) :- about(_, P).
    P = Q :- about(A, P), about(B, Q), record(A, M), record(B, M)."""


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def model(rules, way="auto", **tables):
    with connected(rules, way, tables=tables) as db:
        return {name: set(rows) for name, rows in db.chase(stable_ids=True).items()}


def test_the_recipe_is_pinned():
    rules = '[label] owns(C, P, S) :- firm(C, Year), Year > 1999.50. seat(P, T) :- owns(_, P, _). firm("Aé", 2000).'
    first = digest("owns(V1, V2, V3) :- firm(V1, V4), V4 > 1999.5.")
    person, share = (digest(f"{first}:{place},2:Aé") for place in (0, 1))
    seat = digest(f"{digest('seat(V1, V2) :- owns(V3, V1, V4).')}:0,_{person}")
    assert model(rules) == {"owns": {("Aé", f"_:{person}", f"_:{share}")}, "seat": {(f"_:{person}", f"_:{seat}")}}
    assert person == "aebe91404ea095e7a5f063a9e899c5ac"


@pytest.mark.parametrize("seed", range(3))
def test_other_rows_rules_spellings_and_orders_change_no_name(seed, write):
    chance = random.Random(seed)
    rows = [(number, f"m{chance.randrange(4)}") for number in range(8)]
    more = chance.sample([*rows, ("x", "other"), (0.5, "other")], 10)
    file = write("record.csv", "id,mail\n" + "".join(f"{number},{mail}\n" for number, mail in more))
    reworded = "desk(R, D) :- record(R, _). " + " ".join(f"{rule}." for rule in CHAIN.split(".")[-2::-1])
    before, after = model(CHAIN, record=rows), model(reworded.replace("P", "Who"), "never", record=file)
    assert {(str(record), name) for record, name in before["about"]} < after["about"]
    assert before["home"] < after["home"]


def test_a_merged_value_takes_the_least_name():
    apart = model(CHAIN, record=[(1, "a"), (2, "b")])["about"]
    assert {name for _, name in model(CHAIN, record=[(1, "a"), (2, "a")])["about"]} == {min(n for _, n in apart)}


def test_different_values_never_share_a_name():
    found = model("p(K, N) :- t(K). q(_, _). r(X, Y) :- q(X, _).", t=[(None,), (None,), ("?",)])
    names = [name for _, name in (*found["p"], *found["r"])] + [name for row in found["q"] for name in row]
    assert len(set(names)) == 6 and all(len(name) == 34 for name in names)


def test_a_value_that_is_merged_into_its_own_frontier_gets_a_name():
    found = model("p(a). e(X, Y), n(Y) :- p(X). f(Y, Z) :- n(Y). Y = Z :- f(Y, Z).")
    ((one, other),) = found["f"]
    assert one == other and found["e"] == {("a", one)}


def test_names_are_read_back_as_invented_values(cli, write):
    write("r.dlgp", "firm(a). firm(b). boss(F, P) :- firm(F).")
    assert cli("chase", "r.dlgp", "--stable-ids", "-o", "model")[0] == 0
    assert cli("run", "model", "--invented", "-q", "?(A, B) :- boss(A, P), boss(B, P).")[1] == "A,B\na,a\nb,b\n"


@pytest.mark.parametrize(("name", "opening", "closing"), [("g.ttl", "", ""), ("g.trig", "[] {", "}")])
def test_blank_nodes_without_labels_have_the_same_names_in_each_run(cli, write, name, opening, closing):
    text = f"x _:{'a' * 32} _:b"  # which only seems to have labels
    write(name, f'@prefix : <http://x/> . {opening} :a :p [ :q "{text}" ], [ :q 2 ] . _:unlabelled1 :q 3 . {closing}')
    write("r.dlgp", "r(B, V, N) :- q(B, V). r(B, a, N) :- p(_, B).")
    first, second = (cli("chase", "r.dlgp", name, "-p", "r", "--stable-ids")[1].splitlines()[1:] for _ in range(2))
    assert sorted(first) == sorted(second)
    nodes, values, _ = zip(*(row.split(",") for row in first))
    assert len(set(nodes)) == 3 and sorted(values) == ["2", "3", "a", "a", text]
