"""A number to any power."""

import math
from collections.abc import Callable
from typing import TypeVar

from thiele.compiler.native.function import Function
from thiele.compiler.native.routines import floats
from thiele.compiler.native.routines.exponential import exp_of_pair
from thiele.compiler.native.routines.floats import WHOLE, Pair
from thiele.compiler.native.routines.lanes import out_of_line
from thiele.compiler.native.routines.logarithm import log_as_pair
from thiele.compiler.native.values import Value, select

_MOST_MULTIPLIED = 64
# To this power, every number but 1 and -1 overflows or underflows, as it does to an infinite one.
_LARGEST_EXPONENT = 2.0**70

_Factor = TypeVar("_Factor")


def power(f: Function, base: Value, exponent: Value) -> Value:
    return out_of_line(f, "power", _power_of_any, base, exponent)


def constant_power(f: Function, base: Value, exponent: float) -> Value:
    """A small whole power has the same digits as `lax.integer_pow` gives, and so its error of up to a unit a factor."""
    if exponent == 0:
        return f.constant(1.0, "float", base.lanes)
    if not is_multiplied(exponent):
        return power(f, base, f.constant(exponent, "float", base.lanes))
    product = by_squaring(base, abs(int(exponent)), lambda a, b: a * b)
    return product if exponent > 0 else 1.0 / product


def is_multiplied(exponent: float) -> bool:
    return abs(exponent) <= _MOST_MULTIPLIED and exponent == int(exponent)


def by_squaring(base: _Factor, exponent: int, times: Callable[[_Factor, _Factor], _Factor]) -> _Factor:
    """For an exponent of 1 or more."""
    product = None
    while exponent > 1:
        if exponent % 2:
            product = base if product is None else times(product, base)
        base, exponent = times(base, base), exponent // 2
    return base if product is None else times(product, base)


def _power_of_any(f: Function, base: Value, exponent: Value) -> Value:
    size = f.intrinsic("fabs", base)
    reach = f.least(f.constant(_LARGEST_EXPONENT, "float"), f.intrinsic("fabs", exponent))
    exponent = f.intrinsic("copysign", reach, exponent)

    logarithm = log_as_pair(f, size)
    product = floats.exact_product(f, logarithm.high, exponent)
    is_zero = floats.is_zero(f, base)
    is_usual = ~is_zero & (size < math.inf)
    # The logarithm of 0 is minus infinity, and an infinity or a NaN is its own.
    high = select(is_usual, product.high, select(is_zero, -math.inf, size) * exponent)
    result = exp_of_pair(f, Pair(high, f.multiply_add(logarithm.low, exponent, product.low)))

    shift = select(reach < WHOLE, WHOLE, 0.0)
    rounded = reach + shift
    is_whole = (rounded - shift).equals(reach)
    sign_if_odd = select(is_whole & (reach < 2 * WHOLE), rounded.bits_as("long") << 63, 0)
    result = (result.bits_as("long") | (base.bits_as("long") & sign_if_odd)).bits_as("float")
    result = select((base < 0.0) & is_usual & ~is_whole, math.nan, result)
    return select(base.equals(1.0) | floats.is_zero(f, exponent), 1.0, result)
