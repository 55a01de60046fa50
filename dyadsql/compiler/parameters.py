"""Gives parameters their values. After that they are constants like any other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dyadsql.errors import InputError, RuleError, Span, did_you_mean
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Constant, Program, Term, parts_of, rewrite


def _parameters(terms: Iterator[Term]) -> Iterator[Constant]:
    return (part for term in terms for part in parts_of(term) if isinstance(part, Constant) and part.is_parameter)


def parameter_names(program: Program) -> set[str]:
    limits = (query.limit for query in program.queries if query.limit)
    names = {
        found.text for terms in (limits, *(r.terms() for r in program.statements())) for found in _parameters(terms)
    }
    return names | {own.name for select in (*program.selects, *program.views) for own in select.parameters}


def with_values(program: Program, values: Mapping[str, Constant]) -> Program:
    if not (values or program.defaults):
        return program
    for name, value, is_fixed in program.defaults:
        if is_fixed and values.get(name, value) != value:
            raise InputError(
                f"the parameter ${name} got its value when its program was read", hint="set it with --param"
            )
    values = {name: value for name, value, _ in program.defaults if value} | dict(values)
    names = parameter_names(program)
    for name in values.keys() - names - {default.name for default in program.defaults}:
        hint = did_you_mean(name, names) or f"the parameters are: {', '.join(sorted(names)) or 'none'}"
        raise InputError(f"a value is given for `{name}`, but there is no parameter ${name}", hint=hint)

    def valued(term: Term) -> Term:
        return values.get(term.text, term) if isinstance(term, Constant) and term.is_parameter else term

    program = program.map_rules(lambda rule: rule.map_terms(lambda term: rewrite(term, valued)))
    return replace(program, queries=tuple(replace(q, limit=q.limit and valued(q.limit)) for q in program.queries))  # type: ignore[arg-type]


def require_values(problem: Problem) -> None:
    """Raises if a parameter that the queries depend on has no value. The others need none."""
    facts = ((iter(atom.terms), origin) for rows in problem.facts.values() for atom, origin in rows)
    for terms, origin in (
        *((rule.terms(), rule.origin) for rule in problem.rules if _may_have_one(rule.origin)),
        *facts,
    ):
        for parameter in _parameters(terms):
            hint = f'pass --param {parameter.text}=VALUE, or in Python params={{"{parameter.text}": value}}'
            raise RuleError(f"the parameter {parameter} has no value", origin and origin.narrow(str(parameter)), hint)


def _may_have_one(origin: Span | None) -> bool:
    return origin is not None and origin.text.find("$", origin.start, origin.end) >= 0
