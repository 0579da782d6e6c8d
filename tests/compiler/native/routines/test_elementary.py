import math
import os
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
from jax import lax

from tests.compiler.native.routines.machines import ARM64, elementwise, on_each_target
from thiele.compiler.native.function import Function
from thiele.compiler.native.machine_code import compiled
from thiele.compiler.native.routines.elementary import constant_power, exp, log, log1p, power, survival
from thiele.compiler.native.target import host
from thiele.compiler.native.values import POINTER

SAMPLES = int(os.environ.get("THIELE_ACCURACY_SAMPLES", "256"))
TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
_SIZES = [
    0,
    5e-324,
    1e-310,
    TINY,
    1e-300,
    1e-17,
    0.5,
    1 - 2**-53,
    1,
    1 + 2**-52,
    1.5,
    2,
    3,
    708.2,
    709.78,
    709.79,
    745.1,
]
_SIZES += [745.2, 1075, 2**51 + 0.5, 2**52 - 1, 2**52 + 1, 2**53 - 1, 2**53, 2**53 + 2, 1e19, 1e300, HUGE, np.inf]
EDGES = np.array([*_SIZES, *(-float(size) for size in _SIZES), np.nan])
_random = np.random.default_rng(1)


def between(*ranges):
    return np.concatenate([_random.uniform(low, high, SAMPLES) for low, high in ranges])


def power_operands():
    # Results of every size, with bases just where the logarithm's series is at its worst among them.
    bases = np.append(between((0.7, 0.72), (1.4, 1.42), (0.999, 1.001), (0, 4)), np.exp(between((-744, 709))))
    exponents = _random.uniform(-744, 709, len(bases)) / np.log(bases)
    return np.append(bases, between((0.9, 1.2), (0, 30))), np.append(exponents, between((-100, 100), (-2, 2)))


class Case(NamedTuple):
    body: Callable
    """Takes `inline` by name."""
    truth: Callable
    operands: tuple[np.ndarray, ...]
    units: float


def survival_case(top, bottom, units):
    bases = np.append(between((0.97, 1), (0.74, 1), (0, 0.76)), np.exp(between((-40, 0), (-744 / max(top, 1), 0))))
    bases = np.append(bases, [0.75, np.nextafter(0.75, 0), 1 - 2**-53, 2**-53])
    exponent = top / bottom

    def truth(base):
        return mpmath.root(base, 12) if bottom == 12 else base**exponent

    return Case(partial(survival, exponent=exponent), truth, (bases,), units)


CASES = {
    "exp": Case(exp, mpmath.exp, (between((-1e-3, 1e-3), (-1, 1), (-40, 40), (-745, 709.7), (-745, -700)),), 1.2),
    "log": Case(
        log, mpmath.log, (np.append(between((0.999, 1.001), (0.5, 2), (0, 9)), np.exp(between((-744, 709)))),), 1
    ),
    "log1p": Case(
        lambda f, x, inline: log1p(f, x),
        mpmath.log1p,
        (np.append(between((-1e-15, 1e-15), (-0.01, 0.01), (-1, 2)), np.exp(between((-50, 50), (-700, 709)))),),
        1,
    ),
    "power": Case(lambda f, x, y, inline: power(f, x, y), mpmath.power, power_operands(), 1.2),
    "survival 1/12": survival_case(1, 12, 1),
    "survival 1/4": survival_case(1, 4, 1),
    "survival 1/2": survival_case(1, 2, 0.5),
    "survival 1/6": survival_case(1, 6, 1),
    "survival 3": survival_case(3, 1, 1.5),
    "survival 12": survival_case(12, 1, 1),
}


@cache
def true_values(name):
    """The nearest doubles, and what they miss by in units of the last place."""
    with mpmath.workprec(120):
        rows = zip(*CASES[name].operands, strict=True)
        exact = [CASES[name].truth(*(mpmath.mpf(float(each)) for each in row)) for row in rows]
        misses = [float((value - float(value)) / math.ulp(float(value))) for value in exact]
        return np.array([float(value) for value in exact]), np.array(misses)


def is_subnormal(values):
    return (values != 0) & (np.abs(values) < TINY)


def flushed(values):
    return np.where(is_subnormal(values), np.copysign(0.0, values), values)


def assert_same_bits(found, expected):
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(np.signbit(found) & ~np.isnan(found), np.signbit(expected) & ~np.isnan(expected))


