"""Universal models, violations, and the bounds on a chase without end."""

import warnings

import pytest
import reference
from helpers import INVENTED_IN_AGGREGATE, NO_DATA, answers, connected
from hypothesis import given, settings
from programs import programs

import dyadsql

ORDER = "n(a). less(X, Y), n(Y) :- n(X). less(X, Z) :- less(X, Y), less(Y, Z)."


@settings(max_examples=30)
@given(programs("linear", "guarded", "any"))
def test_a_chase_that_ends_satisfies_the_rules_and_has_the_certain_answers(program):
    facts, ended = reference.chase(program.facts, program.rules)
    if not ended:
        return
    names = {atom[0] for atoms in (program.facts, *(part for rule in program.rules for part in rule)) for atom in atoms}
    with connected(program, warns=NO_DATA) as db:
        found = db.chase(*names, depth=30)
        assert all(result.complete for result in found.values())
        model = {
            name: {tuple((v,) if v.startswith("_:") else v for v in row) for row in result}
            for name, result in found.items()
        }
    for head, body in program.rules:
        assert all(
            next(reference.matches(head, model, match), None) is not None for match in reference.matches(body, model)
        )
    assert all(reference.answers(query, model) == reference.answers(query, facts) for query in program.queries.values())


def test_a_model_reads_back_with_its_invented_values(write, cli):
    write(
        "map.dlgp",
        "order(o1, 5). order(o2, 5). billed(O, C), spent(C, N) :- order(O, N). billed(o2, ann). spent(ann, 5).",
    )
    assert cli("chase", "map.dlgp", "--out", "model", "--format", "parquet")[0] == 0
    asked = ["run", "model", "--invented", "-q"]
    assert cli(*asked, "?(O, N) :- billed(O, C), spent(C, N).")[1] == "O,N\no1,5\no2,5\n"
    assert cli(*asked, "?(C) :- spent(C, _).")[1] == "C\nann\n"


def test_a_key_is_violated_with_its_own_columns():
    with connected("age(ann, 3). age(ann, 4). age(bo, 5). [one] A = B :- age(P, A), age(P, B). ! :- age(_, 9).") as db:
        (label, result), *others = db.violations().items()
        assert (label, result.columns, others) == ("one", ["P", "A", "B"], [])
        assert result.fetchall() == [("ann", 3, 4), ("ann", 4, 3)]


def outside_the_classes(program):
    with connected(program, warns=NO_DATA) as db:
        return not db.check().dyadic


@settings(max_examples=15)
@given(programs("tangled").filter(outside_the_classes))
def test_outside_the_classes_what_is_called_complete_is(program):
    """A chase gives answers that must be there, and a finite model all that may be."""
    facts, ended = reference.chase(program.facts, program.rules, rounds=5, most=60)
    model, is_model = reference.chase(program.facts, program.rules, rounds=30, most=150, folded=True)
    with connected(program, warns=NO_DATA, timeout=2) as db, warnings.catch_warnings(action="ignore"):
        for label, result in db.query_all().items():
            found, least = set(result), reference.answers(program.queries[label], facts)
            assert not (ended or is_model) or found <= reference.answers(
                program.queries[label], facts if ended else model
            )
            assert result.undecided is None or found | set(result.undecided) >= least
            assert not result.complete or found >= least


def test_what_was_proved_complete_feeds_a_negation_and_an_aggregate():
    rules = f"{ORDER} n(b). less(a, b). below(X) :- less(X, Y), less(Y, Z), less(b, Z), less(X, b)."
    assert answers(f"{rules} ?(X) :- n(X), not below(X).") == {("b",)}
    assert answers(f"{rules} ?(count(X)) :- below(X).", warns=INVENTED_IN_AGGREGATE) == {(1,)}


def test_the_undecided_answers_are_given(write, cli):
    write("r.dlgp", f"{ORDER} less(b, b). ?(X) :- less(X, Y), less(Y, Y).")
    status, out, messages = cli("run", "r.dlgp", "--undecided", "--timeout", 2)
    assert (status, out) == (3, "X\na\n") and "1 answer is undecided" in messages
    assert "will try" in cli("check", "r.dlgp")[1]


def test_a_key_beside_an_endless_chase_merges_and_is_checked():
    rules = "p(a). e(a, b). e(X, N), p(N) :- p(X). Y = Z :- e(X, Y), e(X, Z)."
    assert answers(f"{rules} ?(X) :- p(X).") == {("a",), ("b",)}
    with pytest.raises(dyadsql.ViolationError):
        answers(f"{rules} e(a, c). ?(X) :- p(X).")


def test_a_constraint_that_only_folded_models_violate_is_undecided():
    rules = f"{ORDER} [strict] ! :- less(X, X)."
    with connected(rules, timeout=2) as db, pytest.warns(dyadsql.IncompleteWarning, match="strict.*undecided"):
        assert db.query("?(X) :- n(X).").fetchall() == [("a",)]


def test_a_key_can_end_a_chase_and_a_label_is_never_a_constant():
    with connected('a(1). r(X, N), a(N) :- a(X). X = Y :- r(X, Y). m(0, "_:1"). m(0, "_:2"). m(X, N) :- a(X).') as db:
        model = db.chase(depth=5)
        assert model["r"].complete and model["r"].fetchall() == [(1, 1)] and len({v for _, v in model["m"]}) == 3
