"""Aggregates matches as they are found, rather than store them first. Matches of distinct rows are distinct already."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import keys
from dyadsql.datalog.program import Datalog, is_plain, minds_repeats
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Call, Constant, Role, Rule, Term, role_of, title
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
    program = replace(program, rules=rules)
    rules = [_first_rows(_fewer_ties(rule, program), program) if rule.is_window else rule for rule in rules]
    return replace(program, rules=rules)


def _first_rows(rule: Rule, program: Datalog) -> Rule:
    """If all that reads a `row_number` with no partition wants only its first rows, the others need no sorting."""
    (number, *others), (head,) = rule.aggregates, rule.head
    if others or number.function != "row_number" or not number.window or number.window.partition:
        return rule
    place = head.terms.index(number)
    reads = [(reader, a) for reader in program.rules for a in reader.atoms()[1:] if a.predicate == head.predicate]
    limits = [_at_most(atom.terms[place], reader) if atom not in reader.negated else None for reader, atom in reads]
    if head.predicate in program.roots or not limits or None in limits:
        return rule
    limited = replace(number, window=number.window._replace(limit=max(filter(None, limits), default=0)))
    return rule.with_head(Atom(head.predicate, (*head.terms[:place], limited, *head.terms[place + 1 :])))


def _at_most(number: Term, rule: Rule) -> int | None:
    for test in rule.conditions:
        if isinstance(test, Call) and test.function in ("<", "<=", "=") and test.arguments[0] == number:
            bound = test.arguments[1]
            if isinstance(bound, Constant) and bound.text.isascii() and bound.text.isdecimal() and len(bound.text) < 10:
                return int(bound.text)
    return None


def _fewer_ties(rule: Rule, program: Datalog) -> Rule:
    """Once the terms of a window tell all matches apart, the ones after them decide nothing."""
    known = keys.Keys(program)

    def shortened(term: Term) -> Term:
        if not (isinstance(term, Aggregate) and (window := term.window) and term.typing):
            return term
        enough = (
            n
            for n in range(len(window.ties))
            if known.decide(rule, (*window.partition, *window.order, *window.ties[:n]))
        )
        ties = window.ties[: next(enough, len(window.ties))]
        typing = term.typing._replace(
            arguments=term.typing.arguments[: len(term.operands) - len(window.ties) + len(ties)]
        )
        return replace(term, window=window._replace(ties=ties), typing=typing)

    return rule.with_head(Atom(rule.predicate, tuple(map(shortened, rule.head[0].terms))))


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
    if not is_plain(definition) or definition.unnested or not {*identifying, *decided}.issuperset(definition.positions):
        return []
    copies: list[Rule] = []
    body = []
    for atom in definition.body:
        given = program.inputs.get(atom.predicate)
        if given and not (given.rows >= keys.PROVE_FROM_ROWS and given.statistics and given.statistics.is_set):
            if given.rows > _LARGEST_COPY or len(definition.body) == 1:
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
