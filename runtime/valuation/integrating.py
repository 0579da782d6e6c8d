"""Integrates the slopes of a result along a path, and looks closer where they miss its move."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from thiele.runtime.settings import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_SPLITS = 16
_CLOSE_ENOUGH = 1e-8


class Path(Protocol):
    def value(self, share: float) -> float: ...

    def rates(self, share: float) -> Floats:
        """How fast each input moves the result."""


class _Stretch(NamedTuple):
    start: float
    stop: float
    parts: Floats
    error: float


def _quadrature(rates: Callable[[float], Floats], start: float, stop: float) -> Floats:
    half = (stop - start) / 2
    found: Floats = half * _WEIGHTS @ np.array([rates(start + half * (node + 1)) for node in _NODES])
    return found


def integrate(path: Path, start: float, stop: float) -> Floats:
    """Each input's part. Two estimates can agree and both miss a kink, so each is also held to the true move."""
    stretches = [_Stretch(start, stop, _quadrature(path.rates, start, stop), np.inf)]
    for _ in range(_MOST_SPLITS):
        # The error at a jump never shrinks. Its width does, which gives the other stretches their turn.
        worst = max(range(len(stretches)), key=lambda n: stretches[n].error * (stretches[n].stop - stretches[n].start))
        stretches += _halves(path, stretches.pop(worst))
        size = np.abs(sum(each.parts for each in stretches)).sum()
        if all(each.error <= _CLOSE_ENOUGH * size for each in stretches):
            break
    found: Floats = np.sum([each.parts for each in stretches], axis=0)
    return found


def _halves(path: Path, whole: _Stretch) -> list[_Stretch]:
    middle = (whole.start + whole.stop) / 2
    ends = [(whole.start, middle), (middle, whole.stop)]
    parts = [_quadrature(path.rates, *each) for each in ends]
    misses = [abs(path.value(b) - path.value(a) - own.sum()) for (a, b), own in zip(ends, parts, strict=True)]
    # Errors in two parts may cancel in their sum, and then show only as a move from the coarser estimate.
    moved = parts[0] + parts[1] - whole.parts
    hidden = np.abs(moved).sum() - abs(moved.sum())
    return [_Stretch(*each, own, miss + hidden) for each, own, miss in zip(ends, parts, misses, strict=True)]
