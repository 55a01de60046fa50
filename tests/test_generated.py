"""Generated programs give the oracle's answers in every mode, and through any history of edits and other questions."""

import random

import pytest
from helpers import connected
from workloads import TABLES, Workload, as_text

from dyadsql.optimiser import PASS_NAMES
from dyadsql.tuning import Shortcut


def opened(workload, way, **options):
    return connected(workload, way, tables=workload.tables, **options)


def check(db, workload, labels, *notes):
    expected = workload.expected()
    results = db.query_all() if labels == workload.queries else {label: db.query(label) for label in labels}
    for label, result in results.items():
        rows = result.fetchall()
        assert result.complete
        assert (as_text(rows), len(rows)) == (expected[label], len(expected[label])), (
            f"{label} {notes}\n{workload}\n{workload.tables}"
        )


@pytest.mark.parametrize("seed", range(32))
def test_every_mode_gives_the_answers_of_the_oracle(seed):
    choice = random.Random(seed)
    workload = Workload(choice)
    disabled = choice.sample([*PASS_NAMES, *Shortcut], choice.randrange(4))
    for way, options in [("never", {}), ("auto", {}), ("one question", {"disabled_passes": disabled})]:
        with opened(workload, way, **options) as db:
            check(db, workload, workload.queries, way, options)
    with opened(workload, choice.choice(["always", "always", "loops", "rules as data"])) as db:
        for label in workload.queries:  # by itself, a query lets more passes fire
            check(db, workload, [label], db._session.tuning.disabled)


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_no_answer_depends_on_earlier_edits_or_questions(seed):
    choice = random.Random(seed)
    workload, history = Workload(choice), []
    with opened(workload, "always") as db:
        check(db, workload, workload.queries)
        for _ in range(8):
            name = choice.choice([*TABLES, *(name for name in TABLES if f"{name}(" in str(workload))])
            rows = workload.tables[name]
            if choice.random() < 0.5 or len(set(rows)) < 2:
                db.insert(name, [row := workload.row(name)])
                rows.append(row)
                history.append(("insert", name, row))
            else:
                db.delete(name, [row := choice.choice([rows[-1], *rows])])
                rows[:] = [other for other in rows if other != row]
                history.append(("delete", name, row))
            for label in choice.sample(workload.queries, choice.randrange(3)):
                history.append(label)
                check(db, workload, [label], *history)
