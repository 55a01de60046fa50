"""`explain`, and the options that switch optimisations off."""

import re

import pytest
from helpers import CASES, connected, expected_warning, passes_of, plan_of

import dyadsql

RULES = """reach(From, To) :- flight(From, To).
reach(From, To) :- reach(From, Via), reach(Via, To).
[from_zero] ?(To) :- reach(0, To).
"""


@pytest.fixture
def job(write):
    write("job/rules.dlgp", RULES)
    write("job/flight.csv", "origin,destination\n" + "".join(f"{n},{n + 1}\n" for n in range(0, 3000, 2)) + "1,2\n")
    return "job"


def test_it_shows_the_users_names_and_lines(cli, job):
    status, out, _ = cli("explain", job)
    assert status == 0
    assert "from_zero: plain SQL" in out
    assert "read flight(origin, destination) from job/flight.csv: 1,501 rows" in out
    assert "- reach(From, To) :- reach(From, Via), reach(Via, To).  % job/rules.dlgp:2" in out
    assert "\n  magic-sets\n" in out and "one recursive CTE" in out


def test_never_runs_the_rules_as_they_are_written(cli, job):
    out = cli("explain", job, "--optimise", "never", "--analyze")[1]
    assert "recursion reach: a semi-naive loop of statements\n       => 1,504 rows" in out
    assert "reach(From, Via), reach(Via, To)" in out and "from_zero has 3 answers (complete)" in out
    assert not re.search("view|alias|no DISTINCT|stream", out)


def test_a_disabled_pass_does_not_run_and_changes_no_answer(cli, job):
    options = ["--disable-pass", "magic-sets", "--disable-pass", "recursive-cte"]
    out = cli("explain", job, *options)[1]
    assert "\n  magic-sets\n" not in out and "one recursive CTE" not in out
    assert cli("run", job, *options)[:2] == cli("run", job)[:2] == (0, "To\n1\n2\n3\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"optimise": "sometimes"}, "auto, always, never"),
        ({"disabled_passes": ["magic_sets"]}, "no pass `magic_sets`.*magic-sets"),
        ({"disabled_passes": 3}, "a list of names"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(dyadsql.InputError, match=f"(?s){words}"):
        dyadsql.connect(**options)


def test_never_keeps_nothing_between_questions():
    for way, derived_twice in (("auto", False), ("never", True)):
        with connected(RULES, way, tables={"flight": [(0, 1), (1, 2)]}) as db:
            db.query("from_zero")
            first = db._session.trace.facts
            db.query("?(To) :- reach(0, To), To > 1.")
            assert (db._session.trace.facts >= 2 * first - 1) == derived_twice
            assert bool(passes_of(db)) != derived_twice


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_the_plan_is_the_one_that_runs_and_has_no_internal_names(case):
    with connected(case.read_text(), warns=expected_warning(case)) as db:
        analysed = db.explain(analyze=True)
        assert not re.search(r"\\u00|#|Kind\(", analysed)
        if "chase may not end" not in db.explain():
            steps = re.sub(r"(?m)  % .*|^       => .*\n|\nTime: .*\n", "", analysed.partition("\nPlan\n")[2])
            assert steps == plan_of(db)
