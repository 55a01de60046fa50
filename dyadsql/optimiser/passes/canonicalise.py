"""Canonical form: wordings that mean the same reach the other passes as one.

- A small named subexpression is written out where it is tested, and keeps its name only if the head needs it.
- A comparison has its constant on the right, with constants moved across `+`, `-` and `*`. Any other uses `<` or `<=`.
- An equality or inequality of plain values loses its types, and compares the values as a join would.
- A column that has one constant in all rows is dropped, in a recursion and in the relations around it.
- A self-join on a computed value below a recursion becomes a join on a column that holds the value.

Arithmetic is moved only if it is exact, so that no rounding can show.

Before:

    near(A, B) :- trip(A, B, Km), Total = Km + 10, 50 > Total.
    ?(A, B) :- near(A, B).

After:

    near(A, B) :- trip(A, B, Km), Km < 40.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Context, Decimal, Inexact
from itertools import permutations

from dyadsql import graphs
from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.containment import flipped
from dyadsql.datalog.program import calls_in, is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.kinds.flow import body_kinds
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.ranges import number_in
from dyadsql.optimiser.analyses.shapes import pick
from dyadsql.rules import (
    COMPARISONS,
    Atom,
    Call,
    Constant,
    Fresh,
    Rule,
    Term,
    Typing,
    Variable,
    parts_of,
    rewrite,
    substitute,
    title,
    variables_in,
)
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.unification import match
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import kind_of
from dyadsql.values.numbers import shortest_number

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_TESTS_ON_KINDS = (Own.IS_CONSTANT, Own.IS_NULL, Own.NAMED, Own.JOINS)
_MOST_DIGITS = 15
_LARGEST_WRITTEN_OUT = 12  # in terms, so that a rule cannot grow with the square of its nesting
_KEY = Fresh("key")


def canonicalise_expressions(rule: Rule, program: Analyses, _: Schema) -> list[Rule] | None:
    if not rule.assignments and all(is_call(test, *_TESTS_ON_KINDS) for test in rule.conditions):
        return None
    values: dict[Variable, Term] = {}
    assignments = []
    for variable, value in rule.assignments:
        assignments.append((variable, value := substitute(value, values)))
        is_small = sum(1 for _ in parts_of(value)) <= _LARGEST_WRITTEN_OUT
        if not isinstance(value, Call) or (value.typing and value.function != "unnest" and is_small):
            values[variable] = value
    written_out = (test if is_call(test, *_TESTS_ON_KINDS) else substitute(test, values) for test in rule.conditions)
    tests = (rewrite(test, _canonical) for test in written_out)
    conditions = dict.fromkeys(_positive(part, rule, program) for test in tests for part in _conjuncts(test))
    used = replace(rule, assignments=(), conditions=tuple(conditions))
    needed = used.variables()
    kept = tuple(each for each in assignments if each[0] in needed or each[0] not in values)
    return [replace(used, assignments=kept)]


def _conjuncts(test: Term) -> Iterator[Term]:
    if isinstance(test, Call) and test.function == Own.ALL:
        yield from (conjunct for part in test.arguments for conjunct in _conjuncts(part))
    else:
        yield test


def _canonical(term: Term) -> Term:
    if not (isinstance(term, Call) and term.function in COMPARISONS and (typing := term.typing)):
        return term
    left, right = term.arguments
    if not isinstance(right, Constant) and (isinstance(left, Constant) or term.function in (">", ">=")):
        term = flipped(term)
    if term.function in _OPPOSITE:
        return _solved(term)
    is_ordinary = all(kind.sort in (Sort.NUMBER, Sort.TEXT) and not kind.is_time for kind in typing.arguments)
    return replace(term, typing=None) if is_ordinary and Call not in (type(left), type(right)) else term


def _is_exact(kind: Kind) -> bool:
    return kind.sort == Sort.NUMBER and kind.numbers is not None and not kind.numbers.inexact


def _solved(test: Call) -> Call:
    """Returns `N <= 2` for `N + 1 <= 3`."""
    left, right = test.arguments
    if not (isinstance(left, Call) and left.function in ("+", "-", "*") and left.typing and test.typing):
        return test
    place = int(isinstance(left.arguments[0], Constant))  # of the operand that is no constant
    operand, limit = number_in(left.arguments[1 - place]), number_in(right)
    if operand is None or limit is None or not all(map(_is_exact, (*left.typing.arguments, *test.typing.arguments))):
        return test
    exactly = Context(_MOST_DIGITS, Emin=-_MOST_DIGITS, Emax=_MOST_DIGITS, traps=[])
    if left.function == "*":
        limit, turns = exactly.divide(limit, operand), operand < 0
    elif left.function == "-" and place:
        limit, turns = exactly.subtract(operand, limit), True
    else:
        limit, turns = (exactly.add if left.function == "-" else exactly.subtract)(limit, operand), False
    if exactly.flags[Inexact] or not limit.is_finite():
        return test
    text = shortest_number(format(limit + Decimal(0), "f"))
    typing = Typing((left.typing.arguments[place], kind_of(text)), test.typing.result)
    return _solved(
        Call(flipped(test).function if turns else test.function, (left.arguments[place], Constant(text)), typing)
    )


def _positive(test: Term, rule: Rule, program: Analyses) -> Term:
    """Returns `N < 3` for `not (N >= 3)`, if N always has a value."""
    inner = test.arguments[0] if isinstance(test, Call) and test.function == Own.NOT else None
    if not (isinstance(inner, Call) and inner.function in _OPPOSITE and inner.typing):
        return test
    kinds = body_kinds(rule, program.kinds) or {}
    sides = (
        kinds.get(side) if isinstance(side, Variable) else None for side in inner.arguments if number_in(side) is None
    )
    if all(kind and _is_exact(kind) and not (kind.may_be_unknown or kind.has_identities) for kind in sides):
        return _canonical(replace(inner, function=_OPPOSITE[inner.function]))
    return test


def _below_a_recursion(program: Analyses) -> set[str]:
    large = [name for name in program.recursions if program.is_worth_rewriting(name)]
    return graphs.reachable(program.graph.edges, large).keys() - program.datalog.equated


def drop_constant_columns(program: Analyses, schema: Schema) -> Datalog:
    """Makes a relation with a constant column an alias of a narrower one, and unfolds that alias in its readers."""
    if not any(isinstance(term, Constant) for rule in program.datalog.rules for term in rule.head[0].terms):
        return program.datalog
    # The matches of an aggregate are left alone, since they are about to be fused with it.
    aggregated = {atom.predicate for rule in program.datalog.rules if rule.aggregates for atom in rule.body}
    candidates = _below_a_recursion(program)
    connected = graphs.reachable(program.graph.edges, program.graph.downstream(candidates)) if candidates else ()
    candidates = set(connected) - aggregated - {*program.datalog.roots}
    aliases: dict[str, Rule] = {}
    result: list[Rule] = []
    for name, *others in program.graph.components:
        rules = _with_aliases([rule for member in (name, *others) for rule in program.rules_of(member)], aliases)
        if name in candidates and not others and all(map(is_plain, rules)) and (constants := _constant_columns(rules)):
            row = schema.any_row(name)
            kept = [column for column in range(len(row.terms)) if column not in constants]
            narrow = Atom(schema.declare(title(name), len(kept)), pick(row, kept))
            wide = Atom(name, tuple(constants.get(column, term) for column, term in enumerate(row.terms)))
            aliases[name] = Rule((wide,), (narrow,), origin=rules[0].origin)
            rules = [r.with_head(Atom(narrow.predicate, pick(r.head[0], kept))) for r in _with_aliases(rules, aliases)]
            rules.append(aliases[name])
        result += rules
    return replace(program.datalog, rules=result) if aliases else program.datalog


def _constant_columns(rules: Sequence[Rule]) -> dict[int, Term]:
    found: dict[int, Term] = {}
    for column in range(len(rules[0].head[0].terms) if rules else 0):
        given = {rule.head[0].terms[column] for rule in rules if not _passes_on(rule, column)}
        if len(given) == 1 and isinstance(constant := given.pop(), Constant):
            found[column] = constant
    return found


def _passes_on(rule: Rule, column: int) -> bool:
    term = rule.head[0].terms[column]
    return isinstance(term, Variable) and (rule.predicate, column) in rule.positions.get(term, ())


def _with_aliases(rules: Sequence[Rule], aliases: Mapping[str, Rule]) -> list[Rule]:
    result = []
    for rule in rules:
        versions = [rule]
        for index in calls_in(rule, aliases):
            versions = versions and unfold(versions[0], index, [aliases[rule.body[index].predicate]])
        result += [replace(new, negated=tuple(_narrow(atom, aliases) for atom in new.negated)) for new in versions]
    return result


def _narrow(atom: Atom, aliases: Mapping[str, Rule]) -> Atom:
    """Returns a negated atom over the relation behind an alias, if it has the very constants of that alias."""
    alias = aliases.get(atom.predicate)
    mapping = match(alias.head[0], atom, {}) if alias else None
    return atom if alias is None or mapping is None else alias.body[0].substitute(mapping)


def name_computed_join_keys(program: Analyses, schema: Schema) -> Datalog:
    """Turns `lower(M) = lower(N)` into a join, so that the links of an equivalence show what they have in common."""
    candidates, rules = _below_a_recursion(program), []
    for rule in program.datalog.rules:
        is_link = rule.predicate in candidates and len(rule.body) == 2 and is_plain(rule) and not rule.assignments
        is_link = is_link and not program.graph.in_one_recursion(rule.predicate, rule.body[0].predicate)
        rules += (is_link and _with_key_column(rule, schema)) or [rule]
    return replace(program.datalog, rules=rules)


def _with_key_column(rule: Rule, schema: Schema) -> list[Rule]:
    one, other = rule.body
    if one.predicate != other.predicate or any(len(set(atom.variables)) < len(atom.terms) for atom in rule.body):
        return []
    for test in rule.conditions:
        if value := _common_value(test, dict(zip(one.variables, other.variables))):
            name = schema.declare(f"{title(one.predicate)}_keyed", len(one.terms) + 1)
            body = tuple(Atom(name, (*atom.terms, _KEY)) for atom in rule.body)
            column = Rule(body[:1], (one,), (), ((_KEY, value),), (Call(Own.JOINS, (_KEY,)),), rule.origin)
            return [column, replace(rule, body=body, conditions=tuple(t for t in rule.conditions if t != test))]
    return []


def _common_value(test: Term, twins: dict[Variable, Term]) -> Call | None:
    """Returns a call on the first atom, if a test equates it with the same call on the second."""
    for value, twin in permutations(test.arguments) if isinstance(test, Call) and test.function == "=" else ():
        if isinstance(value, Call) and twins.keys() >= set(variables_in(value)) and substitute(value, twins) == twin:
            return value
    return None
