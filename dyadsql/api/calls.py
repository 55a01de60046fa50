"""Binds the program for one call. The views that its rules read are worked out first, and become sources."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.parameters import parameter_names
from dyadsql.engines.functions import Functions
from dyadsql.errors import RuleError
from dyadsql.execution.answers import Answer
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.rules import Anonymous, Atom, Constant, Omission, Program, Query, Rule, Select, local_name
from dyadsql.rules.names import UNLABELLED
from dyadsql.selects.stage import Stage
from dyadsql.sources import Source
from dyadsql.sources.discovery import Skipped
from dyadsql.sources.options import loose
from dyadsql.tuning import Shortcut

if TYPE_CHECKING:
    from dyadsql.api.session import Session

Question = Query | Select
_GRACE_SECONDS = 2.0  # in which a SELECT turns the rows that were found in time into its own


class Call:
    def __init__(self, session: Session, sources: Sequence[Source], values: Mapping[str, Constant]) -> None:
        self._session, self._sources, self._values = session, list(sources), values
        self._program, self._deadline = session.program, Deadline.after(session.timeout)
        self.functions = Functions(session.engine, self._program.macros)
        self._asked_parameters: set[str] = set()
        self.view_stages: list[Stage] = []  # by which the views that rules read were worked out

    def stage(self, questions: Sequence[Question]) -> Stage:
        """Returns the environment in which to answer some questions, with the rule queries and plans that they need."""
        program, queries = self._program, [question for question in questions if isinstance(question, Query)]
        selects = [question for question in questions if isinstance(question, Select)]
        if program.views:
            from dyadsql.selects.views import Views

            views = Views(program)
            self._asked_parameters = parameter_names(Program(queries=tuple(queries), selects=tuple(selects)))
            rules = (*(query.rule for query in queries), *program.constraints, *program.equalities)
            waiting = set(views.views)
            for view in views.needed(rules if questions else (*rules, *program.rules), selects):
                self._work_out(view, replace(views.without_readers_of(self._program, waiting), constraints=()))
                waiting.remove(view.name)
            program = views.without_readers_of(self._program, waiting)
        self._session.list_omissions(stage := self._stage(program, queries, selects))
        return stage

    def _stage(self, program: Program, queries: Sequence[Query], selects: Sequence[Select]) -> Stage:
        mentions = self._mentions(selects) if selects else []
        latest = {query.label: query for query in (*program.queries, *queries, *mentions)}
        written = replace(program, queries=tuple(latest.values()), selects=(*program.selects, *selects))
        values = self._values
        if program is not self._program:  # a parameter of the rules that are left out is no mistake
            elsewhere = (parameter_names(self._program) | self._asked_parameters) - parameter_names(written)
            values = {name: value for name, value in values.items() if name not in elsewhere}
        environment = self._session.bind(written, values, self._sources, self.functions)
        placed = {query.label: query for query in environment.bound.program.queries}
        if not selects:
            return Stage(environment, [placed[query.label] for query in queries])
        from dyadsql.selects.planning import SelectPlan  # most runs have no use for it

        self.functions.define_macros()
        with environment.engine.within(self._deadline):
            values = {name: value for name, value, _ in program.defaults if value} | dict(self._values)
            plans = [SelectPlan(select, environment, written, values, self.functions) for select in selects]
        return Stage(environment, [placed[query.label] for query in queries], plans)

    def _mentions(self, selects: Sequence[Select]) -> list[Query]:
        """Returns a query for each source or class that only SQL reads, so that it is bound to a predicate too."""
        from dyadsql.selects.views import tables_in

        program, loader = self._program, self._session.loader
        names = {loose(name) for select in (*selects, *program.views) for name in tables_in(select)}
        names -= {loose(view.name) for view in program.views}
        arities = {atom.predicate: len(atom.terms) for atom, _ in program.columns}
        arities |= {entity.name: entity.arity for entity in program.entities}
        known = {loose(local_name(atom.predicate)) for rule in program.statements() for atom in rule.atoms()}
        wanted = {name: arity for name, arity in arities.items() if loose(local_name(name)) in names - known}
        for source in self._sources:
            if loose(source.name) in names - known and source.name not in wanted and not isinstance(source, Skipped):
                wanted[source.name] = len(loader.header(source).names)
        atoms = (Atom(name, tuple(map(Anonymous, range(arity)))) for name, arity in wanted.items())
        rules = (Rule((Atom(UNLABELLED, ()),), (atom,), origin=selects[0].origin) for atom in atoms)
        return [Query(rule, ()).labelled(f"table {number}") for number, rule in enumerate(rules)]

    def _work_out(self, view: Select, program: Program) -> None:
        from dyadsql.selects.scopes import refuse_volatile
        from dyadsql.selects.views import ViewRows

        if any(source.name == view.name and not source.is_fallback for source in self._sources):
            raise RuleError(f"`{view.name}` is a view, and has data of its own too", view.origin)
        stage = self._stage(program, [], [view])
        refuse_volatile(stage.plans[0].analysis.volatile)
        (rows,) = self.answers(stage)
        self.view_stages.append(stage._replace(stored_as=rows.table.name))
        self._sources.append(ViewRows(view.name, f"the view {view.name}", rows))
        if rows.gap:
            reason = f"the view `{view.name}` may lack rows, as {rows.gap}"
            self._program += Program(omissions=(Omission(view.origin, reason, names=(view.name,), is_axiom=False),))

    def answers(self, stage: Stage) -> list[Answer]:
        """Returns the answers to a stage's queries, and then the rows of its SELECTs."""
        session, environment = self._session, stage.environment
        if not stage.plans:
            return session.evaluate(stage.queries, self._with_time_left(environment))
        from dyadsql.selects import evaluation

        # The SELECT may read an answer more than once, so none is left as a stream.
        environment = replace(environment, tuning=environment.tuning.without(Shortcut.STREAMING))
        found = session.evaluate(
            stage.all_queries, self._with_time_left(environment), [own for plan in stage.plans for own in plan.summed]
        )
        selected: list[Answer] = []
        for plan in stage.plans:
            own = [answer for answer in found if answer.query.predicate in {query.predicate for query in plan.queries}]
            grace = max(self._deadline.left, _GRACE_SECONDS)
            with session.running(), session.engine.within(Deadline.after(grace)):
                try:
                    selected += session.lend([evaluation.answer(plan, own, session.engine)])
                except OutOfTime:
                    selected.append(evaluation.out_of_time(plan.select, session.engine))
        return [*found[: len(stage.queries)], *selected]

    def _with_time_left(self, environment: Environment) -> Environment:
        is_first = not (self.view_stages or environment.bound.program.selects)
        return (
            environment
            if is_first or not self._deadline.is_set
            else replace(environment, timeout=max(0.001, self._deadline.left))
        )
