"""Sets up the chase for one proof."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.pipeline import read_and_type
from dyadsql.datalog import Datalog, Given, Schema
from dyadsql.execution import executor
from dyadsql.execution.chase.models import run_lower_strata
from dyadsql.execution.evaluation import scratch
from dyadsql.kinds.flow import Kinds
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.normalise.problem import Problem, pose
from dyadsql.proofs.history import History
from dyadsql.proofs.proof import Proof
from dyadsql.proofs.tracer import Tracer
from dyadsql.reasoners.chase import skolemise
from dyadsql.rules import Atom, Call, Fresh, Query, Rule, title
from dyadsql.rules.own import Own


def prove(fact: str, question: Query, environment: Environment) -> Proof:
    """Returns the proof of a fact. `question` is a yes/no query with one atom, whose answer is known to be yes."""
    try:
        with scratch(environment, Deadline.after(environment.timeout)):
            return _prove(fact, question, environment)
    except OutOfTime:
        return Proof(fact, True, [], [])


def _prove(fact: str, question: Query, environment: Environment) -> Proof:
    deadline = environment.engine.deadline
    posed = pose(environment.bound.program, [question], environment.bound.parts, whole_rows=True)
    typed, sources = read_and_type(posed, environment, wide_integers=True)
    problem = typed.problem
    aggregating = [rule for rule in problem.rules if rule.aggregates]
    run = run_lower_strata(typed, sources, (), environment)
    relations, gaps = run.relations, run.incomplete
    schema, kinds = relations.catalog.schema, relations.catalog.kinds
    rules = [rule for rule in problem.rules if not any(atom.predicate in gaps for atom in rule.negated)]
    rules, names = _chased([*rules, *_substitutions(problem, typed.kinds, schema)], schema)
    roots = [
        names[name]
        for name in (question.predicate, *(a.predicate for r in aggregating for a in r.atoms()))
        if name in names
    ]
    seconds = 2 * executor.BUDGET_SECONDS * environment.engine.slowness + run.compilation.program.size / 10_000
    with (
        environment.trace.during("prove"),
        environment.engine.within(deadline if deadline.is_set else Deadline.after(seconds)),
    ):
        inputs = {name: Given(1, kinds[name]) for name in relations.filled if name in kinds}
        history = History(Datalog(schema, roots, inputs, rules=rules), relations)
        tracer = Tracer(problem, environment.bound, history, rules, names)
        return Proof(fact, True, *tracer.trace(history.reach(names[question.predicate], ())))


def _chased(rules: list[Rule], schema: Schema) -> tuple[list[Rule], dict[str, str]]:
    """Returns the Skolemised rules over new relations, and their names. Only its recursion sees an aggregate change."""
    dependencies = Dependencies(rules)
    aggregated = {rule.predicate for rule in rules if rule.aggregates}
    rules = [rule for rule in rules if not rule.aggregates or dependencies.is_recursive(rule.predicate)]
    names = {a.predicate: schema.declare(title(a.predicate), schema[a.predicate]) for rule in rules for a in rule.head}
    chased = []
    for rule in rules:
        final = {
            a.predicate
            for a in rule.body
            if a.predicate in aggregated
            and not any(dependencies.in_one_recursion(a.predicate, h.predicate) for h in rule.head)
        }
        head = tuple(atom.renamed(names[atom.predicate]) for atom in rule.head)
        body = tuple(a if a.predicate in final else a.renamed(names.get(a.predicate, a.predicate)) for a in rule.body)
        chased += skolemise(replace(rule, head=head, body=body), schema)
    return chased, names


def _substitutions(problem: Problem, kinds: Kinds, schema: Schema) -> Iterator[Rule]:
    """Yields rules that copy a null's facts to whatever it equals, since merging nulls would rewrite the history."""
    other = Fresh("other")
    for equated in filter(kinds.__contains__, problem.equated):
        origin = next(rule.origin for rule in problem.rules if rule.predicate == equated)
        for row in map(schema.any_row, filter(schema.__contains__, kinds)):
            for null, kind in zip(row.variables, kinds[row.predicate]):
                if kind.invented & kinds[equated][0].invented:
                    body, test = (row, Atom(equated, (null, other))), Call(Own.IS_NULL, (null,))
                    yield Rule((row.substitute({null: other}),), body, conditions=(test,), origin=origin)
