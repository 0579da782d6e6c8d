import math

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

from tests.compiler.native.routines.machines import ARM64, fenced, on_each_target, runnable
from thiele.compiler.codegen import numerics
from thiele.compiler.native.machine_code import compiled
from thiele.compiler.native.routines import returns
from thiele.compiler.native.target import host


def search(amounts, per_year, target=None, guess=0.0):
    with fenced(3, returns.scratch_numbers(len(amounts))) as (out, scratch):
        routine = runnable(returns.rates_of_return(per_year), target or host())
        routine(np.array(amounts, float), len(amounts), guess, out, scratch)
    return out


@on_each_target
@pytest.mark.parametrize(
    ("amounts", "force", "count", "time"),
    [
        ([-100, 0, 110], math.log(1.1), 1, 0),
        ([0, -100, 110, 0, 0], 2 * math.log(1.1), 1, 0.5),
        ([0, 0, -100, 0, 80, 0, 0], math.log(0.8), 1, 2),
        ([-100, 0, 230, 0, -132], math.log(1.1), 2, 0),
        ([1, 0, -2.1, 0, 1.08], math.log(0.9), 2, 2),
        # Both searches find a root this near 0. It counts once, with the time of the forward one, as in JAX.
        ([-1, 0, 1.0001], math.log(1.0001), 1, 0),
        ([0] * 400 + [-1, 0, 1000] + [0] * 400, math.log(1000), 1, 200),
        ([-1e-200, 0, 2e-200], math.log(2), 1, 0),
        ([-1, 0, 2000], math.nan, 0, 0),
        ([0, 1, 2], math.nan, 0, 0.5),
        ([0, 0, 0], math.nan, 0, 0),
        ([5], math.nan, 0, 0),
    ],
)
def test_figures_worked_by_hand(amounts, force, count, time, target):
    assert search(amounts, 1, target) == pytest.approx([force, count, time], rel=1e-9, abs=1e-10, nan_ok=True)


def test_a_long_monthly_annuity_agrees_with_scipy():
    amounts, times = np.append(-9000, np.tile([-1, 40], 1200)), np.arange(2401) / 24
    force = brentq(lambda force: amounts @ np.exp(-force * times), 0, 1, xtol=1e-14)
    assert search(amounts, 12) == pytest.approx([force, 1, 0], abs=1e-10)


def test_results_are_those_of_jax(x64):
    per_year, steps, rows, random = 12, 40, 300, np.random.default_rng(1)
    parts = random.normal(size=(3, steps, rows)) * (random.uniform(size=(3, 1, rows)) < 0.6)
    parts *= (np.arange(steps)[:, None] >= random.integers(0, 20, rows)) * (random.uniform(size=(steps, rows)) < 0.8)
    parts[0, 25, :3] = np.nan, np.inf, -np.inf
    parts[:, :, 3:7] = 0
    parts[0, 0, 3:7], parts[0, 12, 3:7] = -1, 1 + np.array([1e-4, -1e-4, 1e-7, -1e-7])
    amounts = np.zeros((2 * steps + 1, rows))
    for half, part in enumerate(parts):
        amounts[half : half + 2 * steps : 2] += part
    guesses = np.where(np.arange(rows) % 2, random.uniform(-1, 5, rows), 0)
    expected = jax.jit(lambda parts: numerics.roots(list(parts), (0, 0.5, 1), guesses, per_year))(parts)
    found = np.array([search(row, per_year, guess=guess) for row, guess in zip(amounts.T, guesses, strict=True)]).T
    assert set(found[1]) >= {0, 1, 2, 3}
    np.testing.assert_allclose(found, [expected[part] for part in ("force", "count", "time")], rtol=1e-12, atol=1e-13)


def test_it_compiles_for_arm64():
    assert compiled(returns.rates_of_return(12).written(ARM64)).objects
