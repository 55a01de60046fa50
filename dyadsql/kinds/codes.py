"""Joins codes such as 250.00 as written, where a column of numbers and one of text spell them in the same long way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.kinds.flow import Kinds, Origins
from dyadsql.kinds.inference import InferredKinds
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Constant, Helper, Position, Role, Rule, Variable, variables_in, variables_of
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Sort

# Whether one of the long spellings in some columns of numbers is in some columns of text, or among some texts.
SpeltAlike = Callable[[Sequence[Position], Sequence[Position], Sequence[str]], bool]


def join_as_written(problem: Problem, sources: Kinds, long: Set[Position], alike: SpeltAlike) -> Problem:
    """Rewrites each join on codes to read a twin of its predicate, in which the column of numbers is text.

    `long` has the columns of text files in which some number is not in its shortest spelling.
    """
    twins, origins = _Twins(problem, long), Origins(problem.rules)
    kinds = InferredKinds(problem, sources, wide_integers=False).kinds
    stated: dict[Position, list[str]] = {}
    facts = (atom for rows in problem.facts.values() for atom, _ in rows)
    for atom in (*facts, *(atom for rule in problem.rules for atom in rule.head)):
        for index, term in enumerate(atom.terms):
            if isinstance(term, Constant):
                stated.setdefault((atom.predicate, index), []).append(term.text)

    def sort_at(position: Position) -> Sort:
        return kinds[position[0]][position[1]].sort if position[0] in kinds else Sort.NOTHING

    def joins_codes(rule: Rule, atom: Atom, index: int) -> bool:
        if sort_at((atom.predicate, index)) != Sort.NUMBER or not (columns := twins.sources((atom.predicate, index))):
            return False
        if isinstance(term := atom.terms[index], Constant):
            return term.quoted and alike(columns, [], [term.text])
        partners = (p for other in rule.reads for v, p in other.places() if v == term)
        texts = [p for p in origins.of(p for p in partners if sort_at(p) == Sort.TEXT) if sort_at(p) == Sort.TEXT]
        constants = [text for position in texts for text in stated.get(position, ())]
        return bool(texts) and alike(columns, [p for p in texts if p[0] in sources], constants)

    def rewritten(rule: Rule, atom: Atom) -> Atom:
        for index in [index for index in range(len(atom.terms)) if joins_codes(rule, atom, index)]:
            atom = atom.renamed(twins.of((atom.predicate, index)))
        return atom

    rules = [
        replace(r, body=tuple(rewritten(r, a) for a in r.body), negated=tuple(rewritten(r, a) for a in r.negated))
        for r in problem.rules
    ]
    return replace(problem, rules=[*rules, *twins.rules], feeds=twins.feeds).pruned() if twins.names else problem


class _Twins:
    """Copies of predicates that have one column as written, which works as far as rules only copy it from a file."""

    def __init__(self, problem: Problem, long: Set[Position]) -> None:
        self._definitions, self._long = Dependencies(problem.rules).definitions, set(long)
        self.feeds = dict(problem.feeds)
        self.rules: list[Rule] = []
        self.names: dict[Position, str] = {}

    def _copies(self, position: Position) -> Iterator[tuple[Rule, Position | None]]:
        """Yields the rules of a predicate, each with the position that it only copies to this one, or None."""
        rules = self._definitions.get(position[0], ())
        for rule in rules if not any(rule.existentials or rule.aggregates for rule in rules) else ():
            term = rule.head[0].terms[position[1]]
            places = rule.positions.get(term, []) if isinstance(term, Variable) else []
            looked_at = term in variables_of(rule.negated) or rule.head[0].terms.count(term) > 1
            yield rule, places[0] if len(places) == 1 and not looked_at and not _is_computed_with(term, rule) else None

    def sources(self, position: Position) -> list[Position]:
        found = [position]
        for reached in found:
            found += [source for _, source in self._copies(reached) if source and source not in found]
        return [reached for reached in found if reached in self._long]

    def of(self, position: Position) -> str:
        predicate, index = position
        if position not in self.names:
            name = self.names[position] = Helper(predicate, Role.WRITTEN, index)
            if feed := self.feeds.get(predicate):
                self.feeds[name] = replace(feed, as_written=feed.as_written | {feed.columns[index]})
                self._long |= {(name, column) for relation, column in self._long if relation == predicate}
            twins = [self._twin(rule, name, source) for rule, source in self._copies(position)]
            self._definitions[name] = twins
            self.rules += twins
        return self.names[position]

    def _twin(self, rule: Rule, name: str, source: Position | None) -> Rule:
        body = list(rule.body)
        if source and self.sources(source):
            for number, atom in enumerate(body):
                term = atom.terms[source[1]] if atom.predicate == source[0] else None
                if isinstance(term, Variable) and rule.positions[term] == [source] and term in rule.frontier:
                    body[number] = atom.renamed(self.of(source))
        return replace(rule, head=(rule.head[0].renamed(name),), body=tuple(body))


def _is_computed_with(term: object, rule: Rule) -> bool:
    tests = (test for test in rule.expressions() if not is_call(test, Own.NAMED))
    return any(variable == term for test in tests for variable in variables_in(test))
