"""One step for each strongly connected component."""

from __future__ import annotations

from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.keys import Keys, note_keys
from dyadsql.datalog.program import collects, is_linear
from dyadsql.datalog.walks import walk_of
from dyadsql.errors import RuleError
from dyadsql.kinds.flow import Kinds
from dyadsql.plan.outer_joins import fuse_outer_joins
from dyadsql.plan.steps import Derive, Fixpoint, Plan, Values
from dyadsql.plan.views import choose_views
from dyadsql.rules import Rule

_VIEWS_FROM_ROWS = 20_000  # below this, an exact row count for every relation is worth more than a skipped copy
_DEFER_BELOW_ROWS = 20_000  # a deferred turn saves statements, but reads whole tables


def make_plan(program: Datalog, kinds: Kinds, views: bool = False) -> Plan:
    """With `views`, whatever can be a view is one, however little data there is."""
    program = fuse_outer_joins(program)
    note_keys(program)
    dependencies = Dependencies(program.rules)
    definitions, keys = dependencies.definitions, Keys(program)
    edges = {relation: dict(needs) for relation, needs in dependencies.edges.items()}
    _tie_merges(program, dependencies, kinds, edges)
    _tie_answers_to_open_loops(program, dependencies, edges)
    plan: Plan = [Values(relation, rows) for relation, rows in program.tables.items()]
    for members in graphs.components(edges):
        if len(members) > 1 or members[0] in edges.get(members[0], ()):
            loop = _fixpoint(program, {m: definitions[m] for m in _in_order(members, dependencies)})
            plan.append(loop if members[1:] else replace(loop, walk=walk_of(members[0], definitions, keys)))
        elif members[0] in definitions:
            plan.append(Derive(members[0], definitions[members[0]]))
    return choose_views(plan, program, kinds, views or program.size >= _VIEWS_FROM_ROWS)


def _tie_merges(program: Datalog, dependencies: Dependencies, kinds: Kinds, edges: dict[str, dict[str, None]]) -> None:
    """A null table is not final until all merges of the nulls in it are done, and they must reach it."""
    tables = [name for name, rules in dependencies.definitions.items() if rules[0].existentials]
    for equated in program.equated:
        for table in tables if equated in edges and equated in kinds else ():
            if any(kind.invented & kinds[equated][0].invented for kind in kinds[table]):
                edges[table][equated] = edges[equated][table] = None


def _tie_answers_to_open_loops(program: Datalog, dependencies: Dependencies, edges: dict[str, dict[str, None]]) -> None:
    """What follows from a loop that may be cut short is derived inside it, so that it is there when the cut comes."""
    readers: dict[str, list[str]] = {}
    read = program.read if program.open_ended else set()
    for rule in program.rules if program.open_ended else ():
        if rule.predicate not in read and _only_renames(dependencies.definitions[rule.predicate]):
            continue  # that takes no time, and inside the loop would double its rows
        for atom in rule.body:
            if dependencies.strata[atom.predicate] == dependencies.strata[rule.predicate]:
                readers.setdefault(atom.predicate, []).append(rule.predicate)
    for rule in program.rules:
        if rule.origin in program.open_ended and dependencies.is_recursive(rule.predicate):
            edges[rule.predicate].update(dict.fromkeys(graphs.reachable(readers, [rule.predicate])))


def _only_renames(rules: list[Rule]) -> bool:
    rule, *others = rules
    if others or len(rule.body) != 1 or not rule.is_conjunctive:
        return False
    return len(rule.frontier) == len(rule.body[0].terms) and not rule.existentials


def _in_order(members: list[str], dependencies: Dependencies) -> list[str]:
    """Mostly each relation after those that it reads, so that one round carries new rows a long way."""
    inside = set(members)
    order: list[str] = []
    for start in members:
        stack = [(start, iter(dependencies.edges[start]))] if start in inside else []
        inside.discard(start)
        while stack:
            need = next((need for need in stack[-1][1] if need in inside), None)
            if need is None:
                order.append(stack.pop()[0])
            else:
                inside.remove(need)
                stack.append((need, iter(dependencies.edges[need])))
    return order


def _fixpoint(program: Datalog, definitions: dict[str, list[Rule]]) -> Fixpoint:
    rules = [rule for rules in definitions.values() for rule in rules]
    equated = [relation for relation in program.equated if relation in definitions]
    for rule in rules if equated else ():
        if rule.aggregates or any(atom.predicate in definitions for atom in rule.negated):
            message = "an equality rule depends on this negation or aggregate, and could also change what it sees"
            raise RuleError(message, rule.origin, "keep the two apart")
    reasons = (program.open_ended[o] for rule in rules for o in rule.origins if o in program.open_ended)
    linear = not equated and is_linear(definitions)
    return Fixpoint(definitions, linear, equated, next(reasons, None), deferred=_deferred(program, definitions))


def _deferred(program: Datalog, definitions: dict[str, list[Rule]]) -> list[str]:
    """Types are collected only when all else is still, so that few contexts are made in vain."""
    late = {name for name, rules in definitions.items() if collects(rules[0])}
    if late and program.size < _DEFER_BELOW_ROWS:
        late |= program.schema.deferred & definitions.keys()
    return list(Dependencies([rule for name in definitions if name in late for rule in definitions[name]]).stages(late))
