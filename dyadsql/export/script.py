"""Prints a plan as an SQL script for people to read. Plain DuckDB can run it, unless it has a marked LOOP."""

from __future__ import annotations

import math
import re
import uuid
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from typing import TYPE_CHECKING

from sqlglot import exp
from sqlglot.generators.duckdb import DuckDBGenerator

from dyadsql.compiler.environment import Environment
from dyadsql.compiler.ontologies.omissions import lacking, omitted, without_guesses
from dyadsql.compiler.pipeline import Compilation, plan, reason
from dyadsql.engines.duckdb import DuckDBEngine
from dyadsql.errors import InputError, RuleError, printable
from dyadsql.execution.answers import select_answers
from dyadsql.execution.evaluation import scratch
from dyadsql.kinds.faults import Fault
from dyadsql.limits import Deadline
from dyadsql.plan import Derive, Fixpoint, Method, Storage, Values
from dyadsql.rules import Anonymous, Fresh, Position, Query, Rule
from dyadsql.selects.stage import Stage
from dyadsql.sources.script_guards import Assumption, with_guards
from dyadsql.sources.tables.frames import Frame, LazyFrame
from dyadsql.sql import build, duckdb, statements
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import Catalog, Names
from dyadsql.sql.dialects import DUCKDB
from dyadsql.sql.loop_as_cte import LoopAsCte
from dyadsql.sql.recursion import RecursiveQuery
from dyadsql.sql.rules import citation
from dyadsql.tuning import Shortcut, Tuning

if TYPE_CHECKING:
    from dyadsql.selects.planning import SelectPlan

LOOP_NOTICE = "This script has a LOOP, which plain DuckDB runs only once, so its answers there may be wrong."
_IDS, _CHECKED = "dyadsql_ids", "dyadsql_checked"
_EXPORT_AGAIN = ". This script was made for other data: run `dyadsql sql` again."


class Printer(DuckDBGenerator):
    SENTINEL_LINE_BREAK = uuid.uuid4().hex  # sqlglot takes it out of the text, so no value may have it

    def literal_sql(self, expression: exp.Literal) -> str:
        """Returns a literal, in which each character that a terminal would obey is a call of `chr`."""
        pieces = re.split(r"([\x00-\x08\x0b-\x1f\x7f-\x9f])", expression.name) if expression.is_string else []
        if len(pieces) <= 1:
            return super().literal_sql(expression)
        parts = (f"chr({ord(piece)})" if n % 2 else self.sql(build.string(piece)) for n, piece in enumerate(pieces))
        return f"({' || '.join(parts)})"


def write_script(stages: Sequence[Stage]) -> str:
    """Returns the script for the last stage. Those before it make the views that its rules read."""
    if not isinstance(engine := stages[-1].environment.engine, DuckDBEngine):
        raise InputError("`sql` prints DuckDB's SQL only", hint="leave out --engine spark")
    for stage in stages:  # frames are named first, so that no relation takes the name of one
        for source in (own for sources in stage.environment.bound.sources.values() for own in sources):
            if isinstance(source, Frame | LazyFrame):
                engine.name_frame(source, source.name)
    taken = (*(table.name for table in engine.user_tables()), *engine.frames.values())
    names = Names(taken=[*taken, *filter(None, (stage.stored_as for stage in stages))])
    macros = stages[-1].environment.bound.program.macros
    parts = [f"{DUCKDB.text(duckdb.create_macro(macro, replace=True)).rstrip()}\n;" for macro in macros]
    parts += [part for stage in stages for part in _parts(stage, engine, names)]
    if any(part.startswith("-- LOOP") for part in parts):
        parts.insert(0, f"-- {LOOP_NOTICE}")
    return "\n\n".join(parts) + "\n"


def sound_environment(stage: Stage) -> Environment:
    """Returns a stage's environment without what guesses at omitted axioms, or raises if a question does."""
    environment = stage.environment
    if not (omissions := omitted(environment.bound.program)):
        return environment
    whole = replace(environment.bound.program, queries=tuple(stage.all_queries))
    (program, unsound), unsure = without_guesses(whole), lacking(whole, omissions)
    unsound |= {q.predicate for plan in stage.plans if not plan.analysis.is_monotone for q in plan.queries} & unsure
    for query in (query for query in stage.all_queries if query.predicate in unsound):
        raise RuleError("this negates or aggregates an ontology of which some axiom is left out", query.rule.origin)
    return replace(environment, bound=replace(environment.bound, program=program))


def _parts(stage: Stage, engine: DuckDBEngine, names: Names) -> list[str]:
    with scratch(stage.environment, Deadline()):
        assumed: list[Assumption] = []
        environment = replace(sound_environment(stage), assumed=assumed, tuning=_for_people(stage.environment.tuning))
        reasoned = reason(stage.all_queries, environment, wide_integers=True)
        compilation = plan(reasoned, environment)
        script = _Script(compilation, engine, names, set(reasoned.routing.open_ended.values()))
        selects = [part for select in stage.plans for part in script.select(select, stage.stored_as, assumed)]
        omissions = omitted(environment.bound.program)
        parts = [f"-- Answers may be missing, since this is left out: {citation(str(o.origin))}" for o in omissions]
        parts += [*script.preamble(assumed), *script.sources(), *script.steps()]
        parts += script.missing([query.predicate for query in compilation.typed.problem.asked])
        parts += map(script.fault, compilation.typed.faults)
        warned = dict(environment.bound.program.warned)
        checks = (
            check.query
            for check in compilation.typed.problem.checks
            if not (check.is_supposed or check.query.label in warned)
        )
        parts += [part for check in checks for part in script.check(check)]
        return [*parts, *(script.answers(query, "The answers to") for query in stage.queries), *selects]


