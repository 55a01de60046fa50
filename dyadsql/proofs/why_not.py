"""Explains why a fact is not certain, by asking how far the body of each of its rules matches.

Each question is an ordinary query with the fact's constants in it. So it is answered by whatever route the rules allow,
even where their chase has no end, and it reads only what those constants reach.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.compiler.decision import constant_of
from dyadsql.compiler.environment import Environment
from dyadsql.errors import Error, InputError, counted
from dyadsql.execution.answers import Answer, show_value
from dyadsql.limits import Deadline
from dyadsql.proofs.attempts import Attempt, WindowValue, attempts, given_by, in_order, joined, with_values
from dyadsql.proofs.proof import Step
from dyadsql.rules import (
    Anonymous,
    Atom,
    Call,
    Constant,
    Form,
    Fresh,
    Helper,
    Query,
    Rule,
    Term,
    Variable,
    parts_of,
    substitute,
)
from dyadsql.rules.names import UNLABELLED, local_name, written_name
from dyadsql.sql import build
from dyadsql.sql.spelling import shortest_text
from dyadsql.sql.templates import fill
from dyadsql.values.numbers import is_number

Evaluate = Callable[[Sequence[Query], Environment], list[Answer]]
_Values = dict[Variable, Term]
_MOST_TRIED, _MOST_SHOWN = 30, 3  # rules for one fact
_MOST_BODIES = 12  # that are followed in all


class _Miss(NamedTuple):
    attempt: Attempt
    held: int  # how many of its parts match together
    is_decided: bool  # whether it is known that the next one does not

    @property
    def nearness(self) -> tuple[bool, float, int]:
        return not self.attempt.invented, self.held / max(1, len(self.attempt.parts)), self.held


def why_not(fact: str, question: Query, environment: Environment, evaluate: Evaluate) -> list[Step]:
    """Returns the steps that show what a fact lacks, starting with the fact. `question` asks for that one atom."""
    search = _Search(question.rule, environment, evaluate)
    search.missing(question.rule.body[0], fact)
    search.add_near_values()
    return search.steps


class _Search:
    def __init__(self, asking: Rule, environment: Environment, evaluate: Evaluate) -> None:
        self.steps: list[Step] = []
        self._asking, self._environment, self._evaluate = asking, environment, evaluate
        self._bound, self._deadline = environment.bound, Deadline.after(environment.timeout)
        asked = [query.rule for query in self._bound.written.queries if query.predicate == asking.body[0].predicate]
        self._rules, self._asked = (*self._bound.written.rules, *asked), asked
        self._invasion = Invasion(self._bound.program.rules + self._bound.program.facts, mergeable=True)
        self._seen: set[str] = set()
        self._found: set[Term] = set()  # the constants of the atoms that hold
        self._without_rows: list[tuple[Atom, Step]] = []  # the atoms that the data lacks
        self._bodies_left = _MOST_BODIES

    def _step(self, kind: str, text: str, reason: str, parent: Step | None = None) -> Step:
        if parent:
            parent["premises"].append(len(self.steps))
        self.steps.append({"kind": kind, "text": text, "reason": reason, "premises": []})
        return self.steps[-1]

    def _ask(
        self, questions: Sequence[tuple[Sequence[Variable], Sequence[Rule]]], helpers: Sequence[Rule] = ()
    ) -> list[Answer]:
        """Returns the values that some variables have in the matches of some parts, for each such question."""
        rules = (joined(Atom(UNLABELLED, tuple(row)), parts, self._asking) for row, parts in questions)
        queries = [
            Query(rule, tuple(f"c{n}" for n in range(len(row)))).labelled(f"why not {number}")
            for number, (rule, (row, _)) in enumerate(zip(rules, questions))
        ]
        bound = self._bound.asking(queries, [*self._asked, *helpers])
        timeout = max(0.001, self._deadline.left) if self._deadline.is_set else None
        environment = replace(self._environment, bound=bound, timeout=timeout, enforces=False, is_strict=False)
        return self._evaluate(bound.program.queries, environment)

    def missing(self, goal: Atom, text: str, parent: Step | None = None) -> None:
        """Adds a step for an atom that has no certain match."""
        places = [source.place for source in self._bound.sources.get(goal.predicate, ())]
        rules = [rule for rule in self._rules if any(atom.predicate == goal.predicate for atom in rule.head)]
        reason = "not certain" if rules else f"no such row in {', '.join(places[:3])}" if places else "no such fact"
        step = self._step("missing", text, reason, parent)
        goal = goal.substitute({variable: Fresh(f"goal {n}") for n, variable in enumerate(goal.variables)})
        if str(goal) in self._seen:
            step["reason"] += ", as above"
            return
        self._seen.add(str(goal))
        try:
            found = [attempt for rule in rules for attempt in attempts(goal, rule)]
            if rules and not found:
                step["reason"] = "no rule has a head that fits"
            self._nearest(found, step)
            is_view = any(view.name == goal.predicate for view in self._bound.program.views)
            if not is_view and (not rules or (places and not step["premises"])):
                self._without_rows.append((goal, step))
        except Error as error:  # a part of a body can fail on rows that the whole would have left out
            self._step("note", "this could not be followed further", error.message.split("\n")[0], step)

    def _nearest(self, found: Sequence[Attempt], parent: Step) -> None:
        """Adds the attempts that come nearest to a match."""
        if not found or self._bodies_left <= 0 or self._deadline.left <= 0:
            return
        tried = found[:_MOST_TRIED]
        prefixes = [((), own.parts[: size + 1]) for own in tried for size in range(len(own.parts))]
        answers = iter(self._ask(prefixes, [rule for own in tried for rule in own.helpers]) if prefixes else ())
        misses = []
        for attempt in tried:
            own = [next(answers) for _ in attempt.parts]
            held = next((size for size, answer in enumerate(own) if not answer.count()), len(own))
            misses.append(_Miss(attempt, held, not any(answer.gap for answer in own[held : held + 1])))
        shown = sorted(misses, key=lambda miss: miss.nearness, reverse=True)[:_MOST_SHOWN]
        self._bodies_left -= len(shown)
        for miss in shown:
            self._body(miss, parent)
        if len(found) > len(shown):
            self._step("note", f"and {counted(len(found) - len(shown), 'more rule')}", "not shown", parent)

    def _body(self, miss: _Miss, parent: Step) -> None:
        attempt, held, failing = miss.attempt, miss.attempt.parts[: miss.held], miss.attempt.parts[miss.held :][:1]
        blocking = [inner for part in failing for inner in _blocking(part)]
        values, matches = self._example([*held, *blocking], attempt.helpers)
        reason = "nothing matches" if failing and not held else "matches this far" if failing else "matches"
        reason += f", in {matches:,} ways such as this" if matches > 1 and not blocking else ""
        step = self._step("rule", f"rule at {attempt.rule.origin}", reason, parent)
        step |= {"source": str(attempt.rule.origin), "rule": attempt.rule.origin and attempt.rule.origin.quote()}
        for part in held:
            if any(isinstance(atom.predicate, Helper) for atom in part.body):
                for test in (test for rule in attempt.helpers for test in rule.conditions if _has_window(test)):
                    assert isinstance(test, Call)
                    value, window = test.arguments
                    self._step("holds", f"{window} = {substitute(value, values)}", "holds", step)
            elif not any(map(_has_window, part.conditions)):
                self._step("holds", _shown(part, values), "is optional" if _is_optional(part) else "holds", step)
        self._found.update(term for part in held for atom in with_values(part, values).body for term in atom.terms)
        if not miss.is_decided:
            self._step("note", _shown(failing[0], values), "the run could not decide this", step)
        elif blocking:
            blocked = self._step(
                "blocked", _shown(failing[0], {v: values[v] for v in given_by(held) if v in values}), "fails", step
            )
            for part in blocking:
                self._step("holds", _shown(part, values), "holds", blocked)
        elif failing:
            self._failure(failing[0], values, set(given_by(held)), attempt, step)
        else:
            self._other_result(attempt, step)

    def _failure(self, part: Rule, values: _Values, bound: Set[Variable], attempt: Attempt, parent: Step) -> None:
        """Adds the first part that fails, and follows it if it is an atom or has alternatives."""
        named: _Values = {variable: value for variable, value in values.items() if isinstance(value, Constant)}
        text, is_named = _shown(part, values), named.keys() >= bound & part.variables().keys()
        if part.body and is_named:
            self.missing(with_values(part, named).body[0], text, parent)
        elif part.body:
            self._step("missing", text, "not certain for a value that is invented or unknown", parent)
        else:
            step = self._step("false", text, "fails", parent)
            options = [own for group in with_values(part, named).groups for own in group.alternatives if is_named]
            self._nearest(
                [Attempt(attempt.rule, in_order(replace(own, origin=attempt.rule.origin))) for own in options],
                step,
            )

    def _other_result(self, attempt: Attempt, parent: Step) -> None:
        """Says what a rule gives in place of the fact, although its whole body matches."""
        if attempt.invented:
            self._step("false", f"{attempt.invented} is invented", "so it need not be this value", parent)
        elif attempt.computed:
            part = Rule((), (attempt.computed,))
            values, matches = self._example([part], ())
            self._step("false", _shown(part, values), "is what it gives instead" if matches else "is not given", parent)
        else:
            is_limited = any(query.limit and query.rule == attempt.rule for query in self._bound.written.queries)
            self._step("false", "the row is left out", "by a limit" if is_limited else "as a value is invented", parent)

    def _example(self, parts: Sequence[Rule], helpers: Sequence[Rule]) -> tuple[_Values, int]:
        """Returns the values of one match and the number of matches. An invented value is left as its variable."""
        every, positions = given_by(parts), joined(Atom(UNLABELLED, ()), parts, self._asking).positions
        sure = [v for v in every if v not in positions or self._invasion.kinds_at(positions[v]) <= CONSTANT]
        for row in filter(None, [every] if sure == every else [every, sure]):
            (answer,) = self._ask([(row, parts)], helpers)
            for cells in answer.rows(limit=1):
                return dict(zip(row, map(_term, cells))), answer.count()
        return {}, 0

    def add_near_values(self) -> None:
        """Adds a similar value for each constant of a missing row that was found nowhere."""
        near = Fresh("near")
        for goal, step in self._without_rows:
            for place, term in enumerate(goal.terms):
                if isinstance(term, Constant) and term not in self._found:
                    row = tuple(near if n == place else Anonymous(n) for n in range(len(goal.terms)))
                    (column,) = self._ask([([near], [Rule((), (Atom(goal.predicate, row),))])])
                    for text in _most_similar(column, term.text):
                        hint = f"did you mean {Constant(text, quoted=True)}?"
                        self._step("near", f"{term} does not occur there", hint, step)


def _blocking(part: Rule) -> list[Rule]:
    """Returns the parts whose match makes a negation fail."""
    if part.negated:
        return in_order(replace(part, body=part.negated, negated=()))
    for group in (group for group in part.groups if group.form == Form.NOT):
        either = replace(part, groups=(group._replace(form=Form.EITHER),))
        return [either] if group.alternatives[1:] else in_order(replace(group.alternatives[0], origin=part.origin))
    return []


def _has_window(test: Term) -> bool:
    return any(isinstance(term, WindowValue) for term in parts_of(test))


def _is_optional(part: Rule) -> bool:
    return any(group.form == Form.OPTIONAL for group in part.groups)


def _term(cell: object) -> Term:
    with suppress(InputError):
        return constant_of(cell)
    return Variable("unknown" if cell is None else show_value(cell))


def _shown(part: Rule, values: _Values) -> str:
    part = with_values(part, values)
    part = with_values(
        part, {variable: Anonymous(variable) for variable in part.variables() if isinstance(variable, Fresh)}
    )
    return part.map_atoms(lambda atom: atom.renamed(written_name(atom.predicate))).show_body()


def _most_similar(column: Answer, text: str) -> Iterator[str]:
    """Yields the value of a column that is nearest to a text, unless the text is there itself or none is near."""
    (value,) = column.table.values("found")
    if not value.kind.sort:
        return
    cell, wanted = shortest_text(value.plain, value.kind), build.string(text)
    if is_number(text) or text.isdecimal():  # no number is a misspelling of another
        distance, most = fill("CASE WHEN ltrim(trim(:a), '0') = ltrim(:b, '0') THEN 0 END", cell, wanted), 0
    else:
        distance = exp.Levenshtein(this=fill("lower(trim(:a))", cell), expression=fill("lower(trim(:a))", wanted))
        most = (len(local_name(text)) + 1) // 3
    where = [fill(f"abs(length(trim(:a)) - {len(text)}) <= {most + 8}", cell), fill(f":a <= {most}", distance)]
    order = [build.ordered(key) for key in (fill(":a <> :b", cell, wanted), distance.copy(), cell.copy())]
    found = column.engine.fetch(
        build.select([cell.copy()], column.table.source("found"), where=where, order=order, limit=1)
    )
    yield from (near for (near,) in found if near != text)
