"""Finds what the axioms that are left out can change, and lists them.

An axiom can add facts to the classes and properties that it names. One whose names are not known, such as a missing
import, can add facts to any.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.errors import RuleWarning, counted
from dyadsql.rules import Omission, Program, Query, Rule
from dyadsql.rules.names import serves_a_question, written_name
from dyadsql.sources.rdf.terms import Selection
from dyadsql.syntax.rdf import PREFIXES

_MOST_LISTED = 8  # for each cause


def omitted(program: Program) -> list[Omission]:
    """Returns the omissions of a program, without the imports that some file or OWL itself provides."""
    given = {iri.rstrip("/#") for iri in (*program.ontologies, *PREFIXES.values())}
    found = (own for own in program.omissions if own.unless is None or own.unless.rstrip("/#") not in given)
    return list({own.unless or own: own for own in found}.values())


def _named_by(omissions: Sequence[Omission], predicates: Set[str]) -> set[str]:
    """Returns those of some predicates to which omissions can add facts. A helper goes by the name that it serves."""
    if any(omission.names is None for omission in omissions):
        return {name for name in predicates if ":" in written_name(name) and not serves_a_question(name)}
    names = {name for omission in omissions for name in omission.names or ()}
    return {name for name in predicates if written_name(name) in names and not serves_a_question(name)}


def _predicates(program: Program) -> set[str]:
    return {*(a.predicate for rule in program.statements() for a in rule.atoms()), *(e.name for e in program.entities)}


def _mergeable(program: Program) -> set[str]:
    """Returns the predicates with invented values or blank nodes, which a key can merge."""
    if not program.equalities:
        return set()
    graph_parts = (own.source for own in program.bindings if isinstance(own.source, Selection))
    blank = {source.name for source in graph_parts if any(cell.label for cell in source.cells)}
    return blank | {predicate for predicate, _ in Invasion(program.rules + program.facts, mergeable=True).invaded}


def lacking(program: Program, omissions: Sequence[Omission]) -> set[str]:
    """Returns the predicates, those of queries too, that may lack facts because some axioms are left out."""
    names = _named_by(omissions, _predicates(program))
    dependencies = Dependencies([*program.rules, *(query.rule for query in program.queries)])
    found = dependencies.downstream(names)
    if any(atom.predicate in found for key in program.equalities for atom in key.body):  # a merge may be missing too
        found = dependencies.downstream([*names, *_mergeable(program)])
    return found


def reaching(program: Program, omissions: Sequence[Omission], queries: Sequence[Query]) -> list[Omission]:
    """Returns the omissions because of which some queries may lack answers."""
    edges = Dependencies([*program.rules, *(query.rule for query in queries)]).edges
    needed = graphs.reachable(edges, [query.predicate for query in queries]).keys()
    if not needed.isdisjoint(_mergeable(program)):
        needed = graphs.reachable(
            edges, [*needed, *(a.predicate for key in program.equalities for a in key.body)]
        ).keys()
    names = {written_name(name) for name in needed if not serves_a_question(name)}
    is_on_ontology = any(":" in name for name in names)
    return [own for own in omissions if (is_on_ontology if own.names is None else not names.isdisjoint(own.names))]


def listing(omissions: Sequence[Omission], reached: Sequence[Omission] | None) -> Iterator[RuleWarning]:
    """Yields a warning for each cause. `reached` has the omissions that matter to the queries, if any are asked."""
    by_cause: dict[str, list[Omission]] = {}
    matter = set(reached or ())
    for omission in sorted((own for own in omissions if own.is_axiom), key=lambda own: own not in matter):
        by_cause.setdefault(omission.reason, []).append(omission)
    for reason, own in by_cause.items():
        count = len(matter.intersection(own))
        reach = "" if reached is None else f"; {count:,} can reach the query" if count else "; none reaches the query"
        lines = [f"{'*' if omission in matter else '-'} {omission.origin}" for omission in own[:_MOST_LISTED]]
        lines += (
            [f"and {len(own) - _MOST_LISTED:,} more, which `dyadsql check --json` lists"] if own[_MOST_LISTED:] else []
        )
        title = f"{counted(len(own), 'axiom')} left out, in whole or in part, as {reason}{reach}"
        yield RuleWarning("\n  ".join([title + " (*)" * bool(count), *lines]))


def without_guesses(program: Program) -> tuple[Program, set[str]]:
    """Drops what negates or aggregates a predicate that may lack facts, and gives the queries that do."""
    unsure = lacking(program, omitted(program))

    def is_sound(rule: Rule) -> bool:
        return not any(atom.predicate in unsure for atom in (*rule.negated, *(rule.body if rule.aggregates else ())))

    rules, constraints, equalities = (
        tuple(filter(is_sound, part)) for part in (program.rules, program.constraints, program.equalities)
    )
    unsound = {query.predicate for query in program.queries if not is_sound(query.rule)}
    return replace(program, rules=rules, constraints=constraints, equalities=equalities), unsound
