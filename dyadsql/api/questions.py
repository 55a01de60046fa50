"""Parses what a user asks of a program: a label, the text of a new query, or one fact."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence

from dyadsql.errors import InputError, RuleError, Span, did_you_mean
from dyadsql.rules import Atom, Program, Query, Select, local_name
from dyadsql.syntax import looks_like_sql, parse_dlgp

_SPARQL = re.compile(
    r"(?i)\s*(PREFIX\s+[\w-]*:\s*<"
    r"|(ASK|CONSTRUCT|SELECT\s+\*)\s*(WHERE\s*)?\{"
    r"|SELECT\s+(DISTINCT\s+)?(\(\w+\()?\?[a-z])"
)
_QUERY_HINT = "a new query is a SELECT, or is written ?(X) :- p(X)."


def _parse(text: str, file: str, program: Program) -> Program:
    """Parses a statement given on its own, which may use the program's prefixes and lack its final dot."""
    return parse_dlgp(text if text.rstrip().endswith(".") else f"{text} .", file, program.known_prefixes)


def choose_queries(program: Program, wanted: Iterable[str]) -> list[Query | Select]:
    known: dict[str, Query | Select] = {str(query.label): query for query in program.queries}
    known |= {select.name: select for select in program.selects}
    chosen: dict[str, Query | Select] = {}
    for item in wanted:
        for query in [known[item]] if item in known else _new_queries(item, program, list(known)):
            free = (label for n in itertools.count(len(known) + 1) if (label := f"q{n}") not in known)
            if isinstance(query, Select):
                label = query.name or next(free)
                known[label] = chosen[label] = query._replace(name=label)
            else:
                label = query.label or next(free)
                known[label] = chosen[label] = query.labelled(label)
    return list(chosen.values())


def _new_queries(text: str, program: Program, labels: Sequence[str]) -> Sequence[Query | Select]:
    if _SPARQL.match(text):
        raise RuleError("this is SPARQL, which is not supported", hint=_QUERY_HINT)
    if looks_like_sql(text) and re.search(r"\s", text.strip()):  # no query in rules starts with a word
        from dyadsql.syntax.sql import parse_sql

        parsed = parse_sql(text, "<query>", "")
        if parsed.views or parsed.macros:
            raise RuleError("this is not just a SELECT", hint="give views and macros to add_sql, or in a .sql file")
        return parsed.selects
    if "?" not in text:
        hint = did_you_mean(text, labels) or f"the labels are: {', '.join(labels[:20]) or 'none'}; {_QUERY_HINT}"
        for atom in (atom for rule in program.statements() for atom in rule.head if atom.predicate == text):
            columns = ", ".join(f"X{index + 1}" for index in range(len(atom.terms)))
            hint = f"for all rows of that predicate, ask ?({columns}) :- {text}({columns})."
        raise InputError(f"there is no query [{text}]", hint=hint)
    parsed = _parse(text, "<query>", program)
    if not parsed.queries or len(list(parsed.statements())) > len(parsed.queries):
        raise RuleError(f"`{text}` is not just a query", hint=_QUERY_HINT)
    return parsed.queries


def read_fact(text: str, program: Program, tables: Iterable[str]) -> tuple[Atom, Span | None, Query | None]:
    """Returns a fact's atom, its position, and the query if it is an answer written as `LABEL(a, b)`."""
    parsed = _parse(text, "<fact>", program)
    if len(parsed.facts) != 1 or len(parsed.facts[0].head) != 1 or len(list(parsed.statements())) != 1:
        raise RuleError(f"`{text}` is not one atom", hint="write it as in the rules: controls(ann, acme)")
    (atom,), origin = parsed.facts[0].head, parsed.facts[0].origin
    for variable in atom.variables:
        if not variable.is_anonymous:
            hint = f'write "{variable}" in quotes if it is a value, or `_` for any value'
            raise RuleError(f"`{variable}` starts with a capital, so it is a variable", origin, hint)
    predicates = {*tables, *(other.predicate for rule in program.statements() for other in rule.atoms())}
    predicates |= {local_name(entity.name) for entity in program.entities}
    queries = {str(query.label): query for query in program.queries}
    if atom.predicate not in predicates and any(select.name == atom.predicate for select in program.selects):
        raise RuleError("a row of a SELECT cannot be asked about", origin, "ask about a fact of one of its tables")
    if atom.predicate not in predicates and atom.predicate not in queries:
        similar = did_you_mean(atom.predicate, [*predicates, *queries])
        raise RuleError(f"there is no predicate or query `{atom.predicate}`", origin, similar)
    return atom, origin, None if atom.predicate in predicates else queries[atom.predicate]
