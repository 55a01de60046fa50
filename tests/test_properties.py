"""What must hold of every program, tried on generated ones."""

import reference
from helpers import NO_DATA, all_answers, connected
from hypothesis import given, settings
from programs import CONSTANTS, programs, variables

from dyadsql.analysis.classes import CLASSES, Classification
from dyadsql.normalise.redundancy import drop_implied_atoms
from dyadsql.syntax import parse_dlgp

# Proposition 1 of the paper: each class, and those directly around it.
CONTAINED_IN = {
    "af-inds": ["inclusion-dependencies", "datalog"],
    "inclusion-dependencies": ["joinless", "linear"],
    "joinless": ["sticky"],
    "sticky": ["sticky-join"],
    "linear": ["guarded", "protected", "sticky-join"],
    "guarded": ["weakly-guarded", "frontier-guarded"],
    "weakly-guarded": ["weakly-frontier-guarded"],
    "frontier-guarded": ["weakly-frontier-guarded"],
    "datalog": ["weakly-guarded", "protected", "weakly-acyclic"],
    "protected": ["warded", "shy"],
    "weakly-acyclic": ["jointly-acyclic"],
}


def verdicts(program):
    classification = Classification(parse_dlgp(str(program)).rules)
    tests = (classification.against, classification.against_dyadic)
    return [{name for name in CLASSES if not against(name)} for against in tests]


def is_named(fact):
    return set(fact[1:]) <= set(CONSTANTS)


def check_against_reference(program, ways):
    """Where the reference's chase does not end, it gives a lower bound, and the ways must agree above it."""
    facts, ended = reference.chase(program.facts, program.rules)
    if not verdicts(program)[1]:
        return
    found = [answers for way in ways if (answers := all_answers(program, way, warns=NO_DATA))]
    for label, query in program.queries.items():
        expected = reference.answers(query, facts)
        assert found[0][label] == expected if ended else found[0][label] >= expected
    assert all(other == found[0] for other in found)


@settings(max_examples=20)
@given(programs("linear", "guarded", "any"))
def test_the_routes_agree_with_each_other_and_with_the_reference(program):
    check_against_reference(program, ["auto", "chase", "contexts"])


@settings(max_examples=20)
@given(programs("datalog", "any"))
def test_the_optimiser_changes_no_answer(program):
    check_against_reference(program, ["never", "always", "loops", "rules as data", "one question"])


@settings(max_examples=300)
@given(programs("datalog", "guarded"))
def test_dropping_implied_atoms_changes_no_fact(program):
    """Each rule is read again with its own head in the body, so that there is much to drop."""
    rules = [*program.rules, *(([(f"t{n}", *variables(b))], [h[0], *b]) for n, (h, b) in enumerate(program.rules))]
    rules += [([(f"t{label}", *terms)], body) for label, (terms, body) in program.queries.items()]
    shortened = drop_implied_atoms(parse_dlgp(str(program._replace(facts=[], rules=rules, queries={}))).rules)
    bodies = ([(atom.predicate, *map(str, atom.terms)) for atom in rule.body] for rule in shortened)
    before, ended = reference.chase(program.facts, rules)
    after, has_ended = reference.chase(program.facts, [(head, body) for (head, _), body in zip(rules, bodies)])
    if ended and has_ended:
        assert {fact for fact in before if is_named(fact)} == {fact for fact in after if is_named(fact)}


@settings(max_examples=30)
@given(programs("linear", "guarded", "any"))
def test_a_program_and_its_decomposition_have_the_same_answers(program):
    with connected(program, warns=NO_DATA) as db:
        if db.check().dyadic:
            assert all_answers(db.decompose(), warns=NO_DATA) == all_answers(program, warns=NO_DATA)


@settings(max_examples=400)
@given(programs("datalog", "linear", "guarded", "any"))
def test_the_classes_contain_each_other_as_the_paper_says(program):
    classes, dyadic = verdicts(program)
    assert classes <= dyadic
    for found in (classes, dyadic):
        assert all(set(CONTAINED_IN.get(name, ())) <= found for name in found)
    assert "warded" not in classes or "shy" in dyadic


@settings(max_examples=200)
@given(programs("datalog"))
def test_datalog_lies_in_dyadic_af_inds(program):
    assert "af-inds" in verdicts(program)[1]
