"""Route 4: bounds the answers of a chase that may not end between those of two chases that do.

The one *below* stops at a depth, so each of its answers is certain. The one *above* goes on, but past that depth reuses
a few nulls for each chain. It ends in a finite model, which has every certain answer.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Set
from dataclasses import replace

from dyadsql import graphs
from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog import Datalog
from dyadsql.datalog.aggregates import summarises
from dyadsql.errors import Span
from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term, title
from dyadsql.rules.own import Own


class Bounds:
    def __init__(self, program: Datalog, open_ended: Set[Span]) -> None:
        """`open_ended` has the rules whose chase may not end."""
        self._dependencies = dependencies = Dependencies(program.rules)
        schema = program.schema.copy()
        self._program = replace(
            program, schema=schema, open_ended={o: why for o, why in program.open_ended.items() if o not in open_ended}
        )
        tables = [rule for rule in program.rules if rule.existentials and rule.predicate not in program.schema.numbered]
        endless = {dependencies.component[rule.predicate] for rule in tables if rule.origin in open_ended}
        self._cut = {
            rule.predicate
            for rule in tables
            if (program.equated and endless)  # a merge can take a null anywhere
            or (dependencies.component[rule.predicate] in endless and dependencies.is_recursive(rule.predicate))
        }
        self.beyond = schema.declare("beyond", 0)  # holds if the chase below was really cut
        self._gates = {gate for rule in program.rules for gate in self._read_whole(rule) if self.is_bounded(gate)}

    def _read_whole(self, rule: Rule) -> Iterator[str]:
        yield from (atom.predicate for atom in rule.negated)
        if summarises(rule):
            yield rule.predicate if self._dependencies.is_recursive(rule.predicate) else rule.body[0].predicate

    def _cone(self, relation: str) -> Set[str]:
        return graphs.reachable(self._dependencies.edges, [relation]).keys()

    def is_bounded(self, relation: str) -> bool:
        """Returns whether the lower and the upper chase can differ on a relation."""
        return not self._cut.isdisjoint(self._cone(relation))

    def gates(self, relation: str) -> set[str]:
        """Returns what is negated or aggregated on the way to a relation, whose bounds hold only if theirs meet."""
        return self._gates.intersection(self._cone(relation))

    def is_aggregate(self, relation: str) -> bool:
        return any(rule.aggregates for rule in self._dependencies.definitions.get(relation, ()))

    def only_grows(self, relation: str) -> bool:
        """Returns whether the upper chase, and each deeper lower one, is sure to keep a relation's lower rows."""
        if self._program.equated or relation not in self._dependencies.definitions or self.gates(relation):
            return False
        rules = self._dependencies.cone([relation])
        return not any(rule.aggregates or rule.predicate in self._program.schema.numbered for rule in rules)

    def below(self, outputs: list[str], depth: int) -> Datalog:
        program = self._for([*outputs, self.beyond])
        needed = graphs.reachable(self._dependencies.edges, program.roots)
        for rule in self._program.rules:
            if rule.predicate not in self._cut:
                program.rules.append(rule)
            elif rule.predicate in needed:
                deep = rule.with_head(Atom(self.beyond, ())).requiring(Call(Own.NOT, (within(depth, rule),)))
                program.rules.extend([rule.requiring(within(depth, rule)), deep])
        return program

    def above(self, outputs: list[str], depth: int, cycle: int) -> Datalog:
        """Returns the upper chase, in which a chain past `depth` comes back to a null after `cycle` steps."""
        program, slots = self._for(outputs), itertools.count()
        # A null table keeps the meaning that it has below. Its readers get one that has the reused nulls too.
        folded = {name: program.schema.declare(title(name), program.schema[name]) for name in sorted(self._cut)}
        for rule in self._program.rules:
            reading = replace(rule, body=tuple(a.renamed(folded.get(a.predicate, a.predicate)) for a in rule.body))
            if rule.predicate in folded:
                program.rules.extend(_folded(reading, folded[rule.predicate], depth, cycle, slots, program))
            else:
                program.rules.append(reading)
        return program

    def _for(self, outputs: list[str]) -> Datalog:
        outputs = list(dict.fromkeys([*outputs, *(gate for output in outputs for gate in sorted(self.gates(output)))]))
        return replace(self._program, schema=self._program.schema.copy(), outputs=outputs, rules=[])


def _keys(rule: Rule) -> tuple[Term, ...]:
    return tuple(term for term in rule.head[0].terms if term not in rule.existentials)


def within(depth: int, rule: Rule) -> Term:
    """Returns the test that the nulls of a null table's rule would be no deeper than `depth`."""
    return Call(Own.WITHIN, (Constant(str(depth)), *_keys(rule)))


def _folded(rule: Rule, name: str, depth: int, cycle: int, slots: Iterator[int], program: Datalog) -> Iterator[Rule]:
    head, schema, stem = rule.head[0].renamed(name), program.schema, title(name)
    yield rule.requiring(within(depth, rule))
    yield Rule((head,), rule.head, origin=rule.origin)
    deep = rule.with_head(head).requiring(Call(Own.NOT, (within(depth, rule),)))
    reused = [
        Call(Own.REUSED, (Constant(str(cycle)), Constant(str(next(slots))), *_keys(rule))) for _ in rule.existentials
    ]
    if not program.equated:
        yield replace(deep, assignments=tuple(zip(rule.existentials, reused)))
        return
    # A null that can be merged needs a table, which remembers what has become of it.
    numbers = tuple(Fresh(f"number{index}") for index in range(len(reused)))
    chosen = Atom(schema.declare(stem, len(head.terms)), (*_keys(rule), *numbers))
    yield replace(deep, head=(chosen,), assignments=tuple((n, Call(Own.NUMBER, (r,))) for n, r in zip(numbers, reused)))
    tables = [Atom(schema.declare(stem, 2), pair) for pair in zip(numbers, rule.existentials)]
    schema.chosen.update(table.predicate for table in tables)
    yield from (Rule((table,), (chosen,), origin=rule.origin) for table in tables)
    yield Rule((head,), (chosen, *tables), origin=rule.origin)
