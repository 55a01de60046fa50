"""The completion loop of the paper (algorithms 1 to 3) around an outside reasoner. Only here do rows enter Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dyadsql import plugin
from dyadsql.analysis.decomposition import DyadicPair, decompose
from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.pipeline import read_and_type, stored_inputs
from dyadsql.datalog import Schema
from dyadsql.errors import ExecutionError, RuleError
from dyadsql.execution.answers import Answer
from dyadsql.execution.evaluation import scratch
from dyadsql.execution.executor import TIMED_OUT
from dyadsql.execution.relations import Relations
from dyadsql.limits import Deadline
from dyadsql.normalise.problem import Problem, pose
from dyadsql.rules import Atom, Constant, Program, Query, Rule, Term, variables_of
from dyadsql.rules.names import written_name
from dyadsql.sql import build, statements
from dyadsql.sql.catalog import Catalog
from dyadsql.sql.spelling import shortest_text
from dyadsql.values.kind import literal_kind_of, union_of
from dyadsql.values.storage import HIDDEN

_Rows = set[tuple[str, ...]]


def choose_pair(program: Program, given: Sequence[Rule], reasoner: plugin.Reasoner) -> DyadicPair | None:
    """The rules as they are if the reasoner takes them; or else the user's own pair, or else the decomposition."""
    for rule in program.statements():
        if not rule.is_conjunctive or rule in program.constraints or rule in program.equalities:
            message = f"the outside reasoner `{reasoner.name}` gets no negation, expression, aggregate or constraint"
            raise RuleError(message, rule.origin, "connect without `reasoner` to use these")
    taken = [atom.predicate for rule in program.statements() for atom in rule.atoms()]
    pairs = (
        DyadicPair([], list(program.rules)),
        DyadicPair(list(given), [rule for rule in program.rules if rule not in given]),
        decompose(Invasion(program.rules), taken),
    )
    return next((pair for pair in pairs if reasoner.recognises(list(map(_rule, pair.main)))), None)


def evaluate_with(
    reasoner: plugin.Reasoner, given: Sequence[Rule], queries: Sequence[Query], environment: Environment
) -> list[Answer]:
    deadline, engine = Deadline.after(environment.timeout), environment.engine
    with scratch(environment, Deadline()) as kept:
        problem = pose(environment.bound.program, queries, environment.bound.parts, whole_rows=True)
        typed, sources = read_and_type(problem, environment, wide_integers=True)
        if (pair := choose_pair(environment.bound.program, given, reasoner)) is None:
            raise RuleError(f"`{reasoner.name}` recognises neither the rules nor the main rules of their decomposition")
        schema = Schema(typed.problem.arities)
        inputs = stored_inputs(sources)
        relations = Relations(
            engine,
            Catalog(schema, {n: i.kinds for n, i in inputs.items()}, engine.names),
            environment.trace,
            environment.tuning,
        )
        for name, source in sources.items():
            relations.expose(name, source, inputs[name].rows)
        database, unnamed = _database(typed.problem, relations)
        main = list(map(_rule, pair.main))
        gap = None if _complete(reasoner, pair.hg, main, database, deadline) else TIMED_OUT
        answers = []
        for query, found in zip(queries, _ask(reasoner, main, database, [query.rule for query in queries])):
            rows = [tuple(unnamed.get(text) or Constant(text) for text in row) for row in found]
            named = (row for row in rows if not any(term.text == "invented" and term.hidden for term in row))
            rows = list({tuple(Constant("", -HIDDEN) if t.hidden else t for t in row): None for row in named})
            columns = ({literal_kind_of(term.text) for term in column if not term.hidden} for column in zip(*rows))
            relations.catalog.kinds[query.predicate] = tuple(union_of(kinds)._replace(void=True) for kinds in columns)
            table = relations.catalog[query.predicate]
            engine.store(table.name, statements.literal_rows(table, rows) if rows else statements.empty(table))
            kinds = typed.kinds.get(query.predicate) or table.kinds
            answers.append(Answer(query, engine, table, kinds, len(rows), reasoner.name, gap))
            kept.add(table.name)
        return answers


