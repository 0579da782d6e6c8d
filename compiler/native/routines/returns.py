"""The rate of return of one row of cash flows. `roots` in `codegen/numerics.py` is the same search in JAX."""

import math
from functools import partial
from typing import NamedTuple

from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.routines.elementary import exp
from thiele.compiler.native.values import LONG, POINTER, Type, Value, lane_numbers, select

# Trial i is a force of interest of 0.05 sinh((2 i - 1) `_ANGLE`). They start just below 0 and go up to 7.
_TRIALS, _TRIAL_SCALE = 513, 0.05
_ANGLE = math.asinh(7 / _TRIAL_SCALE) / 1023
# Flows are valued at so many forces for little more than the cost of one, so six halvings are made at a time.
_AT_ONCE, _ROUNDS = 64, 4
_PADDED_TRIALS = _TRIALS + -_TRIALS % _AT_ONCE
# Each step of Horner's rule waits for the last. So many independent ones keep a processor busy.
_REGISTERS = 8


def rates_of_return(per_year: int) -> Routine:
    """Takes the amounts by half step, how many there are, a guess, the output and scratch.

    Of the forces of interest at which the amounts are worth nothing, the output is the one whose rate is nearest the
    guess (or NaN); how many there are; and the time of the first payment (or of the last, if the force is negative).
    """
    parameters = (POINTER, LONG, Type("float"), POINTER, POINTER)
    return Routine(f"thiele_rates_of_return_{per_year}", parameters, None, partial(_rates_of_return, per_year))


def scratch_numbers(slots: int) -> int:
    return 3 * _PADDED_TRIALS + _AT_ONCE


class _Payments(NamedTuple):
    """Evenly spaced amounts. The first is at time 0, so that a high rate cannot discount everything to nothing."""

    first: Value
    """A pointer."""
    stride: Value
    """In slots. It is negative where time is reversed."""
    number: Value


class _Grid(NamedTuple):
    forces: Value
    discounts: Value
    """At each force, from one payment to the next."""
    worths: Value
    finer: Value
    """Room for the worths between two trials."""
    years_apart: Value


def _rates_of_return(
    per_year: int, f: Function, amounts: Value, slots: Value, guess: Value, out: Value, scratch: Value
) -> None:
    first, last, stride = _paid_slots(f, amounts, slots)
    forces, discounts, worths, finer = (f.address(scratch, "float", part * _PADDED_TRIALS) for part in range(4))
    grid = _Grid(forces, discounts, worths, finer, stride.to("float") / (2 * per_year))
    _fill(f, grid)

    best, least_distance = f.variable(f.constant(math.nan, "float")), f.variable(f.constant(math.inf, "float"))
    origin, count, at_zero = f.variable(first), f.variable(f.long(0)), f.variable(f.long(0))
    # A negative force is a positive one with time reversed.
    with f.loop(0, 2) as side:
        is_forward = side.equals(0)
        start, number = select(is_forward, first, last), (last - first) // stride + 1
        payments = _Payments(f.address(amounts, "float", start), select(is_forward, stride, -stride), number)
        f.call(_WORTHS, *payments, grid.discounts, f.long(_PADDED_TRIALS), grid.worths)
        with f.loop(0, _TRIALS - 1) as trial:
            here, following = f.load(grid.worths, "float", trial), f.load(grid.worths, "float", trial + 1)
            with f.when(f.intrinsic("copysign", 1.0, here) * following < 0, is_rare=True), f.when(_is_signed(here)):
                at_zero.set(at_zero.get() + trial.equals(0).to("long"))
                # Both searches start just across 0, so both find a root that lies between their starts.
                is_new = (trial > 0) | at_zero.get().equals(1)
                count.set(count.get() + is_new.to("long"))
                root = _bisected(f, payments, grid, trial)
                force = select(is_forward, root, -root)
                distance = f.intrinsic("fabs", _rate(f, force) - guess)
                with f.when(is_new & (distance < least_distance.get())):
                    best.set(force)
                    least_distance.set(distance)
                    origin.set(start)

    f.store(best.get(), out, 0)
    f.store(count.get().to("float"), out, 1)
    f.store(origin.get().to("float") / (2 * per_year), out, 2)


