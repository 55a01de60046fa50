"""Which relations can be views. The engine can push filters into a view, but computes a table only once."""

from __future__ import annotations

from collections import Counter

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.aggregates import minds_repeats
from dyadsql.datalog.program import is_plain
from dyadsql.optimiser.analyses.estimates import Estimates
from dyadsql.rules import Atom, Constant, Rule
from dyadsql.tuning import Shortcut, Tuning

_MOST_SCANS = 3  # of a source, that cost less than a copy of it
_ABOUT_ONE = 2  # partners for each row
_LARGEST_VIEW = 60  # in rules, with the views that it reads written out


class Views:
    """`sizes` has each relation that had better be a view, with the number of rules that it unfolds to."""

    def __init__(self, program: Datalog, graph: Dependencies, estimates: Estimates, tuning: Tuning) -> None:
        self.scans = Counter(program.outputs)  # how often each relation is read in full
        self.sizes: dict[str, int] = {}
        self._readers: dict[str, list[tuple[Rule, Atom]]] = {}
        self._estimates, schema = estimates, program.schema
        for rule in program.rules:
            is_rigid = graph.is_recursive(rule.predicate) or rule.predicate in schema.ordered
            for atom in rule.reads:
                is_selected = any(isinstance(term, Constant) for term in atom.terms)
                self.scans[atom.predicate] += _MOST_SCANS + 1 if is_rigid else not is_selected
                self._readers.setdefault(atom.predicate, []).append((rule, atom))
        stored = {*program.outputs, *schema.materialised, *schema.ordered}
        for name, *_ in graph.components if tuning.allows(Shortcut.VIEWS) else ():
            if not (rules := graph.definitions.get(name)) or name in stored or graph.is_recursive(name):
                continue
            is_scan = len(rules) == len(rules[0].reads) == 1 and rules[0].reads[0].predicate in program.inputs
            is_seldom_read = self.scans[name] <= (_MOST_SCANS if is_scan and is_plain(rules[0]) else 1)
            size = sum(1 + sum(self.sizes.get(atom.predicate, 0) for atom in rule.joined) for rule in rules)
            can_be_one = size <= _LARGEST_VIEW and (all(map(is_plain, rules)) or rules[0].is_window)
            if can_be_one and is_seldom_read and estimates.reads_at_least(name, tuning.views_from_rows):
                self.sizes[name] = size

    def needs_distinct(self, relation: str) -> bool:
        """Returns whether a repeated row of a view would be counted, or would multiply the work of a join."""
        readers = ((rule, atom) for rule, atom in self._readers.get(relation, ()) if atom in rule.joined)
        return any(minds_repeats(rule) or self._multiplies(atom, rule) for rule, atom in readers)

    def _multiplies(self, atom: Atom, rule: Rule) -> bool:
        """Returns whether a repeated row of an atom repeats costly work, which a semi-join or a lookup is not."""
        others, estimates = [other for other in rule.joined if other is not atom], self._estimates
        if atom is rule.optional:
            return True
        if not others or any(set(other.terms).issuperset(atom.variables) for other in others):
            return False
        is_largest = estimates.base_rows_of_atom(atom) >= estimates.largest_atom(others)
        return not (is_largest and estimates.fan_out(others, atom.variables) <= _ABOUT_ONE)
