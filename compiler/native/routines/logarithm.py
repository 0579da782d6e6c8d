"""ln x, as k ln 2 + ln(1 + u) with 1 + u between the square roots of 1/2 and 2.

With s = u / (2 + u), ln(1 + u) is 2 atanh(s) = 2 s + 2 s^3 / 3 + 2 s^5 / 5 + ..., and s^2 is below 0.02944.
"""

import math

from thiele.compiler.native.function import Function
from thiele.compiler.native.routines import floats
from thiele.compiler.native.routines.floats import EXPONENT_BIAS, LN2_HIGH, LN2_LOW, SMALLEST_NORMAL, Pair, bits_of
from thiele.compiler.native.routines.lanes import out_of_line, unless_unusual
from thiele.compiler.native.values import Operand, Value, select

# The terms from s^3 on, over s^3, in z = s^2:
# mpmath.chebyfit(lambda z: 2 * hyp2f1(1, 1.5, 2.5, z) / 3, [0, 0.02944], 7).
_FROM_CUBE = (
    0.666666666666667, 0.3999999999989945, 0.28571428626001427, 0.22222211130560726, 0.18182889433757515,
    0.15331711346672997, 0.14616576421644387,
)  # fmt: skip
# Those from s^5 on, over s^5: mpmath.chebyfit(lambda z: 2 * hyp2f1(1, 2.5, 3.5, z) / 5, [0, 0.02944], 8).
_FROM_FIFTH = (
    0.4, 0.28571428571429364, 0.22222222221655907, 0.181818183353876, 0.15384594963074136, 0.13334804663624336,
    0.11706237148816372, 0.11723170160799075,
)  # fmt: skip
_TWO_THIRDS_HIGH, _TWO_THIRDS_LOW = 2 / 3, 3.700743415417188e-17
_ROOT_OF_HALF = bits_of(math.sqrt(0.5))
_SUBNORMAL_SHIFT = 54


def log(f: Function, x: Value, inline: bool) -> Value:
    if not inline:
        return out_of_line(f, "log", _log_of_any, x)
    is_unusual = ~((x >= SMALLEST_NORMAL) & (x < math.inf))
    return unless_unusual(f, _from_parts(f, *_parts(x)), is_unusual, "log", _log_of_any, x)


def log1p(f: Function, x: Value) -> Value:
    return out_of_line(f, "log1p", _log1p_of_any, x)


def log_as_pair(f: Function, x: Value) -> Pair:
    """For a positive finite number, to about 2^-64 of the result: a power multiplies that error by up to 745."""
    k, u = _parts_of_any(x)
    divisor = floats.exact_sum(2.0, u)
    inverse = 1.0 / divisor.high
    s = u * inverse
    back = floats.exact_product(f, s, divisor.high)
    s_low = f.multiply_add(-s, divisor.low, (u - back.high) - back.low) * inverse

    z, z_low = floats.exact_product(f, s, s)
    cube = floats.exact_product(f, z, s)
    second = floats.exact_product(f, cube.high, _TWO_THIRDS_HIGH)
    cube_low = f.multiply_add(z_low, s, cube.low)
    small = f.multiply_add(cube_low, _TWO_THIRDS_HIGH, f.multiply_add(cube.high, _TWO_THIRDS_LOW, second.low))
    # The series is summed at s alone. Its slope, 2 / (1 - z), carries the rest of the quotient.
    small = f.multiply_add(s_low, floats.polynomial(f, z, (2.0,) * 4), f.multiply_add(k, LN2_LOW, small))

    head = floats.exact_sum(k * LN2_HIGH, s + s)
    body = floats.exact_sum(head.high, second.high)
    fifth = f.multiply_add(cube.high, z, f.multiply_add(cube.high, z_low, cube_low * z))
    tail = f.multiply_add(fifth, floats.polynomial(f, z, _FROM_FIFTH), small + (head.low + body.low))
    return floats.exact_sum(body.high, tail)


def _log_of_any(f: Function, x: Value) -> Value:
    return _with_edges(f, x, _from_parts(f, *_parts_of_any(x)))


def _log1p_of_any(f: Function, x: Value) -> Value:
    one = f.constant(1.0, "float")
    total = floats.exact_sum(f.greatest(one, x), f.least(one, x))
    result = _with_edges(f, total.high, _from_parts(f, *_parts(total.high), total.low / total.high))
    return select(f.intrinsic("fabs", x) < 2.0**-54, x, result)


def _with_edges(f: Function, x: Value, usual: Value) -> Value:
    return select(floats.is_zero(f, x), -math.inf, select(x > 0.0, select(x < math.inf, usual, x), math.nan))


def _parts(x: Value, bias: Operand = EXPONENT_BIAS) -> tuple[Value, Value]:
    """k and u, of a positive normal number."""
    # The addition carries into the exponent just where the fraction passes the square root of 2.
    moved = x.bits_as("long") + (bits_of(1.0) - _ROOT_OF_HALF)
    k = floats.small_whole_number(floats.shifted_down(moved, floats.FRACTION_BITS)) - bias
    return k, ((moved & floats.FRACTION_MASK) + _ROOT_OF_HALF).bits_as("float") - 1.0


def _parts_of_any(x: Value) -> tuple[Value, Value]:
    is_subnormal = x < SMALLEST_NORMAL
    bias = select(is_subnormal, EXPONENT_BIAS + _SUBNORMAL_SHIFT, EXPONENT_BIAS)
    return _parts(select(is_subnormal, x * 2.0**_SUBNORMAL_SHIFT, x), bias)


def _from_parts(f: Function, k: Value, u: Value, correction: Value | None = None) -> Value:
    # 2 s is u - h + s h, where h is u^2 / 2. So the exact u leads, and the division rounds only small terms.
    s, h = u / (u + 2.0), u * 0.5 * u
    z = s * s
    small = k * LN2_LOW if correction is None else f.multiply_add(k, LN2_LOW, correction)
    tail = f.multiply_add(s, f.multiply_add(z, floats.polynomial(f, z, _FROM_CUBE), h), small)
    return f.multiply_add(k, LN2_HIGH, u - (h - tail))
