"""Finds the interval of an array, so coarsely that a small change in an assumption seldom moves it."""

import math
import sys
from bisect import bisect_left, bisect_right

import numpy as np

from thiele.compiler.transforms.intervals import NAN, Interval
from thiele.runtime.execution.arrays import AnyArray

# The marks are close where it matters whether a product of rates passes 1, and closest where a factor compounds.
# Small whole numbers count the payments of a year, and the digits of a rounding.
_SMALL = [2.0**-power for power in (256, 64, 32, 16, 12, 8, 6, 4, 3, 2)]
_NEAR_ONE = [0.375, 0.625, 1.0, 1.75, *(1 + sign * 2.0**-power for sign in (-1, 1) for power in (1, 2, 3, 4, 6, 8))]
_LARGE = [
    2.5,
    *map(float, range(2, 13)),
    *(2.0**power for power in (4, 8, 16, 32, 64, 256)),
    sys.float_info.max,
    math.inf,
]
_MARKS = sorted([0.0, *(sign * mark for sign in (-1, 1) for mark in (*_SMALL, *_NEAR_ONE, *_LARGE))])


def interval_of(array: AnyArray) -> Interval:
    """That of whole numbers is exact, since they choose the cells of tables."""
    low, high = (float(array.min()), float(array.max())) if array.ndim else (float(array), float(array))
    if array.dtype != np.float64:
        return Interval(low, high)
    if may_be_nan := math.isnan(low):
        low, high = float(np.fmin.reduce(array, axis=None)), float(np.fmax.reduce(array, axis=None))
    if math.isnan(low):
        return NAN
    return Interval(_MARKS[bisect_right(_MARKS, low) - 1], _MARKS[bisect_left(_MARKS, high)], may_be_nan)
