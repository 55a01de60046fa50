"""Rewrites a body with bracketed groups (alternatives, `not`, `optional`) and windows into plain rules.

A body is joined up in *stages*. Each alternative, optional or window that cannot stand by itself reads the stage before
it and makes the next one, so the rules grow with the text, and never multiply.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from dyadsql.errors import RuleError
from dyadsql.normalise.bodies import assigned_by, bound_by, can_fail, conjunction, variables_of_group, windows_in
from dyadsql.normalise.correlated import without_matches
from dyadsql.normalise.helpers import Helpers
from dyadsql.rules import (
    Aggregate,
    Anonymous,
    Atom,
    Call,
    Form,
    Fresh,
    Group,
    Role,
    Rule,
    Term,
    Variable,
    local_name,
    parts_of,
    rewrite,
    variables_in,
)
from dyadsql.rules.functions import UNKNOWN
from dyadsql.rules.own import is_call, named
from dyadsql.rules.terms import show
from dyadsql.syntax.normal_form import as_test, is_sugared, name_expressions, normal_form

_MOST_WRITTEN_OUT = 8  # combinations of alternatives
_OPTIONALS_IN_A_STAGE = 12


class Staging:
    """Splits one rule into stages. `_done` is the body so far, and `_rest` what is still to be joined to it."""

    def __init__(self, rule: Rule, helpers: Helpers) -> None:
        self._rule, self._helpers = rule, helpers
        self._counts = bool(rule.aggregates) or not rule.head or any(map(windows_in, rule.conditions))
        self._done = self._rest = Rule(())
        self._bindable: dict[Variable, None] = {}  # the variables that have a value once all is joined

    def rules(self) -> list[Rule]:
        if not is_sugared(self._rule):
            return [normal_form(self._rule)]
        rule = self._rule = name_expressions(self._simplified(self._rule))
        self._check(rule)
        if written_out := self._written_out(rule):
            return [plain for way in written_out for plain in Staging(way, self._helpers).rules()]
        self._done, self._rest = Rule((), rule.body), replace(rule, body=())
        self._bindable = bound_by(rule)
        while self._take_group() or self._take_windows():
            pass
        final = replace(
            conjunction(self._done, self._rest), head=rule.head, groups=(), origin=rule.origin, label=rule.label
        )
        for group in self._rest.groups:
            missing = next(v for v in self._shared(group) if v not in self._bound)
            raise self._error(f"`{show(missing)}` is used in a group, but nothing gives it a value first", missing)
        return [normal_form(final)]

    def _error(self, message: str, word: str, hint: str | None = None) -> RuleError:
        return RuleError(message, self._rule.origin and self._rule.origin.narrow(word), hint)

    def _simplified(self, rule: Rule) -> Rule:
        """Returns a rule without the brackets around a conjunction, and with each group of tests as one test."""
        for number, group in enumerate(rule.groups):
            rest = replace(rule, groups=(*rule.groups[:number], *rule.groups[number + 1 :]))
            if group.form == Form.EITHER and len(group.alternatives) == 1:
                (inner,) = group.alternatives
                groups = (*rule.groups[:number], *inner.groups, *rule.groups[number + 1 :])
                return self._simplified(replace(conjunction(rest, inner), groups=groups))
            if (
                (test := as_test(group))
                and bound_by(rest).keys() >= variables_of_group(group).keys()
                and _is_mere_test(test)
            ):
                return self._simplified(rest.requiring(test))
        return rule

    def _check(self, rule: Rule) -> None:
        bound = bound_by(rule)
        for number, group in enumerate(rule.groups):
            others = (g for n, g in enumerate(rule.groups) if n != number and g.form != Form.NOT)
            outside = Rule(rule.head) if group.form == Form.NOT else replace(rule, groups=tuple(others))
            for variable in variables_of_group(group):
                if variable in outside.variables() and variable not in bound:
                    where = "a negated group" if group.form == Form.NOT else "only some of the alternatives"
                    hint = "bind it in every alternative, or outside the brackets"
                    raise self._error(
                        f"`{show(variable)}` is used outside a group, but gets a value in {where}", variable, hint
                    )
            atoms = Rule((), groups=(group,)).atoms() if group.form == Form.OPTIONAL else ()
            for atom in (atom for atom in atoms if self._helpers.is_recursive(atom, rule)):
                message = f"`{local_name(atom.predicate)}` is optional in a rule that it depends on itself"
                raise self._error(message, "optional", "a predicate must be complete before it is optional")
            if any(windows_in(term) for own in group.alternatives for term in own.terms()):
                raise self._error("a window cannot stand inside a group", "over", "give it a rule of its own")

    def _written_out(self, rule: Rule) -> list[Rule]:
        """Returns a rule for each alternative, if few, so that joins on invented values stay in their class."""
        choices = [group for group in rule.groups if group.form == Form.EITHER]
        is_simple = not self._counts and all(group.form != Form.OPTIONAL for group in rule.groups)
        if not (
            choices
            and self._helpers.invents
            and is_simple
            and math.prod(len(g.alternatives) for g in choices) <= _MOST_WRITTEN_OUT
        ):
            return []
        rest = replace(rule, groups=tuple(group for group in rule.groups if group is not choices[0]))
        return [conjunction(rest, alternative) for alternative in choices[0].alternatives]

    @property
    def _bound(self) -> dict[Variable, None]:
        return bound_by(self._done)

    def _shared(self, group: Group) -> list[Variable]:
        rest = replace(self._rest, groups=tuple(g for g in self._rest.groups if g is not group))
        if group.form == Form.NOT:
            outside = bound_by(rest, self._bound)
        else:
            bound = {**self._bindable, **self._bound}
            outside = {variable: None for variable in conjunction(rest, self._done).variables() if variable in bound}
        return [variable for variable in variables_of_group(group) if variable in outside]

    def _absorb(self, wanted: Collection[Variable] = (), everything: bool = False) -> None:
        """Moves the ready tests to `_done`. One that can fail waits, unless it gives a `wanted` variable its value."""
        optional = {v for group in self._rest.groups if group.form == Form.OPTIONAL for v in variables_of_group(group)}
        needed = set(wanted)
        for test in self._rest.conditions * len(self._rest.conditions):
            if is_call(test, "=") and not (needed - self._bound.keys()).isdisjoint(test.arguments):  # type: ignore[union-attr]
                needed.update(variables_in(test))
        while True:
            bound = self._bound
            for test in self._rest.conditions:
                target = assigned_by(test, bound)
                is_ready = bound.keys() >= set(variables_in(test)) or (target and target not in optional)
                if is_ready and not windows_in(test) and (everything or target in needed or not can_fail(test)):
                    self._done = self._done.requiring(test)
                    self._rest = replace(
                        self._rest, conditions=tuple(t for t in self._rest.conditions if t is not test)
                    )
                    break
            else:
                ready = tuple(a for a in self._rest.negated if all(v in bound or v.is_anonymous for v in a.variables))
                self._done = conjunction(self._done, Rule((), negated=ready))
                self._rest = replace(self._rest, negated=tuple(a for a in self._rest.negated if a not in ready))
                return

    def _take_group(self) -> bool:
        """Joins the next ready group, and returns whether there was one: alternatives, negations, then optionals."""
        self._nest_optionals()
        optional = [group for group in self._rest.groups if group.form == Form.OPTIONAL][:1]
        others = sorted((g for g in self._rest.groups if g.form != Form.OPTIONAL), key=lambda g: g.form == Form.NOT)
        for group in (*others, *optional):
            before, shared = (self._done, self._rest), self._shared(group)
            self._absorb(shared, any(can_fail(term) for own in group.alternatives for term in own.terms()))
            given = self._bound if group.form == Form.NOT else bound_by(Rule((), groups=(group,)), self._bound)
            if group.form == Form.OPTIONAL or all(variable in given for variable in shared):
                self._rest = replace(self._rest, groups=tuple(g for g in self._rest.groups if g is not group))
                {Form.EITHER: self._either, Form.NOT: self._negate, Form.OPTIONAL: self._optional}[group.form](
                    group, shared
                )
                return True
            self._done, self._rest = before
        return False

    def _nest_optionals(self) -> None:
        """Makes one optional of the next few, if there are many and these have the same keys.

        Each stage carries all the columns so far, so a stage for each optional would take quadratic time.
        """
        groups, bound = self._rest.groups, self._bound
        if self._counts or len(groups) <= _OPTIONALS_IN_A_STAGE or any(g.form != Form.OPTIONAL for g in groups):
            return
        block, keys = groups[:_OPTIONALS_IN_A_STAGE], [v for v in variables_of_group(groups[0]) if v in bound]
        own = [v for group in block for v in variables_of_group(group) if v not in keys]
        tested = {variable for test in self._rest.conditions for variable in variables_in(test)}
        if len(set(own)) < len(own) or not (bound.keys() | tested).isdisjoint(own):
            return
        if all(self._stands_alone(group, keys) for group in block):
            matched = self._helpers.define(Role.GROUP, keys, (a for g in block for a in g.alternatives), self._rule)
            nested = Group(Form.OPTIONAL, (Rule((), (matched,), groups=block),))
            self._rest = replace(self._rest, groups=(nested, *groups[len(block) :]))

    def _stands_alone(self, group: Group, shared: Sequence[Variable]) -> bool:
        """Returns whether a group can be evaluated uncorrelated. A call that can fail must see only the body's rows."""
        needs = [variable for variable in shared if group.form != Form.OPTIONAL or variable in self._bound]
        is_safe = not self._done.body or not any(can_fail(term) for own in group.alternatives for term in own.terms())
        return is_safe and all(bound_by(own, optionally=False).keys() >= set(needs) for own in group.alternatives)

    def _carried(self, more: Iterable[Variable] = ()) -> list[Variable]:
        needed = {*self._rest.variables(), *more}
        return [variable for variable in self._bound if self._counts or variable in needed]

    def _stage(self, terms: Sequence[Term], bodies: Iterable[Rule]) -> Atom:
        return self._helpers.define(Role.STAGE, terms, bodies, self._rule)

    def _left(self, group: Group) -> Rule:
        """Returns the body so far as one atom."""
        if len(self._done.body) == 1 and self._done.is_conjunctive:
            return self._done
        return Rule((), (self._stage(self._carried(variables_of_group(group)), [self._done]),))

    def _either(self, group: Group, shared: Sequence[Variable]) -> None:
        if self._stands_alone(group, shared):
            self._done = conjunction(
                self._done, Rule((), (self._helpers.define(Role.GROUP, shared, group.alternatives, self._rule),))
            )
            return
        left, new = self._left(group), [v for v in shared if v not in self._bound]
        self._done = Rule(
            (), (self._stage([*self._carried(), *new], (conjunction(left, own) for own in group.alternatives)),)
        )

    def _negate(self, group: Group, shared: Sequence[Variable]) -> None:
        alone = self._stands_alone(group, shared)
        context = Rule(()) if alone else self._outside_the_recursion(group, shared)
        if context is None:
            passing = without_matches(self._done, group, shared, self._rule, self._helpers)
            self._done = conjunction(self._done, Rule((), passing))
            return
        bodies = (conjunction(context, own).requiring(*named(shared)) for own in group.alternatives)
        matched = self._helpers.define(Role.GROUP if alone else Role.IN_CONTEXT, shared, bodies, self._rule)
        self._done = conjunction(self._done, Rule((), negated=(matched,)))

    def _outside_the_recursion(self, group: Group, shared: Sequence[Variable]) -> Rule | None:
        """Returns the part of the body so far that a negation may depend on, or None if the group needs more of it."""
        atoms = tuple(atom for atom in self._done.body if not self._helpers.is_recursive(atom, self._rule))
        negates_itself = any(self._helpers.is_recursive(atom, self._rule) for atom in Rule((), groups=(group,)).atoms())
        if atoms == self._done.body or negates_itself:  # the second is refused later, as a cycle through negation
            return self._done
        bound = bound_by(replace(self._done, body=atoms))
        tests = tuple(test for test in self._done.conditions if bound.keys() >= set(variables_in(test)))
        negated = tuple(
            atom for atom in self._done.negated if all(v in bound or v.is_anonymous for v in atom.variables)
        )
        for own in group.alternatives:
            computed_with = {v for term in own.terms() if can_fail(term) for v in variables_in(term)}
            available = bound_by(own, bound, optionally=False)
            if any(v not in available or (v in computed_with and v not in bound) for v in shared):
                return None
        return Rule((), atoms, negated, (), tests)

    def _optional(self, group: Group, shared: Sequence[Variable]) -> None:
        inner = (
            group.alternatives[0]
            if len(group.alternatives) == 1
            else Rule((), groups=(group._replace(form=Form.EITHER),))
        )
        keys = [variable for variable in variables_of_group(group) if variable in self._bound]
        new = [v for v in bound_by(inner, self._bound) if v not in self._bound and (self._counts or v in shared)]
        left, carried, named_inner = self._left(group), self._carried(), inner.requiring(*named([*keys, *new]))
        if self._stands_alone(group, shared):
            matched = self._helpers.define(Role.GROUP, [*keys, *new], [named_inner], self._rule)
            present = conjunction(left, Rule((), (matched,)))
            absent = Atom(matched.predicate, (*keys, *(Anonymous(f"optional{n}") for n in range(len(new)))))
        else:
            present = Rule(
                (), (self._stage(list(dict.fromkeys([*carried, *keys, *new])), [conjunction(left, named_inner)]),)
            )
            absent = self._helpers.define(Role.IN_CONTEXT, keys, [present], self._rule)
        unmatched = Rule((), negated=(absent,), conditions=tuple(Call("=", (variable, UNKNOWN)) for variable in new))
        self._done = Rule((), (self._stage([*carried, *new], [present, conjunction(left, unmatched)]),))

    def _take_windows(self) -> bool:
        self._absorb(everything=any(map(windows_in, self._rest.conditions)))
        bound = self._bound
        found = (window for test in self._rest.conditions for window in windows_in(test))
        ready = [
            w for w in found if all(v in bound or (v.is_anonymous and w.function == "count") for v in variables_in(w))
        ]
        if not (ready := [window for window in ready if not any(map(windows_in, window.operands))]):
            return False
        if any(self._helpers.is_recursive(atom, self._rule) for atom in self._done.body):
            hint = "the rows must be complete before they are ranked, so put the window in a rule outside it"
            raise self._error("a window cannot be inside a recursion", "over", hint)
        names: dict[Term, Term] = {
            w: Fresh(f"over{len(bound)}.{number}") for number, w in enumerate(dict.fromkeys(ready))
        }
        windows = [_with_ties(window, bound) for window in dict.fromkeys(ready)]
        head = Atom(self._helpers.name(Role.STAGE, self._rule, is_final=True), (*bound, *windows))
        self._helpers.rules.append(
            normal_form(replace(self._done, head=(head,), origin=self._rule.origin, label=self._rule.label))
        )
        self._done = Rule((), (Atom(head.predicate, (*bound, *names.values())),))
        tests = tuple(rewrite(test, lambda term: names.get(term, term)) for test in self._rest.conditions)
        self._rest = replace(self._rest, conditions=tests)
        return True


def _is_mere_test(test: Term) -> bool:
    """Returns whether a test only filters. `=` between variables is a join, in which an empty cell matches itself."""
    joins = (part for part in parts_of(test) if isinstance(part, Call) and part.function == "=")
    lists = any(is_call(part, "unnest") for part in parts_of(test))
    return not lists and not any(all(isinstance(side, Variable) for side in join.arguments) for join in joins)


def _with_ties(aggregate: Aggregate, variables: Iterable[Variable]) -> Aggregate:
    assert aggregate.window is not None
    if aggregate.function not in ("row_number", "lag", "lead"):
        return aggregate
    decided = (*aggregate.window.partition, *aggregate.window.order)
    return replace(aggregate, window=aggregate.window._replace(ties=tuple(v for v in variables if v not in decided)))
