"""No shortest path comes back to its start. So steps that refuse to do so give a plain closure, less its diagonal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import base_of_closure, halves, lone_recursions, reads, swaps
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.datalog.storage import stored_kinds
from dyadsql.rules import Call, Rule, Term, title


def lift_inequalities(program: Datalog) -> Datalog:
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in lone_recursions(dependencies).items() if not program.equated else ():
        if program.schema[name] == 2 and all(map(is_plain, rules)):
            definitions[name] = _lifted(name, rules, program) or rules
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _lifted(name: str, rules: Sequence[Rule], program: Datalog) -> list[Rule]:
    bases = [rule for rule in rules if not reads(rule, name)]
    steps = [rule for rule in rules if reads(rule, name) and not swaps(rule)]
    if not steps or not all(map(_ends_differ, steps)):
        return []
    free = [
        replace(rule, conditions=tuple(t for t in rule.conditions if t not in _ends_differ(rule))) for rule in steps
    ]
    closure = [*(rule for rule in rules if rule not in steps), *free]
    if not (all(map(halves, free)) or base_of_closure(closure)):
        return []
    if any(kind.may_be_unknown or kind.has_identities for kind in stored_kinds(program).get(name, ())):
        return []  # such a value differs from none
    whole, (head,) = program.schema.declare(title(name), 2), steps[0].head
    return [
        *(rule.map_atoms(lambda atom: atom.renamed(whole) if atom.predicate == name else atom) for rule in closure),
        Rule((head,), (head.renamed(whole),), conditions=_ends_differ(steps[0]), origin=steps[0].origin),
        *(base for base in bases if not _ends_differ(base)),
    ]


def _ends_differ(rule: Rule) -> tuple[Term, ...]:
    """The tests that say so."""
    ends = rule.head[0].terms
    tests = (test for test in rule.conditions if isinstance(test, Call) and test.function == "!=")
    return tuple(test for test in tests if test.arguments in (ends, ends[::-1]))
