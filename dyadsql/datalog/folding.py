"""Rules as data: thousands of rules over little data cost more to plan than to run.

Alike relations share one table, with a tag column. Alike rules become one rule that joins a table of their tags and
constants, its *wiring*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import accumulate
from typing import cast

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, Row, collects, is_plain, summarises
from dyadsql.datalog.storage import ID, stored_kinds, without_dead_rules
from dyadsql.kinds.flow import Kinds
from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term, Variable, substitute, variables_in
from dyadsql.values.storage import storage_of

_LONGEST_CHAINS = 20  # of copies, on average


def most_turns(program: Datalog) -> int:
    """How many relations the largest recursion has that collects types. It takes many rounds, and each has a turn."""
    if not (collectors := [rule.predicate for rule in program.rules if collects(rule)]):
        return 0
    dependencies = Dependencies(program.rules)
    return max(len(dependencies.components[dependencies.component[name]]) for name in collectors)


def fold(program: Datalog) -> Datalog:
    dependencies = Dependencies(program.rules)
    summing = filter(summarises, program.rules)
    if program.is_provisional or any(dependencies.is_recursive(rule.predicate) for rule in summing):
        return program
    kinds = stored_kinds(program)
    schema, homes = program.schema, _homes(program, dependencies, kinds)

    def tagged(atom: Atom) -> Atom:
        home = homes.get(atom.predicate)
        return Atom(home[0], (home[1], *atom.terms)) if home else atom

    tables: dict[str, list[Row]] = {}
    for name, rows in program.tables.items():
        home, *tag = homes.get(name, (name,))
        tables.setdefault(home, []).extend((*tag, *row) for row in rows)
    takes_turns = not all(map(is_plain, program.rules))  # or else the engine runs the rounds, and they are cheap
    rules: list[Rule] = []
    shapes: dict[Rule, list[tuple[Rule, Row]]] = {}
    for rule in without_dead_rules(program, kinds).rules:
        rule = rule.map_atoms(tagged)
        if rule.aggregates:
            rules.append(rule)
        else:
            shape, row = _shape(rule)
            shapes.setdefault(shape, []).append((rule, row))
    for shape, instances in shapes.items():
        first, row = instances[0]
        if len(instances) == 1 or not row:
            rules.append(first)
            continue
        slots = tuple(_numbered("slot", index) for index in range(len(row)))
        wiring = schema.declare("wiring", len(slots))
        tables[wiring] = [row for _, row in instances]
        if takes_turns and _is_copy(shape) and _has_small_closure(tables[wiring]):
            step, wiring = wiring, schema.declare("wiring", 2)
            rules += _closure(wiring, step)
        via = tuple({origin: None for rule, _ in instances for origin in rule.origins})
        rules.append(replace(shape, body=(Atom(wiring, slots), *shape.body), origin=None, via=via))
    for name in program.outputs:
        if name in homes:
            rules.append(Rule((schema.any_row(name),), (tagged(schema.any_row(name)),)))
    return replace(program, rules=rules, tables=tables)


def _is_copy(shape: Rule) -> bool:
    (head,), slots = shape.head, (_numbered("slot", 0), _numbered("slot", 1))
    copied = Atom(head.predicate, (slots[1], *head.terms[1:]))
    return shape.is_conjunctive and shape.body == (copied,) and head.terms[0] == slots[0]


def _has_small_closure(pairs: list[Row]) -> bool:
    edges: dict[Constant, list[Constant]] = {}
    for one, other in pairs:
        edges.setdefault(other, []).append(one)
    totals = accumulate(len(graphs.reachable(edges, edges[node])) for node in edges)
    return all(total <= _LONGEST_CHAINS * len(pairs) for total in totals)


def _closure(name: str, step: str) -> list[Rule]:
    """With it for its wiring, a chain of copies takes one round."""
    one, two, three = map(Fresh, range(3))
    longer = Rule((Atom(name, (one, three)),), (Atom(name, (one, two)), Atom(step, (two, three))))
    return [Rule((Atom(name, (one, two)),), (Atom(step, (one, two)),)), longer]


def _homes(program: Datalog, dependencies: Dependencies, kinds: Kinds) -> dict[str, tuple[str, Constant]]:
    """The shared relation and the tag for each relation that can be folded."""
    schema, strata = program.schema, _strata(dependencies)
    stages = dependencies.stages(schema.deferred)
    apart = {*program.inputs, *(a.predicate for rule in program.rules if rule.aggregates for a in rule.atoms())}
    invented = {rule.predicate: len(rule.existentials) for rule in program.rules}
    types = Counter(storage_of(kind).type for row in kinds.values() for kind in row if kind.sort and kind != ID)
    usual = max(types, key=types.__getitem__, default=None)  # a column of nulls alone can go with any
    shared: dict[object, str] = {}
    homes: dict[str, tuple[str, Constant]] = {}
    for name in (*program.tables, *dependencies.definitions):
        if name not in apart and name in kinds:
            numbered = bool(invented.get(name)) and name in schema.numbered
            columns = ((storage_of(kind).type or usual, kind.void, kind.constants == ID) for kind in kinds[name])
            key = (invented.get(name), numbered, stages.get(name), strata.get(name), *columns)
            if key not in shared:
                shared[key] = schema.declare("tagged", 1 + schema[name], numbered)
                if name in stages:
                    schema.deferred.add(shared[key])
            homes[name] = (shared[key], Constant(str(len(homes))))
    return homes


def _strata(dependencies: Dependencies) -> dict[str, int]:
    """Collecting the type of a context waits for nothing, so it starts no stratum."""
    plain = [rule.with_head(Atom(rule.predicate, ())) if collects(rule) else rule for rule in dependencies.rules]
    return Dependencies(plain).strata


def _shape(rule: Rule) -> tuple[Rule, Row]:
    """The rule with a slot for each constant of its atoms and of the reasoners' own calls, and those constants."""
    constants: list[Constant] = []
    names: dict[Variable, Variable] = {}

    def shaped(term: Term) -> Term:
        if isinstance(term, Variable):
            return names.get(term) or names.setdefault(term, _numbered("", len(names)))
        if isinstance(term, Call) and term.typing:
            return substitute(term, {variable: shaped(variable) for variable in variables_in(term)})
        if isinstance(term, Call):
            return Call(term.function, tuple(map(shaped, term.arguments)))
        assert isinstance(term, Constant)
        constants.append(term)
        return _numbered("slot", len(constants) - 1)

    def atoms(given: Iterable[Atom]) -> tuple[Atom, ...]:
        return tuple([Atom(atom.predicate, tuple(map(shaped, atom.terms))) for atom in given])

    head = atoms(rule.head)
    body = atoms(sorted(rule.body, key=lambda atom: (atom.predicate, [term in names for term in atom.terms])))
    assignments = tuple([(cast(Variable, shaped(variable)), shaped(value)) for variable, value in rule.assignments])
    return Rule(head, body, atoms(rule.negated), assignments, tuple(map(shaped, rule.conditions))), tuple(constants)


@cache
def _numbered(stem: str, number: int) -> Variable:
    return Fresh(f"{stem}{number}")
