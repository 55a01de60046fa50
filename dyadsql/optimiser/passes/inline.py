"""Inlining: a relation that is not worth storing is replaced by its rules wherever it is read.

That holds for an alias of another relation, for a select-project-join relation whose one reader only copies it, for the
helpers of a union that hide the same join, and for a many-to-many join of which no reader needs all pairs. The relation
must not read itself or aggregate.

Before:

    employs(Firm, Person) :- works_at(Person, Firm).
    ?(Person, City) :- employs(Firm, Person), based_in(Firm, City).

After:

    ?(Person, City) :- works_at(Person, Firm), based_in(Firm, City).
"""

from __future__ import annotations

from dataclasses import replace

from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.aggregates import aggregated_variables, minds_repeats
from dyadsql.datalog.bodies import makes_pairs
from dyadsql.datalog.containment import reduce_rules
from dyadsql.datalog.program import calls_in, is_alias, is_plain, is_select_project_join
from dyadsql.datalog.unfolding import unfold
from dyadsql.optimiser.analyses import Analyses
from dyadsql.rules import Atom, Role, Rule, role_of, variables_in, variables_of
from dyadsql.rules.unification import without_redundant

_MOST_READERS = _LONGEST_BODY = 8


def inline_aliases(program: Analyses, schema: Schema) -> Datalog:
    graph, readers = program.graph, program.readers
    # The right side of an `optional` stays a relation, so that it can become a left join.
    negated = {atom.predicate for rule in program.datalog.rules for atom in rule.negated}
    tested = (atom.predicate for name in negated for rule in program.rules_of(name) for atom in rule.body)
    right_sides = {name for name in tested if role_of(name) == Role.GROUP}
    done: dict[str, list[Rule]] = {}
    candidates: dict[str, list[Rule]] = {}

    def pays(reader: Rule, name: str) -> bool:
        only_copies = len(reader.body) == 1 and is_select_project_join(reader)
        if not is_alias(rules := candidates[name]):
            return only_copies and readers[name] == 1 and name not in schema.ordered
        projects = len(rules[0].frontier) < len(rules[0].positions)
        return only_copies or not projects or readers[name] == 1

    def expand(rule: Rule) -> list[Rule]:
        rules = [rule]
        for index in reversed([] if rule.aggregates else calls_in(rule, candidates)):
            if rules and pays(rule, name := rule.body[index].predicate):
                rules = unfold(rules[0], index, candidates[name])
        return rules if rules == [rule] else list(map(_without_redundant_atoms, rules))

    for name in (name for members in graph.components for name in members if name in graph.definitions):
        done[name] = reduce_rules(new for rule in graph.definitions[name] for new in expand(rule))
        if name not in right_sides and not graph.is_recursive(name) and all(map(is_select_project_join, done[name])):
            candidates[name] = done[name]
    is_unchanged = all(rules == graph.definitions[name] for name, rules in done.items())
    return (
        program.datalog if is_unchanged else replace(program.datalog, rules=[r for own in done.values() for r in own])
    )


def _without_redundant_atoms(rule: Rule) -> Rule:
    """Returns a rule without the atoms that unfolding has put beside one that implies them."""
    body = without_redundant(list(dict.fromkeys(rule.body)), {*variables_of(rule.head), *rule.ground})
    return replace(rule, body=tuple(body)) if len(body) < len(rule.body) else rule


def inline_equal_joins(program: Analyses, _: Schema) -> Datalog:
    """Inlines the helpers of a union if that shows that some of its rules do the same join, in different orders."""

    def unfolded(rule: Rule) -> list[Rule]:
        for index, atom in enumerate(rule.body):
            helper = program.only_rule(atom.predicate) if program.readers[atom.predicate] == 1 else None
            if helper and is_select_project_join(helper) and len(rule.body) + len(helper.body) <= _LONGEST_BODY:
                return [deeper for new in unfold(rule, index, [helper]) for deeper in unfolded(new)]
        return [rule]

    fewer: dict[str, list[Rule]] = {}
    for name, rules in program.graph.definitions.items():
        if 1 < len(rules) <= _MOST_READERS and all(map(is_plain, rules)) and program.is_worth_rewriting(name):
            reduced = reduce_rules(new for rule in rules for new in unfolded(rule))
            fewer |= {name: reduced} if len(reduced) < len(rules) else {}
    rules = [rule for name, own in program.graph.definitions.items() for rule in fewer.get(name, own)]
    return replace(program.datalog, rules=rules) if fewer else program.datalog


def inline_products(program: Analyses, _: Schema) -> Datalog:
    rules = program.datalog.rules
    for name, own in program.graph.definitions.items():
        uses = program.uses_of(name) or ()
        if not uses or len(own) * len(uses) > _MOST_READERS or program.readers[name] > len(uses):
            continue
        if not (any(map(makes_pairs, own)) and all(is_plain(rule) and not rule.assignments for rule in own)):
            continue
        if not (own[1:] or uses[1:] or program.graph.is_recursive(name)):
            continue  # it will be a view
        places = {rule: at[0] for rule in rules if len(at := calls_in(rule, [name])) == 1}
        selecting = {rule: index for rule, index in places.items() if _selects_pairs(rule, rule.body[index])}
        is_worth_it = len(selecting) == len(places) == len(uses) and program.is_worth_rewriting(name)
        if is_worth_it and any(makes_pairs(rule) and _is_large(rule, program) for rule in own):
            own = [rule for rule in rules if rule.predicate == name]
            if not any(calls_in(rule, [name]) for rule in own):
                rules = [new for r in rules for new in (unfold(r, selecting[r], own) if r in selecting else [r])]
    return replace(program.datalog, rules=rules)


def _selects_pairs(reader: Rule, atom: Atom) -> bool:
    """Returns whether a reader keeps only some pairs of an atom, or only tests or aggregates one of its columns."""
    excludes = any(set(other.variables) < set(atom.variables) for other in reader.negated)
    compares = any(len(set(variables_in(test)) & set(atom.variables)) > 1 for test in reader.conditions)
    others = [set(other.variables) for other in reader.body if other is not atom]
    tested = (v for v in atom.variables if v not in reader.head[0].terms and v not in reader.ground)
    tests = any(all(other == {variable} for other in others if variable in other) for variable in tested)
    aggregates = not reader.is_window and not aggregated_variables(reader).isdisjoint(atom.variables)
    repeats = len(set(atom.variables)) < len(atom.terms)
    return not minds_repeats(reader) and (excludes or compares or tests or aggregates or repeats)


def _is_large(rule: Rule, program: Analyses) -> bool:
    estimates, (first, *others) = program.estimates, {atom.predicate for atom in rule.body}
    if not others and estimates.may_label_components(first):
        return True  # it pairs the members of connected components, which can have any size
    holders = (atom for atom in rule.body if not set(rule.frontier).isdisjoint(atom.terms))
    partners = (estimates.fan_out((o for o in rule.body if o is not atom), atom.variables) for atom in holders)
    return all(count >= program.tuning.product_from_partners for count in partners)
