"""Each way of avoiding the plain chase gives the answers of the reference chase, on generated programs."""

import random
from unittest import mock

import pytest
import reference
from helpers import NO_DATA, all_answers, connected
from programs import generate, generate_mapping

import dyadsql
from dyadsql.reasoners import routing
from dyadsql.reasoners.rewriting import OverBudget


def with_tables(program):
    """Returns the rules alone, and the facts as tables in which each variable is an empty cell."""
    tables = {}
    for predicate, *terms in program.facts:
        tables.setdefault(predicate, []).append(tuple(None if reference.is_variable(t) else t for t in terms))
    return program._replace(facts=[]), tables


def shown(query, facts):
    """Returns the answers of the reference, where a null that is an empty cell shows as None."""
    terms, body = query
    rows = (tuple(binding[term] for term in terms) for binding in reference.matches(body, facts))
    rows = (tuple(None if isinstance(v, tuple) and len(v) == 2 else v for v in row) for row in rows)
    return {row for row in rows if not any(isinstance(value, tuple) for value in row)}


@pytest.mark.parametrize("seed", range(24))
def test_compiled_keys_give_the_answers_of_the_reference(seed):
    program = generate_mapping(random.Random(seed))
    facts = reference.chase_with_equalities(program.facts, program.rules, program.equalities)
    rules, tables = with_tables(program)
    way = ("auto", "always", "never")[seed % 3]
    if facts is None:
        with pytest.raises(dyadsql.ViolationError):
            all_answers(rules, way, warns=NO_DATA, tables=tables)
    else:
        expected = {label: shown(query, facts) for label, query in program.queries.items()}
        assert all_answers(rules, way, warns=NO_DATA, tables=tables) == expected


@pytest.mark.parametrize("seed", range(6))
def test_a_chase_that_is_chosen_by_its_cost_gives_the_answers_of_the_reference(seed):
    program = generate_mapping(random.Random(seed))._replace(equalities=())
    facts, (rules, tables) = reference.chase_with_equalities(program.facts, program.rules, ()), with_tables(program)
    with mock.patch.multiple("dyadsql.compiler.pipeline", _COMPARE_ROUTES_FROM_ROWS=0, _CHASE_PENALTY=0):
        found = all_answers(rules, warns=NO_DATA, tables=tables)
    assert found == {label: shown(query, facts) for label, query in program.queries.items()}


@pytest.mark.parametrize(("penalty", "route"), [(0, "chase"), (100, "rewriting")])
def test_explain_shows_the_costs_of_two_complete_routes(penalty, route):
    rules = "has(X, N), part(N) :- item(X). item(1). item(2). ?(X) :- has(X, N), part(N)."
    patched = mock.patch.multiple("dyadsql.compiler.pipeline", _COMPARE_ROUTES_FROM_ROWS=0, _CHASE_PENALTY=penalty)
    with patched, connected(rules) as db:
        assert f"q1: {route}\n  Two routes are complete" in db.explain()


def without(method):
    return mock.patch(f"dyadsql.reasoners.{method}.answer", side_effect=OverBudget)


def answers_by(method, seed, is_used):
    """Returns the first program of a seed for which a method of the routing helps, and the answers that it gives."""
    generator, original, uses = random.Random(seed), getattr(routing.Routing, method), []

    def spy(*arguments):
        result = original(*arguments)
        uses.append(is_used(result, *arguments[1:]))
        return result

    with without("rewriting.Rewriting"), mock.patch.object(routing.Routing, method, spy):
        while not any(uses):
            program = generate(generator, "guarded")
            with connected(program, warns=NO_DATA) as db:
                db.explain()
        return program, all_answers(program, ("auto", "always")[seed % 2], warns=NO_DATA)


def check_endless(program, found):
    """The reference is cut short, and so a bound below. The plain chase, or that over contexts, is exact."""
    facts, _ = reference.chase(program.facts, program.rules)
    assert all(found[label] >= reference.answers(query, facts) for label, query in program.queries.items())
    assert found == all_answers(program, "chase", warns=NO_DATA)


@pytest.mark.parametrize("seed", range(8))
def test_saturation_gives_the_answers_of_the_chase(seed):
    check_endless(*answers_by("_saturate", seed, lambda answered, *_: answered is not None))


@pytest.mark.parametrize("seed", range(8))
def test_shared_nulls_give_the_answers_of_the_chase(seed):
    with without("saturation.Saturation"):
        program, found = answers_by("_with_shared_nulls", seed, lambda result, _, cone: result[1] != cone)
    check_endless(program, found)
