"""Graph algorithms over plain mappings from a node to its successors."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import rustworkx

Node = TypeVar("Node", bound=Hashable)
Item = TypeVar("Item")


def components(edges: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """Returns the strongly connected components, each one after all those that it points to."""
    index = {node: number for number, node in enumerate(edges)}
    successors = enumerate(edges.values())
    pairs = [(number, index.setdefault(other, len(index))) for number, others in successors for other in others]
    graph: rustworkx.PyDiGraph[Node, None] = rustworkx.PyDiGraph()
    nodes = list(index)
    graph.add_nodes_from(nodes)
    graph.add_edges_from_no_data(pairs)
    return [[nodes[number] for number in sorted(found)] for found in rustworkx.strongly_connected_components(graph)]


def component_numbers(edges: Mapping[Node, Iterable[Node]]) -> dict[Node, int]:
    return {node: number for number, members in enumerate(components(edges)) for node in members}


def reachable(edges: Mapping[Node, Iterable[Node]], roots: Iterable[Node]) -> dict[Node, Node | None]:
    """Returns every node that the roots reach, breadth first, with the node that it was reached from."""
    seen: dict[Node, Node | None] = dict.fromkeys(roots)
    queue = deque(seen)
    while queue:
        node = queue.popleft()
        for other in edges.get(node, ()):
            if other not in seen:
                seen[other] = node
                queue.append(other)
    return seen


def shortest_path(edges: Mapping[Node, Iterable[Node]], start: Node, end: Node) -> list[Node]:
    parents = reachable(edges, [start])
    path = [end]
    while (parent := parents[path[-1]]) is not None:
        path.append(parent)
    return path[::-1]


class Partition(Generic[Node]):
    """Disjoint sets (union-find), in which every node starts alone."""

    def __init__(self) -> None:
        self._parent: dict[Node, Node] = {}

    def find(self, node: Node) -> Node:
        root = node
        while root in self._parent:
            root = self._parent[root]
        while node in self._parent:
            self._parent[node], node = root, self._parent[node]
        return root

    def union(self, kept: Node, other: Node) -> None:
        kept, other = self.find(kept), self.find(other)
        if kept != other:
            self._parent[other] = kept


def linked_groups(items: Sequence[Item], links: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """Returns the items, grouped so that two which share a link are together."""
    sets: Partition[int] = Partition()
    first: dict[Hashable, int] = {}
    for number, item in enumerate(items):
        for link in links(item):
            sets.union(first.setdefault(link, number), number)
    groups: dict[int, list[Item]] = {}
    for number, item in enumerate(items):
        groups.setdefault(sets.find(number), []).append(item)
    return list(groups.values())
