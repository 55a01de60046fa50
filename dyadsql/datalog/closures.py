"""Recognises closures, however they are written, and takes shorter ways to them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, Definitions, is_plain
from dyadsql.datalog.separable import Separable, Step
from dyadsql.datalog.sizes import Sizes
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Term, Variable, substitute, title, variables_in
from dyadsql.rules.own import is_call
from dyadsql.rules.unification import maps_into, match


def reads(rule: Rule, predicate: str) -> list[int]:
    return [index for index, atom in enumerate(rule.body) if atom.predicate == predicate]


def uses_of(name: str, definitions: Definitions) -> Iterator[tuple[Rule, Atom]]:
    """Each atom that reads a relation in the rules of the others, with its rule."""
    for rule in (rule for other, rules in definitions.items() if other != name for rule in rules):
        yield from ((rule, atom) for atom in (*rule.body, *rule.negated) if atom.predicate == name)


def heading(rule: Rule, predicate: str) -> Rule:
    return replace(rule, head=(rule.head[0].renamed(predicate),))


def lone_recursions(dependencies: Dependencies) -> dict[str, list[Rule]]:
    """The relations that are recursive through no other."""
    lone = (members[0] for members in dependencies.components if len(members) == 1)
    return {name: dependencies.definitions[name] for name in lone if dependencies.is_recursive(name)}


def implies(rule: Rule, other: Rule) -> bool:
    """Whether `other` gives every row that `rule` gives, whatever their heads are called."""
    if rule.assignments or other.assignments:
        return False
    start = match(other.head[0].renamed(""), rule.head[0].renamed(""), {})
    mirrored = (
        Call("!=", test.arguments[::-1]) for test in rule.conditions if isinstance(test, Call) and test.function == "!="
    )
    return start is not None and maps_into(_literals(other), (*_literals(rule), *map(_as_atom, mirrored)), start)


def _literals(rule: Rule) -> tuple[Atom, ...]:
    return (
        *rule.body,
        *(atom.renamed(f"not {atom.predicate}") for atom in rule.negated),
        *map(_as_atom, rule.conditions),
    )


def _as_atom(test: Term) -> Atom:
    variables = list(variables_in(test))
    shape = substitute(test, dict.fromkeys(variables, Fresh("any")))
    return Atom(f"test {shape if is_call(shape, '!=') else repr(shape)}", tuple(variables))


def same_rows(rules: Sequence[Rule], others: Sequence[Rule]) -> bool:
    return all(
        any(implies(rule, other) for other in theirs)
        for own, theirs in ((rules, others), (others, rules))
        for rule in own
    )


def link_of(step: Step, column: int, *more: Term) -> Rule:
    """What takes a column from its value in the call to that in the head."""
    head = Atom("link", (step.call.terms[column], step.head.terms[column], *more))
    return replace(step.rule, head=(head,), body=step.others)


def mirrored(rule: Rule) -> Rule:
    one, other, *more = rule.head[0].terms
    return rule.with_head(Atom(rule.predicate, (other, one, *more)))


def swaps(rule: Rule) -> bool:
    return rule.is_conjunctive and rule.body == mirrored(rule).head and len(rule.positions) == len(rule.body[0].terms)


def halves(rule: Rule) -> tuple[Atom, Atom] | None:
    """The two atoms of `p(X, Z) :- p(X, Y), p(Y, Z)`, where further columns may stay the same throughout."""
    if len(rule.body) != 2 or not rule.is_conjunctive or len(reads(rule, rule.predicate)) != 2:
        return None
    for left, right in (rule.body, rule.body[::-1]):
        changing = [column for column in zip(rule.head[0].terms, left.terms, right.terms) if len(set(column)) > 1]
        if len(changing) == 2 and len(rule.positions) == len(left.terms) + 1:
            (x, left_x, right_y), (z, left_y, right_z) = changing
            if x == left_x and z == right_z and left_y == right_y:
                return left, right
    return None


def linearise_closures(program: Datalog) -> Datalog:
    """A transitive closure grows by one step of its base at a time, rather than by joining itself."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items():
        loops = [rule for rule in rules if reads(rule, predicate)]
        if len(loops) == 1 and (parts := halves(loops[0])) and all(map(is_plain, rules)):
            base = program.schema.declare(f"{title(predicate)}_step", program.schema[predicate])
            row = program.schema.any_row(predicate)
            definitions[base] = [heading(rule, base) for rule in rules if rule is not loops[0]]
            step = replace(loops[0], body=(parts[0], parts[1].renamed(base)))
            definitions[predicate] = [Rule((row,), (row.renamed(base),)), step]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def shortcut_closures(program: Datalog) -> Datalog:
    """A recursion that steps along a closure gets just as far along that closure's base."""
    dependencies = Dependencies(program.rules)
    bases = {name: found for name, rules in lone_recursions(dependencies).items() if (found := base_of_closure(rules))}
    rules = []
    for rule in program.rules:
        closures = [index for index, atom in enumerate(rule.body) if atom.predicate in bases.keys() - {rule.predicate}]
        if len(rule.body) == 2 and closures and _only_steps(rule, rule.body[1 - closures[0]], rule.body[closures[0]]):
            rules += unfold(rule, closures[0], bases[rule.body[closures[0]].predicate])
        else:
            rules.append(rule)
    return replace(program, rules=rules)


