"""Checks that aggregates and arithmetic inside a recursion are monotone.

A recursive aggregate's value *moves* while the recursion runs: a minimum falls; a maximum, sum or count rises. A rule
may use such a value only so that whatever it derives from an early value still follows from the final one.
"""

from __future__ import annotations

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.errors import RuleError
from dyadsql.rules import Aggregate, Call, Constant, Position, Rule, Term, Variable, variables_in, variables_of
from dyadsql.rules.own import Own
from dyadsql.rules.terms import show

RISES, STAYS, FALLS = 1, 0, -1
_DIRECTIONS = {"min": FALLS, "max": RISES, "sum": RISES, "count": RISES}
_ORDER_KEEPING = ("+", "*", "least", "greatest", "floor", "ceil", "sqrt", "ln", "log10", "exp", "coalesce")
_FIRST_KEEPS_ORDER = ("/", "round", "add_days", "add_months", "add_seconds")


class Movement:
    """The direction in which each moving position moves. Building it refuses every use that is not monotone."""

    def __init__(self, dependencies: Dependencies) -> None:
        self._dependencies = dependencies
        self.positions: dict[Position, int] = {}
        self.aggregated: set[str] = set()
        for rule in dependencies.rules:
            if rule.aggregates and dependencies.is_recursive(rule.predicate):
                self._start(rule)
        moving = {dependencies.component[predicate] for predicate in self.aggregated}
        rules = [r for r in dependencies.rules if any(dependencies.component[a.predicate] in moving for a in r.head)]
        known = -1
        while known < (known := len(self.positions)):
            for rule in rules:
                self._follow(rule)

    def _start(self, rule: Rule) -> None:
        if len(rule.aggregates) > 1:
            raise _refusal(rule, "a head inside recursion has only one aggregate")
        for index, term in enumerate(rule.head[0].terms):
            if isinstance(term, Aggregate):
                if term.distinct:
                    raise _refusal(
                        rule, "`count(distinct …)` is not allowed there; count over a predicate of those values"
                    )
                if term.function not in _DIRECTIONS:
                    raise _refusal(rule, f"`{term.function}` can rise and fall as more rows arrive")
                self.positions[rule.predicate, index] = _DIRECTIONS[term.function]
        self.aggregated.add(rule.predicate)

    def _recursive_body(self, rule: Rule) -> set[str]:
        together = self._dependencies.in_one_recursion
        return {atom.predicate for atom in rule.body if any(together(atom.predicate, h.predicate) for h in rule.head)}

    def variables(self, rule: Rule) -> dict[Variable, int]:
        """Returns the direction of each variable of a rule whose value moves during the recursion."""
        moving: dict[Variable, int] = {}
        recursive = self._recursive_body(rule) if self.positions else set()
        for atom in rule.body:
            for index, term in enumerate(atom.terms):
                if atom.predicate in recursive and (direction := self.positions.get((atom.predicate, index))):
                    if not isinstance(term, Variable) or len(rule.positions[term]) > 1:
                        raise _refusal(rule, f"{atom} asks for one exact value of an aggregate that is still changing")
                    moving[term] = direction
        for variable, value in rule.assignments:
            if moving and (direction := _direction(value, moving, rule)):
                moving[variable] = direction
        return moving

    def _follow(self, rule: Rule) -> None:
        moving = self.variables(rule)
        if not moving:
            return
        for variable in moving.keys() & variables_of(rule.negated):
            raise _refusal(rule, f"{show(variable)} is still changing, and is used under `not`")
        for condition in rule.conditions:
            _check_condition(condition, moving, rule)
        for atom in rule.head:
            for index, term in enumerate(atom.terms):
                value = term.argument if isinstance(term, Aggregate) else term
                if not isinstance(value, Variable) or value not in moving:
                    continue
                if len(rule.head) > 1 or rule.existentials:
                    raise _refusal(
                        rule, f"{show(value)} is still changing, so it needs a rule with one plain head atom"
                    )
                if atom.predicate in self.aggregated and (atom.predicate, index) not in self.positions:
                    raise _refusal(rule, f"it groups by {show(value)}, which is still changing")
                counted = isinstance(term, Aggregate) and term.function == "count"
                if not counted and self.positions.setdefault((atom.predicate, index), moving[value]) != moving[value]:
                    ways = (
                        "rises where it would have to fall"
                        if moving[value] == RISES
                        else "falls where it would have to rise"
                    )
                    raise _refusal(rule, f"{show(value)} {ways}")
        if any(aggregate.function in ("sum", "count") for aggregate in rule.aggregates):
            for variable in moving.keys() & rule.positions:
                if rule.positions[variable][0][0] not in self.aggregated:
                    hint = "put the body of the helper that gives it into this rule"
                    raise _refusal(rule, f"it would add up the earlier values of {show(variable)} too", hint)

    def may_not_end(self, rule: Rule) -> bool:
        """Returns whether a rule computes new values from those of its own recursion."""
        if not (rule.assignments or rule.aggregates):
            return False
        recursive = self._recursive_body(rule)
        fed = variables_of(atom for atom in rule.body if atom.predicate in recursive)
        computed = rule.depending_on(fed) - fed.keys()
        summed = {a.argument for a in rule.aggregates if a.function == "sum"}
        used = (variable for atom in rule.head for term in atom.terms for variable in variables_in(term))
        return not computed.isdisjoint(used) or not summed.isdisjoint(self.variables(rule))


def _direction(term: Term, moving: dict[Variable, int], rule: Rule) -> int:
    if not isinstance(term, Call):
        return moving.get(term, STAYS) if isinstance(term, Variable) else STAYS
    directions = [_direction(argument, moving, rule) for argument in term.arguments]
    if not any(directions):
        return STAYS
    if term.function == "-":
        directions[1] = -directions[1]
    elif term.function not in _ORDER_KEEPING and (term.function not in _FIRST_KEEPS_ORDER or any(directions[1:])):
        raise _refusal(rule, f"`{term}` does not keep the order of a value that is still changing")
    if term.function in ("*", "/") and any(isinstance(a, Constant) and a.text.startswith("-") for a in term.arguments):
        directions = [-direction for direction in directions]
    if {RISES, FALLS}.issubset(directions):
        raise _refusal(rule, f"`{term}` mixes a rising value with a falling one")
    return next(filter(None, directions))


def _check_condition(condition: Term, moving: dict[Variable, int], rule: Rule) -> None:
    assert isinstance(condition, Call)
    if condition.function == Own.NAMED:
        return
    if condition.function in (Own.ALL, Own.ANY):
        for test in condition.arguments:
            _check_condition(test, moving, rule)
        return
    if condition.function == Own.NOT:
        if not moving.keys().isdisjoint(variables_in(condition)):
            raise _refusal(rule, f"`{condition}` negates a test on a value that is still changing")
        return
    left, right = (_direction(side, moving, rule) for side in condition.arguments)
    wanted = {">": RISES, ">=": RISES, "<": FALLS, "<=": FALLS}.get(condition.function, STAYS)
    if left not in (STAYS, wanted) or right not in (STAYS, -wanted):
        raise _refusal(rule, f"`{condition}` could hold for an early value and fail for the final one")


def _refusal(rule: Rule, reason: str, hint: str = "") -> RuleError:
    hint = hint or "inside recursion, test a sum, count or max with `>` and a min with `<`; outside it, use them freely"
    return RuleError(f"this use of an aggregate in recursion is not monotone: {reason}", rule.origin, hint)
