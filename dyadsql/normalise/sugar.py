"""Turns the forms that SQL's users expect into plain rules, so that no later stage has to know them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from dyadsql.errors import RuleError
from dyadsql.normalise.groups import Staging
from dyadsql.normalise.helpers import Helpers
from dyadsql.rules import (
    Aggregate,
    Atom,
    Call,
    Constant,
    Fresh,
    Program,
    Query,
    Role,
    Rule,
    Term,
    Variable,
    Window,
    local_name,
    parts_of,
    rewrite,
    substitute,
)
from dyadsql.rules.own import named
from dyadsql.syntax.normal_form import is_sugared, require_bound


def desugar(program: Program) -> Program:
    statements = replace(program, facts=()).statements()
    has_sugar = any(is_sugared(rule) for rule in statements if not rule.is_conjunctive or _has_calls(rule))
    if not has_sugar and not any(query.order or query.limit for query in program.queries):
        return program
    helpers = Helpers(program, _plain)

    def plain(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        # A rule that was loaded twice must not count twice.
        once = {rule.map_terms(_numbering(rule)): rule for rule in rules if is_sugared(rule)}.values()
        return (
            *(rule for rule in rules if not is_sugared(rule)),
            *(new for rule in once for new in _plain(rule, helpers)),
        )

    rules, constraints, equalities = map(plain, (program.rules, program.constraints, program.equalities))
    for rule in equalities:
        require_bound(rule, "an equality")
    queries = tuple(_query(query, helpers) for query in program.queries)
    return replace(
        program, rules=(*rules, *helpers.rules), constraints=constraints, equalities=equalities, queries=queries
    )


def _has_calls(rule: Rule) -> bool:
    return any(isinstance(term, Call) for atom in rule.head for term in atom.terms)


def _numbering(rule: Rule) -> Callable[[Term], Term]:
    numbers: dict[Variable, Term] = {variable: Fresh(number) for number, variable in enumerate(rule.variables())}
    return lambda term: substitute(term, numbers)


def _plain(rule: Rule, helpers: Helpers) -> list[Rule]:
    """Returns the plain rules that replace one rule with syntactic sugar."""
    if any(
        isinstance(part, Aggregate) and part.window
        for atom in rule.head
        for term in atom.terms
        for part in parts_of(term)
    ):
        rule = _windows_in_body(rule)
    if any(
        isinstance(part, Aggregate) for a in rule.head for t in a.terms if isinstance(t, Call) for part in parts_of(t)
    ):
        rule = _aggregating_first(rule, helpers)
    return Staging(rule, helpers).rules()


def _windows_in_body(rule: Rule) -> Rule:
    tests: list[Term] = []

    def moved(term: Term) -> Term:
        if not (isinstance(term, Aggregate) and term.window):
            return term
        tests.append(Call("=", (name := Fresh(f"window{len(tests)}"), term)))
        return name

    head = (atom._replace(terms=tuple(rewrite(term, moved) for term in atom.terms)) for atom in rule.head)
    return rule.with_head(*head).requiring(*tests)


def _aggregating_first(rule: Rule, helpers: Helpers) -> Rule:
    """Moves a head's aggregates into a helper rule, and returns the rule that computes with their results."""
    if len(rule.head) > 1:
        raise RuleError("a rule that aggregates has one head atom", rule.origin, "write a rule for each")
    if any(helpers.is_recursive(atom, rule) for atom in rule.atoms()[1:]):
        message = f"`{local_name(rule.predicate)}` is recursive, so its head cannot compute with an aggregate"
        raise RuleError(message, rule.origin, "compute inside the aggregate, or in a rule outside the recursion")
    columns: dict[Term, Term] = {}

    def outside(term: Term) -> Term:
        if isinstance(term, Call) and any(isinstance(part, Aggregate) for part in parts_of(term)):
            return Call(term.function, tuple(map(outside, term.arguments)))
        return term if isinstance(term, Constant) else columns.setdefault(term, Fresh(f"column{len(columns)}"))

    head = rule.head[0]._replace(terms=tuple(map(outside, rule.head[0].terms)))
    inner = helpers.define(Role.STAGE, tuple(columns), [rule], rule)
    return Rule((head,), (Atom(inner.predicate, tuple(columns.values())),), origin=rule.origin, label=rule.label)


def _query(query: Query, helpers: Helpers) -> Query:
    rule = query.rule
    if not (is_sugared(rule) or query.order or query.limit):
        return query
    rules = _plain(rule, helpers) if is_sugared(rule) else [rule]
    for own in rules:
        require_bound(own, "an answer")
    if len(rules) == 1 and not (query.order or query.limit):
        return replace(query, rule=rules[0])
    row = Atom(helpers.name(Role.STAGE, rule), tuple(Fresh(f"column{index}") for index in range(len(query.columns))))
    helpers.rules += [r.with_head(r.head[0].renamed(row.predicate)).requiring(*named(r.head[0].terms)) for r in rules]
    asking = Rule((row.renamed(query.predicate),), (row,), origin=rule.origin, label=rule.label)
    if query.limit:
        return replace(query, rule=_limited(asking, query, helpers), limit=None)
    # Ordering a value is what makes a run look at whether it can be ordered.
    looks = ((Fresh(f"ordered{index}"), Call("least", (row.terms[index],) * 2)) for index, _ in query.order)
    return replace(query, rule=replace(asking, assignments=tuple(dict(looks).items())))


def _limited(asking: Rule, query: Query, helpers: Helpers) -> Rule:
    assert query.limit is not None
    if not (query.limit.is_parameter or query.limit.text.isdecimal()):
        raise RuleError(
            f"a limit is a number of rows, not {query.limit}", asking.origin and asking.origin.narrow("limit")
        )
    row = asking.body[0].terms
    alike = helpers.define(
        Role.STAGE, tuple(Call("coalesce", (term, term)) for term in row), [asking], asking
    )  # unknown cells
    window = Window((), tuple(row[index] for index, _ in query.order), tuple(descends for _, descends in query.order))
    first = Call("<=", (Aggregate("row_number", Constant("1"), window=window), query.limit))
    (rule,) = _plain(replace(asking, body=(Atom(alike.predicate, row),), conditions=(first,)), helpers)
    return rule
