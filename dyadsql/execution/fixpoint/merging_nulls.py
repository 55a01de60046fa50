"""Applies equality rules between two rounds of a loop: each equated null is replaced by the best value of its class."""

from __future__ import annotations

from dyadsql import graphs
from dyadsql.engines.base import Engine
from dyadsql.execution.relations import Relations
from dyadsql.plan import Fixpoint
from dyadsql.rules import Rule, Variable
from dyadsql.sql.catalog import Catalog
from dyadsql.sql.merging import Renaming


def merge_nulls(step: Fixpoint, relations: Relations) -> set[str] | None:
    """Returns the relations whose rules may have new matches after the merges, or None if nothing was merged."""
    catalog, stale = relations.catalog, None
    equated = [catalog[relation] for relation in step.equated if relations.may_have_rows(relation)]
    for tables in graphs.linked_groups(equated, lambda table: _bits(table.kinds[0].invented)):
        if not _fill(renaming := Renaming(tables), relations.engine):
            continue
        stale = stale or set[str]()
        for relation, rules in step.definitions.items():
            table = catalog[relation]
            changes_keys = any(map(renaming.changes, table.kinds[: len(table.kinds) - len(rules[0].existentials)]))
            if relations.may_have_rows(relation) and (renamed := renaming.applied_to(table, changes_keys)):
                relations.store(relation, renamed)
            if any(_gains_matches(rule, renaming, catalog) for rule in rules):
                stale.add(relation)
    return stale


def _gains_matches(rule: Rule, renaming: Renaming, catalog: Catalog) -> bool:
    """Returns whether a rule joins or tests merged values. One that only copies them keeps the matches it had."""
    return any(
        not isinstance(term, Variable) or len(rule.positions[term]) > 1 or term in rule.ground
        for atom in rule.body
        for term, kind in zip(atom.terms, catalog[atom.predicate].kinds)
        if renaming.changes(kind)
    )


def _fill(renaming: Renaming, engine: Engine) -> bool:
    """Fills a renaming that leaves nothing to merge, and returns whether it has rows. Each level leaves fewer pairs."""
    if not engine.store(renaming.name, renaming.query()):
        return False
    while engine.fetch(renaming.has_chains()):
        engine.store(renaming.name, renaming.halve_chains())
    if engine.store(renaming.rest.name, renaming.unsettled()) and _fill(later := Renaming([renaming.rest]), engine):
        engine.store(renaming.name, renaming.followed_by(later))
    return True


def _bits(number: int) -> list[int]:
    return [place for place in range(number.bit_length()) if number >> place & 1]
