"""Splits rules into hg-rules and main rules, and has the body of each hg-rule answered on the route that suits it.

The hg-rules then feed the main rules and the main rules feed them, so the completion is an ordinary recursion of the
resulting Datalog.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Literal, get_args

from dyadsql import graphs
from dyadsql.analysis.acyclicity import count_null_shapes, jointly_acyclic, weakly_acyclic
from dyadsql.analysis.classes import Classification, weakly_frontier_guarded
from dyadsql.analysis.decomposition import DyadicPair, split_body, split_rule
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.datalog import Schema
from dyadsql.errors import RuleError, Span
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.reasoners.chase import Chase
from dyadsql.reasoners.contexts import Contexts
from dyadsql.reasoners.keys import compile_keys, with_numbers
from dyadsql.reasoners.rewriting import OverBudget, Rewriting
from dyadsql.reasoners.saturation import Saturation
from dyadsql.reasoners.shared_nulls import share_nulls
from dyadsql.rules import Rule, title

Strategy = Literal["auto", "rewrite", "chase"]
STRATEGIES: tuple[str, ...] = get_args(Strategy)

_STEPS, _STEPS_PER_RULE, _MOST_STEPS = 400, 25, 4_000  # the rewriting's budget where another complete route is waiting
_LAST_RESORT = 25  # and how many times more it gets where none is
_BRIEF_SHARE, _FEW_RULES = 0.25, 100  # its share of that before the bounds, where classes are quick to test
_TAME_SHAPES = 200  # from here on, a chase that ends is still better folded into contexts
_USE_AUTO = "leave the strategy at `auto`"


class Route(enum.IntEnum):
    SQL = 0
    REWRITING = 1
    CHASE = 2
    CONTEXTS = 3
    OPEN_CHASE = 4

    def __str__(self) -> str:
        return ("plain SQL", "rewriting", "chase", "chase over contexts", "bounds, under a budget")[self]


@lru_cache(maxsize=8)
def _in_a_rewritable_class(rules: tuple[Rule, ...]) -> bool:
    """Returns whether the rewriting is sure to end. It is cached, as query after query asks about the same rules."""
    return Classification(rules).is_rewritable()


class Routing:
    """Builds `rules`: Datalog that has the certain facts of every predicate that no null can reach."""

    def __init__(
        self,
        rules: Sequence[Rule],
        equated: Sequence[str],
        written: Sequence[Rule],
        schema: Schema,
        strategy: Strategy,
        deadline: Deadline,
        short_rewriting_budget: bool = False,
        prefers_chase: bool = False,
    ) -> None:
        """Each predicate in `equated` holds pairs that must be equal. `written` is the rules as the user wrote them.

        With `short_rewriting_budget`, the bounds get what only a long rewriting might settle. With `prefers_chase`,
        a query is not rewritten if its chase ends.
        """
        self._prefers_chase = prefers_chase
        self._short_budget, self.gave_up_rewriting = short_rewriting_budget and strategy == "auto", False
        self._schema, self._strategy, self._written = schema, strategy, written
        self._deadline = deadline.share(0.6)
        self._effort, self._last_resort, self._may_saturate = 1.0, float(_LAST_RESORT), True
        replaced: set[str] = set()
        if strategy == "auto":
            rules, equated, replaced = compile_keys(rules, equated, schema)
        invasion = Invasion(rules)
        if any((predicate, 0) in invasion.invaded for predicate in equated):
            invasion = Invasion(rules, mergeable=True)
        self.merging = [predicate for predicate in equated if (predicate, 0) in invasion.invaded]
        hg, main = self._split(invasion)
        self._main, self._all = Dependencies(main), Dependencies([*hg, *main])
        self._invasion = Invasion(main, mergeable=bool(self.merging))
        self._rewriting = Rewriting(self._invasion, schema)
        self._saturation, self._hg = Saturation(self._invasion, schema), hg
        self._chase = Chase(self._invasion, schema)
        self._contexts: dict[int, Contexts] = {}
        self._chased: dict[str, Route] = {}  # the predicates that some chase builds in any case
        self._routes = dict.fromkeys(replaced, Route.CHASE)
        self.open_ended: dict[Span, str] = {}  # the rules whose chase may not end, and why
        self._merged = self._chase_equalities()
        answered = [with_numbers(rule, schema) for rule in map(self._answer, hg) if rule]
        folded = [rule for contexts in self._contexts.values() for rule in contexts.finish(deadline)]
        self.rules = [*answered, *self._rewriting.rules, *self._saturation.rules, *self._chase.rules, *folded]

    @property
    def has_rewritten(self) -> bool:
        return Route.REWRITING in self._routes.values()

    def route_of(self, predicate: str) -> Route:
        """Returns the hardest route that a predicate depends on."""
        return max(self._routes.get(other, Route.SQL) for other in graphs.reachable(self._all.edges, [predicate]))

    def _split(self, invasion: Invasion) -> DyadicPair:
        """Splits the rules. A null-free predicate is its own aux; other rules get one only where it saves a join."""
        invaded = {predicate for predicate, _ in invasion.invaded}
        pair = DyadicPair([], [])
        for rule in invasion.rules:
            if rule.predicate not in invaded:
                pair.hg.append(rule)
                continue
            safe, problematic = split_body(rule, invasion)
            if rule.is_conjunctive and len(safe) < 2:
                pair.main.append(rule)
                continue
            aux = self._schema.declare(f"{title(rule.predicate)}_aux", 0)
            hg, main = split_rule(rule, safe, problematic, aux)
            self._schema[aux] = len(hg.head[0].terms)
            pair.hg.append(hg)
            pair.main.append(main)
        return pair

    def _chase_equalities(self) -> set[str]:
        """Chases all that the equality rules read, and gives the predicates whose nulls they may merge."""
        cone = self._main.cone(self.merging)
        self._record_route(cone, self._choose_with_equalities(cone))
        self._chase.add(cone)
        return self._main.downstream(atom.predicate for rule in cone for atom in rule.head)

    def _answer(self, query: Rule) -> Rule | None:
        """Returns an hg-rule rewritten to give its certain answers under the main rules, or None if it has none."""
        needs = {atom.predicate for atom in query.body} & self._invasion.derived
        if not needs:
            return query
        chased = {self._chased.get(predicate) for predicate in needs}
        merged = not needs.isdisjoint(self._merged)
        is_chased = chased in ({Route.CHASE}, {Route.CONTEXTS}) or (
            self.gave_up_rewriting and chased == {Route.OPEN_CHASE}
        )
        takes_chase = is_chased or (self._prefers_chase and self._choose_chase(self._main.cone(needs)) == Route.CHASE)
        if not merged and self._strategy != "chase" and not takes_chase:
            with suppress(OverBudget, OutOfTime):
                return self._rewrite(query, self._effort)
            self._effort /= 4  # so that all failures together cost little more than one
        if not merged and (answered := self._reuse(query, needs, chased)):
            return answered[0]
        cone = self._main.cone(needs)
        route = self._choose_with_equalities(cone) if merged else self._choose_chase(cone)
        if self._strategy == "auto" and not merged:
            if route != Route.CHASE and (saturated := self._saturate(query, cone)):
                return saturated
            route, cone = self._with_shared_nulls(route, cone)
        if (route == Route.OPEN_CHASE and not merged) or self._strategy == "rewrite":
            rewritable = self._is_rewritable(cone)
            with suppress(OverBudget, OutOfTime):
                if self._short_budget and not rewritable:
                    self.gave_up_rewriting = True
                elif self._strategy != "chase":
                    return self._rewrite(query, math.inf if rewritable else self._last_resort)
            self._last_resort /= 2  # so that all failures together cost no more than two
            self._refuse_forced_strategy(query, cone, rewritable)
        self._record_route(cone, route)
        return self._on_chase(query, route, cone)

    def _saturate(self, query: Rule, cone: list[Rule]) -> Rule | None:
        if self._may_saturate:
            with suppress(OverBudget, OutOfTime):
                answered = self._saturation.answer(query, cone, self._deadline)
                self._routes.setdefault(query.predicate, Route.REWRITING)
                return answered
        self._may_saturate = False  # so that all failures together cost no more than one
        return None

    @cached_property
    def _shared(self) -> dict[Rule, list[Rule]]:
        return {} if self.merging else share_nulls(self._invasion, self._hg, self._schema)

    def _with_shared_nulls(self, route: Route, cone: list[Rule]) -> tuple[Route, list[Rule]]:
        """Returns the rules with shared nulls if their chase ends, or else the route and the rules as they were."""
        shared = [new for rule in cone for new in self._shared.get(rule, [rule])]
        return (Route.CHASE, shared) if shared != cone and self._choose_chase(shared) == Route.CHASE else (route, cone)

    def _reuse(self, query: Rule, needs: set[str], chased: set[Route | None]) -> list[Rule | None]:
        """Returns the answering rule in a list, if an existing chase has all that the query needs; else no rule."""
        contexts = self._contexts.get(self._all.strata[query.predicate])
        if needs <= self._chase.complete and chased == {Route.CHASE}:
            return [self._on_chase(query, Route.CHASE, [])]
        if contexts and needs <= contexts.complete:
            return [self._on_chase(query, Route.CONTEXTS, [])]
        return []

    def _on_chase(self, query: Rule, route: Route, cone: list[Rule]) -> Rule | None:
        self._routes[query.predicate] = max(route, self._routes.get(query.predicate, route))
        covered = set(graphs.reachable(self._main.edges, (atom.predicate for atom in query.body)) if cone else ())
        if route != Route.CONTEXTS:
            self._chase.add(cone)
            self._chase.complete |= covered if route == Route.CHASE else set()
            return self._chase.answer(query)
        # A type may depend on any rule beside it, so strata must not share contexts.
        stratum = self._all.strata[query.predicate]
        if stratum not in self._contexts:
            self._contexts[stratum] = Contexts(self._invasion, self._schema)
        self._contexts[stratum].add(cone)
        self._contexts[stratum].complete |= covered
        return self._contexts[stratum].answer(query)

    @cached_property
    def _longest_body(self) -> int:
        return max(len(rule.body) for rule in self._main.rules)

    @cached_property
    def _prefers_bounds(self) -> bool:
        """Whether to cut the rewriting short for the bounds, which on little data cost less than one that fails."""
        main = list(self._main.rules)
        if not self._short_budget or len(main) > _FEW_RULES:
            return False
        return self._choose_chase(main) == Route.OPEN_CHASE and not self._is_rewritable(main)

    def _rewrite(self, query: Rule, effort: float) -> Rule | None:
        count = len(self._main.rules)
        steps = max(1, effort) * _STEPS + effort * min(_STEPS_PER_RULE * count, _MOST_STEPS + 4 * count)
        atoms = len(query.body) + self._longest_body + 2 + min(max(1, effort), 12) if effort < math.inf else effort
        if self._prefers_bounds and effort < math.inf:
            steps, atoms = steps * _BRIEF_SHARE, len(query.body) + self._longest_body
        answered = self._rewriting.answer(query, self._deadline, steps, atoms)
        self._routes.setdefault(query.predicate, Route.REWRITING)
        return answered

    def _choose_chase(self, cone: list[Rule]) -> Route:
        invasion = Invasion(cone)
        ends, guarded = not any(jointly_acyclic(invasion)), not any(weakly_frontier_guarded(invasion))
        if ends and (not guarded or count_null_shapes(invasion, _TAME_SHAPES) < _TAME_SHAPES):
            return Route.CHASE
        return Route.CONTEXTS if guarded else Route.OPEN_CHASE

    def _choose_with_equalities(self, cone: list[Rule]) -> Route:
        if not cone:
            return Route.CHASE
        equality = self._main.definitions[self.merging[0]][0].origin
        if self._strategy == "rewrite":
            raise RuleError(
                "the rewriting cannot apply: this equality rule merges invented values", equality, _USE_AUTO
            )
        # Merging can let nulls join that otherwise would not, and only weak acyclicity allows for that.
        return Route.OPEN_CHASE if any(weakly_acyclic(Invasion(cone))) else Route.CHASE

    def _is_rewritable(self, cone: list[Rule]) -> bool:
        origins = {rule.origin for rule in cone}
        versions = (cone, [rule for rule in self._written if rule.origin in origins], self._written)
        return any(_in_a_rewritable_class(tuple(rules)) for rules in versions)

    def _refuse_forced_strategy(self, query: Rule, cone: list[Rule], rewritable: bool) -> None:
        verdicts = Classification(cone)
        if self._strategy == "rewrite" and not rewritable and self._deadline.left > 0:
            reasons = "".join(f"\n  not {name}: {verdicts.against(name)}" for name in ("warded", "shy", "sticky"))
            raise RuleError(f"the rewriting cannot apply: it does not end for {query.cite()}{reasons}", hint=_USE_AUTO)
        if self._strategy == "chase" and rewritable:
            names = ("jointly-acyclic", "weakly-frontier-guarded")
            reasons = "".join(f"\n  not {name}: {verdicts.against(name)}" for name in names)
            raise RuleError(f"the chase cannot apply: it may not end for {query.cite()}{reasons}", hint=_USE_AUTO)

    def _record_route(self, cone: list[Rule], route: Route) -> None:
        for rule in cone:
            for atom in rule.head:
                self._chased.setdefault(atom.predicate, route)
        inventing = [rule.origin for rule in cone if rule.existentials and rule.origin]
        if route == Route.OPEN_CHASE and not self.open_ended.keys() >= set(inventing):
            nearest = Classification(cone).nearest()
            reason = "its chase may not end"
            if nearest and self._deadline.left > 0:
                reason = f"the rules are in no decidable class; they would be {nearest[0]}, but at {nearest[1]}"
            self.open_ended |= dict.fromkeys(inventing, reason)
