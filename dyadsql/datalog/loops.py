"""Takes work out of the loops that run statement by statement, and so read whole tables every round."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_linear, title
from dyadsql.rules import Atom, Constant, Position, Rule, Term, Variable, variables_in, variables_of
from dyadsql.values import ID, Domains


def _loops(program: Datalog) -> Iterator[dict[str, list[Rule]]]:
    dependencies = Dependencies(program.rules)
    for members in dependencies.components:
        if dependencies.is_recursive(members[0]):
            definitions = {member: dependencies.definitions[member] for member in members}
            if not is_linear(definitions):
                yield definitions


def _replacing(program: Datalog, definitions: dict[str, list[Rule]], rules: list[Rule]) -> Datalog:
    return replace(program, rules=[*(rule for rule in program.rules if rule.predicate not in definitions), *rules])


def hoist_invariants(program: Datalog) -> Datalog:
    """Filters and projects, once, the relations that a loop does not change. Nothing hoisted can grow."""
    for definitions in _loops(program):
        rules: list[Rule] = []
        for rule in (rule for rules in definitions.values() for rule in rules):
            fixed = [atom for atom in rule.body if atom.predicate not in definitions]
            for atom in sorted(fixed, key=lambda atom: -len(atom.terms)) if len(fixed) < len(rule.body) else ():
                group = [other for other in fixed if other in rule.body and set(other.variables) <= set(atom.terms)]
                rest = [other for other in rule.body if other not in group]
                needed = {*variables_of(rest), *rule.ground, *(v for t in rule.head[0].terms for v in variables_in(t))}
                kept = tuple(variable for variable in variables_of([atom]) if variable in needed)
                if atom in group and (len(group) > 1 or len(kept) < len(atom.terms)):
                    hoisted = Atom(
                        program.schema.declare(title(atom.predicate), program.schema.locate(kept, group)), kept
                    )
                    rules.append(Rule((hoisted,), tuple(group), origin=rule.origin))
                    rule = replace(rule, body=(*rest, hoisted))
            rules.append(rule)
        program = _replacing(program, definitions, rules)
    return program


def encode_text(program: Datalog, domains: Domains) -> Datalog:
    """Runs a loop on numbers in place of the text that it only joins on and copies."""
    for definitions in _loops(program) if not (program.equated or program.open_ended) else ():
        rules = [rule for rules in definitions.values() for rule in rules]
        places = [
            (r, term, p) for r in rules for a in r.atoms() for term, p in zip(a.terms, program.schema[a.predicate])
        ]
        inspected = {
            domains.key(position)
            for rule, term, position in places
            if term in rule.ground or term in rule.existentials or not isinstance(term, Variable | Constant)
        }
        texts = {domains.key(position): None for _, _, position in places if domains[position].type.kind == "text"}
        if keys := [key for key in texts if key not in inspected]:
            program = _replacing(program, definitions, _Encoder(program, domains, definitions, keys).rules)
    return program


class _Encoder:
    def __init__(
        self, program: Datalog, domains: Domains, definitions: dict[str, list[Rule]], keys: list[Position]
    ) -> None:
        self._program, self._schema, self._domains, self._inside = program, program.schema, domains, definitions
        self._dictionaries = {key: self._schema.declare("dictionary", (key, ID)) for key in keys}
        self._encoded: dict[str, str] = {}
        self.rules: list[Rule] = []
        for rule in (rule for rules in definitions.values() for rule in rules):
            lookups: list[Atom] = []
            encoded = rule.map_atoms(lambda atom: self._atom(atom, lookups))  # noqa: B023
            self.rules.append(replace(encoded, body=(*encoded.body, *lookups)))

    def _dictionary(self, position: Position) -> str | None:
        return self._dictionaries.get(self._domains.key(position))

    def _atom(self, atom: Atom, lookups: list[Atom]) -> Atom:
        terms: list[Term] = []
        for term, position in zip(atom.terms, self._schema[atom.predicate]):
            if isinstance(term, Constant) and (dictionary := self._dictionary(position)):
                code = Variable(f"#code{len(lookups)}")
                lookups.append(Atom(self._schema.declare("code", (ID,)), (code,)))
                entry = Atom(dictionary, (term, code))
                self.rules += [Rule((entry,)), Rule((lookups[-1],), (entry,))]
                term = code
            terms.append(term)
        return Atom(self._relation(atom.predicate), tuple(terms))

    def _relation(self, name: str) -> str:
        """The encoded relation. One that the loop derives is decoded after it, and any other encoded before it."""
        if name not in self._encoded:
            row, positions = self._schema.any_row(name), self._schema[name]
            entries = {
                variable: Atom(dictionary, (variable, Variable(f"{variable}code")))
                for variable, dictionary in zip(row.variables, map(self._dictionary, positions))
                if dictionary
            }
            if not entries:
                return name
            coded_positions = (ID if term in entries else position for term, position in zip(row.terms, positions))
            self._encoded[name] = self._schema.declare(f"{title(name)}_codes", coded_positions)
            coded = row.substitute({v: entry.terms[1] for v, entry in entries.items()}).renamed(self._encoded[name])
            if name in self._inside:
                self.rules.append(Rule((row,), (coded, *entries.values())))
                self._program.without_repeats.add(name)
            else:
                self.rules += [Rule((entry,), (row,)) for entry in entries.values()]
                self.rules.append(Rule((coded,), (row, *entries.values())))
        return self._encoded[name]
