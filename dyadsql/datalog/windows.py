"""Makes windows sort less: by fewer terms, and only as far as their readers look."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import keys
from dyadsql.datalog.program import Datalog
from dyadsql.rules import Aggregate, Atom, Call, Constant, Rule, Term


def shorten_windows(program: Datalog) -> Datalog:
    rules = [_first_rows(_fewer_ties(rule, program), program) if rule.is_window else rule for rule in program.rules]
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
