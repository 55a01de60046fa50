"""The dyadic decomposition as a program that runs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dyadsql.analysis.decomposition import decompose
from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.binding import BoundProgram
from dyadsql.rules import Rule, Term, Variable, variables_in


def write_decomposition(bound: BoundProgram) -> str:
    program = bound.program
    pair = decompose(
        Invasion(program.rules, mergeable=bool(program.equalities)), [*bound.arities, *(s.name for s in bound.spare)]
    )
    sections: dict[str, Iterable[str]] = {
        "Facts": (", ".join(map(str, _spelt_out(fact).head)) + "." for fact in program.facts),
        "Hg-rules: they see constants only, so each is plain SQL": map(_statement, pair.hg),
        "Main rules": map(_statement, pair.main),
        "Constraints and keys": map(_statement, (*program.constraints, *program.equalities)),
        "Queries": (str(replace(query, rule=_spelt_out(query.rule))) for query in program.queries),
    }
    texts = {heading: "\n".join(lines) for heading, lines in sections.items()}
    return "\n".join(f"% {heading}\n{text}\n" for heading, text in texts.items() if text)


def _statement(rule: Rule) -> str:
    return f"[{rule.label}] {_spelt_out(rule)}" if rule.label else str(_spelt_out(rule))


def _spelt_out(rule: Rule) -> Rule:
    """Names each `_` that an equality has made occur twice."""
    terms = [*(term for atom in rule.atoms() for term in atom.terms), *rule.expressions()]
    variables = [variable for term in terms for variable in variables_in(term)]
    repeated = (variable for variable in variables if variable.is_anonymous and variables.count(variable) > 1)
    names: dict[Variable, Term] = {
        variable: Variable(f"Any_{number}") for number, variable in enumerate(dict.fromkeys(repeated), 1)
    }
    return rule.substitute(names) if names else rule
