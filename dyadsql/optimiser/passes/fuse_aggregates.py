"""Aggregate fusion: an aggregate reads its join directly, and aggregates over the same groups share one scan.

An aggregate is defined over the distinct matches of its body, which the normal form stores as a relation first. A
minimum or a maximum does not mind repeats, and needs no such relation. A sum or a count needs none if the matches are
sure to differ: a source must then have a key, or else be small enough to copy without its repeats.

Before:

    priced(Shop, Price) :- sale(Shop, Item), item(Item, Price).
    ?(Shop, max(Price)) :- priced(Shop, Price).

After:

    ?(Shop, max(Price)) :- sale(Shop, Item), item(Item, Price).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.aggregates import collects, grouped_by, minds_repeats, summarises
from dyadsql.datalog.program import is_plain
from dyadsql.datalog.unfolding import renamed, unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Aggregate, Atom, Fresh, Role, Rule, Term, role_of, title

_LARGEST_COPY = 2_000_000  # of a source with repeats


def fuse_with_matches(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    if not rule.aggregates or collects(rule) or role_of(rule.predicate) == Role.LATEST:
        return None
    return _fused_if_distinct(rule, program, schema) if minds_repeats(rule) else _fused(rule, program)


def _private_input(rule: Rule, program: Analyses) -> list[Rule]:
    """Returns the rules of the one relation in a body, if nothing else reads that."""
    is_private = len(rule.body) == 1 and program.readers[rule.body[0].predicate] == 1 and not rule.counts_everything
    return program.rules_of(rule.body[0].predicate) if is_private else []


def _fused(rule: Rule, program: Analyses) -> list[Rule]:
    matches = _private_input(rule, program)
    if not matches or not all(map(is_plain, matches)):
        return [rule]
    return [fused for unfolded in unfold(rule, 0, matches) for fused in _fused(unfolded, program)]


def _fused_if_distinct(rule: Rule, program: Analyses, schema: Schema) -> list[Rule] | None:
    if len(matches := _private_input(rule, program)) != 1:
        return None
    identifying: tuple[Term, ...] = matches[0].head[0].terms
    if role_of(matches[0].predicate) == Role.LATEST:
        # The latest form of a match is the one that the current values of the recursion's aggregates give.
        moving = [isinstance(term, Aggregate) for term in identifying]
        if len(matches := _private_input(matches[0], program)) != 1:
            return None
        rule = replace(rule, body=(rule.body[0].renamed(matches[0].predicate),))
        identifying = tuple(term for term, moves in zip(matches[0].head[0].terms, moving) if not moves)
    (join,), sources = matches, program.datalog.inputs
    dropped = join.positions.keys() - program.keys.determined_by(join, identifying)
    places = (join.positions[variable] for variable in dropped)
    if not is_plain(join) or join.unnested or any(at[1:] or at[0][0] not in sources for at in places):
        return None
    copies, body = [], []
    for atom in join.body:
        kept = frozenset(column for column, term in enumerate(atom.terms) if term not in dropped)
        statistics = program.keys.statistics_for_proofs(atom.predicate)
        if atom.predicate in sources and not (statistics and statistics.has_key(kept)):
            if sources[atom.predicate].rows > _LARGEST_COPY or len(join.body) == 1 or len(kept) < len(atom.terms):
                return None  # its matches may well be fewer than its rows
            row = schema.any_row(atom.predicate)
            atom = atom.renamed(schema.declare(title(atom.predicate), len(row.terms)))
            copies.append(Rule((row.renamed(atom.predicate),), (row,)))
        body.append(atom)
    fused = unfold(rule, 0, [replace(join, body=tuple(body))])
    return [*copies, *fused] if fused else None


def share_groupings(program: Analyses, schema: Schema) -> Datalog:
    alike: dict[Rule, list[Rule]] = {}
    for name in {rule.predicate: None for rule in program.datalog.rules if summarises(rule) and not rule.is_window}:
        rule = program.only_rule(name) if name not in schema.unrestricted else None
        if rule and grouped_by(rule) and program.is_worth_rewriting(name):
            rule = renamed(rule, "")
            alike.setdefault(rule.with_head(Atom("", _groups(rule))), []).append(rule)
    shared = [rules for rules in alike.values() if rules[1:]]
    replaced = {rule.predicate for rules in shared for rule in rules}
    kept = (rule for rule in program.datalog.rules if rule.predicate not in replaced)
    return replace(program.datalog, rules=[*kept, *(new for rules in shared for new in _in_one_scan(rules, schema))])


def _groups(rule: Rule) -> tuple[Term, ...]:
    return tuple(sorted(set(grouped_by(rule)), key=repr))


def _in_one_scan(rules: Sequence[Rule], schema: Schema) -> Iterator[Rule]:
    terms = dict.fromkeys((*_groups(rules[0]), *(aggregate for rule in rules for aggregate in rule.aggregates)))
    columns = {term: Fresh(number) for number, term in enumerate(terms)}
    name = schema.declare(f"{title(rules[0].predicate)}_groups", len(columns))
    origins = tuple(origin for rule in rules for origin in rule.origins)
    yield replace(rules[0], head=(Atom(name, tuple(columns)),), via=origins[1:])
    for rule in rules:
        head = Atom(rule.predicate, tuple(columns[term] for term in rule.head[0].terms))
        yield Rule((head,), (Atom(name, tuple(columns.values())),), origin=rule.origin)
