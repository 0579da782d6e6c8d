"""Lowers the cycles of a graph: those through steps, and those along a key."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, reads_own_cell, same_step_inputs
from thiele.compiler.ir.ops import Op
from thiele.compiler.lowering.context import LoweringContext
from thiele.compiler.lowering.sweeps import SweepMaker
from thiele.compiler.operations.entries import AxisRule
from thiele.compiler.traversal import components, post_order

CellAt = Callable[[dict[Index, Op]], Op]
"""Gives the cell of a derived table at some positions."""
_Updaters = list[tuple[Node, Callable[[Op], None]]]
"""Each delay of a recursion, and a function to call with its series once that is lowered."""


class Recursions:
    def __init__(
        self, context: LoweringContext, lower: Callable[[Node], Op], cell: Callable[[Node, CellAt], Op]
    ) -> None:
        """`lower` lowers a node whose inputs are lowered, and `cell` a read of a derived table."""
        self._p, self._context, self._values = context.p, context, context.values
        self._lower, self._cell = lower, cell
        self._recursions: dict[tuple[object, ...], list[Node]] = {}

    def lower(self, group: list[Node]) -> None:
        members = set(group)
        start = min(group, key=lambda node: (node.span.start, node.span.end, str(node.op), node.owner))
        ordered = post_order([start], lambda node: (used for used in inputs(node) if used in members))
        # Two recursions are the same if they have one shape and read the same values from outside.
        places: dict[Node, Hashable] = {node: place for place, node in enumerate(ordered)}
        shape = tuple(
            (
                type(node.op) if isinstance(node.op, nd.Formula | nd.Switch | nd.Name) else node.op,
                node.axes,
                *(places.get(used, self._values.get(used)) for used in inputs(node)),
            )
            for node in ordered
        )
        twin = self._recursions.setdefault(shape, ordered)
        if twin is not ordered and self._p.share:
            self._values.update((node, self._values[other]) for node, other in zip(ordered, twin, strict=True))
            return
        updaters: _Updaters = []
        for knot in _knots(ordered):
            if len(knot) == 1:
                self._lower_in_order(knot, updaters)
            else:
                self._lower_sweep(knot, updaters)
        for node, set_update in updaters:
            set_update(self._values[node.args[0]])

    def _lower_in_order(self, nodes: Iterable[Node], updaters: _Updaters) -> None:
        for node in nodes:
            if node.axis_rule is AxisRule.DELAY:
                self._values[node], set_update = self._context.delay(node)
                updaters.append((node, set_update))
            else:
                self._values[node] = self._lower(node)

    def _lower_sweep(self, knot: list[Node], updaters: _Updaters) -> None:
        """First as the formulas of the cells; then again from the finished tables, for whatever else reads a term."""
        members = set(knot)
        reads = [node for node in knot if reads_own_cell(node) and node.args[0] in members]
        maker = SweepMaker(self._p, reads)
        for node in post_order(maker.tables, lambda node: (used for used in same_step_inputs(node) if used in members)):
            if node in reads:
                self._values[node] = self._cell(node, partial(maker.cell, node))
            else:
                self._lower_in_order([node], updaters)
        tables = maker.solved(self._values)
        for node in knot:
            self._values.pop(node, None)
            self._context.conditions.pop(node, None)
        self._values.update(tables)
        members.difference_update(tables)
        rest = post_order(
            filter(members.__contains__, knot), lambda node: filter(members.__contains__, _read_now(node))
        )
        self._lower_in_order(rest, updaters)


def _read_now(node: Node) -> list[Node]:
    """All that a node reads at the same step."""
    return inputs(node) if reads_own_cell(node) else same_step_inputs(node)


def _knots(group: list[Node]) -> list[list[Node]]:
    """The nodes of a recursion in an order that works within one step. Those of a sweep along a key come together."""
    members = set(group)

    def within(node: Node) -> Iterable[Node]:
        return filter(members.__contains__, _read_now(node))

    if any(map(reads_own_cell, group)):
        return components(group, within)
    return [[node] for node in post_order(group, within)]