def _for_people(tuning: Tuning) -> Tuning:
    """Returns a tuning that keeps a relation for each file and predicate, as a view wherever it can be one."""
    obscure = ("rules-as-data", "intersections", "loop-invariants", "dictionary-encoding", Shortcut.SHARED_FILES)
    return replace(tuning.without(*obscure), views_from_rows=0, sum_rollup_from_links=math.inf)


def _headings(compilation: Compilation) -> dict[Position, str]:
    """Returns a name for each column: from a header, or else a variable, or else the column it is copied from."""
    rules = compilation.program.rules
    places = (place for rule in reversed(rules) for atom in rule.atoms() for place in atom.places())
    names = {position: str(variable) for variable, position in places if not isinstance(variable, Fresh | Anonymous)}
    for name, given in compilation.inputs.items():
        if given.names:
            names |= {(name, place): given.names[index] for place, index in enumerate(given.indexes)}
    for rule in (*rules, *rules):
        for variable, position in rule.head[0].places():
            if source := next((place for place in rule.positions.get(variable, ()) if place in names), None):
                names.setdefault(position, names[source])
    return names


class _Script:
    def __init__(self, compilation: Compilation, engine: DuckDBEngine, names: Names, in_no_class: Set[str]) -> None:
        """Prepares the script for a plan. `in_no_class` has the reasons for which a chase may not end."""
        self._compilation, self._engine, self._in_no_class = compilation, engine, in_no_class
        self._catalog = Catalog(compilation.program.schema, compilation.kinds, names, _headings(compilation))
        self._made: set[str] = set()
        keywords = build.select(
            [build.column("keyword_name"), build.column("keyword_category")],
            exp.Table(this=build.call("duckdb_keywords")),
        )
        self._reserved = {word for word, category in engine.fetch(keywords) if category != "unreserved"}

    def _text(self, statement: Node, comment: str = "") -> str:
        statement = statement.copy()
        for name in statement.find_all(exp.Identifier):
            if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name.name) and name.name.lower() not in self._reserved:
                name.set("quoted", False)
            elif isinstance(name.parent, exp.Alias):
                name.set("this", printable(name.name))
        return (
            (f"-- {citation(comment)}\n" if comment else "")
            + Printer(pretty=True, dialect="duckdb").generate(statement, copy=False)
            + ";"
        )

    def _create(self, relation: str, query: Node, stored: bool, comment: str = "") -> str:
        self._made.add(relation)
        return self._text(duckdb.create("TABLE" if stored else "VIEW", self._catalog[relation].name, query), comment)

    def _meaning(self, relation: str) -> str:
        meaning = self._catalog.schema.meanings.get(relation)
        return f"{self._catalog[relation].name}{meaning}." if meaning else ""

    def missing(self, relations: Sequence[str]) -> Iterator[str]:
        for relation in dict.fromkeys(relations):
            if relation not in self._made:
                yield self._create(relation, statements.empty(self._catalog[relation]), True)

    def _stop(self, message: Node, source: Node, comment: str, where: Sequence[Node] = ()) -> str:
        """Returns a statement that fails with a message if `source` has a row, and otherwise shows nothing."""
        failing = build.select([build.aliased(build.call("error", message), "problem")], source, where=where)
        return self._text(duckdb.create("TABLE", _CHECKED, failing), comment)

    def preamble(self, assumed: Sequence[Assumption]) -> Iterator[str]:
        for path, alias in self._engine.attached.items():
            yield self._text(duckdb.attach(path, alias))
        if most := max((len(rule.existentials) for rule in self._compilation.program.rules), default=0):
            yield self._text(duckdb.create_sequence(_IDS, most), "Numbers the invented values.")
        by_place: dict[str, list[Node]] = {}
        for place, problems in assumed:
            if problems not in by_place.setdefault(place, []):
                by_place[place].append(problems)
        problem = build.column("problem")
        for place, queries in by_place.items():
            message = build.call("concat", problem, build.string(_EXPORT_AGAIN))
            comment = f"This stops the script if {place} no longer fits it."
            yield self._stop(
                message, build.subquery(build.union_all(queries), "found"), comment, [build.is_filled(problem)]
            )

    def sources(self) -> Iterator[str]:
        read = self._compilation.program.read
        for name, given in self._compilation.inputs.items():
            if name in read:
                table = self._catalog[name]
                is_numbered = any(kind.unknown for kind in table.kinds)
                yield self._create(name, given.query(table), is_numbered, given.loaded.source.place)

    def steps(self) -> Iterator[str]:
        for step in self._compilation.plan:
            if isinstance(step, Values):
                yield self._create(
                    step.relation,
                    statements.literal_rows(self._catalog[step.relation], step.rows),
                    False,
                    "Facts.",
                )
            elif isinstance(step, Derive):
                yield from self.missing([atom.predicate for rule in step.rules for atom in rule.reads])
                query = self._invented(statements.derive(step.rules, self._catalog, step.distinct), step.rules)
                yield self._create(step.relation, query, step.storage == Storage.TABLE, self._meaning(step.relation))
            else:
                rules = [rule for rules in step.definitions.values() for rule in rules]
                reads = [atom.predicate for rule in rules for atom in rule.reads]
                yield from self.missing([relation for relation in reads if relation not in step.definitions])
                needs_loop = step.equated or step.open_ended in self._in_no_class
                yield from self._loop(step) if needs_loop else self._recursion(step)

    def _invented(self, keys: Node, rules: Sequence[Rule]) -> Node:
        if not rules[0].existentials:
            return keys
        first_id = build.call("nextval", build.string(_IDS))
        return statements.invent(keys, self._catalog[rules[0].predicate], len(rules[0].existentials), first_id)

    def _recursion(self, step: Fixpoint) -> Iterator[str]:
        recursion = RecursiveQuery(step.definitions, self._catalog)
        if step.method == Method.RECURSIVE_CTE and (start := recursion.start()):
            name, query, slots = (
                recursion.name,
                recursion.query(start),
                recursion.slots if recursion.is_shared else None,
            )
        else:
            loop = LoopAsCte(step.definitions, self._catalog, self._invented)
            name, query, slots = loop.name, loop.query(), loop.slots
        comment = (
            f"This may never end: {step.open_ended}."
            if step.open_ended
            else "A recursion, which runs until no row is new."
        )
        meanings = "".join(f"-- {citation(m)}\n" for m in map(self._meaning, step.definitions) if m)
        yield meanings + self._text(duckdb.create("TABLE", name, query), comment)
        self._made.update(step.definitions)
        if slots:
            for relation in step.definitions:
                yield self._create(relation, slots.part(relation, build.table(name)), False)

    def _loop(self, step: Fixpoint) -> Iterator[str]:
        yield from self.missing(list(step.definitions))
        yield "-- LOOP until no statement changes a table. dyadsql runs these on each round's new rows only."
        for relation, rules in step.definitions.items():
            table, found = self._catalog[relation], statements.derive(rules, self._catalog)
            if rules[0].aggregates:
                yield self._create(relation, found, True)
                continue
            new = statements.unseen(
                found, table, table.columns[: len(table.columns) - len(rules[0].existentials)], False
            )
            yield self._text(duckdb.insert(table.name, self._invented(new, rules)))
        for relation in step.equated:
            name = self._catalog[relation].name
            yield f"-- Here each null in {name} is replaced, in every table of the loop, by its partner."
        yield f"-- END LOOP{f' (it may never end: {citation(step.open_ended)})' if step.open_ended else ''}"

    def select(self, select: SelectPlan, stored_as: str | None, assumed: list[Assumption]) -> Iterator[str]:
        """Yields the statements that give a SELECT its tables, and then the SELECT."""
        catalog = self._catalog
        relations = select.relations(
            lambda query: catalog[query.predicate],
            catalog.names.fresh,
            lambda given: with_guards(given, self._engine, assumed),
        )
        for name, query, is_stored in relations:
            yield self._text(duckdb.create("TABLE" if is_stored else "VIEW", name, query))
        comment, query = f"The SELECT at {select.select.origin}", exp.var(select.text())
        if stored_as:
            columns = [f"c{n}" for n in range(len(self._engine.describe(build.everything(build.table(stored_as)))))]
            query = duckdb.create(
                "TABLE", stored_as, build.everything(exp.Subquery(this=query, alias=build.table_alias("v", columns)))
            )
        yield self._text(query, comment)

    def fault(self, fault: Fault) -> str:
        table = self._catalog[fault.predicate]
        number, culprit = table.select()
        problems = (
            (build.equal(number, build.string(str(index))), build.string(f"{site.problem} in {fault.rule.cite()}: "))
            for index, site in enumerate(fault.sites)
        )
        if fault.predicate not in self._made:
            return f"-- Nothing in {citation(fault.rule.cite())} can fail."
        message = build.call("concat", build.case(*problems), culprit)
        return self._stop(message, table.source("fault"), "This stops the script if a function failed on some row.")

    def check(self, query: Query) -> Iterator[str]:
        yield self.answers(query, "Any row here violates")
        message = build.string(f"{query.rule.cite()} is violated")
        yield self._stop(message, self._catalog[query.predicate].source("found"), "And it stops the script.")

    def answers(self, query: Query, heading: str) -> str:
        table = self._catalog[query.predicate]
        select = select_answers(
            query, table, self._compilation.typed.kinds.get(query.predicate) or table.kinds, DUCKDB, "text"
        )
        return self._text(select, f"{heading} {query.rule.cite().replace('the rule ', '')}")
