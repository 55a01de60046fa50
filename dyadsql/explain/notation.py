"""Prints the rules of a plan in the user's own notation, with a readable name for all that was made up."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from dyadsql.compiler.pipeline import Compilation
from dyadsql.datalog.bodies import occurrences
from dyadsql.errors import printable
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Helper, Role, Rule, Term, Variable, rewrite, role_of, title
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.terms import Renamed, show

_MOST_CITED = 3
_NOT_PRINTED = (Own.GROUP, Own.FINITE_OR_STOP, Own.NON_NEGATIVE, Own.ORDERABLE, Own.FINITE)  # they pass a value on


class Notation:
    """Gives each relation one name throughout. The user's predicates keep theirs."""

    def __init__(self, compilation: Compilation) -> None:
        self._names: dict[str, str] = {}
        self._taken: set[str] = set()
        for relation in compilation.program.schema:
            if not isinstance(relation, Helper) or role_of(relation) == Role.QUERY:
                self.name(relation)

    def name(self, relation: str) -> str:
        if relation not in self._names:
            stem = printable(title(relation))
            self._names[relation] = _unused(f"?{stem}" if role_of(relation) == Role.QUERY else stem, "_", self._taken)
        return self._names[relation]

    def rule(self, rule: Rule) -> str:
        """Returns a rule as text, followed by the lines of the user's rules that it comes from."""
        names = _variable_names(rule)

        def term(given: Term) -> str:
            return printable(show(rewrite(given, lambda part: _readable(part, names))))

        def atom(given: Atom) -> str:
            return f"{self.name(given.predicate)}({', '.join(map(term, given.terms))})"

        parts = [
            *map(atom, rule.body),
            *([f"optional {atom(rule.optional)}"] if rule.optional else []),
            *(f"{term(variable)} = {term(value)}" for variable, value in rule.assignments),
            *map(term, rule.conditions),
            *(f"not {atom(negated)}" for negated in rule.negated),
        ]
        text = f"{atom(rule.head[0])} :- {', '.join(parts)}." if parts else f"{atom(rule.head[0])}."
        return f"{text}  % {places}" if (places := cited([rule])) else text


def cited(rules: Iterable[Rule]) -> str:
    """Returns the files and lines that some rules come from."""
    places = list(dict.fromkeys(str(origin) for rule in rules for origin in rule.origins))
    more = [f"and {len(places) - _MOST_CITED:,} more"] if len(places) > _MOST_CITED else []
    return printable(", ".join([*places[:_MOST_CITED], *more]))


def _unused(stem: str, separator: str, taken: set[str]) -> str:
    name, number = stem, 1
    while name in taken:
        name = f"{stem}{separator}{(number := number + 1)}"
    taken.add(name)
    return name


def _variable_names(rule: Rule) -> dict[Term, Term]:
    """Returns a name for each variable: the one that the user wrote, or else a word for its purpose."""
    written = {v: v.written if isinstance(v, Renamed) else v for v in rule.variables()}
    names: dict[Term, Term] = {}
    taken: set[str] = set()
    for variable, name in sorted(written.items(), key=lambda pair: isinstance(pair[1], Fresh) or pair[1].is_anonymous):
        words = re.findall("[A-Za-z]+", name)[:1] if isinstance(name, Fresh) else [] if name.is_anonymous else [name]
        stem = words[0][0].upper() + words[0][1:] if words else "V"
        is_unused = not words and occurrences(variable, rule) == 1 and variable not in rule.existentials
        names[variable] = Variable("_" if is_unused else _unused(stem, "", taken))
    return names


def _readable(term: Term, names: dict[Term, Term]) -> Term:
    if isinstance(term, Aggregate):
        return replace(term, function=term.function.replace(" ", "_"))
    if not isinstance(term, Call):
        return names.get(term, term)
    if term.function in _NOT_PRINTED:
        return term.arguments[0]
    if term.function == "coalesce" and not term.arguments:
        return Call("unknown", ())
    return term if is_call(term, Own.ALL, Own.ANY, Own.NOT) else Call(term.function.replace(" ", "_"), term.arguments)
