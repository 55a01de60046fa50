"""Makes a step of each strongly connected component of a program, each after those that it reads."""

from __future__ import annotations

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.aggregates import collects
from dyadsql.errors import RuleError
from dyadsql.kinds.flow import Kinds
from dyadsql.optimiser.analyses import Analyses
from dyadsql.plan.fixpoints import choose_method
from dyadsql.plan.materialisation import Materialisation
from dyadsql.plan.steps import Fixpoint, Method, Plan, Values
from dyadsql.rules import Rule
from dyadsql.tuning import Shortcut, Tuning


def make_plan(program: Datalog, kinds: Kinds, tuning: Tuning, for_script: bool = False) -> Plan:
    analyses = Analyses(program, tuning)
    graph, materialisation = analyses.graph, Materialisation(analyses, kinds)
    edges = {relation: dict(needs) for relation, needs in graph.edges.items()}
    _tie_merges(program, graph, kinds, edges)
    _tie_answers_to_open_loops(program, graph, edges)
    plan: Plan = [Values(relation, rows) for relation, rows in program.tables.items()]
    for members in graphs.components(edges):
        if len(members) > 1 or members[0] in edges.get(members[0], ()):
            definitions = {member: graph.definitions[member] for member in _in_order(members, graph)}
            plan.append(_fixpoint(definitions, analyses, kinds, for_script))
        elif members[0] in graph.definitions:
            plan.append(materialisation.step_for(members[0], graph.definitions[members[0]]))
    return plan


def _tie_merges(program: Datalog, dependencies: Dependencies, kinds: Kinds, edges: dict[str, dict[str, None]]) -> None:
    """Puts each null table in one loop with the equality rules that can merge its nulls."""
    tables = [name for name, rules in dependencies.definitions.items() if rules[0].existentials]
    for equated in program.equated:
        for table in tables if equated in edges and equated in kinds else ():
            if any(kind.invented & kinds[equated][0].invented for kind in kinds[table]):
                edges[table][equated] = edges[equated][table] = None


def _tie_answers_to_open_loops(program: Datalog, dependencies: Dependencies, edges: dict[str, dict[str, None]]) -> None:
    """Draws what follows from a loop that may be cut short into that loop, so that it is there when the cut comes."""
    readers: dict[str, list[str]] = {}
    read = program.read if program.open_ended else set()
    for rule in program.rules if program.open_ended else ():
        if rule.predicate not in read and _only_renames(dependencies.definitions[rule.predicate]):
            continue  # that takes no time, and inside the loop would double its rows
        for atom in rule.body if not rule.optional else ():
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
    """Returns the relations of a loop, most after those that they read, so that one round carries new rows far."""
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


def _fixpoint(definitions: dict[str, list[Rule]], analyses: Analyses, kinds: Kinds, for_script: bool) -> Fixpoint:
    program, tuning = analyses.datalog, analyses.tuning
    rules = [rule for rules in definitions.values() for rule in rules]
    equated = [relation for relation in program.equated if relation in definitions]
    for rule in rules if equated else ():
        if rule.aggregates or any(atom.predicate in definitions for atom in rule.negated):
            message = "an equality rule depends on this negation or aggregate, and could also change what it sees"
            raise RuleError(message, rule.origin, "keep the two apart")
    reasons = (program.open_ended[o] for rule in rules for o in rule.origins if o in program.open_ended)
    open_ended, method = next(reasons, None), Method.SEMI_NAIVE
    if not equated and tuning.allows(Shortcut.RECURSIVE_CTE):
        method = choose_method(definitions, kinds, bool(open_ended), for_script)
    (name, *others), may_prove = definitions, method == Method.RECURSIVE_CTE and tuning.allows(Shortcut.KEY_PROOFS)
    traversal = (
        analyses.recursions[name].traversal if may_prove and not others and name in analyses.recursions else None
    )
    deferred = _deferred(program, definitions, tuning)
    return Fixpoint(definitions, method, equated, open_ended, (), deferred, traversal, analyses.keys.is_key)


def _deferred(program: Datalog, definitions: dict[str, list[Rule]], tuning: Tuning) -> list[str]:
    """Returns the relations that wait until no other changes. Types of contexts do, so that few are made in vain."""
    late = {name for name, rules in definitions.items() if collects(rules[0])}
    if late and program.size < tuning.defer_below_rows:
        late |= program.schema.deferred & definitions.keys()
    return list(Dependencies([rule for name in definitions if name in late for rule in definitions[name]]).stages(late))
