"""Takes work out of recursions, where it would be done again in every round."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, Schema, is_linear, minds_repeats
from dyadsql.datalog.storage import stored_kinds
from dyadsql.kinds.flow import linked_positions
from dyadsql.rules import Atom, Constant, Fresh, Position, Rule, Term, Variable, title, variables_in, variables_of
from dyadsql.values import Sort


def _recursions(program: Datalog) -> Iterator[dict[str, list[Rule]]]:
    dependencies = Dependencies(program.rules)
    for members in dependencies.components:
        if dependencies.is_recursive(members[0]):
            yield {member: dependencies.definitions[member] for member in members}


def _replacing(program: Datalog, definitions: dict[str, list[Rule]], rules: list[Rule]) -> Datalog:
    return replace(program, rules=[*(rule for rule in program.rules if rule.predicate not in definitions), *rules])


def hoist_invariants(program: Datalog) -> Datalog:
    """Filters and projects, once, the relations that a loop does not change. Nothing hoisted can grow."""
    for definitions in _recursions(program):
        rules: list[Rule] = []
        for rule in (rule for rules in definitions.values() for rule in rules):
            fixed = [atom for atom in rule.body if atom.predicate not in definitions]
            for atom in sorted(fixed, key=lambda atom: -len(atom.terms)) if len(fixed) < len(rule.body) else ():
                if atom in rule.body:
                    group = [other for other in fixed if other in rule.body and set(other.variables) <= set(atom.terms)]
                    *hoisted, rule = _hoist(rule, group, program.schema)
                    rules += hoisted
            rules.append(rule)
        program = _replacing(program, definitions, rules)
    return program


def _hoist(rule: Rule, group: list[Atom], schema: Schema) -> list[Rule]:
    """A rule for some atoms and the tests on them alone, if that saves anything, and then what is left of the rule."""
    variables = variables_of(group)
    tests = tuple(test for test in rule.conditions if variables.keys() >= set(variables_in(test)))
    negated = tuple(atom for atom in rule.negated if variables.keys() >= set(atom.variables))
    rest = replace(
        rule,
        body=tuple(atom for atom in rule.body if atom not in group),
        negated=tuple(atom for atom in rule.negated if atom not in negated),
        conditions=tuple(test for test in rule.conditions if test not in tests),
    )
    used = (*rest.head[0].terms, *rest.expressions(), *variables_of((*rest.body, *rest.negated)))
    needed = {variable for term in used for variable in variables_in(term)}
    counts = minds_repeats(rule)
    kept = tuple(variable for variable in variables if counts or variable in needed)
    if len(group) == 1 and len(kept) == len(group[0].terms) and not (tests or negated):
        return [rule]
    hoisted = Atom(schema.declare(title(group[0].predicate), len(kept)), kept)
    return [Rule((hoisted,), tuple(group), negated, (), tests, rule.origin), replace(rest, body=(*rest.body, hoisted))]


def encode_text(program: Datalog) -> Datalog:
    """Runs a loop on numbers in place of the text that it only joins on and copies."""
    loops = [] if program.is_provisional else [loop for loop in _recursions(program) if not is_linear(loop)]
    kinds = stored_kinds(program) if loops else {}
    for definitions in loops:
        rules = [rule for rules in definitions.values() for rule in rules]
        links = linked_positions(rules)
        texts: dict[Position, None] = {}
        barred: set[Position] = set()
        for rule, atom in ((r, a) for r in rules for a in r.atoms()):
            for index, (term, kind) in enumerate(zip(atom.terms, kinds.get(atom.predicate, ()))):
                key = links.find((atom.predicate, index))
                if (
                    term in rule.ground
                    or term in rule.existentials
                    or not isinstance(term, Variable | Constant)
                    or kind.void
                    or kind.blank
                ):
                    barred.add(key)
                elif kind.sort == Sort.TEXT:
                    texts[key] = None
        keys = [key for key in texts if key not in barred]
        dictionaries = {key: program.schema.declare("dictionary", 2, numbered=True) for key in keys}
        if dictionaries:
            encoder = _Encoder(program, definitions, lambda p: dictionaries.get(links.find(p)))  # noqa: B023
            encoded = list(map(encoder.encode, rules))
            program = _replacing(program, definitions, [*encoder.rules, *encoded])
    return program


class _Encoder:
    """`rules` gathers those that fill the dictionaries, encode what the loop reads, and decode what it derives."""

    def __init__(
        self, program: Datalog, definitions: dict[str, list[Rule]], dictionary: Callable[[Position], str | None]
    ) -> None:
        self._program, self._schema, self._inside, self._dictionary = program, program.schema, definitions, dictionary
        self._encoded: dict[str, str] = {}
        self.rules: list[Rule] = []

    def encode(self, rule: Rule) -> Rule:
        lookups: list[Atom] = []
        encoded = rule.map_atoms(lambda atom: self._atom(atom, lookups))
        return replace(encoded, body=(*encoded.body, *lookups))

    def _atom(self, atom: Atom, lookups: list[Atom]) -> Atom:
        terms: list[Term] = []
        for index, term in enumerate(atom.terms):
            if isinstance(term, Constant) and (dictionary := self._dictionary((atom.predicate, index))):
                code = Fresh(f"code{len(lookups)}")
                lookups.append(Atom(self._schema.declare("code", 1), (code,)))
                entry = Atom(dictionary, (term, code))
                self.rules += [Rule((entry,)), Rule((lookups[-1],), (entry,))]
                term = code
            terms.append(term)
        return Atom(self._relation(atom.predicate), tuple(terms))

    def _relation(self, name: str) -> str:
        if name not in self._encoded:
            row = self._schema.any_row(name)
            entries = {
                variable: Atom(dictionary, (variable, Fresh(f"{variable}code")))
                for variable, position in row.places()
                if (dictionary := self._dictionary(position))
            }
            if not entries:
                return name
            self._encoded[name] = self._schema.declare(
                f"{title(name)}_codes", len(row.terms), name in self._schema.numbered
            )
            coded = row.substitute({v: entry.terms[1] for v, entry in entries.items()}).renamed(self._encoded[name])
            if name in self._inside:
                self.rules.append(Rule((row,), (coded, *entries.values())))
                self._program.without_repeats.add(name)
            else:
                self.rules += [Rule((entry,), (row,)) for entry in entries.values()]
                self.rules.append(Rule((coded,), (row, *entries.values())))
        return self._encoded[name]
