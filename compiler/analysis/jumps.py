"""Finds the inputs whose effect on a result is not all in its slope."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.entries import Discontinuity
from thiele.compiler.traversal import components, post_order


@dataclass(frozen=True)
class Jump:
    node: Node
    discontinuity: Discontinuity

    @property
    def is_probability(self) -> bool:
        return self.node.op is fn.BERNOULLI

    def __str__(self) -> str:
        cause = self.discontinuity.cause or f"'{self.node.op}'"
        return f"{cause} ({self.node.span})"


def _discontinuity(node: Node) -> Discontinuity | None:
    match node.op:
        case nd.Lookup():
            return Discontinuity("a table key")
        case nd.DerivedLookup():
            return Discontinuity("a table key", slice(1, None))
        case nd.InGroup():
            return Discontinuity("the group of a total")
    return node.function.jump if node.function and not node.seamless else None


def _inputs_among(nodes: Iterable[Node]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node.op, nd.Assumption | nd.Column):
            yield node.op.name
        elif isinstance(node.op, nd.Lookup):
            yield node.op.table


def inputs_of(*nodes: Node) -> set[str]:
    """The assumptions, tables and columns that some values read."""
    return set(_inputs_among(post_order(nodes, inputs)))


def inputs_of_kinks(result: Node) -> set[str]:
    nodes = post_order([result], inputs)
    return inputs_of(*(n for n in nodes if isinstance(n.op, nd.Knot) or (n.function and n.function.has_kink)))


def jumps_moved(result: Node) -> dict[str, Jump]:
    """For each assumption, table and column that can move a jump in a result, one such jump."""
    moved_by: dict[Node, frozenset[str]] = {}
    found: dict[str, Jump] = {}
    jumps = []
    for group in components(post_order([result], inputs), _movers):
        own = frozenset(_inputs_among(group))
        movers = own.union(*(moved_by.get(used, ()) for node in group for used in _movers(node)))
        moved_by.update(dict.fromkeys(group, movers))
        jumps += [Jump(node, discontinuity) for node in group if (discontinuity := _discontinuity(node))]
    for jump in sorted(jumps, key=lambda jump: not jump.is_probability):
        for arg in jump.node.args[jump.discontinuity.arguments]:
            for name in moved_by[arg]:
                found.setdefault(name, jump)
    return found


def _movers(node: Node) -> list[Node]:
    """An unknown moves with its equation. The choice of a stretch to interpolate over makes no jump."""
    if isinstance(node.op, nd.Trial):
        return [node.op.solve]
    if isinstance(node.op, nd.Solve):
        return node.args[:1]
    if node.seamless or isinstance(node.op, nd.Knot) or node.function in (fn.EMPTY, fn.SCENARIO_COUNT):
        return []
    return inputs(node)
