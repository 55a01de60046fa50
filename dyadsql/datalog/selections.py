"""Moves into a recursion what all its readers ask of it, where that is no set of values for demand to pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import base_of_closure, lone_recursions, reads, uses_of
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Term, Variable, variables_in
from dyadsql.rules.own import Own, is_call
from dyadsql.values.numbers import is_number

_Read = tuple[Rule, Atom]
_ON_KINDS = set(Own) - {Own.ALL, Own.ANY, Own.NOT}  # tests that nearly every value passes


def push_selections(program: Datalog) -> Datalog:
    if not any(rule.assignments for rule in program.rules):
        return program
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in lone_recursions(dependencies).items():
        if name not in program.roots and any(rule.assignments for rule in rules):
            uses = list(uses_of(name, definitions))
            for column in range(program.schema[name]):
                rules = _up_to_a_bound(rules, column, uses) or _for_one_value(rules, column, uses, program) or rules
            definitions[name] = rules
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def filter_closures(program: Datalog) -> Datalog:
    """If its one reader tests one end of a closure, as for a root, it is grown from the ends that pass."""
    if program.is_provisional:
        return program
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for name, rules in lone_recursions(dependencies).items():
        uses = list(uses_of(name, definitions))
        if len(uses) == 1 and name not in program.roots and (links := base_of_closure(rules)):
            definitions[name] = _from_one_end(*uses[0], links) or rules
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _from_one_end(reader: Rule, atom: Atom, links: Sequence[Rule]) -> list[Rule]:
    if atom in reader.negated or len(set(atom.variables)) < 2:
        return []
    for column, end in enumerate(atom.variables):
        negated = tuple(other for other in reader.negated if set(other.variables) == {end})
        tests = tuple(t for t in reader.conditions if set(variables_in(t)) == {end} and not is_call(t, *_ON_KINDS))
        if (negated or tests) and len(reader.positions[end]) == 1:
            first = unfold(Rule((atom,), (atom,), negated, (), tests, links[0].origin), 0, links)
            return [*first, *_growing(atom.predicate, column, links)]
    return []


def _growing(name: str, fixed: int, links: Sequence[Rule]) -> list[Rule]:
    end, near, far = map(Fresh, ("end", "near", "far"))
    head, call, link = (Atom(name, pair[::-1] if fixed else pair) for pair in ((end, far), (end, near), (near, far)))
    return unfold(Rule((head,), (call, link), origin=links[0].origin), 1, links)


def _calls(rule: Rule) -> list[Atom]:
    return [rule.body[index] for index in reads(rule, rule.predicate)]


def _for_one_value(rules: Sequence[Rule], column: int, uses: Sequence[_Read], program: Datalog) -> list[Rule]:
    """If every step hands the column on as it is."""
    value, *others = {atom.terms[column] for _, atom in uses} or [None]
    if others or not isinstance(value, Constant) or not all(map(is_plain, rules)):
        return []
    is_computed = any(rule.head[0].terms[column] in dict(rule.assignments) for rule in rules)
    is_handed_on = all(call.terms[column] == rule.head[0].terms[column] for rule in rules for call in _calls(rule))
    row = program.schema.any_row(rules[0].predicate)
    row = row._replace(terms=(*row.terms[:column], value, *row.terms[column + 1 :]))
    return unfold(Rule((row,), (row,), origin=rules[0].origin), 0, rules) if is_computed and is_handed_on else []


def _up_to_a_bound(rules: Sequence[Rule], column: int, uses: Sequence[_Read]) -> list[Rule]:
    """If no step lowers the column, a row past the bound leads only to more of them."""
    bounds = [_bound(reader, atom, column) for reader, atom in uses]
    if not bounds or None in bounds or not all(_never_lowers(rule, column) for rule in rules):
        return []
    loosest = max(filter(None, bounds), key=lambda test: (Decimal(str(test.arguments[1])), test.function))
    tests = (replace(loosest, arguments=(_value(rule, column), loosest.arguments[1])) for rule in rules)
    return [rule.requiring(test) if _calls(rule) else rule for rule, test in zip(rules, tests)]


def _bound(reader: Rule, atom: Atom, column: int) -> Call | None:
    """A test that a number is small. A join on it could narrow the kind in which the test takes it."""
    number = atom.terms[column]
    if atom in reader.negated or not isinstance(number, Variable) or len(reader.positions[number]) > 1:
        return None
    tests = (test for test in reader.conditions if isinstance(test, Call) and test.function in ("<", "<="))
    return next((test for test in tests if test.arguments[0] == number and _is_number(test.arguments[1])), None)


def _is_number(term: Term) -> bool:
    return isinstance(term, Constant) and not (term.hidden or term.quoted) and is_number(term.text)


def _value(rule: Rule, column: int) -> Term:
    term = rule.head[0].terms[column]
    return term.argument if isinstance(term, Aggregate) else term


def _never_lowers(rule: Rule, column: int) -> bool:
    is_least = rule.aggregates == (rule.head[0].terms[column],) and rule.aggregates[0].function == "min"
    parts = _summands(_value(rule, column), rule)
    return (is_plain(rule) or is_least) and all(call.terms[column] in parts for call in _calls(rule))


def _summands(term: Term, rule: Rule) -> list[Term]:
    """The terms that are sure to be no larger than this one."""
    total = dict(rule.assignments).get(term, term) if isinstance(term, Variable) else term
    if not (isinstance(total, Call) and total.function == "+" and total.typing):
        return [term]
    if (numbers := total.typing.result.numbers) is None or numbers.rounded:
        return [term]
    others = (kind.numbers for kind in total.typing.arguments[::-1])
    return [term, *(part for part, other in zip(total.arguments, others) if other and not other.negative)]
