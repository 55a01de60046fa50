"""The least of the least values from each start is the least from any start, which one search finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import lone_recursions, reads, uses_of
from dyadsql.datalog.program import Datalog, grouped_by, keeps_extremes
from dyadsql.datalog.separable import Step
from dyadsql.rules import Aggregate, Atom, Constant, Rule, Term, Variable, variables_in


def merge_starts(program: Datalog) -> Datalog:
    """A column that each step hands on unseen, and that no reader looks at, gets one value in all rows."""
    if not any(map(keeps_extremes, program.rules)):
        return program
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in lone_recursions(dependencies).items():
        if keeps_extremes(rules[0]) and name not in program.roots and all(len(reads(r, name)) < 2 for r in rules):
            uses = list(uses_of(name, dependencies.definitions))
            if all(_takes_the_best(*use, rules[0].head[0]) for use in uses):
                idle = [c for c in _handed_on(rules) if all(_is_unused(atom.terms[c], rule) for rule, atom in uses)]
                definitions[name] = [rule if reads(rule, name) else _without(rule, idle) for rule in rules]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _handed_on(rules: Sequence[Rule]) -> list[int]:
    steps = [Step(rule, rule.body[index]) for rule in rules for index in reads(rule, rule.predicate)]

    def is_unseen(step: Step, column: int) -> bool:
        term, rest = step.head.terms[column], step.head.terms[:column] + step.head.terms[column + 1 :]
        return term == step.call.terms[column] and _is_unused(term, step.rule.with_head(Atom("", rest)))

    return [column for column in range(len(steps[0].call.terms)) if all(is_unseen(step, column) for step in steps)]


def _is_unused(term: Term, rule: Rule) -> bool:
    """Whether it is a variable that occurs just once."""
    return isinstance(term, Variable) and sum(term in variables_in(other) for other in rule.terms()) == 1


def _takes_the_best(reader: Rule, atom: Atom, head: Atom) -> bool:
    """Whether all that the reader does with the recursion's value is to take the same extreme of it."""
    (own, value), *others = (pair for pair in zip(head.terms, atom.terms) if isinstance(pair[0], Aggregate))
    if others or atom in reader.negated or len(reader.aggregates) != 1 or not keeps_extremes(reader):
        return False
    (best,) = reader.aggregates
    is_same = isinstance(own, Aggregate) and (best.function, best.argument) == (own.function, value)
    return is_same and _is_unused(value, reader.with_head(Atom("", grouped_by(reader))))


def _without(rule: Rule, columns: Sequence[int]) -> Rule:
    terms = (Constant("0") if column in columns else term for column, term in enumerate(rule.head[0].terms))
    return rule.with_head(Atom(rule.predicate, tuple(terms))) if columns else rule
