"""The array algorithms behind monthly rates, percentiles, CTEs and rates of return."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.ir.opcodes import Ranking, RankRule, RootPart

# Forces of interest up to 7 (a rate of 109,563%), starting just below 0.
_TRIALS = 0.05 * np.sinh(np.linspace(-1, 1, 1024)[511:] * np.arcsinh(7 / 0.05))


def twelfth_root(base: Array) -> Array:
    """For a base from 0 to 1: within two units of the last place, at a tenth of the cost of `pow`."""
    fourth = jnp.sqrt(jnp.sqrt(base))
    # A third of a float's bits, re-centred, is within 4% of its cube root. Halley's method triples the digits.
    bits = lax.bitcast_convert_type(fourth.astype(jnp.float32), jnp.int32)
    guess = (bits.astype(jnp.float32) * np.float32(1 / 3)).astype(jnp.int32) + np.int32(709921077)
    root = lax.bitcast_convert_type(guess, jnp.float32).astype(jnp.float64)
    for _ in range(3):
        cube = root * root * root
        root = root + root * (fourth - cube) / (2 * cube + fourth)
    return jnp.where((base <= 0) | (base >= 1), base, root)


def rank_weights(rule: RankRule, values: Array, level: Array, subsample: Array | None = None) -> Array:
    """Weights along the last axis, whose sum with the values is a percentile or a CTE."""
    level = level[..., :1]
    count = jnp.asarray(float(values.shape[-1]))
    if subsample is not None:
        values, count = jnp.where(subsample > 0, values, jnp.inf), jnp.sum(subsample, axis=-1, keepdims=True)
    ranks = jnp.broadcast_to(jnp.arange(values.shape[-1], dtype=jnp.float64), values.shape)
    if rule == "cte":
        boundary = _snapped(level * count)
        # At a level of 0 the slope can only be that from above.
        weights = jnp.clip(ranks + 1 - boundary, 0.0, jnp.where(ranks == 0, 2.0, 1.0))
    else:
        centre = _snapped(level * (count - 1))

        def share_from(rank: Array) -> Array:
            # The ends are not clipped, so that at a level of 0 or 1 the slope is that from inside.
            share = jnp.clip(centre - rank + 1, jnp.where(rank == 1, -1.0, 0.0), jnp.where(rank == count - 1, 2.0, 1.0))
            return jnp.where(rank == 0, 1.0, jnp.where(rank >= count, 0.0, share))

        weights = share_from(ranks) - share_from(ranks + 1)
        if rule == "smoothed percentile":
            # A window that narrows as n^(-1/3) keeps the bias below the sampling error.
            reach = jnp.minimum(2 * jnp.sqrt(level * (1 - level)) * count ** (-1 / 3), jnp.minimum(level, 1 - level))
            width = lax.stop_gradient(jnp.maximum(reach * (count - 1), 1.0))
            weights = jnp.maximum(width - jnp.abs(ranks - centre), 0.0)
    weights = weights / jnp.sum(weights, axis=-1, keepdims=True)
    flat = (array.reshape(-1, values.shape[-1]) for array in (values, weights))
    return jax.vmap(_by_rank)(*flat).reshape(values.shape)


def rank_weight_slopes(rule: RankRule, values: Array, level: Array, subsample: Array | None = None) -> Array:
    slopes: Array = jax.jvp(
        lambda moved: rank_weights(rule, values, moved, subsample), (level,), (jnp.ones_like(level),)
    )[1]
    return slopes


def _snapped(position: Array) -> Array:
    """95% of 1,000 is 950, though in binary it may be a speck away."""
    gap = lax.stop_gradient(jnp.round(position) - position)
    return position + jnp.where(jnp.abs(gap) < 1e-9, gap, 0.0)


def _groups(values: Array) -> tuple[Array, Array]:
    """For each rank: the place of the value that has it, and how many distinct values are lower."""
    ordered, origins = lax.sort_key_val(values, jnp.arange(len(values)))
    return origins, jnp.cumsum((ordered != jnp.roll(ordered, 1)).at[0].set(False), dtype=jnp.int32)


def _by_rank(values: Array, weights: Array) -> Array:
    """Give each value the weight of its rank. Equal values share equally, so their order cannot matter."""
    origins, group = _groups(values)
    sums = jnp.zeros_like(weights).at[group].add(weights)
    sizes = jnp.zeros_like(weights).at[group].add(1.0)
    return jnp.zeros_like(weights).at[origins].set(sums[group] / sizes[group], unique_indices=True)


def ranked_sum(ranking: Ranking, values: Array, weights: Array) -> Array:
    """Along the last axis. Where one value's share of the whole ends, the next's starts, to the last digit."""

    def of_row(values: Array, weights: Array) -> Array:
        origins, group = _groups(values)
        sums = jnp.zeros_like(weights).at[group].add(weights[origins])
        if ranking != "equal":
            sums = jnp.cumsum(sums)
        if ranking == "lower":
            sums = jnp.concatenate([jnp.zeros(1), sums[:-1]])
        return jnp.zeros_like(weights).at[origins].set(sums[group], unique_indices=True)

    return jax.vmap(of_row)(*(array.reshape(-1, values.shape[-1]) for array in (values, weights))).reshape(values.shape)


def roots(parts: list[Array], offsets: tuple[float, ...], guess: Array, per_year: int) -> dict[RootPart, Array]:
    """Of the forces of interest at which flows are worth nothing, the one whose rate is nearest a guess (or NaN); how
    many there are; and the time of the first payment (or of the last, if the force is negative).

    Each part has steps as its first axis. Roots are found by changes of sign over a grid of trial
    rates, which is finest near 0, and then by bisection.
    """
    steps, shape = parts[0].shape[0], parts[0].shape[1:]
    amounts = jnp.zeros((2 * steps + 1, *shape))
    for part, offset in zip(parts, offsets, strict=True):
        amounts = amounts.at[int(2 * offset) : int(2 * offset) + 2 * steps - 1 : 2].add(part)
    amounts = amounts.reshape(2 * steps + 1, -1)
    guess = guess.reshape(-1)
    # A negative force is a positive one with time reversed.
    above = _side(amounts, guess, per_year)
    below = _side(amounts[::-1], guess, per_year, above)
    is_above = above.distance <= below.distance
    found: dict[RootPart, Array] = {
        "force": jnp.where(is_above, above.force, below.force),
        "count": (above.count_of_roots + below.count_of_roots).astype(jnp.float64),
        "time": jnp.where(is_above, above.first_time, steps / per_year - below.first_time),
    }
    return {name: value.reshape(shape) for name, value in found.items()}


class _Side(NamedTuple):
    """The roots on one side of 0."""

    force: Array
    """That of the root nearest the guess, or NaN."""
    distance: Array
    count_of_roots: Array
    is_at_zero: Array
    first_time: Array


def _side(amounts: Array, guess: Array, per_year: int, above: _Side | None = None) -> _Side:
    """The side below 0 is given the side above."""
    slots, lanes = jnp.arange(len(amounts))[:, None], jnp.arange(amounts.shape[1])
    times = slots.astype(jnp.float64) / (2 * per_year)
    # With the first payment moved to time 0, a high rate cannot discount everything to nothing.
    first = jnp.argmax(amounts != 0, axis=0)
    amounts = jnp.take_along_axis(amounts, slots + first[None, :], axis=0, mode="fill", fill_value=0.0)
    trials = jnp.asarray(_TRIALS)
    signs = jnp.sign(jnp.exp(-trials[:, None] * times.T) @ amounts)
    crosses = signs[:-1] * signs[1:] < 0
    if above:
        # Both searches start just across 0, so both find a root that lies between their starts.
        crosses = crosses.at[0].set(crosses[0] & ~above.is_at_zero)
    so_far = jnp.cumsum(crosses, axis=0, dtype=jnp.int32)

    def try_root(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        index = jnp.argmax(so_far > number, axis=0)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            same = jnp.sign(jnp.sum(jnp.exp(-middle[None, :] * times) * amounts, axis=0)) == signs[index, lanes]
            return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

        low, high = lax.fori_loop(0, 24, halve, (trials[index], trials[index + 1]))
        force = (low + high) / (-2 if above else 2)
        distance = jnp.abs(jnp.expm1(force) - guess)
        is_nearer = (number < so_far[-1]) & (distance < best[1])
        return jnp.where(is_nearer, force, best[0]), jnp.where(is_nearer, distance, best[1])

    none = (jnp.full(len(lanes), jnp.nan, jnp.float64), jnp.full(len(lanes), jnp.inf, jnp.float64))
    force, distance = lax.fori_loop(np.int32(0), jnp.max(so_far[-1], initial=0), try_root, none)
    return _Side(force, distance, so_far[-1], crosses[0], times[first, 0])
