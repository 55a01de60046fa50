"""A relation that pairs each row with many is not stored if every reader picks only some of the pairs."""

from __future__ import annotations

from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.closures import reads
from dyadsql.datalog.program import Datalog, is_plain, minds_repeats
from dyadsql.datalog.sizes import Sizes, pairs
from dyadsql.datalog.unfolding import unfold
from dyadsql.rules import Atom, Rule, variables_in

_MANY = 20  # partners, for the rows of every atom
_MOST_READERS = 8


def unfold_products(program: Datalog) -> Datalog:
    dependencies, readers = Dependencies(program.rules), program.readers
    sizes, rules = Sizes(program, dependencies), program.rules
    for name, (rule, *others) in dependencies.definitions.items():
        if others or not 1 < readers[name] <= _MOST_READERS or dependencies.is_recursive(name):
            continue
        if is_plain(rule) and pairs(rule) and not rule.assignments:
            picking = [
                other for other in rules if len(at := reads(other, name)) == 1 and _picks(other, other.body[at[0]])
            ]
            if len(picking) == readers[name] and _is_large(rule, sizes):
                unfolded = {other: unfold(other, reads(other, name)[0], [rule]) for other in picking}
                rules = [new for other in rules for new in unfolded.get(other, [other])]
    return replace(program, rules=rules)


def _picks(reader: Rule, atom: Atom) -> bool:
    """Whether it has a constant, repeats a variable, compares two of them, or rules some values out."""
    excludes = any(set(other.variables) < set(atom.variables) for other in reader.negated)
    compares = any(len(set(variables_in(test)) & set(atom.variables)) > 1 for test in reader.conditions)
    return not minds_repeats(reader) and (compares or excludes or len(set(atom.variables)) < len(atom.terms))


def _is_large(rule: Rule, sizes: Sizes) -> bool:
    """The classes that a recursion labels can have any size."""
    read = {atom.predicate for atom in rule.body}
    if len(read) == 1 and read <= sizes.recursive & sizes.aggregated:
        return True
    return all(sizes.fan_out((o for o in rule.body if o is not atom), atom.variables) >= _MANY for atom in rule.body)
