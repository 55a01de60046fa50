"""The kind of a column depends on its values, and not on the order in which they are met."""

from itertools import combinations, permutations

import pytest
from helpers import answers

import dyadsql
from dyadsql.values.kind import kind_of, kinds_of, literal_kind_of, union_of

NUMBERS = ["0", "1", "-2.5", "9223372036854775807", "9223372036854775808"]
WORDS = ["true", "a", "N/A", "+3", "1,234", "007", "[1]", '["a"]', "[]"]
TIMES = ["2026-01-01", "2026/01/02", "2026-01-01 10:00:00", "2026-01-01T10:00:00.123456789Z"]
with_either_reading = pytest.mark.parametrize("of_one", [kind_of, literal_kind_of])


@with_either_reading
def test_a_union_is_the_same_in_every_order(of_one):
    for texts in combinations([*NUMBERS, *WORDS, *TIMES], 3):
        assert len({union_of(map(of_one, order)) for order in permutations(texts)}) == 1, texts


@with_either_reading
@pytest.mark.parametrize("prefix", ["", "-", "+", ".", "0.", "-0.", "$", "n", "may ", "2026-02-", "2026-01-01 10:"])
def test_many_constants_have_the_kinds_that_each_has_alone(of_one, prefix):
    digits = [*range(70), *(edge + step for edge in (10**18, 2**63, 2**64, 10**38) for step in range(-2, 3))]
    texts = [f"{prefix}{number}" for number in digits]
    for pair in combinations(texts, 2):
        assert kinds_of(pair, of_one) == set(map(of_one, pair)), pair


@pytest.mark.parametrize("edge", [2**63, -(2**63)])
def test_facts_on_both_sides_of_64_bits_are_kept(edge):
    numbers = range(edge - 5, edge + 6)
    facts = " ".join(f"n({number})." for number in numbers)
    assert answers(f"{facts} ?(X) :- n(X).") == {(number,) for number in numbers}


@pytest.mark.parametrize("order", list(permutations(["2026-01-01", "2026/01/02", "N/A"])))
def test_times_beside_a_gap_are_never_ordered_as_text(order):
    rules = " ".join(f'p{index}("{text}"). day(X) :- p{index}(X).' for index, text in enumerate(order))
    with pytest.raises(dyadsql.RuleError, match="N/A"):
        answers(f"{rules} ?(max(X)) :- day(X).")
