"""Estimates how much work an operation is, from its axes and from how often it changes."""

import math
from enum import IntEnum
from typing import NamedTuple

from thiele.compiler.graph.axes import SCALAR, Axes
from thiele.compiler.ir import opcodes, supplied
from thiele.compiler.ir.ops import Op
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.compiler.transforms.yearly import counts_steps, counts_years
from thiele.compiler.traversal import post_order

# Only the order of two costs is ever used, so a run's true sizes are not needed.
_POINTS, _SCENARIOS = 100, 200


class Pace(IntEnum):
    """How often a loop must work a value out."""

    ONCE = 0
    YEARLY = 1
    AT_EVENTS = 2
    """On anniversaries, and where the step passes a given one, such as that of entry."""
    EACH_STEP = 3


class Work(NamedTuple):
    pace: Pace
    axes: Axes

    @property
    def width(self) -> int:
        axes = self.axes
        sizes = (_POINTS if axes.points else 1, _SCENARIOS if axes.scenario else 1, *map(len, axes.indexes))
        return math.prod(sizes)

    @property
    def rank(self) -> tuple[int, int]:
        """Orders values by how often they change, and then by how many there are."""
        return (0, 1, 1, 2)[self.pace], self.width

    def is_less_than(self, other: "Work") -> bool:
        return self.rank != other.rank and all(a <= b for a, b in zip(self.rank, other.rank, strict=True))


def is_first_power(op: Op) -> bool:
    """A rate for one step, converted to one step. It costs nothing."""
    return op.opcode is prim.SURVIVAL and op.args[1].constant == 1


class Costs:
    def __init__(self, clock: Clock, holds: bool) -> None:
        self._clock, self._holds = clock, holds and clock.per_year > 1
        self._paces: dict[Op, Pace] = {}

    def of(self, *values: Op) -> Work:
        """The work of an elementwise operation on these values."""
        return Work(max(map(self.pace, values)), SCALAR.join(*(value.axes for value in values)))

    def pace(self, value: Op) -> Pace:
        paces = self._paces
        if value not in paces:
            for op in post_order([value], lambda op: (arg for arg in op.args if op.axes.step and arg not in paces)):
                paces[op] = self._pace(op)
        return paces[value]

    def _pace(self, op: Op) -> Pace:
        if not op.axes.step:
            return Pace.ONCE
        if not self._holds:
            return Pace.EACH_STEP
        is_yearly_draw = isinstance(op.source, supplied.Draws) and op.source.draw.period % self._clock.per_year == 0
        if is_yearly_draw or counts_years(op, self._clock):
            return Pace.YEARLY
        if op.opcode in (prim.LT, prim.LE, prim.EQ) and all(arg.dtype == "int" for arg in op.args):
            moving = [arg for arg in op.args if arg.axes.step]
            if len(moving) == 1 and counts_steps(moving[0]):
                return Pace.AT_EVENTS
        if not (op.is_elementwise or isinstance(op.opcode, opcodes.GatherAlong | opcodes.SumAlong)):
            return Pace.EACH_STEP
        pace = max(self._paces[arg] for arg in op.args)
        # An amount without points comes from an earlier stage, which does not say when it changes.
        is_stored = op.dtype == "float" and not op.axes.points
        return Pace.EACH_STEP if is_stored and pace is Pace.AT_EVENTS else pace
