"""Splits each head into its pieces, the sets of atoms that existential variables link, with one rule for each."""

from __future__ import annotations

from collections.abc import Iterable

from dyadsql import graphs
from dyadsql.rules import Rule


def split_heads(rules: Iterable[Rule]) -> list[Rule]:
    """Keeps head atoms in one rule only where an existential variable ties them together."""
    pieces = []
    for rule in rules:
        if len(rule.head) == 1:
            pieces.append(rule)
            continue
        invented = set(rule.existentials)
        groups = graphs.linked_groups(rule.head, lambda atom: invented.intersection(atom.terms))  # noqa: B023
        pieces += [rule.with_head(*group) for group in groups] if len(groups) > 1 else [rule]
    return pieces
