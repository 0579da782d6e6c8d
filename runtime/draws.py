"""Random draws. A draw depends only on the seed, the random's full name, the scenario and the period.

This recipe is a promise to users, and a test pins it. The key of a Philox-4x64-10 generator is the
first 16 bytes, little-endian, of the SHA-256 of "seed:name". Period k (from 0) is the stream whose
counter starts at (0, k, 0, 0), and scenario s takes its s-th word. The word's top 52 bits, plus a half,
over 2^52, are a uniform number; a normal is its inverse distribution function.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph import Clock, Draw


def uniforms(seed: int, name: str, period: int, scenarios: int) -> NDArray[np.float64]:
    key = int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:16], "little")
    words = np.random.Philox(key=key, counter=period << 64).random_raw(scenarios)
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) / 2**52


def period_of(draw: Draw, step: int, clock: Clock) -> int:
    return {"scenario": 0, "year": step // clock.per_year, "step": step}[draw.per]


def draws(draw: Draw, seed: int, scenarios: int, clock: Clock) -> NDArray[np.float64]:
    """Standard normals or uniforms: by scenario, or by step and scenario."""
    periods = [period_of(draw, step, clock) for step in range(clock.steps)]
    values = np.stack([uniforms(seed, draw.name, period, scenarios) for period in range(periods[-1] + 1)])
    if draw.normal:
        from scipy.special import ndtri

        values = ndtri(values)
    by_step: NDArray[np.float64] = values[0 if draw.per == "scenario" else periods]
    return by_step
