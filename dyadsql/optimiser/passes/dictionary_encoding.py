"""Dictionary encoding: a loop runs on integers in place of the text that it only joins on and copies.

This pays where each round is a statement that hashes whole tables, so a linear recursion is left alone. A column is not
encoded if a rule computes with it, or if it can be unknown.

Before:

    parent(bo, ann). parent(cy, ann).
    kin(A, B) :- parent(A, B).
    kin(A, D) :- kin(A, B), kin(C, B), kin(C, D).
    ?(A, B) :- kin(A, B).

After:

    kin_codes(A, D) :- kin_codes(A, B), kin_codes(C, B), kin_codes(C, D).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.program import calls_in, is_plain
from dyadsql.kinds.flow import Kinds, linked_positions
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Constant, Fresh, Position, Rule, Term, Variable, title
from dyadsql.values import Sort


def encode_text(program: Analyses, schema: Schema) -> Datalog:
    result = program.datalog.rules
    for members in program.graph.components:
        if not program.is_in_a_large_loop(members[0]) or members[0] in program.provisional:
            continue
        rules = [rule for member in members for rule in program.rules_of(member)]
        is_linear = all(is_plain(rule) and len(calls_in(rule, members)) <= 1 for rule in rules)
        if not is_linear and (dictionaries := _dictionaries(rules, program.kinds, schema)):
            encoder = _Encoder(members, dictionaries, schema)
            encoded = list(map(encoder.encode, rules))
            result = [*(rule for rule in result if rule.predicate not in members), *encoder.rules, *encoded]
    return replace(program.datalog, rules=result)


def _dictionaries(rules: Sequence[Rule], kinds: Kinds, schema: Schema) -> dict[Position, str]:
    """Returns the dictionary of each column that can be encoded. Columns that meet in the loop share one."""
    linked = linked_positions(rules)
    texts: dict[Position, Position] = {}
    barred: set[Position] = set()
    for rule, atom in ((own, used) for own in rules for used in own.atoms()):
        for index, (term, kind) in enumerate(zip(atom.terms, kinds.get(atom.predicate, ()))):
            is_computed = term in rule.ground or term in rule.existentials or not isinstance(term, Variable | Constant)
            if is_computed or kind.void or kind.blank:
                barred.add(linked.find((atom.predicate, index)))
            elif kind.sort == Sort.TEXT:
                texts[atom.predicate, index] = linked.find((atom.predicate, index))
    groups = (group for group in dict.fromkeys(texts.values()) if group not in barred)
    names = {group: schema.declare("dictionary", 2, numbered=True) for group in groups}
    columns = ((atom.predicate, index) for rule in rules for atom in rule.atoms() for index in range(len(atom.terms)))
    return {column: names[linked.find(column)] for column in columns if linked.find(column) in names}


class _Encoder:
    """Encodes the rules of a loop. `rules` gathers those that fill dictionaries, encode inputs and decode results."""

    def __init__(self, members: Sequence[str], dictionaries: Mapping[Position, str], schema: Schema) -> None:
        self._schema, self._inside, self._dictionary = schema, members, dictionaries.get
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
                self._schema.duplicate_free.add(name)
            else:
                self.rules += [Rule((entry,), (row,)) for entry in entries.values()]
                self.rules.append(Rule((coded,), (row, *entries.values())))
        return self._encoded[name]
