"""Chooses what each product's points are sorted by. The order affects only speed."""

from collections.abc import Iterator

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import SCALAR, Axes
from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import covers_used, inputs
from thiele.compiler.scheduling.tiling import FEW_POINTS
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.runtime.execution.input_arrays import InputArrays


def covers_to_sort_by(outputs: tuple[Node, ...], arrays: InputArrays, tuning: Tuning) -> Iterator[Cover]:
    """For each product that is not yet sorted and would gain by it, a cover whose end can be had at once."""
    if not tuning.cut_at_horizon:
        return
    for cover in covers_used(list(outputs)):
        has_many = arrays.counts[cover.product] > (tuning.block_points or FEW_POINTS)
        if has_many and cover.stop.axes.points and not arrays.is_sorted(cover.product) and _ends_simply(cover):
            yield cover


def _ends_simply(cover: Cover) -> bool:
    plain = (SCALAR, Axes(points=cover.product))
    nodes = post_order([cover.stop], inputs)
    return all(node.axes in plain and not isinstance(node.op, nd.Solve | nd.Trial) for node in nodes)
