"""Removes the relations that are not worth a statement of their own."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_simple
from dyadsql.datalog.unfolding import reduce_rules, unfold
from dyadsql.normalise.redundancy import drop_idle_rules
from dyadsql.rules import Role, Rule, role_of, variables_of
from dyadsql.rules.unification import without_redundant


def prune(program: Datalog) -> Datalog:
    """Drops what has no data, and what reaches no output."""
    filled = [*(name for name, given in program.inputs.items() if given.rows), *program.tables]
    rules = Dependencies(drop_idle_rules(program.rules, filled)).cone(program.roots)
    read = {*program.roots, *(atom.predicate for rule in rules for atom in (*rule.body, *rule.negated))}
    return replace(program, rules=rules, tables={name: rows for name, rows in program.tables.items() if name in read})


def is_alias(definitions: list[Rule]) -> bool:
    """Whether a relation is just one other relation, filtered or with its columns rearranged."""
    return len(definitions) == 1 and len(definitions[0].body) == 1 and is_simple(definitions[0])


def inline(program: Datalog) -> Datalog:
    """Unfolds aliases everywhere, and a relation with one reader into that reader if it only copies."""
    dependencies = Dependencies(program.rules)
    readers = program.readers
    # The right side of a left join stays whole, so that the planner can tell it.
    negated = {atom.predicate for rule in program.rules for atom in rule.negated}
    tested = {
        a.predicate
        for name in negated
        for rule in dependencies.definitions.get(name, ())
        for a in rule.body
        if role_of(a.predicate) == Role.GROUP
    }
    done: dict[str, list[Rule]] = {}
    simple: dict[str, list[Rule]] = {}

    def worth_it(rule: Rule, predicate: str) -> bool:
        definitions = simple[predicate]
        if predicate in tested:
            return False
        if predicate in program.schema.ordered and not is_alias(definitions):
            return False
        copies = len(rule.body) == 1 and is_simple(rule)
        if not is_alias(definitions):
            return copies and readers[predicate] == 1
        projects = len(definitions[0].frontier) < len(definitions[0].positions)
        return copies or not projects or readers[predicate] == 1

    def expand(rule: Rule) -> list[Rule]:
        rules = [rule]
        for index in reversed(range(0 if rule.aggregates else len(rule.body))):
            predicate = rule.body[index].predicate
            if rules and predicate in simple and worth_it(rule, predicate):
                rules = unfold(rules[0], index, simple[predicate])
        return rules if rules == [rule] else list(map(_without_twins, rules))

    for members in dependencies.components:
        for predicate in members:
            if predicate in dependencies.definitions:
                done[predicate] = reduce_rules(
                    new for rule in dependencies.definitions[predicate] for new in expand(rule)
                )
                if not dependencies.is_recursive(predicate) and all(map(is_simple, done[predicate])):
                    simple[predicate] = done[predicate]
    return replace(program, rules=[rule for rules in done.values() for rule in rules])


def _without_twins(rule: Rule) -> Rule:
    """Unfolding may put an atom beside one that says all the same, and more."""
    body = without_redundant(list(dict.fromkeys(rule.body)), {*variables_of(rule.head), *rule.ground})
    return replace(rule, body=tuple(body)) if len(body) < len(rule.body) else rule
