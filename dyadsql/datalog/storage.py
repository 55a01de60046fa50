"""The kinds of the relations that are stored. They are inferred anew, since the optimiser has moved values about."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dyadsql.datalog.program import Datalog
from dyadsql.kinds.flow import Kinds, Row, Variables, body_kinds, infer
from dyadsql.rules import Aggregate, Call, Constant, Rule, Term, Typing, Variable
from dyadsql.rules.own import Own
from dyadsql.values import Kind, Sort
from dyadsql.values.kind import ANONYMOUS, INVENTED, TEXT, TRUTH, kinds_of, literal_kind_of, number_kind, union_of
from dyadsql.values.numbers import WORD_DIGITS, exact_numbers

ID = number_kind(exact_numbers(WORD_DIGITS, negative=False))
COUNT = Aggregate("count", Constant("1"), Typing((ID,), ID))  # of the matches
_RESULTS: dict[str, Kind] = {
    Own.FIRST: TEXT._replace(void=True),
    Own.COLLECT: Kind(Sort.OTHER, name="BIGINT[]"),
    Own.NEW_NULL: INVENTED,
    Own.REUSED: INVENTED,
    **dict.fromkeys((Own.EACH, Own.CONTEXT, Own.NUMBER), ID),
}


def stored_kinds(program: Datalog) -> dict[str, Row]:
    """Returns the kind of each column of each relation. A relation that is absent from the result is empty."""

    def heads(rule: Rule, variables: Variables) -> Iterable[Row]:
        for test in rule.conditions:
            if (
                isinstance(test, Call)
                and test.arguments
                and isinstance(tested := test.arguments[0], Variable)
                and tested in variables
            ):
                variables[tested] = passing(test.function, variables[tested])
        if rule.existentials and rule.predicate in program.schema.numbered:
            variables |= dict.fromkeys(rule.existentials, ID)
        for variable, value in rule.assignments:
            variables[variable] = _kind_of(value, variables)
        return [tuple([_kind_of(term, variables) for term in rule.head[0].terms])]

    given = {name: given.kinds for name, given in program.inputs.items() if given.rows}
    for name, rows in program.tables.items():
        given[name] = tuple(map(_kind_of_facts, zip(*rows)))
    return infer(program.rules, given, heads, program.equated)


def _kind_of_facts(column: Sequence[Constant]) -> Kind:
    named = union_of(kinds_of((term.text for term in column if not term.hidden), literal_kind_of))
    return named._replace(anonymous=any(term.hidden for term in column))


def without_dead_rules(program: Datalog, kinds: Kinds) -> Datalog:
    """Drops the rules that join kinds with no value in common."""
    return replace(program, rules=[rule for rule in program.rules if body_kinds(rule, kinds) is not None])


def passing(test: str, kind: Kind) -> Kind:
    """Returns the kind of those values of a kind that can pass a test."""
    if test == Own.IS_CONSTANT:
        return kind._replace(invented=0)
    if test == Own.NAMED:
        return kind._replace(invented=0, anonymous=False)
    return kind._replace(void=False, blank=False) if test == Own.JOINS else kind


def result_kind(call: Call | Aggregate, arguments: Sequence[Kind]) -> Kind:
    if call.typing is None:
        keeps_kind = call.function in (Own.ABSTRACT, Own.ENTER, Own.LEAVE)
        return arguments[0] if keeps_kind else _RESULTS.get(call.function, TRUTH)
    result = call.typing.result.literal
    if call.function in (Own.TO_TEXT, Own.RESPELL) or (
        call.function == Own.TO_TIME and call.typing.arguments[0].spelling
    ):
        return arguments[0].holding(result)
    return result


def _kind_of(term: Term, variables: Variables) -> Kind:
    if isinstance(term, Variable):
        return variables[term]
    if isinstance(term, Constant):
        return ANONYMOUS if term.hidden else literal_kind_of(term.text)
    arguments = term.arguments if isinstance(term, Call) else (term.argument,)
    return result_kind(term, [_kind_of(argument, variables) for argument in arguments[:1]])
