"""Walks back from a fact to the data, and words each step as the user wrote it."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.compiler.binding import BoundProgram
from dyadsql.datalog.aggregates import keeps_extremes
from dyadsql.errors import Span
from dyadsql.normalise.problem import Problem
from dyadsql.proofs.history import Fact, History
from dyadsql.proofs.proof import Step
from dyadsql.rules import (
    EQUALS,
    Aggregate,
    Anonymous,
    Atom,
    Constant,
    Fresh,
    Helper,
    Role,
    Rule,
    Term,
    Variable,
    role_of,
    substitute,
)
from dyadsql.rules.functions import UNKNOWN
from dyadsql.rules.names import written_name
from dyadsql.rules.own import Own, is_call
from dyadsql.rules.terms import show
from dyadsql.values.storage import HIDDEN

_STAGES = (Role.STAGE, Role.GROUP, Role.IN_CONTEXT, Role.UNMATCHED)
_MOST_MATCHES = 20  # that are shown under an aggregate


class Derivation(NamedTuple):
    rule: Rule
    binding: dict[Variable, Constant]
    premises: list[Fact]
    omitted: int = 0
    parts: tuple[Derivation, ...] = ()  # of the groups in its rule


class Tracer:
    def __init__(
        self, problem: Problem, bound: BoundProgram, history: History, rules: list[Rule], names: Mapping[str, str]
    ) -> None:
        self._problem, self._history, self._names = problem, history, names
        self._sources, program = bound.sources, bound.program
        self._normal = {chased: name for name, chased in names.items()}
        self._definitions = Dependencies([*rules, *(rule for rule in problem.rules if rule.aggregates)]).definitions
        self._written: dict[Span | None, list[Rule]] = {}
        for rule in (*program.equalities, *program.rules, *program.facts, *(query.rule for query in program.queries)):
            self._written.setdefault(rule.origin, []).append(rule)
        self._stated = {
            (name, _anonymised(a.terms)): origin for name, facts in problem.facts.items() for a, origin in facts
        }
        self._inventions: dict[Constant, tuple[str, Span | None]] = {
            Constant("", term.hidden): (term.text, origin)
            for facts in problem.facts.values()
            for atom, origin in facts
            for term in atom.terms
            if isinstance(term, Constant) and term.hidden
        }
        self._shown: dict[Constant, str] = {}
        self._homonyms: Counter[str] = Counter()

    def trace(self, asked: Fact) -> tuple[list[Step], list[dict[str, Any]]]:
        """Returns the steps that prove a fact, and the invented values that they mention."""
        (goal,) = self._derive(asked).premises
        found: dict[Fact, Derivation | Fact] = {}
        queue = deque([goal])
        while queue:
            if (fact := queue.popleft()) not in found:
                found[fact] = how = self._without_stages(self._explain(fact))
                queue += how.premises if isinstance(how, Derivation) else ()
        numbers = {fact: number for number, fact in enumerate(found)}
        steps = [self._step(fact, how) for fact, how in found.items()]
        for step, how in zip(list(steps), found.values()):
            if isinstance(how, Derivation):
                step["premises"] = [numbers[premise] for premise in how.premises]
                negated = ((part, atom) for part in (how, *how.parts) for atom in self._as_written(part).negated)
                for part, atom in negated if step["kind"] != "aggregate" else ():
                    step["premises"].append(len(steps))
                    shown = atom.substitute(self._displayed(part.binding))
                    text: str = f"not {shown}"
                    predicate: str | None = atom.predicate
                    if isinstance(predicate, Helper):
                        values = ", ".join(show(term) for term in shown.terms if not isinstance(term, Anonymous))
                        text, predicate = f"a match of the group for ({values})", None
                    steps.append({"kind": "absent", "text": text, "predicate": predicate, "premises": []})
        return steps, [self._invention(value, name) for value, name in self._shown.items() if value in self._inventions]

    def _explain(self, fact: Fact) -> Derivation | Fact:
        """Returns how a fact was derived, or the input row that it is. Steps through helper relations are skipped."""
        while fact.relation in self._definitions:
            how = self._derive(fact)
            if not self._only_passes_on(fact, how):
                return how
            fact = how.premises[0]
        return fact

    def _without_stages(self, how: Derivation | Fact) -> Derivation | Fact:
        """Returns a derivation with its groups and windows inlined, so that their premises become the rule's own."""
        if isinstance(how, Fact):
            return how
        premises: list[Fact] = []
        for premise in how.premises:
            inner = self._explain(premise) if role_of(self._name(premise)) in _STAGES else None
            if isinstance(inner, Derivation) and (inner.rule.is_window or not inner.rule.aggregates):
                inner = self._without_stages(inner)
                assert isinstance(inner, Derivation)
                premises += inner.premises
                how = how._replace(parts=(*how.parts, inner, *inner.parts))
            else:
                premises.append(premise)
        return how._replace(premises=premises)

    def _only_passes_on(self, fact: Fact, how: Derivation) -> bool:
        if role_of(self._name(fact)) == Role.LATEST:
            return True
        if how.rule.aggregates or len(how.premises) != 1:
            return False
        premise = self._name(how.premises[0])
        return (
            how.rule.origin is None or premise in self._problem.equated or role_of(premise) in (Role.NULLS, Role.PART)
        )

    def _name(self, fact: Fact) -> str:
        return self._normal.get(fact.relation, fact.relation)

    def _derive(self, fact: Fact) -> Derivation:
        rules = self._definitions[fact.relation]
        if rules[0].aggregates:
            if not fact.stamp and fact.relation in self._names:
                return self._derive(self._history.reach(self._names[fact.relation], fact.row))
            return self._aggregation(fact, rules)
        for rule in rules:
            for binding, premises in self._history.matches(rule, dict(enumerate(fact.row)), fact.stamp):
                for variable, value in zip(rule.head[0].terms, fact.row):
                    if isinstance(variable, Variable) and variable in rule.existentials:
                        self._inventions[value] = (show(variable), rule.origin)
                return Derivation(rule, binding, premises)
        raise AssertionError(f"no rule derives {fact}")

    def _aggregation(self, fact: Fact, rules: Sequence[Rule]) -> Derivation:
        """Returns an aggregate's derivation: one match for a min or max, else all of them as they stood at the time."""
        extreme = len(rules[0].aggregates) == 1 and keeps_extremes(rules[0])
        matches: list[Fact] = []
        total = 0
        for rule in rules:
            if (fixed := _group_of(fact, rule, extreme)) is not None:
                found, count = self._matches(rule.body[0].predicate, fixed, fact.stamp)
                matches += found
                total += count
        matches = matches[: 1 if extreme else _MOST_MATCHES]
        premises = [m if m.stamp else self._history.reach(self._names[m.relation], m.row) for m in matches]
        cited = next((rule for rule in rules if rule.origin), rules[0])
        return Derivation(cited, {}, premises, 0 if extreme else total - len(matches))

    def _matches(self, relation: str, fixed: dict[int, Constant], before: int) -> tuple[list[Fact], int]:
        """Returns some of the matches in a group, and how many there are. A revised match counts in its last form."""
        if role_of(self._normal.get(relation, relation)) == Role.LATEST:
            head = self._definitions[relation][0].head[0]
            keys = [index for index, term in enumerate(head.terms) if not isinstance(term, Aggregate)]
            latest = {tuple(f.row[index] for index in keys): f for f in self._history.facts(relation, fixed, before)}
            return list(latest.values()), len(latest)
        found = self._history.facts(relation, fixed, before, _MOST_MATCHES)
        return found, len(found) if len(found) < _MOST_MATCHES else self._history.count(relation, fixed, before)

    def _as_written(self, how: Derivation) -> Rule:
        """Returns the rule that a derivation used, among those that one statement became."""
        read = {self._name(premise) for premise in how.premises}
        candidates = self._written.get(how.rule.origin, [how.rule])
        return max(
            candidates, key=lambda rule: len(read.intersection(a.predicate for a in rule.body)) * 2 - len(rule.body)
        )

    def _step(self, fact: Fact, how: Derivation | Fact) -> Step:
        name = self._name(fact)
        step: Step = {"kind": "rule", **self._wording(name, fact.row), "source": None, "premises": []}
        if isinstance(how, Fact):
            feed = self._problem.feeds.get(how.relation)
            source = (
                self._sources[feed.predicate][feed.part].place if feed else str(self._stated[how.relation, how.row])
            )
            return step | self._wording(how.relation, how.row) | {"kind": "data" if feed else "fact", "source": source}
        written, binding = self._as_written(how), self._displayed(how.binding)
        step |= {
            "source": str(written.origin),
            "rule": written.origin and written.origin.quote(),
            "line": written.origin and written.origin.line,
        }
        if how.rule.aggregates:
            return step | {"kind": "aggregate", "omitted": how.omitted}
        if any(is_call(condition, Own.IS_NULL) for condition in how.rule.conditions):
            return step | {"kind": "equality"}
        if role_of(name) in (Role.MATCHES, Role.LATEST):
            words = re.findall(r"\w+", step["rule"] or "")
            named = (f"{variable} = {show(value)}" for variable, value in binding.items() if variable in words)
            step |= {"kind": "match", "text": f"with {', '.join(named) or 'these'}", "predicate": None, "terms": []}
        conditions = [test for part in (how, *how.parts) for test in self._tests(part)]
        return step | {"kind": "query" if role_of(name) == Role.QUERY else step["kind"], "conditions": conditions}

    def _tests(self, how: Derivation) -> list[str]:
        written, binding = self._as_written(how), self._displayed(how.binding)
        assigned = ((v, value) for v, value in written.assignments if value != UNKNOWN and not isinstance(v, Fresh))
        computed = (f"{show(binding.get(v, v))} = {show(substitute(value, binding))}" for v, value in assigned)
        tests = (test for test in written.conditions if not is_call(test, Own.NAMED))
        return [*computed, *(show(substitute(test, binding)) for test in tests)]

    def _wording(self, name: str, row: Sequence[Constant]) -> Step:
        predicate = EQUALS if name in self._problem.equated else written_name(name)
        row = row[:-1] if _is_numbered(name) else row
        shown = tuple(map(self._display, row))
        if predicate == EQUALS:
            text = " = ".join(map(show, shown))
        elif role_of(name) == Role.SUPPOSED:
            text = f"if {show(shown[0])} has a member: {Atom(predicate, shown[1:])}"
        elif _is_answer(name):
            text = f"[{predicate}]({', '.join(map(show, shown))})"
        else:
            text = str(Atom(predicate, shown))
        terms = [
            {"invented" if v in self._inventions else "unknown": str(s)} if v.hidden else v.text
            for v, s in zip(row, shown)
        ]
        return {"text": text, "predicate": written_name(predicate), "terms": terms}

    def _displayed(self, binding: Mapping[Variable, Constant]) -> dict[Variable, Term]:
        return {variable: self._display(value) for variable, value in binding.items()}

    def _display(self, value: Constant) -> Term:
        if not value.hidden:
            return value
        if value not in self._shown:
            name = (
                f"some {self._inventions[value][0]}"
                if value in self._inventions
                else "some value"
                if value.hidden > 0
                else "unknown"
            )
            self._homonyms[name] += 1
            self._shown[value] = name + f" #{self._homonyms[name]}" * (self._homonyms[name] > 1)
        return Variable(self._shown[value])

    def _invention(self, value: Constant, name: str) -> dict[str, Any]:
        origin = self._inventions[value][1]
        maker = "fact" if value.hidden + HIDDEN > 0 else "rule"
        place = f"line {origin.line} of {origin.file}" if origin else "no line"
        return {"name": name, "source": str(origin), "description": f"{name}, by {maker} at {place}"}


def _is_answer(name: str) -> bool:
    while isinstance(name, Helper) and name.role != Role.QUERY:
        name = name.owner
    return isinstance(name, Helper)


def _is_numbered(name: str) -> bool:
    """Returns whether a relation's last column only numbers the copies of a source's rows."""
    return isinstance(name, Helper) and Role.COPIES in (name.role, role_of(name.owner))


def _anonymised(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(Constant("", term.hidden) if isinstance(term, Constant) and term.hidden else term for term in terms)


def _group_of(fact: Fact, rule: Rule, extreme: bool) -> dict[int, Constant] | None:
    """Returns the values, by column, that a rule's matches need to count towards a fact; None if none can."""
    (matches,) = rule.body
    fixed: dict[int, Constant] = {}
    for term, value in zip(rule.head[0].terms, fact.row):
        if isinstance(term, Aggregate):
            if not extreme or value.hidden:
                continue
            term = term.argument
        if term in matches.terms and not isinstance(term, Constant):
            term = fixed.setdefault(matches.terms.index(term), value)
        if isinstance(term, Constant) and term != value:
            return None
    return fixed
