"""Translates OWL class expressions into the bodies and heads of rules."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.rules import EQUALS, Atom, Call, Constant, Helper, Role, Rule, Term, Variable
from dyadsql.rules.own import Own
from dyadsql.syntax.owl import datatypes
from dyadsql.syntax.owl.axioms import Construct, Inexpressible, Part, plain_name
from dyadsql.syntax.rdf import NOTHING, OWL, RDFS, THING

NO_BODY = Rule(())

_EVERYTHING = (THING, f"{RDFS}Literal", f"{RDFS}Resource")
_TOP, _BOTTOM = ((f"{OWL}{end}ObjectProperty", f"{OWL}{end}DataProperty") for end in ("top", "bottom"))
_STRUCTURAL = {
    *(RDFS + name for name in ("subClassOf", "subPropertyOf", "domain", "range")),
    *(OWL + name for name in ("sameAs", "differentFrom", "equivalentClass", "equivalentProperty", "inverseOf")),
    *(OWL + name for name in ("disjointWith", "propertyDisjointWith")),
    *(f"{OWL}{trait}Property" for trait in ("Functional", "InverseFunctional", "Transitive", "Symmetric")),
}
DERIVES_AXIOMS = "it would turn facts into axioms"
_OR = "it leaves a choice open"


def both(*parts: Rule | Atom) -> Rule:
    """Returns the conjunction of bodies and atoms."""
    bodies = [Rule((), (part,)) if isinstance(part, Atom) else part for part in parts]
    return Rule((), sum((b.body for b in bodies), ()), conditions=sum((b.conditions for b in bodies), ()))


def kind_of(part: Part) -> tuple[str, tuple[Part, ...]]:
    """Returns a construct's name without `Object` or `Data`, and its parts. Some cardinalities are simplified."""
    if not isinstance(part, Construct):
        return "", ()
    name, parts = plain_name(part), part.parts
    if not (name.endswith("Cardinality") and len(parts) in (2, 3)):
        return (
            (name, parts) if len(parts) != 1 or name not in ("UnionOf", "IntersectionOf") else ("IntersectionOf", parts)
        )
    number, property, filler = (*parts, THING)[:3]
    if name == "ExactCardinality":
        return "IntersectionOf", tuple(Construct(part.name.replace("Exact", end), parts) for end in ("Min", "Max"))
    some = Construct("SomeValuesFrom", (property, filler))
    plainer = {("Min", 0): ("IntersectionOf", ()), ("Min", 1): tuple(some), ("Max", 0): ("ComplementOf", (some,))}
    return plainer.get((name[:3], number), (name, (number, property, filler)))  # type: ignore[arg-type,return-value]


