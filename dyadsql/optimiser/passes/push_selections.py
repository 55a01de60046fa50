"""Selection pushdown into a recursion, for conditions that magic sets cannot pass as a set of values.

- An upper bound that every reader puts on a column is tested in each step, if no step lowers that column. This also
  ends a count of hops on a cycle.
- A constant that every reader asks for in a computed column is tested in the bases, if no step changes the column.
- A filter that the one reader of a closure puts on one end is tested on the first links, and the closure is grown from
  that end.

Before:

    cost(X, 0) :- depot(X).
    cost(Y, min(C + Km)) :- cost(X, C), road(X, Y, Km).
    ?(X, C) :- cost(X, C), C < 100.

After:

    cost(Y, min(Total)) :- cost(X, C), road(X, Y, Km), Total = C + Km, Total < 100.
"""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.datalog import Schema
from dyadsql.datalog.aggregates import algebra_of
from dyadsql.datalog.program import is_plain
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.optimiser.analyses.ranges import loosest_bound
from dyadsql.optimiser.analyses.shapes import Recursion, Step
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Term, Typing, Variable, variables_in
from dyadsql.rules.own import Own, is_call
from dyadsql.values import Sort
from dyadsql.values.kind import TRUTH, kind_of

_UNSELECTIVE = set(Own) - {Own.ALL, Own.ANY, Own.NOT}  # tests that nearly every value passes


def push_bounds_and_constants(recursion: Recursion, program: Analyses, schema: Schema) -> Sequence[Rule] | None:
    if not (uses := program.uses_of(recursion.relation)) or not any(rule.assignments for rule in recursion.rules):
        return None
    for column in recursion.columns:
        rules = _for_one_value(recursion, column, uses, schema) or _up_to_a_bound(recursion, column, program)
        recursion = recursion.with_rules(rules) if rules else recursion
    return recursion.rules


def _up_to_a_bound(recursion: Recursion, column: int, program: Analyses) -> list[Rule]:
    bound = loosest_bound(program.uses_of(recursion.relation), column)
    if not bound or not all(_never_lowers(step, column) for step in recursion.steps):
        return []
    if not (kinds := program.kinds.get(recursion.relation)) or kinds[column].sort != Sort.NUMBER:
        return []
    typing = Typing((kinds[column].constants, kind_of(bound.constant)), TRUTH._replace(void=True))

    def test(rule: Rule) -> Call:
        return Call("<=" if bound.is_inclusive else "<", (_value(rule, column), Constant(bound.constant)), typing)

    return [rule.requiring(test(rule)) if rule in recursion.loops else rule for rule in recursion.rules]


def _value(rule: Rule, column: int) -> Term:
    term = rule.head[0].terms[column]
    return term.argument if isinstance(term, Aggregate) else term


def _never_lowers(step: Step, column: int) -> bool:
    rule = step.rule
    is_least = rule.aggregates == (step.head.terms[column],) and algebra_of(rule.aggregates[0]).prefers_smaller
    return (is_plain(rule) or is_least) and step.call.terms[column] in _lower_terms(_value(rule, column), rule)


def _lower_terms(term: Term, rule: Rule) -> list[Term]:
    """Returns a term, and the terms that are sure to be no larger because it adds something non-negative to them."""
    total = dict(rule.assignments).get(term, term) if isinstance(term, Variable) else term
    if not (isinstance(total, Call) and total.function == "+" and total.typing):
        return [term]
    if (numbers := total.typing.result.numbers) is None or numbers.rounded:
        return [term]
    addends = zip(total.arguments, (kind.numbers for kind in total.typing.arguments[::-1]))
    return [term, *(low for part, other in addends if other and not other.negative for low in _lower_terms(part, rule))]


def _for_one_value(recursion: Recursion, column: int, uses: Sequence[tuple[Rule, Atom]], schema: Schema) -> list[Rule]:
    value, *others = {atom.terms[column] for _, atom in uses}
    if others or not isinstance(value, Constant) or not recursion.is_plain or column not in recursion.unchanged:
        return []
    if not any(rule.head[0].terms[column] in dict(rule.assignments) for rule in recursion.rules):
        return []
    row = schema.any_row(recursion.relation)
    row = row.substitute({row.variables[column]: value})
    return unfold(Rule((row,), (row,), origin=recursion.rules[0].origin), 0, recursion.rules)


def push_filter_on_one_end(recursion: Recursion, program: Analyses, _: Schema) -> list[Rule] | None:
    uses = program.uses_of(recursion.relation) or []
    if len(uses) != 1 or not (links := recursion.closed_links):
        return None
    ((reader, atom),) = uses
    if atom in reader.negated or len(set(atom.variables)) < 2:
        return None
    for column, end in enumerate(atom.variables):
        negated = tuple(other for other in reader.negated if set(other.variables) == {end})
        tests = tuple(t for t in reader.conditions if set(variables_in(t)) == {end} and not is_call(t, *_UNSELECTIVE))
        if (negated or tests) and len(reader.positions[end]) == 1:
            first = unfold(Rule((atom,), (atom,), negated, (), tests, links[0].origin), 0, links)
            return [*first, *_growing_from(atom.predicate, column, links)]
    return None


def _growing_from(name: str, fixed: int, links: Sequence[Rule]) -> list[Rule]:
    """Returns the steps of a closure in which the column `fixed` stays."""
    end, near, far = map(Fresh, ("end", "near", "far"))
    head, call, link = (Atom(name, pair[::-1] if fixed else pair) for pair in ((end, far), (end, near), (near, far)))
    return unfold(Rule((head,), (call, link), origin=links[0].origin), 1, links)
