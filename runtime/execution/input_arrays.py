"""Supplies the arrays that a plan reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.axes import Axes
from thiele.compiler.graph.nodes import Draw
from thiele.compiler.ir.program import Op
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
        self._columns: dict[tuple[Any, str], AnyArray] = {}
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
        kind, key = op.attr
        dtype = np.int32 if op.dtype == "int" else np.float64
        if kind == "assumption":
            return settings.values[key]
        if op.attr in settings.known:
            known: AnyArray = for_running(settings.known[op.attr], op.axes, self.rows(op.axes))
            return known
        if kind == "array":
            return np.asarray(key.array)
        if kind == "scenario":
            return np.arange(1, settings.scenarios + 1, dtype=dtype)
        if kind == "draw":
            asked = (settings.seed, settings.scenarios)
            if key not in self._draws or self._draws[key][0] != asked:
                self._draws[key] = (asked, draws(key, op.axes, *asked, self._clock))
            return self._draws[key][1]
        assert op.axes.points is not None
        if (op.attr, op.dtype) not in self._columns:
            column = np.arange(self.counts[op.axes.points]) if kind == "row" else self._data.numbers(key)
            self._columns[op.attr, op.dtype] = _aligned(for_running(column, op.axes, self.rows(op.axes)), dtype)
        return self._columns[op.attr, op.dtype]


def _aligned(values: AnyArray, dtype: Any) -> AnyArray:
    """XLA reads an array in place if it starts on a cache line, and copies it on every call if not."""
    size = len(values) * np.dtype(dtype).itemsize
    space = np.empty(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    array: AnyArray = space[start : start + size].view(dtype)
    array[:] = values
    return array
