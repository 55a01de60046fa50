"""A join on an inequality pairs each row with many. Often only one of them matters: the last, or the nearest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, minds_repeats
from dyadsql.datalog.sizes import Sizes
from dyadsql.rules import Aggregate, Atom, Call, Rule, Term, Typing, Variable, title, variables_in, variables_of
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Kind, Sort, union
from dyadsql.values.storage import needs_key

_MANY_FOR_AN_EXTREME, _MANY_FOR_A_SORT = 2, 30  # partners for each row
_ORDERED = (Sort.NUMBER, Sort.DATE, Sort.TIMESTAMP, Sort.TEXT)


class _Inequality(NamedTuple):
    """A test of a `value` that only one atom has, against what the rest of the body gives."""

    test: Call
    value: Variable
    kind: Kind
    is_lower: bool  # whether the value is the lower side
    part: Rule  # that atom with the tests on it alone. Its head has the other variables that are needed
    rest: Rule  # all else but the test

    def rule_with(self, last: Term, name: str, test: Term) -> list[Rule]:
        """A relation for the part, which ends in `last`, and the rule that reads it."""
        keys = self.part.head[0].terms
        body = (*self.rest.body, Atom(name, (*keys, self.value)))
        return [self.part.with_head(Atom(name, (*keys, last))), replace(self.rest, body=body).requiring(test)]


def compare_with_extremes(program: Datalog) -> Datalog:
    """Some value is larger exactly if the largest is."""
    if program.is_provisional or not any(map(_compares, program.rules)):
        return program
    dependencies = Dependencies(program.rules)
    sizes, rules = Sizes(program, dependencies), []
    for rule in program.rules:
        while found := next((each for each in _inequalities(rule, dependencies) if _is_only_tested(each, sizes)), None):
            typing = Typing((found.kind,), found.kind._replace(void=True))
            extreme = Aggregate("min" if found.is_lower else "max", found.value, typing)
            part, rule = found.rule_with(extreme, _declared(found, extreme.function, program), found.test)
            rules.append(part)
        rules.append(rule)
    return replace(program, rules=rules)


def join_the_nearest(program: Datalog) -> Datalog:
    """The largest value below a bound is the nearest one, which a sort finds."""
    if not any(rule.aggregates and _compares(rule) for rule in program.rules):
        return program
    dependencies = Dependencies(program.rules)
    sizes, rules = Sizes(program, dependencies), []
    for rule in program.rules:
        candidates = () if dependencies.is_recursive(rule.predicate) else _inequalities(rule, dependencies)
        if found := next((each for each in candidates if _wants_the_nearest(each, sizes)), None):
            nearest = Call(Own.NEAREST, (found.test, found.value))
            rules += found.rule_with(found.value, _declared(found, "points", program), nearest)
        else:
            rules.append(rule)
    return replace(program, rules=rules)


def _compares(rule: Rule) -> bool:
    return len(rule.body) > 1 and any(is_call(test, "<", "<=", ">", ">=") for test in rule.conditions)


def _declared(found: _Inequality, role: str, program: Datalog) -> str:
    return program.schema.declare(f"{title(found.part.body[0].predicate)}_{role}", len(found.part.head[0].terms) + 1)


def _inequalities(rule: Rule, dependencies: Dependencies) -> Iterator[_Inequality]:
    for test in rule.conditions if _compares(rule) and not minds_repeats(rule) else ():
        if not (isinstance(test, Call) and test.function in ("<", "<=", ">", ">=") and test.typing):
            continue
        kinds = test.typing.arguments
        if any(kind.sort not in _ORDERED or needs_key(kind) for kind in (*kinds, union(*kinds))):
            continue
        for side, value in enumerate(test.arguments):
            if isinstance(value, Variable) and len(rule.positions.get(value, ())) == 1:
                (atom,) = (atom for atom in rule.body if value in atom.terms)
                is_given = atom.predicate in dependencies.component  # or else this pass has made it
                if is_given and not dependencies.in_one_recursion(atom.predicate, rule.predicate):
                    is_lower = (side == 0) == test.function.startswith("<")
                    parts = _apart(rule, atom, test, value, test.arguments[1 - side])
                    yield from (_Inequality(test, value, kinds[side], is_lower, *each) for each in parts)


def _apart(rule: Rule, atom: Atom, test: Term, value: Variable, bound: Term) -> Iterator[tuple[Rule, Rule]]:
    own = tuple(other for other in rule.conditions if set(variables_in(other)) <= set(atom.variables))
    rest = replace(
        rule,
        body=tuple(other for other in rule.body if other is not atom),
        conditions=tuple(other for other in rule.conditions if other != test and other not in own),
    )
    needed = {*variables_in(bound), *rest.with_head().variables()}
    if test not in own and value not in needed:
        needed.update(variable for term in rule.head[0].terms for variable in variables_in(term))
        keys = tuple(variable for variable in variables_of([atom]) if variable in needed and variable != value)
        yield Rule((Atom("", keys),), (atom,), conditions=own, origin=rule.origin), rest


def _partners(found: _Inequality, sizes: Sizes) -> float:
    return sizes.rows_per_group(found.part.body, found.part.frontier)


def _is_only_tested(found: _Inequality, sizes: Sizes) -> bool:
    is_shown = any(found.value in variables_in(term) for term in found.rest.head[0].terms)
    return not is_shown and _partners(found, sizes) >= _MANY_FOR_AN_EXTREME


def _wants_the_nearest(found: _Inequality, sizes: Sizes) -> bool:
    showing = [term for term in found.rest.head[0].terms if found.value in variables_in(term)]
    best = showing[0] if len(showing) == 1 else None
    if not (isinstance(best, Aggregate) and best.typing and best.argument == found.value):
        return False
    given = {*found.part.frontier, *variables_in(found.test)} - {found.value}
    return (
        best.function == ("max" if found.is_lower else "min")
        and not needs_key(best.typing.arguments[0])
        and given <= found.rest.positions.keys()
        and _partners(found, sizes) >= _MANY_FOR_A_SORT
    )
