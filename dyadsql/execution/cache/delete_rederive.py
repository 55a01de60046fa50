"""Delete and rederive (DRed): the rules that find how some relations change when those that they read do.

All that may have lost a derivation is taken out. Then whatever of that still has one is put back, together with what
follows from the new rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from dyadsql.rules import Anonymous, Atom, Constant, Fresh, Rule

MOST_CALLS = 3  # recursive atoms in one rule; each doubles its variants


class Difference(NamedTuple):
    """Relations that have at least the rows that another has gained and lost. All of `added` are in it now."""

    added: str | None = None
    removed: str | None = None
    before: str | None = None  # at least all that it had, if it has lost some


Differences = Mapping[str, Difference]


def losses(
    rules: Iterable[Rule], changed: Differences, old: Mapping[str, str], lost: Mapping[str, str]
) -> Iterator[Rule]:
    """Yields the rules for the rows that may be `lost`. `old` has the former rows of the derived relations."""
    before = {name: change.before for name, change in changed.items() if change.before} | dict(old)
    removed = {name: change.removed for name, change in changed.items() if change.removed} | dict(lost)
    added = {name: change.added for name, change in changed.items() if change.added}
    for rule in rules:
        head, body = (rule.head[0].renamed(lost[rule.predicate]),), _reading(rule.body, before)
        negated = tuple(atom for atom in rule.negated if atom.predicate not in changed)
        for index, atom in enumerate(rule.body):
            if atom.predicate in removed:
                gone = atom.renamed(removed[atom.predicate])
                yield replace(rule, head=head, body=(gone, *body[:index], *body[index + 1 :]), negated=negated)
        for atom in rule.negated:
            if atom.predicate in added:
                yield replace(rule, head=head, body=(_among(atom, added[atom.predicate], rule), *body), negated=negated)


def gains(
    rules: Iterable[Rule], changed: Differences, kept: Mapping[str, str], new: Mapping[str, str]
) -> Iterator[Rule]:
    """Yields the rules for the rows that may be `new`. `kept` has the rows that were not taken out."""
    for rule in rules:
        head, body = (rule.head[0].renamed(new[rule.predicate]),), _reading(rule.body, kept)
        for index, atom in enumerate(rule.body):
            if added := changed.get(atom.predicate, Difference()).added:
                yield replace(rule, head=head, body=(atom.renamed(added), *body[:index], *body[index + 1 :]))
        for atom in rule.negated:
            if removed := changed.get(atom.predicate, Difference()).removed:
                yield replace(rule, head=head, body=(_among(atom, removed, rule), *body))
        ways = [
            [settled, atom.renamed(new[atom.predicate])] if atom.predicate in new else [settled]
            for atom, settled in zip(rule.body, body)
        ]
        yield from (replace(rule, head=head, body=way) for way in itertools.product(*ways) if way != body)


def rederivation(rule: Rule, lost: str, loose: Sequence[int], kept: Mapping[str, str], new: str) -> Rule:
    """Returns the rule that puts back lost rows. The `loose` columns can be unknown, and so cannot be looked up."""
    wanted = _among(rule.head[0], lost, rule, loose)
    body = sorted(rule.body, key=lambda atom: atom.predicate in kept)  # those are large, and had better just be probed
    return replace(rule, head=(rule.head[0].renamed(new),), body=(wanted, *_reading(body, kept)))


def past_hub(
    doubts: Iterable[Rule], bases: Iterable[Rule], hub: str, links: str, into: str, out_of: str
) -> Iterator[Rule]:
    """Yields the losses of a closure, less the pairs that still lead `into` a hub and `out_of` it."""
    near, far = Fresh("near"), Fresh("far")
    yield from (rule.with_head(rule.head[0].renamed(links)) for rule in bases)
    for side, link in ((into, (far, near)), (out_of, (near, far))):
        for start in (Atom(hub, (near, near)), Atom(side, (near,))):
            yield Rule((Atom(side, (far,)),), (start, Atom(links, link)))
    for rule in doubts:
        for side, end in zip((into, out_of), rule.head[0].terms):
            yield replace(rule, negated=(*rule.negated, Atom(side, (end,))))


def beside(row: Atom, others: str, columns: Sequence[int], name: str) -> Rule:
    """Returns the rule for the rows that agree with one of the `others` in some columns."""
    terms = tuple(term if index in columns else Anonymous(index) for index, term in enumerate(row.terms))
    return Rule((row.renamed(name),), (row, Atom(others, terms)))


def _reading(atoms: Iterable[Atom], names: Mapping[str, str]) -> tuple[Atom, ...]:
    return tuple(atom.renamed(names.get(atom.predicate, atom.predicate)) for atom in atoms)


def _among(atom: Atom, relation: str, rule: Rule, loose: Sequence[int] = ()) -> Atom:
    """Returns an atom that restricts a body to the matches for which `atom` may be in a relation."""
    terms = (
        term
        if index not in loose and (isinstance(term, Constant) or term in rule.positions)
        else Anonymous(f"c{index}")
        for index, term in enumerate(atom.terms)
    )
    return Atom(relation, tuple(terms))
