"""Walks back from a fact to the data, and words each step as the user wrote it."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.errors import Span
from dyadsql.pipeline.problem import Problem
from dyadsql.proofs.history import Fact, History
from dyadsql.proofs.proof import Step
from dyadsql.rules import EQUALS, Aggregate, Atom, Constant, Program, Rule, Term, Variable, substitute
from dyadsql.rules.functions import IS_NULL
from dyadsql.rules.terms import show
from dyadsql.sql.values import HIDDEN

_MOST_MATCHES = 20  # that are shown under an aggregate


class Derivation(NamedTuple):
    rule: Rule
    binding: dict[Variable, Constant]
    premises: list[Fact]
    omitted: int = 0


class Tracer:
    def __init__(
        self, problem: Problem, program: Program, history: History, rules: list[Rule], names: Mapping[str, str]
    ) -> None:
        self._problem, self._history, self._names = problem, history, names
        self._normal = {chased: name for name, chased in names.items()}
        self._definitions = Dependencies([*rules, *(rule for rule in problem.rules if rule.aggregates)]).definitions
        self._written = {rule.origin: rule for rule in (*program.equalities, *program.rules, *program.facts)}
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
        """The steps, and the invented values that they mention."""
        (goal,) = self._derive(asked).premises
        found: dict[Fact, Derivation | Fact] = {}
        queue = deque([goal])
        while queue:
            if (fact := queue.popleft()) not in found:
                found[fact] = how = self._explain(fact)
                queue += how.premises if isinstance(how, Derivation) else ()
        numbers = {fact: number for number, fact in enumerate(found)}
        steps = [self._step(fact, how) for fact, how in found.items()]
        for step, how in zip(list(steps), found.values()):
            if isinstance(how, Derivation):
                step["premises"] = [numbers[premise] for premise in how.premises]
                for atom in self._as_written(how).negated if step["kind"] != "aggregate" else ():
                    step["premises"].append(len(steps))
                    text = f"not {atom.substitute(self._displayed(how.binding))}"
                    steps.append({"kind": "absent", "text": text, "predicate": atom.predicate, "premises": []})
        return steps, [self._invention(value, name) for value, name in self._shown.items() if value in self._inventions]

    def _explain(self, fact: Fact) -> Derivation | Fact:
        """How a fact was derived, or the input row that it is. Steps through made-up relations are skipped."""
        while fact.relation in self._definitions:
            how = self._derive(fact)
            inner = (
                self._normal.get(how.premises[0].relation, how.premises[0].relation) if len(how.premises) == 1 else ""
            )
            copies = how.rule.origin is None or inner in self._problem.equated
            is_helper = inner.partition(" ")[0].endswith("_nulls") or " part " in inner
            is_latest = "_latest " in self._normal.get(fact.relation, fact.relation)
            if not is_latest and (how.rule.aggregates or " " not in inner or not (copies or is_helper)):
                return how
            fact = how.premises[0]
        return fact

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
        """One match shows a minimum or a maximum. The others rest on all of theirs, as they stood at the time."""
        extreme = len(rules[0].aggregates) == 1 and rules[0].aggregates[0].function in ("min", "max")
        matches: list[Fact] = []
        total = 0
        for rule in rules:
            (atom,) = rule.body
            terms = [t.argument if extreme and isinstance(t, Aggregate) else t for t in rule.head[0].terms]
            if any(isinstance(term, Constant) and term != value for term, value in zip(terms, fact.row)):
                continue
            known = [
                (term, value)
                for term, value in zip(terms, fact.row)
                if term in atom.terms and not (value.hidden and term not in rule.head[0].terms)
            ]
            if len(dict(known)) < len(set(known)):
                continue
            fixed = {atom.terms.index(term): value for term, value in known}
            revised = self._definitions[atom.predicate][0] if atom.predicate in self._definitions else None
            if revised and revised.aggregates and fact.stamp:
                keys = [index for index, term in enumerate(revised.head[0].terms) if not isinstance(term, Aggregate)]
                found = list(
                    {
                        tuple(f.row[i] for i in keys): f for f in self._history.facts(atom.predicate, fixed, fact.stamp)
                    }.values()
                )
                total += len(found)
            else:
                found = self._history.facts(atom.predicate, fixed, fact.stamp, _MOST_MATCHES)
                total += (
                    len(found) if len(found) < _MOST_MATCHES else self._history.count(atom.predicate, fixed, fact.stamp)
                )
            matches += found
        matches = matches[: 1 if extreme else _MOST_MATCHES]
        premises = [m if m.stamp else self._history.reach(self._names[m.relation], m.row) for m in matches]
        return Derivation(
            next((rule for rule in rules if rule.origin), rules[0]),
            {},
            premises,
            0 if extreme else total - len(matches),
        )

    def _as_written(self, how: Derivation) -> Rule:
        return self._written.get(how.rule.origin, how.rule)

    def _step(self, fact: Fact, how: Derivation | Fact) -> Step:
        name = self._normal.get(fact.relation, fact.relation)
        step: Step = {"kind": "rule", **self._wording(name, fact.row), "source": None, "premises": []}
        if isinstance(how, Fact):
            feed = self._problem.feeds.get(how.relation)
            source = feed.source.place if feed else str(self._stated[how.relation, how.row])
            return step | self._wording(how.relation, how.row) | {"kind": "data" if feed else "fact", "source": source}
        written, binding = self._as_written(how), self._displayed(how.binding)
        step |= {
            "source": str(written.origin),
            "rule": written.origin and written.origin.quote(),
            "line": written.origin and written.origin.line,
        }
        if how.rule.aggregates:
            return step | {"kind": "aggregate", "omitted": how.omitted}
        if any(getattr(condition, "function", None) == IS_NULL for condition in how.rule.conditions):
            return step | {"kind": "equality"}
        if "_matches " in name or "_latest " in name:
            named = (f"{variable} = {show(value)}" for variable, value in binding.items() if not variable.is_anonymous)
            step |= {"kind": "match", "text": f"with {', '.join(named) or 'these'}", "predicate": None, "terms": []}
        computed = (f"{show(binding[v])} = {show(substitute(value, binding))}" for v, value in written.assignments)
        conditions = [*computed, *(show(substitute(condition, binding)) for condition in written.conditions)]
        return step | {"kind": "query" if name.startswith("? ") else step["kind"], "conditions": conditions}

    def _wording(self, name: str, row: Sequence[Constant]) -> Step:
        feed = self._problem.feeds.get(name)
        predicate = feed.predicate if feed else self._problem.fact_predicates.get(name, name)
        predicate = EQUALS if name in self._problem.equated else predicate.removesuffix("_so_far 0")
        shown = tuple(map(self._display, row))
        if predicate == EQUALS:
            text = " = ".join(map(show, shown))
        elif predicate.startswith("? "):
            text = f"[{predicate[2:]}]({', '.join(map(show, shown))})"
        else:
            text = str(Atom(predicate, shown))
        terms = [
            {"invented" if v in self._inventions else "unknown": str(s)} if v.hidden else v.text
            for v, s in zip(row, shown)
        ]
        return {"text": text, "predicate": predicate.removeprefix("? ").strip(), "terms": terms}

    def _displayed(self, binding: Mapping[Variable, Constant]) -> dict[Variable, Term]:
        return {variable: self._display(value) for variable, value in binding.items()}

    def _display(self, value: Constant) -> Term:
        if not value.hidden:
            return value
        if value not in self._shown:
            name = f"some {self._inventions[value][0]}" if value in self._inventions else "unknown"
            self._homonyms[name] += 1
            self._shown[value] = name + f" #{self._homonyms[name]}" * (self._homonyms[name] > 1)
        return Variable(self._shown[value])

    def _invention(self, value: Constant, name: str) -> dict[str, Any]:
        origin = self._inventions[value][1]
        maker = "fact" if value.hidden + HIDDEN > 0 else "rule"
        place = f"line {origin.line} of {origin.file}" if origin else "no line"
        return {"name": name, "source": str(origin), "description": f"{name}, by {maker} at {place}"}


def _anonymised(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(Constant("", term.hidden) if isinstance(term, Constant) and term.hidden else term for term in terms)
