"""Rules as data: many rules of one form become one rule that joins a table of their constants.

Thousands of rules over little data cost more to plan than to run. So relations with the same column types share one
table, with a tag column, and rules that differ only in tags and constants become one rule and its *wiring* table.
Relations that aggregate or are provisional keep their own tables, and strata are never mixed.

Before:

    animal(X) :- cat(X).  animal(X) :- dog(X).  pet(X) :- cat(X), tame(X).
    cat(tom). dog(rex). tame(tom).
    ?(X) :- animal(X), pet(X).

After:

    tagged_2(Tag, X) :- wiring(Tag, From), tagged(From, X).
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
from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.aggregates import collects, summarises
from dyadsql.datalog.program import Row, is_plain
from dyadsql.datalog.storage import ID, without_dead_rules
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term, Variable, substitute, variables_in
from dyadsql.values.storage import storage_of

_LONGEST_CHAINS = 20  # of copies, on average


def merge_alike_rules(analyses: Analyses, schema: Schema) -> Datalog:
    program, tuning = analyses.datalog, analyses.tuning
    has_many_rules = len(program.rules) >= tuning.rules_as_data_from_rules
    if not ((has_many_rules and program.size < tuning.rules_as_data_below_rows) or analyses.has_a_wide_loop):
        return program
    if any(analyses.graph.is_recursive(rule.predicate) for rule in filter(summarises, program.rules)):
        return program
    kinds, homes = analyses.kinds, _homes(analyses, schema)

    def tagged(atom: Atom) -> Atom:
        home = homes.get(atom.predicate)
        return Atom(home[0], (home[1], *atom.terms)) if home else atom

    tables: dict[str, list[Row]] = {}
    for name, rows in program.tables.items():
        home, *tag = homes.get(name, (name,))
        tables.setdefault(home, []).extend((*tag, *row) for row in rows)
    takes_turns = not all(map(is_plain, program.rules))  # or else the engine runs the rounds, and they are cheap
    rules: list[Rule] = []
    templates: dict[Rule, list[tuple[Rule, Row]]] = {}
    for rule in without_dead_rules(program, kinds).rules:
        rule = rule.map_atoms(tagged)
        if rule.aggregates or rule.predicate in analyses.provisional:
            rules.append(rule)
        else:
            template, row = _template(rule)
            templates.setdefault(template, []).append((rule, row))
    for template, instances in templates.items():
        first, row = instances[0]
        if len(instances) == 1 or not row:
            rules.append(first)
            continue
        slots = tuple(_numbered("slot", index) for index in range(len(row)))
        wiring = schema.declare("wiring", len(slots))
        tables[wiring] = [row for _, row in instances]
        if takes_turns and _is_copy(template) and _has_small_closure(tables[wiring]):
            step, wiring = wiring, schema.declare("wiring", 2)
            rules += _closure(wiring, step)
        via = tuple({origin: None for rule, _ in instances for origin in rule.origins})
        rules.append(replace(template, body=(Atom(wiring, slots), *template.body), origin=None, via=via))
    for name in program.outputs:
        if name in homes:
            rules.append(Rule((schema.any_row(name),), (tagged(schema.any_row(name)),)))
    return replace(program, rules=rules, tables=tables)


def _is_copy(template: Rule) -> bool:
    (head,), slots = template.head, (_numbered("slot", 0), _numbered("slot", 1))
    copied = Atom(head.predicate, (slots[1], *head.terms[1:]))
    return template.is_conjunctive and template.body == (copied,) and head.terms[0] == slots[0]


def _has_small_closure(pairs: list[Row]) -> bool:
    edges: dict[Constant, list[Constant]] = {}
    for one, other in pairs:
        edges.setdefault(other, []).append(one)
    totals = accumulate(len(graphs.reachable(edges, edges[node])) for node in edges)
    return all(total <= _LONGEST_CHAINS * len(pairs) for total in totals)


def _closure(name: str, step: str) -> list[Rule]:
    """Returns the rules for the transitive closure of a wiring table, with which a chain of copies takes one round."""
    one, two, three = map(Fresh, range(3))
    longer = Rule((Atom(name, (one, three)),), (Atom(name, (one, two)), Atom(step, (two, three))))
    return [Rule((Atom(name, (one, two)),), (Atom(step, (one, two)),)), longer]


def _homes(analyses: Analyses, schema: Schema) -> dict[str, tuple[str, Constant]]:
    """Returns the shared relation and the tag for each relation that can share a table."""
    program, dependencies, kinds = analyses.datalog, analyses.graph, analyses.kinds
    strata = _strata(dependencies)
    stages = dependencies.stages(schema.deferred)
    apart = {*program.inputs, *(a.predicate for rule in program.rules if rule.aggregates for a in rule.atoms())}
    apart |= analyses.provisional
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
    """Returns the strata. To collect the type of a context waits for nothing, so it starts none."""
    plain = [rule.with_head(Atom(rule.predicate, ())) if collects(rule) else rule for rule in dependencies.rules]
    return Dependencies(plain).strata


def _template(rule: Rule) -> tuple[Rule, Row]:
    """Returns a rule with a slot for each constant of its atoms and of its untyped calls, and those constants."""
    constants: list[Constant] = []
    names: dict[Variable, Variable] = {}

    def with_slots(term: Term) -> Term:
        if isinstance(term, Variable):
            return names.get(term) or names.setdefault(term, _numbered("", len(names)))
        if isinstance(term, Call) and term.typing:
            return substitute(term, {variable: with_slots(variable) for variable in variables_in(term)})
        if isinstance(term, Call):
            return Call(term.function, tuple(map(with_slots, term.arguments)))
        assert isinstance(term, Constant)
        constants.append(term)
        return _numbered("slot", len(constants) - 1)

    def atoms(given: Iterable[Atom]) -> tuple[Atom, ...]:
        return tuple([Atom(atom.predicate, tuple(map(with_slots, atom.terms))) for atom in given])

    head = atoms(rule.head)
    body = atoms(sorted(rule.body, key=lambda atom: (atom.predicate, [term in names for term in atom.terms])))
    assignments = tuple(
        [(cast(Variable, with_slots(variable)), with_slots(value)) for variable, value in rule.assignments]
    )
    return Rule(head, body, atoms(rule.negated), assignments, tuple(map(with_slots, rule.conditions))), tuple(constants)


@cache
def _numbered(stem: str, number: int) -> Variable:
    return Fresh(f"{stem}{number}")
