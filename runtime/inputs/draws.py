"""Random draws. A draw depends only on the seed, the random's full name, the scenario and the period.

This recipe is a promise to users, and a test pins it. The key of a Philox-4x64-10 generator is the
first 16 bytes, little-endian, of the SHA-256 of "seed:name". Period k (from 0) is the stream whose
counter starts at (0, k, 0, 0), and scenario s takes its s-th word. The word's top 52 bits, plus a half,
over 2^52, are a uniform number; a normal is its inverse distribution function. Each draw of a vector
has a name of its own, as in "z[3]" or "z[M, 45]".
"""

import hashlib
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.axes import Axes, Dim, Index
from thiele.compiler.graph.nodes import Draw
from thiele.compiler.timeline import Clock
from thiele.dsl.diagnostics import plain_number


def uniforms(seed: int, name: str, period: int, scenarios: int) -> NDArray[np.float64]:
    key = int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:16], "little")
    words = np.random.Philox(key=key, counter=period << 64).random_raw(scenarios)
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) / 2**52


def full_name(draw: Draw, keys: Sequence[Any]) -> str:
    texts = [key if isinstance(key, str) else plain_number(key) for key in keys]
    return f"{draw.name}[{', '.join(texts)}]" if texts else draw.name


def period_of(draw: Draw, step: int) -> int:
    return step // draw.period if draw.period else 0


def draws(draw: Draw, axes: Axes, seed: int, scenarios: int, clock: Clock) -> NDArray[np.float64]:
    """Standard normals or uniforms, laid out for running."""
    periods = [period_of(draw, step) for step in range(clock.steps)]
    count = len(draw.scenarios) if isinstance(draw.scenarios, Index) else scenarios
    names = [full_name(draw, keys) for keys in product(*(index.values for index in draw.keys))]
    seed = seed if draw.seed is None else draw.seed
    values = np.array([[uniforms(seed, name, period, count) for name in names] for period in range(periods[-1] + 1)])
    if draw.normal:
        from scipy.special import ndtri

        values = ndtri(values)
    made: list[Dim] = ["step", *draw.keys, draw.scenarios]
    values = values.reshape(-1, *map(len, draw.keys), count).transpose(
        [0, *(made.index(dim) for dim in axes.without("step").dims)]
    )
    by_step: NDArray[np.float64] = values[periods if draw.period else 0]
    return by_step
