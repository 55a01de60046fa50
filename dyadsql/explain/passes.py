"""The part of `explain` that shows the rules which each pass removed and added."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from dyadsql.compiler.pipeline import Compilation
from dyadsql.datalog.unfolding import renamed
from dyadsql.explain.notation import Notation
from dyadsql.optimiser import PASS_NAMES, Change
from dyadsql.rules import Rule
from dyadsql.tuning import Shortcut, Tuning

_MOST_RULES = 40  # of each sign, for one change


def describe_passes(compilation: Compilation, tuning: Tuning, notation: Notation) -> Iterator[str]:
    yield from ("", f"Passes (--optimise {tuning.mode})")
    if tuning.mode == "never":
        yield "  None is run."
        return
    fired = set()
    for change in compilation.changes:
        if lines := list(_differences(change, notation)):
            fired.add(change.name)
            yield from (f"  {change.name}", *(f"    {line}" for line in lines))
    idle = [name for name in PASS_NAMES if name not in fired and tuning.allows(name)]
    shortcuts = [name for name in Shortcut if name not in PASS_NAMES and tuning.allows(name)]
    disabled = sorted(tuning.disabled)
    for heading, names in (("Changed nothing", idle), ("Allowed in the plan", shortcuts), ("Not used", disabled)):
        text = f"{heading}: {', '.join(names)}." if names else ""
        yield from textwrap.wrap(text, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _differences(change: Change, notation: Notation) -> Iterator[str]:
    before, after = change.before, change.after
    removed, added = _missing_from(before.rules, after.rules), _missing_from(after.rules, before.rules)
    texts = [list(map(notation.rule, rules[:_MOST_RULES])) for rules in (removed, added)]
    for sign, rules, own, others in zip("-+", (removed, added), texts, texts[::-1]):
        yield from (f"{sign} {text}" for text in own if text not in others)  # a rule may differ in its types alone
        if len(rules) > _MOST_RULES:
            yield f"{sign} and {len(rules) - _MOST_RULES:,} more rules"
    for source, key in after.schema.key_columns.items():
        if source not in before.schema.key_columns:
            yield f"{notation.name(source)} has a key, in the used columns {sorted(column + 1 for column in key)}"
    for relation in after.schema.ordered & (after.read | set(after.roots)) - before.schema.ordered:
        yield f"{notation.name(relation)} is joined in the order written"


def _missing_from(rules: Sequence[Rule], others: Sequence[Rule]) -> list[Rule]:
    """Returns the rules that are not among the others, whatever their variables are called."""
    own, theirs = set(rules), set(others)
    new = {renamed(rule, "") for rule in others if rule not in own}
    return [rule for rule in rules if rule not in theirs and renamed(rule, "") not in new]
