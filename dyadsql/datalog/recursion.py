"""Makes recursion smaller, or linear, or removes it."""

from __future__ import annotations

from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.inlining import is_alias
from dyadsql.datalog.program import Datalog, Schema, is_plain, is_simple
from dyadsql.datalog.unfolding import reduce_rules, unfold
from dyadsql.rules import Atom, Rule, title

_GROWTH_LIMIT = 24
_UNROLL_LIMIT = 12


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


def _reads(rule: Rule, predicate: str) -> list[int]:
    return [index for index, atom in enumerate(rule.body) if atom.predicate == predicate]


def _eliminate(member: str, definitions: dict[str, list[Rule]], readers: list[str]) -> dict[str, list[Rule]] | None:
    own = definitions[member]
    if not all(is_simple(rule) and not _reads(rule, member) for rule in own):
        return None
    uses = [rule for reader in readers for rule in definitions[reader] if _reads(rule, member)]
    only_copied = all(len(rule.body) == 1 and is_simple(rule) for rule in uses)
    cost = (len(uses) - 1) * (sum(len(rule.body) ** 2 for rule in own) - 1)
    if not (is_alias(own) or (only_copied and cost <= _GROWTH_LIMIT)):
        return None
    changed = {}
    for reader in readers:
        rules = []
        for rule in definitions[reader]:
            versions = [rule]
            for index in _reads(rule, member):
                versions = versions and unfold(versions[0], index, own)
            rules += versions
        changed[reader] = reduce_rules(rules)
    return changed


def _unroll(member: str, rules: list[Rule], schema: Schema) -> dict[str, list[Rule]]:
    """Rules such as `p(X, Y) :- p(Y, X)` can only be composed in a few ways, which need no loop."""
    loops = [rule for rule in rules if _reads(rule, member)]
    if not loops or not all(len(rule.body) == 1 and is_simple(rule) for rule in loops) or not all(map(is_plain, rules)):
        return {}
    row = schema.any_row(member)
    base = schema.declare(f"{title(member)}_base", schema[member])
    closure = [Rule((row,), (row.renamed(base),))]
    while len(closure) <= _UNROLL_LIMIT:
        steps = [unfold(rule, 0, closure) for rule in loops]
        grown = reduce_rules([*closure, *(rule for step in steps for rule in step)])
        if grown == closure:
            return {member: closure, base: [_heading(rule, base) for rule in rules if rule not in loops]}
        closure = grown
    return {}


def _heading(rule: Rule, predicate: str) -> Rule:
    return replace(rule, head=(rule.head[0].renamed(predicate),))


def linearise_closures(program: Datalog) -> Datalog:
    """A transitive closure grows by one step of its base at a time, rather than by joining itself."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in dependencies.definitions.items():
        loops = [rule for rule in rules if _reads(rule, predicate)]
        alone = len(dependencies.components[dependencies.component[predicate]]) == 1
        if alone and len(loops) == 1 and (halves := _halves(loops[0])) and all(map(is_plain, rules)):
            base = program.schema.declare(f"{title(predicate)}_step", program.schema[predicate])
            row = program.schema.any_row(predicate)
            definitions[base] = [_heading(rule, base) for rule in rules if rule is not loops[0]]
            step = replace(loops[0], body=(halves[0], halves[1].renamed(base)))
            definitions[predicate] = [Rule((row,), (row.renamed(base),)), step]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _halves(rule: Rule) -> tuple[Atom, Atom] | None:
    """The two atoms of `p(X, Z) :- p(X, Y), p(Y, Z)`, where further columns may stay the same throughout."""
    if len(rule.body) != 2 or not rule.is_conjunctive or len(_reads(rule, rule.predicate)) != 2:
        return None
    for left, right in (rule.body, rule.body[::-1]):
        changing = [column for column in zip(rule.head[0].terms, left.terms, right.terms) if len(set(column)) > 1]
        if len(changing) == 2 and len(rule.positions) == len(left.terms) + 1:
            (x, left_x, right_y), (z, left_y, right_z) = changing
            if x == left_x and z == right_z and left_y == right_y:
                return left, right
    return None
