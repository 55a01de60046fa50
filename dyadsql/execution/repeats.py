"""Warns where a predicate's being a set has changed an aggregate or a window from what SQL would give.

Rows of a source merge if they are repeats, or if a helper drops the columns in which they differ. A key of the source
usually rules that out, and the optimiser has often proved one already. Where none does, further rules *trace* each row
of the predicate back to the rows of the source, and ask whether a match reads one that stands for several.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.copies import copied, copies_of, minds_repeats
from dyadsql.compiler.environment import Environment
from dyadsql.errors import RuleWarning, counted
from dyadsql.execution.answers import Answer
from dyadsql.rules import (
    Aggregate,
    Atom,
    Call,
    Constant,
    Fresh,
    Helper,
    Query,
    Role,
    Rule,
    Term,
    Variable,
    local_name,
    variables_in,
)
from dyadsql.rules.functions import TOTALS
from dyadsql.rules.names import UNLABELLED
from dyadsql.sources.relation import Input
from dyadsql.sources.statistics import is_key_of_all

Evaluate = Callable[[Sequence[Query], Environment], list[Answer]]
Summed = Sequence[tuple[Rule, Atom]]  # the atoms whose columns a SELECT adds up, each with the query for its table
_SIZE = Fresh("size")


class _Suspect(NamedTuple):
    """An atom of an aggregate's body, one row of which may stand for several rows of a source."""

    rule: Rule
    atom: Atom
    source: str
    through_helpers: bool  # whether it is added up, so that the rows which a helper has merged count too
    is_direct: bool  # whether the rule reads the source itself


def warn_of_repeats(
    wanted: Sequence[str], answers: Sequence[Answer], summed: Summed, environment: Environment, run: Evaluate
) -> None:
    """Warns about the rules behind the `wanted` predicates, those of queries too, and behind the constraints."""
    bound, program = environment.bound, environment.bound.program
    asking = [answer.query.rule for answer in answers]
    if not bound.sources or not (summed or any(rule.aggregates for rule in (*program.rules, *asking))):
        return
    checked = (atom.predicate for rule in (*program.constraints, *program.equalities) for atom in rule.reads)
    origins = {rule.origin for rule in bound.written.statements() if minds_repeats(rule)}
    rules = Dependencies([*program.rules, *asking]).cone([*wanted, *checked])
    tracing = _Tracing(environment, _inputs_of(answers))
    suspects = [own for rule in rules if rule.origin in origins for own in tracing.suspects(rule)]
    suspects += [own for rule, atom in summed for own in tracing.suspects_in(rule, atom, through_helpers=True)]
    if not suspects:
        return
    sources = list(dict.fromkeys(suspect.source for suspect in suspects if suspect.is_direct))
    queries = [*map(tracing.is_in_a_match, suspects), *map(tracing.count_of_repeats, sources)]
    queries = [query.labelled(f"repeats {number}") for number, query in enumerate(queries)]
    fed = bound.sources | {copies_of(suspect.source): bound.sources[suspect.source] for suspect in suspects}
    program = replace(program, rules=(*program.rules, *tracing.rules), queries=tuple(queries), constraints=())
    found = run(queries, replace(environment, bound=replace(bound, program=program, sources=fed), enforces=False))
    for source, answer in zip(sources, found[len(suspects) :]):
        for (repeats,) in answer.rows():
            environment.trace.note(tracing.summary(source, repeats))
    warnings = (_warning(own, environment) for own, answer in zip(suspects, found) if answer.count())
    for warning in {str(warning): warning for warning in warnings}.values():
        environment.warn(warning)


def _inputs_of(answers: Sequence[Answer]) -> dict[tuple[str, int], tuple[tuple[int, ...], Input]]:
    """Returns the columns and the rows that a run has loaded, by predicate and by the number of the source."""
    runs = [answer.run.compilation for answer in answers if answer.run][:1]
    feeds = ((feed, own.sources[name]) for own in runs for name, feed in own.typed.problem.feeds.items())
    return {(feed.predicate, feed.part): (feed.columns, given) for feed, given in feeds}


