"""Settles the type of every domain, from the data and then from the rules."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.engines.judging import DECIMAL_COMMAS, ambiguous_number
from dyadsql.engines.loader import Loader
from dyadsql.errors import RuleError
from dyadsql.pipeline.inputs import Input
from dyadsql.pipeline.problem import Problem
from dyadsql.rules import Constant
from dyadsql.sources import TextSource
from dyadsql.sources.header import heads_figures, unclear_header
from dyadsql.values import Column, Domains
from dyadsql.values.types import NOTHING


class Entangled(Exception):
    """One query may change the type of another's columns, and so its answers. Each must be answered alone."""


def settle_domains(problem: Problem, inputs: dict[str, Input], loader: Loader) -> Domains:
    columns = [column for given in inputs.values() for column in given.raw_columns]
    for column in columns if any(column.note == DECIMAL_COMMAS for column in columns) else ():
        if column.may_be_thousands:
            raise ambiguous_number(column, column.may_be_thousands)
    domains = Domains(problem.rules, problem.is_needed)
    for facts in problem.facts.values():
        for atom, _ in facts:
            domains.admit_constants(atom)
    for like_dates in (False, True):  # these stay as written, unless the rest shows that they are used as dates
        dated = domains.needs_dates() if like_dates else set()
        for name, given in inputs.items():
            for place, index in enumerate(given.columns):
                column = given.loaded.columns[index]
                if (column.local_dates or column.iso_dates) == like_dates:
                    meets_dates = like_dates and domains[name, place].type.is_temporal
                    if meets_dates or (column.local_dates and domains.key((name, place)) in dated):
                        inputs[name] = given = replace(given, loaded=loader.as_dates(given.loaded, index))
                        column, domains.is_mixed = given.loaded.columns[index], True
                    domains.admit((name, place), Column(column.type or NOTHING, column.has_unknowns))
    _question_headers(problem, inputs, domains, loader)
    try:
        domains.admit_rule_values()
    except RuleError:
        if not (domains.is_mixed and len(problem.queries) > 1):
            raise
    if domains.is_mixed and len(problem.queries) > 1:
        raise Entangled
    return domains


def _question_headers(problem: Problem, inputs: dict[str, Input], domains: Domains, loader: Loader) -> None:
    """A header cell that is a value elsewhere in its domain is probably a value here too."""
    guessed = {
        name: given
        for name, given in inputs.items()
        if given.loaded.layout and given.loaded.layout.header and loader.options(given.loaded.source).header is None
    }
    if not guessed:
        return
    atoms = [
        *(atom for rule in problem.rules for atom in rule.atoms()),
        *(a for rows in problem.facts.values() for a, _ in rows),
    ]
    seen = {
        (domains.key((a.predicate, i)), t.text) for a in atoms for i, t in enumerate(a.terms) if isinstance(t, Constant)
    }
    for name, given in inputs.items():
        for place, index in enumerate(given.columns if given.loaded.layout else ()):
            seen.update((domains.key((name, place)), value) for value in given.loaded.layout.values(index))  # type: ignore[union-attr]
    for name, given in guessed.items():
        source, layout = given.loaded.source, given.loaded.layout
        assert isinstance(source, TextSource) and layout is not None
        for place, index in enumerate(given.columns if not heads_figures(layout.columns, layout.sample) else ()):
            if (domains.key((name, place)), layout.columns[index]) in seen and not layout.columns[index].isdecimal():
                raise unclear_header(source, 1, f'"{layout.columns[index]}" is a value elsewhere')
