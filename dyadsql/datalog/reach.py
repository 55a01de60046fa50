"""If it does not matter which of some values reaches another, one walk from all of them does, and makes no pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import Paths, lone_recursions, mirrored
from dyadsql.datalog.program import Datalog, Schema, minds_repeats
from dyadsql.datalog.sides import sides_of
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Atom, Fresh, Rule, title, variables_in

_HERE, _NEXT = Fresh("here"), Fresh("next")


def reach_from_sets(program: Datalog) -> Datalog:
    dependencies = Dependencies(program.rules)
    closures = {name: paths for name, rules in lone_recursions(dependencies).items() if (paths := Paths.of(rules))}
    if not closures or program.is_provisional:
        return program

    def ways(rule: Rule) -> Iterator[list[Rule]]:
        if not (minds_repeats(rule) or rule.is_window or dependencies.is_recursive(rule.predicate)):
            for atom in (atom for atom in rule.body if atom.predicate in closures):
                found = (_from_a_set(rule, atom, far, closures[atom.predicate], program.schema) for far in (0, 1))
                yield from filter(None, found)

    return replace(program, rules=[new for rule in program.rules for new in next(ways(rule), [rule])])


def _from_a_set(reader: Rule, atom: Atom, column: int, paths: Paths, schema: Schema) -> list[Rule]:
    shown = Atom("", tuple(variable for term in reader.head[0].terms for variable in variables_in(term)))
    if not paths.has_links or not (sides := sides_of(reader.with_head(shown), atom, column)) or sides.groups:
        return []
    inner, outer, far, near = sides
    if far not in inner.positions and paths.moving == column and not paths.is_closure:
        return []
    links, bases = ([mirrored(rule) if column else rule for rule in rules] for rules in (paths.links, paths.bases))
    reached = Atom(schema.declare(f"{title(atom.predicate)}_from", 1), (near,))
    if paths.moving != column or paths.is_closure:
        first = replace(inner, head=(reached,), body=(Atom("base", (far, near)), *inner.body))
        rules = [*unfold(first, 0, bases), *_stepping(reached.predicate, links)]
    else:
        passed = Atom(schema.declare(f"{title(atom.predicate)}_past", 1), (far,))
        last = Rule((reached,), (Atom("base", (far, near)), passed), origin=inner.origin)
        rules = [inner.with_head(passed), *_stepping(passed.predicate, links), *unfold(last, 0, bases)]
    return [*rules, replace(outer, head=reader.head, body=(*outer.body, reached))]


def _stepping(relation: str, links: Sequence[Rule]) -> list[Rule]:
    step = Rule((Atom(relation, (_NEXT,)),), (Atom(relation, (_HERE,)), Atom("link", (_HERE, _NEXT))))
    return unfold(replace(step, origin=links[0].origin), 1, links)
