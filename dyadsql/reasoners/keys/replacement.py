"""Rewrites the rules so that the columns of one domain hold names, or labels of names, in place of nulls."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from dyadsql.datalog import Schema
from dyadsql.datalog.keys import Key
from dyadsql.datalog.storage import ID
from dyadsql.normalise.pieces import split_heads
from dyadsql.reasoners.keys.domains import Domain, Name
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Term, Typing, Variable, any_row, title
from dyadsql.values.kind import TRUTH

_ID, _HUB, _PARENT, _LABEL = map(Fresh, ("id", "hub", "parent", "label"))


class Replacement:
    """`rules` has the whole program afterwards. Each predicate with a column in the domain becomes a new relation."""

    def __init__(self, domain: Domain, schema: Schema) -> None:
        self._domain, self._merging, self._schema = domain, domain.merging, schema
        self._relations: dict[tuple[object, str], str] = {}
        self._functions = functions = {name.function: len(name.arguments) for name in domain.names.values()}
        self._stem = title(next(iter(domain.names))[0].predicate) if domain.names else "key"
        if len(functions) == 1 and not domain.unsatisfied:
            self.rules = [new for rule in domain.rules for new in self._with_names(rule, *functions.values())]
        else:
            self.rules = [*self._numbered_names(), *self._components(), *self._labelled()]
        self.predicates = set(self._relations.values())

    def _atom(self, of: object, role: str, *terms: Term) -> Atom:
        """Returns an atom of the relation that has some role for a predicate, a Skolem function or an equality rule."""
        if (of, role) not in self._relations:
            stem = title(of.predicate if isinstance(of, Key) else of) if isinstance(of, Key | str) else self._stem
            self._relations[of, role] = self._schema.declare(f"{stem}_{role}".rstrip("_"), len(terms))
        return Atom(self._relations[of, role], terms)

    def _final(self, atom: Atom) -> Atom:
        return self._atom(atom.predicate, "", *atom.terms) if self._domain.terms_in(atom) else atom

    def _unmerged(self, atom: Atom) -> Atom:
        return self._atom(atom.predicate, "unmerged", *atom.terms) if atom.predicate in self._merging.unmerged else atom

    def _with_names(self, rule: Rule, width: int) -> list[Rule]:
        """Returns a rule in which each column of the domain is spread over the arguments of the one Skolem function."""
        domain = self._domain
        names: dict[Term, Sequence[Term]] = {
            null: domain.names[rule, null].arguments for null in domain.invented_by(rule)
        }

        def spread(atom: Atom) -> Atom:
            if not (nulls := domain.terms_in(atom)):
                return atom
            parts = (names.get(t, [Fresh(f"{t} {n}") for n in range(width)]) if t in nulls else [t] for t in atom.terms)
            return self._atom(atom.predicate, "", *(term for part in parts for term in part))

        return split_heads([rule.map_atoms(spread)])

    def _numbered_names(self) -> Iterator[Rule]:
        """Yields the rules that list the names of each Skolem function, and number them."""
        for (rule, _), (function, arguments) in self._domain.names.items():
            reading = rule.with_head().map_atoms(self._unmerged if function in self._merging.functions else self._final)
            yield reading.with_head(self._atom(function, "name", *arguments))
        for function, width in self._functions.items():
            terms = any_row("", width).terms
            number, name = self._atom(function, "number", *terms, _ID), self._atom(function, "name", *terms)
            self._schema.numbered.add(number.predicate)
            yield Rule((number,), (name,), assignments=((_ID, Constant("0")),))  # see `with_numbers`

    def _looking_up(self, rule: Rule, head: Sequence[Atom], role: str, rename: Callable[[Atom], Atom]) -> list[Rule]:
        """Returns rules for some atoms of a head, in which each null of the domain is looked up by its name."""
        names = {null: self._domain.names[rule, null] for null in self._domain.invented_by(rule)}
        lookups = {null: self._lookup(name, role, null) for null, name in names.items()}
        renamed = rule.with_head(*head).map_atoms(rename)
        if own := [lookups[null] for null, name in names.items() if not isinstance(name.function, Key)]:
            renamed = Rule(renamed.head, tuple(own[:1]), origin=rule.origin)  # its names are the matches of its body
        pieces = split_heads([replace(renamed, body=(*renamed.body, *lookups.values()))]) if head else []
        return [
            replace(
                piece, body=tuple(dict.fromkeys([*renamed.body, *(lookups[v] for v in piece.frontier if v in lookups)]))
            )
            for piece in pieces
        ]

    def _lookup(self, name: Name, role: str, null: Variable) -> Atom:
        return self._atom(
            name.function, role if name.function in self._merging.functions else "number", *name.arguments, null
        )

    def _components(self) -> Iterator[Rule]:
        """Yields the rules that give each number the least one that the equality rules connect it to.

        Each number first takes its least neighbour as its parent. That settles most, and leaves few edges to follow.
        """
        domain = self._domain
        for rule in domain.rules:
            head = [atom for atom in rule.head if atom.predicate in domain.merging.unmerged]
            yield from self._looking_up(rule, head, "number", self._unmerged)
        for rule in domain.unsatisfied:
            yield from self._pairs(rule)
        pair, parent = self._atom(None, "pair", _ID, _HUB), self._atom(None, "parent", _ID, _PARENT)
        edge, link = (self._atom(None, role, _HUB, _PARENT) for role in ("edge", "link"))
        least, origin = self._atom(None, "least", _PARENT, _LABEL), next((r.origin for r in domain.unsatisfied), None)
        rules = [
            Rule((_over(parent, _ID, _min(_HUB)),), (pair,)),
            Rule((edge,), (pair, parent), conditions=(Call("!=", edge.terms),)),
            Rule((edge,), (_over(parent, _HUB, _PARENT), pair)),
            *(Rule((link,), (_over(edge, *ends),)) for ends in (edge.terms, edge.terms[::-1])),
            Rule((_over(least, _PARENT, _min(_PARENT)),), (link,)),
            Rule((_over(least, _HUB, _min(_LABEL)),), (least, link)),
        ]
        label = self._atom(None, "class", _ID, _min(_LABEL))
        rules += [
            Rule((label,), body)
            for body in ((_over(parent, _ID, _LABEL),), (parent, least), (_over(least, _ID, _LABEL),))
        ]
        for function, width in self._merging.functions.items():
            terms = any_row("", width).terms
            number = self._atom(function, "number", *terms, _ID)
            rules.append(Rule((_over(label, _ID, _min(_ID)),), (number,)))
            rules.append(Rule((self._atom(function, "label", *terms, _LABEL),), (number, _over(label, _ID, _LABEL))))
        self._schema.unrestricted.update(rule.predicate for rule in rules)
        yield from (replace(rule, origin=origin) for rule in rules)

    def _pairs(self, equality: Rule) -> Iterator[Rule]:
        """Yields the rules that pair each number with a smaller one which an equality rule equates it with."""
        rule = equality.map_atoms(self._unmerged)
        if (key := self._domain.keys.get(equality)) is None:
            yield rule.with_head(equal := self._atom(rule, "equal", *rule.head[0].terms))
            yield from (self._pair(ends, (equal,), rule) for ends in (equal.terms, equal.terms[::-1]))
            return
        null, values = rule.body[0].terms[key.column], key.values_in(rule.body[0])
        member, hub = self._atom(rule, "member", null, *values), self._atom(rule, "hub", *values, _HUB)
        self._schema.unrestricted.update((member.predicate, hub.predicate))
        yield replace(rule, head=(member,), body=rule.body[:1])
        yield Rule((_over(hub, *values, _min(null)),), (member,), origin=rule.origin)
        yield self._pair((null, _HUB), (member, hub), rule)

    def _pair(self, ends: Sequence[Term], body: tuple[Atom, ...], equality: Rule) -> Rule:
        is_larger = Call(">", tuple(ends), Typing((ID, ID), TRUTH))
        return Rule((self._atom(None, "pair", *ends),), body, conditions=(is_larger,), origin=equality.origin)

    def _labelled(self) -> Iterator[Rule]:
        """Yields the rules of the program itself. A predicate that was derived for the merging is only relabelled."""
        domain, derived = self._domain, dict[str, Rule]()
        for rule in domain.rules:
            derived |= {atom.predicate: whole for atom in rule.head if (whole := self._from_labels(atom, rule))}
        for rule in domain.rules:
            head = [atom for atom in rule.head if atom.predicate not in derived]
            yield from self._looking_up(rule, head, "label", self._final)
        yield from derived.values()

    def _from_labels(self, atom: Atom, rule: Rule) -> Rule | None:
        """Returns a rule that gives all rows of an atom's predicate without the bodies of its own rules, if one can."""
        domain, row = self._domain, any_row(atom.predicate, len(atom.terms))
        if not (nulls := domain.terms_in(row)) or domain.has_other_nulls(row):
            return None
        for key in (name.function for name in domain.names.values()):
            if isinstance(key, Key) and key.predicate == row.predicate and key.covers(row) and domain.is_satisfied(key):
                lookup = self._lookup(Name(key, key.values_in(row)), "label", row.variables[key.column])
                return Rule((self._final(row),), (lookup,), origin=rule.origin)
        if row.predicate not in domain.merging.unmerged:
            return None
        numbers: dict[Variable, Term] = {null: Fresh(f"id {null}") for null in row.variables if null in nulls}
        labels = (self._atom(None, "class", number, null) for null, number in numbers.items())
        return Rule((self._final(row),), (self._unmerged(row.substitute(numbers)), *labels), origin=rule.origin)


def _over(atom: Atom, *terms: Term) -> Atom:
    return Atom(atom.predicate, terms)


def _min(term: Term) -> Aggregate:
    return Aggregate("min", term, Typing((ID,), ID))
