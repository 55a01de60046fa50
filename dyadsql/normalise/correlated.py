"""Decorrelates a negated group that tests a value from the recursion around it: a correlated NOT EXISTS.

    at(Y, N) :- at(X, N), leg(X, Y), not (closed(Y, T), T < N).

The rows for which this group has a match depend on `at`, so no helper that lists them could be negated. But `closed` is
complete, and a count may grow inside a recursion. The group has no match if it has no candidate row, or if the number
of candidates that fail its tests has reached the number of all its candidates:

    context(Y, N) :- at(X, N), leg(X, Y).
    candidates(Y, count(_)) :- closed(Y, T).
    failing(Y, N, count(_)) :- context(Y, N), closed(Y, T), not (T < N).
    unmatched(Y, N) :- context(Y, N), not closed(Y, _).
    unmatched(Y, N) :- failing(Y, N, Failing), candidates(Y, All), Failing >= All.
    at(Y, N) :- at(X, N), leg(X, Y), unmatched(Y, N).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.errors import RuleError
from dyadsql.normalise.bodies import assigned_by, bound_by, can_fail, conjunction, variables_of_group
from dyadsql.normalise.helpers import Helpers
from dyadsql.rules import (
    Aggregate,
    Anonymous,
    Atom,
    Call,
    Constant,
    Form,
    Fresh,
    Group,
    Role,
    Rule,
    Term,
    Variable,
    parts_of,
    rewrite,
    substitute,
    variables_in,
)
from dyadsql.rules.own import Own, is_call, named

_COUNT = Aggregate("count", Constant("1"))


def without_matches(
    body: Rule, group: Group, shared: Sequence[Variable], rule: Rule, helpers: Helpers
) -> tuple[Atom, ...]:
    """Returns atoms that hold for those values of the `shared` variables in a body for which a group has no match."""
    context = helpers.define(Role.STAGE, shared, [body.requiring(*named(shared))], rule)
    conjunctions = (flat for alternative in group.alternatives for flat in _without_alternatives(alternative))
    return tuple(_unmatched(context, flat, rule, helpers) for flat in conjunctions)


def _without_alternatives(body: Rule) -> Iterator[Rule]:
    """Yields a conjunction for each way to choose among the alternatives in a body."""
    choice = next((group for group in body.groups if group.form == Form.EITHER), None)
    if choice is None:
        yield body
        return
    rest = replace(body, groups=tuple(group for group in body.groups if group is not choice))
    for alternative in choice.alternatives:
        yield from _without_alternatives(conjunction(rest, alternative))


def _unmatched(context: Atom, body: Rule, rule: Rule, helpers: Helpers) -> Atom:
    shared = context.variables
    rows, tests = _split(body, shared, rule)
    failing = Rule((), (context,), groups=(_complement(tests),))
    if not rows.body:
        return helpers.define(Role.UNMATCHED, shared, [failing], rule)
    keys = [variable for variable in bound_by(rows) if variable in shared]
    tested = [variable for variable in bound_by(rows) if variable in tests.variables() and variable not in shared]
    candidate = helpers.define(Role.GROUP, [*keys, *tested], [rows.requiring(*named([*keys, *tested]))], rule)
    failed = helpers.define(Role.STAGE, [*shared, *tested], [conjunction(failing, Rule((), (candidate,)))], rule)

    def counted(atom: Atom, by: Sequence[Variable], count: Variable) -> Atom:
        return Atom(helpers.define(Role.TALLY, [*by, _COUNT], [Rule((), (atom,))], rule).predicate, (*by, count))

    some, total = Fresh("failing"), Fresh("candidates")
    counts = (counted(failed, shared, some), counted(candidate, keys, total))
    any_candidate = Atom(candidate.predicate, (*keys, *(Anonymous(f"candidate{n}") for n in range(len(tested)))))
    ways = [Rule((), (context,), (any_candidate,)), Rule((), counts, conditions=(Call(">=", (some, total)),))]
    return helpers.define(Role.UNMATCHED, shared, ways, rule)


def _split(body: Rule, shared: Sequence[Variable], rule: Rule) -> tuple[Rule, Rule]:
    """Returns the part of a conjunction that gives the candidate rows, and the part that tests them in their context.

    A test that can fail belongs to the second part, so that it never sees a row that the context would not join.
    """
    optional = tuple(group for group in body.groups if group.form == Form.OPTIONAL)
    rows = Rule((), body.body, groups=optional)
    tests = replace(body, body=(), groups=tuple(group for group in body.groups if group.form == Form.NOT))
    while test := next((test for test in tests.conditions if _gives_rows(test, rows)), None):
        rows = rows.requiring(test)
        tests = replace(tests, conditions=tuple(other for other in tests.conditions if other is not test))
    known = {*bound_by(rows), *shared}
    while test := next((test for test in tests.conditions if assigned_by(test, known)), None):
        assert isinstance(test, Call)
        target = assigned_by(test, known)
        assert target is not None
        value = test.arguments[test.arguments[0] == target]
        tests = _written_out(
            replace(tests, conditions=tuple(t for t in tests.conditions if t is not test)), target, value
        )
        if any(is_call(part, "unnest") for part in parts_of(value)):
            raise _refusal("unnest", rule)
    if any(v in shared and v not in bound_by(rows) for group in optional for v in variables_of_group(group)):
        raise _refusal("optional", rule)
    return rows, tests


def _gives_rows(test: Term, rows: Rule) -> bool:
    """Returns whether a test is a join with the candidate rows, or gives the elements of a list in them."""
    if not (isinstance(test, Call) and test.function == "=" and rows.body):
        return False
    bound = bound_by(rows)
    is_ready = bound.keys() >= set(variables_in(test)) or assigned_by(test, bound) is not None
    return is_ready and (not can_fail(test) or any(is_call(side, "unnest") for side in test.arguments))


def _written_out(tests: Rule, variable: Variable, value: Term) -> Rule:
    return tests.map_terms(lambda term: substitute(term, {variable: value}))


def _complement(tests: Rule) -> Group:
    """Returns the group that holds exactly where some test, negated atom or negated group of a conjunction does not."""
    conditions = tuple(rewrite(test, _as_join) for test in tests.conditions)
    ways = [Rule((), conditions=(Call(Own.NOT, (Call(Own.ALL, conditions),)),))] if conditions else []
    ways += [Rule((), (atom,)) for atom in tests.negated]
    ways += [alternative for group in tests.groups for alternative in group.alternatives]
    never = Rule((), conditions=(Call("!=", (Constant("0"), Constant("0"))),))
    return Group(Form.EITHER, tuple(ways or [never]))


def _as_join(term: Term) -> Term:
    """Keeps the meaning of `=` between two variables, which is a join: an empty cell joins with itself."""
    is_join = isinstance(term, Call) and term.function == "=" and all(isinstance(t, Variable) for t in term.arguments)
    return Call(Own.SAME, term.arguments) if isinstance(term, Call) and is_join else term


def _refusal(word: str, rule: Rule) -> RuleError:
    message = f"inside `not (…)`, `{word}` cannot use a value that comes from the recursion of its rule"
    return RuleError(message, rule.origin and rule.origin.narrow(word), f"give the `{word}` a rule of its own")
