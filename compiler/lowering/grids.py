"""How a table is laid out for lookup: a dense grid with one dimension for each key."""

import hashlib
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thiele.compiler.graph.axes import Axes
from thiele.compiler.ir import supplied
from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.program import Program
from thiele.compiler.lowering.faults import all_finite, fails_unless
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import FINITE, Bounds

KeyType = Literal["label", "whole", "real"]

_WIDEST_GAPS = 1024


@dataclass(frozen=True, eq=False)
class Dimension:
    """Sorts keys into positions. Position 0 lies below every key of the table, so no row fills it.

    With `per_unit` 1 there is a position for each whole number, and with 2 also one between each pair.
    With 0 the keys are too sparse for that: each break has a position, and so has each gap.
    """

    breaks: NDArray[np.float64]
    per_unit: int
    is_open_below: bool = False
    """Whether the first break stands for every key below it too."""

    @staticmethod
    def fitting(
        breaks: NDArray[np.float64], key_type: KeyType, sparse: bool, is_open_below: bool = False
    ) -> "Dimension":
        dense = (
            not sparse
            and bool(np.all(breaks == np.floor(breaks)))
            and breaks[-1] - breaks[0] <= 4 * len(breaks) + _WIDEST_GAPS
            and max(-breaks[0], breaks[-1]) < 2**29
        )
        return Dimension(breaks, 0 if not dense else 2 if key_type == "real" else 1, is_open_below)

    @property
    def size(self) -> int:
        if self.per_unit:
            return self.per_unit * int(self.breaks[-1] - self.breaks[0] + 2) + 1
        return 2 * len(self.breaks) + 1

    def place(self, keys: NDArray[np.float64]) -> NDArray[np.int64]:
        """The positions of some of the table's own breaks. The infinities are the first and the last."""
        keys = np.maximum(keys, self.breaks[0])
        if self.per_unit:
            places = self.per_unit * (keys - self.breaks[0] + 1)
        else:
            places = 2 * np.searchsorted(self.breaks, keys) + 1
        return np.asarray(np.minimum(places, self.size - 1), np.int64)

    def position(self, p: Program, key: Op) -> Op:
        if self.is_open_below:
            key = p(prim.SELECT, p(prim.FINITE, key), p(prim.MAX, key, float(self.breaks[0])), key)
        if not self.per_unit:
            whole = Bounds(0, self.size - 1, whole=True)
            return p(prim.SELECT, p(prim.FINITE, key), p(prim.SEARCH, constant(p, self.breaks), key, bounds=whole), 0)
        below, above = self.breaks[0] - 1, self.breaks[-1] + 1
        key = p(prim.MIN, p(prim.MAX, p(prim.SELECT, p(prim.FINITE, key), key, below, bounds=FINITE), below), above)
        if self.per_unit == 2:
            return p(prim.SUB, p(prim.ADD, p(prim.FLOOR, key), p(prim.CEIL, key)), 2 * below)
        return p(prim.SUB, p(prim.FLOOR, key), below)


def constant(p: Program, values: ArrayLike) -> Op:
    array = np.asarray(values, np.float64)
    bounds = Bounds(float(array.min()), float(array.max()), whole=bool(np.all(array == np.floor(array))))
    source = supplied.Constants(
        hashlib.sha256(array.tobytes()).digest(), array.astype(np.int32) if bounds.fits_int else array
    )
    return p.input(source, Axes(cells=len(array)), bounds)


def listed_value(p: Program, values: ArrayLike, position: Op) -> Op:
    table = constant(p, values)
    return p(prim.GATHER, table, position, bounds=table.bounds)


@dataclass(frozen=True, eq=False)
class LookupGrid:
    dimensions: tuple[Dimension, ...]
    cells: NDArray[np.int32]
    """For each position, flattened, the number of its cell; -1 where the table has none."""
    cell_count: int
    fixed: NDArray[np.float64] | None = None
    """The cells of a table of labels or truths. Those of any other are assumptions."""
    has_fallback: bool = False
    """Whether every position has a cell, even the one at which a key that is at fault is put."""

    def read(self, p: Program, table: str, keys: list[Op]) -> Op:
        flat = p.value(0)
        for dimension, key in zip(self.dimensions, keys, strict=True):
            flat = p(prim.ADD, p(prim.MUL, flat, dimension.size), dimension.position(p, key))
        values = (
            p.input(supplied.Assumption(table), Axes(cells=self.cell_count), FINITE)
            if self.fixed is None
            else constant(p, self.fixed)
        )
        cells = constant(p, self.cells)
        if self.has_fallback:
            return fails_unless(p, all_finite(p, *keys), p(prim.GATHER, p(prim.GATHER, values, cells), flat))
        filled = fails_unless(p, p(prim.LE, 0, cells), p(prim.GATHER, values, p(prim.MAX, cells, 0)))
        return p(prim.GATHER, filled, flat)


class Data(Protocol):
    """What lowering needs to know of the points and tables."""

    def grid(self, table: str, key_types: tuple[KeyType, ...]) -> LookupGrid: ...

    def column_bounds(self, column: str) -> Bounds | None: ...

    def label_code(self, label: str) -> int: ...
