"""Normalises aggregation, so that each aggregate reads one relation that holds the matches of its body.

Afterwards a rule that aggregates has one body atom and nothing else, and all the rules of its predicate aggregate
alike: their matches are pooled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.monotonicity import Movement
from dyadsql.errors import RuleError
from dyadsql.rules import (
    Aggregate,
    Atom,
    Call,
    Constant,
    Fresh,
    Helper,
    Role,
    Rule,
    Term,
    Variable,
    local_name,
    variables_in,
)
from dyadsql.rules.functions import AGGREGATES
from dyadsql.rules.own import Own, named

_Shape = tuple[str | None, ...]


def separate_aggregates(rules: Sequence[Rule]) -> list[Rule]:
    if not any(rule.aggregates for rule in rules):
        return list(rules)
    dependencies = Dependencies(_pool(Dependencies(rules)))
    movement = Movement(dependencies)
    carriers = {predicate for predicate, _ in movement.positions} - movement.aggregated
    result = []
    for number, rule in enumerate(dependencies.rules):
        if rule.predicate in carriers:
            result.append(rule)  # outside the recursion, these see the final values only
        moving = movement.variables(rule)
        rule = _in_recursion(_guard_factors(rule, moving), carriers, dependencies)
        result += _split(rule, number, moving, rule.predicate in movement.aggregated) if rule.aggregates else [rule]
    return result


def _without_names(rule: Rule) -> Rule:
    """Returns a rule with numbered variables, so that one that was loaded twice does not count twice."""
    names: dict[Variable, Term] = {v: Fresh(number) for number, v in enumerate(rule.positions)}
    return rule.substitute(names)


def _shape(rule: Rule) -> _Shape:
    def way(term: Aggregate) -> str:
        fixed = (
            (term.others[index - 1] for index in AGGREGATES[term.function].fixed if term.others)
            if not term.window
            else ()
        )
        return " ".join([term.function, *(["distinct"] if term.distinct else []), *map(str, fixed)])

    return tuple(way(term) if isinstance(term, Aggregate) else None for term in rule.head[0].terms)


def _pool(dependencies: Dependencies) -> list[Rule]:
    """Gives each predicate one way to aggregate, in all of its rules."""
    aggregated = {rule.predicate: None for rule in dependencies.rules if rule.aggregates}
    result = [rule for rule in dependencies.rules if not any(atom.predicate in aggregated for atom in rule.head)]
    for predicate in aggregated:
        rules = list({_without_names(rule): rule for rule in dependencies.definitions[predicate]}.values())
        shapes = {_shape(rule): rule for rule in rules if rule.aggregates}
        example = next(iter(shapes.values()))
        rules = [rule if rule.aggregates else _contribution(rule, example, len(shapes)) for rule in rules]
        grouped = any(rule.head[0].variables or rule.is_window for rule in rules)
        if len(shapes) == 1 and (grouped or dependencies.is_recursive(predicate)):
            result += rules
        elif dependencies.is_recursive(predicate):
            raise RuleError(
                f"`{local_name(predicate)}` is recursive, so its rules must aggregate alike", example.origin
            )
        else:
            result += _split_by_shape(rules)
    return result


def _contribution(rule: Rule, example: Rule, shapes: int) -> Rule:
    """Turns a fact or plain rule of a predicate that aggregates into one more input to its min, max or sum."""
    functions = [aggregate.function for aggregate in example.aggregates]
    if shapes > 1 or functions not in (["min"], ["max"], ["sum"]) or rule.existentials:
        raise RuleError(
            f"`{local_name(example.predicate)}` is a `{functions[0]}`, so it can have no facts or plain rules",
            example.origin,
            "give the aggregate a predicate of its own",
        )
    terms = (
        Aggregate(function, term) if function else term for function, term in zip(_shape(example), rule.head[0].terms)
    )
    return replace(rule, head=(Atom(rule.predicate, tuple(terms)),))


def _split_by_shape(rules: Sequence[Rule]) -> Iterator[Rule]:
    """Yields rules with a predicate for each way to aggregate. Constants are no group, so an empty count is still 0."""
    grouped = {_shape(rule) for rule in rules if rule.head[0].variables}
    names: dict[object, str] = {}
    for rule in rules:
        terms = rule.head[0].terms
        fixed = (
            {} if _shape(rule) in grouped else {i: term for i, term in enumerate(terms) if isinstance(term, Constant)}
        )
        key = (_shape(rule), *fixed.items())
        columns = tuple(fixed.get(index, Variable(f"X{index}")) for index in range(len(terms)))
        if key not in names:
            names[key] = Helper(rule.predicate, Role.PART, len(names))
            part = Atom(names[key], tuple(term for term in columns if isinstance(term, Variable)))
            yield Rule((Atom(rule.predicate, columns),), (part,), origin=rule.origin)
        yield replace(rule, head=(Atom(names[key], tuple(term for i, term in enumerate(terms) if i not in fixed)),))


def _in_recursion(rule: Rule, carriers: set[str], dependencies: Dependencies) -> Rule:
    """Renames, inside a recursion, the predicates that carry the intermediate values of its aggregates."""

    def rename(atom: Atom) -> Atom:
        inside = atom.predicate in carriers and dependencies.in_one_recursion(atom.predicate, rule.predicate)
        return atom.renamed(Helper(atom.predicate, Role.SO_FAR)) if inside else atom

    return rule.map_atoms(rename) if carriers else rule


def _guard_factors(rule: Rule, moving: dict[Variable, int]) -> Rule:
    """Requires each factor of a moving value not to be negative, since only then is the product monotone."""

    def guard(term: Term) -> Term:
        if not isinstance(term, Call):
            return term
        arguments = list(map(guard, term.arguments))
        if term.function in ("*", "/"):
            for index, other in enumerate(term.arguments[::-1]):
                if not isinstance(arguments[index], Constant) and not moving.keys().isdisjoint(variables_in(other)):
                    arguments[index] = Call(Own.NON_NEGATIVE, (arguments[index],))
        return Call(term.function, tuple(arguments))

    if not moving:
        return rule
    assignments = tuple((variable, guard(value)) for variable, value in rule.assignments)
    return replace(rule, assignments=assignments, conditions=tuple(map(guard, rule.conditions)))


def _split(rule: Rule, number: int, moving: dict[Variable, int], recursive: bool) -> Iterator[Rule]:
    def finish(term: Term) -> Term:
        if not isinstance(term, Aggregate):
            return term
        if isinstance(term.argument, Variable) and term.function == "count":
            return (
                term
                if term.argument in {*rule.positions, *dict(rule.assignments)}
                else replace(term, argument=Constant("1"))
            )
        return (
            Aggregate("sum", Call(Own.NON_NEGATIVE, (term.argument,))) if recursive and term.function == "sum" else term
        )

    head = Atom(rule.predicate, tuple(map(finish, rule.head[0].terms)))
    needed = {variable: None for term in head.terms for variable in variables_in(term)}
    every_match_counts = any(aggregate.minds_repeats for aggregate in rule.aggregates)
    if every_match_counts:
        needed |= {variable: None for variable in (*rule.positions, *rule.unnested) if variable not in moving}
    matches = Atom(Helper(rule.predicate, Role.MATCHES, number), tuple(needed))
    yield replace(rule, head=(matches,), conditions=(*rule.conditions, *named(rule.positions)))
    if every_match_counts and not moving.keys().isdisjoint(needed):
        latest = matches.renamed(Helper(rule.predicate, Role.LATEST, number))
        terms = tuple(Aggregate("max", term) if term in moving else term for term in matches.terms)
        yield Rule((Atom(latest.predicate, terms),), (matches,), origin=rule.origin, label=rule.label)
        matches = latest
    yield Rule((head,), (matches,), origin=rule.origin, label=rule.label)
