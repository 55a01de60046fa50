"""A closure of symmetric links is an equivalence. A label for each member stands for all its pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import halves, heading, implies, link_of, lone_recursions, mirrored, reads, same_rows
from dyadsql.datalog.program import Datalog, Schema, is_plain
from dyadsql.datalog.separable import Separable, Step
from dyadsql.datalog.storage import ID, stored_kinds
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Aggregate, Atom, Call, Fresh, Rule, Term, Typing, Variable, title, variables_of
from dyadsql.values import Kind, Sort, union
from dyadsql.values.storage import storage_of

_MOST_LINKS = 30
_A, _B, _C, _LABEL = map(Fresh, ("one", "other", "third", "label"))


def label_equivalences(program: Datalog) -> Datalog:
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items():
        if program.schema[predicate] != 2 or not all(map(is_plain, rules)) or any(r.assignments for r in rules):
            continue
        links, bases, column = _links(rules, dependencies)
        if not links or program.equated or not (kinds := stored_kinds(program).get(predicate)):
            continue
        kind = union(*kinds)
        if kind.void or kind.blank:
            continue
        labels = Labels(predicate, kind, program.schema)
        pair = (labels.of(_B), labels.of(_C))
        own = [Rule((Atom(predicate, (_B, _C)),), pair, origin=rules[-1].origin)]
        if bases:
            base = program.schema.declare(f"{title(predicate)}_base", 2)
            start = Atom(base, (_A, _B) if column else (_B, _A))
            further = Rule((start.substitute({_B: _C}).renamed(predicate),), (start, *pair), origin=rules[-1].origin)
            own = [Rule((start.renamed(predicate),), (start,)), further, *(heading(rule, base) for rule in bases)]
        definitions[predicate] = [*own, *labels.rules(links)]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def untwist(program: Datalog) -> Datalog:
    """In a symmetric relation, a rule may read a pair either way round. One way leaves a column where it was."""
    dependencies = Dependencies(program.rules)
    definitions = dict(dependencies.definitions)
    for predicate, rules in lone_recursions(dependencies).items():
        if program.schema[predicate] == 2 and Separable.of(rules) and (any(map(_swaps, rules)) or is_symmetric(rules)):
            both = [_straight(way) for rule in rules if not _swaps(rule) for way in (rule, mirrored(rule))]
            definitions[predicate] = [
                rule for number, rule in enumerate(both) if not any(implies(rule, other) for other in both[:number])
            ]
    return replace(program, rules=[rule for rules in definitions.values() for rule in rules])


def _straight(rule: Rule) -> Rule:
    for index in reads(rule, rule.predicate):
        flipped = Atom(rule.predicate, rule.body[index].terms[::-1])
        other = replace(rule, body=(*rule.body[:index], flipped, *rule.body[index + 1 :]))
        if len(Step(other, flipped).moved) < len(Step(rule, rule.body[index]).moved):
            return other
    return rule


def equate_through_hubs(program: Datalog) -> Datalog:
    """A key equates all values that share something. It is enough to equate each with one null that stands for it."""
    rules = []
    for rule in program.rules:
        if rule.predicate in program.equated and rule.is_conjunctive and (shared := shared_columns(rule)):
            holder, common = shared
            hub = Atom(program.schema.declare(f"{title(rule.predicate)}_hub", len(common) + 1), (*common, _LABEL))
            rules.append(Rule((hub,), (holder,), origin=rule.origin))
            rules.append(
                replace(rule, head=(Atom(rule.predicate, (rule.head[0].terms[0], _LABEL)),), body=(holder, hub))
            )
        elif len(rule.body) == 1 and rule.body[0].predicate in program.equated:
            if rule.predicate not in program.equated:  # merging needs each pair only one way round
                rules += [rule, replace(rule, body=(Atom(rule.body[0].predicate, rule.body[0].terms[::-1]),))]
        else:
            rules.append(rule)
    return replace(program, rules=rules)


def _links(rules: Sequence[Rule], dependencies: Dependencies) -> tuple[Sequence[Rule], Sequence[Rule], int]:
    """The links that make the classes. If the relation is not just their closure, also its base, and the column that
    moves along them."""
    predicate = rules[0].predicate
    loops = [rule for rule in rules if reads(rule, predicate)]
    bases = _spelt_out([rule for rule in rules if rule not in loops], dependencies)
    swaps = [rule for rule in loops if _swaps(rule)]
    if any(map(halves, loops)):
        is_closure = all(rule in swaps or halves(rule) for rule in loops)
        return (bases if is_closure and (swaps or is_symmetric(bases)) else ()), (), 0
    recursion = Separable.of([rule for rule in rules if rule not in swaps])
    if not recursion or [group.columns for group in recursion.groups] not in ([(0,)], [(1,)]):
        return (), (), 0
    (column,), steps = recursion.groups[0].columns, recursion.groups[0].steps
    links = [link_of(step, column) for step in steps]
    if any(link.existentials or not link.ground <= link.positions.keys() for link in links):
        return (), (), 0
    links = _spelt_out(links, dependencies)
    if not is_symmetric(links):
        return (), (), 0
    return (links, (), 0) if same_rows(links, bases) else ((), (), 0) if swaps else (links, bases, column)


def _swaps(rule: Rule) -> bool:
    return rule.is_conjunctive and rule.body == mirrored(rule).head and len(rule.positions) == 2


def is_symmetric(links: Sequence[Rule]) -> bool:
    return len(links) <= _MOST_LINKS and all(any(implies(mirrored(link), other) for other in links) for link in links)


def _spelt_out(rules: Sequence[Rule], dependencies: Dependencies) -> list[Rule]:
    """With the rules of a helper in place of a copy of it."""
    result = []
    for rule in rules:
        helper = rule.body[0].predicate if len(rule.body) == 1 else None
        own = dependencies.definitions.get(helper, []) if helper and not dependencies.is_recursive(helper) else []
        if own and len(own) <= _MOST_LINKS and all(is_plain(other) and not other.assignments for other in own):
            result += _spelt_out(unfold(rule, 0, own), dependencies)
        else:
            result.append(rule)
    return result


def _least(variable: Variable, kind: Kind) -> Aggregate:
    return Aggregate("min", variable, Typing((kind,), kind))


def shared_columns(link: Rule) -> tuple[Atom, tuple[Term, ...]] | None:
    """If a link only says that two values have something in common: the atom of the first, and those terms of it."""
    one, other = link.head[0].terms
    holders = [atom for atom in link.body if one in atom.terms]
    if len(link.body) != 2 or len(holders) != 1 or other in holders[0].terms or link.negated:
        return None
    only_unequal = all(
        isinstance(t, Call) and t.function == "!=" and set(t.arguments) == {one, other} for t in link.conditions
    )
    (partner,) = (atom for atom in link.body if atom is not holders[0])
    common = tuple(variable for variable in variables_of(holders) if variable in partner.terms)
    is_alike = all(a == b or (a not in common and b not in common) for a, b in zip(holders[0].terms, partner.terms))
    return (holders[0], common) if only_unequal and is_alike and implies(mirrored(link), link) else None


class Labels:
    """Labels each linked value with the least number in its class. Integers are their own numbers."""

    def __init__(self, predicate: str, kind: Kind, schema: Schema) -> None:
        self._schema, self._title = schema, title(predicate)
        is_integer = kind.sort == Sort.NUMBER and storage_of(kind) == storage_of(ID)
        self._kind = kind if is_integer else ID
        self._numbers = None if is_integer else schema.declare(f"{self._title}_member", 2, numbered=True)
        self._edge, self._least, self._label = (
            schema.declare(f"{self._title}_{n}", 2) for n in ("link", "least", "class")
        )

    def of(self, member: Term) -> Atom:
        return Atom(self._label, (member, _LABEL))

    def rules(self, links: Sequence[Rule]) -> Iterator[Rule]:
        for link in links:
            yield from self._edges(link)
        edge, origin = Atom(self._edge, (_A, _B)), links[0].origin
        yield Rule((Atom(self._least, (_A, _least(_A, self._kind))),), (edge,), origin=origin)
        yield Rule(
            (Atom(self._least, (_B, _least(_LABEL, self._kind))),),
            (Atom(self._least, (_A, _LABEL)), edge),
            origin=origin,
        )
        number, lookups = self._numbered(_A)
        yield Rule((self.of(_A),), (*lookups, Atom(self._least, (number, _LABEL))))

    def _numbered(self, member: Term) -> tuple[Term, tuple[Atom, ...]]:
        number = Fresh(f"number of {member}")
        return (number, (Atom(self._numbers, (member, number)),)) if self._numbers else (member, ())

    def _edges(self, link: Rule) -> Iterator[Rule]:
        """Values that have something in common are each linked to one of them, their hub, and not to all."""
        (one, ones), (other, others) = map(self._numbered, link.head[0].terms)
        if shared := shared_columns(link):
            holder, common = shared
            hub = Atom(self._schema.declare(f"{self._title}_hub", len(common) + 1), (*common, _LABEL))
            assert isinstance(one, Variable)
            yield from (Rule((entry,), (holder,), origin=link.origin) for entry in ones)
            yield Rule((hub.substitute({_LABEL: _least(one, self._kind)}),), (holder, *ones), origin=link.origin)
            unequal = Call("!=", (one, _LABEL), Typing((self._kind, self._kind), Kind(Sort.TRUTH)))
            edge = Rule((Atom("link", (one, _LABEL)),), (holder, *ones, hub), origin=link.origin)
            edge = edge.requiring(unequal) if link.conditions else edge
        else:
            yield from (link.with_head(entry) for entry in (*ones, *others))
            edge = replace(link, head=(Atom("link", (one, other)),), body=(*link.body, *ones, *others))
        half = Atom(self._schema.declare(f"{self._title}_half", 2), (_A, _B))
        yield heading(edge, half.predicate)
        yield from (Rule((Atom(self._edge, ends),), (half,)) for ends in ((_A, _B), (_B, _A)))