class Paths(NamedTuple):
    """Pairs that start as those of the `bases`, and whose one end then moves along links."""

    bases: Sequence[Rule]
    links: Sequence[Rule]  # each leads from the first column towards the second
    moving: int

    @staticmethod
    def of(rules: Sequence[Rule]) -> Paths | None:
        recursion = Separable.of(rules) if len(rules[0].head[0].terms) == 2 else None
        if not recursion or [group.columns for group in recursion.groups] not in ([(0,)], [(1,)]):
            return None
        (column,), steps = recursion.groups[0].columns, recursion.groups[0].steps
        links = [link_of(step, column) if column else mirrored(link_of(step, column)) for step in steps]
        return Paths(recursion.bases, links, column)

    @property
    def is_closure(self) -> bool:
        return same_rows(self.links, self.bases)

    @property
    def has_links(self) -> bool:
        """Whether the steps find both ends of each link in other relations."""
        return all(len(link.frontier) == 2 for link in self.links)

    @property
    def is_reflexive(self) -> bool:
        """Whether it is the paths of any length, even none, from the values of its bases."""
        return self.has_links and all(len(set(base.head[0].terms)) == 1 for base in self.bases)


def base_of_closure(rules: Sequence[Rule]) -> Sequence[Rule]:
    return paths.bases if (paths := Paths.of(rules)) and paths.is_closure else ()


def _only_steps(rule: Rule, call: Atom, closure: Atom) -> bool:
    if call.predicate != rule.predicate or not rule.is_conjunctive or rule.existentials:
        return False
    step = Step(rule, call)
    ends = {term for column in step.moved for term in (call.terms[column], step.head.terms[column])}
    return len(step.moved) == 1 and len(ends) == 2 and ends == set(closure.variables)


def turn_paths(program: Datalog) -> Datalog:
    """The best sum along a path is the same from either end, so it is worked out from the end that is asked about."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items():
        if len(rules) == 2 and rules[0].aggregates:
            base, loop = sorted(rules, key=lambda rule: len(reads(rule, predicate)))
            if _adds_up_paths(base, loop):
                sizes = Sizes(program, dependencies)
                asked = [_values_asked(predicate, column, program.rules, sizes) for column in (0, 1)]
                definitions[predicate] = [base, _extending(base, loop, from_end=asked[1] < asked[0])]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _leg(base: Rule) -> Rule:
    start, end, best = base.head[0].terms
    assert isinstance(best, Aggregate)
    return base.with_head(Atom("leg", (start, end, best.argument)))


def _adds_up_paths(base: Rule, loop: Rule) -> bool:
    """Whether the rules are p(A, B, min(W)) :- leg(A, B, W), and one that adds two paths or a path and a leg."""
    *ends, best = loop.head[0].terms
    if len(ends) != 2 or not isinstance(best, Aggregate) or best.function not in ("min", "max") or base.assignments:
        return False
    if reads(base, loop.predicate) or [variable for variable, _ in loop.assignments] != [best.argument]:
        return False
    total = loop.assignments[0][1]
    numbers = total.typing.result.numbers if isinstance(total, Call) and total.typing else None
    if not isinstance(total, Call) or total.function != "+" or not numbers or numbers.inexact:
        return False
    for index in reads(loop, loop.predicate):
        call, rest = loop.body[index], (*loop.body[:index], *loop.body[index + 1 :])
        for column in (0, 1):
            step = Step(replace(loop, head=(Atom(loop.predicate, (*ends, call.terms[2])),), assignments=()), call)
            added = [term for term in total.arguments if term != call.terms[2]]
            if step.moved == (column,) and len(added) == 1:
                link = link_of(step, column, *added)
                link = link if column else mirrored(link)
                whole = (
                    link.is_conjunctive and rest == (link.head[0].renamed(loop.predicate),) and len(link.positions) == 3
                )
                if whole or same_rows([link], [_leg(base)]):
                    return True
    return False


def _extending(base: Rule, loop: Rule, from_end: bool) -> Rule:
    (total, addition), best = loop.assignments[0], loop.head[0].terms[2]
    assert isinstance(addition, Call) and addition.typing
    fixed, near, far, so_far, weight = (Fresh(name) for name in ("fixed", "near", "far", "so far", "weight"))
    order = slice(None, None, -1 if from_end else 1)
    widest = max(addition.typing.arguments, key=lambda kind: kind.numbers or ())
    added = Call("+", (so_far, weight), addition.typing._replace(arguments=(widest, widest)))
    body = (Atom(loop.predicate, (*(fixed, near)[order], so_far)), Atom("leg", (*(near, far)[order], weight)))
    head = Atom(loop.predicate, (*(fixed, far)[order], best))
    return unfold(Rule((head,), body, (), ((total, added),), (), loop.origin), 1, [_leg(base)])[0]


def _values_asked(predicate: str, column: int, rules: Sequence[Rule], sizes: Sizes) -> float:
    total = 0.0
    for rule in (rule for rule in rules if rule.predicate != predicate):
        for term in (rule.body[index].terms[column] for index in reads(rule, predicate)):
            places = [p for p in rule.positions[term] if p[0] != predicate] if isinstance(term, Variable) else []
            total += 1 if isinstance(term, Constant) else min(map(sizes.distinct, places), default=math.inf)
    return total
