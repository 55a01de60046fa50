"""Ways to run dyadsql that many tests share."""

import contextlib
import dataclasses
import json
import re
import warnings
from pathlib import Path
from unittest import mock

import dyadsql

ROOT = Path(__file__).parent.parent
CASES = sorted((ROOT / "tests" / "cases").glob("*.dlgp"))

# The warnings that some tests expect.
NO_DATA = "neither data nor rules"
INVENTED_IN_AGGREGATE = "this aggregate leaves out every match"

# Each way has the options of `connect`. The last three also set something that has no option.
WAYS = {
    "auto": {},
    "always": {"optimise": "always"},
    "never": {"optimise": "never"},
    "loops": {"optimise": "always", "disabled_passes": ["recursive-cte"]},
    "rewrite": {"strategy": "rewrite"},
    "chase": {"strategy": "chase"},
    "contexts": {"strategy": "chase"},  # over contexts, even where the plain chase would end
    "rules as data": {"optimise": "always"},  # however few rules there are
    "one question": {"optimise": "always"},  # as on the command line, where answers can be streamed
}


@contextlib.contextmanager
def connected(rules="", way="auto", connection=None, warns=None, tables=None, **options):
    """Opens a connection with some rules. A warning about them fails the test, unless it matches `warns`.

    Repeated rows merge in silence, unless `keep_repeats` is given.
    """
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        if warns:
            warnings.filterwarnings("ignore", f"(?s).*({warns})", dyadsql.RuleWarning)
        if way == "contexts":
            stack.enter_context(mock.patch("dyadsql.reasoners.routing._TAME_SHAPES", -1))
        db = stack.enter_context(dyadsql.connect(connection, **{"keep_repeats": False} | WAYS[way] | options))
        if way == "rules as data":
            tune(db, rules_as_data_from_rules=0)
        db._session.loader.tracks_changes = way != "one question"
        db.add_rules(str(rules))
        for name, source in (tables or {}).items():
            db.register(name, source)
        yield db


def tune(db, **thresholds):
    db._session.tuning = dataclasses.replace(db._session.tuning, **thresholds)


def plan_of(db):
    """Returns the plan that `explain` shows, without the places that it cites."""
    return re.sub("  % .*", "", db.explain().partition("\nPlan\n")[2])


def passes_of(db):
    """Returns the names of the passes that change something."""
    section = db.explain().partition("\nPasses")[2].partition("\nPlan\n")[0]
    return set(re.findall(r"(?m)^  ([a-z-]+)$", section))


def answers(rules, way="auto", warns=None, **sources):
    """The complete answers to the one query of a program."""
    with connected(rules, way, warns=warns, tables=sources) as db:
        (result,) = db.query_all().values()
        rows = result.fetchall()
        assert result.complete
        assert len(rows) == len(set(rows))
        return set(rows)


def all_answers(rules, way="auto", **options):
    """The answers to each query, with None for those that are not complete; nothing if the way cannot apply."""
    with (
        connected(rules, way, **options) as db,
        warnings.catch_warnings(action="ignore", category=dyadsql.IncompleteWarning),
    ):
        try:
            results = db.query_all()
        except dyadsql.RuleError as error:
            if "cannot apply" not in str(error):
                raise
            return {}
        return {label: set(result.fetchall()) if result.complete else None for label, result in results.items()}


def expected_answers(case):
    """What the `%= LABEL ROWS` comments of a case say."""
    stated = re.findall(r"(?m)^%= (\S+) (.*)$", case.read_text())
    return {label: set(map(tuple, json.loads(rows))) for label, rows in stated}


def expected_warning(case):
    """Returns what the `%! WORDS` comment of a case says that a warning about it has."""
    return next(iter(re.findall(r"(?m)^%! (.*)$", case.read_text())), None)
