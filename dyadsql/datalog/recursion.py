"""Makes recursion smaller, or removes it."""

from __future__ import annotations

from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import heading, lone_recursions, reads
from dyadsql.datalog.inlining import is_alias
from dyadsql.datalog.program import Datalog, Schema, is_plain, is_simple
from dyadsql.datalog.unfolding import reduce_rules, unfold
from dyadsql.rules import Rule, title

_GROWTH_LIMIT = 24
_UNROLL_LIMIT = 12
_LONGEST_BODY = 5


def merge_equal_relations(program: Datalog) -> Datalog:
    """Relations that copy each other are one relation."""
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
        row = program.schema.any_row(name)
        rules.append(Rule((row,), (row.renamed(kept),)))
    return replace(program, rules=[rule for rule in rules if rule.head[0] not in rule.body])


def _is_copy(rule: Rule) -> bool:
    terms = rule.head[0].terms
    same = len(rule.body) == 1 and rule.body[0].terms == terms
    return same and rule.is_conjunctive and len(rule.positions) == len(terms)


def break_cycles(program: Datalog) -> Datalog:
    """Takes a relation out of a recursion where its readers there only copy it, as Gaussian elimination would."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for members in dependencies.components:
        if not dependencies.is_recursive(members[0]) or any(r.aggregates for m in members for r in definitions[m]):
            continue
        readers: dict[str, dict[str, None]] = {member: {} for member in members}
        for member in members:
            _note_reads(member, definitions[member], readers)
        for member in sorted(members, key=lambda member: len(readers[member]) * len(definitions[member])):
            definitions |= _unroll(member, definitions[member], program.schema)
            changed = _eliminate(member, definitions, [reader for reader in readers[member] if reader in readers])
            if changed is not None:
                definitions |= changed
                del readers[member]
                for reader, rules in changed.items():
                    _note_reads(reader, rules, readers)
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _note_reads(reader: str, rules: list[Rule], readers: dict[str, dict[str, None]]) -> None:
    for rule in rules:
        for atom in rule.body:
            if atom.predicate in readers:
                readers[atom.predicate][reader] = None


def _eliminate(member: str, definitions: dict[str, list[Rule]], readers: list[str]) -> dict[str, list[Rule]] | None:
    own = definitions[member]
    if not all(is_simple(rule) and not reads(rule, member) for rule in own):
        return None
    uses = [rule for reader in readers for rule in definitions[reader] if reads(rule, member)]
    only_copied = all(len(rule.body) == 1 and is_simple(rule) for rule in uses)
    cost = (len(uses) - 1) * (sum(len(rule.body) ** 2 for rule in own) - 1)
    one_use = (
        len(own) == len(uses) == 1
        and len(reads(uses[0], member)) == 1
        and len(uses[0].body) + len(own[0].body) <= _LONGEST_BODY
    )
    if not (is_alias(own) or one_use or (only_copied and cost <= _GROWTH_LIMIT)):
        return None
    changed = {}
    for reader in readers:
        rules = []
        for rule in definitions[reader]:
            versions = [rule]
            for index in reads(rule, member):
                versions = versions and unfold(versions[0], index, own)
            rules += versions
        changed[reader] = reduce_rules(rules)
    return changed


def _unroll(member: str, rules: list[Rule], schema: Schema) -> dict[str, list[Rule]]:
    """Rules such as `p(X, Y) :- p(Y, X)` can only be composed in a few ways, which need no loop."""
    loops = [rule for rule in rules if reads(rule, member)]
    if not loops or not all(len(rule.body) == 1 and is_simple(rule) for rule in loops) or not all(map(is_plain, rules)):
        return {}
    row = schema.any_row(member)
    base = schema.declare(f"{title(member)}_base", schema[member])
    closure = [Rule((row,), (row.renamed(base),))]
    while len(closure) <= _UNROLL_LIMIT:
        steps = [unfold(rule, 0, closure) for rule in loops]
        grown = reduce_rules([*closure, *(rule for step in steps for rule in step)])
        if grown == closure:
            return {member: closure, base: [heading(rule, base) for rule in rules if rule not in loops]}
        closure = grown
    return {}


def set_bases_apart(program: Datalog) -> Datalog:
    """A value that a rule computes cannot be asked for. If only the first rows compute any, they get a relation."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in lone_recursions(dependencies).items():
        computing = [rule for rule in rules if not dict(rule.assignments).keys().isdisjoint(rule.head[0].terms)]
        if computing and all(map(is_plain, rules)) and not any(reads(rule, name) for rule in computing):
            row = program.schema.any_row(name)
            base = program.schema.declare(f"{title(name)}_base", len(row.terms))
            definitions[base] = [heading(rule, base) for rule in computing]
            definitions[name] = [Rule((row,), (row.renamed(base),)), *(rule for rule in rules if rule not in computing)]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])
