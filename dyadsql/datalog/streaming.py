"""Aggregates matches as they are found, rather than store them first. Matches of distinct rows are distinct already."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import keys
from dyadsql.datalog.program import Datalog, is_plain, minds_repeats
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Role, Rule, Term, role_of, title
from dyadsql.rules.own import Own

_LARGEST_COPY = 2_000_000  # of a source with repeats, to stream from


def stream_aggregates(program: Datalog) -> Datalog:
    if not any(rule.aggregates for rule in program.rules):
        return program
    definitions = Dependencies(program.rules).definitions
    readers = program.readers
    rules: list[Rule] = []
    for rule in program.rules:
        functions = {aggregate.function for aggregate in rule.aggregates}
        if not functions or Own.COLLECT in functions or role_of(rule.predicate) == Role.LATEST:
            rules.append(rule)
        elif not minds_repeats(rule):
            rules += _extremes(rule, definitions, readers)
        else:
            rules += _counted(rule, definitions, readers, program) or [rule]
    return replace(program, rules=rules)


def _only_read_by(rule: Rule, definitions: dict[str, list[Rule]], readers: Counter[str]) -> list[Rule]:
    """The rules of the one relation in a body, if nothing else reads it."""
    is_private = len(rule.body) == 1 and readers[rule.body[0].predicate] == 1 and not rule.counts_everything
    return definitions.get(rule.body[0].predicate, []) if is_private else []


def _extremes(rule: Rule, definitions: dict[str, list[Rule]], readers: Counter[str]) -> list[Rule]:
    """A minimum or a maximum does not mind repeats."""
    matches = _only_read_by(rule, definitions, readers)
    if not matches or not all(map(is_plain, matches)):
        return [rule]
    return [streamed for unfolded in unfold(rule, 0, matches) for streamed in _extremes(unfolded, definitions, readers)]


def _counted(rule: Rule, definitions: dict[str, list[Rule]], readers: Counter[str], program: Datalog) -> list[Rule]:
    matches = _only_read_by(rule, definitions, readers)
    if len(matches) != 1:
        return []
    identifying: tuple[Term, ...] = matches[0].head[0].terms
    if role_of(matches[0].predicate) == Role.LATEST:
        # The latest form of a match is the one that the current values of the aggregates give.
        moving = [isinstance(term, Aggregate) for term in identifying]
        matches = _only_read_by(matches[0], definitions, readers)
        if len(matches) != 1:
            return []
        rule = replace(rule, body=(rule.body[0].renamed(matches[0].predicate),))
        identifying = tuple(term for term, moves in zip(matches[0].head[0].terms, moving) if not moves)
    (definition,) = matches
    decided = {term for atom in definition.body for term in _aggregated_terms(atom, definitions)}
    dropped = definition.positions.keys() - {*identifying, *decided}
    places = (definition.positions[variable] for variable in dropped)
    if (
        not is_plain(definition)
        or definition.unnested
        or any(at[1:] or at[0][0] not in program.inputs for at in places)
    ):
        return []
    copies: list[Rule] = []
    body = []
    for atom in definition.body:
        given = program.inputs.get(atom.predicate)
        kept = frozenset(column for column, term in enumerate(atom.terms) if term not in dropped)
        if given and not (given.rows >= keys.PROVE_FROM_ROWS and given.statistics and given.statistics.has_key(kept)):
            if given.rows > _LARGEST_COPY or len(definition.body) == 1 or len(kept) < len(atom.terms):
                return []  # its matches may well be fewer than its rows
            row = program.schema.any_row(atom.predicate)
            copy = program.schema.declare(title(atom.predicate), len(row.terms))
            copies.append(Rule((row.renamed(copy),), (row,)))
            atom = atom.renamed(copy)
        body.append(atom)
    unfolded = unfold(rule, 0, [replace(definition, body=tuple(body))])
    return [*copies, *unfolded] if unfolded else []


def _aggregated_terms(atom: Atom, definitions: dict[str, list[Rule]]) -> list[Term]:
    """Those that the other terms of the atom decide."""
    heads = (rule.head[0].terms for rule in definitions.get(atom.predicate, ())[:1])
    return [term for head in heads for term, written in zip(atom.terms, head) if isinstance(written, Aggregate)]
