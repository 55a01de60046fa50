"""Adds the rules by which `rdf:type` and `rdfs:subClassOf` give what is entailed, if a rule or a query uses them.

A is a subclass of B if a *supposed* member of A would be in B. So the ontology's rules are copied, with one more column
in each atom for the class that is supposed to have a member. That keeps the suppositions apart from each other and from
the data, and one run classifies all classes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql.compiler.ontologies.names import as_class
from dyadsql.errors import Citation
from dyadsql.rules import EQUALS, Atom, Call, Constant, Fresh, Helper, Program, Role, Rule, Term, any_row, role_of
from dyadsql.rules.names import written_name
from dyadsql.syntax.rdf import PREFIXES, RDF, RDFS, THING

_TYPE, _SUBCLASS = f"{RDF}type", f"{RDFS}subClassOf"
_DERIVED_TYPE = Helper(_TYPE, Role.PART)  # what a subproperty of rdf:type gives
_NEEDS_DATA = Helper("linked", Role.SUPPOSED, "own")  # the classes whose member is linked to a named individual
_IS_EMPTY = Helper("contradiction", Role.SUPPOSED, "own")  # the classes that can have no member
_BUILT_IN = Citation.of("RDF", "the meaning of rdf:type and rdfs:subClassOf")
_CLASS, _MEMBER, _OTHER = Fresh("class"), Fresh("member"), Fresh("other")


def _classes(program: Program) -> dict[Constant, str]:
    """Returns the predicate of each named class that is not one of RDF's or OWL's own, by its IRI."""
    names = sorted({entity.name for entity in program.entities if entity.arity == 1})
    return {Constant(written_name(name)): name for name in names if not name.startswith(("_:", *PREFIXES.values()))}


def with_types(program: Program) -> Program:
    """Returns a program in which `rdf:type(X, C)` means `C(X)`."""
    if not any(atom.predicate == _TYPE for rule in program.statements() for atom in rule.atoms()):
        return program
    entities = {entity.name for entity in program.entities}

    def direct(atom: Atom) -> Atom:
        if atom.predicate != _TYPE or len(atom.terms) != 2 or not isinstance(iri := atom.terms[1], Constant):
            return atom
        name = as_class(iri.text) if as_class(iri.text) in entities else iri.text
        return Atom(name, atom.terms[:1]) if ":" in name else atom

    def deriving(rule: Rule) -> Rule:
        return rule.with_head(*(a.renamed(_DERIVED_TYPE) if a.predicate == _TYPE else a for a in rule.head))

    program = program.map_rules(lambda rule: deriving(rule.map_atoms(direct)))
    atoms = [atom for rule in program.statements() for atom in rule.atoms()]
    rules: list[Rule] = []
    if any(atom.predicate == _TYPE for atom in atoms):
        rules += [
            Rule((Atom(_TYPE, (_MEMBER, iri)),), (Atom(name, (_MEMBER,)),)) for iri, name in _classes(program).items()
        ]
    if any(atom.predicate == _DERIVED_TYPE for atom in atoms):
        read = {
            Constant(a.predicate): a.predicate
            for a in atoms
            if len(a.terms) == 1 and not isinstance(a.predicate, Helper)
        }
        for iri, name in (_classes(program) | {iri: name for iri, name in read.items() if ":" in name}).items():
            rules.append(Rule((Atom(name, (_MEMBER,)),), (Atom(_DERIVED_TYPE, (_MEMBER, iri)),)))
        rules.append(Rule((any_row(_TYPE, 2),), (any_row(_DERIVED_TYPE, 2),)))
    return replace(program, rules=(*program.rules, *map(_cited, rules)))


def with_subclasses(program: Program) -> Program:
    """Returns a program that derives `rdfs:subClassOf`, if something other than an axiom reads it."""
    own = (rule for rule in program.statements() if not isinstance(rule.origin, Citation))
    asked = [a for rule in own for a in rule.atoms()[len(rule.head) :] if a.predicate == _SUBCLASS]
    if not asked or len(asked[0].terms) != 2:
        return program
    classes = _classes(program)
    axioms = [r for r in (*program.rules, *program.constraints, *program.equalities) if _is_axiom(r)]
    copies = [copy for rule in axioms for copy in _supposing(rule)]
    keys = [rule for rule in copies if rule.predicate == EQUALS]
    rules = [rule for rule in copies if rule.predicate != EQUALS]
    # Only a key needs the member to be invented, which lets it be merged. A constant is cheaper.
    member: Term = _MEMBER if keys else Constant("some member")
    rules.append(Rule((_has_member(_CLASS, member),), (_is_class(_CLASS),)))
    wider = classes | {Constant(THING): THING for atom in asked if Constant(THING) in atom.terms}
    rules += _classifying(classes, wider)
    if any(atom.predicate == _NEEDS_DATA for rule in rules for atom in rule.head):
        arities = {a.predicate: len(a.terms) for rule in axioms for a in rule.body}
        for row in (any_row(name, arity) for name, arity in arities.items()):
            rules.append(Rule((_supposed(row),), (Atom(_NEEDS_DATA, (_CLASS,)), row)))
    facts = [Rule((_is_class(iri),), origin=_BUILT_IN) for iri in classes]
    return replace(
        program,
        facts=(*program.facts, *facts),
        rules=(*program.rules, *map(_cited, rules)),
        equalities=(*program.equalities, *keys),
    )


def _is_class(term: Term) -> Atom:
    return Atom(Helper("class", Role.FACTS), (term,))


def _has_member(iri: Term, member: Term) -> Atom:
    return Atom(Helper("member", Role.SUPPOSED, "own"), (iri, member))


def _cited(rule: Rule) -> Rule:
    return replace(rule, origin=rule.origin or _BUILT_IN)


def _is_axiom(rule: Rule) -> bool:
    return isinstance(rule.origin, Citation) or any(atom.predicate == THING for atom in rule.head)


def _supposed(atom: Atom, iri: Term = _CLASS) -> Atom:
    return atom if atom.predicate == EQUALS else Atom(Helper(atom.predicate, Role.SUPPOSED), (iri, *atom.terms))


def _supposing(rule: Rule) -> Iterator[Rule]:
    """Yields the copies of an axiom's rule. What would be a violation only shows that the class is empty."""
    if rule.negated:  # only the clashes of datatypes have this form
        return
    copy = rule.map_atoms(_supposed)
    copy = copy if copy.body else replace(copy, body=(_is_class(_CLASS),))
    empty = copy.with_head(Atom(_IS_EMPTY, (_CLASS,)))
    if not rule.head:
        yield empty
    elif rule.predicate == EQUALS:
        yield replace(copy, label=Helper("key", Role.SUPPOSED))
        yield empty.requiring(Call("!=", rule.head[0].terms))
    else:
        yield copy
    # The helper for many disjoint classes has their IRIs as constants, which are no individuals.
    terms = (term for atom in rule.head if role_of(atom.predicate) != Role.CLASS for term in atom.terms)
    if any(isinstance(term, Constant) and not term.quoted and ":" in term.text for term in terms):
        yield copy.with_head(Atom(_NEEDS_DATA, (_CLASS,)))


def _classifying(classes: dict[Constant, str], wider: dict[Constant, str]) -> Iterator[Rule]:
    """Yields the rules that put each supposed member into its class, and read off the classes that it ends up in."""
    for iri, name in classes.items():
        yield Rule((_supposed(Atom(name, (_MEMBER,)), iri),), (_has_member(iri, _MEMBER),))
    yield Rule((_supposed(Atom(THING, (_MEMBER,))),), (_has_member(_CLASS, _MEMBER),))
    for iri, name in wider.items():
        yield Rule((Atom(_SUBCLASS, (_CLASS, iri)),), (_has_member(_CLASS, _MEMBER), _supposed(Atom(name, (_MEMBER,)))))
    yield Rule((Atom(_SUBCLASS, (_CLASS, _OTHER)),), (Atom(_IS_EMPTY, (_CLASS,)), _is_class(_OTHER)))
