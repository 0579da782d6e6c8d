"""Lowers what runs along an index: finding a key on it, and sums, products and extremes over it."""

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Knot
from thiele.compiler.ir.program import Op, Program
from thiele.compiler.lowering import faults
from thiele.compiler.lowering.faults import Tied
from thiele.compiler.lowering.grids import Data, Dimension, constant, listed_value
from thiele.compiler.operations.bounds import Bounds


def _numbers(index: Index, data: Data) -> NDArray[np.float64]:
    return (
        np.array([data.label_code(str(label)) for label in index.values], float) if index.has_labels else index.numbers
    )


def _counts_up(numbers: NDArray[np.float64]) -> bool:
    return bool(numbers[0] == int(numbers[0]) and np.all(np.diff(numbers) == 1))


def values(p: Program, index: Index, data: Data) -> Op:
    numbers = _numbers(index, data)
    return (
        p("add", p.position(index), numbers[0]) if _counts_up(numbers) else listed_value(p, numbers, p.position(index))
    )


def locate(p: Program, index: Index, key: Op, data: Data) -> tuple[Op, Op]:
    """The position of a key, which is always safe to read, and whether the key is there."""
    if key is values(p, index, data):
        return p.position(index), p.true
    numbers = _numbers(index, data)
    if _counts_up(numbers):
        found = p("and", faults.is_whole(p, key), faults.within(p, key, numbers[0], numbers[-1]))
        return faults.whole_number(p, p("sub", key, numbers[0]), 0, len(index) - 1), found
    dimension = Dimension.fitting(np.sort(numbers), "real" if key.dtype == "float" else "whole", sparse=False)
    places = np.full(dimension.size, -1)
    places[dimension.place(numbers)] = np.arange(len(index))
    place = listed_value(p, places, dimension.position(p, key))
    return p("max", place, 0), p("le", 0, place)


def knot(p: Program, wanted: Knot, key: Op) -> Op:
    numbers = wanted.keys.numbers
    # A search counts 2 for each knot below the key, and 1 for a knot that equals it.
    found = p("search", constant(p, numbers), key, bounds=Bounds(0, 2 * len(numbers), whole=True))
    passed = p("quotient", p("add", found, wanted.side), 2)
    return listed_value(
        p, numbers, p("add", faults.whole_number(p, p("sub", passed, 1), 0, len(numbers) - 2), wanted.end)
    )


def folded(p: Program, op: str, value: Op, indexes: tuple[Index, ...]) -> Op:
    if op == "sum for":
        for index in indexes:
            value = p.sum_along(value, index)
        return value
    # Halving takes few steps, and needs no derivative of its own: that of a product is right where a factor is 0.
    best = Tied(faults.fails_unless(p, p("finite", value), value), p.value(1))
    for index in indexes:
        while len(index) > 1:
            half = Index(index.name, tuple(map(float, range((len(index) + 1) // 2))))
            low, high = p.position(half), p("add", p.position(half), len(half))
            first, second = (
                Tied(*(p.pick(part, {index: at}) for part in best)) for at in (low, p("min", high, len(index) - 1))
            )
            if op == "product for":
                both = Tied(p("mul", first.value, second.value), first.ties)
            else:
                both = faults.extreme(p, "max" if op == "greatest for" else "min", first, second)
            best, index = (
                Tied(*(p("select", p("lt", high, len(index)), *pair) for pair in zip(both, first, strict=True))),
                half,
            )
        best = Tied(*(p.pick(part, {index: p.value(0)}) for part in best))
    return best.value
