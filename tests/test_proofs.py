import json
import re

import pytest
import reference
from helpers import CASES, INVENTED_IN_AGGREGATE, NO_DATA, ROOT, all_answers, connected, expected_answers
from hypothesis import given, settings
from programs import programs

import dyadsql


def as_fact(step):
    return (step["predicate"], *(term if isinstance(term, str) else (term["invented"],) for term in step["terms"]))


def replay(proof, program):
    """Checks each step against the program alone. Each invented value must come from one firing of one rule."""
    steps = proof.to_dict()["steps"]
    firings = {}
    for step in steps:
        fact, premises = as_fact(step), [as_fact(steps[number]) for number in step["premises"]]
        if step["kind"] == "fact":
            assert fact in program.facts and not premises
            continue
        number = step["line"] - len(program.facts) - 1
        queries = [([(label, *terms)], body) for label, (terms, body) in program.queries.items()]
        head, body = [*program.rules, *queries][number]
        binding = {}
        assert len(body) == len(premises)
        for atom, premise in zip(body, premises):
            (binding,) = reference.matches([atom], {premise[0]: [premise[1:]]}, binding)
        options = [(atom, full) for atom in head for full in reference.matches([atom], {fact[0]: [fact[1:]]}, binding)]
        fresh = [{v: full[v] for v in full if v not in binding} for _, full in options]
        fresh = [
            new
            for new in fresh
            if all(isinstance(value, tuple) and value not in binding.values() for value in new.values())
        ]
        assert fresh
        if len(fresh) == 1:
            for variable, null in fresh[0].items():
                assert firings.setdefault(null, (number, variable)) == (number, variable)
    grounded = set()
    while len(grounded) < len(steps):
        ready = {n for n, step in enumerate(steps) if grounded.issuperset(step["premises"])}
        assert ready > grounded, "the proof goes in a circle"
        grounded = ready


@settings(max_examples=20)
@given(programs("datalog", "linear", "guarded"))
def test_every_step_of_a_proof_replays(program):
    with connected(program, warns=NO_DATA) as db:
        for label, rows in all_answers(program, warns=NO_DATA).items():
            for row in sorted(rows)[:1]:
                proof = db.why(label, row)
                assert as_fact(proof.to_dict()["steps"][0]) == (label, *row)
                replay(proof, program)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_every_route_and_feature_has_proofs_in_the_users_words(case):
    text = case.read_text()
    with connected(text, warns=INVENTED_IN_AGGREGATE) as db:
        for label, rows in expected_answers(case).items():
            for row in sorted(rows)[-1:]:
                steps = db.why(label, row).to_dict()["steps"]
                assert steps[0]["terms"] == list(map(str, row))
                assert all(
                    re.search(rf"\b{step['predicate'] or ''}\b", text) for step in steps if step["predicate"] != "="
                )
                assert all(step["premises"] or step["kind"] in ("fact", "absent") for step in steps)


def test_a_proof_as_text_json_and_dot(cli):
    arguments = ("why", ROOT / "data/ownership", "--fact", 'related("Brightwater", "Delta Mills")')
    status, text, _ = cli(*arguments)
    assert status == 0
    assert re.search(r'owns\("Acme Holdings", "Brightwater", 80\)  ← row of .*owns.csv', text)
    assert "some P, by rule at line 2" in text
    steps = json.loads(cli(*arguments, "--format", "json")[1])["steps"]
    dot = cli(*arguments, "--format", "dot")[1]
    assert dot.startswith("digraph") and dot.count("->") == sum(len(set(step["premises"])) for step in steps)


def test_a_fact_that_is_not_certain():
    with connected("p(a). q(X, N) :- p(X).") as db:
        proof = db.why("q(a, b)")
        assert proof.certain is False and "is not certain" in str(proof)
        assert "q(a, some N)" in str(db.why("q(a, _)"))
        for fact, message in (("q(Ann, _)", "in quotes"), ("qq(a)", "no predicate"), ("q(a)", "1 arguments")):
            with pytest.raises(dyadsql.RuleError, match=message):
                db.why(fact)


def test_a_large_aggregate_shows_some_matches_and_counts_the_rest():
    with connected("t(sum(V)) :- p(V).") as db:
        db.register("p", range(100))
        step = db.why("t(4950)").to_dict()["steps"][0]
    assert len(step["premises"]) + step["omitted"] == 100


def test_columns_that_only_a_proof_shows_change_no_type():
    with connected("p(1, x). q(1.0). h(A, X) :- p(X, A), q(X), X > 0. h(z, abc). r(A) :- h(A, _).") as db:
        assert "h(x, 1)" in str(db.why("r(x)"))