def _complete(
    reasoner: plugin.Reasoner, hg: list[Rule], main: list[plugin.Rule], database: dict[str, _Rows], deadline: Deadline
) -> bool:
    """Adds the certain answers of the hg-rules' bodies to the database, until none is new."""
    while hg:
        if deadline.left <= 0:
            return False
        before = sum(map(len, database.values()))
        for rule, rows in zip(hg, _ask(reasoner, main, database, hg)):
            database.setdefault(rule.predicate, set()).update(rows)
        if sum(map(len, database.values())) == before:
            break
    return True


def _ask(
    reasoner: plugin.Reasoner, main: list[plugin.Rule], database: Mapping[str, _Rows], rules: Sequence[Rule]
) -> list[_Rows]:
    """The head rows of each rule, from the certain answers of its body."""
    queries = []
    for rule in rules:
        names = _names(rule)
        queries.append(plugin.Query(tuple(names[v] for v in rule.frontier), tuple(_atom(a, names) for a in rule.body)))
    results = [list(rows) for rows in reasoner.answer(main, database, queries)]
    if len(results) != len(rules) or any(
        len(row) != len(rule.frontier) for rule, rows in zip(rules, results) for row in rows
    ):
        raise ExecutionError(
            f"`{reasoner.name}` must give one set of rows for each query, each row as wide as its answer"
        )
    return [
        {
            tuple(t.text if isinstance(t, Constant) else row[rule.frontier.index(t)] for t in rule.head[0].terms)
            for row in rows
        }
        for rule, rows in zip(rules, results)
    ]


def _names(rule: Rule) -> dict[Term, plugin.Variable]:
    return {variable: plugin.Variable(f"V{n}") for n, variable in enumerate(variables_of([*rule.body, *rule.head]))}


def _atom(atom: Atom, names: Mapping[Term, plugin.Variable]) -> plugin.Atom:
    return plugin.Atom(atom.predicate, tuple(t.text if isinstance(t, Constant) else names[t] for t in atom.terms))


def _rule(rule: Rule) -> plugin.Rule:
    names = _names(rule)
    return plugin.Rule(tuple(_atom(atom, names) for atom in rule.head), tuple(_atom(atom, names) for atom in rule.body))


def _database(problem: Problem, relations: Relations) -> tuple[dict[str, _Rows], dict[str, Constant]]:
    """The data as text, in which unknown cells and the variables of facts are constants unlike any other."""
    found: dict[str, list[tuple[Constant, ...]]] = {}
    for name, facts in problem.facts.items():
        rows = (tuple(Constant("invented", t.hidden) if t.hidden else t for t in atom.terms) for atom, _ in facts)  # type: ignore[union-attr]
        found.setdefault(written_name(name), []).extend(rows)  # type: ignore[arg-type]
    for name, feed in problem.feeds.items():
        table = relations.catalog[name]
        columns = [part for v in table.values("data") for part in (shortest_text(v.plain, v.kind), v.identity)]
        for row in (
            relations.engine.fetch(build.select(columns, table.source("data"))) if relations.may_have_rows(name) else ()
        ):
            cells = (
                Constant("unknown", identity) if identity else Constant(text)
                for text, identity in zip(row[::2], row[1::2])
            )
            found.setdefault(feed.predicate, []).append(tuple(cells))
    constants = {term for rows in found.values() for row in rows for term in row}
    prefix = "_:"
    while any(term.text.startswith(prefix) for term in constants):
        prefix = "_" + prefix
    spelled = {term: f"{prefix}{term.text}{term.hidden}" if term.hidden else term.text for term in constants}
    database = {predicate: {tuple(spelled[term] for term in row) for row in rows} for predicate, rows in found.items()}
    return database, {text: term for term, text in spelled.items() if term.hidden}
