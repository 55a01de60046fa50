"""Splits the links of a closure into trees, and a tangle that the trees hang from. A hierarchy has no tangle.

A node is *tangled* if it has two parents, may be on a cycle, or lies above one that is. So from any other node there is
just one path to each node that it reaches before the tangle. A link from a node to itself is kept apart.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from dyadsql.datalog.storage import COUNT
from dyadsql.rules import Atom, Call, Constant, Fresh, Rule, Term
from dyadsql.rules.own import Own

_CHILD, _PARENT, _OTHER = map(Fresh, ("child", "parent", "other"))


class Forest:
    def __init__(self, links: str, declare: Callable[[str, int], str]) -> None:
        self._links, self._declare = links, declare
        self._tangled = declare("tangled", 1)
        self.loops = declare("loop", 2)
        self.branches = declare("branch", 2)  # the links of the trees, but for those from their leaves
        self.tangle = declare("tangle", 2)  # the closure of the links from tangled nodes

    def within_trees(self, rule: Rule, child: Term, parent: Term) -> Rule:
        """Returns a rule that reads a link, restricted to the links of the trees."""
        return replace(rule, negated=(*rule.negated, Atom(self._tangled, (child,)))).requiring(_differ(child, parent))

    def rules(self, one_parent: bool) -> Iterator[Rule]:
        """Yields the rules. Most nodes are leaves, so few read all links. With `one_parent`, no node has two."""
        link, tangled = Atom(self._links, (_CHILD, _PARENT)), Atom(self._tangled, (_CHILD,))
        inner, knot = (link.renamed(self._declare(role, 2)) for role in ("inner", "knot"))
        upper, child, rooted = (tangled.renamed(self._declare(role, 1)) for role in ("upper", "child", "rooted"))
        yield Rule((_with(upper, _PARENT),), (link,))
        if not one_parent:
            parents = Atom(self._declare("parents", 2), (_CHILD, _OTHER))
            counting = Rule((_with(parents, _CHILD, COUNT),), (link,))
            yield counting.requiring(_differ(*link.terms))
            several = _differ(_OTHER, Constant("1"))
            yield from (Rule((head,), (parents,)).requiring(several) for head in (upper, tangled))
        yield Rule((inner,), (link, upper)).requiring(_differ(*link.terms))
        yield Rule((child,), (inner,))
        yield Rule((rooted,), (inner,), (_with(child, _PARENT),))
        yield Rule((rooted,), (_with(rooted, _PARENT), inner))
        yield Rule((tangled,), (child,), (rooted,))
        yield Rule((_with(tangled, _PARENT),), (tangled, inner))
        yield Rule((Atom(self.loops, (_CHILD, _CHILD)),), (_with(link, _CHILD, _CHILD),))
        yield Rule((link.renamed(self.branches),), (inner,), (tangled,))
        path = link.renamed(self.tangle)
        yield Rule((knot,), (inner, tangled))
        yield Rule((path,), (knot,))
        yield Rule((path,), (_with(path, _CHILD, _OTHER), _with(knot, _OTHER, _PARENT)))


def _with(atom: Atom, *terms: Term) -> Atom:
    return Atom(atom.predicate, terms)


def _differ(one: Term, other: Term) -> Call:
    return Call(Own.NOT, (Call(Own.SAME, (one, other)),))
