"""A universal model, with its invented values, as the restricted chase finds it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql import graphs
from dyadsql.analysis.acyclicity import jointly_acyclic, weakly_acyclic
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.inputs import Inputs
from dyadsql.compiler.pipeline import fact_tables, plan, read_and_type, reason_over, stored_inputs
from dyadsql.datalog import Datalog, Given
from dyadsql.datalog.storage import stored_kinds, without_dead_rules
from dyadsql.errors import InputError, did_you_mean
from dyadsql.execution.answers import Answer
from dyadsql.execution.chase.stable_names import StableNames
from dyadsql.execution.executor import Executor, budget
from dyadsql.execution.run import Run
from dyadsql.kinds.elaboration import Elaborated
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.normalise.pieces import split_heads
from dyadsql.normalise.problem import Problem, pose
from dyadsql.plan import Derive, Fixpoint, Plan
from dyadsql.reasoners.restricted import restrict
from dyadsql.rules import Atom, Call, Helper, Program, Query, Rule, local_name, title
from dyadsql.rules.names import UNLABELLED
from dyadsql.rules.own import Own
from dyadsql.sql import build, nulls, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Table
from dyadsql.sql.spelling import as_text
from dyadsql.sql.templates import fill
from dyadsql.tuning import Shortcut
from dyadsql.values import Sort
from dyadsql.values.kind import TEXT

_DEPTH_TRIED = 50  # without a depth, a chase that may not end is taken this far


def run_lower_strata(typed: Elaborated, sources: Inputs, more: Collection[str], environment: Environment) -> Run:
    """Returns a run for all that is negated or aggregated. No chase can show that a row is absent or a sum is whole."""
    problem = typed.problem
    settled = {*more, *(atom.predicate for rule in problem.rules for atom in rule.negated)}
    settled |= {atom.predicate for rule in problem.rules if rule.aggregates for atom in rule.atoms()}
    can_merge = any(rule.existentials for rule in Dependencies(problem.rules).cone(settled))
    lower = replace(
        problem,
        queries=[],
        checks=[],
        equated=problem.equated if can_merge else (),
        also_wanted=[*sorted(settled), *sources],
    )
    reasoned = reason_over(replace(typed, problem=lower, faults=()), sources, stored_inputs(sources), environment)
    compilation = plan(reasoned, replace(environment, tuning=environment.tuning.without(Shortcut.SHARED_FILES)))
    schema, tables = compilation.program.schema.copy(), fact_tables(problem)
    schema.update(problem.arities)
    kinds = stored_kinds(Datalog(schema, [], tables=tables)) | dict(compilation.kinds)
    compilation = replace(compilation, program=replace(compilation.program, schema=schema), kinds=kinds)
    run = Run(compilation, environment, None, environment.timeout)
    with environment.engine.within(Deadline()):
        for name, rows in tables.items():
            run.relations.store(name, statements.literal_rows(run.relations.catalog[name], rows))
    return run


def chase(
    predicates: Sequence[str], depth: int | None, names: StableNames | None, environment: Environment
) -> list[Answer]:
    """Returns some predicates of a universal model. Without `names`, its invented values are numbered."""
    if depth is not None and not (isinstance(depth, int) and 0 <= depth <= nulls.DEEPEST):
        raise InputError(f"the depth must be a whole number from 0 to {nulls.DEEPEST}, not {depth!r}")
    program, engine = environment.bound.program, environment.engine
    wanted = _chosen(predicates, program, environment.bound.arities)
    deadline = Deadline.after(environment.timeout)
    try:
        problem = pose(program, [], environment.bound.parts, True, _with_partners(wanted.values(), program))
        with engine.within(deadline):
            typed, sources = read_and_type(problem, environment, wide_integers=True)
        model = _Model(typed, sources, depth, names, environment, deadline)
    except OutOfTime:
        raise InputError("the time ran out before the data was read") from None
    taken = 0 if names else max(map(model.last_label_taken, wanted.values()), default=0)
    return [model.answer(label, predicate, taken) for label, predicate in wanted.items()]


def _chosen(names: Sequence[str], program: Program, arities: Collection[str]) -> dict[str, str]:
    """Predicates by their labels, which leave out a namespace where that is no loss."""
    known = [name for name in arities if not isinstance(name, Helper)]
    local: dict[str, list[str]] = {}
    for name in known:
        local.setdefault(local_name(name), []).append(name)
    labels = {name: local_name(name) if len(local[local_name(name)]) == 1 else name for name in known}
    by_name = {label: name for name, label in labels.items()} | {name: name for name in known}
    for name in names:
        if name not in by_name:
            raise InputError(f"there is no predicate `{name}`", hint=did_you_mean(name, by_name))
    heads = (atom for rule in (*program.rules, *(f for f in program.facts if f.existentials)) for atom in rule.head)
    return {name: by_name[name] for name in names} or {
        labels[a.predicate]: a.predicate for a in heads if a.predicate in labels
    }


def _with_partners(predicates: Collection[str], program: Program) -> list[str]:
    """To see whether a head holds, all its predicates are needed."""
    rules = split_heads(program.rules)
    edges = Dependencies([Rule(rule.head, rule.atoms()) for rule in rules]).edges
    reached = graphs.reachable(edges, predicates)
    partners = (atom.predicate for rule in rules if len(rule.head) > 1 for atom in rule.head)
    return [*predicates, *(predicate for predicate in partners if predicate in reached)]


class _Model:
    def __init__(
        self,
        typed: Elaborated,
        sources: Inputs,
        depth: int | None,
        stable: StableNames | None,
        environment: Environment,
        deadline: Deadline,
    ):
        self._typed, self._environment, problem = typed, environment, typed.problem
        chased = _after_inventions(problem)
        rules = [rule for rule in problem.rules if rule.predicate in chased]
        self._stable, self._null_tables = stable, list[tuple[str, Rule]]()
        read = (atom.predicate for rule in rules for atom in rule.body)
        with environment.engine.within(deadline):
            self._run = run = run_lower_strata(typed, sources, {*read, *problem.outputs} - chased, environment)
        schema, engine = run.relations.catalog.schema, environment.engine
        self._names = {name: schema.declare(title(name), schema[name]) for name in sorted(chased)}
        invasion = Invasion(rules, mergeable=bool(problem.equated))
        is_trial = depth is None and any((weakly_acyclic if problem.equated else jointly_acyclic)(invasion))
        unmet = schema.declare("unmet", 0)
        steps = self._plan(rules, _DEPTH_TRIED if is_trial else nulls.DEEPEST if depth is None else depth, unmet)
        trial = Deadline.after(budget(engine, run.compilation.program.size) / 2)
        with environment.trace.during("run"), engine.within(trial if is_trial and not deadline.is_set else deadline):
            executor = Executor(run.relations, environment.timeout)
            executor.incomplete |= run.incomplete
            executor.run(steps, run.compilation.program.size)
        self._verify()
        self._gap = next(iter(executor.incomplete.values()), None)
        if run.relations.may_have_rows(unmet):
            self._gap = f"the chase was cut at depth {depth}"
        if is_trial and self._gap and not run.incomplete:
            hint = "pass --depth N, or in Python depth=N, for the deepest nesting of invented values"
            raise InputError("this chase may have no end, and did not end soon", hint=hint)
        if stable:
            stable.assign(self._null_tables, environment.bound.program, run.relations)

    def _plan(self, rules: Sequence[Rule], depth: int, unmet: str) -> Plan:
        relations, problem = self._run.relations, self._typed.problem
        schema, kinds = relations.catalog.schema, relations.catalog.kinds
        restricted: list[Rule] = []
        for rule in sorted(rules, key=self._stable.prefixes) if self._stable else rules:
            restricted += (own := list(restrict(self._renamed(rule), depth, unmet, schema)))
            self._null_tables += [(inventing.predicate, rule) for inventing in own if inventing.existentials]
        inputs = {name: Given(1, kinds[name]) for name in relations.filled if name in kinds}
        equated = [self._names[name] for name in problem.equated if name in self._names]
        program = Datalog(schema, [], inputs, rules=restricted, equated=equated)
        kinds |= stored_kinds(program)
        dependencies = Dependencies(without_dead_rules(program, kinds).rules)
        order = (name for members in dependencies.components for name in members if name in dependencies.definitions)
        definitions = {name: dependencies.definitions[name] for name in order}
        last = [Derive(unmet, definitions.pop(unmet))] if unmet in definitions else []
        waiting = [rule.predicate for rule in restricted if rule.existentials and rule.predicate in definitions]
        equated = [name for name in equated if name in definitions]
        return [Fixpoint(definitions, equated=equated, waiting=waiting), *last] if definitions else []

    def _renamed(self, rule: Rule) -> Rule:
        def own(atoms: Sequence[Atom]) -> tuple[Atom, ...]:
            return tuple(atom.renamed(self._names.get(atom.predicate, atom.predicate)) for atom in atoms)

        constants = (Call(Own.IS_CONSTANT, (variable,)) for variable in rule.positions if variable in rule.ground)
        return replace(rule, head=own(rule.head), body=own(rule.body), conditions=(*constants, *rule.conditions))

    def _verify(self) -> None:
        relations = self._run.relations
        for name, own in self._names.items():
            relations.ensure(own)
            relations.catalog[name] = relations.catalog[own]
            relations.record(name, relations.size(own))
        self._run.compilation = replace(self._run.compilation, typed=self._typed)
        self._run.verify()

    def _table(self, predicate: str) -> Table:
        relations = self._run.relations
        relations.catalog.schema.setdefault(predicate, self._environment.bound.arities[predicate])
        relations.ensure(predicate)
        return relations.catalog[predicate]

    def last_label_taken(self, predicate: str) -> int:
        """The data may have texts that look like invented values."""
        table = self._table(predicate)
        texts = [value.plain for value in table.values("found") if value.kind.sort == Sort.TEXT]
        numbers = [
            fill("max(CASE WHEN starts_with(:a, '_:') THEN TRY_CAST(substr(:a, 3) AS INT) END)", t) for t in texts
        ]
        found = self._environment.engine.fetch(build.select(numbers, table.source("found")))[0] if texts else ()
        return max([0, *filter(None, found)])

    def answer(self, label: str, predicate: str, taken: int) -> Answer:
        """A column that has an invented value is text."""
        table, engine = self._table(predicate), self._environment.engine
        values, meant = table.values("found"), self._typed.kinds.get(predicate) or table.kinds
        counts = [build.count_rows(), *(build.call("count", nulls.label(value)) for value in values)]
        _, *invented = engine.fetch(build.select(counts, table.source("found")))[0]
        kinds = tuple((TEXT if count else kind.constants)._replace(void=True) for count, kind in zip(invented, meant))
        cells, joins = [value.to(own) for value, own in zip(values, meant)], list[Node]()
        for place in (place for place, count in enumerate(invented) if count):
            label_of = nulls.label(values[place], taken)
            if self._stable:
                name, own = self._stable.name_of(values[place], f"name{place}")
                label_of, joins = fill("'_:' || :a", name), [*joins, *own]
            cells[place] = build.call("coalesce", label_of, as_text(cells[place], meant[place]))
        columns = list(map(build.aliased, cells, table.columns)) or [build.aliased(exp.true(), NO_COLUMNS)]
        shown = Table(engine.names.fresh(label), table.columns, tuple(kind.literal for kind in kinds))
        size = engine.store(shown.name, build.select(columns, table.source("found"), joins=joins, distinct=True))
        query = Query(Rule((Atom(UNLABELLED, ()),)), _headings(predicate, len(kinds), self._environment.bound.program))
        return Answer(query.labelled(label), engine, shown, kinds, size, "restricted chase", self._gap)


def _after_inventions(problem: Problem) -> set[str]:
    """The predicates that depend on an invention, other than through a negation or an aggregate."""
    joins = Dependencies([Rule(rule.head, rule.body) for rule in problem.rules if not rule.aggregates])
    return joins.downstream(atom.predicate for rule in problem.rules if rule.existentials for atom in rule.head)


def _headings(predicate: str, arity: int, program: Program) -> tuple[str, ...]:
    """The variables of the first head that has a different one in each column."""
    for atom in (atom for rule in program.rules for atom in rule.head if atom.predicate == predicate):
        if len({variable.casefold() for variable in atom.variables if variable[0].isalpha()}) == arity:
            return tuple(map(str, atom.variables))
    return tuple(f"X{index + 1}" for index in range(arity))
