"""Takes slopes a speck to either side of a run, where no tie holds, and holds the chain rule's slopes to them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from thiele.compiler.transforms.doubts import Doubt
from thiele.runtime.settings import Floats

Slopes = dict[str, Floats]
SlopesAt = Callable[[Mapping[str, Floats]], Slopes | None]
"""From new values for some inputs, the slopes by all; or None if those values are at fault."""

_SPECK = 2.0**-27
"""As a share of an input. It must outlast rounding in a sum with much larger terms, and leave a smooth slope alone."""
_SPECK_FROM_ZERO = 2.0**-23
_ALIKE = 1e-6
_NOISE = 1e-12
"""A slope that moves the result by less than this share, for a move of the input by its own size, is rounding."""


@dataclass
class Findings:
    corrected: Slopes = field(default_factory=dict)
    undefined: list[str] = field(default_factory=list)
    """The inputs whose slope rests on 0 times an infinite one."""
    spreading: list[str] = field(default_factory=list)
    """The inputs that would part scenarios that are now equal."""


class Sides:
    def __init__(self, slopes_at: SlopesAt, inputs: Mapping[str, Floats], slopes: Slopes, value: float) -> None:
        """`inputs` are those that move no jump, each with its values."""
        self._slopes_at, self._inputs, self._slopes, self._value = slopes_at, inputs, slopes, value
        # Uneven specks part the inputs, and the cells, that are equal to each other.
        shuffler = np.random.default_rng(0)
        self._specks = {
            name: np.where(values == 0, _SPECK_FROM_ZERO, _SPECK * np.abs(values))
            * shuffler.uniform(0.5, 1.5)
            * shuffler.uniform(1, 1.1, values.shape)
            for name, values in inputs.items()
        }

    def findings(self, doubts: Collection[Doubt], may_spread: Collection[str]) -> Findings:
        found = Findings()
        for name in self._suspects(may_spread):
            slope, sides = self._slopes[name], [side[name] for side in self._sides([name])]
            if all(self._agrees(name, side) for side in sides):
                continue
            average = np.mean(sides, axis=0)
            if name in may_spread:
                found.spreading.append(name)
            elif self._agrees(name, average) or (Doubt.SHARED_TIE in doubts and self._lies_between(name, sides)):
                continue
            elif Doubt.INFINITE_SLOPE in doubts:
                found.undefined.append(name)
            else:
                found.corrected[name] = np.reshape(average, slope.shape)
        return found

    def _suspects(self, may_spread: Collection[str]) -> list[str]:
        """Moving every input at once clears most runs in one sweep, and most inputs in two."""
        names = list(self._inputs)
        above = self._moved(names, 1) if names else {}
        if above is not None and all(self._agrees(name, above[name]) for name in names):
            return []
        below = self._moved(names, -1)
        if above is None or below is None:
            side = above or below
            return [name for name in names if side is None or not self._agrees(name, side[name])]
        return [
            name
            for name in names
            if not self._agrees(name, above[name] if name in may_spread else (above[name] + below[name]) / 2)
        ]

    def _moved(self, names: list[str], specks: float) -> Slopes | None:
        return self._slopes_at({name: self._inputs[name] + specks * self._specks[name] for name in names})

    def _sides(self, names: list[str]) -> list[Slopes]:
        """Those that are not at fault. The bend of a smooth slope cancels between two, and is taken out of one."""
        sides = {way: side for way in (1, -1) if (side := self._moved(names, way))}
        if len(sides) == 1:
            ((way, near),) = sides.items()
            far = self._moved(names, 2 * way) or near
            return [{name: 2 * near[name] - far[name] for name in names}]
        return list(sides.values())

    def _agrees(self, name: str, other: Floats) -> bool:
        slope, size = self._slopes[name], self._specks[name] / _SPECK
        slack = _ALIKE * np.abs(slope).max() + _NOISE * abs(self._value) / size
        return bool(np.all(np.abs(other - slope) <= slack))

    def _lies_between(self, name: str, sides: list[Floats]) -> bool:
        own, *others = (float(np.sum(slope * self._specks[name])) for slope in (self._slopes[name], *sides))
        slack = _ALIKE * abs(own)
        return min(others) - slack <= own <= max(others) + slack