class Classes:
    """A collector for the `rules` of one axiom, and for the reasons why they do not express all of it."""

    def __init__(self, file: str, helpers: Iterator[int]) -> None:
        self._file, self._helpers = file, helpers
        self._variables = map(Variable, itertools.chain("YZUVW", (f"X{number}" for number in itertools.count(1))))
        self.rules: list[Rule] = []
        self.shortfalls: list[str] = []
        self.has_facets = self.invents_data = False

    def fresh(self) -> Variable:
        return next(self._variables)

    def helper(self, term: Term) -> Atom:
        return Atom(Helper(self._file, Role.CLASS, next(self._helpers)), (term,))

    def related(self, property: Part, one: Term, other: Term) -> Atom:
        if kind_of(property)[0] == "InverseOf":
            return self.related(kind_of(property)[1][0], other, one)
        if not isinstance(property, str) or isinstance(property, Variable):
            raise Inexpressible(f"{property} is no property")
        return Atom(property, (one, other))

    def add(self, head: Sequence[Atom], body: Rule) -> None:
        """Adds a rule. A variable that is left in no atom of the body ranges over all individuals."""
        if any(atom.predicate in (NOTHING, *_BOTTOM) for atom in head):
            head = ()
        elif head and not (head := [atom for atom in head if atom.predicate not in (*_EVERYTHING, *_TOP)]):
            return
        if body.body and any(atom.predicate in _STRUCTURAL for atom in head):
            raise Inexpressible(DERIVES_AXIOMS)
        if any(atom.predicate == _TOP[1] for atom in body.body):
            raise Inexpressible("it ranges over all data values")
        atoms = [a for a in body.body if a.predicate not in (*_EVERYTHING, _TOP[0])]
        # A variable that equals a name needs no atom. That keeps `Thing`, which depends on everything, out of the rule.
        fixed = {test.arguments[0] for test in body.conditions if isinstance(test, Call) and test.function == "="}
        loose = dict.fromkeys(variable for atom in body.body for variable in atom.variables if variable not in fixed)
        atoms += [Atom(THING, (v,)) for v in loose if not any(v in atom.terms for atom in atoms)]
        self.rules.append(replace(body, head=tuple(head), body=tuple(atoms)))

    def bodies(self, part: Part, term: Term) -> list[Rule]:
        """Returns one rule body for each way in which `term` can be in the class."""
        kind, parts = kind_of(part)
        if kind == "UnionOf":
            return [body for member in parts for body in self.bodies(member, term)]
        if kind == "OneOf":
            return [
                replace(both(Atom(THING, (term,))), conditions=(Call("=", (term, self.named(one))),)) for one in parts
            ]
        if isinstance(part, str) and datatypes.is_datatype(part) and part not in _EVERYTHING:
            if not datatypes.is_shown(part):
                self.shortfalls.append("values do not show that datatype")
                return [both(Atom(part, (term,)))]
            return [both(Atom(part, (term,))), Rule((), conditions=datatypes.membership(part, term))]
        return [self.body(part, term)]

    def body(self, part: Part, term: Term) -> Rule:
        if isinstance(part, str) and (part in _EVERYTHING or not datatypes.is_datatype(part)):
            return both(Atom(str(part), (term,)))
        match kind_of(part):
            case ("UnionOf" | "OneOf" | "", _):
                return self._one_of(self.bodies(part, term), term, NO_BODY)
            case "IntersectionOf", members:
                return both(Atom(THING, (term,)), *(self.body(member, term) for member in members))
            case "SomeValuesFrom", (property, filler):
                link = both(self.related(property, term, value := self.fresh()))
                return self._one_of(self.bodies(filler, value), term, link)
            case "HasValue", (property, value):
                return both(self.related(property, term, self.named(value)))
            case "HasSelf", (property,):
                return both(self.related(property, term, term))
            case "DatatypeRestriction", (str(datatype), *facets):
                self.has_facets = True
                return Rule((), conditions=(*datatypes.membership(datatype, term), *datatypes.facets(facets, term)))
        raise Inexpressible(f"its condition has {getattr(part, 'name', part)}")

    def _one_of(self, choices: Sequence[Rule], term: Term, link: Rule) -> Rule:
        """Returns a body for a disjunction. Several choices get a helper predicate, so that rules cannot multiply."""
        if len(choices) == 1:
            return both(link, choices[0])
        if not all(both(link, choice).body for choice in choices):
            raise Inexpressible("it combines datatypes")
        name = self.helper(term)
        for choice in choices:
            self.add([name], both(link, choice))
        return both(name)

    def named(self, part: Part) -> Constant:
        if isinstance(part, Constant):
            return part
        if not isinstance(part, str) or isinstance(part, Variable):
            raise Inexpressible("it speaks of an anonymous individual")
        return Constant(part)

    def conclude(self, part: Part, term: Term, body: Rule) -> None:
        """Adds rules by which `body` puts `term` in the class. An inexpressible part does not stop the others."""
        try:
            self._conclude(part, term, body)
        except Inexpressible as reason:
            self.shortfalls.append(str(reason))

    def _conclude(self, part: Part, term: Term, body: Rule) -> None:
        if isinstance(part, str):
            self.add(self._atoms(part, term), body)
            if datatypes.is_checked(part):
                self.add([], body.requiring(datatypes.exclusion(part, term)))
            return
        match kind_of(part):
            case "IntersectionOf", members:
                for member in members:
                    self.conclude(member, term, body)
            case "ComplementOf", (other,):
                for choice in self.bodies(other, term):
                    self.add([], both(body, choice))
            case "UnionOf", members:
                denied = [kind_of(member)[1][0] for member in members if kind_of(member)[0] == "ComplementOf"]
                last, *others = [member for member in members if kind_of(member)[0] != "ComplementOf"] or [NOTHING]
                if others:
                    raise Inexpressible(_OR)
                self._conclude(last, term, both(body, *(self.body(member, term) for member in denied)))
            case "OneOf", (only,):
                self.add([Atom(EQUALS, (term, self.named(only)))], body)
            case "SomeValuesFrom", (property, filler):
                self._invent(property, filler, term, body)
            case "AllValuesFrom", (property, filler):
                self._conclude(filler, value := self.fresh(), both(body, self.related(property, term, value)))
            case "HasValue", (property, value):
                self.add([self.related(property, term, self.named(value))], body)
            case "HasSelf", (property,):
                self.add([self.related(property, term, term)], body)
            case "MaxCardinality", (1, property, filler):
                pair = self.fresh(), self.fresh()
                some = (both(self.related(property, term, value), self.body(filler, value)) for value in pair)
                self.add([Atom(EQUALS, pair)], both(body, *some))
            case "MinCardinality", (_, property, filler):
                self._invent(property, filler, term, body)
                raise Inexpressible("it needs invented values that differ")
            case "DatatypeRestriction", (str(datatype), *facets):
                self.has_facets = True
                self._conclude(datatype, term, body)
                for test in datatypes.facets(facets, term):
                    self.add([], body.requiring(*datatypes.membership(datatype, term), Call(Own.NOT, (test,))))
            case kind, _:
                raise Inexpressible(_OR if kind in ("OneOf", "MaxCardinality") else f"{part} is no class")

    def _atoms(self, name: str, term: Term) -> list[Atom]:
        return [Atom(own, (term,)) for own in datatypes.with_supertypes(str(name))]

    def _invent(self, property: Part, filler: Part, term: Term, body: Rule) -> None:
        value = self.fresh()
        is_data = "Datatype" in kind_of(filler)[0] or (isinstance(filler, str) and datatypes.is_datatype(filler))
        link = [self.related(property, term, value), *([Atom(datatypes.INVENTED_DATA, (value,))] if is_data else [])]
        self.invents_data |= is_data
        if isinstance(filler, str):
            self.add([*link, *self._atoms(filler, value)], body)
        elif (choices := kind_of(filler))[0] == "OneOf" and len(choices[1]) == 1:
            self.add([self.related(property, term, self.named(choices[1][0]))], body)
        else:
            self.add([*link, name := self.helper(value)], body)
            self.conclude(filler, value, both(name))
