"""The bits of a double, polynomials, and sums and products that keep what rounding loses.

Nothing here converts between doubles and 64-bit integers or rounds with `floor`: without AVX-512 the first is done a
lane at a time, and on plain SSE2 the second calls the C library.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from thiele.compiler.native.function import Function
from thiele.compiler.native.values import Operand, Value, alike, select

FRACTION_BITS = 52
FRACTION_MASK = (1 << FRACTION_BITS) - 1
EXPONENT_BIAS = 1023
SMALLEST_NORMAL = 2.0**-1022
# From here to twice this, doubles are the whole numbers, and their low bits count them.
WHOLE = 2.0**FRACTION_BITS

# The first part ends in zeros, so that its product with any exponent is exact.
LN2_HIGH, LN2_LOW = float.fromhex("0x1.62e42fefa3p-1"), 2.8235290563031577e-13


class Pair(NamedTuple):
    """A number held as the sum of two doubles."""

    high: Value
    low: Value


def bits_of(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number), signed=True)


def shifted_down(bits: Value, places: Operand) -> Value:
    """Fills with zeros. Only AVX-512 has an instruction for `>>`, which keeps the sign."""
    return bits.binary("", "lshr", places)


def small_whole_number(bits: Value) -> Value:
    """As a double, an integer from 0 to 2^52 - 1."""
    return (bits | bits_of(WHOLE)).bits_as("float") - WHOLE


def leading_bits(x: Value, count: int) -> Value:
    """Cuts a number toward 0, to so many significant bits."""
    return (x.bits_as("long") & -(1 << (FRACTION_BITS + 1 - count))).bits_as("float")


def is_zero(f: Function, x: Value) -> Value:
    """Also true of a subnormal number on a thread that flushes them. LLVM may test `x == 0` by its bits instead."""
    return f.intrinsic("fabs", x) * 2.0**60 < 2.0**-1020


def polynomial(f: Function, x: Value, coefficients: Sequence[float]) -> Value:
    """The constant term comes first."""
    total = f.constant(coefficients[-1], "float", x.lanes)
    for coefficient in reversed(coefficients[:-1]):
        total = f.multiply_add(total, x, coefficient)
    return total


def exact_sum(larger: Operand, smaller: Value) -> Pair:
    """The first must be 0, or no smaller in size than the second."""
    high = larger + smaller
    return Pair(high, (larger - high) + smaller)


def exact_product(f: Function, a: Value, b: Operand) -> Pair:
    """Good to about 2^-104 of the product."""
    a, b = alike(a, b)
    high = a * b
    if f.target.has_fma:
        return Pair(high, f.multiply_add(a, b, -high))
    # Dekker's product. Cutting by a mask, unlike his multiplication, cannot overflow.
    a_high, b_high = leading_bits(a, 26), leading_bits(b, 26)
    a_low, b_low = a - a_high, b - b_high
    return Pair(high, (a_high * b_high - high) + a_high * b_low + a_low * b_high + a_low * b_low)


class RunningSum:
    """Starts at 0 where it is made. It keeps what each addition loses, so ten million terms are as good as ten."""

    def __init__(self, f: Function) -> None:
        self._f = f
        self._total, self._lost = (f.variable(f.constant(0, "float")) for _ in range(2))

    def add(self, term: Value) -> None:
        before = self._total.get()
        after = before + term
        added = after - before
        self._lost.set(self._lost.get() + ((before - (after - added)) + (term - added)))
        self._total.set(after)

    def get(self) -> Value:
        total = self._total.get()
        return select(self._f.is_finite(total), total + self._lost.get(), total)
