"""Binds what ontologies add: short names, `owl:Thing`, and the precautions that an omitted axiom calls for."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.errors import RuleError
from dyadsql.rules import Atom, Helper, Omission, Program, Rule, Variable, local_name
from dyadsql.syntax.rdf import THING


def with_full_names(program: Program, sources: Collection[str]) -> Program:
    """Resolves each bare name to the one class or property with that local name and arity."""
    candidates: dict[tuple[str, int], set[str]] = {}
    for entity in program.entities:
        candidates.setdefault((local_name(entity.name), entity.arity), set()).add(entity.name)
    own = {*sources, *(atom.predicate for rule in (*program.facts, *program.rules) for atom in rule.head)}

    def resolved(rule: Rule) -> Rule:
        def full(atom: Atom) -> Atom:
            found = () if atom.names else sorted(candidates.get((atom.predicate, len(atom.terms)), ()))
            if len(found) > 1 and atom.predicate not in own:
                place = rule.origin and rule.origin.narrow(atom.predicate)
                raise RuleError(
                    f"`{atom.predicate}` could be <{'> or <'.join(found)}>", place, "write it with a prefix"
                )
            return atom.renamed(found[0]) if len(found) == 1 else atom

        return rule.map_atoms(full)

    return program.map_rules(resolved) if candidates else program


def with_things(program: Program) -> Program:
    """Adds that every individual is an `owl:Thing`, and that there is at least one, if some rule reads that class."""
    readers = (rule for rule in program.statements() for atom in rule.reads if atom.predicate == THING)
    if not program.entities or not (reader := next(readers, None)):
        return program
    some = Rule((Atom(THING, (Variable("Something"),)),), origin=reader.origin)
    return replace(program, facts=(*program.facts, some), rules=(*program.rules, *_thing_rules(program, reader)))


def _thing_rules(program: Program, reader: Rule) -> Iterator[Rule]:
    places: dict[tuple[str, int], set[int]] = {}
    for name, arity, individuals in program.entities:
        places[name, arity] = places.get((name, arity), set(individuals)) & set(individuals)
    arities = {atom.predicate: len(atom.terms) for rule in program.statements() for atom in rule.atoms()}
    for (name, arity), indexes in places.items():
        if arities.setdefault(name, arity) == arity:
            row = Atom(name, tuple(map(Variable, "XY"[:arity])))
            yield from (Rule((Atom(THING, (row.terms[i],)),), (row,), origin=reader.origin) for i in sorted(indexes))


def omitted(program: Program) -> list[Omission]:
    given = {iri.rstrip("/#") for iri in program.ontologies}
    return [
        omission
        for omission in program.omissions
        if omission.unless is None or omission.unless.rstrip("/#") not in given
    ]


def _is_iri(predicate: str) -> bool:
    return ":" in predicate and not isinstance(predicate, Helper)


def lacking(program: Program, omissions: Sequence[Omission]) -> set[str]:
    """Returns the predicates, those of queries too, that may lack facts because some axioms are left out."""
    names = {name for omission in omissions for name in omission.names or ()}
    if any(omission.names is None for omission in omissions):
        names.update(
            atom.predicate for rule in program.statements() for atom in rule.atoms() if _is_iri(atom.predicate)
        )
        names.update(entity.name for entity in program.entities)
    dependencies = Dependencies([*program.rules, *(query.rule for query in program.queries)])
    found = dependencies.downstream(names)
    if any(atom.predicate in found for key in program.equalities for atom in key.body):  # a merge may be missing too
        invaded = Invasion(program.rules + program.facts, mergeable=True).invaded
        found = dependencies.downstream([*names, *(predicate for predicate, _ in invaded)])
    return found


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
