"""Cuts long bodies into short ones."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog.program import Datalog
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
