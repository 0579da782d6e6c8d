"""What one run is asked to assume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph import Node
from thiele.compiler.program import Input

if TYPE_CHECKING:
    from thiele.runtime.dealing import Dealer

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
    known: Mapping[Input, Floats] = field(default_factory=dict)
    """Unknowns that are solved or on trial, the slopes of their equations, and any subsample of scenarios."""
    dealer: "Dealer | None" = None
    """A cluster, in place of this machine's cores."""

    @property
    def smooth(self) -> bool:
        return any(source.kind == "subsample" for source in self.known)


Compute = Callable[[tuple[Node, ...], Settings], list[Floats]]
"""Runs compiled code for some outputs, without checking them."""
