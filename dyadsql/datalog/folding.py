"""Rules as data: thousands of rules over little data cost more to plan than to run.

Alike relations share one table, with a tag column. Alike rules become one rule that joins a table of their tags and
constants, its *wiring*.
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, Row
from dyadsql.rules import Atom, Constant, Rule, Term, Variable, variables_of
from dyadsql.rules.functions import COLLECT
from dyadsql.values import ID, Domains


def fold(program: Datalog, domains: Domains) -> Datalog:
    dependencies = Dependencies(program.rules)
    summing = [rule for rule in program.rules if rule.aggregates and rule.aggregates[0].function != COLLECT]
    if program.equated or program.open_ended or any(dependencies.is_recursive(rule.predicate) for rule in summing):
        return program
    schema = program.schema
    apart = {*program.inputs, *(a.predicate for rule in program.rules if rule.aggregates for a in rule.atoms())}
    invented = {rule.predicate: len(rule.existentials) for rule in program.rules}
    strata = _strata(dependencies)
    shared: dict[object, str] = {}
    homes: dict[str, tuple[str, Constant]] = {}
    for name in (*program.tables, *dependencies.definitions):
        if name not in apart:
            key = (invented.get(name), strata.get(name), *(domains[position].storage for position in schema[name]))
            if key not in shared:
                shared[key] = schema.declare("tagged", (ID, *schema[name]))
            homes[name] = (shared[key], Constant(str(len(homes))))

    def tagged(atom: Atom) -> Atom:
        home = homes.get(atom.predicate)
        return Atom(home[0], (home[1], *atom.terms)) if home else atom

    tables: dict[str, list[Row]] = {}
    for name, rows in program.tables.items():
        home, *tag = homes.get(name, (name,))
        tables.setdefault(home, []).extend((*tag, *row) for row in rows)
    rules: list[Rule] = []
    shapes: dict[Rule, list[tuple[Rule, Row]]] = {}
    for rule in program.rules:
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
        slots = tuple(Variable(f"#slot{index}") for index in range(len(row)))
        wiring = schema.declare("wiring", schema.locate(slots, shape.atoms()))
        tables[wiring] = [row for _, row in instances]
        via = tuple({origin: None for rule, _ in instances for origin in rule.origins})
        rules.append(replace(shape, body=(Atom(wiring, slots), *shape.body), origin=None, via=via))
    for name in program.outputs:
        if name in homes:
            rules.append(Rule((schema.any_row(name),), (tagged(schema.any_row(name)),)))
    return replace(program, rules=rules, tables=tables)


def _strata(dependencies: Dependencies) -> dict[str, int]:
    """Collecting the type of a context waits for nothing, so it starts no stratum."""
    rules = dependencies.rules
    collecting = [bool(rule.aggregates) and rule.aggregates[0].function == COLLECT for rule in rules]
    plain = [replace(r, head=(Atom(r.predicate, ()),)) if flag else r for r, flag in zip(rules, collecting)]
    return Dependencies(plain).strata


def _shape(rule: Rule) -> tuple[Rule, Row]:
    """The rule with a slot for each constant of its atoms, and those constants."""
    constants: list[Constant] = []

    def slot(term: Term) -> Term:
        if not isinstance(term, Constant):
            return term
        constants.append(term)
        return Variable(f"#slot{len(constants) - 1}")

    assigned = dict(rule.assignments)
    rule = replace(rule, body=tuple(sorted(rule.body, key=lambda atom: atom.predicate)))
    variables = (variable for variable in variables_of(rule.atoms()) if variable not in assigned)
    names: dict[Variable, Term] = {variable: Variable(f"#{number}") for number, variable in enumerate(variables)}
    shape = rule.substitute(names).map_atoms(lambda atom: Atom(atom.predicate, tuple(map(slot, atom.terms))))
    return shape, tuple(constants)
