"""Resolves the names of an ontology: bare local names, IRIs that are both class and property, and `owl:Thing`."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from dyadsql.errors import RuleError
from dyadsql.rules import Atom, Helper, Program, Role, Rule, Variable, local_name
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


def as_class(iri: str) -> Helper:
    """Returns the predicate for the class of an IRI that is a property too."""
    return Helper(iri, Role.PUNNED)


def with_puns_apart(program: Program) -> Program:
    """Gives a class a predicate of its own if its IRI is also a property's."""
    classes, properties = ({own.name for own in program.entities if own.arity == arity} for arity in (1, 2))
    if not (punned := classes & properties):
        return program

    def apart(atom: Atom) -> Atom:
        return atom.renamed(as_class(atom.predicate)) if atom.predicate in punned and len(atom.terms) == 1 else atom

    entities = (e._replace(name=as_class(e.name)) if e.name in punned and e.arity == 1 else e for e in program.entities)
    return replace(program.map_rules(lambda rule: rule.map_atoms(apart)), entities=tuple(entities))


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
