"""Builds the rules that create contexts, and that carry facts between a context and its parents.

A firing whose frontier has no null starts a context of its own. Any other gets the context with its key: the rule, the
frontier with its nulls renumbered, and the *type*, which is the facts over those nulls that a rule may need beside its
guard. There are finitely many keys, so the chase ends. The child starts with the type, and facts that it derives over
inherited nulls alone rise to every parent. When a type grows, the firing links to another child as well.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.datalog import Schema
from dyadsql.rules import Aggregate, Atom, Call, Constant, Fresh, Rule, Term, Variable, title
from dyadsql.rules.own import Own

_ZERO = Constant("0")
_CHILD, _PARENT, _SCOPE, _TYPE, _ITEM, _ITEMS = map(Fresh, ("child", "parent", "scope", "type", "item", "items"))


class Firing(NamedTuple):
    rule: Rule
    inherited: tuple[Variable, ...]  # the frontier variables that may be nulls


class Traveller(NamedTuple):
    relation: str
    columns: tuple[int, ...]  # those that may hold nulls


def link_contexts(
    firings: Sequence[Firing], rising: Sequence[Traveller], inherited: Sequence[Traveller], schema: Schema
) -> list[Rule]:
    linker = _Linker(schema, max((len(firing.inherited) for firing in firings), default=0), bool(inherited))
    rules = [rule for firing in firings for rule in linker.fire(firing)]
    if linker.numbers:
        rules += [linker.rise(traveller) for traveller in rising]
        rules += linker.types(inherited) if inherited else ()
    return rules


def _twin(variable: Term) -> Variable:
    return Fresh(f"{variable}'")


def _through(function: Own, variables: Iterable[Term], *arguments: Term) -> dict[Variable, Term]:
    """Returns assignments that give each variable a primed twin, which is `function` applied to it."""
    return {_twin(variable): Call(function, (variable, *arguments)) for variable in variables}


def _primed(atom: Atom, assignments: dict[Variable, Term]) -> Atom:
    return atom.substitute({variable: _twin(variable) for variable in atom.variables if _twin(variable) in assignments})


def _used(assignments: dict[Variable, Term], atom: Atom) -> dict[Variable, Term]:
    """Returns only the assignments that an atom uses, so that more rules are alike and can be merged."""
    return {variable: assignments[variable] for variable in atom.variables if variable in assignments}


class _Linker:
    def __init__(self, schema: Schema, width: int, typed: bool) -> None:
        self._schema, self._typed = schema, typed
        self.numbers = tuple(Fresh(f"number{index}") for index in range(width))  # the parent's nulls, in order
        self._edge = self._atom("context_parent", (_CHILD, *self.numbers))
        self._scope = self._atom("scope", (_PARENT, *self.numbers, _SCOPE))
        self._scope_type = self._atom("scope_type", (_SCOPE, _TYPE))
        self._child_type = self._atom("context_type", (_CHILD, _TYPE))

    def _atom(self, name: str, ids: Sequence[Term], values: Sequence[Term] = (), nests: bool = True) -> Atom:
        """Declares a relation whose columns are some of the user's values and then ids, and returns its atom."""
        relation = self._schema.declare(name, len(values) + len(ids), numbered=True)
        if nests and self._typed:  # a nested context has to wait for its type in any case
            self._schema.deferred.add(relation)
        return Atom(relation, (*values, *ids))

    def fire(self, firing: Firing) -> Iterator[Rule]:
        rule, inherited = firing

        def relation(role: str, *ids: Term, nests: bool = True) -> Atom:
            return self._atom(f"{title(rule.predicate)}_{role}", ids, rule.frontier, nests)

        def derive(head: Atom, body: Sequence[Atom], values: dict[Variable, Term], *conditions: Term) -> Rule:
            return Rule((head,), tuple(body), (), tuple(values.items()), conditions, rule.origin)

        places = enumerate(rule.existentials, len(self.numbers) + 1)
        fresh: dict[Variable, Term] = {z: Call(Own.NEW_NULL, (_CHILD, Constant(str(place)))) for place, z in places}
        parent = Call(Own.CONTEXT, inherited)
        root = relation("root", _CHILD, nests=False)
        yield from (derive(atom, [root], _used(fresh, atom)) for atom in rule.head)
        if not inherited:
            yield replace(rule, head=(root,))
            return
        trigger = relation("trigger", nests=False)
        yield replace(rule, head=(trigger,))
        yield derive(root, [trigger], {}, Call(Own.SAME, (parent, _ZERO)))

        numbered = relation("nested", _PARENT, *self.numbers)
        values = [Call(Own.NUMBER, (variable,)) for variable in inherited] + [_ZERO] * len(self.numbers)
        abstract = _through(Own.ABSTRACT, inherited, *self.numbers)
        numbers = {_PARENT: parent, **dict(zip(self.numbers, values))}
        yield derive(
            _primed(numbered, abstract),
            [trigger],
            numbers | abstract,
            Call(Own.NOT, (Call(Own.SAME, (parent, _ZERO)),)),
        )
        child = relation("child", *([_TYPE] if self._typed else []), _CHILD)
        keyed = [numbered, self._scope, self._scope_type] if self._typed else [numbered]
        yield derive(child, keyed, {})
        yield derive(self._edge, [*keyed, child], {})
        if self._typed:
            yield derive(self._scope, [numbered], {})
            yield derive(self._child_type, [child], {})
        entered = _through(Own.ENTER, inherited, _CHILD)
        for atom in (_primed(atom, entered) for atom in rule.head):
            yield derive(atom, [child], _used(entered | fresh, atom))

    def _row(self, traveller: Traveller) -> tuple[Atom, tuple[Term, ...]]:
        row = self._schema.any_row(traveller.relation)
        return row, tuple(row.terms[column] for column in traveller.columns)

    def rise(self, traveller: Traveller) -> Rule:
        row, nulls = self._row(traveller)
        left = _through(Own.LEAVE, nulls, *self.numbers)
        inside = Call(Own.SAME, (Call(Own.CONTEXT, nulls), _CHILD))
        return Rule((_primed(row, left),), (row, self._edge), (), tuple(left.items()), (inside,))

    def types(self, inherited: Sequence[Traveller]) -> Iterator[Rule]:
        """Yields the rules that number each fact of a type, and each sorted list of those: a type is never a hash."""
        member = self._atom("scope_fact", (_SCOPE, _ITEM))
        holds = self._atom("type_fact", (_TYPE, _ITEM))
        collected = self._atom("scope_facts", (_SCOPE, _ITEMS))
        known = self._atom("type", (_ITEMS, _TYPE))
        yield Rule((member.substitute({_ITEM: _ZERO}),), (self._scope,))
        yield Rule((collected.substitute({_ITEMS: Aggregate(Own.COLLECT, _ITEM)}),), (member,))
        yield Rule((known,), (collected,))
        yield Rule((self._scope_type,), (collected, known))
        yield Rule((holds,), (known,), assignments=((_ITEM, Call(Own.EACH, (_ITEMS,))),))
        for traveller in inherited:
            row, nulls = self._row(traveller)
            name = title(row.predicate)
            seen = self._atom(f"{name}_in_scope", (_SCOPE,), row.terms)
            item = self._atom(f"{name}_item", (_ITEM,), row.terms)
            abstract, entered = _through(Own.ABSTRACT, nulls, *self.numbers), _through(Own.ENTER, nulls, _CHILD)
            inside = Call(Own.SAME, (Call(Own.CONTEXT, nulls), _PARENT))
            yield Rule((_primed(seen, abstract),), (row, self._scope), (), tuple(abstract.items()), (inside,))
            yield Rule((item,), (seen,))
            yield Rule((member,), (seen, item))
            yield Rule((_primed(row, entered),), (item, holds, self._child_type), (), tuple(entered.items()))
