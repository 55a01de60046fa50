"""Translates each OWL axiom into rules, constraints, keys or facts that cite it, or records it as omitted."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

from dyadsql.errors import Citation, RuleError, Span
from dyadsql.rules import EQUALS, Atom, Call, Constant, Entity, Helper, Omission, Program, Rule, Term, Variable
from dyadsql.rules.own import named
from dyadsql.syntax.owl.axioms import Construct, Inexpressible, Ontology, Part, malformed, plain_name
from dyadsql.syntax.owl.classes import DERIVES_AXIOMS, NO_BODY, Classes, both, kind_of
from dyadsql.syntax.owl.datatypes import is_datatype
from dyadsql.syntax.owl.reach import reach_of
from dyadsql.syntax.rdf import NOTHING, OWL, THING
from dyadsql.syntax.statements import Body, Statements

INDIVIDUAL = f"{OWL}NamedIndividual"

_X = Variable("X")
_MOST_IN_PAIRS = 12  # more disjoint classes get one constraint for all, since their pairs are quadratic
_ALL, _LAST = slice(None), slice(-1, None)
# Where constructs name individuals that no fact may show, and classes that no rule may.
_INDIVIDUALS = {
    **dict.fromkeys(("NamedIndividual", "OneOf", "DifferentIndividuals", "SameIndividual"), _ALL),
    **{"HasValue": _LAST, "ClassAssertion": _LAST, "NegativePropertyAssertion": slice(1, None)},
}
_CLASSES = {
    **dict.fromkeys(("SubClassOf", "EquivalentClasses", "UnionOf", "IntersectionOf", "ComplementOf"), _ALL),
    **dict.fromkeys(("SomeValuesFrom", "AllValuesFrom"), _LAST),
}
_REASONS = {"Triple": "it is part of no axiom", "DLSafeRule": "it is a SWRL rule"}
_WITHOUT_RULES = ("DatatypeDefinition", "Annotation", "AnnotationPropertyDomain", "AnnotationPropertyRange")
_DECLARED = {
    "Class": (1, (0,)),
    "ObjectProperty": (2, (0, 1)),
    "DataProperty": (2, (0,)),
    "AnnotationProperty": (2, ()),
}


def translate(ontology: Ontology) -> Program:
    translation = _Translation(ontology.file)
    for axiom in ontology.axioms:
        if wrong := malformed(axiom):
            raise RuleError(f"OWL has no construct like {str(wrong)[:100]}", Citation.of(ontology.file, str(axiom)))
    definitions = {axiom.parts[0]: axiom.parts[1] for axiom in ontology.axioms if axiom.name == "DatatypeDefinition"}
    for axiom in ontology.axioms:
        if axiom.name not in _WITHOUT_RULES:
            translation.add(_spelt_out(axiom, definitions) if definitions and axiom.name != "Declaration" else axiom)
    return translation.program() + Program(
        ontologies=tuple(ontology.iris), shared_prefixes=tuple(ontology.prefixes.items())
    )


def _spelt_out(construct: Construct, definitions: Mapping[Part, Part]) -> Construct:
    """Returns the construct with each defined datatype replaced by its definition."""

    def spelt(part: Part, known: Mapping[Part, Part]) -> Part:
        if isinstance(part, Construct):
            return _spelt_out(part, known)
        return spelt(known[part], {name: own for name, own in known.items() if name != part}) if part in known else part

    return Construct(construct.name, tuple(spelt(part, definitions) for part in construct.parts))


class _Translation:
    def __init__(self, file: str) -> None:
        self._file, self._helpers, self._statements = file, itertools.count(), Statements()
        self._omissions: list[Omission] = []
        self._entities = [Entity(THING, 1, ()), Entity(NOTHING, 1, ()), Entity(INDIVIDUAL, 1, (0,))]
        self._anonymous: list[Atom] = []  # one fact, since they share their variables
        self._with_facets: list[Omission] = []  # which count only if some axiom invents a data value
        self._invents_data = False
        self._same: list[tuple[tuple[str, ...], Span]] = []
        self._different: list[tuple[tuple[str, ...], Span]] = []
        self._individuals: dict[str, Span] = {}

    def program(self) -> Program:
        if self._anonymous:
            names = {
                v: Variable(f"Some{n}") for n, v in enumerate({v: None for a in self._anonymous for v in a.variables})
            }
            origin = Citation.of(self._file, "the assertions on anonymous individuals")
            self._statements.facts.append(
                Rule(tuple(atom.substitute(names) for atom in self._anonymous), origin=origin)
            )
        for name, cited in self._individuals.items():
            self._statements.facts.append(Rule((Atom(INDIVIDUAL, (Constant(name),)),), origin=cited))
        return self._statements.program() + Program(
            entities=tuple(dict.fromkeys(self._entities)),
            omissions=(*self._omissions, *(self._with_facets if self._invents_data else ())),
            same=tuple(self._same),
            different=tuple(self._different),
        )

    def add(self, axiom: Construct) -> None:
        origin, classes = Citation.of(self._file, str(axiom)), Classes(self._file, self._helpers)
        match axiom:
            case Construct("Import", (str(iri),)):
                self._omissions.append(
                    Omission(
                        Citation.of(self._file, f"Import(<{iri}>)"), "no file that was given is that ontology", iri
                    )
                )
            case Construct("Declaration", (Construct(kind, (str(iri),)),)):
                self._entities += [Entity(iri, *_DECLARED[kind])] if kind in _DECLARED else []
            case Construct("AnnotationAssertion", (str(property), subject, value)):
                self._entities.append(Entity(property, 2, ()))
                if not any(isinstance(part, Variable) for part in (subject, value)):
                    classes.add([Atom(property, (classes.named(subject), classes.named(value)))], NO_BODY)
            case Construct("SubAnnotationPropertyOf", (str(narrow), str(wide))):
                self._entities += [Entity(narrow, 2, ()), Entity(wide, 2, ())]
                self.add(Construct("SubObjectPropertyOf", axiom.parts))
            case Construct("SameIndividual", parts) if len(names := tuple(_names(axiom, _INDIVIDUALS))) == len(parts):
                self._same.append((names, origin))
                for other in names[1:]:
                    classes.add([Atom(f"{OWL}sameAs", (Constant(names[0]), Constant(other)))], NO_BODY)
            case _:
                if axiom.name == "DifferentIndividuals":
                    self._different.append((tuple(_names(axiom, _INDIVIDUALS)), origin))
                try:
                    self._logical(*kind_of(axiom), classes)
                except Inexpressible as reason:
                    classes.shortfalls.append(str(reason))
        if classes.shortfalls:
            reach = None if DERIVES_AXIOMS in classes.shortfalls else reach_of(axiom)
            self._omissions.append(Omission(origin, classes.shortfalls[0], names=reach))
        self._individuals |= dict.fromkeys(_names(axiom, _INDIVIDUALS), origin)
        self._entities += [
            Entity(name, 1, (0,)) for name in _names(axiom, _CLASSES) if classes.shortfalls and not is_datatype(name)
        ]
        if classes.has_facets:
            self._with_facets.append(
                Omission(origin, "its facets cannot be tested on an invented value", names=reach_of(axiom))
            )
        self._invents_data |= classes.invents_data
        data = set(_data_properties(axiom))
        for rule in classes.rules:
            self._statements.add_rule(
                list(rule.head), Body(list(rule.body), [], list(rule.conditions), []), origin, None
            )
        self._note([atom for rule in classes.rules for atom in rule.atoms()], data)

    def _note(self, atoms: Sequence[Atom], data: set[Part]) -> None:
        for name, terms, _ in atoms:
            if not isinstance(name, Helper):
                places = () if is_datatype(name) else (0,) if name in data else tuple(range(len(terms)))
                self._entities.append(Entity(name, len(terms), places))

    def _logical(self, kind: str, parts: tuple[Part, ...], classes: Classes) -> None:
        x = _X
        match kind, parts:
            case "SubClassOf", (narrow, wide):
                _include(narrow, wide, classes)
            case "EquivalentClasses", (first, *others):
                for other in others:
                    _include(first, other, classes)
                    _include(other, first, classes)
            case "DisjointClasses", _ if len(parts) > _MOST_IN_PAIRS:
                member = classes.helper(x).predicate
                for number, part in enumerate(parts):
                    name = Constant(
                        part if isinstance(part, str) and part not in parts[:number] else f"class {number + 1}"
                    )
                    for body in classes.bodies(part, x):
                        classes.add([Atom(member, (x, name))], body)
                one, other = Variable("Class"), Variable("Other")
                classes.add(
                    [], both(Atom(member, (x, one)), Atom(member, (x, other))).requiring(Call("!=", (one, other)))
                )
            case "DisjointClasses", _:
                for pair in itertools.combinations(parts, 2):
                    _include(Construct("IntersectionOf", pair), NOTHING, classes)
            case "DisjointUnion", (whole, *members):
                self._logical("DisjointClasses", tuple(members), classes)
                self._logical("EquivalentClasses", (whole, Construct("UnionOf", tuple(members))), classes)
            case "PropertyDomain", (property, domain):
                classes.conclude(domain, x, both(classes.related(property, x, classes.fresh())))
            case "PropertyRange", (property, range):
                classes.conclude(range, y := classes.fresh(), both(classes.related(property, x, y)))
            case "HasKey", (keyed, Construct("", objects), Construct("", data)):
                *values, y = (classes.fresh() for _ in (*objects, *data, keyed))
                links = (
                    classes.related(p, one, value) for p, value in zip((*objects, *data), values) for one in (x, y)
                )
                alike = both(classes.body(keyed, x), classes.body(keyed, y), *links)
                classes.add([], alike.requiring(Call("!=", (x, y)), *named(values[: len(objects)])))
            case _ if kind.endswith(("Assertion", "Individual", "Individuals")):
                self._about_individuals(kind, parts, classes)
            case _:
                _about_properties(kind, parts, classes)

    def _about_individuals(self, kind: str, parts: tuple[Part, ...], classes: Classes) -> None:
        def individual(part: Part) -> Term:
            return part if isinstance(part, Variable) else classes.named(part)

        def state(atom: Atom) -> None:
            if atom.variables:
                self._anonymous.append(atom)
                self._note([atom], {atom.predicate} if isinstance(parts[-1], Constant) else set())
            else:
                classes.add([atom], NO_BODY)

        match kind, parts:
            case "ClassAssertion", (str(name), one) if name != NOTHING:
                state(Atom(INDIVIDUAL if name == THING else name, (individual(one),)))
            case "ClassAssertion", (expression, one):
                state(member := classes.helper(individual(one)))
                classes.conclude(expression, _X, both(Atom(member.predicate, (_X,))))
            case "PropertyAssertion", (property, one, other):
                state(classes.related(property, individual(one), individual(other)))
            case "NegativePropertyAssertion", (property, one, other):
                classes.add([], both(classes.related(property, classes.named(one), classes.named(other))))
            case "DifferentIndividuals", _:
                if len(set(map(classes.named, parts))) < len(parts):
                    classes.add([], NO_BODY)
            case _:
                raise Inexpressible("it equates an individual that has no name")


def _include(narrow: Part, wide: Part, classes: Classes) -> None:
    try:
        for body in classes.bodies(narrow, _X):
            if not body.body:
                raise Inexpressible("it defines a datatype")
            classes.conclude(wide, _X, body)
    except Inexpressible as reason:
        classes.shortfalls.append(str(reason))


def _about_properties(kind: str, parts: tuple[Part, ...], classes: Classes) -> None:
    link, add, (x, y, z) = classes.related, classes.add, map(Variable, "XYZ")
    match kind.removesuffix("Property"), parts:
        case "SubPropertyOf", (Construct("ObjectPropertyChain", steps), wide):
            stops = [x, *(classes.fresh() for _ in steps)]
            add([link(wide, x, stops[-1])], both(*map(link, steps, stops, stops[1:])))
        case "SubPropertyOf", (narrow, wide):
            add([link(wide, x, y)], both(link(narrow, x, y)))
        case "EquivalentProperties", _:
            for one, other in zip(parts, (*parts[1:], *parts[:1])):
                add([link(other, x, y)], both(link(one, x, y)))
        case "InverseProperties", (one, other):
            add([link(other, y, x)], both(link(one, x, y)))
            add([link(one, y, x)], both(link(other, x, y)))
        case "DisjointProperties", _:
            for one, other in itertools.combinations(parts, 2):
                add([], both(link(one, x, y), link(other, x, y)))
        case "Functional", (p,):
            add([Atom(EQUALS, (y, z))], both(link(p, x, y), link(p, x, z)))
        case "InverseFunctional", (p,):
            add([Atom(EQUALS, (y, z))], both(link(p, y, x), link(p, z, x)))
        case "Transitive", (p,):
            add([link(p, x, z)], both(link(p, x, y), link(p, y, z)))
        case "Symmetric", (p,):
            add([link(p, y, x)], both(link(p, x, y)))
        case "Asymmetric", (p,):
            add([], both(link(p, x, y), link(p, y, x)))
        case "Reflexive", (p,):
            add([link(p, x, x)], both(Atom(THING, (x,))))
        case "Irreflexive", (p,):
            add([], both(link(p, x, x)))
        case _:
            raise Inexpressible(_REASONS.get(kind, "it is no axiom that rules can say"))


def _names(construct: Construct, places: Mapping[str, slice]) -> Iterator[str]:
    own = construct.parts[places.get(plain_name(construct), slice(0))]
    yield from (part for part in own if isinstance(part, str) and not isinstance(part, Variable))
    yield from (name for part in construct.parts if isinstance(part, Construct) for name in _names(part, places))


def _data_properties(construct: Construct) -> Iterator[Part]:
    """Yields all names in the constructs about data. Those that are binary predicates are data properties."""
    for part in construct.parts:
        if isinstance(part, Construct):
            yield from _data_properties(part)
        elif "Data" in construct.name:
            yield part
    if construct.name == "HasKey":
        yield from kind_of(construct.parts[-1])[1]
