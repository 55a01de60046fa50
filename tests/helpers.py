"""Ways to run dyadsql that many tests share."""

import contextlib
import json
import re
import warnings
from pathlib import Path
from unittest import mock

import dyadsql
from dyadsql.compiler.compilation import planned, reasoned_about

ROOT = Path(__file__).parent.parent
CASES = sorted((ROOT / "tests" / "cases").glob("*.dlgp"))

# So that a loop changes its method on the way.
BY_DELTAS = {"execution.loop._SMALL_ROWS": 12, "execution.loop._PATIENCE": 0}

KEYED = {
    "datalog.keys.PROVE_FROM_ROWS": 0,
    "datalog.keys._SMALL_SHARE": 0.5,
    "plan.planner._VIEWS_FROM_ROWS": 0,
    "sources.statistics._SORT_FROM_ROWS": 5,
}
RESHAPED = {
    **KEYED,
    "datalog.optimiser.NARROW_FROM_ROWS": 0,
    "datalog.optimiser.RESHAPE_FROM_ROWS": 0,
    "datalog.optimiser.TUNE_LOOPS_FROM_ROWS": 0,
    "datalog.intersections._SHARED_FROM_ROWS": 0,
    "datalog.policy._FEW": 0.5,
    "datalog.extremes._MANY_FOR_AN_EXTREME": 0,
    "datalog.extremes._MANY_FOR_A_SORT": 0,
    "datalog.products._MANY": 0,
    "datalog.rollups._SUMS_FROM_LINKS": 0,
    "datalog.subtotals._MANY": 0,
    "execution.loop._SMALL_ROWS": 0,
    "execution.loop._LARGE_ROWS": 0,
    "execution.loop._FEW_NEW": 1,
    "execution.one_query._FIX_ORDER_FROM_ROWS": 0,
    "execution.one_query._ROUNDS_IF_INDEXED": 1,
    "execution.one_query._ROUNDS_OTHERWISE": 2,
    "execution.one_query._SMALL_ROUND": 1,
    "execution.trees._PROVE_FROM_LINKS": 0,
    "execution.trees._MANY_STARTS": 0,
}

# Each way is a strategy, and thresholds that make small programs take the paths meant for large ones.
WAYS = {
    "auto": ("auto", {}),
    "rewrite": ("rewrite", {}),
    "chase": ("chase", {}),
    "contexts": ("chase", {"reasoners.routing._TAME_SHAPES": -1}),
    "folded": ("auto", {"datalog.optimiser.FOLD_FROM_RULES": 0, "sql.statements._PACK_FROM_ROWS": 0}),
    "narrowed": ("auto", {"datalog.optimiser.NARROW_FROM_ROWS": 0, "plan.planner._VIEWS_FROM_ROWS": 0, **BY_DELTAS}),
    "reshaped": ("auto", RESHAPED),
    "streamed": ("auto", {**KEYED, "execution.streams.STREAM_FROM_ROWS": 3, "execution.streams._MOST_DONE_TWICE": 9}),
    "encoded": ("auto", {"datalog.optimiser.TUNE_LOOPS_FROM_ROWS": 0, **BY_DELTAS}),
}


@contextlib.contextmanager
def connected(rules="", way="auto", connection=None, **options):
    """A connection with these rules, which gives no warning about them."""
    strategy, thresholds = WAYS[way]
    with contextlib.ExitStack() as stack:
        for name, value in thresholds.items():
            stack.enter_context(mock.patch(f"dyadsql.{name}", value))
        stack.enter_context(warnings.catch_warnings(action="ignore", category=dyadsql.RuleWarning))
        db = stack.enter_context(dyadsql.connect(connection, strategy=strategy, **options))
        db._session.loader.watches = way != "streamed"  # as on the command line
        db.add_rules(str(rules))
        yield db


def plan_of(db):
    context, queries = db._session.context(None)
    return "\n".join(map(str, planned(reasoned_about(queries, context, careful=False), context).plan))


def answers(rules, way="auto", **sources):
    """The complete answers to the one query of a program."""
    with connected(rules, way) as db:
        for name, source in sources.items():
            db.register(name, source)
        (result,) = db.query_all().values()
        rows = result.fetchall()
        assert result.complete
        assert len(rows) == len(set(rows))
        return set(rows)


def all_answers(rules, way="auto", **options):
    """The answers to each query, with None for those that are not complete; nothing if the way cannot apply."""
    with connected(rules, way, **options) as db, warnings.catch_warnings(action="ignore"):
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
