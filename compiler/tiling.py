"""Chooses how many points and scenarios a stage takes at a time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from thiele.compiler.graph import Axes, Clock
from thiele.compiler.passes import WHOLE_SERIES, Pass
from thiele.compiler.stages import Stage
from thiele.compiler.tuning import Tuning

# A tile's arrays should stay in the processor's cache, and what it stores for every step should stay small.
_MOST_POINTS = 2048
_MOST_SCENARIOS = 1024
_MOST_LANES = 16_384
_STORED_VALUES = 4_000_000
_ROOT_SCRATCH = 4_096
_MOST_BLOCKS = 16


class Tiling(NamedTuple):
    points: int
    """Points in a block; 0 if the stage has none, or takes them all."""
    scenarios: int
    blocks: int
    """Blocks in one call of the compiled function."""
    stored: int
    """How many numbers a tile holds for all its steps."""


def _power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(at_least, 1))), 0)


def _cases(axes: Axes, points: int, scenarios: int) -> int:
    return math.prod(map(len, axes.indexes)) * (points if axes.points else 1) * (scenarios if axes.scenario else 1)


def choose_tiling(
    stage: Stage, passes: list[Pass], clock: Clock, counts: Mapping[str, int], scenarios: int, tuning: Tuning
) -> Tiling:
    kept = [(op.axes, clock.steps) for this in passes for op in this.records]
    kept += [(op.axes, _ROOT_SCRATCH + 4 * clock.steps) for op in stage.body if op.name in WHOLE_SERIES]
    kept += [(op.axes, 2) for this in passes for op in this.states]
    kept += [(axes, 1) for axes in {op.axes for op in stage.body if op.axes.indexes}]

    def stored(points: int, width: int) -> int:
        return sum(size * _cases(axes, points, width) for axes, size in kept)

    def lanes(points: int, width: int) -> int:
        return max((_cases(op.axes, points, width) for op in stage.body if op.axes.points), default=1)

    count = max((counts[product] for product in stage.products), default=0)
    width = 1 if stage.scenarios == "none" else scenarios
    if stage.scenarios == "apart" and stage.products:
        most = _MOST_SCENARIOS
        while (
            stage.coupled
            and most > 1
            and (lanes(count, most) > 4 * _MOST_LANES or stored(count, most) > _STORED_VALUES)
        ):
            most //= 2
        width = math.ceil(scenarios / math.ceil(scenarios / (tuning.block_scenarios or most)))
    if stage.coupled or not stage.products:
        return Tiling(0, width, 1, stored(count, width))
    # Sizes are powers of two, so that files of about the same length share compiled code.
    points = min(_MOST_POINTS, _power_of_two(count))
    while points > 1 and (
        lanes(points, width) > _MOST_LANES or stored(points, width) - stored(0, width) > _STORED_VALUES
    ):
        points //= 2
    points = tuning.block_points or points
    return Tiling(points, width, min(_MOST_BLOCKS, _power_of_two(count / points / 8)), stored(points, width))
