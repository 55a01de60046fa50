"""Prints the dyadic decomposition of the rules as a runnable DLGP program."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

from dyadsql.analysis.decomposition import decompose
from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.binding import BoundProgram
from dyadsql.compiler.ontologies.omissions import omitted
from dyadsql.rules import EQUALS, Atom, Fresh, Helper, Role, Rule, Term, Variable, title, variables_in


def write_decomposition(bound: BoundProgram) -> str:
    taken = [*bound.arities, *(source.name for source in bound.spare)]
    program = bound.program.map_rules(_Naming(taken))
    pair = decompose(Invasion(program.rules, mergeable=bool(program.equalities)), taken)
    sections: dict[str, Iterable[str]] = {
        "Left out, so answers may be missing": (f"% {omission.origin}" for omission in omitted(program)),
        "Facts": (", ".join(map(str, _spelt_out(fact).head)) + "." for fact in program.facts),
        "Hg-rules: they see constants only, so each is plain SQL": map(_statement, pair.hg),
        "Main rules": map(_statement, pair.main),
        "Constraints and keys": map(_statement, (*program.constraints, *program.equalities)),
        "Queries": (str(replace(query, rule=_spelt_out(query.rule))) for query in program.queries),
    }
    texts = {heading: "\n".join(lines) for heading, lines in sections.items()}
    return "\n".join(f"% {heading}\n{text}\n" for heading, text in texts.items() if text)


class _Naming:
    """A renaming that gives each helper predicate a name that a user could have written."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken, self._names = set(taken), dict[str, str]()

    def __call__(self, rule: Rule) -> Rule:
        return rule.map_atoms(self._atom)

    def _atom(self, atom: Atom) -> Atom:
        name = atom.predicate
        if not isinstance(name, Helper) or name == EQUALS or name.role == Role.QUERY:
            return atom
        if name not in self._names:
            stem = re.sub(r"\W|^(?![a-z])", "p", title(name), flags=re.ASCII)
            self._names[name] = next(free for n in itertools.count(1) if (free := f"{stem}{n}") not in self._taken)
            self._taken.add(self._names[name])
        return atom.renamed(self._names[name])


def _statement(rule: Rule) -> str:
    return f"[{rule.label}] {_spelt_out(rule)}" if rule.label else str(_spelt_out(rule))


def _spelt_out(rule: Rule) -> Rule:
    """Returns the rule with a name for each generated variable, and for each `_` that now occurs twice."""
    variables = [variable for term in rule.terms() for variable in variables_in(term)]
    unnamed = (v for v in variables if isinstance(v, Fresh) or (v.is_anonymous and variables.count(v) > 1))
    free = (name for number in itertools.count(1) if (name := Variable(f"Any_{number}")) not in variables)
    names: dict[Variable, Term] = dict(zip(dict.fromkeys(unnamed), free))
    if not names:
        return rule
    rule = rule.substitute(names)
    return replace(rule, assignments=tuple((Variable(names.get(v, v)), value) for v, value in rule.assignments))
