"""The chance of staying for a part of a year, or for several years, from that of staying for one."""

from functools import partial

from thiele.compiler.native.function import Function
from thiele.compiler.native.routines import floats
from thiele.compiler.native.routines.floats import EXPONENT_BIAS, Pair, bits_of
from thiele.compiler.native.routines.lanes import out_of_line, unless_unusual
from thiele.compiler.native.routines.powers import by_squaring, constant_power, is_multiplied
from thiele.compiler.native.values import Value, select

_HIGHEST_USUAL_RATE = 0.25
# ((1 - q)^(1/12) - 1) / q, from mpmath.chebyfit(lambda q: -hyp2f1(1, mpf(11) / 12, 2, q) / 12, [0, 0.25], 13).
# That interpolates at Chebyshev's points, which is all but minimax: it adds 0.03 of a unit to the root's error.
_SERIES = (
    -0.08333333333333334, -0.038194444444430015, -0.024402006176061173, -0.017793129219347403, -0.013937964193645224,
    -0.011421034803725411, -0.009659641820011434, -0.008279732999201048, -0.007857366221198018, -0.0038552781495310075,
    -0.015143694479990642, 0.014090869080393385, -0.02583640091737353,
)  # fmt: skip
# Plain multiplication stays within two units of the last place up to this power.
_MOST_PLAIN_FACTORS = 3
# A root is scaled up by this, so that nothing on the way to it is subnormal.
_ROOT_SCALE = 2.0**10


def survival(f: Function, base: Value, exponent: float, inline: bool) -> Value:
    """For a base from 0 to 1, or NaN. An exponent of 1/12 means the twelfth root, not the double nearest to it."""
    if exponent == 1 / 12:
        if not inline:
            return out_of_line(f, "twelfth_root", _twelfth_root, base)
        rate = 1.0 - base
        quick = f.multiply_add(rate, floats.polynomial(f, rate, _SERIES), 1.0)
        return unless_unusual(f, quick, rate > _HIGHEST_USUAL_RATE, "twelfth_root", _twelfth_root, base)
    if exponent in (1 / 2, 1 / 4):
        root = f.intrinsic("sqrt", f.intrinsic("fabs", base))
        return root if exponent == 1 / 2 else f.intrinsic("sqrt", root)
    if exponent > _MOST_PLAIN_FACTORS and is_multiplied(exponent):
        body = partial(_whole_power, exponent=int(exponent))
        return body(f, base) if inline and f.target.has_fma else out_of_line(f, f"survival_{exponent:.0f}", body, base)
    return constant_power(f, base, exponent)


def _twelfth_root(f: Function, base: Value) -> Value:
    """Any estimate y has root = y (1 - q)^(1/12), where q = 1 - base / y^12. A fair one brings q within the series.

    For a usual rate the estimate is 1, which gives the same digits as the series alone.
    """
    scaled = base * _ROOT_SCALE**12
    estimate = select(1.0 - base > _HIGHEST_USUAL_RATE, _just_above_root(f, scaled), _ROOT_SCALE)
    cube = estimate * estimate * estimate
    sixth = cube * cube
    twelfth = sixth * sixth
    rate = (twelfth - scaled) / twelfth
    root = f.multiply_add(estimate * rate, floats.polynomial(f, rate, _SERIES), estimate)
    return select(scaled.equals(0.0), 0.0, root * (1 / _ROOT_SCALE))


def _just_above_root(f: Function, x: Value) -> Value:
    """Up to 2% above the twelfth root, in 17 bits so that its cube is exact."""
    # Read as a number with 20 binary places, the top half of a double is its biased logarithm, less 0 to 0.0861.
    top = floats.small_whole_number(floats.shifted_down(x.bits_as("long"), 32))
    offset = EXPONENT_BIAS + (0.088 - EXPONENT_BIAS) / 12
    # Adding 2^32 leaves the root's logarithm in the bottom half, in the same form.
    bits = f.multiply_add(top, 2.0**-20 / 12, 2.0**32 + offset).bits_as("long") << 32
    # Those bits are a straight line between powers of two. A parabola takes it most of the way down to the curve.
    fraction = ((bits & floats.FRACTION_MASK) | bits_of(1.0)).bits_as("float") - 1.0
    return floats.leading_bits(bits.bits_as("float") * floats.polynomial(f, fraction, (1.0, -0.19, 0.19)), 17)


def _whole_power(f: Function, base: Value, exponent: int) -> Value:
    """Carries each product's rounding along, since twelve factors would otherwise lose up to eight units."""

    def times(a: tuple[Value, Value | None], b: tuple[Value, Value | None]) -> Pair:
        high, low = floats.exact_product(f, a[0], b[0])
        for factor, error in ((a[0], b[1]), (b[0], a[1])):
            low = low if error is None else f.multiply_add(factor, error, low)
        return Pair(high, low)

    # Scaled up, the roundings of a tiny result are not flushed to 0.
    shift = 512 // exponent
    start: tuple[Value, Value | None] = (base * 2.0**shift, None)
    high, low = by_squaring(start, exponent, times)
    assert low is not None
    return (high + low) * 2.0 ** (-shift * exponent)
