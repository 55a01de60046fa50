"""Each program in cases/, on every route that applies to it."""

import duckdb
import pytest
from helpers import CASES, WAYS, all_answers, connected, expected_answers, expected_warning

each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
CANNOT_APPLY = {
    ("body-spans-contexts", "rewrite"),
    ("keys-chain", "rewrite"),
    ("negation-between-chases", "rewrite"),
    ("news-comes-back", "rewrite"),
    ("sticky-product", "chase"),
    ("sticky-product", "contexts"),
}


@each_case
@pytest.mark.parametrize("way", WAYS)
def test_answers(case, way):
    expected = {} if (case.stem, way) in CANNOT_APPLY else expected_answers(case)
    assert all_answers(case.read_text(), way, warns=expected_warning(case)) == expected


@each_case
def test_the_decomposition_runs_and_gives_the_same_answers(case):
    with connected(case.read_text(), warns=expected_warning(case)) as db:
        assert all_answers(db.decompose(), warns=expected_warning(case)) == expected_answers(case)


@each_case
def test_the_script_runs_in_plain_duckdb_unless_it_merges_nulls(case):
    with connected(case.read_text(), warns=expected_warning(case)) as db:
        for label, expected in expected_answers(case).items():
            script = db.sql(label)
            rows = duckdb.connect().execute(script).fetchall()
            if "-- LOOP" in script:
                assert "-- END LOOP" in script and "partner" in script
            elif db.query(label).columns:
                assert set(rows) == expected
            else:
                assert rows == [(bool(expected),)]
