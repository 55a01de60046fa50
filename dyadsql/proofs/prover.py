"""Sets up the chase for one proof."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.datalog import Datalog, Schema
from dyadsql.datalog.program import title
from dyadsql.engines.executor import BUDGET_SECONDS
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.pipeline.compilation import Context, fact_tables, load, reason
from dyadsql.pipeline.evaluation import execute, scratch
from dyadsql.pipeline.problem import Problem, pose
from dyadsql.proofs.history import History
from dyadsql.proofs.proof import Proof
from dyadsql.proofs.tracer import Tracer
from dyadsql.reasoners.chase import skolemise
from dyadsql.rules import Atom, Call, Position, Query, Rule, Variable
from dyadsql.rules.functions import IS_NULL
from dyadsql.sql import statements
from dyadsql.values import Domains


def prove(fact: str, question: Query, context: Context) -> Proof:
    """`question` is a yes/no query with one atom, whose answer is known to be yes."""
    try:
        with scratch(context):
            return _prove(fact, question, context)
    except OutOfTime:
        return Proof(fact, True, [], [])


def _prove(fact: str, question: Query, context: Context) -> Proof:
    deadline = context.engine.deadline
    problem = pose(context.bound, [question], whole_rows=True)
    inputs, domains = load(problem, context)
    invaded = Invasion(problem.rules, mergeable=bool(problem.equated)).invaded
    for position in invaded:
        domains.box(position)
    domains.admit_rule_values()  # the columns that are only copied to need boxes too
    # No chase can show that something is absent, or that a sum has all its parts. The usual routes settle those.
    aggregating = [rule for rule in problem.rules if rule.aggregates]
    settled = {a.predicate for rule in problem.rules for a in rule.negated} | {
        a.predicate for rule in aggregating for a in rule.atoms()
    }
    lower = replace(problem, queries=[], checks=[], also_wanted=sorted(settled))
    compilation = reason(lower, inputs, domains, context, every_input=True)
    relations, gaps = execute(lower, compilation, context, every_input=True)
    schema = relations.catalog.schema
    for name, rows in fact_tables(problem).items():
        table = relations.catalog[name]
        relations.sizes[name] = context.engine.store(table.name, statements.literal_rows(table, rows))

    rules = [rule for rule in problem.rules if not any(atom.predicate in gaps for atom in rule.negated)]
    rules, names = _chased(rules + list(_substitutions(problem, sorted(invaded), domains, schema)), schema)
    roots = [
        names[name]
        for name in (question.predicate, *(a.predicate for r in aggregating for a in r.atoms()))
        if name in names
    ]
    context.engine.deadline = (
        deadline
        if deadline.is_set
        else Deadline.after(2 * BUDGET_SECONDS * context.engine.slowness + compilation.program.size / 10_000)
    )
    with context.trace.during("prove"):
        history = History(Datalog(schema, roots, rules=rules), relations)
        tracer = Tracer(problem, context.bound.program, history, rules, names)
        return Proof(fact, True, *tracer.trace(history.reach(names[question.predicate], ())))


def _chased(rules: list[Rule], schema: Schema) -> tuple[list[Rule], dict[str, str]]:
    """The rules over the chase's own relations, and their names. Only its recursion sees an aggregate change."""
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


def _substitutions(problem: Problem, invaded: Sequence[Position], domains: Domains, schema: Schema) -> Iterator[Rule]:
    """Merging nulls would rewrite history. Instead, what holds of a null also holds of whatever it equals."""
    other = Variable("#other")
    for equated in problem.equated:
        origin = next(rule.origin for rule in problem.rules if rule.predicate == equated)
        for predicate, index in invaded:
            if domains.key((predicate, index)) == domains.key((equated, 0)):
                row = schema.any_row(predicate)
                null = row.variables[index]
                body = (row, Atom(equated, (null, other)))
                yield Rule((row.substitute({null: other}),), body, conditions=(Call(IS_NULL, (null,)),), origin=origin)
