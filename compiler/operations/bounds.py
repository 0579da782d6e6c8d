"""What is proved about a value before it is computed.

A value with bounds is certainly finite, so it needs no check. A whole one that fits 32 bits is held
as an integer, and can index a table.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

LARGEST_INT = 2**31 - 1


class Bounds(NamedTuple):
    low: float
    high: float
    whole: bool = False

    @property
    def fits_int(self) -> bool:
        return self.whole and self.low >= -LARGEST_INT and self.high <= LARGEST_INT

    @property
    def size(self) -> int:
        return int(self.high - self.low) + 1


FINITE = Bounds(-sys.float_info.max, sys.float_info.max)
TRUTH = Bounds(0, 1, whole=True)

BoundsRule = Callable[..., Bounds | None]
"""From the bounds of the arguments to those of the result."""


def at_corners(function: Callable[..., float], *, rounds: bool) -> BoundsRule:
    """For a function that keeps whole numbers whole, and is least and greatest at the ends of its arguments."""

    def rule(*args: Bounds) -> Bounds | None:
        whole = all(bounds.whole for bounds in args)
        return _over_corners(function, args, whole, exact=whole or not rounds)

    return rule


def of_division(dividend: Bounds, divisor: Bounds) -> Bounds | None:
    if divisor.low <= 0 <= divisor.high:
        return None
    return _over_corners(operator.truediv, (dividend, divisor), whole=False, exact=False)


def of_rounding(x: Bounds) -> Bounds:
    return Bounds(float(math.floor(x.low)), float(math.ceil(x.high)), whole=True)


def of_abs(x: Bounds) -> Bounds:
    return Bounds(max(x.low, -x.high, 0), max(-x.low, x.high), x.whole)


def of_select(_: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    return Bounds(min(yes.low, no.low), max(yes.high, no.high), yes.whole and no.whole)


def _over_corners(function: Callable[..., float], args: Sequence[Bounds], whole: bool, exact: bool) -> Bounds | None:
    values = [function(*corner) for corner in product(*(bounds[:2] for bounds in args))]
    low, high = min(values), max(values)
    # XLA may fuse or reorder arithmetic, which moves the last digits.
    slack = 0 if exact else 1e-9 * max(-low, high)
    low, high = low - slack, high + slack
    return Bounds(low, high, whole) if math.isfinite(low) and math.isfinite(high) else None
