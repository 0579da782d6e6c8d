"""What is proved about a value before it is computed.

A value with bounds is certainly finite, so it needs no check. A whole one that fits 32 bits is held
as an integer, and can index a table.
"""

import math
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

_CORNERS: dict[str, Callable[..., float]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "neg": lambda a: -a,
    "min": min,
    "max": max,
    "quotient": lambda a, b: a // b,
}


def bounds_of(name: str, args: Sequence[Bounds | None]) -> Bounds | None:
    known = [bounds for bounds in (args[1:] if name == "select" else args) if bounds]
    if len(known) < len(args) - (name == "select"):
        return None
    whole = all(bounds.whole for bounds in known)
    if name == "select":
        return Bounds(min(b.low for b in known), max(b.high for b in known), whole)
    if name in ("floor", "ceil"):
        return Bounds(float(math.floor(known[0].low)), float(math.ceil(known[0].high)), whole=True)
    if name == "abs":
        return Bounds(max(known[0].low, -known[0].high, 0), max(-known[0].low, known[0].high), whole)
    if name == "div" and (known[1].low > 0 or known[1].high < 0):
        return _over_corners(lambda a, b: a / b, known, whole=False, exact=False)
    if name in _CORNERS:
        return _over_corners(_CORNERS[name], known, whole, exact=whole or name in ("neg", "min", "max"))
    return None


def _over_corners(function: Callable[..., float], args: list[Bounds], whole: bool, exact: bool) -> Bounds | None:
    values = [function(*corner) for corner in product(*(bounds[:2] for bounds in args))]
    low, high = min(values), max(values)
    # XLA may fuse or reorder arithmetic, which moves the last digits.
    slack = 0 if exact else 1e-9 * max(-low, high)
    low, high = low - slack, high + slack
    return Bounds(low, high, whole) if math.isfinite(low) and math.isfinite(high) else None


def decided(name: str, a: Bounds | None, b: Bounds | None) -> bool | None:
    """The outcome of a comparison, if the bounds settle it."""
    if a is None or b is None:
        return None
    if name == "lt":
        return True if a.high < b.low else False if a.low >= b.high else None
    if name == "le":
        return True if a.high <= b.low else False if a.low > b.high else None
    if a.high < b.low or a.low > b.high:
        return False
    return True if a.low == a.high == b.low == b.high else None