@on_each_target
@pytest.mark.parametrize("flushes", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_errors_are_about_a_unit_at_most(name, flushes, target):
    case, (nearest, misses) = CASES[name], true_values(name)
    found = elementwise(partial(case.body, inline=False), target, *case.operands, flushes=flushes)
    errors = np.abs((found - nearest) / np.spacing(np.abs(nearest)) - misses)
    if flushes:
        errors = errors[~np.any([is_subnormal(each) for each in (nearest, *case.operands)], axis=0)]
    print(f"{name}: {errors.max():.3f}")
    assert errors.max() <= case.units


@on_each_target
@pytest.mark.parametrize("flushes", [False, True])
@pytest.mark.parametrize("name", ["exp", "log", "log1p", "power"])
def test_edges_are_those_of_c(name, flushes, target):
    operands = [each.ravel() for each in np.meshgrid(*[EDGES] * len(CASES[name].operands))]
    found = elementwise(partial(CASES[name].body, inline=True), target, *operands, lanes=1, flushes=flushes)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*(map(flushed, operands) if flushes else operands))
    if flushes:
        found, expected = flushed(found), flushed(expected)
    is_plain = np.isfinite(expected) & (expected != 0)
    assert_same_bits(found[~is_plain], expected[~is_plain])
    np.testing.assert_array_max_ulp(found[is_plain], expected[is_plain], 1)


@on_each_target
def test_a_power_that_a_double_can_hold_is_exact(target):
    known = [(float(b), n, float(b**n)) for b in range(-99, 100) for n in range(54) if abs(b) ** n < 2**53]
    known += [(10.0, n, float(10**n)) for n in range(23)] + [(2.0, n, 2.0**n) for n in range(-1074, 1024)]
    known += [(float(b**n), 1 / n, float(b)) for b in range(1, 99) for n in (2, 4, 8)]
    known += [(b * b / 64, 1.5, b**3 / 512) for b in range(999)]
    for x in [*CASES["log"].operands[0], *EDGES]:
        known += [(x, 1, x), (x, 0, 1), (1, x, 1)]
    bases, exponents, expected = np.array(known).T
    assert_same_bits(elementwise(power, target, bases, exponents), expected)


@on_each_target
@pytest.mark.parametrize("exponent", [1 / 12, 1 / 4, 1 / 2, 1 / 365, 1, 3, 12, 100])
def test_survival_is_a_probability(exponent, target):
    bases = np.append([1, 0, -0.0, np.nan], 1 - np.arange(1, 60) * 2.0**-53)
    found = elementwise(partial(survival, exponent=exponent, inline=True), target, bases, lanes=1)
    np.testing.assert_array_equal(found[:4], [1, 0, 0, np.nan])
    assert np.all(found[4:] <= 1)


@on_each_target
@pytest.mark.parametrize("name", ["exp", "log", "power", "survival 1/12", "survival 12"])
def test_a_lane_depends_on_its_own_operands_alone(name, target):
    case = CASES[name]
    edges = EDGES[~(EDGES < 0) & ~(EDGES > 1)] if name.startswith("survival") else EDGES
    operands = [np.append(each, edges) for each in case.operands]
    expected = elementwise(partial(case.body, inline=False), target, *operands)
    in_order = np.arange(len(expected))
    shuffled = np.random.default_rng(2).permutation(in_order)
    for lanes, optimise, order in [
        (1, False, in_order),
        (2, True, shuffled),
        (4, False, shuffled),
        (32, True, in_order),
    ]:
        mixed = (each[order] for each in operands)
        found = elementwise(partial(case.body, inline=True), target, *mixed, lanes=lanes, optimise=optimise)
        assert_same_bits(found, expected[order])


@pytest.mark.parametrize("exponent", [0, 1, 2, 7, 64, -1, -13])
def test_a_small_whole_power_has_the_digits_of_jax(exponent, x64):
    bases = np.append(np.linspace(-3, 3, 101), [-0.0, np.inf, -np.inf, np.nan])
    found = elementwise(partial(constant_power, exponent=float(exponent)), host(), bases)
    assert_same_bits(found, np.asarray(lax.integer_pow(bases, exponent)))


@pytest.mark.parametrize("exponent", [65.0, -0.3, math.inf, math.nan])
def test_any_other_constant_power_is_the_general_one(exponent):
    found = elementwise(partial(constant_power, exponent=exponent), host(), EDGES)
    assert_same_bits(found, elementwise(power, host(), EDGES, np.full_like(EDGES, exponent)))


def every_function(target):
    f = Function("every", [POINTER], None, target)
    x = f.load(f.parameters[0], "float", 0, 4)
    for case in CASES.values():
        x = case.body(f, *[x] * len(case.operands), inline=True)
    f.store(x, f.parameters[0])
    f.finish()
    return compiled(f)


@on_each_target
def test_the_c_library_is_not_called(target):
    for each in every_function(target).objects:
        assert not {b"exp", b"log", b"pow", b"fma", b"floor", b"rint", b"sqrt"} & set(each.split(b"\0"))


def test_they_compile_for_arm64():
    assert all(each.startswith(b"\x7fELF") for each in every_function(ARM64).objects)
