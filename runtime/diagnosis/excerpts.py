"""Copies a part of the graph, with inputs in the place of some values that are known."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import unless_solving
from thiele.compiler.traversal import post_order


def needed(node: Node) -> list[Node]:
    """What a copy must have to work a node out, and to show it in its cover."""
    return [*unless_solving(node), node.home.first, node.home.stop] if node.home else unless_solving(node)


def excerpt(roots: list[Node], known: Collection[Node]) -> dict[Node, Node]:
    """The copy of each node. That of a known one is a trial value, which a run is given as it is any other."""
    nodes = post_order(roots, lambda node: () if node in known else needed(node))
    copies = {node: node if isinstance(node.op, nd.Solve | nd.Trial) else replace(node) for node in nodes}

    @cache
    def copied(cover: Cover) -> Cover:
        return replace(cover, first=copies[cover.first], stop=copies[cover.stop])

    for node, copy in copies.items():
        if node in known:
            copy.become(nd.Trial(node))
            copy.cover = copy.home = None
        elif copy is not node:
            copy.args = [copies[arg] for arg in node.args]
            copy.cover, copy.home = node.cover and copied(node.cover), node.home and copied(node.home)
    return copies
