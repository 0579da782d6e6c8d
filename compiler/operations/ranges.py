"""Estimates of the least and greatest that a value can be in one run. Unlike bounds, no code rests on them."""

import math
from collections.abc import Callable
from itertools import product

Range = tuple[float, float]
RangeRule = Callable[..., Range]
"""From the ranges of the arguments to that of the result."""

ANY: Range = (-math.inf, math.inf)
UNIT: Range = (0, 1)
_MOST_ARGUMENTS = 6


def monotone(function: Callable[..., float], unless: Callable[..., bool] | None = None) -> RangeRule:
    """For a function that is least and greatest at the ends of its arguments' ranges, unless they pass a test."""

    def rule(*args: Range) -> Range:
        if len(args) > _MOST_ARGUMENTS or (unless and unless(*args)):
            return ANY
        try:
            values = [float(function(*corner)) for corner in product(*args)]
        except (ArithmeticError, ValueError):
            return ANY
        return ANY if any(map(math.isnan, values)) else (min(values), max(values))

    return rule


def divisor_may_be_zero(_: Range, divisor: Range) -> bool:
    return divisor[0] <= 0 <= divisor[1]


def of_lognormal(*args: Range) -> Range:
    found = monotone(lambda draw, mean, sd: mean * math.exp(draw * sd / mean))(*args)
    return ANY if found is ANY else (0.0, found[1])


unchanged = monotone(lambda value: value)
