"""What one run is asked to assume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Progress = Callable[[float], None]
"""Told the share of a run that is done, from 0 to 1."""


@dataclass(frozen=True)
class Settings:
    values: Mapping[str, Floats]
    """Each assumption, and the cells of each table."""
    scenarios: int
    seed: int
    progress: Progress | None = None
