"""What the passes and the planner know about a program. Each analysis is run when it is first needed, and only once."""

from __future__ import annotations

from collections import Counter
from functools import cached_property

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.aggregates import collects
from dyadsql.datalog.storage import stored_kinds
from dyadsql.kinds.flow import Kinds
from dyadsql.optimiser.analyses.estimates import Estimates
from dyadsql.optimiser.analyses.functional_dependencies import FunctionalDependencies
from dyadsql.optimiser.analyses.shapes import Recursion
from dyadsql.optimiser.analyses.views import Views
from dyadsql.rules import Atom, Rule
from dyadsql.tuning import Tuning


class Analyses:
    """A program that never changes, together with the cached analyses of it."""

    def __init__(self, program: Datalog, tuning: Tuning) -> None:
        self.datalog, self.tuning = program, tuning

    @cached_property
    def graph(self) -> Dependencies:
        """Which relations read which."""
        return Dependencies(self.datalog.rules)

    def rules_of(self, relation: str) -> list[Rule]:
        return self.graph.definitions.get(relation, [])

    def only_rule(self, relation: str) -> Rule | None:
        """Returns the rule of a relation that has just one, and is not recursive."""
        rules = self.rules_of(relation)
        return rules[0] if len(rules) == 1 and not self.graph.is_recursive(relation) else None

    @cached_property
    def kinds(self) -> Kinds:
        return stored_kinds(self.datalog)

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.datalog, self.graph)

    @cached_property
    def keys(self) -> FunctionalDependencies:
        return FunctionalDependencies(self.datalog, self.graph, self.estimates, self.tuning)

    @cached_property
    def recursions(self) -> dict[str, Recursion]:
        """The shape of each relation that is recursive through no other."""
        alone = (members[0] for members in self.graph.components if len(members) == 1)
        return {name: Recursion(self.rules_of(name), self.graph) for name in alone if self.graph.is_recursive(name)}

    @cached_property
    def views(self) -> Views:
        return Views(self.datalog, self.graph, self.estimates, self.tuning)

    @cached_property
    def readers(self) -> Counter[str]:
        return self.datalog.readers

    def uses_of(self, relation: str) -> list[tuple[Rule, Atom]] | None:
        """Returns each atom of another relation's rules that reads a relation, or None if it is an output too."""
        return None if relation in self._roots else self._uses.get(relation, [])

    @cached_property
    def _roots(self) -> set[str]:
        return set(self.datalog.roots)

    @cached_property
    def _uses(self) -> dict[str, list[tuple[Rule, Atom]]]:
        uses: dict[str, list[tuple[Rule, Atom]]] = {}
        for rule in self.datalog.rules:
            for atom in rule.reads:
                if atom.predicate != rule.predicate:
                    uses.setdefault(atom.predicate, []).append((rule, atom))
        return uses

    @cached_property
    def provisional(self) -> set[str]:
        """The relations whose nulls an equality rule may yet merge, or that follow from a loop which may be cut short.

        A pass must not give them a negation or an aggregate, since either is right only on final rows.
        """
        program, graph = self.datalog, self.graph
        if not (program.equated or program.open_ended):
            return set()
        inventing = (rule.predicate for rule in program.rules if program.equated and rule.existentials)
        mergeable = [name for name in inventing if name not in program.schema.numbered]
        cut_short = [rule.predicate for rule in program.rules if not program.open_ended.keys().isdisjoint(rule.origins)]
        return graph.downstream([*program.equated, *mergeable, *cut_short])

    @cached_property
    def is_mostly_rules(self) -> bool:
        """Whether the program has so many rules and so little data that to plan it costs more than to run it."""
        has_many_rules = len(self.datalog.rules) >= self.tuning.many_rules and self.tuning.allows("rules-as-data")
        return has_many_rules and self.datalog.size < self.tuning.rules_as_data_below_rows

    @cached_property
    def has_a_wide_loop(self) -> bool:
        """Whether, on little data, a chase over contexts has so many relations that its statements are all its cost."""
        graph, tuning = self.graph, self.tuning
        widths = (len(graph.components[graph.component[r.predicate]]) for r in self.datalog.rules if collects(r))
        is_wide = max(widths, default=0) >= tuning.rules_as_data_from_relations and tuning.allows("rules-as-data")
        return is_wide and self.datalog.size < tuning.rules_as_data_below_rows

    def is_worth_rewriting(self, relation: str) -> bool:
        return not self.is_mostly_rules and self.estimates.involves(relation, self.tuning.rewrite_from_rows)

    def is_in_a_large_loop(self, relation: str) -> bool:
        if self.is_mostly_rules or self.has_a_wide_loop or not self.graph.is_recursive(relation):
            return False
        return self.estimates.reads_at_least(relation, self.tuning.loop_rewrites_from_rows)
