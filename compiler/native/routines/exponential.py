"""e^x, as 2^k e^r with k whole and r no larger in size than half of ln 2."""

import math

from thiele.compiler.native.function import Function
from thiele.compiler.native.routines import floats
from thiele.compiler.native.routines.floats import EXPONENT_BIAS, FRACTION_BITS, LN2_HIGH, LN2_LOW, Pair
from thiele.compiler.native.routines.lanes import out_of_line, unless_unusual
from thiele.compiler.native.values import Value, select

# (e^r - 1 - r) / r^2, from mpmath.chebyfit(lambda r: hyp1f1(1, 3, r) / 2, [-0.3466, 0.3466], 11).
_SERIES = (
    0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326136, 0.001388888888888375, 0.00019841269874815834,
    2.480158732554432e-05, 2.7557255406285044e-06, 2.7557273647451087e-07, 2.5105214474751413e-08,
    2.0914685161418067e-09,
)  # fmt: skip
# Adding this rounds a number to a whole one, and leaves the exponent field of that power of two in the low bits.
_ROUNDER = 1.5 * floats.WHOLE + EXPONENT_BIAS
# Within the first, 2^k and the result are normal numbers. Beyond the second, the result is 0 or infinite.
_LARGEST_USUAL, _LARGEST = 708.0, 750.0


def exp(f: Function, x: Value, inline: bool) -> Value:
    if not inline:
        return out_of_line(f, "exp", _exp_of_any, x)
    rounded, fraction = _parts(f, x)
    is_unusual = f.intrinsic("fabs", x) > _LARGEST_USUAL
    return unless_unusual(f, fraction * _power_of_two(rounded), is_unusual, "exp", _exp_of_any, x)


def exp_of_pair(f: Function, x: Pair) -> Value:
    """Before its last rounding it is within a quarter of a unit, so a result that a double can hold is exact."""
    rounded, k, nearly_r = _reduced(f, _clamped(f, x.high))
    rest = f.multiply_add(k, -LN2_LOW, select(f.intrinsic("fabs", x.high) < _LARGEST, x.low, 0.0))
    r = floats.exact_sum(nearly_r, rest)
    head = floats.exact_sum(1.0, r.high)
    small = f.multiply_add(r.low, head.high, head.low)
    tail = f.multiply_add(r.high * r.high, floats.polynomial(f, r.high, _SERIES), small)
    return _scaled(f, head.high + tail, rounded)


def _exp_of_any(f: Function, x: Value) -> Value:
    rounded, fraction = _parts(f, _clamped(f, x))
    return _scaled(f, fraction, rounded)


def _clamped(f: Function, x: Value) -> Value:
    """A NaN stays."""
    limit = f.constant(_LARGEST, "float")
    return f.greatest(f.constant(-_LARGEST, "float"), f.least(limit, x))


def _reduced(f: Function, x: Value) -> tuple[Value, Value, Value]:
    """k + `_ROUNDER`, k, and the exact value of x - k `LN2_HIGH`."""
    rounded = f.multiply_add(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    return rounded, k, f.multiply_add(k, -LN2_HIGH, x)


def _parts(f: Function, x: Value) -> tuple[Value, Value]:
    """k + `_ROUNDER`, and e^r."""
    rounded, k, nearly_r = _reduced(f, x)
    r = f.multiply_add(k, -LN2_LOW, nearly_r)
    return rounded, f.multiply_add(r * r, floats.polynomial(f, r, _SERIES), r) + 1.0


def _power_of_two(rounded: Value) -> Value:
    return (rounded.bits_as("long") << FRACTION_BITS).bits_as("float")


def _scaled(f: Function, fraction: Value, rounded: Value) -> Value:
    """2^k may not fit in a double, so it is applied in two halves. Only the second can round."""
    k = rounded - _ROUNDER
    half = f.multiply_add(k, 0.5, _ROUNDER)
    return fraction * _power_of_two(half) * _power_of_two(rounded - (half - _ROUNDER))
