"""Supplies the arrays that a plan reads."""

from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.axes import Axes
from thiele.compiler.graph.nodes import Draw
from thiele.compiler.ir import supplied
from thiele.compiler.ir.ops import Op
from thiele.compiler.timeline import Clock
from thiele.runtime.execution.arrays import AnyArray, Rows, for_running
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.draws import draws
from thiele.runtime.settings import Floats, Settings


class InputArrays:
    """Keeps what is slow to make between runs: columns in sorted order, and the latest draws."""

    def __init__(self, data: Dataset, clock: Clock) -> None:
        self.counts = {product: len(points) for product, points in data.points.items()}
        self._data = data
        self._clock = clock
        self._orders: dict[str, NDArray[np.intp]] = {}
        self._columns: dict[tuple[str, supplied.Source, str], AnyArray] = {}
        self._draws: dict[Draw, tuple[tuple[int, int], Floats]] = {}

    def is_sorted(self, product: str) -> bool:
        return product in self._orders

    def sort(self, product: str, stops: Floats) -> None:
        """Put the longest covers first, so that the points of a block end together."""
        steps = np.clip(np.nan_to_num(stops), 0, self._clock.steps).astype(np.int16)
        self._orders[product] = np.argsort(-steps, kind="stable")
        self._columns.clear()

    def rows(self, axes: Axes) -> Rows:
        return self._orders.get(axes.points or "")

    def array(self, op: Op, settings: Settings) -> AnyArray:
        assert op.source is not None
        match source := op.source:
            case supplied.Assumption(name):
                return settings.values[name]
            case supplied.Trial() | supplied.Slope() | supplied.Subsample():
                known: AnyArray = for_running(settings.known[source], op.axes, self.rows(op.axes))
                return known
            case supplied.Constants():
                return source.array
            case supplied.ScenarioNumbers():
                return np.arange(1, settings.scenarios + 1, dtype=_dtype(op))
            case supplied.Draws(draw):
                asked = (settings.seed, settings.scenarios)
                if draw not in self._draws or self._draws[draw][0] != asked:
                    self._draws[draw] = (asked, draws(draw, op.axes, *asked, self._clock))
                return self._draws[draw][1]
            case supplied.Column() | supplied.Rows():
                return self._by_point(op, source)
            case _:
                assert_never(source)

    def _by_point(self, op: Op, source: supplied.Column | supplied.Rows) -> AnyArray:
        assert op.axes.points is not None
        key = (op.axes.points, source, op.dtype)
        if key not in self._columns:
            values = (
                self._data.numbers(source.name)
                if isinstance(source, supplied.Column)
                else np.arange(self.counts[op.axes.points])
            )
            self._columns[key] = _aligned(for_running(values, op.axes, self.rows(op.axes)), _dtype(op))
        return self._columns[key]


def _dtype(op: Op) -> type[np.int32 | np.float64]:
    return np.int32 if op.dtype == "int" else np.float64


def _aligned(values: AnyArray, dtype: Any) -> AnyArray:
    """XLA reads an array in place if it starts on a cache line, and copies it on every call if not."""
    size = len(values) * np.dtype(dtype).itemsize
    space = np.empty(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    array: AnyArray = space[start : start + size].view(dtype)
    array[:] = values
    return array
