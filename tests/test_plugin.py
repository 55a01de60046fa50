"""The outside reasoner of docs/reasoners.md, which is clingo on rules that do not recurse."""

import re

import pytest
from helpers import NO_DATA, ROOT, all_answers, connected
from hypothesis import given, settings
from programs import programs

import dyadsql


@pytest.fixture(scope="module")
def reasoner():
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/reasoners.md").read_text())
    exec(blocks[0], names := {})

    class Strict(names["NonRecursive"]):
        def answer(self, rules, database, queries):
            assert self.recognises(rules)
            return super().answer(rules, database, queries)

    return Strict()


@settings(max_examples=40)
@given(programs("datalog", "linear", "any"))
def test_it_agrees_with_the_built_in_routes(reasoner, program):
    with connected(program, warns=NO_DATA, reasoner=reasoner) as db:
        if reasoner.name in db.check().dyadic:
            assert {label: set(result) for label, result in db.query_all().items()} == all_answers(
                program, warns=NO_DATA
            )
        else:
            with pytest.raises(dyadsql.RuleError, match="recognises neither"):
                db.query_all()


def test_values_keep_their_meaning(reasoner):
    with connected("p(c, N), q(N). q(1.0). ?(K, V) :- p(K, V), q(V). ?(V) :- p(_, V).", reasoner=reasoner) as db:
        db.register("p", [("a", 1), ("b", None)])
        assert [set(result) for result in db.query_all().values()] == [{("a", 1)}, {(1,), (None,)}]


def test_what_it_cannot_be_given_is_refused_by_name(reasoner):
    with (
        connected("p(1). ?(X) :- p(X), not q(X).", warns=NO_DATA, reasoner=reasoner) as db,
        pytest.raises(dyadsql.RuleError, match="negation"),
    ):
        db.query("q1")
