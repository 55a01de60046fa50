"""Gives the engine bodies that it can plan well."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog
from dyadsql.datalog.sizes import Sizes
from dyadsql.rules import Atom, Rule, title, variables_of

_LONGEST_JOIN = 8


def shorten_bodies(program: Datalog) -> Datalog:
    """Joins a few atoms at a time and keeps only the variables still needed, so that repeats cannot multiply."""
    rules = []
    for rule in program.rules:
        while len(rule.body) > _LONGEST_JOIN:
            part, rest = [rule.body[0]], list(rule.body[1:])
            while len(part) < _LONGEST_JOIN // 2:
                known = variables_of(part)
                part.append(max(rest, key=lambda atom: _attachment(set(atom.variables), set(known))))
                rest.remove(part[-1])
            needed = {*variables_of([*rest, *rule.head]), *rule.ground}
            kept = tuple(variable for variable in variables_of(part) if variable in needed)
            joined = Atom(program.schema.declare(f"{title(rule.predicate)}_part", len(kept)), kept)
            rules.append(Rule((joined,), tuple(part), origin=rule.origin))
            rule = replace(rule, body=(joined, *rest))
        rules.append(rule)
    return replace(program, rules=rules)


def _attachment(variables: set[object], known: set[object]) -> tuple[bool, int]:
    return not variables.isdisjoint(known), -len(variables - known)


def lead_with_the_largest(program: Datalog) -> Datalog:
    """The atom that closes a cycle of joins is only a test, which the engine does last. It had better be small."""
    if not any(map(_is_cyclic, program.rules)):
        return program
    dependencies = Dependencies(program.rules)
    sizes = Sizes(program, dependencies)

    def led(rule: Rule) -> Rule:
        if rule.predicate in program.schema.ordered or dependencies.is_recursive(rule.predicate):
            return rule
        return replace(rule, body=tuple(sorted(rule.body, key=sizes.of_atom, reverse=True)))

    return replace(program, rules=[led(rule) if _is_cyclic(rule) else rule for rule in program.rules])


def _is_cyclic(rule: Rule) -> bool:
    """Whether something is left once each ear is removed: an atom whose shared variables some other one has too."""
    atoms = [set(atom.variables) for atom in rule.body]
    while len(atoms) > 2:
        for number, atom in enumerate(atoms):
            others = atoms[:number] + atoms[number + 1 :]
            shared = atom & set().union(*others)
            if any(shared <= other for other in others):
                atoms = others
                break
        else:
            return True
    return False