def _rate(f: Function, force: Value) -> Value:
    """e^force - 1, with enough digits near 0 to say which of two rates is the nearer."""
    return select(f.intrinsic("fabs", force) < 1e-5, force + force * force * 0.5, exp(f, force, inline=False) - 1)


def _paid_slots(f: Function, amounts: Value, slots: Value) -> tuple[Value, Value, Value]:
    """The first and last slots that do not hold 0, and a stride of 2 if only every other one has a payment."""
    first, last, parities = f.variable(slots), f.variable(f.long(0)), f.variable(f.long(0))
    with f.loop(0, slots) as slot, f.when(~f.load(amounts, "float", slot).equals(0)):
        first.set(f.least(first.get(), slot))
        last.set(slot)
        parities.set(parities.get() | ((slot & 1) + 1))
    return f.least(first.get(), last.get()), last.get(), select(parities.get().equals(3), f.long(1), 2)


def _counting_from(f: Function, first: Value) -> Value:
    return lane_numbers(f, Type("int", f.target.register_lanes)).to("float") + first.to("float")


def _fill(f: Function, grid: _Grid) -> None:
    with f.loop(0, _PADDED_TRIALS, f.target.register_lanes) as trial:
        growth = exp(f, (2 * _counting_from(f, trial) - 1) * _ANGLE, inline=False)
        f.store((growth - 1 / growth) * (_TRIAL_SCALE / 2), grid.forces, trial)
    with f.loop(0, _PADDED_TRIALS, f.target.register_lanes) as trial:
        forces = f.load(grid.forces, "float", trial, f.target.register_lanes)
        f.store(exp(f, -forces * grid.years_apart, inline=False), grid.discounts, trial)


def _is_signed(x: Value) -> Value:
    return (x < 0) | (x > 0)


def _bisected(f: Function, payments: _Payments, grid: _Grid, trial: Value) -> Value:
    """The root between a trial and the next."""
    sign = f.intrinsic("copysign", 1.0, f.load(grid.worths, "float", trial))
    low = f.variable(f.load(grid.forces, "float", trial))
    width = f.variable(f.load(grid.forces, "float", trial + 1) - low.get())
    with f.loop(0, _ROUNDS):
        width.set(width.get() / _AT_ONCE)
        with f.loop(0, _AT_ONCE, f.target.register_lanes) as first:
            forces = low.get() + _counting_from(f, first) * width.get()
            f.store(exp(f, -forces * grid.years_apart, inline=False), grid.finer, first)
        f.call(_WORTHS, *payments, grid.finer, f.long(_AT_ONCE), grid.finer)
        place, half = f.variable(f.long(0)), f.variable(f.long(_AT_ONCE // 2))
        with f.repeat_while(lambda: half.get() > 0):
            middle = place.get() + half.get()
            place.set(select(sign * f.load(grid.finer, "float", middle) > 0, middle, place.get()))
            half.set(half.get() >> 1)
        low.set(low.get() + place.get().to("float") * width.get())
    return low.get() + width.get() / 2


def _worths(
    f: Function, first: Value, stride: Value, number: Value, discounts: Value, wanted: Value, out: Value
) -> None:
    """The payments' present value at each discount factor. The output may take the place of the factors."""
    lanes = _REGISTERS * f.target.register_lanes
    with f.loop(0, wanted, lanes) as start:
        discount, worth = f.load(discounts, "float", start, lanes), f.variable(f.constant(0, "float", lanes))
        with f.loop(0, number) as done:
            worth.set(f.multiply_add(worth.get(), discount, f.load(first, "float", (number - 1 - done) * stride)))
        f.store(worth.get(), out, start)


_WORTHS = Routine("thiele_worths", (POINTER, LONG, LONG, POINTER, LONG, POINTER), None, _worths)
