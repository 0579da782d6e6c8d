"""Lowers the elementwise functions of numbers."""

import math
from collections.abc import Callable
from functools import reduce

from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.program import Program
from thiele.compiler.lowering.faults import Tied, all_finite, all_of, extreme, fails_unless, is_whole, within
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import MathFunction, Primitive


def guarded(function: MathFunction, p: Program, *args: Op) -> Op:
    """The primitive itself, after a test of each argument whose fault it could lose."""
    if function.guard_from is None:
        return p(function, *args)
    return fails_unless(p, all_finite(p, *args[function.guard_from :]), p(function, *args))


def least_or_greatest(which: Primitive, p: Program, *args: Op) -> Op:
    if len(args) > 2 and any(arg.dtype == "float" for arg in args):
        best = reduce(lambda a, b: extreme(p, which, a, b), (Tied(arg, p.value(1)) for arg in args))
        return fails_unless(p, all_finite(p, *args), best.value)
    return fails_unless(p, all_finite(p, *args), reduce(lambda a, b: p(which, a, b), args))


def clamp(p: Program, value: Op, low: Op, high: Op) -> Op:
    sound = p(prim.AND, all_finite(p, value, low, high), p(prim.LE, low, high))
    return fails_unless(p, sound, p(prim.MIN, p(prim.MAX, value, low), high))


def probability(p: Program, rate: Op, share: Op) -> Op:
    staying = p(prim.SUB, 1, p(prim.MIN, p(prim.MAX, rate, 0), 1))
    return fails_unless(p, all_finite(p, rate), p(prim.SUB, 1, p(prim.SURVIVAL, staying, share)))


def is_empty(p: Program, cell: Op) -> Op:
    return p(prim.NOT, p(prim.FINITE, cell))


def weight(p: Program, value: Op) -> Op:
    return fails_unless(p, p(prim.LE, 0, value), value)


def whole_step(p: Program, step: Op) -> Op:
    return fails_unless(p, is_whole(p, step), step)


def first_step(p: Program, step: Op) -> Op:
    return fails_unless(p, p(prim.AND, is_whole(p, step), p(prim.LE, 0, step)), step)


def rounded(to_whole: Callable[[Program, Op], Op], p: Program, value: Op, digits: Op | None = None) -> Op:
    """`to_whole` rounds the value's size, in units of the last digit that is kept."""
    digits = digits or p.value(0)
    up, down = (
        p(prim.FLOOR, p(prim.ADD, p(prim.POW, 10, p(prim.MAX, power, 0)), 0.5))
        for power in (digits, p(prim.NEG, digits))
    )
    scaled = p(prim.DIV, p(prim.MUL, p(prim.ABS, value), up), down)
    whole = p(prim.SELECT, p(prim.LE, 2.0**52, scaled), p(prim.FLOOR, scaled), to_whole(p, scaled))
    size = p(prim.DIV, p(prim.MUL, whole, down), up)
    sound = all_of(p, all_finite(p, value), is_whole(p, digits), within(p, digits, -15, 15))
    return fails_unless(p, sound, p(prim.SELECT, p(prim.LT, value, 0), p(prim.NEG, size), size))


def to_nearest(p: Program, size: Op) -> Op:
    """Halves go away from 0. A spreadsheet keeps 15 digits, so to it 1.005 is a half, though in binary it is below."""
    return p(prim.FLOOR, p(prim.ADD, p(prim.ADD, size, p(prim.MIN, p(prim.MUL, size, 1e-15), 0.1)), 0.5))


def toward(direction: Primitive, p: Program, size: Op) -> Op:
    """`FLOOR` or `CEIL`, of a size as a spreadsheet holds it: one that is whole to 15 digits is whole."""
    nearest = p(prim.FLOOR, p(prim.ADD, size, 0.5))
    # Half a unit of the 15th digit. A size just below 1,000 has the digits of 999.
    slack = p.value(5e-16)
    for power in range(15):
        slack = p(prim.SELECT, p(prim.LE, 10.0**power, size), 5 * 10.0 ** (power - 15), slack)
    is_whole_as_held = p(prim.AND, p(prim.LE, 1, nearest), p(prim.LT, p(prim.ABS, p(prim.SUB, size, nearest)), slack))
    return p(prim.SELECT, is_whole_as_held, nearest, p(direction, size))


def _whole_divisor(a: Op, b: Op) -> float | None:
    """The divisor, if it is a positive constant and both are integers."""
    return b.constant if a.dtype == b.dtype == "int" and b.constant and b.constant > 0 else None


def floor_divide(p: Program, a: Op, b: Op) -> Op:
    if (divisor := _whole_divisor(a, b)) and a.bounds:
        # The processor's division rounds toward 0, so the dividend is first lifted above 0.
        lift = max(math.ceil(-a.bounds.low / divisor), 0)
        lifted = p(prim.ADD, a, lift * divisor)
        if lifted.dtype == "int":
            return p(prim.SUB, p(prim.QUOTIENT, lifted, b), lift)
    return p(prim.FLOOR, guarded(prim.DIV, p, a, b))


def remainder(p: Program, a: Op, b: Op) -> Op:
    multiple = p(prim.MUL, b, floor_divide(p, a, b))
    if divisor := _whole_divisor(a, b):
        return p(prim.SUB, a, multiple, bounds=Bounds(0, divisor - 1, whole=True))
    # Rounding can leave a speck on the wrong side of 0.
    rest = p(prim.SUB, a, multiple)
    return p(prim.SELECT, p(prim.AND, p(prim.LT, p(prim.MUL, rest, b), 0), p(prim.FINITE, rest)), 0, rest)