def _warning(suspect: _Suspect, environment: Environment) -> RuleWarning:
    name, source = local_name(suspect.atom.predicate), local_name(suspect.source)
    intended = f"if merging is meant, pass --merge-repeats, or set keep_repeats = false for `{source}`"
    if not suspect.is_direct:
        helper = "a helper or a group" if isinstance(suspect.atom.predicate, Helper) else f"`{name}`"
        message = f"{helper} has merged rows of `{source}`, which count only once here"
        hint = f"keep a key of `{source}` in it, or aggregate `{source}` itself; {intended}"
        return RuleWarning(message, suspect.rule.origin and suspect.rule.origin.narrow(name), hint)
    hint = "to count each row as SQL does, pass --keep-repeats, or set keep_repeats"
    if any(environment.loader.options(own).keep_repeats for own in environment.bound.sources[suspect.source]):
        hint = "repeats are kept only outside (a ; b), and for a predicate that has no facts or rules"
    place = suspect.rule.origin and suspect.rule.origin.narrow(source)
    return RuleWarning(f"`{source}` has repeated rows, which count only once here", place, f"{hint}; {intended}")


class _Tracing:
    def __init__(self, environment: Environment, inputs: dict[tuple[str, int], tuple[tuple[int, ...], Input]]) -> None:
        self._bound, self._options, self._inputs = environment.bound, environment.loader.options, inputs
        self._dependencies = Dependencies(environment.bound.program.rules)
        self.rules: list[Rule] = []  # that the queries need
        self._is_key, self._merged = cache(self._proves_key), cache(self._find_merged)
        self._traced, self._sizes = cache(self._define_traced), cache(self._define_sizes)

    def suspects(self, rule: Rule) -> Iterator[_Suspect]:
        if not any(aggregate.minds_repeats for aggregate in rule.aggregates):
            return
        totals = [own for own in rule.aggregates if own.function in TOTALS and own.minds_repeats]
        adding = _suppliers(rule, [own.argument for own in totals], with_own_variables=True) if totals else []
        for atom in rule.body:
            yield from self.suspects_in(rule, atom, atom in adding)

    def suspects_in(self, rule: Rule, atom: Atom, through_helpers: bool) -> Iterator[_Suspect]:
        columns = frozenset(range(len(atom.terms)))
        for source in self._merged(atom.predicate, columns, through_helpers):
            yield _Suspect(rule, atom, source, through_helpers, source in self._merged(atom.predicate, columns, False))

    def _steps(self, predicate: str, through_helpers: bool) -> Iterator[tuple[Rule, Atom]]:
        """Yields the atoms that a predicate's rows come from, each with its rule, unless the rule changes them."""
        is_own = isinstance(predicate, Helper)  # as the parts of a rule with groups are
        rules = self._dependencies.definitions.get(predicate, ())
        if rules and (is_own or through_helpers) and not self._dependencies.is_recursive(predicate):
            for rule in rules:
                for head in (a for a in rule.head if a.predicate == predicate):
                    if not (rule.aggregates or set(rule.existentials) & set(head.terms)):
                        whole = [atom for atom in rule.body if set(atom.variables) <= set(head.terms)]
                        atoms = dict.fromkeys(
                            [*(whole if is_own else ()), *(_suppliers(rule, head.terms) if through_helpers else ())]
                        )
                        yield from ((rule.with_head(head), atom) for atom in atoms)

    def _find_merged(self, predicate: str, known: frozenset[int], through_helpers: bool) -> list[str]:
        """Returns the sources of which several rows may give rows of a predicate that agree on the `known` columns."""
        own = self._bound.sources.get(predicate, ()) if copied(predicate) == predicate else ()
        is_checked = any(self._options(source).keep_repeats is not False for source in own)
        found = [predicate] if is_checked and not self._is_key(predicate, known) else []
        for rule, atom in self._steps(predicate, through_helpers):
            fixed = {rule.head[0].terms[index] for index in known}
            for other in [other for other in rule.body if other != atom] * len(rule.body):
                is_plain = other.predicate not in self._dependencies.definitions
                fixed |= set(other.terms) if is_plain and self._is_key(other.predicate, _fixed(other, fixed)) else set()
            found += self._merged(atom.predicate, _fixed(atom, fixed), through_helpers)
        return list(dict.fromkeys(found))

    def _proves_key(self, predicate: str, columns: frozenset[int]) -> bool:
        parts = [self._inputs.get((predicate, number)) for number in range(self._bound.parts.get(predicate, 0))]
        if not (loaded := list(filter(None, parts))) or None in parts:
            return False
        indexes, first = loaded[0]
        if first.copies:
            return columns.issuperset(indexes)
        places = frozenset(place for place, index in enumerate(indexes) if index in columns)
        return is_key_of_all([given for _, given in loaded], places)

    def _define_traced(self, predicate: str, source: str, through_helpers: bool) -> str:
        """Returns a relation that has each row of a predicate, followed by each copy of a row that it comes from."""
        name = Helper(predicate, Role.TRACED, f"{source} {through_helpers}")
        origin = _row("origin", self._bound.arities[source] + 1)
        if predicate == source:
            self.rules.append(Rule((Atom(name, (*origin[:-1], *origin)),), (Atom(copies_of(source), origin),)))
        for rule, atom in self._steps(predicate, through_helpers):
            if source in self._merged(atom.predicate, frozenset(), through_helpers):
                traced = self._traced(atom.predicate, source, through_helpers)
                body = (Atom(traced, (*atom.terms, *origin)), *(other for other in rule.body if other != atom))
                self.rules.append(replace(rule, head=(Atom(name, (*rule.head[0].terms, *origin)),), body=body))
        return name

    def _define_sizes(self, predicate: str, arity: int, source: str, through_helpers: bool) -> str:
        """Returns a relation that has the rows of a predicate that stand for several of a source, with how many."""
        row, origin = _row("column", arity), _row("origin", self._bound.arities[source] + 1)
        traced = Atom(self._traced(predicate, source, through_helpers), (*row, *origin))
        every, merged = (Atom(Helper(traced.predicate, Role.TALLY, number), (*row, _SIZE)) for number in (0, 1))
        self.rules.append(Rule((Atom(every.predicate, (*row, Aggregate("count", origin[-1]))),), (traced,)))
        self.rules.append(Rule((merged,), (every,), conditions=(Call(">", (_SIZE, Constant("1"))),)))
        return merged.predicate

    def is_in_a_match(self, suspect: _Suspect) -> Query:
        rule, atom, source, through_helpers, _ = suspect
        merged = Atom(self._sizes(atom.predicate, len(atom.terms), source, through_helpers), (*atom.terms, _SIZE))
        return Query(replace(rule, head=(Atom(UNLABELLED, ()),), body=(merged, *rule.body)), ())

    def count_of_repeats(self, source: str) -> Query:
        row, extra = _row("column", self._bound.arities[source]), Fresh("extra")
        body = (Atom(self._sizes(source, len(row), source, False), (*row, _SIZE)), Atom(source, row))
        head = Atom(UNLABELLED, (Aggregate("sum", extra),))
        return Query(Rule((head,), body, assignments=((extra, Call("-", (_SIZE, Constant("1")))),)), ("repeats",))

    def summary(self, source: str, repeats: int) -> str:
        rows = sum(given.loaded.rows for (name, _), (_, given) in self._inputs.items() if name == source)
        distinct = f"{rows - repeats:,} distinct of {counted(rows, 'row')}" if rows else counted(repeats, "repeat")
        return f"read {local_name(source)}: {distinct}"


def _row(name: str, width: int) -> tuple[Variable, ...]:
    return tuple(Fresh(f"{name} {index}") for index in range(width))


def _fixed(atom: Atom, terms: set[Term]) -> frozenset[int]:
    return frozenset(index for index, term in enumerate(atom.terms) if term in terms or isinstance(term, Constant))


def _suppliers(rule: Rule, terms: Sequence[Term], with_own_variables: bool = False) -> list[Atom]:
    """Returns the atoms of a body that give some terms their values, rather than only test those of other atoms."""
    needed = {variable for term in terms for variable in variables_in(term)}
    for variable, value in reversed(rule.assignments):
        needed.update(variables_in(value) if variable in needed else ())
    uses = Counter(variable for atom in rule.body for variable in set(atom.variables))
    alone = [a for a in rule.body if any(uses[v] == 1 and (with_own_variables or v in needed) for v in a.variables)]
    shared = needed.difference(*(atom.variables for atom in alone))
    return [atom for atom in rule.body if atom in alone or shared.intersection(atom.variables)]
