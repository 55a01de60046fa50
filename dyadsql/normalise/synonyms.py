"""Makes the names that `owl:sameAs` links one value while the rules run, and gives each name back in the answers.

The least name of a thing is its *representative*. It replaces the others in the rules and in the sources, so that
joins, keys, `!=` and aggregates need to know nothing of synonyms.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dyadsql import graphs
from dyadsql.errors import Span
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Atom, Constant, Fresh, Helper, Program, Role, Rule, Term, any_row, rewrite
from dyadsql.values import Kind, Sort

_Kinds = Mapping[str, Sequence[Kind]]
_SYNONYMS = Helper("http://www.w3.org/2002/07/owl#sameAs", Role.SYNONYM)  # each other name, and its representative
_IS_SYNONYM = Helper(_SYNONYMS, Role.KNOWN)
_NAME = Fresh("name")


def representatives(program: Program) -> dict[str, str]:
    """Returns the representative of each name that is not its own."""
    things: graphs.Partition[str] = graphs.Partition()
    for names, _ in program.same:
        for name in names:
            things.union(name, names[0])
    least: dict[str, str] = {}
    every = sorted({name for names, _ in program.same for name in names})
    chosen = {name: least.setdefault(things.find(name), name) for name in every}
    return {name: own for name, own in chosen.items() if name != own}


def _may_be_names(kinds: Sequence[Kind]) -> list[int]:
    return [index for index, kind in enumerate(kinds) if kind.sort == Sort.TEXT and not kind.is_time]


def with_representatives(problem: Problem, program: Program, sources: _Kinds) -> tuple[Problem, dict[str, str]]:
    """Returns the problem over representatives, and the new name of each source that can have synonyms."""
    chosen, origins = representatives(program), {name: origin for names, origin in program.same for name in names}

    def replaced(term: Term) -> Term:
        return replace(term, text=chosen[term.text]) if isinstance(term, Constant) and term.text in chosen else term

    rules = [rule.map_terms(lambda term: rewrite(term, replaced)) for rule in problem.rules]
    facts = {
        name: [(Atom(name, tuple(map(replaced, atom.terms))), origin) for atom, origin in rows]
        for name, rows in problem.facts.items()
    }
    facts[_SYNONYMS] = [
        (Atom(_SYNONYMS, (Constant(name), Constant(own))), origins[name]) for name, own in chosen.items()
    ]
    rules.append(Rule((Atom(_IS_SYNONYM, (_NAME,)),), (Atom(_SYNONYMS, (_NAME, Fresh("own"))),)))
    alike: dict[tuple[Kind, ...], list[str]] = {}
    for name in (name for name, kinds in sources.items() if _may_be_names(kinds)):
        alike.setdefault(tuple(sources[name]), []).append(name)
    names: dict[str, str] = {name: Helper(name, Role.SYNONYM, "as read") for group in alike.values() for name in group}
    # An ontology has thousands of sources, so those with the same kinds share one relation, with a tag in front.
    for kinds, group in alike.items():
        indexes, cells = _may_be_names(kinds), any_row("", len(kinds)).terms
        stages = [Helper(_SYNONYMS, Role.STAGE, f"{group[0]} {number}") for number in range(len(indexes) + 1)]
        for index, before, after in zip(indexes, stages, stages[1:]):
            rules += _replacing(any_row(before, 1 + len(kinds)), after, 1 + index, program.same[0][1])
        for number, name in enumerate(group):
            tagged = (Constant(str(number)), *cells)
            rules.append(Rule((Atom(stages[0], tagged),), (Atom(names[name], cells),)))
            rules.append(Rule((Atom(name, cells),), (Atom(stages[-1], tagged),)))
    feeds = {names.get(name, name): feed for name, feed in problem.feeds.items()}
    return replace(problem, rules=rules, facts=facts, feeds=feeds), names


def _replacing(row: Atom, after: str, index: int, origin: Span) -> Iterator[Rule]:
    """Yields the rules that copy a relation, with representatives in one column."""
    cell, copy = row.variables[index], row.renamed(after)
    yield Rule((copy.substitute({cell: _NAME}),), (row, Atom(_SYNONYMS, (cell, _NAME))), origin=origin)
    yield Rule((copy,), (row,), (Atom(_IS_SYNONYM, (cell,)),))


def with_every_name(problem: Problem, kinds: _Kinds) -> Problem:
    """Returns a problem whose answers have a row for each name of a thing. `kinds` are those of its relations."""
    rules = list(problem.rules)
    for query in problem.queries:
        indexes = _may_be_names(kinds.get(query.predicate, ()))
        stages = [*(Helper(query.predicate, Role.SYNONYM, index) for index in indexes), query.predicate]
        rules = [
            rule.with_head(*(a.renamed(stages[0]) if a.predicate == query.predicate else a for a in rule.head))
            for rule in rules
        ]
        for index, before, after in zip(indexes, stages, stages[1:]):
            row = any_row(before, len(query.columns))
            cell, copy = row.variables[index], row.renamed(after)
            rules.append(Rule((copy,), (row,)))
            rules.append(Rule((copy.substitute({cell: _NAME}),), (row, Atom(_SYNONYMS, (_NAME, cell)))))
    return replace(problem, rules=rules)
