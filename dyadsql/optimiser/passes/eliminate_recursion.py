"""Recursion elimination: a recursion is given fewer relations, or is removed.

Relations that copy each other become one. A relation that the others in its recursion only copy is substituted into
them, as in Gaussian elimination. Rules that only permute columns are unrolled, since they compose in few ways. The
rules must be select-project-join rules, and the number of rules may grow only a little.

Before:

    knows(A, B) :- met(A, B).
    knows(A, B) :- knows(B, A).
    ?(A, B) :- knows(A, B).

After:

    knows(A, B) :- knows_base(A, B).
    knows(A, B) :- knows_base(B, A).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql import graphs
from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.containment import reduce_rules
from dyadsql.datalog.program import calls_in, deriving, is_alias, is_plain, is_select_project_join
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Rule, title

_GROWTH_LIMIT = 24
_UNROLL_LIMIT = 12
_LONGEST_BODY = 5


def merge_equal_relations(analyses: Analyses, schema: Schema) -> Datalog:
    program = analyses.datalog
    copies: dict[str, list[str]] = {}
    for rule in filter(_is_copy, program.rules):
        copies.setdefault(rule.predicate, []).append(rule.body[0].predicate)
    names = {other: members[0] for members in graphs.components(copies) for other in members[1:]}
    if not names:
        return program
    rules = [
        rule.map_atoms(lambda atom: atom.renamed(names.get(atom.predicate, atom.predicate))) for rule in program.rules
    ]
    for name, kept in names.items():
        row = schema.any_row(name)
        rules.append(Rule((row,), (row.renamed(kept),)))
    return replace(program, rules=[rule for rule in rules if rule.head[0] not in rule.body])


def _is_copy(rule: Rule) -> bool:
    terms = rule.head[0].terms
    same = len(rule.body) == 1 and rule.body[0].terms == terms
    return same and rule.is_conjunctive and len(rule.positions) == len(terms)


def break_cycles(analyses: Analyses, schema: Schema) -> Datalog:
    program, dependencies = analyses.datalog, analyses.graph
    definitions = dict(dependencies.definitions)
    for members in dependencies.components:
        if not dependencies.is_recursive(members[0]) or any(r.aggregates for m in members for r in definitions[m]):
            continue
        readers: dict[str, dict[str, None]] = {member: {} for member in members}
        for member in members:
            _note_reads(member, definitions[member], readers)
        for member in sorted(members, key=lambda member: len(readers[member]) * len(definitions[member])):
            definitions |= _unroll(member, definitions[member], schema)
            changed = _eliminate(member, definitions, [reader for reader in readers[member] if reader in readers])
            if changed is not None:
                definitions |= changed
                del readers[member]
                for reader, rules in changed.items():
                    _note_reads(reader, rules, readers)
    rules = [rule for rules in definitions.values() for rule in rules]
    return program if definitions == dependencies.definitions else replace(program, rules=rules)


def _note_reads(reader: str, rules: list[Rule], readers: dict[str, dict[str, None]]) -> None:
    for rule in rules:
        for atom in rule.body:
            if atom.predicate in readers:
                readers[atom.predicate][reader] = None


def _eliminate(member: str, definitions: dict[str, list[Rule]], readers: list[str]) -> dict[str, list[Rule]] | None:
    """Returns new rules for the readers of a member of a recursion, with that member unfolded, if that is cheap."""
    own = definitions[member]
    if not all(is_select_project_join(rule) and not calls_in(rule, [member]) for rule in own):
        return None
    uses = [rule for reader in readers for rule in definitions[reader] if calls_in(rule, [member])]
    only_copied = all(len(rule.body) == 1 and is_select_project_join(rule) for rule in uses)
    cost = (len(uses) - 1) * (sum(len(rule.body) ** 2 for rule in own) - 1)
    one_use = (
        len(own) == len(uses) == 1
        and len(calls_in(uses[0], [member])) == 1
        and len(uses[0].body) + len(own[0].body) <= _LONGEST_BODY
    )
    if not (is_alias(own) or one_use or (only_copied and cost <= _GROWTH_LIMIT)):
        return None
    changed = {}
    for reader in readers:
        rules = []
        for rule in definitions[reader]:
            versions = [rule]
            for index in calls_in(rule, [member]):
                versions = versions and unfold(versions[0], index, own)
            rules += versions
        changed[reader] = reduce_rules(rules)
    return changed


def _unroll(member: str, rules: list[Rule], schema: Schema) -> dict[str, list[Rule]]:
    """Returns rules without a loop for a relation whose recursive rules are all like `p(X, Y) :- p(Y, X)`."""
    loops = [rule for rule in rules if calls_in(rule, [member])]
    if (
        not loops
        or not all(len(rule.body) == 1 and is_select_project_join(rule) for rule in loops)
        or not all(map(is_plain, rules))
    ):
        return {}
    row = schema.any_row(member)
    base = schema.declare(f"{title(member)}_base", schema[member])
    closure = [Rule((row,), (row.renamed(base),))]
    while len(closure) <= _UNROLL_LIMIT:
        steps = [unfold(rule, 0, closure) for rule in loops]
        grown = reduce_rules([*closure, *(rule for step in steps for rule in step)])
        if grown == closure:
            return {member: closure, base: [deriving(rule, base) for rule in rules if rule not in loops]}
        closure = grown
    return {}
