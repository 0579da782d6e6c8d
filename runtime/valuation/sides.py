"""Takes slopes a speck to either side of a run, where no tie holds, and holds the chain rule's slopes to them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thiele.runtime.settings import Floats

Slopes = dict[str, Floats]


class Sweep(NamedTuple):
    value: float
    slopes: Slopes


SweepAt = Callable[[Mapping[str, Floats]], Sweep | None]
"""From new values for some inputs; None if those are at fault."""

_SPECK = 2.0**-23
"""As a share of an input. It must outlast rounding in a sum with much larger terms, and leave a smooth slope alone."""
_SPECK_FROM_ZERO = 2.0**-17
_ALIKE = 1e-5
_SUSPECT = 1e-3
"""In a real book a speck takes a few policies across a kink, and that alone moves a slope by a part in 10,000."""
_ROUNDING = 1e-14
_MOST_CELLS = 50
"""Of one input, that are moved one at a time."""


@dataclass
class Findings:
    corrected: Slopes = field(default_factory=dict)
    unsettled: list[str] = field(default_factory=list)
    """The inputs whose slopes are wrong, with no better to be had."""
    spreading: list[str] = field(default_factory=list)
    """The inputs that would part scenarios that are now equal."""


@dataclass(frozen=True)
class Inputs:
    values: Mapping[str, Floats]
    jumping: Collection[str]
    """Those that can move a jump."""
    steep: Collection[str]
    """Those that may meet an infinite slope, beside which a speck is not small."""
    may_spread: Collection[str]
    may_share: bool
    """Whether any number of values may tie, so that a slope need only lie between those to either side."""


def speck_of(values: Floats) -> Floats:
    sizes = np.abs(np.nan_to_num(values))
    return np.where(sizes == 0, _SPECK_FROM_ZERO, _SPECK * sizes)


class Sides:
    def __init__(self, sweep_at: SweepAt, inputs: Inputs, sweep: Sweep) -> None:
        self._sweep_at, self._inputs, self._value, self._slopes = sweep_at, inputs, sweep.value, sweep.slopes
        self._specks = {name: speck_of(values) for name, values in inputs.values.items()}
        # Uneven specks part the inputs, and the cells, that are equal to each other.
        shuffler = np.random.default_rng(0)
        self._uneven = {name: each * shuffler.uniform(1, 2, each.shape) for name, each in self._specks.items()}
        self._gross = abs(self._value) + self._effect(self._specks, self._slopes) / _SPECK

    def findings(self) -> Findings:
        found = Findings()
        for name, cells in self._suspects(list(self._specks)).items():
            if name in self._inputs.may_spread:
                if any(self._differ(name, side).any() for side in self._sides(name, self._uneven[name])):
                    found.spreading.append(name)
                continue
            better = self._better(name, cells)
            if better is None or (better is not self._slopes[name] and name in self._inputs.steep):
                found.unsettled.append(name)
            elif better is not self._slopes[name]:
                found.corrected[name] = better
        return found

    def _suspects(self, names: list[str]) -> dict[str, NDArray[np.bool_]]:
        """The cells whose slopes may be wrong. Moving every input at once clears most runs in one sweep or two."""
        sides = []
        for way in (1, -1) if names else ():
            if side := self._moved({name: way * self._uneven[name] for name in names}):
                if not any(self._differ(name, side[name], _SUSPECT).any() for name in names):
                    return {}
                sides.append(side)
        if not sides and len(names) > 1:
            return self._suspects(names[::2]) | self._suspects(names[1::2])
        found = {}
        for name in names if sides else ():
            slopes = [side[name] for side in sides]
            found_there = slopes[0] if name in self._inputs.may_spread else np.mean(slopes, axis=0)
            cells = self._differ(name, found_there, _SUSPECT)
            if cells.any():
                found[name] = cells
        return found

    def _better(self, name: str, suspects: NDArray[np.bool_]) -> Floats | None:
        """The chain rule's own array, if it stands. A table's slopes must be right cell by cell, and in their sum."""
        slope, speck = self._slopes[name], self._specks[name]
        whole = self._sides(name, speck)
        if not whole:
            return slope
        if slope.size == 1:
            average = np.reshape(np.mean(whole, axis=0), slope.shape)
            may_lean = self._inputs.may_share or name in self._inputs.jumping
            stands = not self._differ(name, average).any() or (may_lean and self._lies_between(slope, whole, speck))
            return slope if stands else average if np.isfinite(average).all() else None
        stands, averages = self._lies_between(slope, whole, speck), slope.copy()
        if suspects.sum() > _MOST_CELLS:
            miss = self._effect({name: speck}, {name: np.mean(whole, axis=0) - slope})
            is_immaterial = miss <= _SUSPECT * self._effect({name: speck}, self._slopes)
            return slope if is_immaterial or (stands and self._inputs.may_share) else None
        for cell in np.flatnonzero(suspects):
            alone = np.where(np.arange(slope.size) == cell, speck, 0)
            if sides := self._sides(name, alone):
                stands &= self._lies_between(slope, sides, alone)
                averages[cell] = np.mean(sides, axis=0)[cell]
        return slope if stands else averages if self._lies_between(averages, whole, speck) else None

    def _sides(self, name: str, speck: Floats) -> list[Floats]:
        """An input's slopes on each side that can be reached. A second speck takes out the bend over the first."""
        sides = []
        for way in (1, -1):
            if near := self._moved({name: way * speck}):
                sides.append(2 * near[name] - (self._moved({name: 2 * way * speck}) or near)[name])
        return sides

    def _moved(self, moves: Mapping[str, Floats]) -> Slopes | None:
        """None across a jump, or at a fault."""
        sweep = self._sweep_at({name: np.asarray(self._inputs.values[name] + move) for name, move in moves.items()})
        if sweep is None or not any(name in self._inputs.jumping for name in moves):
            return sweep.slopes if sweep else None
        reach = 10 * (self._effect(moves, self._slopes) + self._effect(moves, sweep.slopes)) + _ROUNDING * self._gross
        return sweep.slopes if abs(sweep.value - self._value) <= reach else None

    def _effect(self, moves: Mapping[str, Floats], slopes: Slopes) -> float:
        """The most that some moves could change the result by."""
        return sum(float(np.sum(np.abs(move * slopes[name]))) for name, move in moves.items())

    def _differ(self, name: str, other: Floats, share: float = _ALIKE) -> NDArray[np.bool_]:
        slope = self._slopes[name]
        slack = share * np.abs(slope) + _ROUNDING * self._gross * _SPECK / self._specks[name]
        return np.asarray(~(np.abs(other - slope) <= slack))

    def _lies_between(self, slope: Floats, sides: list[Floats], move: Floats) -> bool:
        own, *others = (float(np.sum(each * move)) for each in (slope, *sides))
        slack = _ALIKE * float(np.sum(np.abs(slope * move))) + _ROUNDING * self._gross * _SPECK
        return min(others) - slack <= own <= max(others) + slack
