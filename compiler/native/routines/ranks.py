"""The weights behind percentiles and CTEs, and sums by rank, for one row. `codegen/numerics.py` has the same in JAX."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from thiele.compiler.ir.opcodes import Ranking, RankRule
from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.routines.elementary import constant_power
from thiele.compiler.native.routines.floats import WHOLE, RunningSum
from thiele.compiler.native.routines.sorting import in_order, scratch_numbers
from thiele.compiler.native.values import FLOAT, LONG, POINTER, Operand, Value, alike, select

__all__ = ["rank_weight_slopes", "rank_weights", "ranked_sum", "scratch_numbers"]

_OF_WEIGHTS = (POINTER, POINTER, FLOAT, LONG, POINTER, POINTER)


def rank_weights(rule: RankRule) -> Routine:
    """Takes the values, the subsample (all 1s if there is none), the level, n, the output and scratch."""
    return Routine(_name("rank_weights", rule), _OF_WEIGHTS, None, partial(_weights, rule, False))


def rank_weight_slopes(rule: RankRule) -> Routine:
    """The derivative of `rank_weights` by the level."""
    return Routine(_name("rank_weight_slopes", rule), _OF_WEIGHTS, None, partial(_weights, rule, True))


def ranked_sum(ranking: Ranking) -> Routine:
    """Takes the values, their weights, n, the output and scratch."""
    parameters = (POINTER, POINTER, LONG, POINTER, POINTER)
    return Routine(_name("ranked_sum", ranking), parameters, None, partial(_ranked_sum, ranking))


def _name(job: str, choice: str) -> str:
    return f"thiele_{job}_{choice.replace(' ', '_')}"


class _Weight(NamedTuple):
    """That of one rank, before the weights are scaled to add up to 1."""

    size: Value
    slope: Value


def _weights(
    rule: RankRule,
    gives_slopes: bool,
    f: Function,
    values: Value,
    subsample: Value,
    level: Value,
    n: Value,
    out: Value,
    scratch: Value,
) -> None:
    count = f.variable(f.constant(0, "float"))

    def counted(place: Value) -> Value:
        share = f.load(subsample, "float", place)
        count.set(count.get() + share)
        return select(share > 0, f.load(values, "float", place), math.inf)

    order = in_order(f, counted, n, scratch)
    weight_of = _RULES[rule](f, level, count.get())
    total, total_slope = RunningSum(f), RunningSum(f)
    with f.loop(0, n) as rank:
        size, slope = weight_of(rank.to("float"))
        f.store(size, order.spare, 2 * rank)
        total.add(size)
        if gives_slopes:
            f.store(slope, order.spare, 2 * rank + 1)
            total_slope.add(slope)
    whole = total.get()
    growth = total_slope.get() / whole

    # Equal values share equally, so their order cannot matter.
    with order.ties() as (first, end):
        shared = RunningSum(f)
        with f.loop(first, end) as rank:
            size = f.load(order.spare, "float", 2 * rank)
            shared.add(f.load(order.spare, "float", 2 * rank + 1) - size * growth if gives_slopes else size)
        each = shared.get() / (whole * (end - first).to("float"))
        with f.loop(first, end) as rank:
            f.store(each, out, order.place(rank))


def _cte(f: Function, level: Value, count: Value) -> Callable[[Value], _Weight]:
    boundary = _snapped(f, level * count)
    # At a level of 0 the slope can only be that from above.
    return lambda rank: _clipped(f, _Weight(rank + 1 - boundary, -count), 0.0, select(rank.equals(0), 2.0, 1.0))


def _percentile(f: Function, level: Value, count: Value) -> Callable[[Value], _Weight]:
    last = count - 1
    centre = _snapped(f, level * last)

    def share_from(rank: Value) -> _Weight:
        # The ends are not clipped, so that at a level of 0 or 1 the slope is that from inside.
        low, high = select(rank.equals(1), -1.0, 0.0), select(rank.equals(last), 2.0, 1.0)
        size, slope = _clipped(f, _Weight(centre - rank + 1, last), low, high)
        is_first, is_beyond = rank.equals(0), rank >= count
        return _Weight(select(is_first, 1.0, select(is_beyond, 0.0, size)), select(is_first | is_beyond, 0.0, slope))

    def weight_of(rank: Value) -> _Weight:
        own, following = share_from(rank), share_from(rank + 1)
        return _Weight(own.size - following.size, own.slope - following.slope)

    return weight_of


def _smoothed_percentile(f: Function, level: Value, count: Value) -> Callable[[Value], _Weight]:
    last = count - 1
    centre = _snapped(f, level * last)
    # A window that narrows as n^(-1/3) keeps the bias below the sampling error.
    reach = 2 * f.intrinsic("sqrt", level * (1 - level)) * constant_power(f, count, -1 / 3)
    reach = f.intrinsic("minimum", reach, f.least(level, 1 - level))
    width = f.intrinsic("maximum", reach * last, 1.0)

    def weight_of(rank: Value) -> _Weight:
        height = _Weight(width - f.intrinsic("fabs", rank - centre), select(rank >= centre, last, -last))
        return _clipped(f, height, 0.0, math.inf)

    return weight_of


_RULES = {"cte": _cte, "percentile": _percentile, "smoothed percentile": _smoothed_percentile}


def _clipped(f: Function, weight: _Weight, low: Operand, high: Operand) -> _Weight:
    """A NaN stays. Just at a limit the slope is halved, as it is in JAX."""
    size, low, high = alike(weight.size, low, high)
    kept = select((size > low) & (size < high), 1.0, select(size.equals(low) | size.equals(high), 0.5, 0.0))
    return _Weight(f.least(high, f.greatest(low, size)), kept * weight.slope)


def _snapped(f: Function, position: Value) -> Value:
    """95% of 1,000 is 950, though in binary it may be a speck away."""
    nearest = (position + 1.5 * WHOLE) - 1.5 * WHOLE
    return select(f.intrinsic("fabs", nearest - position) < 1e-9, nearest, position)


def _ranked_sum(
    ranking: Ranking, f: Function, values: Value, weights: Value, n: Value, out: Value, scratch: Value
) -> None:
    order = in_order(f, lambda place: f.load(values, "float", place), n, scratch)
    so_far = RunningSum(f)
    with order.ties() as (first, end):
        total = RunningSum(f) if ranking == "equal" else so_far
        # Where one value's share of the whole ends, the next's starts, to the last digit.
        before = total.get()
        with f.loop(first, end) as rank:
            total.add(f.load(weights, "float", order.place(rank)))
        result = before if ranking == "lower" else total.get()
        with f.loop(first, end) as rank:
            f.store(result, out, order.place(rank))
