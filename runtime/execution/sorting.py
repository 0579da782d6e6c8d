"""Sorts each product's points, so that those of a block end together.

The order moves the last digits of a total. So it follows from what is asked for, and never from what ran before.
"""

from collections.abc import Mapping
from weakref import WeakValueDictionary

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import SCALAR, Axes
from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import covers_used, inputs
from thiele.compiler.scheduling.tiling import FEW_POINTS
from thiele.compiler.timeline import Clock
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.runtime.execution.input_arrays import PointOrder
from thiele.runtime.settings import Floats


def covers_to_sort_by(outputs: tuple[Node, ...], counts: Mapping[str, int], tuning: Tuning) -> list[Cover]:
    """For each product that would gain by sorting, the first cover whose end can be had at once."""
    chosen: dict[str, Cover] = {}
    for cover in covers_used(list(outputs)) if tuning.cut_at_horizon else ():
        has_many = counts[cover.product] > (tuning.block_points or FEW_POINTS)
        if has_many and cover.stop.axes.points and cover.product not in chosen and _ends_simply(cover):
            chosen[cover.product] = cover
    return list(chosen.values())


class Orders:
    """Covers that end alike share an order, and so its columns, for as long as some engine uses it."""

    def __init__(self, clock: Clock, tuning: Tuning) -> None:
        self._steps = clock.steps
        # A vector of points that end in the same month mostly shares its anniversaries, and so stops for fewer.
        self._period = clock.per_year if tuning.native and tuning.hold_yearly else 1
        self._by_ends: WeakValueDictionary[tuple[str, bytes], PointOrder] = WeakValueDictionary()

    def longest_first(self, product: str, stops: Floats) -> PointOrder:
        whole = np.clip(np.nan_to_num(stops), 0, 2**30).astype(np.int32)
        shortfall = (self._steps - np.minimum(whole, self._steps)) // self._period
        ranks = (whole % self._period * (self._steps // self._period + 1) + shortfall).astype(np.int16)
        key = (product, ranks.tobytes())
        if (order := self._by_ends.get(key)) is None:
            order = self._by_ends[key] = PointOrder(np.argsort(ranks, kind="stable"))
        return order


def _ends_simply(cover: Cover) -> bool:
    plain = (SCALAR, Axes(points=cover.product))
    nodes = post_order([cover.stop], inputs)
    return all(node.axes in plain and not isinstance(node.op, nd.Solve | nd.Trial) for node in nodes)
