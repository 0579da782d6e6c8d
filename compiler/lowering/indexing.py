"""Lowers what runs along an index: finding a key on it, and sums, products and extremes over it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.program import Program
from thiele.compiler.lowering import faults
from thiele.compiler.lowering.faults import Tied
from thiele.compiler.lowering.grids import Data, Dimension, constant, listed_value
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import Function


def _numbers(index: Index, data: Data) -> NDArray[np.float64]:
    return (
        np.array([data.label_code(str(label)) for label in index.values], float) if index.has_labels else index.numbers
    )


def _counts_up(numbers: NDArray[np.float64]) -> bool:
    return bool(numbers[0] == int(numbers[0]) and np.all(np.diff(numbers) == 1))


def values(p: Program, index: Index, data: Data) -> Op:
    numbers = _numbers(index, data)
    return (
        p(prim.ADD, p.position(index), numbers[0])
        if _counts_up(numbers)
        else listed_value(p, numbers, p.position(index))
    )


def locate(p: Program, index: Index, key: Op, data: Data) -> tuple[Op, Op]:
    """The position of a key, which is always safe to read, and whether the key is there."""
    if key is values(p, index, data):
        return p.position(index), p.true
    numbers = _numbers(index, data)
    if _counts_up(numbers):
        found = p(prim.AND, faults.is_whole(p, key), faults.within(p, key, numbers[0], numbers[-1]))
        return faults.whole_number(p, p(prim.SUB, key, numbers[0]), 0, len(index) - 1), found
    dimension = Dimension.fitting(np.sort(numbers), "real" if key.dtype == "float" else "whole", sparse=False)
    places = np.full(dimension.size, -1)
    places[dimension.place(numbers)] = np.arange(len(index))
    place = listed_value(p, places, dimension.position(p, key))
    return p(prim.MAX, place, 0), p(prim.LE, 0, place)


def read(p: Program, cell_at: Callable[[dict[Index, Op]], Op], keys: dict[Index, Op], data: Data) -> Op:
    """A cell of a derived table, which `cell_at` gives by its positions."""
    located = {index: locate(p, index, key, data) for index, key in keys.items()}
    value = cell_at({index: place for index, (place, _) in located.items()})
    return faults.fails_unless(p, faults.all_of(p, *(found for _, found in located.values())), value)


def _searched(p: Program, knots: Index, key: Op) -> Op:
    """Counts 2 for each knot below the key, and 1 for a knot that equals it."""
    return p(prim.SEARCH, constant(p, knots.numbers), key, bounds=Bounds(0, 2 * len(knots), whole=True))


def inside(p: Program, knots: Index, key: Op) -> Op:
    def is_at_a_knot() -> Op:
        found = _searched(p, knots, key)
        return p(prim.LT, p(prim.MUL, p(prim.QUOTIENT, found, 2), 2), found)

    is_inside = faults.within(p, key, knots.numbers[0], knots.numbers[-1])
    return faults.fails_unless(p, is_inside, p.shared(key, is_at_a_knot))


def knot(p: Program, wanted: nd.Knot, key: Op) -> Op:
    numbers = wanted.keys.numbers
    passed = p(prim.QUOTIENT, p(prim.ADD, _searched(p, wanted.keys, key), wanted.side), 2)
    return listed_value(
        p, numbers, p(prim.ADD, faults.whole_number(p, p(prim.SUB, passed, 1), 0, len(numbers) - 2), wanted.end)
    )


def folded(p: Program, function: Function, value: Op, indexes: tuple[Index, ...]) -> Op:
    if function is fn.SUM_FOR:
        for index in indexes:
            value = p.sum_along(value, index)
        return value
    # Halving takes few steps, and needs no derivative of its own: that of a product is right where a factor is 0.
    best = Tied(faults.fails_unless(p, p(prim.FINITE, value), value), p.value(1))
    for index in indexes:
        while len(index) > 1:
            half = Index(index.name, tuple(map(float, range((len(index) + 1) // 2))))
            low, high = p.position(half), p(prim.ADD, p.position(half), len(half))
            first, second = (
                Tied(*(p.gather_along(part, {index: at}) for part in best))
                for at in (low, p(prim.MIN, high, len(index) - 1))
            )
            if function is fn.PRODUCT_FOR:
                both = Tied(p(prim.MUL, first.value, second.value), first.ties)
            else:
                both = faults.extreme(p, prim.MAX if function is fn.GREATEST_FOR else prim.MIN, first, second)
            best, index = (
                Tied(*(p(prim.SELECT, p(prim.LT, high, len(index)), *pair) for pair in zip(both, first, strict=True))),
                half,
            )
        best = Tied(*(p.gather_along(part, {index: p.value(0)}) for part in best))
    return best.value
